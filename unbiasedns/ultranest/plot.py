"""`ultranest.plot`, for the dict that a run returns. Keywords of mere style are ignored."""

from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, log_of
from unbiasedns.diagnostics.axes import as_text
from unbiasedns.standins import figures


def cornerplot(results: dict[str, Any], **style: Any) -> Any:
    """The figure of the marginal posteriors of each parameter and of each pair."""
    points, weights = (results["weighted_samples"][key] for key in ("points", "weights"))
    varying = np.flatnonzero(np.ptp(points, axis=0))
    labels = [as_text(results["paramnames"][i]) for i in varying]
    return figures.corner(points[:, varying], log_of(weights), labels, None)[0]


class PredictionBand:
    """Curves of a model over the grid `x`, one for each draw, shown by their quantiles."""

    def __init__(self, x: Any, shadeargs: Any = None, lineargs: Any = None) -> None:
        self.x, self.ys = x, list[Any]()
        self.shadeargs, self.lineargs = dict(shadeargs or {}), dict(lineargs or {})

    def add(self, y: Any) -> None:
        self.ys.append(y)

    def set_shadeargs(self, **style: Any) -> None:
        self.shadeargs = style

    def set_lineargs(self, **style: Any) -> None:
        self.lineargs = style

    def get_line(self, q: float = 0.5) -> Array:
        if not self.ys:
            raise ValueError("the band has no curves yet; call add(y) for each draw")
        return np.quantile(self.ys, q, axis=0)

    def shade(self, q: float = 0.341, ax: Any = None, **style: Any) -> Any:
        """Fill between the quantiles 0.5 - q and 0.5 + q."""
        ends = self.get_line(0.5 - q), self.get_line(0.5 + q)
        return _axes(ax).fill_between(self.x, *ends, **self.shadeargs | style)

    def line(self, ax: Any = None, **style: Any) -> Any:
        """Draw the median."""
        return _axes(ax).plot(self.x, self.get_line(), **self.lineargs | style)


def _axes(given: Any) -> Any:
    from matplotlib import pyplot

    return pyplot.gca() if given is None else given
