"""UltraNest's sampler, with its keywords spelt out, since packages find them by inspection."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from unbiasedns.results import EvidenceResult
from unbiasedns.runtime import launch
from unbiasedns.standins.lacking import Explained
from unbiasedns.standins.resumable import ResumableRun, doubts, tell, unheeded
from unbiasedns.ultranest import outputs
from unbiasedns.ultranest.earlier import Warm, read_file, warmstart_from_similar_file

__all__ = [
    "ReactiveNestedSampler",
    "read_file",
    "resume_from_similar_file",
    "warmstart_from_similar_file",
]
resume_from_similar_file = warmstart_from_similar_file  # the name under which BXA calls it

RESUMES = True, False, "resume", "overwrite", "subfolder"
FOLDERS = "info", "results", "chains", "plots"
# UltraNest's users seed NumPy's global generator, so our seed is one of so many drawn from that.
SEEDS = 2**31


class ReactiveNestedSampler(Explained):
    """`ultranest.ReactiveNestedSampler`. The manual lists the keywords that have no effect."""

    def __init__(
        self,
        param_names: Sequence[str],
        loglike: Callable[..., Any],
        transform: Callable[..., Any] | None = None,
        derived_param_names: Sequence[str] = (),
        wrapped_params: Any = None,
        resume: Any = "subfolder",
        run_num: int | None = None,
        log_dir: Any = None,
        num_test_samples: Any = 2,
        draw_multiple: Any = True,
        num_bootstraps: Any = 30,
        vectorized: bool = False,
        ndraw_min: Any = 128,
        ndraw_max: Any = 65536,
        storage_backend: Any = "hdf5",
        warmstart_max_tau: Any = -1,
    ) -> None:
        if resume not in RESUMES:
            raise ValueError(
                f"resume must be one of {RESUMES}, not {resume!r}; to begin from the run of a "
                "similar model, use warmstart_from_similar_file, or unbiasedns.evidence with start="
            )
        self.paramnames, self.derivedparamnames = list(param_names), list(derived_param_names or ())
        self.x_dim, self.loglike, self.transform = len(self.paramnames), loglike, transform
        if wrapped_params is not None and len(wrapped_params) != self.x_dim:
            raise ValueError(f"wrapped_params must have one entry for each of {self.paramnames}")
        self.stepsampler: Any = None
        self.results: dict[str, Any] = {}
        names = _distinct(self.paramnames + self.derivedparamnames)
        self._resumable = resumable = ResumableRun(loglike, transform or np.asarray, self.x_dim)
        resumable.options.update(
            {
                "names": names,
                "periodic": []
                if wrapped_params is None
                else np.flatnonzero(wrapped_params).tolist(),
                "vectorized": bool(vectorized),
                "seed": np.random.SeedSequence(np.random.randint(SEEDS)),  # noqa: NPY002
            }
        )
        if isinstance(transform, Warm):  # its auxiliary parameter is only a derived one
            resumable.ndim = transform.ndim
            resumable.options["start"] = dict(
                zip(names[: resumable.ndim], transform.start.T, strict=False)
            )
        self.logs: dict[str, str] = {}
        self._failure: Exception | None = None
        if log_dir is not None and resumable.is_first:
            try:
                self._open_folder(log_dir, resume, run_num)
            except (OSError, ValueError) as error:
                if launch.world(None) is None:
                    raise
                self._failure = error  # the other ranks hear of it in `run`

    def _open_folder(self, log_dir: Any, resume: Any, run_num: int | None) -> None:
        self.logs = _folders(log_dir, resume, run_num)
        if resume not in (True, "resume"):
            replace(self._resumable, path=self._checkpoint, options={"pool": 1}).discard()

    @property
    def _checkpoint(self) -> Path | None:
        return Path(self.logs["results"], outputs.CHECKPOINT) if self.logs else None

    def _first_ranks_logs(self) -> dict[str, str]:
        if self._failure is not None:
            raise self._failure
        return self.logs

    @property
    def ncall(self) -> int:
        return self._resumable.result.ncall if self._resumable.result else 0

    @property
    def unbiasedns(self) -> EvidenceResult:
        """Our own result."""
        if self._resumable.result is None:
            raise AttributeError("there are no results before run has been called")
        return self._resumable.result

    def run(
        self,
        update_interval_volume_fraction: Any = 0.8,
        update_interval_ncall: Any = None,
        log_interval: Any = None,
        show_status: bool = True,
        viz_callback: Any = "auto",
        dlogz: Any = 0.5,
        dKL: Any = 0.5,
        frac_remain: Any = 0.01,
        Lepsilon: Any = 0.001,
        min_ess: Any = 400,
        max_iters: Any = None,
        max_ncalls: Any = None,
        max_num_improvement_loops: Any = -1,
        min_num_live_points: Any = 400,
        cluster_num_live_points: Any = 40,
        insertion_test_window: Any = 10,
        insertion_test_zscore_threshold: Any = 4,
        region_class: Any = None,
        widen_before_initial_plateau_num_warn: Any = 10000,
        widen_before_initial_plateau_num_max: Any = 50000,
    ) -> dict[str, Any]:
        """Run or go on, up to `max_ncalls` in all and for `min_ess` effective samples at least.

        Under MPI every rank must call this. No other method needs more than the first.
        """
        resumable = self._resumable
        self.logs = resumable.once(self._first_ranks_logs)
        resumable.path = self._checkpoint
        resumable.options["progress"] = bool(show_status)
        made = self.ncall or resumable.once(resumable.stored_calls)
        result = resumable.run(None if max_ncalls is None else max_ncalls - made, min_ess)
        self.results = outputs.as_dict(result)
        self.results["paramnames"] = self.paramnames + self.derivedparamnames

        def report() -> None:
            if self.logs:
                outputs.write(self.logs, self.results)
            limits = unheeded(max_iters=max_iters is not None)
            tell(limits + doubts(result, "max_ncalls", "Call run with a larger one to go on."))

        resumable.once(report)
        return self.results

    def run_iter(self, **keywords: Any) -> Iterator[dict[str, Any]]:
        """The result of `run`, once."""
        yield self.run(**keywords)

    def print_results(self, use_unicode: bool = True) -> None:
        if self._resumable.is_first:
            print(self.unbiasedns.summary())

    def plot(self) -> None:
        """Draw all three plots. With a log folder, each is written to `plots/` and closed."""
        self.plot_corner()
        self.plot_run()
        self.plot_trace()

    def plot_corner(self) -> None:
        self._plot("corner")

    def plot_run(self) -> None:
        self._plot("run")

    def plot_trace(self) -> None:
        self._plot("trace")

    def _plot(self, kind: str) -> None:
        from matplotlib import pyplot

        if self._resumable.is_first:
            figure = np.ravel(self.unbiasedns.plot(kind))[0].figure
            if self.logs:
                figure.savefig(Path(self.logs["plots"], f"{kind}.pdf"))
                pyplot.close(figure)


def _distinct(names: list[Any]) -> list[str]:
    """UltraNest takes any names. Ours must differ, so a repeated one gets a number."""
    found: list[str] = []
    for name in (str(name) or "x" for name in names):
        numbered = (f"{name} ({n})" for n in itertools.count(2))
        free = (each for each in numbered if each not in found and each not in names)
        found.append(next(free) if name in found else name)
    return found


def _folders(log_dir: Any, resume: Any, run_num: int | None) -> dict[str, str]:
    folder = Path(log_dir)
    if resume == "subfolder":
        free = (n for n in itertools.count(1) if not (folder / f"run{n}").exists())
        folder /= f"run{next(free) if run_num is None else run_num}"
    for name in FOLDERS:
        (folder / name).mkdir(parents=True, exist_ok=True)
    return {"run_dir": str(folder)} | {name: str(folder / name) for name in FOLDERS}
