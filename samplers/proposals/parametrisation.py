"""Parametrisations: the coordinates in which a move works.

No one parametrisation serves. The unit cube keeps a thin straight ridge straight under uniform
priors. The standard normal latent space suits tails, and parameters that the data hardly constrain.
The parameters' own space keeps a ridge straight under any prior whose density is known.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, centre, spread, subset
from unbiasedns.core.mixture import Radial, squared_norm
from unbiasedns.core.priors import Prior

CUBE, LATENT, OWN = range(3)
# A parametrisation must gain so many nats: for being the parameters' own, for being a later
# candidate, and for each dimension if it is a change.
OWN_HANDICAP, RANK_HANDICAP, CHANGE_HANDICAP = 0.5, 0.02, 0.004
# The cube cannot square a point within the first of these of its lower end, nor resolve one within
# the second of its upper end.
UNSQUARABLE, UNRESOLVED = 1e-100, 1e-11
# It is ruled out for a coordinate in which this share of the points lie there.
AT_THE_END = 0.05
# The latent tails of a periodic coordinate end at its seam, where floats are 1e-16 apart. A draw
# from much farther out than this would be rounded onto the seam, and lose the density that it had.
SEAM_LIMIT = 6.5
# A coordinate is loose if the others inflate its variance by less than LOOSE_INFLATION, and a point
# lies within LEANING of its spread from an end.
LOOSE_INFLATION, LEANING = 4, 0.1
# This much on its diagonal keeps a correlation matrix invertible.
RIDGE = 1e-6
# A point that a parametrisation does not hold costs it so many nats.
OUTSIDE = 1e3
# A squared radius below this counts as none.
CENTRE = 1e-3


class Map(Protocol):
    """An invertible map of points (n, d). Both ways give ln of the forward Jacobian (n,) too."""

    def forward(self, z: Array) -> tuple[Array, Array]:
        """Toward the coordinates in which the points look more like a Gaussian."""

    def backward(self, y: Array) -> tuple[Array, Array]:
        """The inverse of `forward`."""


@dataclass(frozen=True)
class Parametrisation:
    kinds: Array  # (d,) CUBE, LATENT or OWN for each coordinate
    seams: Array  # (p,) where the circle of each periodic parameter is cut open
    whitening: Map | None = None  # a hierarchy's, which is applied last

    @cached_property
    def _parts(self) -> list[tuple[int, Array | slice]]:
        kinds = np.unique(self.kinds).tolist()
        if len(kinds) == 1:
            return [(kinds[0], slice(None))]
        return [(kind, np.flatnonzero(self.kinds == kind)) for kind in kinds]

    @cached_property
    def key(self) -> object:
        """Equal for parametrisations that are plainly the same."""
        return self.kinds.tobytes(), self.seams.tobytes(), id(self.whitening)

    def enter(self, state: Array, prior: Prior) -> Array:
        """Folded cube coordinates (n, d) to the parametrisation."""
        return self._forward(self._plain(state, prior))[0]

    def _plain(self, state: Array, prior: Prior) -> Array:
        if prior.periodic:
            state = _turn(state, prior.periodic, -self.seams)
        y = np.empty_like(state)
        for kind, columns in self._parts:
            if kind == OWN:
                for i in np.flatnonzero(self.kinds == OWN).tolist():
                    y[:, i] = prior.marginals[i].value(state[:, i])
            else:
                y[:, columns] = (cube.to_normal if kind else cube.unfold)(state[:, columns])
        return y

    def _forward(self, plain: Array) -> tuple[Array, Array | float]:
        """Whiten the positions, and return ln of the Jacobian too."""
        return (plain, 0.0) if self.whitening is None else self.whitening.forward(plain)

    def with_prior(self, state: Array, prior: Prior) -> tuple[Array, Array]:
        """Positions y, and ln of the prior's density at them; +inf where there are none."""
        plain = self._plain(state, prior)
        y, log_slope = self._forward(plain)
        log_prior = self.log_prior(plain, prior) - log_slope
        return y, np.where(log_prior > -np.inf, log_prior, np.inf)

    def restored(self, y: Array, prior: Prior) -> tuple[Array, Array]:
        """Undo any whitening of positions y (n, d), and return ln of the prior at y too."""
        plain, log_slope = (y, 0.0) if self.whitening is None else self.whitening.backward(y)
        return plain, self.log_prior(plain, prior) - log_slope

    def states(self, y: Array, prior: Prior) -> Array:
        """(m, d) the states of those positions y (n, d) that lie inside the prior."""
        plain, log_prior = self.restored(y, prior)
        return self.leave(plain[np.isfinite(log_prior)], prior)

    def leave(self, y: Array, prior: Prior) -> Array:
        """Unwhitened positions (n, d) inside the prior, to folded cube coordinates."""
        if not self.kinds.any() and not prior.periodic:
            return cube.fold(y)
        state = np.empty(y.shape)
        for kind, columns in self._parts:
            if kind == OWN:
                for i in np.flatnonzero(self.kinds == OWN).tolist():
                    state[:, i] = prior.marginals[i].folded(y[:, i])
            else:
                state[:, columns] = (cube.from_normal if kind else cube.fold)(y[:, columns])
        return _turn(state, prior.periodic, self.seams) if prior.periodic else state

    def log_prior(self, y: Array, prior: Prior) -> Array:
        """(n,) the prior's density at unwhitened positions, and -inf outside it."""
        total = np.zeros(len(y))
        for kind, columns in self._parts:
            part = y[:, columns]
            if kind == OWN:
                for i in np.flatnonzero(self.kinds == OWN).tolist():
                    total += prior.marginals[i].log_density(y[:, i])
                continue
            if kind == LATENT:
                total -= 0.5 * (squared_norm(part) + part.shape[1] * np.log(2 * np.pi))
            low, high = (-cube.NORMAL_LIMIT, cube.NORMAL_LIMIT) if kind else (0, 1)
            if part.min(initial=high) <= low or part.max(initial=low) >= high:
                total[np.flatnonzero((part <= low) | (part >= high)) // part.shape[1]] = -np.inf
        for i in prior.periodic:
            if self.kinds[i] == LATENT:
                total[np.abs(y[:, i]) >= SEAM_LIMIT] = -np.inf
        return total

    def wrap(self, y: Array, prior: Prior) -> Array:
        """Carry a translation across the seam. Moves that are not translations must not use it."""
        for i in prior.periodic:
            if self.kinds[i] == CUBE:
                y[:, i] %= 1
        return y


def _turn(state: Array, periodic: list[int], by: Array) -> Array:
    state = state.copy()
    state[:, periodic] = cube.fold(
        np.clip((state[:, periodic] + by) % 1, cube.TINY, cube.BELOW_ONE)
    )
    return state


def candidates(state: Array, prior: Prior) -> list[Parametrisation]:
    """The parametrisations worth trying for these points, the cheapest first."""
    seams = np.array([cube.seam(cube.unfold(state[:, i])) for i in prior.periodic])
    d = prior.ndim
    # The cube cannot resolve points this near its upper end, nor square those this near zero.
    plain = np.where(
        ((state < UNSQUARABLE) & (state > -UNRESOLVED)).mean(axis=0) > AT_THE_END, LATENT, CUBE
    )
    options = [plain, np.full(d, LATENT), np.where(_loose(state), LATENT, plain)]
    own = [m.smooth and m.family != "uniform" for m in prior.marginals]
    if any(m.family != "norm" for m, usable in zip(prior.marginals, own, strict=True) if usable):
        options.append(np.where(own, OWN, plain))
        options[-1][prior.periodic] = CUBE
    return [Parametrisation(kinds, seams) for kinds in {k.tobytes(): k for k in options}.values()]


def _loose(state: Array) -> Array:
    """Coordinates that fill the prior or lean on its end, and are tied to no other."""
    u = cube.unfold(state)
    unit = spread(u) + cube.TINY
    scaled = (u - centre(u)) / unit
    correlation = scaled.T @ scaled / len(u) + RIDGE * np.eye(u.shape[1])
    free = np.linalg.inv(correlation).diagonal() < LOOSE_INFLATION
    return free & (np.abs(state).min(axis=0) < LEANING * unit)


def best_parametrisation(
    state: Array,
    labels: Array,
    prior: Prior,
    current: Parametrisation | None = None,
) -> tuple[Parametrisation, Array]:
    """The one in which ellipsoids on the clusters come closest to the points' own law; and y."""
    pieces = [
        (labels == k).nonzero()[0] for k in np.flatnonzero(np.bincount(labels) > prior.ndim + 2)
    ]
    scored = []
    for rank, coordinates in enumerate(candidates(state, prior)):
        y = coordinates.enter(state, prior)
        log_prior = coordinates.log_prior(y, prior)
        log_prior[~np.isfinite(log_prior)] = OUTSIDE
        loss = _divergence(y, log_prior, pieces)
        # A change of parametrisation loses the shape gathered so far, and SciPy's densities are
        # slow.
        changed = current is not None and (coordinates.kinds != current.kinds).any()
        handicap = (
            RANK_HANDICAP * rank
            + CHANGE_HANDICAP * prior.ndim * changed
            + OWN_HANDICAP * (coordinates.kinds == OWN).any()
        )
        scored.append((loss + handicap, rank, coordinates, y))
    return min(scored)[2:]


def _divergence(y: Array, log_prior: Array, pieces: list[Array]) -> float:
    """The mean of ln(prior / fit), which is the Kullback-Leibler divergence up to a constant."""
    total, squares = 0.0, []
    for rows in pieces:
        offsets = subset(y, rows)
        offsets -= centre(offsets)
        factor = np.linalg.qr(offsets, mode="r") / np.sqrt(len(offsets))
        if not factor.diagonal().all():
            return np.inf
        total += log_prior[rows].sum() + len(offsets) * np.log(np.abs(factor.diagonal())).sum()
        squares.append(squared_norm(offsets @ np.linalg.inv(factor)) + CENTRE)
    if not squares:
        return 0.0
    squared = np.concatenate(squares)
    if not np.isfinite(squared).all():
        return np.inf
    log_radius = np.log(squared) / 2
    law = Radial.matching(y.shape[1], log_radius.mean(), log_radius.var())
    return float(total / len(squared) - law.log_density(squared).mean())
