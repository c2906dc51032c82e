"""The moving particles: an exploration of the emulator, which costs no true call."""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.context import Context, FreeCalls
from unbiasedns.samplers.emulators.gaussian_process import Emulator
from unbiasedns.samplers.estimands import Event
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.kriging import uncertainty
from unbiasedns.samplers.kriging.margins import System
from unbiasedns.samplers.mcmc import as_moves
from unbiasedns.samplers.stopping_rules import Budget, StoppingRule

# The exploration has the size that this budget would give it.
EXPLORATION_BUDGET = 100_000
# This share of its points survive a level. The strides are long, as it is run for every true call.
STRIDE = 0.1
# It ends after so many levels.
MAX_LEVELS = 50


@dataclass(frozen=True)
class Samples:
    z: Array  # (n, d) positions, and for a system the number of the worst margin
    y: Array  # (n,) the emulator's draw at each
    level: Array  # (n,) that it is above; the last is the one sought
    weight: Array  # (n,)
    exploration: Exploration

    def model_error(self, emulator: Emulator | System, rng: np.random.Generator) -> float:
        """Return the emulator's error in ln p."""
        # The sample that sets a quantile's level is in doubt there, however sure the emulator is.
        top = self.level == self.level[-1]
        above = top & (self.y > self.level)
        rows = above if above.any() else top
        return uncertainty.model_error(emulator, self.z[rows], self.level[-1], rng)


def on_emulator(
    context: Context, emulator: Emulator | System, rule: StoppingRule, unsquashed: bool = False
) -> Context:
    """Return the context of a run on the emulator, which has one coordinate more."""

    def emulated(state: Array) -> Points:
        """Y = mean(z) + deviation(z) · ε, where ε is the last coordinate."""
        z, noise, n = cube.to_normal(state[:, :-1]), cube.to_normal(state[:, -1]), len(state)
        if unsquashed and isinstance(emulator, System):
            y = context.estimand.ceiling + emulator.excess(z, noise)
        elif isinstance(emulator, System):
            y = emulator.worst(z, noise)
        else:
            mean, deviation = emulator.predict(z)
            y = mean + deviation * noise
        return Points(state, z, y, np.zeros((n, 0)), np.zeros(n))

    prior = Prior(context.prior.ndim + 1, None, ())
    moves = as_moves(None, prior)
    plain = replace(context, start=None, system="", crashes_fail=False, search_budget=np.inf)
    return replace(plain, calls=FreeCalls(emulated), prior=prior, moves=moves, rule=rule)


def explore(context: Context, emulator: Emulator | System) -> Samples:
    """Climb the emulator, and keep its points above each level up to the one sought."""
    if isinstance(emulator, System):  # whose values are squashed about the threshold
        context = replace(context, estimand=Event((0.0,)))
    inner = on_emulator(context, emulator, Budget(cap=EXPLORATION_BUDGET))
    exploration, parts = Exploration.start(inner, inner.estimand), list[tuple[Points, float]]()
    exploration.share = STRIDE
    while not exploration.ending and len(parts) < MAX_LEVELS:
        inner.calls.ncall = 0
        exploration.add_level(inner)
        assert exploration.live is not None
        points, top = exploration.live.points, exploration.levels[-1]
        share = np.exp(inner.estimand.log_depth - top.log_volume)
        level = top.cut.value if share < top.share else float(np.quantile(points.value, 1 - share))
        parts.append((points[points.value >= level], level))
        if share >= top.share:
            break
    # The level that is sought counts as much as all those below it together, or alone.
    below = 1 / len(parts) if context.kriging.criterion == "integrated" else 1e-12
    weights = [below] * (len(parts) - 1) + [1.0]
    columns = [
        (p.x, p.value, np.full(len(p), level), np.full(len(p), w / len(p)))
        for (p, level), w in zip(parts, weights, strict=True)
    ]
    z, y, level_of, weight = map(np.concatenate, zip(*columns, strict=True))
    if isinstance(emulator, System):
        z = emulator.samples(z, y)
    return Samples(z, y, level_of, weight, exploration)
