"""The account of the draws that count, whether plain, annealed or screened by an emulator."""

import math
from dataclasses import dataclass, field

import numpy as np

from unbiasedns.core.draws import Draws, concatenate
from unbiasedns.core.run import Unbiased
from unbiasedns.samplers.estimands import Estimand


@dataclass
class ImportanceSample:
    """The first order is placed before any draw is seen, so the mean of its draws is unbiased.

    Later orders depend on the variance that was seen, which biases the whole by about error².
    """

    wanted: int = 0
    parts: list[Draws] = field(default_factory=list)
    first: int = 0  # the size of the first order

    @property
    def drawn(self) -> int:
        """How many draws have been made, with those of no weight."""
        return sum(part.total for part in self.parts)

    @property
    def filled(self) -> bool:
        """Whether all that were ordered have been made."""
        return bool(self.parts) and self.drawn >= self.wanted

    def order(self, total: float) -> None:
        """Ask for so many draws in all, and for one more at least."""
        self.wanted = max(math.ceil(total), self.drawn + 1)
        self.first = self.first if self.parts else self.wanted

    def sample(self) -> Draws:
        """All the draws so far, as one."""
        return concatenate(self.parts)

    def measured_variance(self, estimand: Estimand) -> float:
        """Relative, of one draw: the largest among the integrals that have had a hit."""
        draws = self.sample()
        each = [part.log_f(draws) for part in estimand.parts()]
        hit = [log_f for log_f in each if log_f.max(initial=-np.inf) > -np.inf]
        return max(map(draws.relative_variance, hit), default=float(draws.total))

    def unbiased(self, estimand: Estimand) -> Unbiased | None:
        """None until the first order has been filled."""
        totals = np.cumsum([part.total for part in self.parts]).tolist()
        if self.first not in totals:
            return None
        draws = concatenate(self.parts[: totals.index(self.first) + 1])
        logs = [draws.integrate(part.log_f(draws)).log for part in estimand.parts()]
        return Unbiased(np.array(logs), float(self.first))
