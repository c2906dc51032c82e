"""The result of `expectation`."""

import warnings
from functools import cached_property
from typing import Any

import numpy as np

from unbiasedns.core.arrays import log_of
from unbiasedns.core.record import Estimate
from unbiasedns.core.run import Replica
from unbiasedns.diagnostics.numerals import with_error
from unbiasedns.results.base import Result, normal_quantile


class ExpectationResult(Result):
    """What `expectation` returns."""

    @cached_property
    def _mean(self) -> tuple[float, float]:
        return self._moment(1)

    @property
    def value(self) -> float:
        """The estimate of E[score], which is unbiased."""
        return self._mean[0]

    @property
    def err(self) -> float:
        """Its standard error."""
        return self._mean[1]

    @property
    def tail_index(self) -> float:
        """a in P[|score| > t] ∝ t^-a for the heavier tail. Moments below a exist."""
        return self._run.findings.tail_index

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """A normal confidence interval.

        Parameters
        ----------
        level
            The share of runs in which it should hold the truth.

        Returns
        -------
        tuple of float
            The lower and the upper end for `value`.
        """
        reach = normal_quantile(level) * self.err
        return self.value - reach, self.value + reach

    def moment(self, k: float) -> float:
        """E[score^k], from the same run. A RuntimeWarning says when it looks infinite.

        Parameters
        ----------
        k
            Positive, and whole if the score can be negative.

        Returns
        -------
        float
            The estimate.
        """
        negative = any((r.sign * r.record.value < 0).any() for r in self._run.findings.replicas)
        if not k > 0 or (negative and k != int(k)):
            raise ValueError(
                f"k must be positive, and whole if the score can be negative, not {k!r}"
            )
        if k >= self.tail_index:
            message = f"the tail index is {self.tail_index:.2f}, so moment {k:g} looks infinite"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return self._moment(k)[0]

    def _moment(self, k: float) -> tuple[float, float]:
        """m^k, plus the mean of score^k - m^k on each side of the pivot m."""

        def of(replica: Replica) -> Estimate:
            score = replica.sign * replica.record.value
            f = score**k
            if not np.isnan(replica.pivot):
                f = np.where(replica.sign * (score - replica.pivot) > 0, f - replica.pivot**k, 0)
            return replica.record.integrate(log_of(np.abs(f)), np.sign(f))

        replicas, shares = self._run.replicas()
        value, error = self._over_sides(of)
        return value + float(shares @ np.nan_to_num([r.pivot for r in replicas]) ** k), error

    def _figures(self) -> dict[str, Any]:
        figures = {name: getattr(self, name) for name in ("value", "err", "tail_index")}
        return figures | {"interval": self.interval()}

    def _headline(self) -> str:
        return f"E[score] = {with_error(self.value, self.err)}"

    def _details(self) -> list[str]:
        return [f"tail index {self.tail_index:.3g}" if self.tail_index < 10 else "light tails"]
