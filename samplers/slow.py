"""Steps that leave the slow parameters as they are, and so cost next to nothing."""

from collections.abc import Sequence

import numpy as np

from unbiasedns.core.arrays import Array


def slow_first(axes: Array, slow: Sequence[int]) -> tuple[Array, Array]:
    """Turn axes so that only the first few move the slow coordinates (Lewis 2013).

    Parameters
    ----------
    axes
        (..., d, d) whose rows are the axes of a Gaussian.
    slow
        The s coordinates that are slow.

    Returns
    -------
    turn : ndarray
        (..., d, d) orthogonal.
    turned : ndarray
        (..., d, d) `turn @ axes`, of the same Gaussian. Beyond row s, its slow columns are 0.
    """
    turn = np.linalg.qr(axes[..., slow], "complete")[0].swapaxes(-1, -2)
    turned = turn @ axes
    turned[..., len(slow) :, slow] = 0
    return turn, turned
