"""Bayesian Moving Particles (Walter's thesis, Algorithm 14): rare events of a costly score.

The score is replaced by a Gaussian process ξ, and Y = ξ(X) is then one more random variable, of the
prior's coordinates and one extra normal. The exploration climbs Y, at no cost in true calls; its
points choose where the score is called next; and at the end a full run on Y gives the estimate.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points, widen
from unbiasedns.core.priors import Prior
from unbiasedns.core.run import Findings, Replica
from unbiasedns.samplers.context import Context, FreeCalls
from unbiasedns.samplers.efforts import Budget, Effort, Importance, Precision
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.kriging import margins, uncertainty
from unbiasedns.samplers.kriging.emulator import Emulator
from unbiasedns.samplers.kriging.margins import Squashing, System
from unbiasedns.samplers.loop import Loop
from unbiasedns.samplers.moves import as_moves
from unbiasedns.samplers.targets import Event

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
# The squashings are chosen again when the calls have grown by this factor.
RECHOOSE = 1.3
# One call in so many tests an event's emulator, which fails if it is wrong by so many deviations.
TEST_EVERY, REFUTED = 6, 3.0
# A margin that has just been met is called so many deviations around that place.
NEARBY = 0.15
# A failed test is a warning unless this many times the calls have been made since.
RECOVERY = 1.5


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
    margins: Array = field(default_factory=lambda: np.zeros((0, 0)))  # (n, m) at the true calls
    squashings: list[Squashing] = field(default_factory=list)  # (m,) for an event
    chosen: int = 0  # how many calls those were last chosen on
    refuted: int = 0  # how many had been made when the emulator last failed a test
    concluded: int = -1  # how many calls the final estimate rests on

    def step(self, context: Context) -> None:
        """One short piece of work, after which the run can be checkpointed."""
        rng, ceiling = context.rng, context.target.ceiling
        if not len(self.y):
            self._begin(context)
            return
        last = self._enough(context)
        emulator, inner = self._emulator(context, last), context
        if isinstance(emulator, System):
            inner = replace(context, target=Event((0.0,)))
        z, y, level, weight, exploration = _explore(inner, emulator)
        z = emulator.samples(z, y) if isinstance(emulator, System) else z
        self.level = float(level[-1]) if ceiling == np.inf else self.level
        # The sample that sets a quantile's level is in doubt there, however sure the emulator is.
        top = level == level[-1]
        above = top & (y > level)
        error = uncertainty.model_error(emulator, z[above if above.any() else top], level[-1], rng)
        if last:
            self.found, self.concluded = _conclude(context, emulator, error), len(self.y)
            return
        self.errors.append(error)
        record = exploration.closed().record()
        if isinstance(emulator, System):  # its values are squashed, but their signs are right
            record = replace(record, value=ceiling + record.value * np.median(np.abs(self._excess)))
        self.found = Findings((Replica(record, 1.0),), model_error=error)
        n = int(min(context.kriging.batch, self._calls_left(context)))
        new = uncertainty.choose_calls(emulator, z, y, level, weight, n, rng)[:, : self.z.shape[1]]
        due, sure = (len(self.y) + n) // TEST_EVERY > len(self.y) // TEST_EVERY, False
        if due and isinstance(emulator, System):
            distance = np.sqrt(max(-2 * exploration.levels[-1].log_volume, 1))
            new[-1:] = uncertainty.choose_test(emulator, self.z, min(distance, RADIUS), rng)
            sure = emulator.worst(new[-1:], np.array([REFUTED]))[0] < 0
        jumped = not context.system and ceiling < np.inf and margins.outsized(self._excess[:, 0])
        if 0 < np.sum(jumped) <= new.shape[1] + 1:  # too few to show which way that margin rises
            new, sure = self.z[self.y.argmax()] + NEARBY * rng.standard_normal(new.shape), False
        self._take(context, new, context.evaluate(cube.from_normal(new)))
        if sure and self.y[-1] > ceiling:
            self.refuted, self.errors[-1] = len(self.y), np.inf

    def _begin(self, context: Context) -> None:
        """With the calls of an earlier sampler, or else with a first design."""
        rng, known, d = context.rng, context.known, context.prior.ndim
        if known is not None and len(known) > 2:
            self._take(context, cube.to_normal(known.state), known)
        else:
            n = min(first_design(d), int(min(context.calls_left, MAX_CALLS)) // 2)
            z, radii = rng.standard_normal((n, d)), RADIUS * rng.random((n, 1)) ** (1 / d)
            z *= radii / np.linalg.norm(z, axis=1, keepdims=True)
            self._take(context, z, context.evaluate(cube.from_normal(z)))
        ceiling = context.target.ceiling
        self.level = ceiling if ceiling < np.inf else float(self.y.max())

    def _take(self, context: Context, z: Array, points: Points) -> None:
        """Keep the true calls at the positions (n, d). One that failed has no margins."""
        m, y = max(context.calls.margins, 1), np.append(self.y, points.value)
        new = widen(points.extra, m)[:, :m] if context.system else points.value[:, None]
        margins = np.vstack([widen(self.margins, m), new])
        self.margins = np.where(np.isnan(margins).any(axis=1, keepdims=True), y[:, None], margins)
        self.z, self.y = np.vstack([self.z.reshape(-1, z.shape[1]), z]), y

    @property
    def _excess(self) -> Array:
        return margins.excesses(self.margins, self.level)

    def _emulator(self, context: Context, last: bool) -> Emulator | System:
        """Fitted to the calls so far. A quantile has no threshold to squash around."""
        n = len(self.y)
        choose = last or n >= RECHOOSE * self.chosen or n == self.refuted
        optimise = choose or n >= REFIT * self.optimised
        self.optimised, self.chosen = (
            n if optimise else self.optimised,
            n if choose else self.chosen,
        )
        if context.target.ceiling == np.inf:
            floor = self.y[np.isfinite(self.y)].min(initial=self.level)
            emulator = Emulator(self.z, np.maximum(self.y, floor), self.level, self.theta, optimise)
            self.theta = emulator.theta
            return emulator
        calls = [(self.z, excess) for excess in self._excess.T]
        calls = calls if context.system else margins.unmixed(*calls[0]) or calls
        if len(calls) != len(self.squashings):
            self.squashings, optimise = [Squashing()] * len(calls), True
        pairs = zip(calls, self.squashings, strict=True)
        fits = [margins.fitted(*own, old, optimise, choose) for own, old in pairs]
        self.squashings = [squashing for _, squashing in fits]
        sign = -1.0 if context.system == "parallel" else 1.0
        return System([emulator for emulator, _ in fits], self.squashings, sign)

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
        if self.done(context) and len(self.y) < RECOVERY * self.refuted:
            notes.append(
                "Late in the run a true call failed where the emulator was sure that none would, "
                "so it may lack a way to fail. Raise budget; the same checkpoint will go on."
            )
        return replace(self.found, notes=tuple(notes))


def _on_emulator(
    context: Context, emulator: Emulator | System, effort: Effort, unsquashed: bool = False
) -> Context:
    def emulated(state: Array) -> Points:
        """Y = mean(z) + deviation(z) · ε, where ε is the last coordinate."""
        z, noise, n = cube.to_normal(state[:, :-1]), cube.to_normal(state[:, -1]), len(state)
        if unsquashed and isinstance(emulator, System):
            y = context.target.ceiling + emulator.excess(z, noise)
        elif isinstance(emulator, System):
            y = emulator.worst(z, noise)
        else:
            mean, deviation = emulator.predict(z)
            y = mean + deviation * noise
        return Points(state, z, y, np.zeros((n, 0)), np.zeros(n))

    prior = Prior(context.prior.ndim + 1, None, ())
    moves = as_moves(None, prior)
    return replace(
        context, calls=FreeCalls(emulated), prior=prior, moves=moves, effort=effort, start=None
    )


def _explore(
    context: Context, emulator: Emulator | System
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


def _conclude(context: Context, emulator: Emulator | System, error: float) -> Findings:
    """A full run on the emulator, precise enough not to matter beside the model's error."""
    effort: Effort = Precision(aim=DEFAULT_PRECISION)
    if context.target.drawable:
        effort = Importance(aim=min(context.effort.aim or 1, DEFAULT_PRECISION) / 2)
    inner, sampler = _on_emulator(context, emulator, effort, unsquashed=True), Loop()
    while not sampler.done(inner):
        sampler.step(inner)
    found = sampler.findings(inner)

    def parameters(z: Array) -> Array:
        return context.prior.transform(cube.from_normal(z))

    replicas = tuple(
        replace(r, record=replace(r.record, x=parameters(r.record.x))) for r in found.replicas
    )
    draws = found.draws and replace(found.draws, x=parameters(found.draws.x))
    if failures := found.failures:  # less the coordinate of the emulator's own noise
        z, moments, errors = (a[:, :-1] for a in (failures.z, failures.moments, failures.errors))
        failures = replace(failures, z=z, x=parameters(z), moments=moments, errors=errors)
    return replace(found, replicas=replicas, draws=draws, failures=failures, model_error=error)
