"""A few points whose values are known, by which a changed or a noisy model is noticed."""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.cautions import Caution
from unbiasedns.core.errors import Disagreement, ModelError
from unbiasedns.core.model import Model
from unbiasedns.core.points import Points, join, widen
from unbiasedns.core.returned import FORBIDDEN, Layout, column_names, width
from unbiasedns.core.sameness import SINGLE_ROUNDING, same_points, same_values
from unbiasedns.runtime.evaluator import Evaluator, Serial

# So many points are the same in every run of a model.
FIXED = 3
# These many more follow, for as long as they all lie on a plateau and so show nothing.
FURTHER = 29, 224
# Those may take at most this share of a budget.
BUDGET_SHARE = 0.02
# Earlier points are tried again whenever the calls have grown by this factor, and at the end.
INTERVAL = 1.6
# One such trial takes so many points, or this share of the calls; the last takes four times that.
RETRIED, RETRIED_SHARE = 24, 0.003
# A change of ln L by less than this, or of a score by less than this share of its spread, is
# harmless.
HARMLESS = 0.01
# A noisy function may differ between processes by so many times its own noise.
NOISE_ALLOWANCE = 100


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
        return self._derived_difference(model, now) if self.layout else None

    def _derived_difference(self, model: Model, now: Points) -> str | None:
        """One that differs between two calls, such as a simulated datum, shows nothing."""
        assert self.layout is not None
        first, columns = bool(model.surrogate), bool(model.surrogate) + width(self.layout)
        old, new = (widen(points.extra, columns)[:, first:] for points in (self.points, now))
        changed = ~_alike(new, old)
        if changed.any():
            again = Evaluator(model, Serial(model))(self.points.state)
            changed &= _alike(new, widen(again.extra, columns)[:, first:]).all(axis=0)
        if not changed.any():
            return None
        row, column = np.argwhere(changed)[0]
        return (
            f"another derived quantity {column_names(self.layout)[column]!r}: at "
            f"{model.describe(self.points.x[row])} the value {float(old[row, column])!r} is "
            f"{float(new[row, column])!r} instead"
        )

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
    kept: Points | None = None  # some of every stretch of the run, the latest last
    checked: int = 0  # calls made when they were last tried again
    changed: float = 0.0  # the largest difference that matters, and that a second try confirmed
    wandering: float = 0.0  # the largest that matters and did not; infinite if parameters differed
    tried: int = 0  # points of finite value that have been evaluated again
    failed: int = 0  # and those that were then forbidden, but not at a second try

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

    def due(self, evaluate: Evaluator) -> bool:
        """Under a budget the trials close in on its end, where none may be left for the last."""
        ncall, since = evaluate.ncall, evaluate.ncall - self.checked
        nearing = since > max(2 * (evaluate.cap - ncall), evaluate.cap / 20)
        return ncall > INTERVAL * self.checked or nearing

    def retried(self, evaluate: Evaluator, latest: Points | None, last: bool) -> "Probes":
        """Evaluate the best point again, with some of those kept and some of the latest batch."""
        n = int(
            min(RETRIED, RETRIED_SHARE * min(evaluate.cap, 4 * evaluate.ncall)) * (1 + 3 * last)
        )
        fresh = self.best if latest is None else latest[latest.value > FORBIDDEN][: max(n // 2, 1)]
        kept = join([self.kept, fresh]) if self.kept else fresh
        rows = np.linspace(0, len(kept) - 1, min(n, len(kept))).astype(int)
        old = join([self.best, kept[rows]])
        old = old[old.value > FORBIDDEN][: int(min(n + 1, (evaluate.cap - evaluate.ncall) // 2))]
        probes = replace(self, kept=kept[-8 * RETRIED :])
        return replace(
            probes._compared(evaluate, old) if len(old) else probes, checked=evaluate.ncall
        )

    def _compared(self, evaluate: Evaluator, old: Points) -> "Probes":
        new, probes = evaluate(old.state), replace(self, tried=self.tried + len(old))
        if not same_points(new.x, old.x):
            return replace(probes, wandering=np.inf)
        rows = np.flatnonzero(self._difference(evaluate.model, new, old) > 0)
        if not len(rows):
            return probes
        old, new, again = old[rows], new[rows], evaluate(old.state[rows])
        size, unsteady = (self._difference(evaluate.model, new, p) for p in (old, again))
        failed = (new.value <= FORBIDDEN) & ((again.value > FORBIDDEN).any() or len(rows) < 3)
        lasting = ~failed & (unsteady < size / 100)
        if evaluate.model.role == "likelihood":  # a change that matters is given at its full size
            size = np.where(
                lasting & (size > HARMLESS), np.maximum(size, _gap(new.value, old.value)), size
            )
        noise = _gap(new.value, again.value)[~failed & (again.value > FORBIDDEN)]
        return replace(
            probes,
            noise=float(noise.max(initial=self.noise)),
            changed=float(size[lasting].max(initial=self.changed)),
            wandering=float(size[~lasting & ~failed].max(initial=self.wandering)),
            failed=self.failed + int(failed.sum()),
        )

    def _difference(self, model: Model, new: Points, old: Points) -> Array:
        """(n,) as far as it matters: in nats near the top, and relative to the depth far below."""
        values, before = _values(model, new), _values(model, old)
        logarithmic, known = model.role == "likelihood", np.append(self.fixed.value, before)
        unit = 1.0 if logarithmic else np.ptp(known[known > FORBIDDEN]) or 1.0
        depth = np.maximum(self.best.value[0] - before, 0) * (logarithmic and not model.surrogate)
        gaps = np.minimum(_gap(values, before), -FORBIDDEN) / unit / np.maximum(depth / 50, 1)
        gaps[same_values(values, before, known, logarithmic)] = 0
        return gaps.reshape(-1, len(new)).max(axis=0)

    def notes(self, role: str) -> tuple[Caution, ...]:
        notes, unit = [], "" if role == "likelihood" else " of its spread"
        if self.wandering == np.inf:
            return (
                Caution(
                    "random-transform",
                    "The prior transform gave two sets of parameters for one point of the cube, so "
                    "the result means little. It must draw no random numbers: take them from the "
                    "cube.",
                ),
            )
        if self.failed:
            share = self.failed / self.tried
            notes.append(
                Caution(
                    "random-failures",
                    f"The {role} fails at random: it gave -inf at {self.failed} of {self.tried} "
                    "allowed points that were tried again, as a solver that times out does. The "
                    f"estimate is low by about {share:.0%}. Retry such a call inside the function.",
                )
            )
        if self.changed > max(HARMLESS, self.wandering):
            amount = "to -inf" if self.changed > 1e10 else f"by up to {self.changed:.2g}{unit}"
            notes.append(
                Caution(
                    "function-changed",
                    f"The {role} changed during the run: at earlier points it is now different, "
                    f"{amount}, and the result may be off by as much. It must keep no state "
                    "between calls, such as a cache or a solver's fallback.",
                )
            )
        if self.wandering > HARMLESS:
            notes.append(
                Caution(
                    "noisy-function",
                    f"The {role} gave two values for one point, {self.wandering:.2g}{unit} apart: "
                    "it is not deterministic. The run climbs the noise too, so the result is "
                    "biased. Fix its random numbers, or make them parameters.",
                )
            )
        return tuple(notes)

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


def _alike(new: Array, old: Array) -> Array:
    """(n, b) to within single precision, of each value or of the typical one in its column."""
    typical = np.median(np.abs(np.nan_to_num(old, posinf=0, neginf=0)), axis=0)
    return np.isclose(new, old, SINGLE_ROUNDING, SINGLE_ROUNDING * typical, equal_nan=True)


def _telling(values: Array) -> bool:
    return len(np.unique(values[values > FORBIDDEN])) > 1


def _values(model: Model, points: Points) -> Array:
    """Those that order the points, and then those of the likelihood if that is another function."""
    return np.append(points.value, points.extra[:, 0]) if model.surrogate else points.value


def _gap(one: Array, other: Array) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(one == other, 0.0, np.abs(one - other))
