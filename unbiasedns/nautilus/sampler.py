"""nautilus' sampler. Its keywords are spelt out in order, as packages find them by inspection."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.returned import Layout, by_name
from unbiasedns.nautilus.prior import Prior
from unbiasedns.results import EvidenceResult
from unbiasedns.standins.lacking import Explained
from unbiasedns.standins.resumable import ResumableRun, doubts, tell

# nautilus' batch has so many points unless `n_batch` is given.
BATCH = 100
# Callers quote n_eff^-½ as the error of ln Z. They are told if ours is so many times that.
UNDERSTATED = 2.0
ERROR = (
    "The error of ln Z is {:.2g}, and not the {:.2g} that n_eff implies: it allows for mass that "
    "the draws may have missed."
)


class Sampler(Explained):
    """`nautilus.Sampler`. The manual lists the keywords that have no effect."""

    def __init__(
        self,
        prior: Any,
        likelihood: Callable[..., Any],
        n_dim: int | None = None,
        n_live: Any = 2000,
        n_update: Any = None,
        enlarge_per_dim: Any = 1.1,
        n_points_min: Any = None,
        split_threshold: Any = 100,
        periodic: Any = None,
        n_networks: Any = 4,
        neural_network_kwargs: Any = None,
        prior_args: Any = (),
        prior_kwargs: Any = None,
        likelihood_args: Any = (),
        likelihood_kwargs: Any = None,
        n_batch: int | None = None,
        n_like_new_bound: Any = None,
        vectorized: bool = False,
        pass_dict: bool | None = None,
        pool: Any = None,
        seed: Any = None,
        blobs_dtype: Any = None,
        filepath: Any = None,
        resume: bool = True,
    ) -> None:
        self.prior = _bound(prior, prior_args, prior_kwargs) if callable(prior) else prior
        self.likelihood = _bound(likelihood, likelihood_args, likelihood_kwargs)
        if callable(prior) and n_dim is None:
            raise ValueError("a prior that is a function needs n_dim")
        self.n_dim = int(n_dim or 0) if callable(prior) else prior.dimensionality()
        self.pass_dict = not callable(prior) if pass_dict is None else pass_dict
        self.n_live, self.n_batch, self.vectorized = n_live, n_batch or BATCH, vectorized
        self.pool_l, self.pool_s = pool if isinstance(pool, tuple | list) else (pool, pool)
        self.blobs_dtype, self.filepath, self.discard_exploration = blobs_dtype, filepath, False
        self.rng = np.random.default_rng(seed)
        self._layout: Layout = ()  # of the dict that a prior function returns

        self._resumable = resumable = self._new_resumable()
        resumable.options.update(
            {
                "vectorized": bool(vectorized),
                "periodic": [] if periodic is None else [int(i) for i in periodic],
                "seed": np.random.SeedSequence(self.rng.integers(2**63)),
                "pool": 1,  # under MPI, callers hand over a pool or run on every rank
            }
        )
        # A compiled function needs batches of one size. For any other, padding would waste calls.
        if vectorized and (n_batch or "jax" in sys.modules):
            resumable.options["batch_size"] = self.n_batch
        if filepath is not None:
            resumable.path = _prepared(filepath)
            if resume:
                resumable.take_up()
            else:
                resumable.discard()

    def _new_resumable(self) -> ResumableRun:
        """Laws that we can read are taken as they are, which keeps their tails and saves time."""
        if not isinstance(self.prior, Prior):
            return ResumableRun(self.likelihood, self.prior, self.n_dim)
        loglike = self.likelihood
        if self.pass_dict:
            loglike = partial(_of_dictionary, self.likelihood, self.prior)
        if all(hasattr(law, "ppf") and hasattr(law, "dist") for law in self.prior.free.values()):
            return ResumableRun(loglike, self.prior.free, None)
        return ResumableRun(
            loglike, self.prior.unit_to_physical, self.n_dim, {"names": self.prior.free}
        )

    def run(
        self,
        f_live: Any = 0.01,
        n_shell: Any = 1,
        n_eff: float = 10000,
        n_like_max: float = np.inf,
        discard_exploration: bool = False,
        timeout: float = np.inf,
        verbose: bool = False,
    ) -> bool:
        """Run or go on, for `n_eff` effective samples at least. Return False if a limit paused it.

        `n_like_max` is a total over all the calls of this method, and `timeout` is for each.
        """
        resumable, before = self._resumable, self.n_like
        resumable.path = None if self.filepath is None else _prepared(self.filepath)
        resumable.options["pool"], resumable.options["progress"] = self.pool_l or 1, bool(verbose)
        resumable.options["time_limit"] = max(timeout, 1e-6) if timeout < np.inf else None
        result = resumable.run(n_like_max - before, n_eff)
        self._layout = getattr(result._run.space, "layout", ())
        self.discard_exploration = discard_exploration
        if result.finished and result.ncall == before:
            return True
        if verbose and result.finished:
            print(result.summary())
        texts = doubts(result, "n_like_max or timeout", "Call run again to go on.")
        if result.finished and result.logz_err > UNDERSTATED * self.n_eff**-0.5:
            texts.append(ERROR.format(result.logz_err, self.n_eff**-0.5))
        tell(texts)
        return result.finished

    @property
    def unbiasedns(self) -> EvidenceResult:
        """Our own result."""
        if self._resumable.result is None:
            raise AttributeError("there are no results before run has been called")
        return self._resumable.result

    def posterior(
        self,
        return_as_dict: bool | None = None,
        equal_weight: bool = False,
        equal_weight_boost: float = 1.0,
        return_blobs: bool = False,
    ) -> tuple[Any, ...]:
        """Return the points, ln of their weights, their ln L, and with `return_blobs` those too.

        Callers judge a paused run's progress by the number of rows. So it has one for each call,
        and those beyond its samples are copies with no weight.
        """
        if (result := self._resumable.result) is None or not len(result.logl):
            raise ValueError("there is no posterior before run has been called")
        n = len(result.logl)
        rows = np.arange(n if result.finished else max(result.ncall, n))
        log_weights = np.where(rows < n, result.log_weights[rows % n], -np.inf)
        if equal_weight:
            many = max(round(self.n_eff * equal_weight_boost), 1)
            rows = result._posterior.equal_rows(many, self.rng)
            log_weights = np.full(many, -np.log(many))
        rows %= n
        found = self._points(result.samples[rows], return_as_dict), log_weights, result.logl[rows]
        return (*found, self._blobs(result)[rows]) if return_blobs else found

    def _points(self, x: Array, as_dict: bool | None) -> Any:
        if isinstance(self.prior, Prior):
            return self.prior.physical_to_dictionary(x) if as_dict else x
        if not self._layout:
            return x
        if as_dict is not None and not as_dict:
            raise ValueError("the prior returns dicts, so the points cannot be given as an array")
        if self.vectorized:
            return by_name(self._layout, x)
        return np.array([by_name(self._layout, row) for row in x])

    def _blobs(self, result: EvidenceResult) -> Array:
        blobs, dtype = list(result.blobs.values()), self.blobs_dtype
        if not blobs:
            raise ValueError("the likelihood has returned no blobs")
        if dtype is None and len(blobs) > 1:
            dtype = [(f"blob_{i}", float, blob.shape[1:]) for i, blob in enumerate(blobs)]
        return np.squeeze(np.array(list(zip(*blobs, strict=True)), dtype))

    @property
    def n_like(self) -> int:
        """The calls of the likelihood so far."""
        return self._resumable.result.ncall if self._resumable.result else 0

    @property
    def log_z(self) -> float | None:
        """ln Z; None before any sample."""
        result = self._resumable.result
        return result.logz if result and len(result.logl) else None

    @property
    def n_eff(self) -> float:
        """The effective samples: 0 before any, and 1 while a run has no error bar."""
        return 0 if self.log_z is None else max(self.unbiasedns.ess, 1.0)

    @property
    def eta(self) -> float:
        """The effective samples for each call that measured Z."""
        spent = self.unbiasedns.ncall_by_stage
        return min(self.n_eff / spent.get("measurement", self.n_like), 1.0)

    @property
    def explored(self) -> bool:
        """Whether the run has finished, as nothing before that is counted."""
        return self._resumable.result is not None and self._resumable.result.finished

    @property
    def f_live(self) -> float | None:
        """None once it has finished. Until then none of the evidence has been counted."""
        return None if self.explored else 1.0

    def evidence(self) -> float | None:
        """Return `log_z`."""
        return self.log_z

    def effective_sample_size(self) -> float:
        """Return `n_eff`."""
        return self.n_eff

    def asymptotic_sampling_efficiency(self) -> float:
        """Return `eta`."""
        return self.eta

    def print_status(self, status: str = "", header: bool = False, end: str = "\n") -> None:
        """Print our summary."""
        print(*filter(None, [status]), self._resumable.result or "no call has been made", end=end)

    def write(self, filepath: Any, overwrite: bool = False) -> None:
        """Write the run with all its work, so that a sampler with that `filepath` goes on."""
        path = _prepared(filepath)
        if path.exists() and not overwrite:
            raise RuntimeError(f"{path} exists already; pass overwrite=True to replace it")
        self._resumable.write(path)


def _bound(function: Callable[..., Any], args: Any, kwargs: Any) -> Callable[..., Any]:
    """As in nautilus, the arguments come before the point."""
    return partial(function, *args, **kwargs or {}) if len(args) or kwargs else function


def _of_dictionary(likelihood: Callable[..., Any], prior: Prior, x: Array) -> Any:
    return likelihood(prior.physical_to_dictionary(x))


def _prepared(filepath: Any) -> Path:
    path = Path(filepath)
    if path.suffix not in (".h5", ".hdf5"):
        raise ValueError(f"filepath must end in .h5 or .hdf5, not {str(path)!r}")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path
