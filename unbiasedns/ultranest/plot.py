"""`ultranest.plot`, for the dict that a run returns. Keywords of mere style are ignored."""

from typing import Any

import numpy as np

from unbiasedns.core.arrays import log_of
from unbiasedns.diagnostics.axes import as_text
from unbiasedns.standins import figures


def cornerplot(results: dict[str, Any], **style: Any) -> Any:
    """The figure of the marginal posteriors of each parameter and of each pair."""
    points, weights = (results["weighted_samples"][key] for key in ("points", "weights"))
    varying = np.flatnonzero(np.ptp(points, axis=0))
    labels = [as_text(results["paramnames"][i]) for i in varying]
    return figures.corner(points[:, varying], log_of(weights), labels, None)[0]
