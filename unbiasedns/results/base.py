"""What every result has."""

import os
import textwrap
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, log_of, normalise
from unbiasedns.core.cautions import Caution
from unbiasedns.core.model import Model
from unbiasedns.core.priors import Prior
from unbiasedns.core.record import Estimate, Record
from unbiasedns.core.run import Replica, Run
from unbiasedns.diagnostics import checks, plots
from unbiasedns.diagnostics.axes import stamp
from unbiasedns.results import methods
from unbiasedns.storage import files


class Result:
    """What every result has."""

    def __init__(self, run: Run) -> None:
        self._run = run

    @property
    def ncall(self) -> int:
        """Calls of the user's function, the exploration's included."""
        return self._run.ncall

    @property
    def ncall_slow(self) -> int:
        """The calls that changed one of the `slow` parameters; all of them, if none was named."""
        return self._run.ncall - self._run.nfast

    @property
    def ncall_by_stage(self) -> dict[str, int]:
        """Where the calls went, such as "exploration" and "search". They add up to `ncall`."""
        return dict(self._run.spent)

    @property
    def names(self) -> list[str]:
        """Of the parameters, in the order of the columns of the samples."""
        return list(self._run.names)

    @property
    def finished(self) -> bool:
        """False for a run that was cut off, or is still going on."""
        return self._run.finished

    @property
    def record(self) -> Record:
        """The dead points of the nested run, or of all the replicas pooled.

        A default evidence has only the short run that located its mass, whose volumes are rough.
        """
        return self._run.dead_points

    @cached_property
    def warnings(self) -> list[Caution]:
        """Reasons to doubt the result, and what to change. Empty when every check passed.

        Each is a string with an attribute `code`, which stays the same between releases.
        """
        return checks.warnings_for(self._run)

    def summary(self) -> str:
        """What `print` shows: the estimate, its cost, the posterior and any warnings."""
        run = self._run
        replicas = len(run.replicas()[0]) * (not run.findings.adaptive)
        parts = [f"method {run.method}"]
        parts += [f"{replicas} replica{'s' * (replicas != 1)}"] * bool(replicas)
        if run.findings.draws is not None:
            parts.append(f"{run.findings.draws.total:,} importance draws")
        calls = f"{self.ncall:,} calls" + (
            f", {self.ncall_slow:,} of them slow" if run.nfast else ""
        )
        lines = [self._headline(), f"{calls}; {', '.join(parts)}", *self._details()]
        remarks = [*run.findings.remarks, *self._notes()]
        if run.on_error != "raise":
            remarks.append(methods.failed_calls(run))
        lines += [textwrap.fill(text, 100) for text in remarks]
        lines += [
            textwrap.fill(f"Warning: {text}", 100, subsequent_indent="  ") for text in self.warnings
        ]
        return "\n".join(lines if self.warnings else [*lines, "All checks passed."])

    def methods(self) -> str:
        """A paragraph for a paper that is true of this run, followed by the papers to cite."""
        return methods.paragraph(self._run, getattr(self, "ess", 0.0), len(self.warnings))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to HDF5, for `load`.

        A run that was stopped is written with all its work, so that the same call with
        `checkpoint=path` goes on with it. Saving over its own checkpoint changes nothing.

        Parameters
        ----------
        path
            A new file, or one that `save` has written. Another run's checkpoint is refused.
        """
        target, run = Path(path).expanduser(), self._run
        if target.is_file() and not files.is_absent(target):
            stored, state, copy = files.read(target)  # or it is foreign
            if state is not None and not copy:
                if stored.ncall == run.ncall and np.array_equal(_values(stored), _values(run)):
                    return
                raise FileExistsError(f"{target} is another run's checkpoint; save to a new path")
        work = None if run.finished else run.resumption
        files.write(target, run, work, is_copy=work is not None)

    def plot(
        self,
        kind: str | None = None,
        axes: Any = None,
        parameters: Sequence[str] | None = None,
        **options: Any,
    ) -> Any:
        """Draw a plot, and return its axes.

        Parameters
        ----------
        kind
            "corner" (the default for an evidence; for an event, its failures), "survival" (the
            default for the rest), "run", "trace", "replicas", for a likelihood of data "fit", or
            for split sampling "levels". Where labels swap, plot `relabelled()` to see them in
            order.
        axes
            Where to draw. Those of an earlier corner plot lay this run over it.
        parameters
            The names to show; by default the first twelve that vary.
        **options
            For a corner plot: `labels` and `truths`, as dicts by name, or as lists for the
            parameters shown or for all; `log`, the names with logarithmic axes; `levels`, the
            shares of the mass in the contours; `titles`; `color`; and `label`, this run's entry in
            the legend. For "fit": `x`, the place of each datum; and for a loaded result, its
            `likelihood`. That plot calls the model 200 times.
        """
        available = plots.plots_for(self._run)
        if kind is not None and kind not in available:
            raise ValueError(
                f"kind must be one of {', '.join(available)} for this result, not {kind!r}"
            )
        if (
            not len(self.record)
            and self._run.findings.draws is not None
            and kind not in (None, "corner", "fit")
        ):
            raise ValueError(f"a run that made no nested run has no {kind!r} plot, only 'corner'")
        if not len(self.record) and self._run.findings.draws is None:
            raise ValueError("there is nothing to plot yet: the run has no points")
        drawn = available[kind or next(iter(available))](self._run, axes, parameters, **options)
        stamp(np.ravel(drawn)[0].figure, options.get("label"), self._caveat())
        return drawn

    def _caveat(self) -> str:
        """What a plot says on its face."""
        if not self.finished:
            return "the run has not finished"
        return "the run has warnings: see its summary" * bool(self.warnings)

    def integrate(
        self, function: Callable[..., Any], *, vectorized: bool = False, pass_dict: bool = False
    ) -> tuple[float, float]:
        """∫ f dprior and its standard error, from the points already in the record.

        The estimate is unbiased for any f, but precise only if the score is a level-set surrogate
        of it, so that |f| rises with the score. A RuntimeWarning says when it visibly does not.

        Parameters
        ----------
        function
            Takes the parameters (d,) and returns f, which may have either sign.
        vectorized
            If true, it takes (n, d).
        pass_dict
            If true, it takes the parameters by name.

        Returns
        -------
        tuple of float
            The integral and its standard error.
        """
        if not len(self.record):
            raise ValueError(
                "integrate needs the record of a nested run, and this run has made none"
            )
        prior = Prior(len(self.names), self.names, ())
        model = Model(function, prior, vectorized, pass_dict, "function", finite=True)
        disorders, depths = [0.0], list[float]()

        def of(replica: Replica) -> Estimate:
            record, f = replica.record, model(replica.record.x).value
            if not np.isnan(replica.pivot):  # each of a mean's two records serves its own side
                f = np.where(
                    (replica.sign * record.value > replica.pivot) == (replica.sign > 0), f, 0
                )
            if self._run.findings.adaptive and f.any():
                weights = np.exp(normalise(log_of(np.abs(f)) + record.log_mass))
                depths.append(float(-weights @ record.log_volume[:-1]))
            if replica.sign > 0:
                disorders.append(checks.disorder(log_of(f - min(f.min(), 0)), record.log_mass))
            return record.integrate(log_of(np.abs(f)), np.sign(f))

        value, error = self._over_sides(of)
        if depths and 3 < depths[0] < -self._run.record.log_volume[-1] / 2:
            warnings.warn(
                "the function's mass lies between the prior's and the posterior's, where this "
                "run's volumes are rough; run again with n_live=, which makes an unbiased record",
                RuntimeWarning,
                stacklevel=2,
            )
        if np.median(disorders[1:] or disorders) > checks.MAX_DISORDER:
            warnings.warn(
                "the function does not rise with the score, so the run may have passed its mass by "
                "and the error may be too small; run expectation on the function itself",
                RuntimeWarning,
                stacklevel=2,
            )
        return value, error

    def _over_sides(self, of: Callable[[Replica], Estimate]) -> tuple[float, float]:
        signs = {1.0} | {replica.sign for replica in self._run.findings.replicas}
        sides = [self._run.mean(of, sign) for sign in sorted(signs)]
        return sum(side.value for side in sides), float(np.linalg.norm([s.error for s in sides]))

    def _figures(self) -> dict[str, Any]:
        """The main numbers by name, for the command line's JSON."""
        raise NotImplementedError

    def _headline(self) -> str:
        raise NotImplementedError

    def _details(self) -> list[str]:
        return []

    def _notes(self) -> list[str]:
        return []

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        doubts = f", {len(self.warnings)} warning(s)" if self.warnings else ""
        return f"<{type(self).__name__}: {'; '.join(self._headline().splitlines())}{doubts}>"


def _values(run: Run) -> Array:
    return run.rows.value


def normal_quantile(level: float) -> float:
    """The half-width of a central interval of a standard normal."""
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}")
    return NormalDist().inv_cdf(0.5 + level / 2)


def like(template: Any, values: Sequence[float] | Array) -> Any:
    """A float for a scalar template, and otherwise an array of its shape."""
    return np.reshape(values, np.shape(template)) if np.ndim(template) else float(values[0])
