"""The result of `evidence`."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from unbiasedns.core import derived
from unbiasedns.core.arrays import Array, normalise
from unbiasedns.core.data.goodness import GoodnessOfFit
from unbiasedns.core.draws import Draws
from unbiasedns.core.posterior import Posterior
from unbiasedns.core.record import Estimate, Record
from unbiasedns.core.returned import by_name
from unbiasedns.core.run import Findings, Run
from unbiasedns.core.switching import LabelSwitching
from unbiasedns.diagnostics import exports
from unbiasedns.diagnostics.limits import limits
from unbiasedns.diagnostics.modes import PosteriorModes
from unbiasedns.diagnostics.numerals import with_error
from unbiasedns.results import description
from unbiasedns.results.base import Result, normal_quantile
from unbiasedns.results.reweighting import reweight

# Equally weighted draws that number so many times `ess` are mostly copies of each other.
REPEATS = 3

NO_SAMPLE = (
    "this run has not sampled its posterior yet, so these intervals may be far too narrow, or in "
    "the wrong place; resume it, or use only its best point"
)


@dataclass(frozen=True)
class Mode:
    """One of the separate modes that `EvidenceResult.modes` lists.

    Attributes
    ----------
    logz, logz_err : float
        Its part of the evidence, and the standard error of that.
    weight : float
        Its share of the posterior.
    peak : ndarray
        Its sample of highest likelihood.
    rows : ndarray
        The row numbers of its samples.
    """

    logz: float
    logz_err: float
    weight: float
    peak: Array
    rows: Array = field(repr=False)
    _whole: Run | None = field(default=None, repr=False, compare=False)

    @cached_property
    def result(self) -> "EvidenceResult":
        """This mode as a result of its own, with its intervals, plots and exports."""
        if self._whole is None:
            raise ValueError("this mode has no samples yet; resume the run")
        points = self._whole.rows
        inside = np.flatnonzero(self._whole.logl(points) > -np.inf)[self.rows]
        log_factor = np.full(len(points.value), -np.inf)
        log_factor[inside] = 0
        run = derived.as_draws(self._whole, log_factor)
        remark = f"{derived.ONE_MODE}, which holds {self.weight:.1%} of the posterior."
        kept = [text for text in run.findings.remarks if text == derived.NEW_WEIGHTS]
        findings = replace(run.findings, remarks=(*kept, remark), switching=LabelSwitching())
        return EvidenceResult(replace(run, findings=findings))


class EvidenceResult(Result):
    """What `evidence` returns."""

    @cached_property
    def _estimate(self) -> Estimate:
        return self._run.integral()

    @cached_property
    def _posterior(self) -> Posterior:
        return Posterior.of(self._run)

    @property
    def logz(self) -> float:
        """ln of the best estimate of Z. Like any logarithm, it is low by about logz_err² / 2."""
        return self._estimate.log

    @property
    def logz_unbiased(self) -> float:
        """ln of the first estimate that the run counted, whose mean over runs is exactly Z.

        It is `logz` unless the run then drew more, or met a surprise and measured again. It is NaN
        for a method that has no such estimate, and for a file of format 1 or 2.
        """
        first = self._run.findings.unbiased
        return np.nan if first is None else float(first.logs[0])

    @property
    def logz_err(self) -> float:
        """The standard error of `logz`."""
        return float(np.hypot(self._estimate.relative_error, self._run.findings.model_error))

    @property
    def information(self) -> float:
        """The divergence of the posterior from the prior, in nats."""
        return self._posterior.information

    @property
    def samples(self) -> Array:
        """(n, d) to be used with `log_weights`; see `samples_equal` for unweighted draws."""
        return self._posterior.samples

    @property
    def logl(self) -> Array:
        """(n,) ln L at each of `samples`."""
        return self._posterior.logl

    @property
    def log_weights(self) -> Array:
        """(n,) normalised: their exponentials sum to 1."""
        return self._posterior.log_weights

    @property
    def blobs(self) -> dict[str, Array]:
        """The derived quantities by name, with one row for each of `samples`."""
        return by_name(self._run.derived, self._run.derived_of(self._posterior.extra))

    @property
    def ess(self) -> float:
        """The effective number of independent samples, with the chains' correlation allowed for.

        It is 0 for a run that was stopped before it had an error bar.
        """
        return self._posterior.ess if self._posterior.backed else 0.0

    def samples_equal(
        self, n: int | None = None, seed: int | np.random.Generator | None = 0
    ) -> Array:
        """Equally weighted draws in random order; by default about `ess` of them.

        Parameters
        ----------
        n
            How many. Far more than `ess` are mostly copies of each other, and bring a warning.
        seed
            An int or a NumPy generator; None for fresh draws each time.

        Returns
        -------
        ndarray
            Of shape (n, d), with the columns in the order of `names`.
        """
        if n is not None and n > REPEATS * self.ess:
            warnings.warn(
                f"these {n:,} draws are worth only {self.ess:,.0f} independent ones. For more, "
                f"run with ess={n}; with the same checkpoint, the run goes on from here",
                stacklevel=2,
            )
        return self.samples[self._posterior.equal_rows(n, seed)]

    def intervals(self, level: float = 0.68) -> dict[str, tuple[float, float, float]]:
        """The median of each parameter and derived quantity, and an interval with equal tails.

        An angle's interval is taken about its circular mean, so one end may pass the seam.

        Parameters
        ----------
        level
            The share of the posterior in each interval.

        Returns
        -------
        dict
            `(low, median, high)` by name.
        """
        self._require_level(level)
        return self._posterior.intervals(level)

    def _require_level(self, level: float) -> None:
        """And warn if there is nothing yet to back an interval."""
        normal_quantile(level)
        if len(self.logl) and not self._posterior.backed:
            warnings.warn(NO_SAMPLE, stacklevel=3)

    @property
    def best(self) -> dict[str, float]:
        """The parameters and derived quantities of the sample of highest likelihood.

        For a run that has not finished, it is the best point that was evaluated.
        """
        posterior = self._highest
        (names, values), columns = posterior.columns, posterior.summarised
        return {names[i]: float(values[posterior.logl.argmax(), i]) for i in columns if len(values)}

    @cached_property
    def _highest(self) -> Posterior:
        """The samples among which the best point is."""
        run = self._run
        if run.highest is None or run.logl(run.highest)[0] <= self.logl.max(initial=-np.inf):
            return self._posterior
        return Posterior.of(replace(run, findings=Findings(draws=run.highest)))

    def limits(self, level: float = 0.95) -> dict[str, tuple[float | None, float | None]]:
        """One-sided limits, for the parameters that the data bound on one side only.

        Parameters
        ----------
        level
            The share of the posterior that lies on the allowed side.

        Returns
        -------
        dict
            `(None, upper)` or `(lower, None)` by name. A parameter that is measured, or that is
            bounded on neither side, is absent.
        """
        normal_quantile(level)
        return limits(self._posterior, level)

    def goodness_of_fit(self) -> GoodnessOfFit:
        """How well the model fits the data, for a `GaussianLikelihood` or a `PoissonLikelihood`.

        Returns
        -------
        GoodnessOfFit
            With `chi2`, `dof` and a posterior predictive `p`. It takes no call.
        """
        if not self._run.ndata:
            raise ValueError(
                "goodness_of_fit needs the data, and this run had a plain function; give evidence "
                "a GaussianLikelihood or a PoissonLikelihood"
            )
        if self._posterior.goodness is None or not self._posterior.backed:
            raise ValueError("this run has not sampled its posterior yet; resume it")
        return self._posterior.goodness

    def relabelled(self) -> "EvidenceResult":
        """The result with any planets, lines or components that swap labels put in order.

        Returns
        -------
        EvidenceResult
            With the same ln Z; this result itself if no labels swap. A derived quantity that
            depends on the labels is NaN at the samples whose labels have been changed.
        """
        return self._relabelled

    @cached_property
    def _relabelled(self) -> "EvidenceResult":
        run = derived.relabelled(self._run) if len(self.logl) else self._run
        return self if run is self._run else EvidenceResult(run)

    def reweight(
        self,
        log_factor: Callable[..., Any] | None = None,
        *,
        prior: Any = None,
        vectorized: bool = False,
    ) -> "EvidenceResult":
        """A result for more data or for another prior, from the same points.

        Parameters
        ----------
        log_factor
            Called as the likelihood was, it returns ln of a factor on it, such as the
            log-likelihood of one more data set.
        prior
            A new prior for all the parameters, in any form that `evidence` takes.
        vectorized
            If true, `log_factor` and a transform take (n, d).

        Returns
        -------
        EvidenceResult
            It warns if the old points do not cover the new posterior.

        Raises
        ------
        ValueError
            If no old point has any weight; if either prior is a transform that is not one to one;
            or if `prior` is given for a loaded run whose own prior was not one of independent
            distributions.
        """
        return EvidenceResult(reweight(self._run, log_factor, prior, vectorized, self._run.by_name))

    def to_latex(
        self, level: float = 0.68, labels: Mapping[str, str] | None = None, limits: bool = True
    ) -> str:
        """A table of the intervals, the 95 % limits and ln Z, with swapped labels put in order.

        Parameters
        ----------
        level
            The share of the posterior in each interval.
        labels
            LaTeX for some of the parameters, by name. Other names are set as text.
        limits
            If false, every parameter gets its interval.

        Returns
        -------
        str
            A `tabular` environment.
        """
        self._require_level(level)
        posterior, evidence = self._relabelled._posterior, with_error(self.logz, self.logz_err)
        return description.latex_table(posterior, evidence, level, labels or {}, limits)

    def modes(self) -> list[Mode]:
        """The separate modes of the posterior and the evidence of each, the heaviest first.

        A run that has not sampled its posterior yet lists the tops that its search has found, the
        highest first. Each has its `peak`, and NaN for its weight and evidence.
        """
        if self.finished or self.ess:
            return list(self._modes)
        peaks, none = self._run.findings.peaks, np.zeros(0, int)
        return [Mode(np.nan, np.nan, np.nan, x, none) for x in (peaks.x if peaks else ())]

    @cached_property
    def _modes(self) -> list[Mode]:
        if not len(self.logl):
            return []
        run, finder = self._run, PosteriorModes(self._posterior)
        sources = (
            [run.findings.draws] if run.findings.draws else [r.record for r in run.replicas()[0]]
        )
        labels = {id(rows): finder.label(rows.x) for rows in sources}
        of_samples, weights, modes = (
            finder.label(self.samples),
            np.exp(normalise(self.log_weights)),
            [],
        )

        def within(rows: Record | Draws, k: int) -> Estimate:
            return rows.integrate(np.where(labels[id(rows)] == k, run.logl(rows), -np.inf))

        for k in np.unique(of_samples).tolist():
            rows = np.flatnonzero(of_samples == k)
            draws = run.findings.draws
            error = within(draws, k) if draws else run.mean(lambda r, k=k: within(r.record, k))  # type: ignore[misc]
            weight, peak = float(weights[rows].sum()), self.samples[rows[self.logl[rows].argmax()]]
            if weight > 0:
                modes.append(
                    Mode(
                        self.logz + float(np.log(weight)),
                        float(np.hypot(error.relative_error, run.findings.model_error)),
                        weight,
                        peak,
                        rows,
                        run,
                    )
                )
        return sorted(modes, key=lambda mode: -mode.weight)

    def to_arviz(self) -> Any:
        """About `ess` unweighted draws, with ln Z in `sample_stats.log_marginal_likelihood`."""
        return exports.to_arviz(self._posterior, self.logz, self.logz_err)

    def to_anesthetic(self) -> Any:
        """The nested run as `anesthetic.NestedSamples`, whose own ln Z is higher by about H/N."""
        return exports.to_anesthetic(self._posterior)

    def to_getdist(self) -> Any:
        """The weighted samples as `getdist.MCSamples`."""
        return exports.to_getdist(self._posterior)

    def save_dead_birth(self, root: str | os.PathLike[str]) -> None:
        """Write ROOT_dead-birth.txt and ROOT.paramnames, which anesthetic's `read_chains` opens.

        Parameters
        ----------
        root
            The path that both names begin with.
        """
        exports.write_dead_birth(self._posterior, root)

    def _moments(self, column: int) -> dict[str, float]:
        weights = np.exp(self.log_weights)
        values, weights = self._posterior.unwrapped(column)[weights > 0], weights[weights > 0]
        mean = weights @ values
        return {"mean": mean, "sd": np.sqrt(weights @ (values - mean) ** 2)}

    def _figures(self) -> dict[str, Any]:
        figures = {name: getattr(self, name) for name in ("logz", "logz_err", "information", "ess")}
        names, intervals = self._posterior.columns[0], self._posterior.intervals(description.LEVEL)
        names = names if self.ess else []
        each = {
            name: self._moments(i) | {"interval": intervals.get(name)}
            for i, name in enumerate(names)
        }
        peaks = self._run.findings.peaks
        tops = [dict(zip(self.names, x, strict=True)) for x in (peaks.x.tolist() if peaks else ())]
        so_far = {} if self.finished else {"best": self.best, "modes": tops}
        if self.ess and self._posterior.goodness:
            figures["goodness_of_fit"] = asdict(self._posterior.goodness)
        return figures | {"parameters": each} | so_far

    def _headline(self) -> str:
        if self._run.findings.model_error == np.inf and np.isfinite(self.logz):
            return (
                f"ln Z has no error bar yet; a guess that may be many nats off is {self.logz:.0f}"
            )
        return f"ln Z = {with_error(self.logz, self.logz_err)}"

    def _details(self) -> list[str]:
        so_far = description.peak_lines(self._run)
        if not self.finished:
            so_far = description.best_lines(self._highest.logl, self.best) + so_far
            if not self.ess > description.FEWEST_SAMPLES:
                return ["too few effective samples yet to describe the posterior", *so_far]
        shown = self._relabelled
        return [
            *description.nested_lines(self._run),
            f"information {self.information:.1f} nats; {self.ess:,.0f} effective samples",
            *([str(self._posterior.goodness)] if self._posterior.goodness else []),
            *description.parameter_lines(shown._posterior),
            *description.mode_lines(shown._posterior, shown._modes if self.finished else []),
            *so_far,
        ]

    def _notes(self) -> list[str]:
        shown = self._relabelled
        order = (
            [f"{shown._run.findings.remarks[-1][:-1]}, as relabelled() does."]
            if shown is not self
            else []
        )
        return order + (description.notes(shown._posterior) if self.finished else [])

    def _caveat(self) -> str:
        few = f"only {self.ess:.0f} effective samples" * (self.ess < description.SMALL_ESS)
        return "; ".join(filter(None, [few, super()._caveat()]))
