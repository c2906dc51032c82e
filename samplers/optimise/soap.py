"""SOAP (Vyas et al. 2025), which trains both networks: Adam in the eigenvectors of the gradients.

A regression that must be precise is ill-conditioned. For the emulator this reaches a third of
Adam's error in the same time.
"""

import math

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.pausing import may_pause

# The rate rises to RATE over WARM_UP steps, and then falls in a line to nothing.
RATE, WARM_UP = 0.01, 30
# The means of the gradient, and of its square, forget these shares at each step.
FORGETS = 0.05, 0.02
# The eigenvectors are renewed every so many steps, and more often at first.
RENEWAL = 40
# A longer side of a matrix than this is not rotated, as that would cost more than the network does.
LONGEST_SIDE = 130


class Soap:
    """It changes the matrices in place, over a known number of steps."""

    def __init__(self, matrices: list[Array], steps: int, rate: float = RATE) -> None:
        self.matrices, self.steps, self.rate, self.taken = matrices, steps, rate, 0
        self.means = [np.zeros_like(matrix) for matrix in matrices]
        self.squares = [np.zeros_like(matrix) for matrix in matrices]  # in the eigenvectors
        self.sides = [[_Side(n, matrix.dtype) for n in matrix.shape] for matrix in matrices]

    def descend(self, gradients: list[Array]) -> None:
        """Take one step downhill, with a gradient of the shape of each matrix.

        It raises LinAlgError if one is not finite.
        """
        may_pause()
        self.taken += 1
        first, second = (1 - (1 - share) ** self.taken for share in FORGETS)
        schedule = min(self.taken / WARM_UP, 1) * (1 - self.taken / (self.steps + 1))
        rate = self.rate * schedule * math.sqrt(second) / first
        renewing = self.taken % RENEWAL == 1 or self.taken in (RENEWAL // 8, RENEWAL // 3)
        for k, gradient in enumerate(gradients):
            rows, columns = self.sides[k]
            self.means[k] += FORGETS[0] * (gradient - self.means[k])
            if self.taken % 2:
                rows.see(gradient)
                columns.see(gradient.T)
            if renewing:
                self.squares[k] = columns.renew(rows.renew(self.squares[k]).T).T
            turned = columns.enter(rows.enter(gradient).T).T
            self.squares[k] += FORGETS[1] * (turned**2 - self.squares[k])
            step = columns.enter(rows.enter(self.means[k]).T).T / (np.sqrt(self.squares[k]) + 1e-9)
            self.matrices[k] -= rate * columns.leave(rows.leave(step).T).T


class _Side:
    """The eigenvectors for the rows of a matrix, or for its columns. All arguments are (n, m)."""

    def __init__(self, n: int, dtype: np.dtype) -> None:
        self.rotated = n <= LONGEST_SIDE
        self.product = np.zeros((n, n) if self.rotated else 0, dtype)
        self.vectors = np.eye(len(self.product), dtype=dtype)

    def see(self, gradient: Array) -> None:
        if self.rotated:
            self.product += FORGETS[0] * (gradient @ gradient.T - self.product)

    def renew(self, squares: Array) -> Array:
        """Find the eigenvectors anew, and return the mean squares in those."""
        if not self.rotated:
            return squares
        old, self.vectors = self.vectors, np.linalg.eigh(self.product)[1]
        return (self.vectors.T @ old) ** 2 @ squares

    def enter(self, matrix: Array) -> Array:
        return self.vectors.T @ matrix if self.rotated else matrix

    def leave(self, matrix: Array) -> Array:
        return self.vectors @ matrix if self.rotated else matrix
