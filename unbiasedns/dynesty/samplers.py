"""dynesty's two samplers. Each spells out its keywords, since packages find them by inspection."""

import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np

from unbiasedns import api
from unbiasedns.core.errors import BudgetTooSmall, CheckpointError
from unbiasedns.dynesty.pool import Pool, WithArguments
from unbiasedns.dynesty.results import Results
from unbiasedns.recipe import DEFAULT_AIMS
from unbiasedns.results import load

NLIVE = 500
# Keywords of older releases of dynesty, which packages still pass.
OLDER = {"npdim", "gradient", "grad_args", "grad_kwargs", "compute_jac", "vol_dec", "vol_check"}
OLDER |= {"fmove", "max_move", "update_func", "save_history", "live_points"}


class _Sampler:
    def __init__(self, given: dict[str, Any]) -> None:
        if unknown := set(given["older"]) - OLDER:
            raise TypeError(f"{type(self).__name__} has no argument {min(unknown)!r}")
        self.loglikelihood = WithArguments(
            given["loglikelihood"], given["logl_args"], given["logl_kwargs"]
        )
        self.prior_transform = WithArguments(
            given["prior_transform"], given["ptform_args"], given["ptform_kwargs"]
        )
        self.ndim, self.nlive, self.pool = given["ndim"], given["nlive"] or NLIVE, given["pool"]
        self.periodic, self.queue_size = given["periodic"], given["queue_size"]
        # One seed for every leg of the run.
        self._seed = np.random.SeedSequence(np.random.default_rng(given["rstate"]).integers(2**63))
        self._results: Results | None = None
        self._checkpoint: Path | None = None

    @property
    def results(self) -> Results:
        if self._results is None:
            raise AttributeError("there are no results before run_nested has been called")
        return self._results

    @property
    def ncall(self) -> int:
        return self._results.unbiasedns.ncall if self._results else 0

    @property
    def n_effective(self) -> float:
        return float(self.results.unbiasedns.ess)

    def _run(
        self, maxcall: Any, ess: Any, progress: bool, path: Any, interval: float, resume: bool
    ) -> None:
        if not hasattr(self, "loglikelihood"):
            if self.results.unbiasedns.finished:
                return
            raise CheckpointError(
                f"{self._checkpoint} holds no functions, since those would need pickle. Make the "
                "sampler as at first, and call run_nested(checkpoint_file=..., resume=True)"
            )
        capped, wanted = (n is not None and n < np.inf for n in (maxcall, ess))
        self._choose_file(path, resume, capped)
        made = load(self._checkpoint).ncall if self._checkpoint and self._checkpoint.exists() else 0
        try:
            result = api.evidence(
                self.loglikelihood,
                self.prior_transform,
                self.ndim,
                periodic=() if self.periodic is None else self.periodic,
                seed=self._seed,
                budget=made + int(maxcall) if capped else None,
                precision=DEFAULT_AIMS["evidence"] if capped else None,
                ess=int(np.ceil(ess)) if wanted and ess >= 1 else None,
                pool=self.pool.size if isinstance(self.pool, Pool) else self.pool,
                checkpoint=self._checkpoint,
                checkpoint_interval=interval,
                progress=bool(progress),
            )
        except BudgetTooSmall:  # as in dynesty, what there is so far can be read, and goes on
            result = load(self._checkpoint or "")
        self._results = Results.of(result, self.nlive)
        for text in result.warnings:
            warnings.warn(text, stacklevel=3)

    def _choose_file(self, path: Any, resume: bool, capped: bool) -> None:
        if path is not None and Path(path) != self._checkpoint:
            if Path(path).exists() and not resume:
                load(path)  # which refuses a file that is not ours, before it is replaced
                Path(path).unlink()
            self._checkpoint = Path(path)
        elif self._checkpoint is None and capped:  # the next call may go on with this run
            folder = tempfile.mkdtemp()
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            self._checkpoint = Path(folder, "run.h5")

    def save(self, fname: Any) -> None:
        """Write the result, or the checkpoint if there is one, to HDF5."""
        if self._checkpoint and not Path(fname).exists():
            shutil.copyfile(self._checkpoint, fname)
        else:
            self.results.unbiasedns.save(fname)

    @classmethod
    def restore(cls, fname: Any, pool: Any = None) -> Self:
        """A sampler with the results in a file. It has no functions, so it cannot go on."""
        sampler = cls.__new__(cls)
        sampler._results, sampler._checkpoint = Results.of(load(fname), NLIVE), Path(fname)
        sampler.nlive, sampler.ndim = NLIVE, sampler.results.samples.shape[1]
        return sampler


class NestedSampler(_Sampler):
    """`dynesty.NestedSampler`. The manual lists the keywords that have no effect."""

    def __init__(
        self,
        loglikelihood: Callable[..., Any],
        prior_transform: Callable[..., Any],
        ndim: int,
        nlive: Any = 500,
        bound: Any = "multi",
        sample: Any = "auto",
        periodic: Any = None,
        reflective: Any = None,
        update_interval: Any = None,
        first_update: Any = None,
        rstate: Any = None,
        queue_size: Any = None,
        pool: Any = None,
        use_pool: Any = None,
        live_points: Any = None,
        logl_args: Any = None,
        logl_kwargs: Any = None,
        ptform_args: Any = None,
        ptform_kwargs: Any = None,
        enlarge: Any = None,
        bootstrap: Any = None,
        walks: Any = None,
        facc: Any = 0.5,
        slices: Any = None,
        ncdim: Any = None,
        blob: Any = False,
        save_evaluation_history: Any = False,
        history_filename: Any = None,
        **older: Any,
    ) -> None:
        super().__init__(locals())

    def run_nested(
        self,
        maxiter: Any = None,
        maxcall: Any = None,
        dlogz: Any = None,
        logl_max: Any = np.inf,
        add_live: Any = True,
        print_progress: Any = True,
        print_func: Any = None,
        save_bounds: Any = True,
        checkpoint_file: Any = None,
        checkpoint_every: Any = 60,
        resume: Any = False,
        n_effective: Any = None,
    ) -> None:
        self._run(maxcall, n_effective, print_progress, checkpoint_file, checkpoint_every, resume)


class DynamicNestedSampler(_Sampler):
    """`dynesty.DynamicNestedSampler`, which makes the same run as the other."""

    def __init__(
        self,
        loglikelihood: Callable[..., Any],
        prior_transform: Callable[..., Any],
        ndim: int,
        nlive: Any = 500,
        bound: Any = "multi",
        sample: Any = "auto",
        periodic: Any = None,
        reflective: Any = None,
        update_interval: Any = None,
        first_update: Any = None,
        rstate: Any = None,
        queue_size: Any = None,
        pool: Any = None,
        use_pool: Any = None,
        logl_args: Any = None,
        logl_kwargs: Any = None,
        ptform_args: Any = None,
        ptform_kwargs: Any = None,
        enlarge: Any = None,
        bootstrap: Any = None,
        walks: Any = None,
        facc: Any = 0.5,
        slices: Any = None,
        ncdim: Any = None,
        blob: Any = False,
        save_evaluation_history: Any = False,
        history_filename: Any = None,
        **older: Any,
    ) -> None:
        super().__init__(locals())

    def run_nested(
        self,
        nlive_init: Any = None,
        maxiter_init: Any = None,
        maxcall_init: Any = None,
        dlogz_init: Any = 0.01,
        logl_max_init: Any = np.inf,
        nlive_batch: Any = None,
        wt_function: Any = None,
        wt_kwargs: Any = None,
        maxiter_batch: Any = None,
        maxcall_batch: Any = None,
        maxiter: Any = None,
        maxcall: Any = None,
        maxbatch: Any = None,
        n_effective: Any = None,
        stop_function: Any = None,
        stop_kwargs: Any = None,
        use_stop: Any = True,
        save_bounds: Any = True,
        print_progress: Any = True,
        print_func: Any = None,
        live_points: Any = None,
        resume: Any = False,
        checkpoint_file: Any = None,
        checkpoint_every: Any = 60,
        n_effective_init: Any = None,
    ) -> None:
        self._run(maxcall, n_effective, print_progress, checkpoint_file, checkpoint_every, resume)
