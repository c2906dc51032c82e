"""OpenTURNS' laws of several inputs, by Rosenblatt's transformation: one input after another.

A law is taken apart into marginals, copulas and blocks, as far as we have exact forms of those
that keep both tails. What is left uses the library's conditional quantiles, which are held against
its conditional distribution functions. The whole is held against the library's own draws.
"""

from typing import Any, Protocol

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.priors.base import Prior, require_within_limit
from unbiasedns.core.priors.laws import Elliptical
from unbiasedns.core.priors.marginals import Marginal
from unbiasedns.core.priors.openturns import (
    MAX_ATOMS,
    Univariate,
    draws,
    ends,
    implementation,
    support_of,
)
from unbiasedns.core.priors.reference import DRAWS, same_joint_law
from unbiasedns.core.priors.sides import FAILURES

# The library's conditional laws end at its numerical range, which is felt from here on.
RANGE_FELT = 1e-12
# Where its quantile fails, the nearest of these depths at which it does not stands in.
DEPTHS = 1e-15, 1e-12, 1e-9, 1e-6, 1e-3
# A conditional quantile holds if its tail's probability is right to this share.
TOLERANCE = 0.02
# A law is refused if more than this share of its ordinary points do not hold.
MOST_FAULTY = 0.005


class Part(Protocol):
    """A map of some of the cube's folded coordinates (n, k) to as many values."""

    def value(self, folded: Array) -> Array: ...

    def cut(self, folded: Array) -> Array: ...


class Joint(Prior):
    """A distribution with any copula."""

    def __init__(self, distribution: Any, names: Any, periodic: Any) -> None:
        require_within_limit(d := int(distribution.getDimension()))
        super().__init__(d, names_of(distribution) if names is None else names, periodic)
        self.distribution, self.description = distribution, f"OpenTURNS {distribution}"
        self.both_tails, self._map = True, _part(distribution, self.names)

    def transform(self, state: Array) -> Array:
        return self._map.value(state) if len(state) else np.zeros(state.shape)

    def cut(self, state: Array) -> Array:
        return self._map.cut(state)

    def bounds(self) -> Array:
        return ends(self.distribution)


def names_of(distribution: Any) -> list[str] | None:
    """Return its description, if that names each input differently."""
    names = list(distribution.getDescription())
    return names if all(names) and len(set(names)) == distribution.getDimension() else None


def is_independent(distribution: Any) -> bool:
    """Say whether it is a product of marginals, of the classes that are sure to know."""
    law = implementation(distribution)
    knows = law.getClassName() in ("JointDistribution", "Normal", "IndependentCopula")
    return law.getDimension() == 1 or (knows and law.hasIndependentCopula())


def _part(distribution: Any, names: tuple[str, ...]) -> Part:
    """Take a law apart. A copula's values are those of the unit interval."""
    law = implementation(distribution)
    kind = law.getClassName()
    if law.getDimension() == 1:
        return Marginal(Univariate(law, names[0]), names[0])
    if kind in ("JointDistribution", "Normal"):
        marginals = [_part(law.getMarginal(i), (name,)) for i, name in enumerate(names)]
        return Chained(_copula(law.getCopula(), names), Blocks(marginals, [1] * len(names)))
    if kind == "BlockIndependentDistribution":
        return _blocks(law.getDistributionCollection(), names, _part)
    if kind == "Student":
        scale = np.array(law.getSigma())
        shape = np.array(law.getR()) * np.outer(scale, scale)
        return Student(Elliptical(names, np.array(law.getMu()), shape, law.getNu()))
    if law.isCopula():
        return Chained(_copula(law, names), Unfolded())
    return _checked(Table(law) if law.isDiscrete() else Conditionals(law), law)


def _copula(distribution: Any, names: tuple[str, ...]) -> Part:
    """Take a copula apart. Its values are folded, so that marginals can keep both tails."""
    law, d = implementation(distribution), len(names)
    kind = law.getClassName()
    if kind == "IndependentCopula":
        return NormalCopula(np.eye(d))
    if kind == "MinCopula":  # every input follows the first
        return NormalCopula(np.outer(np.ones(d), np.eye(d)[0]))
    if kind == "NormalCopula":
        return NormalCopula(np.linalg.cholesky(law.getShapeMatrix()))
    if kind == "StudentCopula":
        return StudentCopula(Elliptical(names, np.zeros(d), np.array(law.getR()), law.getNu()))
    if kind == "BlockIndependentCopula":
        return _blocks(law.getCopulaCollection(), names, _copula)
    return Chained(_checked(Conditionals(law), law), Folded())


def _blocks(laws: Any, names: tuple[str, ...], make: Any) -> Part:
    sizes = [law.getDimension() for law in laws]
    own = np.split(np.array(names, object), np.cumsum(sizes)[:-1])
    return Blocks([make(law, tuple(each)) for law, each in zip(laws, own, strict=True)], sizes)


def _checked(part: Part, law: Any) -> Part:
    """Return the part if it is the law that the library draws from, and otherwise refuse it."""
    state = cube.draw((DRAWS, law.getDimension()), np.random.default_rng(0))
    if part.cut(state).any(axis=1).mean() > MOST_FAULTY:
        cause = "its conditional quantiles fail its own conditional distribution functions"
    elif not same_joint_law(part.value(state), draws(law, DRAWS)):
        cause = "its conditional quantiles give another law than its own draws"
    else:
        return part
    raise ValueError(
        f"OpenTURNS' {law.getClassName()} cannot be a prior: {cause}. Use another copula, or "
        "compute these inputs from independent ones inside the function"
    )


class Exact:
    """A part that is known in both tails."""

    def cut(self, folded: Array) -> Array:
        return np.zeros(folded.shape, bool)


class Folded(Exact):
    def value(self, u: Array) -> Array:
        return cube.fold(u.clip(cube.TINY, cube.BELOW_ONE))


class Unfolded(Exact):
    def value(self, folded: Array) -> Array:
        return cube.unfold(folded)


class NormalCopula(Exact):
    def __init__(self, factor: Array) -> None:
        self.factor = factor

    def value(self, folded: Array) -> Array:
        return cube.correlated(folded, self.factor)


class Student(Exact):
    def __init__(self, law: Elliptical) -> None:
        self.law = law

    def value(self, folded: Array) -> Array:
        return self.law.values(folded, {})


class StudentCopula(Student):
    def value(self, folded: Array) -> Array:
        from scipy.special import stdtr

        x = super().value(folded)
        return np.copysign(np.maximum(stdtr(self.law.dof, -np.abs(x)), cube.TINY), -x)


class Chained:
    def __init__(self, first: Part, second: Part) -> None:
        self.first, self.second = first, second

    def value(self, folded: Array) -> Array:
        return self.second.value(self.first.value(folded))

    def cut(self, folded: Array) -> Array:
        return self.first.cut(folded) | self.second.cut(self.first.value(folded))


class Blocks:
    """Independent parts, side by side."""

    def __init__(self, parts: list[Part], sizes: list[int]) -> None:
        self.parts, self.edges = parts, np.cumsum(sizes)[:-1]

    def _each(self, folded: Array) -> Any:
        return zip(self.parts, np.split(folded, self.edges, axis=1), strict=True)

    def value(self, folded: Array) -> Array:
        return np.hstack([part.value(columns) for part, columns in self._each(folded)])

    def cut(self, folded: Array) -> Array:
        return np.hstack([part.cut(columns) for part, columns in self._each(folded)])


class Table:
    """A discrete law, as its rows in lexical order. Each coordinate narrows them to one value."""

    def __init__(self, law: Any) -> None:
        box = law.getRange()
        sides = np.subtract(box.getUpperBound(), box.getLowerBound()) + 1
        if law.getClassName() != "FiniteDiscreteDistribution" and np.prod(sides) > 16 * MAX_ATOMS:
            raise ValueError(
                f"OpenTURNS' {law.getClassName()} has too many values to list; give its inputs "
                "as laws that depend on each other"
            )
        rows = np.unique(support_of(law), axis=0)
        masses = np.ravel(law.computePDF(rows))
        self.rows, masses = rows[masses > 0], masses[masses > 0]
        # For each column: each row's group, of the rows that share the columns before it, and the
        # probability within the group up to that row. Complex numbers are sorted by both in turn.
        self.keys, begins = [], np.arange(len(self.rows)) == 0
        for column in self.rows.T:
            groups = np.split(masses, np.flatnonzero(begins)[1:])
            up_to = np.concatenate([np.cumsum(group) / np.cumsum(group)[-1] for group in groups])
            self.keys.append(np.cumsum(begins) + 1j * up_to)
            begins = begins | np.append(True, np.diff(column) != 0)

    def value(self, folded: Array) -> Array:
        row = np.zeros(len(folded), int)
        for keys, u in zip(self.keys, cube.unfold(folded).T, strict=True):
            row = np.searchsorted(keys, keys[row].real + 1j * u)
        return self.rows[row]

    def cut(self, folded: Array) -> Array:
        return (folded < 0) & (folded > -DEPTHS[0])


class Conditionals:
    """The library's own conditional quantiles."""

    def __init__(self, law: Any) -> None:
        self.law = law

    def value(self, folded: Array) -> Array:
        return np.reshape([self._quantile(u) for u in cube.unfold(folded)], folded.shape)

    def _quantile(self, u: Array) -> Array:
        for depth in DEPTHS:
            x = _tried(self.law.computeSequentialConditionalQuantile, u.clip(depth, 1 - depth))
            if np.isfinite(x).all():
                break
        return x

    def cut(self, folded: Array) -> Array:
        back = [_tried(self.law.computeSequentialConditionalCDF, x) for x in self.value(folded)]
        miss = np.abs(np.reshape(back, folded.shape) - cube.unfold(folded))
        return ~(miss <= TOLERANCE * np.abs(folded)) | (np.abs(folded) < RANGE_FELT)


def _tried(method: Any, point: Array) -> Array:
    """Call a method on one point, and return NaN if it fails."""
    try:
        return np.array(method(point.tolist()) if np.isfinite(point).all() else point)
    except FAILURES:
        return np.full(len(point), np.nan)
