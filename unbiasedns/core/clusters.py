"""Cut a cloud of points into pieces that ellipsoids fit: separate modes, or lengths of a ridge.

The cloud is halved again and again, and the tree is then pruned from the leaves: a cut stays if
Gaussians on its pieces would predict new points better than one on the whole. Looking past cuts
that gain nothing matters, since the first halves of a grid of modes are no better than the grid.
"""

import math
from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array, centre, spread, subset

# A cloud is halved at most so many times over.
MAX_DEPTH = 12
# A piece costs d² numbers at every step, so there are at most so many pieces, or so many numbers.
MOST_PIECES, MOST_NUMBERS = 16, 12_800
# A cut must gain so many nats, as the best of many gains a little by chance.
MARGIN = 3.0


def cluster(y: Array, independence: float = 1.0) -> Array:
    """Return the label (n,) of each point's cluster.

    Parameters
    ----------
    y
        (n, d).
    independence
        The effective number of points, over n.
    """
    unit = spread(y)
    if not unit.all():
        return np.zeros(len(y), int)
    scaled = (y - centre(y)) / unit
    # Copies of one point would pass for a mode.
    key = np.einsum("ij,j->i", scaled, np.sqrt(np.arange(2, y.shape[1] + 2)))
    _, distinct, copy_of = np.unique(key, return_index=True, return_inverse=True)
    independence = min(independence * len(y) / len(distinct), 1)
    patience, labels = {1: 1, 2: 4, 3: 3}.get(y.shape[1], 2), np.zeros(len(distinct), int)
    tree = _Tree(subset(scaled, distinct), independence, patience)
    most = max(MOST_PIECES, MOST_NUMBERS // y.shape[1] ** 2)
    pieces = tree.prune(np.arange(len(distinct)), None, patience, 0)[1]
    if len(pieces) > most:
        pieces = tree.prune(
            np.arange(len(distinct)), None, patience, MAX_DEPTH - int(math.log2(most))
        )[1]
    for label, rows in enumerate(pieces):
        labels[rows] = label
    return labels[copy_of]


def half_log_volume(y: Array) -> float:
    """½ ln det of the covariance, by QR so that a ridge 1e-12 thin keeps its width."""
    diagonal = np.abs(np.linalg.qr(y - centre(y), mode="raw")[0].diagonal())
    return float(np.log(diagonal + 1e-300).sum() - y.shape[1] / 2 * math.log(len(y)))


@dataclass(frozen=True)
class _Tree:
    y: Array
    independence: float
    patience: int  # cuts in a row that may gain nothing

    def score(self, rows: Array) -> float | None:
        """The log density that a Gaussian fit would give new points, summed; None if too few."""
        n, d = len(rows), self.y.shape[1]
        size = n * self.independence
        if size < d + 4:
            return None
        log_volume = half_log_volume(subset(self.y, rows))
        return n * (math.log(n) - log_volume - d / 2 * (size + 1) / (size - d - 2))

    def prune(
        self, rows: Array, whole: float | None, left: int, depth: int
    ) -> tuple[float, list[Array]]:
        """The best score of these rows, and the pieces that reach it. `whole` is theirs uncut."""
        whole = self.score(rows) if whole is None else whole
        if len(rows) < 6 or depth == MAX_DEPTH or not left:
            return -np.inf if whole is None else whole, [rows]
        side, gap = bisect(subset(self.y, rows), self.independence)
        halves = rows[side], rows[~side]
        scores = [self.score(half) for half in halves]
        if not gap and (None in scores or len(rows) * self.independence < 20):
            return -np.inf if whole is None else whole, [rows]
        whole = -np.inf if whole is None else whole
        # The best of many cuts gains a little by chance, and a flat cloud loses nothing by one.
        toll = MARGIN / self.independence + 0.02 * len(rows)
        gained = gap > 0 or sum(filter(None, scores)) - toll > whole
        left = self.patience if gained else left - 1
        (one, first), (other, second) = (
            self.prune(half, score, left, depth + 1)
            for half, score in zip(halves, scores, strict=True)
        )
        # A real gap is cut however few points lie beyond it: they may be a whole mode.
        total = max(one + other - toll, whole + gap if gap else -np.inf)
        return (total, first + second) if gap or total > whole else (whole, [rows])


def bisect(y: Array, independence: float = 1.0) -> tuple[Array, float]:
    """Cut points in two.

    Return the side (n,) of each, and the gain in log density if the cut is across a gap. The cut is
    across a coordinate or a principal axis: at a gap if there is one, and otherwise where the two
    sides' means explain most of the variance.

    Parameters
    ----------
    y
        (n, d).
    independence
        The effective number of points, over n.
    """
    n = len(y)
    along = (y - centre(y)).T
    along /= np.sqrt(np.einsum("ij,ij->i", along, along) / n)[:, None] + 1e-300
    if n > 5 * y.shape[1]:  # fewer points would show gaps along axes that were chosen for them
        along = np.concatenate([along, np.linalg.eigh(along @ along.T)[1][:, -4:].T @ along])
    ordered, squares = np.sort(along, axis=1), np.einsum("ij,ij->i", along, along) + 1e-300
    below = np.arange(1.0, n)
    explained = ordered[:, :-1].cumsum(axis=1) ** 2 * (n / (below * below[::-1])) / squares[:, None]
    terms = below * np.log(below)
    entropy = n * math.log(n) - terms - terms[::-1]
    gain = -n / 2 * np.log(np.maximum(1 - explained.max(axis=0), 1e-12)) - entropy
    cut = int(gain.argmax())
    axis, gap = int(explained[:, cut].argmax()), float(gain[cut])
    within = math.sqrt(max(1 - explained[axis, cut], 0) * squares[axis] / n)
    empty = (
        ordered[axis, cut + 1] - ordered[axis, cut]
        > (1.5 if min(cut + 1, n - cut - 1) < 16 else 0.3) * within
    )
    if not empty or (gap - 0.1 * entropy[cut]) * independence < 7:
        gap, (axis, cut) = 0.0, divmod(int(explained.argmax()), n - 1)
    side = along[axis] > ordered[axis, cut]
    return side, gap if side.any() else 0.0
