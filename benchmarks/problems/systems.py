"""Random systems with exact answers, of 2 to 200 inputs. Each is known by its number.

A system is members in series. No two share an input, so p follows from theirs. Half of the systems
return their margins, and half only the largest. The margins' units may differ by a million.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import integrate, optimize, stats

from benchmarks.problems.events import NORMAL

Array = np.ndarray
Q = NORMAL.sf


@dataclass(frozen=True)
class Member:
    priors: list[Any]
    margin: Callable[[Array], Array]  # of its own inputs (n, k); it fails above 0
    ways: list[tuple[float, Array]]  # the probability and the design point z (k,) of each

    @property
    def p(self) -> float:
        return sum(p for p, _ in self.ways)


def single(p: float, room: int, rng: np.random.Generator) -> Member:
    """One input of some law passes a limit."""
    law = [NORMAL, stats.lognorm(0.3), stats.gumbel_r(), stats.weibull_min(2)][rng.integers(4)]
    if rng.random() < 0.3:
        least = law.ppf(p)
        return Member([law], lambda x: least - x[:, 0], [(p, np.array([NORMAL.ppf(p)]))])
    limit = law.isf(p)
    return Member([law], lambda x: x[:, 0] - limit, [(p, np.array([NORMAL.isf(p)]))])


def two_sided(p: float, room: int, rng: np.random.Generator) -> Member:
    beta = NORMAL.isf(p / 2)
    ways = [(p / 2, np.array([sign * beta])) for sign in (1, -1)]
    return Member([NORMAL], lambda x: np.abs(x[:, 0]) - beta, ways)


def _direction(k: int, rng: np.random.Generator) -> Array:
    direction = rng.standard_normal(k)
    return direction / np.linalg.norm(direction)


def plane(p: float, room: int, rng: np.random.Generator) -> Member:
    direction, beta = _direction(int(rng.integers(1, room + 1)), rng), NORMAL.isf(p)
    return Member(
        [NORMAL] * len(direction), lambda x: x @ direction - beta, [(p, beta * direction)]
    )


def curved(p: float, room: int, rng: np.random.Generator) -> Member:
    """A paraboloid that bends either way, gently enough to have one design point."""
    k, bend = int(rng.integers(1, min(room, 7))), rng.uniform(-0.3, 0.06)

    def mass(beta: float) -> float:
        return integrate.quad(
            lambda s: stats.chi2.pdf(s, k) * Q(beta - bend * s), 0, 200, epsabs=0
        )[0]

    beta = optimize.brentq(lambda beta: np.log(mass(beta) / p), 0, 9, xtol=1e-6)

    def margin(x: Array) -> Array:
        return x[:, 0] + bend * np.square(x[:, 1:]).sum(axis=1) - beta

    return Member([NORMAL] * (k + 1), margin, [(p, beta * np.eye(k + 1)[0])])


def _limits(p: float, k: int, rng: np.random.Generator) -> Array:
    return NORMAL.isf(p ** rng.dirichlet(np.full(k, 20.0)))


def parallel(p: float, room: int, rng: np.random.Generator) -> Member:
    """Two to four planes at right angles must all be passed."""
    k = int(rng.integers(2, min(room, 4) + 1))
    normals = np.linalg.qr(rng.standard_normal((int(rng.integers(k, min(room, 20) + 1)), k)))[0]
    limits, units = _limits(p, k, rng), 10 ** rng.uniform(-1, 1, k)

    def margin(x: Array) -> Array:
        return ((x @ normals - limits) * units).min(axis=1)

    return Member([NORMAL] * len(normals), margin, [(p, normals @ limits)])


def cut_set(p: float, room: int, rng: np.random.Generator) -> Member:
    """Two to four inputs must all pass their limits; in half of them, with no slope at all."""
    k, flat = int(rng.integers(2, min(room, 4) + 1)), rng.random() < 0.5
    limits, signs = _limits(p, k, rng), rng.choice([-1, 1], k)

    def margin(x: Array) -> Array:
        least = (signs * x - limits).min(axis=1)
        return np.sign(least) if flat else least

    return Member([NORMAL] * k, margin, [(p, signs * limits)])


def accident(p: float, room: int, rng: np.random.Generator) -> Member:
    """A rare value of a discrete input, its last or a middle one, adds to a load."""
    direction = _direction(int(rng.integers(1, room)), rng)
    chance = p ** rng.uniform(0.5, 0.85)
    beta, lowered = NORMAL.isf(p / 20), NORMAL.isf(0.95 * p / chance)
    law, place = stats.bernoulli(chance), NORMAL.isf(chance)
    if rng.random() < 0.3:
        law, place = stats.rv_discrete(values=([0, 1, 2], [0.6, chance, 0.4 - chance])), 0.2533

    def margin(x: Array) -> Array:
        return x[:, 1:] @ direction + (beta - lowered) * (x[:, 0] == 1) - beta

    ways = [
        (0.95 * p, np.append(place, max(lowered, 0) * direction)),
        ((1 - chance) * p / 20, np.append(0, beta * direction)),
    ]
    return Member([law, *[NORMAL] * len(direction)], margin, ways)


def resonance(p: float, room: int, rng: np.random.Generator) -> Member:
    """A peak of width 0.04 to 0.3 in one input."""
    half, sign = 10 ** rng.uniform(-1.7, -0.8), rng.choice([-1, 1])
    centre = optimize.brentq(lambda c: Q(c - half) - Q(c + half) - p, 0, 9)

    def margin(x: Array) -> Array:
        return 2 / (1 + ((sign * x[:, 0] - centre) / half) ** 2) - 1

    return Member([NORMAL], margin, [(p, np.array([sign * (centre - half)]))])


def common_load(p: float, room: int, rng: np.random.Generator) -> Member:
    """Any of up to thirty equal parts gives way under one load."""
    k, load = int(rng.integers(2, min(room, 31))), rng.uniform(0.4, 0.7)
    own = np.sqrt(1 - load**2)

    def mass(beta: float) -> float:
        def given(a: float) -> float:
            return NORMAL.pdf(a) * -np.expm1(k * NORMAL.logcdf((beta - load * a) / own))

        return integrate.quad(given, -6, 12, epsabs=0)[0]

    beta = optimize.brentq(lambda beta: np.log(mass(beta) / p), 1, 9, xtol=1e-6)

    def margin(x: Array) -> Array:
        return load * x[:, 0] + own * x[:, 1:].max(axis=1) - beta

    ways = [(p / k, beta * np.append(load, own * part)) for part in np.eye(k)]
    return Member([NORMAL] * (k + 1), margin, ways)


# Each kind of member, with the fewest inputs that it needs.
KINDS = {single: 1, two_sided: 1, plane: 1, resonance: 1, curved: 2, parallel: 2, cut_set: 2}
KINDS |= {accident: 2, common_load: 3}


@dataclass(frozen=True)
class System:
    members: list[Member]
    places: list[Array]  # of each one's inputs
    units: Array
    prior: list[Any]
    crashes: float  # the share of all calls that return NaN, wherever they are
    options: dict[str, str] = field(default_factory=dict)  # for `probability`
    threshold = 0.0

    def margins(self, x: Array) -> Array:
        each = [m.margin(x[:, own]) for m, own in zip(self.members, self.places, strict=True)]
        margins = self.units * np.column_stack(each)
        continuous = [i for i, law in enumerate(self.prior) if not hasattr(law, "pmf")]
        margins[(x[:, continuous[-1]] * 1e7) % 1 < self.crashes] = np.nan
        return margins

    def score(self, x: Array) -> Array:
        return self.margins(x) if "system" in self.options else self.margins(x).max(axis=1)

    @property
    def p(self) -> float:
        each = np.array([self.crashes, *(member.p for member in self.members)])
        return float(-np.expm1(np.log1p(-each).sum()))

    def ways(self) -> tuple[Array, Array]:
        """The share of p (k,) and the design point (k, d) of each way to fail."""
        shares, points = [], []
        for member, own in zip(self.members, self.places, strict=True):
            for p, z in member.ways:
                shares.append(p / self.p)
                points.append(np.zeros(len(self.prior)))
                points[-1][own] = z
        return np.array(shares), np.array(points)


def system(number: int) -> System:
    rng = np.random.default_rng([2045, number])
    d, p = int(np.exp(rng.uniform(np.log(2), np.log(201)))), 10 ** rng.uniform(-8, -3.5)
    crashes = 10 ** rng.uniform(-3.3, -2.5) if rng.random() < 0.07 else 0.0
    if rng.random() < 0.25:  # equal members, of one kind
        kind = [single, two_sided, cut_set, resonance][rng.choice(4, p=[0.45, 0.25, 0.2, 0.1])]
        member = kind(p / d, d, rng)
        members = [member] * int(np.ceil(d // len(member.priors) * rng.uniform(0.5, 1)))
        units = np.ones(len(members))
    else:
        members, count = [], int(rng.integers(2, 9))
        while len(members) < count and (left := d - sum(len(m.priors) for m in members)):
            room = max(left // (count - len(members)), min(left, 4))
            kinds = [kind for kind, fewest in KINDS.items() if fewest <= room]
            members.append(kinds[rng.integers(len(kinds))](p * 10 ** rng.uniform(-2, 0), room, rng))
        units = 10 ** (rng.choice([0, 1, 3]) * rng.uniform(-1, 1, len(members)))
    order, prior = rng.permutation(d), [NORMAL] * d
    places = np.split(order, np.cumsum([len(member.priors) for member in members]))[:-1]
    for member, own in zip(members, places, strict=True):
        for place, law in zip(own, member.priors, strict=True):
            prior[place] = law
    options = {"system": "series"} if rng.random() < 0.5 else {}
    options |= {"on_error": "event"} if crashes else {}
    return System(members, places, units, prior, crashes, options)
