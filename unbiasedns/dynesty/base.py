"""What dynesty's two samplers do."""

import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from unbiasedns.core.errors import CheckpointError, InUse
from unbiasedns.dynesty import functions, steps
from unbiasedns.dynesty.pool import Pool, WithArguments
from unbiasedns.dynesty.results import Results
from unbiasedns.results import EvidenceResult
from unbiasedns.runtime import launch
from unbiasedns.standins.lacking import Explained
from unbiasedns.standins.resumable import ResumableRun, doubts, tell, unheeded
from unbiasedns.storage import files

NLIVE = 500
# Keywords of dynesty 2 that PyAutoFit still passes.
OLDER = {"fmove", "max_move"}
CITATIONS = (
    "unbiasedns: see its CITATION.cff\n"
    "Walter (2017), Point process-based Monte Carlo estimation, Stat. Comput. 27, 219"
)
UNNAMED: Any = object()
# The model of each of the last few checkpoints that this process has written, for `restore`.
_RECENT: dict[Path, ResumableRun] = {}
MOST_RECENT = 8


class NoFunctions(CheckpointError, FileNotFoundError):
    """Packages take the second to mean a fresh start, and that run takes the checkpoint up."""

    def __str__(self) -> str:
        return (
            f"{self.args[0]} holds no functions, since those would need pickle. Make the sampler "
            "as at first, and call run_nested(checkpoint_file=...), which goes on from that file"
        )


class Sampler(Explained):
    citations = CITATIONS

    def __init__(self, given: dict[str, Any]) -> None:
        if unknown := set(given["older"]) - OLDER:
            raise TypeError(f"{type(self).__name__} has no argument {min(unknown)!r}")
        loglike = WithArguments(given["loglikelihood"], given["logl_args"], given["logl_kwargs"])
        prior = WithArguments(
            given["prior_transform"], given["ptform_args"], given["ptform_kwargs"]
        )
        names = ("loglike", functions.name_of(loglike)), ("transform", functions.name_of(prior))
        resumable = ResumableRun(loglike, prior, given["ndim"], labels=names)
        resumable.options["periodic"] = () if given["periodic"] is None else given["periodic"]
        resumable.options["seed"] = np.random.SeedSequence(
            np.random.default_rng(given["rstate"]).integers(2**63)
        )
        self._begin(resumable, given["nlive"], given["pool"])
        self.periodic, self.queue_size = given["periodic"], given["queue_size"]

    def _begin(self, resumable: ResumableRun, nlive: int | None, pool: Any) -> None:
        self._resumable, self._told = resumable, set[str]()
        # dynesty has no MPI, so each rank's sampler is a fit of its own.
        resumable.options["pool"] = 1
        self._results: Results | None = None
        self.ndim, self.nlive, self.pool = resumable.ndim, nlive or NLIVE, pool
        self.loglikelihood, self.prior_transform = resumable.loglike, resumable.transform
        self.kwargs: dict[str, Any] = {}  # for dynesty's moves, which some packages add to

    @property
    def results(self) -> Results:
        result = self._resumable.result
        if result is None:
            raise AttributeError("there are no results before run_nested has been called")
        if self._results is None or self._results.unbiasedns is not result:
            self._results = Results.of(result, self.nlive)
        return self._results

    @property
    def ncall(self) -> int:
        return self._resumable.result.ncall if self._resumable.result else 0

    @property
    def it(self) -> int:
        """One more than the number of samples."""
        return 1 + (len(self._resumable.result.samples) if self._resumable.result else 0)

    @property
    def n_effective(self) -> float:
        return float(self.results.unbiasedns.ess)

    def _run(self, given: dict[str, Any]) -> None:
        resumable, path, fresh = self._resumable, given["checkpoint_file"], False
        if resumable.loglike is _missing:
            if resumable.result and resumable.result.finished:
                return
            raise NoFunctions(resumable.path)
        pool = self.pool.size if isinstance(self.pool, Pool) else self.pool
        resumable.options["pool"] = 1 if pool is None else pool
        resumable.options["progress"] = bool(given["print_progress"])
        resumable.options["checkpoint_interval"] = given["checkpoint_every"]
        if path is not None and Path(path).resolve() != resumable.path:
            resumable.path, fresh = Path(path).resolve(), not given["resume"]
            if fresh:  # an interrupted run of this same model is taken up all the same
                resumable.discard(unfinished_too=resumable.result is not None)
        self._remember(resumable.path)
        limits = unheeded(
            maxiter=(given["maxiter"] or np.inf) < 1e15,
            logl_max=given.get("logl_max", given.get("logl_max_init")) not in (None, np.inf),
        )
        try:
            result = resumable.run(given["maxcall"], given["n_effective"], fresh)
        except InUse:
            if not launch.launcher():
                raise
            limits.append(f"Another rank is using {resumable.path}, so this one has no checkpoint.")
            resumable.path = None
            result = resumable.run(given["maxcall"], given["n_effective"])
        texts = limits + doubts(result, "maxcall", "Call run_nested again to go on.")
        tell([text for text in texts if text not in self._told])
        self._told.update(texts)

    def _remember(self, path: Path | None) -> None:
        if path is not None:
            _RECENT.pop(path, None)
            _RECENT[path] = replace(self._resumable, result=None)
            for old in list(_RECENT)[:-MOST_RECENT]:
                del _RECENT[old]

    def add_batch(
        self, nlive: int = NLIVE, maxcall: Any = None, print_progress: bool = True, **ignored: Any
    ) -> None:
        """Go on until the posterior has `nlive` more effective samples."""
        self._go_on(maxcall, print_progress, self.n_effective + nlive)

    def _go_on(self, maxcall: Any, progress: bool, ess: Any = None, maxiter: Any = None) -> int:
        """The number of calls that this has made."""
        before, given = self.ncall, dict.fromkeys(["checkpoint_file", "checkpoint_every"])
        given |= {"maxcall": maxcall, "maxiter": maxiter, "print_progress": progress}
        self._run(given | {"n_effective": ess})
        return self.ncall - before

    def sample(
        self, maxiter: Any = None, maxcall: Any = None, *args: Any, **ignored: Any
    ) -> Iterator[steps.Step]:
        """Run, and then yield each sample. With nothing more to do, it yields nothing."""
        if calls := self._go_on(maxcall, False, ignored.get("n_effective"), maxiter):
            yield from steps.each_sample(self.results, calls)

    def save(self, fname: Any) -> None:
        """Write the checkpoint, or else the result with any unfinished work, to HDF5."""
        resumable, target = self._resumable, Path(fname).resolve()

        def write() -> None:
            if resumable.path and files.is_absent(target):
                shutil.copyfile(resumable.path, target)
            elif target != resumable.path:
                self.results.unbiasedns.save(target)

        resumable.once(write)
        if resumable.loglike is not _missing:
            self._remember(target)

    @classmethod
    def restore(cls, fname: Any, pool: Any = UNNAMED) -> Self:
        """A sampler with the results in a file, which goes on if its functions are at hand.

        They are if this process has used the file, if `pool` is a `dynesty.pool.Pool`, or if the
        caller has plain functions or methods of the same names. Otherwise an unfinished run raises
        FileNotFoundError: here if `pool` is named, and else from `run_nested`.
        """
        path = Path(fname).resolve()
        if files.is_absent(path):
            raise FileNotFoundError(f"there is no checkpoint {fname}")
        run, state, _ = files.read(path)
        result = EvidenceResult(run)
        stored = dict(state.identity) if state else {}
        named = [functions.found(stored.get(key, "")) for key in ("loglike", "transform")]
        named = [pool.loglike, pool.prior_transform] if isinstance(pool, Pool) else named
        resumable = ResumableRun(_missing, _missing, int(stored.get("ndim", len(result.names))))
        if state and path in _RECENT:
            resumable = replace(_RECENT[path], options=_RECENT[path].options.copy())
        elif state and named[0] and named[1]:
            resumable.loglike, resumable.transform = named[0], named[1]
            resumable.options["periodic"] = result._run.periods[:, 0].astype(int).tolist()
        elif not result.finished and pool is not UNNAMED:
            raise NoFunctions(fname)
        sampler, resumable.path, resumable.result = cls.__new__(cls), path, result
        sampler._begin(resumable, NLIVE, None if pool is UNNAMED else pool)
        return sampler


def _missing(*_: Any) -> None:
    raise NotImplementedError("a restored sampler has not found its functions")
