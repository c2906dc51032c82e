"""Bayesian Moving Particles (Walter's thesis, Algorithm 14): rare events of a costly score.

The score is replaced by a Gaussian process ξ, and Y = ξ(X) is then one more random variable, of the
prior's coordinates and one extra normal. The exploration climbs Y, at no cost in true calls; its
points choose where the score is called next; and at the end a full run on Y gives the estimate.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points
from unbiasedns.core.priors import Prior
from unbiasedns.core.run import Findings, Replica
from unbiasedns.samplers.context import Context, FreeCalls
from unbiasedns.samplers.efforts import Budget, Effort, Importance, Precision
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.kriging import uncertainty
from unbiasedns.samplers.kriging.emulator import Emulator
from unbiasedns.samplers.loop import Loop
from unbiasedns.samplers.moves import as_moves

# The method refuses more inputs than this.
MAX_NDIM = 20
# It refuses a larger budget than this, as a fit's cost goes as the cube.
MAX_CALLS = 1000
# The first design fills a ball of so many standard deviations.
RADIUS = 6.5
# With no budget and no precision, this is the aim.
DEFAULT_PRECISION = 0.05
# The exploration on the emulator has the size that this budget would give it.
EXPLORATION_BUDGET = 100_000
# This share of its points survive a level. The strides are long, as it is run for every true call.
STRIDE = 0.1
# It ends after so many levels.
MAX_LEVELS = 50
# An emulator's error that is larger than this cannot be trusted as an error bar.
MAX_MODEL_ERROR = 0.3
# The first design has so many points for each dimension, and SMALLEST_DESIGN at least.
DESIGN_PER_DIMENSION, SMALLEST_DESIGN = 5, 8
# A run with no budget makes at most CALLS + CALLS_PER_DIMENSION d calls.
CALLS, CALLS_PER_DIMENSION = 100, 20
# The kernel is fitted again when the calls have grown by this factor.
REFIT = 1.1
# The emulator must stay sure for so many calls, plus two a dimension.
PATIENCE = 10
# This share of the error asked for may be the emulator's.
MODEL_SHARE = 0.8


def first_design(ndim: int) -> int:
    """The calls that are made before the emulator is first fitted."""
    return max(DESIGN_PER_DIMENSION * ndim, SMALLEST_DESIGN)


def least_budget(ndim: int) -> int:
    """The fewest calls with which the method can give an answer."""
    return (DESIGN_PER_DIMENSION - 1) * ndim + PATIENCE


def _routine_calls(context: Context) -> int:
    return CALLS + CALLS_PER_DIMENSION * context.prior.ndim


@dataclass
class MovingParticles:
    z: Array = field(default_factory=lambda: np.zeros((0, 0)))  # the true calls, in latent space
    y: Array = field(default_factory=lambda: np.zeros(0))
    theta: Array | None = None
    optimised: int = 0  # how many calls the kernel was last fitted to
    level: float = 0.0  # the threshold, or the quantile as it now stands
    errors: list[float] = field(default_factory=list)  # the model error after each round
    found: Findings = field(default_factory=Findings)
    concluded: int = -1  # how many calls the final estimate rests on

    def step(self, context: Context) -> None:
        """One short piece of work, after which the run can be checkpointed."""
        rng, ceiling = context.rng, context.target.ceiling
        if not len(self.y) and context.known is not None and len(context.known) > 2:
            self.z, self.y = cube.to_normal(context.known.state), context.known.value
            self.level = ceiling if ceiling < np.inf else float(self.y.max())
        if not len(self.y):
            n = min(first_design(context.prior.ndim), int(min(context.calls_left, MAX_CALLS)) // 2)
            z = rng.standard_normal((n, context.prior.ndim))
            radii = RADIUS * rng.random((n, 1)) ** (1 / z.shape[1])
            self.z = z * radii / np.linalg.norm(z, axis=1, keepdims=True)
            self.y = context.evaluate(cube.from_normal(self.z)).value
            self.level = ceiling if ceiling < np.inf else float(self.y.max())
            return
        last = self._enough(context)
        optimise = last or len(self.y) >= REFIT * self.optimised
        emulator = Emulator(self.z, self.y, self.level, self.theta, optimise)
        self.theta, self.optimised = emulator.theta, len(self.y) if optimise else self.optimised
        z, y, level, weight, exploration = _explore(context, emulator)
        self.level = float(level[-1]) if ceiling == np.inf else self.level
        # The sample that sets a quantile's level is in doubt there, however sure the emulator is.
        top = level == level[-1]
        above = top & (y > level)
        error = uncertainty.model_error(emulator, z[above if above.any() else top], level[-1], rng)
        if last:
            self.found, self.concluded = _conclude(context, emulator, error), len(self.y)
            return
        self.errors.append(error)
        self.found = Findings((Replica(exploration.closed().record(), 1.0),), model_error=error)
        n = int(min(context.kriging.batch, self._calls_left(context)))
        new = uncertainty.choose_calls(emulator, z, y, level, weight, n, rng)
        self.y = np.append(self.y, context.evaluate(cube.from_normal(new)).value)
        self.z = np.vstack([self.z, new])

    def _calls_left(self, context: Context) -> int:
        return int(context.effort.planned_calls(_routine_calls(context))) - context.calls.ncall

    def _enough(self, context: Context) -> bool:
        # An emulator of a few calls can be sure of itself and wrong, so it must stay sure a while.
        patience = -(-(PATIENCE + 2 * context.prior.ndim) // context.kriging.batch)
        sure = (
            len(self.errors) > patience
            and max(self.errors[-patience:]) < MODEL_SHARE * context.effort.aim
        )
        return sure or self._calls_left(context) < 1

    def done(self, context: Context) -> bool:
        """Whether the aim is met or the calls are spent."""
        return self.concluded == len(self.y) and self._enough(context)

    def progress(self, context: Context) -> tuple[str, float | None]:
        """A line for the user, and the calls to come if they can be foreseen."""
        stage = f"kriging, model error {self.errors[-1]:.2g}" if self.errors else "first design"
        return stage, context.effort.calls_to_come(context.calls.ncall, _routine_calls(context))

    def findings(self, context: Context) -> Findings:
        """What the run has to show now."""
        notes = list(self.found.notes)
        if self.done(context) and self.found.model_error > MAX_MODEL_ERROR:
            notes.append(
                f"The emulator's own error is {self.found.model_error:.2g} in ln p, too large to "
                "be trusted as an error bar. Raise budget; the same checkpoint will go on."
            )
        if self.done(context) and self.y.max() <= self.level:
            notes.append(
                "No true call lay above the level, so the estimate rests on the emulator's "
                "extrapolation. Check the threshold and the sign of the score, or raise budget."
            )
        return replace(self.found, notes=tuple(notes))


def _on_emulator(context: Context, emulator: Emulator, effort: Effort) -> Context:
    def emulated(state: Array) -> Points:
        """Y = mean(z) + deviation(z) · ε, where ε is the last coordinate."""
        z, n = cube.to_normal(state), len(state)
        mean, deviation = emulator.predict(z[:, :-1])
        return Points(state, z[:, :-1], mean + deviation * z[:, -1], np.zeros((n, 0)), np.zeros(n))

    prior = Prior(context.prior.ndim + 1, None, ())
    moves = as_moves(None, prior)
    return replace(
        context, calls=FreeCalls(emulated), prior=prior, moves=moves, effort=effort, start=None
    )


def _explore(
    context: Context, emulator: Emulator
) -> tuple[Array, Array, Array, Array, Exploration]:
    """Samples (z, y) above each level up to the one sought, their levels and their weights."""
    inner = _on_emulator(context, emulator, Budget(cap=EXPLORATION_BUDGET))
    exploration, parts = Exploration.start(inner, inner.target), list[tuple[Points, float]]()
    exploration.share = STRIDE
    while not exploration.ending and len(parts) < MAX_LEVELS:
        inner.calls.ncall = 0
        exploration.step(inner)
        assert exploration.live is not None
        points, top = exploration.live.points, exploration.levels[-1]
        share = np.exp(inner.target.log_depth - top.log_volume)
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
    return z, y, level_of, weight, exploration


def _conclude(context: Context, emulator: Emulator, error: float) -> Findings:
    """A full run on the emulator, precise enough not to matter beside the model's error."""
    effort: Effort = Precision(aim=DEFAULT_PRECISION)
    if context.target.drawable:
        effort = Importance(aim=min(context.effort.aim or 1, DEFAULT_PRECISION) / 2)
    inner, sampler = _on_emulator(context, emulator, effort), Loop()
    while not sampler.done(inner):
        sampler.step(inner)
    found = sampler.findings(inner)

    def parameters(z: Array) -> Array:
        return context.prior.transform(cube.from_normal(z))

    replicas = tuple(
        replace(r, record=replace(r.record, x=parameters(r.record.x))) for r in found.replicas
    )
    draws = found.draws and replace(found.draws, x=parameters(found.draws.x))
    return replace(found, replicas=replicas, draws=draws, model_error=error)
