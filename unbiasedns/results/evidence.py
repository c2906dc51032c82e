"""The result of `evidence`."""

import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, normalise
from unbiasedns.core.draws import Draws
from unbiasedns.core.posterior import Posterior
from unbiasedns.core.record import Estimate, Record
from unbiasedns.core.returned import by_name
from unbiasedns.diagnostics import exports
from unbiasedns.diagnostics.modes import PosteriorModes
from unbiasedns.diagnostics.numerals import tex_text, with_error, with_interval
from unbiasedns.results import description
from unbiasedns.results.base import Result, normal_quantile

REPEATS = 3  # times `ess`: so many equally weighted draws are mostly copies of each other


@dataclass(frozen=True)
class Mode:
    """One of `modes()`: its evidence, its share of the posterior, its best sample and its rows."""

    logz: float
    logz_err: float
    weight: float  # its share of the posterior
    peak: Array  # its sample of highest likelihood
    rows: Array = field(repr=False)  # the row numbers of its samples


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
        return by_name(self._run.layout, self._posterior.extra[:, self._run.surrogate :])

    @property
    def ess(self) -> float:
        """The effective number of independent samples, with the chains' correlation allowed for."""
        return self._posterior.ess

    def samples_equal(
        self, n: int | None = None, seed: int | np.random.Generator | None = 0
    ) -> Array:
        """n equally weighted draws in random order; by default about `ess` of them."""
        if n is not None and n > REPEATS * self.ess:
            warnings.warn(
                f"these {n:,} draws are worth only {self.ess:,.0f} independent ones. For more, "
                f"run with ess={n}; with the same checkpoint, the run goes on from here",
                stacklevel=2,
            )
        return self.samples[self._posterior.equal_rows(n, seed)]

    def intervals(self, level: float = 0.68) -> dict[str, tuple[float, float, float]]:
        """(low, median, high) of each parameter and derived quantity, with equal tails.

        An angle's interval is taken about its circular mean, so it may pass the seam.
        """
        normal_quantile(level)
        return self._posterior.intervals(level)

    @property
    def best(self) -> dict[str, float]:
        """The parameters and derived quantities of the sample of highest likelihood."""
        (names, values), columns = self._posterior.columns, self._posterior.summarised
        return {names[i]: float(values[self.logl.argmax(), i]) for i in columns if len(values)}

    def to_latex(self, level: float = 0.68, labels: Mapping[str, str] | None = None) -> str:
        """A `tabular` of `intervals` and of ln Z. `labels` are LaTeX, by name; names stay text."""
        rows = [
            f"{(labels or {}).get(name) or tex_text(name)} & ${with_interval(*interval, tex=True)}$"
            for name, interval in self.intervals(level).items()
        ]
        evidence = re.sub(
            r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", with_error(self.logz, self.logz_err)
        )
        lines = [
            r"\begin{tabular}{lc}",
            r"\hline",
            rf"Parameter & Median and {100 * level:g}\,\% interval \\",
            r"\hline",
            *(rf"{row} \\[2pt]" for row in rows),
            r"\hline",
            r"$\ln Z$ & $" + evidence.replace("±", r"\pm") + r"$ \\",
            r"\hline",
            r"\end{tabular}",
        ]
        return "\n".join(lines)

    def modes(self) -> list[Mode]:
        """The separate modes of the posterior and the evidence of each, the heaviest first."""
        return list(self._modes)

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
        """Write ROOT_dead-birth.txt and ROOT.paramnames, which anesthetic's `read_chains` opens."""
        exports.write_dead_birth(self._posterior, root)

    def _moments(self, column: int) -> dict[str, float]:
        weights = np.exp(self.log_weights)
        values, weights = self._posterior.unwrapped(column)[weights > 0], weights[weights > 0]
        mean = weights @ values
        return {"mean": mean, "sd": np.sqrt(weights @ (values - mean) ** 2)}

    def _figures(self) -> dict[str, Any]:
        figures = {name: getattr(self, name) for name in ("logz", "logz_err", "information", "ess")}
        names, intervals = self._posterior.columns[0] if len(self.logl) else [], self.intervals()
        each = {
            name: self._moments(i) | {"interval": intervals.get(name)}
            for i, name in enumerate(names)
        }
        return figures | {"parameters": each}

    def _headline(self) -> str:
        if self._run.findings.model_error == np.inf and np.isfinite(self.logz):
            return f"ln Z = {self.logz:.1f} so far, with no error bar yet"
        return f"ln Z = {with_error(self.logz, self.logz_err)}"

    def _details(self) -> list[str]:
        if not self.finished and not self.ess > description.FEWEST_SAMPLES:
            return ["too few effective samples yet to describe the posterior"]
        return [
            *description.nested_lines(self._run),
            f"information {self.information:.1f} nats; {self.ess:,.0f} effective samples",
            *description.parameter_lines(self._posterior),
            *description.mode_lines(self._posterior, self._modes if self.finished else []),
        ]

    def _notes(self) -> list[str]:
        return description.notes(self._posterior) if self.finished else []
