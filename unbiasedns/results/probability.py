"""The results of `probability` and `quantile`."""

from functools import cached_property
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, effective_size, log_sum, resample
from unbiasedns.core.points import widen
from unbiasedns.core.returned import by_name, width
from unbiasedns.diagnostics.checks import threshold_of
from unbiasedns.diagnostics.numerals import with_error
from unbiasedns.results import reliability
from unbiasedns.results.base import Result, like, normal_quantile
from unbiasedns.results.reliability import FailureMode, Shortfall


class TailResult(Result):
    """A run that has measured the whole distribution of the score up to some level."""

    def survival(self, s: Any) -> Any:
        """P[score > s]. It is precise up to the level that was sought.

        Parameters
        ----------
        s
            A number or an array.

        Returns
        -------
        float or ndarray
            Of the shape of `s`.
        """
        return like(s, np.exp(self._log_survival(s)))

    def cdf(self, s: Any) -> Any:
        """P[score ≤ s].

        Parameters
        ----------
        s
            A number or an array.

        Returns
        -------
        float or ndarray
            Of the shape of `s`.
        """
        return like(s, -np.expm1(self._log_survival(s)))

    def _log_survival(self, s: Any) -> Array:
        levels, draws = np.ravel(s).astype(float), self._run.findings.draws
        logs = np.where(np.isnan(levels), np.nan, self._run.curve.log_survival(levels))
        if draws is not None:
            lowest = min(self._run.sought)
            for i in np.flatnonzero(levels >= lowest):
                logs[i] = min(log_sum(draws.log_mass[draws.value > levels[i]]), 0)
            # Below the threshold the nested run's curve is bent to meet the more precise value
            # there.
            nested, precise = (
                self._run.curve.log_survival(np.array(lowest)),
                log_sum(draws.log_mass),
            )
            if -np.inf < nested < 0:
                logs[levels < lowest] *= min(precise, 0) / nested
        return logs if len(self._run.curve) else np.full(len(levels), np.nan)

    def _log_error(self, threshold: float | None) -> float:
        error = self._run.integral(threshold).relative_error
        return float(np.hypot(error, self._run.findings.model_error))


class ProbabilityResult(TailResult):
    """With several thresholds, `p`, `log_p`, `rel_err` and the ends of `interval` are arrays."""

    @property
    def threshold(self) -> Any:
        """As it was given."""
        target = self._run.stated or self._run.sought
        return target[0] if len(target) == 1 else np.array(target)

    @property
    def p(self) -> Any:
        """The estimate of P[score > threshold]; or of P[score ≥ threshold], if `inclusive`."""
        return like(self.threshold, np.exp(self._log_survival(self._run.sought)))

    @property
    def beta(self) -> Any:
        """The reliability index, -Φ⁻¹(p). It is the generalised one, and not FORM's distance."""
        from scipy.special import ndtri_exp

        return like(self.threshold, -ndtri_exp(self._log_survival(self._run.sought)))

    @property
    def p_unbiased(self) -> Any:
        """The first estimate that the run counted, whose mean over runs is exactly the truth.

        It is `p` unless the run then drew more, or met a surprise and measured again. It is NaN for
        a method that has no such estimate, and for a file of format 1 or 2.
        """
        first, n = self._run.findings.unbiased, len(self._run.sought)
        return like(self.threshold, np.full(n, np.nan) if first is None else np.exp(first.logs))

    @property
    def log_p(self) -> Any:
        """Its natural logarithm."""
        return like(self.threshold, self._log_survival(self._run.sought))

    @cached_property
    def rel_err(self) -> Any:
        """The standard error of p over p, which is that of ln p. It allows for imperfect mixing."""
        return like(self.threshold, [self._log_error(s) for s in self._run.sought])

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """A log-normal confidence interval; (0, an upper bound) if the event was never seen.

        Parameters
        ----------
        level
            The share of runs in which it should hold the truth.

        Returns
        -------
        tuple
            The lower and the upper end for `p`.
        """
        z, ends = normal_quantile(level), []
        for log_p, error in zip(np.ravel(self.log_p), np.ravel(self.rel_err), strict=True):
            if log_p == -np.inf:
                ends.append((0.0, np.exp(np.fmin(self._run.findings.upper_bound, 0))))
            elif log_p == 0:  # no draw missed the event
                ends.append(((1 - level) ** (1 / self._run.curve.n_live[0]), 1.0))
            elif error == np.inf:  # as in a run that has not finished
                ends.append((0.0, 1.0))
            else:  # p is unbiased, so ln p is low by half its variance
                ends.append(np.exp(np.minimum(log_p + error**2 / 2 + np.array([-z, z]) * error, 0)))
        low, high = np.transpose(ends)
        return like(self.threshold, low), like(self.threshold, high)

    @cached_property
    def _picks(self) -> Array:
        log_mass = self._run.failed.log_mass
        return resample(log_mass, round(effective_size(log_mass)), np.random.default_rng(0))

    @cached_property
    def samples(self) -> Array:
        """Equally weighted points inside the event, that of the highest threshold."""
        return self._run.failed.x[self._picks]

    @property
    def blobs(self) -> dict[str, Array]:
        """The derived quantities by name, with one row for each of `samples`. Those of a system
        include its `margins`."""
        layout = self._run.layout
        return by_name(layout, widen(self._run.failed.extra[self._picks], width(layout)))

    def modes(self) -> list[FailureMode]:
        """The separate ways to fail, the likeliest first; at the highest threshold, as below."""
        return reliability.modes(self._run, float(np.min(self.p)))

    @property
    def unassigned(self) -> float:
        """The share of p that belongs to none of `modes()`, as scattered crashes do."""
        return reliability.unassigned(self._run)

    def sensitivity(self) -> dict[str, dict[str, float]]:
        """The derivatives of ln p in the mean and in ln width of each input's standard normal z.

        Returns
        -------
        dict
            For each name, "mean" is E[z | failure] and "sd" is E[z² - 1 | failure]. "mean_err" and
            "sd_err" are their standard errors.
        """
        return reliability.sensitivity(self._run)

    def shortfall(self) -> Shortfall:
        """The expected shortfall E[score | score > threshold], as `value` and `err`."""
        return reliability.shortfall(self._run)

    def _figures(self) -> dict[str, Any]:
        names = "threshold", "p", "log_p", "rel_err", "beta"
        figures = {name: getattr(self, name) for name in names} | {"interval": self.interval()}
        if self._run.findings.failures is None:
            return figures
        report = {"modes": [vars(mode) for mode in self.modes()], "sensitivity": self.sensitivity()}
        return (
            figures
            | report
            | {"unassigned": self.unassigned, "shortfall": self.shortfall()._asdict()}
        )

    def _headline(self) -> str:
        columns = map(np.ravel, (self.threshold, self.p, self.rel_err, *self.interval()))
        return "\n".join(
            f"P[score {'≥' if self._run.stated else '>'} {s:g}] = {p:.4g}"
            + (f" ± {100 * error:.2g} %" if p else "")
            + f"  (95 %: {low:.4g} to {high:.4g})"
            for s, p, error, low, high in zip(*columns, strict=True)
        )

    def _details(self) -> list[str]:
        run, lines, (mean, error) = self._run, [], self.shortfall()
        if run.findings.draws is not None and not run.findings.adaptive:
            nested = run.nested_integral(max(run.sought))
            rough = f"{nested.value:.4g} ± {100 * nested.relative_error:.2g} %"
            lines.append(f"the small nested run that found the event gives {rough}")
        if np.isfinite(beta := np.max(self.beta)) and np.isfinite(mean + error):
            lines.append(f"β = {beta:.3f}; expected shortfall {with_error(mean, error)}")
        return lines + reliability.report(run, float(np.min(self.p)))

    def _notes(self) -> list[str]:
        return reliability.notes(self._run)


class QuantileResult(TailResult):
    """What `quantile` returns."""

    @property
    def value(self) -> float:
        """The s with P[score > s] = p."""
        return self._run.level_at(np.log(self._run.sought[0]))

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """A confidence interval from two order statistics (Walter's thesis, Proposition 3.6).

        Parameters
        ----------
        level
            The share of runs in which it should hold the truth.

        Returns
        -------
        tuple of float
            The lower and the upper end for `value`.
        """
        run = self._run
        log_p, reach = (
            np.log(run.sought[0]),
            normal_quantile(level) * self._log_error(threshold_of(run)),
        )
        return run.level_at(log_p + reach), run.level_at(log_p - reach)

    def _figures(self) -> dict[str, Any]:
        return {"p": self._run.sought[0], "value": self.value, "interval": self.interval()}

    def _headline(self) -> str:
        low, high = self.interval()
        (p,) = self._run.sought
        return f"P[score > {self.value:.6g}] = {p:g}  (95 %: {low:.6g} to {high:.6g})"
