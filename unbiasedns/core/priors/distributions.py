"""A prior of SciPy distributions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.priors.base import Prior, require_within_limit
from unbiasedns.core.priors.marginals import Marginal


class Distributions(Prior):
    def __init__(self, distributions: Sequence[Any], names: Any, periodic: Any) -> None:
        require_within_limit(len(distributions))
        super().__init__(len(distributions), names, periodic)
        groups: dict[int, tuple[Marginal, list[int]]] = {}
        for i, distribution in enumerate(distributions):
            if id(distribution) not in groups:
                groups[id(distribution)] = Marginal(distribution, self.names[i]), []
            groups[id(distribution)][1].append(i)
        self._groups = list(groups.values())
        self.marginals = [groups[id(distribution)][0] for distribution in distributions]
        self.description = "; ".join(marginal.description for marginal in self.marginals)

    def transform(self, state: Array) -> Array:
        x = np.empty_like(state)
        for marginal, columns in self._groups:
            x[:, columns] = marginal.value(state[:, columns])
        return x

    def bounds(self) -> Array:
        return np.array([marginal.support for marginal in self.marginals])
