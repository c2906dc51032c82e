"""`pymultinest.plot`, which draws on the current axes. Keywords of mere style are ignored."""

from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, weighted_quantiles
from unbiasedns.pymultinest.analyse import Analyzer
from unbiasedns.standins.figures import BINS

# A plot leaves out this share of the posterior at each end.
TAIL = 1e-4


class PlotMarginalModes:
    """Marginal posteriors, from the files of an `Analyzer`."""

    def __init__(self, analyser: Analyzer) -> None:
        self.analyser = analyser

    def _counts(self, dims: list[int], bins: int) -> tuple[Array, list[Array]]:
        data = self.analyser.get_data()
        weights, x = data[:, 0], data[:, 2:][:, dims]
        ends: Any = [weighted_quantiles(c, weights, np.array([TAIL, 1 - TAIL])) for c in x.T]
        counts, edges = np.histogramdd(x, bins, ends, weights=weights)
        return counts, list(edges)

    def plot_marginal(
        self, dim1: int, dim2: int | None = None, *, grid_points: int = BINS, **style: Any
    ) -> None:
        """The posterior probability in each bin of one parameter, or of a pair."""
        from matplotlib import pyplot

        counts, edges = self._counts([dim1] if dim2 is None else [dim1, dim2], grid_points)
        if dim2 is None:
            pyplot.stairs(counts, edges[0])
        else:
            pyplot.pcolormesh(edges[0], edges[1], counts.T, cmap="Greys")

    plot_conditional = plot_marginal

    def plot_modes_marginal(
        self, dim1: int, cumulative: bool = False, *, grid_points: int = BINS, **style: Any
    ) -> None:
        """That of one parameter, or its running sum."""
        from matplotlib import pyplot

        counts, (edges,) = self._counts([dim1], grid_points)
        pyplot.stairs(counts.cumsum() if cumulative else counts, edges)


PlotMarginal = PlotMarginalModes
