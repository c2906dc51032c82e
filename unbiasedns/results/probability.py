"""The results of `probability` and `quantile`."""

from functools import cached_property
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, effective_size, log_sum, resample
from unbiasedns.diagnostics.checks import threshold_of
from unbiasedns.results.base import Result, like, normal_quantile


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
        logs = np.where(np.isnan(levels), np.nan, self.record.log_survival(levels))
        if draws is not None:
            lowest = min(self._run.sought)
            for i in np.flatnonzero(levels >= lowest):
                logs[i] = min(log_sum(draws.log_mass[draws.value > levels[i]]), 0)
            # Below the threshold the nested run's curve is bent to meet the more precise value
            # there.
            nested, precise = self.record.log_survival(np.array(lowest)), log_sum(draws.log_mass)
            if -np.inf < nested < 0:
                logs[levels < lowest] *= min(precise, 0) / nested
        return logs if len(self.record) else np.full(len(levels), np.nan)

    def _log_error(self, threshold: float | None) -> float:
        error = self._run.integral(threshold).relative_error
        return float(np.hypot(error, self._run.findings.model_error))


class ProbabilityResult(TailResult):
    """With several thresholds, `p`, `log_p`, `rel_err` and the ends of `interval` are arrays."""

    @property
    def threshold(self) -> Any:
        """As it was given."""
        target = self._run.sought
        return target[0] if len(target) == 1 else np.array(target)

    @property
    def p(self) -> Any:
        """The estimate of P[score > threshold]."""
        return self.survival(self.threshold)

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
        return like(self.threshold, self._log_survival(self.threshold))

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
                ends.append(((1 - level) ** (1 / self.record.n_live[0]), 1.0))
            else:  # p is unbiased, so ln p is low by half its variance
                ends.append(np.exp(np.minimum(log_p + error**2 / 2 + np.array([-z, z]) * error, 0)))
        low, high = np.transpose(ends)
        return like(self.threshold, low), like(self.threshold, high)

    @cached_property
    def samples(self) -> Array:
        """Equally weighted points inside the event, that of the highest threshold."""
        rows = self._run.rows
        inside = np.flatnonzero(rows.value > max(self._run.sought))
        log_mass = rows.log_mass[inside]
        picks = resample(log_mass, round(effective_size(log_mass)), np.random.default_rng(0))
        return rows.x[inside[picks]]

    def _figures(self) -> dict[str, Any]:
        figures = {name: getattr(self, name) for name in ("threshold", "p", "log_p", "rel_err")}
        return figures | {"interval": self.interval()}

    def _headline(self) -> str:
        columns = map(np.ravel, (self.threshold, self.p, self.rel_err, *self.interval()))
        return "\n".join(
            f"P[score > {s:g}] = {p:.4g}"
            + (f" ± {100 * error:.2g} %" if p else "")
            + f"  (95 %: {low:.4g} to {high:.4g})"
            for s, p, error, low, high in zip(*columns, strict=True)
        )

    def _details(self) -> list[str]:
        if self._run.findings.draws is None:
            return []
        nested = self._run.nested_integral(max(self._run.sought))
        rough = f"{nested.value:.4g} ± {100 * nested.relative_error:.2g} %"
        return [f"the small nested run that found the event gives {rough}"]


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
