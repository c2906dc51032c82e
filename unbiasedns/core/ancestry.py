"""The variance of an estimate, from who descends from whom.

To first order an estimate's error is a sum of influences, one for each point. Points of one chain,
a *family*, are correlated with each other and with the families cloned from them. So the variance
is the sum of the products of influences over all pairs of families that have a common ancestor
within some lag. This is the fixed-lag estimator of Olsson and Douc (2019). It needs no assumption
about mixing: slow chains raise it by themselves.
"""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array


@dataclass(frozen=True)
class Ancestry:
    """Deaths are counted from 0 in the order of the record."""

    family: Array  # (n,) the family of each dead point
    born: Array  # (n,) how many had died when it was born
    parent: Array  # (f,) the family that each family was cloned from, or -1
    survivors: Array  # (f,) how many of its points outlived its round, and so are in no row
    span: Array  # (f, 2) how many had died when that round began and when it ended
    max_lag: int  # generations beyond which too few lines are left to measure anything

    def variance(self, effect: Array, n_live: Array, count: Array) -> float:
        """`effect` (n,) is the change in the estimate from one more death at each row."""
        # A point's influence is the effect of its death, less what was expected while it lived.
        expected = np.concatenate([[0.0], np.cumsum(count * effect / n_live)])
        of_dead = np.sqrt(count) * (effect - expected[1:] + expected[self.born])
        own = np.bincount(self.family, of_dead, len(self.parent))
        own -= self.survivors * (expected[self.span[:, 1]] - expected[self.span[:, 0]])

        cloned = np.flatnonzero(self.parent >= 0)
        parents = self.parent[cloned]
        total, variance = own, float(own @ own)
        for lag in range(1, self.max_lag + 1):
            children = total[cloned]
            total = own + np.bincount(parents, children, len(own))
            # A short lag misses correlations and a long one loses lines: both err low.
            if lag & (lag - 1) == 0:
                variance = max(variance, float(total @ total - children @ children))
        return variance
