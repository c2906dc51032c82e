"""SOAP (Vyas et al. 2025): Adam in the eigenvectors of each matrix's own gradients.

A regression that must be precise is ill-conditioned. For the emulator this reaches a third of
Adam's error in the same time; for the flow it gains nothing.
"""

import math

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.pausing import may_pause

# The rate rises to this over WARM_UP steps, and falls in a line to LAST_SHARE of it.
RATE, WARM_UP, LAST_SHARE = 0.01, 30, 0.01
# The means of the gradient, and of its square, forget these shares at each step.
FORGETS = 0.05, 0.02
# The eigenvectors are renewed every so many steps, and more often at first.
RENEWAL = 40


class Soap:
    """It changes the matrices in place, over a known number of steps."""

    def __init__(self, matrices: list[Array], steps: int) -> None:
        self.matrices, self.steps, self.taken = matrices, steps, 0
        self.means = [np.zeros_like(m) for m in matrices]
        self.squares = [np.zeros_like(m) for m in matrices]  # in the eigenvectors
        # Each matrix has one of these for its rows, and one for its columns.
        self.products = [[np.zeros((n, n), m.dtype) for n in m.shape] for m in matrices]
        self.vectors = [[np.eye(n, dtype=m.dtype) for n in m.shape] for m in matrices]

    def descend(self, gradients: list[Array]) -> None:
        """One step downhill, with a gradient of the shape of each matrix. It raises LinAlgError if
        one is not finite."""
        may_pause()
        self.taken += 1
        first, second = (1 - (1 - share) ** self.taken for share in FORGETS)
        fall = 1 - (1 - LAST_SHARE) * self.taken / self.steps
        rate = RATE * min(self.taken / WARM_UP, 1) * fall * math.sqrt(second) / first
        for k, g in enumerate(gradients):
            self.means[k] += FORGETS[0] * (g - self.means[k])
            if self.taken % 2:
                for product, side in zip(self.products[k], (g, g.T), strict=True):
                    product += FORGETS[0] * (side @ side.T - product)
            if self.taken % RENEWAL == 1 or self.taken in (RENEWAL // 8, RENEWAL // 3):
                self._renew(k)
            left, right = self.vectors[k]
            self.squares[k] += FORGETS[1] * ((left.T @ g @ right) ** 2 - self.squares[k])
            step = left.T @ self.means[k] @ right / (np.sqrt(self.squares[k]) + 1e-9)
            self.matrices[k] -= rate * (left @ step @ right.T)

    def _renew(self, k: int) -> None:
        new = [np.linalg.eigh(product)[1] for product in self.products[k]]
        left, right = ((a.T @ b) ** 2 for a, b in zip(new, self.vectors[k], strict=True))
        self.vectors[k], self.squares[k] = new, left @ self.squares[k] @ right.T
