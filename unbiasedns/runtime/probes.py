"""A few points whose values are known, by which a changed or a noisy model is noticed."""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import Disagreement, ModelError
from unbiasedns.core.model import Model
from unbiasedns.core.points import Points, join
from unbiasedns.core.returned import FORBIDDEN, Layout
from unbiasedns.core.sameness import same_points, same_values
from unbiasedns.runtime.evaluator import Evaluator, Serial

FIXED = 3  # points that are the same in every run of a model
FURTHER = 29, 224  # more of them, for as long as they all lie on a plateau and so show nothing
BUDGET_SHARE = 0.02  # the most that those may take
REPEATABLE = 1e-11  # one process gives one point the same value to this, whatever the batch
NOISE_ALLOWANCE = 100  # times a difference between two values of one point


@dataclass(frozen=True)
class Witness:
    """Points that every process with this job must give the same parameters and values."""

    points: Points
    layout: Layout | None  # None if no point is sure to show it
    noise: float = 0.0
    known: Array | None = None  # other values of the function, which give its range

    def difference(self, model: Model) -> str | None:
        """How this model differs, if it does."""
        stored, evaluate = self.points, Evaluator(model, Serial(model))
        now = evaluate(stored.state)
        if not same_points(now.x, stored.x):
            return (
                f"another prior: a point with the parameters {stored.x[0].tolist()} has "
                f"{now.x[0].tolist()} instead"
            )
        new, old = _values(model, now), _values(model, stored)
        known, logarithmic = old if self.known is None else self.known, model.role == "likelihood"
        same = same_values(new, old, known, logarithmic)
        if not same.all():  # a noisy function gets a warning of its own
            noise = max(self.noise, _gap(new, _values(model, evaluate(stored.state))).max())
            same |= _gap(new, old) <= NOISE_ALLOWANCE * min(noise, np.finfo(np.float32).max)
        if not same.all():
            row = int(same.argmin())
            return (
                f"another {model.role} or other data: at "
                f"{model.describe(stored.x[row % len(stored)])} the value {float(old[row])!r} is "
                f"{float(new[row])!r} instead"
            )
        if self.layout is not None and evaluate.layout != self.layout:
            return f"the derived quantities {dict(evaluate.layout)}, not {dict(self.layout)}"
        return None

    def require(self, model: Model) -> None:
        try:
            difference = self.difference(model)
        except ModelError as error:
            difference = f"a failure where the first had none: {error}"
        if difference:
            raise Disagreement(difference)


@dataclass(frozen=True)
class Probes:
    fixed: Points
    best: Points  # the highest point so far, where the likelihood is sensitive to the data
    noise: float = 0.0  # the largest difference between two values of one point
    repeated: bool = False  # whether a point of finite value has been evaluated twice

    @staticmethod
    def take(evaluate: Evaluator, costly: bool) -> "Probes":
        prior, rng = evaluate.model.prior, np.random.default_rng(0)
        points = evaluate(prior.fixed_states(1 if costly else FIXED, rng))
        for n in () if costly else FURTHER:
            if _telling(points.value) or n > BUDGET_SHARE * evaluate.cap:
                break
            points = join([points, evaluate(prior.fixed_states(n, rng))])
        return Probes(points, points[:1]).seeing(points)

    @property
    def telling(self) -> bool:
        """Whether any of the points lies off a plateau."""
        return _telling(np.append(self.fixed.value, self.best.value))

    def seeing(self, points: Points) -> "Probes":
        row = int(points.value.argmax())
        if points.value[row] <= self.best.value[0]:
            return self
        return replace(self, best=points[np.array([row])])

    def repeat(self, evaluate: Evaluator) -> "Probes":
        """Evaluate the best point again, once there is one that is not forbidden."""
        if self.repeated or self.best.value[0] <= FORBIDDEN or evaluate.ncall + 2 > evaluate.cap:
            return self
        again = join([evaluate(np.concatenate([self.best.state] * 2)), self.best])
        values = _values(evaluate.model, again)[-len(again) :]
        steady = np.isclose(values, values[0], REPEATABLE, 10 * REPEATABLE).all()
        return replace(self, repeated=True, noise=0.0 if steady else float(np.ptp(values)))

    def notes(self, role: str) -> tuple[str, ...]:
        if not self.noise:
            return ()
        return (
            f"The {role} gave two values for one point, {self.noise:.2g} apart: it is not "
            "deterministic. The run climbs the noise too, so the result is biased. Fix its random "
            "numbers, or make them parameters.",
        )

    def witness(self, fixed: int = FIXED) -> Witness:
        """The best point, and so many of the fixed ones: the highest that differ in value."""
        distinct = np.unique(self.fixed.value, return_index=True)[1][::-1]
        chosen = self.fixed[distinct[:fixed]]
        known = (chosen.state == self.best.state).reshape(-1, self.best.state.size).all(axis=1)
        points = chosen if known.any() else join([chosen, self.best])
        return Witness(points, None, self.noise, self.fixed.value)

    def difference(self, model: Model, layout: Layout) -> str | None:
        """How a model differs from the one that made a checkpoint, if it does."""
        first = self.fixed.state[:FIXED]
        if not same_points(model.prior.fixed_states(len(first), np.random.default_rng(0)), first):
            return "another prior.draw"
        shown = layout if self.best.value[0] > FORBIDDEN else None
        return replace(self.witness(), layout=shown).difference(model)


def _telling(values: Array) -> bool:
    return len(np.unique(values[values > FORBIDDEN])) > 1


def _values(model: Model, points: Points) -> Array:
    """Those that order the points, and then those of the likelihood if that is another function."""
    return np.append(points.value, points.extra[:, 0]) if model.surrogate else points.value


def _gap(one: Array, other: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(one == other, 0.0, np.abs(one - other))
