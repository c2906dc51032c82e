"""Adam with weight decay (Kingma and Ba 2015; Loshchilov and Hutter 2019), for a small network."""

import math

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.pausing import may_pause

# The rate rises to this over WARM_UP steps, and falls in a line to LAST_SHARE of it.
RATE, WARM_UP, LAST_SHARE = 0.012, 30, 0.03
# The means of the gradient, and of its square, forget these shares at each step.
FORGETS = 0.1, 0.01
# The matrices shrink by this times the rate, and a longer gradient than LONGEST is cut to that.
DECAY, LONGEST = 0.2, 5.0


class Adam:
    """It changes the parameters in place, over a known number of steps."""

    def __init__(self, parameters: list[Array], steps: int) -> None:
        self.parameters, self.steps, self.taken = parameters, steps, 0
        self.means = [np.zeros_like(p) for p in parameters]
        self.squares = [np.zeros_like(p) for p in parameters]

    def ascend(self, gradients: list[Array]) -> None:
        """One step uphill, with a gradient of the shape of each parameter."""
        may_pause()
        self.taken += 1
        length = math.sqrt(sum(float(np.vdot(g, g)) for g in gradients))
        fall = 1 - (1 - LAST_SHARE) * self.taken / self.steps
        rate = RATE * min(self.taken / WARM_UP, 1) * fall
        first, second = (1 - (1 - share) ** self.taken for share in FORGETS)
        for p, g, mean, square in zip(
            self.parameters, gradients, self.means, self.squares, strict=True
        ):
            g *= LONGEST / max(length, LONGEST)
            mean += FORGETS[0] * (g - mean)
            square += FORGETS[1] * (g * g - square)
            p += rate * math.sqrt(second) / first * mean / (np.sqrt(square) + 1e-7)
            if p.ndim == 2:
                p *= 1 - rate * DECAY
