"""The distinct modes that optimisations from several starting points have led to."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, normalise
from unbiasedns.core.clusters import cluster
from unbiasedns.core.draws import Draws, concatenate
from unbiasedns.core.mixture import squared_norm
from unbiasedns.core.points import Points
from unbiasedns.core.switching import LabelSwitching
from unbiasedns.samplers.fit.density import Mode
from unbiasedns.samplers.optimise.asking import drive
from unbiasedns.samplers.optimise.bfgs import Optima
from unbiasedns.samplers.optimise.laplace import FIRST_AXES, gaussian_at, laplace
from unbiasedns.samplers.optimise.restarts import persistently
from unbiasedns.samplers.optimise.surface import Surface

# Two that end within so many nats of each other have probably found the same optimum.
ALIKE = 0.1
# A mode is dropped if Laplace's approximation, whose own error grows with the dimension d, puts it
# more than this many nats plus d/2 below the heaviest.
NEGLIGIBLE = 8.0
# Two optima are one mode if no point at these shares of the way between them lies a nat below both.
BETWEEN = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
# Optima that only a shallow valley parts from a known mode come in legions, and chains can reach
# them. So only this many are added from one set of optimisations.
MOST_ATTACHED = 3
# At most so many clusters of a sample are optimised from.
MOST_CLUSTERS = 8
# So many points around an optimum say whether a proposal covers it.
JUDGED = 7
# So many optima are kept for the result, which bounds the size of a file.
MOST_MET = 500

COLUMNS = "found", "log_masses", "visits", "heights", "apart"
Covered = Callable[[Array, Array], Array]  # (n,) from states (n, d) and ln of the integrand there
Ends = dict[int, tuple[Array, float]]  # positions (d,) and heights, one for each step of ALIKE


@dataclass
class Modes:
    found: list[Mode] = field(default_factory=list)
    log_masses: list[float] = field(default_factory=list)  # by Laplace's approximation
    visits: list[int] = field(default_factory=list)  # starting points that led to each
    heights: list[float] = field(default_factory=list)  # on the surface
    apart: list[bool] = field(default_factory=list)  # by a deep valley, from all found before it
    donors: list[Array] = field(default_factory=list)  # (d,) later optima, however light
    donor_heights: list[float] = field(default_factory=list)
    met: list[Draws] = field(default_factory=list)  # separate optima, however light, one in each
    optimisations: int = 0
    starts: int = 0  # independent draws from the prior that have been traced to a mode
    switching: LabelSwitching = field(default_factory=LabelSwitching)

    def distances(self, surface: Surface, state: Array) -> Array:
        """(modes, n) squared, in standard deviations."""
        distances = [mode.distance(state, surface.context.prior) for mode in self.found]
        return np.reshape(distances, (len(self.found), len(state)))

    def centres(self, surface: Surface) -> Array:
        """(modes, d) on the surface."""
        return surface.enter(np.concatenate([m.centre(surface.context.prior) for m in self.found]))

    def shares(self) -> Array:
        """(k,) of the mass, by the modes' rough weights."""
        return np.exp(normalise(np.array(self.log_masses)))

    def lonely_share(self, groups: Array | None = None) -> float:
        """The mass of the modes that one starting point alone has led to, among several.

        By the argument of Good and Turing, it estimates the mass of those that none has led to.
        `groups` (modes,) joins the optima that lie along one ridge.
        """
        groups = np.arange(len(self.found)) if groups is None else groups
        if len(set(groups.tolist())) < 2:
            return 0.0
        return float(self.shares() @ (np.bincount(groups, self.visits)[groups] == 1))

    def account(self, trusted: bool) -> str:
        """How far the search went, in one sentence for the user."""
        if trusted:
            return (
                "No search was made (search=0), so this covers only the modes that the start saw."
            )
        # It gives no count of modes: many optima lie along one ridge, and only samples show that.
        found = f"{self.optimisations} optimisation{'s' * (self.optimisations != 1)}"
        if self.starts < 4:
            return f"Search: {found}, with too few starts from the prior to rule out others."
        return (
            f"Search: {self.starts} starts from the prior and {found}; one with a basin of under "
            f"{300 / self.starts:.2g} % of the prior may have been missed."
        )

    def optimise(
        self,
        surface: Surface,
        starts: Array,
        axes: Array | None = None,
        covered: Covered | None = None,
        ends: Ends | None = None,
    ) -> float:
        """From the states (n, d). Returns the share of the mass in new, separate modes.

        A mode is added as soon as it is known, in case calls run out. An optimum that is `covered`
        already is no news, and is not added. Every one that is off the known tops goes into `ends`.
        """
        (n, d), switching = starts.shape, self.switching

        def arrived(y: Array) -> Array:
            return (self.distances(surface, switching.sorted(surface.leave(y))) < d).any(axis=0)

        axes = FIRST_AXES * np.diag(surface.prior_widths) if axes is None else axes
        y = surface.enter(starts)
        stop = None if arrived(y).any() else arrived  # it may be a spike on a known mode
        axes = np.broadcast_to(axes, (n, d, d))
        tops = drive(surface, persistently(surface, y, axes, stop, self.heights))
        self.optimisations += n
        state, known = surface.leave(tops.y), len(self.found)
        old = np.zeros(n, bool) if covered is None else _covered(surface, tops, covered)
        for i in np.argsort(-tops.height)[: np.count_nonzero(tops.height > -np.inf)].tolist():
            order, height = switching.order(state[i]), float(tops.height[i])
            nearest, valley = self._valley(surface, tops.y[i, order], height)
            if valley < 1:
                self.visits[nearest] += 1
                continue
            if ends is not None:
                ends[round(height / ALIKE)] = tops.y[i, order], height
            apart = bool(valley > NEGLIGIBLE + d)
            self._note(surface, tops.y[i, order], height, tops.axes[i])
            # Many optimisations end on one optimum, which is known again by its height.
            if apart and self.found and all(abs(height - h) > ALIKE for h in self.donor_heights):
                self.donors.append(state[i])
                self.donor_heights.append(height)
            if old[i] or (not apart and self.apart[known:].count(False) >= MOST_ATTACHED):
                continue
            self.add(surface, tops.y[i, order], height, tops.axes[i][:, order], apart)
        return float(self.shares()[known:] @ self.apart[known:])

    def _note(self, surface: Surface, y: Array, height: float, axes: Array) -> None:
        """Keep an optimum (d,) for `reweight`, since new data may favour it."""
        if len(self.met) >= MOST_MET:
            return
        x = surface.context.prior.transform(surface.leave(y[None]))
        log_f = height - surface.log_prior(y[None])
        # The axes of an optimisation are often too short, so it gets a known mode's if that is
        # more.
        log_masses = [
            surface.log_mass(height, a) for a in (axes, *(m.axes for m in self.found[:1]))
        ]
        self.met.append(Draws(log_f, x, x[:, :0], max(log_masses) - log_f, 1))

    def optima(self) -> Draws | None:
        """Every separate optimum that has been met: ln L, and roughly the prior mass around it."""
        return replace(concatenate(self.met), total=1) if self.met else None

    def add(self, surface: Surface, y: Array, height: float, axes: Array, apart: bool) -> None:
        """The optimum y (d,), with a Gaussian of its own, unless its mass is negligible."""
        margin = NEGLIGIBLE + len(y) / 2
        least = max(self.log_masses, default=-np.inf) - margin
        # The axes of an optimisation may be far off, so a high optimum is measured in any case.
        high = height > max(self.heights, default=-np.inf) - 2 * margin
        if not (high or surface.log_mass(height, axes) > least):
            return
        mode = drive(surface, laplace(surface, y, height, axes))
        if (log_mass := float(surface.log_mass(height, mode.axes))) > least:
            self.found.append(mode)
            self.log_masses.append(log_mass)
            self.heights.append(height)
            self.visits.append(1)
            self.apart.append(apart)

    def _valley(self, surface: Surface, y: Array, height: float) -> tuple[int, float]:
        """The mode nearest to an optimum, and the depth in nats of the valley that parts them."""
        if not self.found:
            return 0, np.inf
        distances = self.distances(surface, surface.leave(y[None]))[:, 0]
        k = int(distances.argmin())
        if height > self.heights[k] + 1 + len(y) / 4:
            return k, np.inf
        if distances[k] < len(y) + 1:
            return k, 0.0
        way = y + BETWEEN[:, None] * surface.offsets(self.centres(surface)[k], y)
        return k, min(height, self.heights[k]) - surface(way).min()

    def optimise_clusters(self, surface: Surface, points: Points) -> None:
        """From the highest point of each cluster of a sample of the posterior."""
        points, d = points[surface.log_f(points) > -np.inf], points.state.shape[1]
        state = self.switching.sorted(points.state)
        y = surface.enter(state)
        heights = surface.log_f(points) + surface.log_prior(y)
        labels = cluster(y, 0.5) if len(y) > d else np.arange(len(y))
        groups = [np.flatnonzero(labels == k) for k in np.unique(labels)]
        groups = sorted(groups, key=lambda rows: -heights[rows].max())[:MOST_CLUSTERS]
        plain = FIRST_AXES * np.diag(surface.prior_widths)
        if groups:
            axes = [surface.axes_of(state[rows]) if len(rows) > 2 else plain for rows in groups]
            best = [rows[heights[rows].argmax()] for rows in groups]
            self.optimise(surface, state[best], np.array(axes))

    def relabel(self, surface: Surface, switching: LabelSwitching) -> None:
        """Put each mode's labels in order, and keep one of those that then coincide."""
        old, self.switching = replace(self), switching
        self.keep([])
        for k, mode in enumerate(old.found):
            state = mode.centre(surface.context.prior)
            order = switching.order(state[0])
            same = np.flatnonzero(self.distances(surface, state[:, order]) < len(order))
            if len(same):
                self.visits[same[0]] += old.visits[k]
                continue
            y = surface.enter(state[:, order])[0]
            self.found.append(gaussian_at(surface, y, mode.axes[:, order]))
            for name in COLUMNS[1:]:
                getattr(self, name).append(getattr(old, name)[k])

    def heaviest(self, n: int) -> list[int]:
        """The numbers of at most n modes that are not negligible, in the order of their finding."""
        if not self.found:
            return []
        order, d = np.argsort(self.log_masses)[::-1][:n], len(self.found[0].axes)
        least = max(self.log_masses) - NEGLIGIBLE - d / 2
        return sorted(k for k in order.tolist() if self.log_masses[k] > least)

    def keep(self, chosen: list[int]) -> None:
        """Drop all the modes but these."""
        for name in COLUMNS:
            setattr(self, name, [getattr(self, name)[k] for k in chosen])

    def sample(self, surface: Surface, n: int) -> Array:
        """About n states from the Gaussians, each mode getting at least a few."""
        context, parts = surface.context, []
        for mode, share in zip(self.found, self.shares(), strict=True):
            y = mode.mixture.draw(int(n * max(share, 1 / MOST_CLUSTERS**2)) + 1, context.rng)
            y[:, surface.walled] = np.abs(cube.fold(y[:, surface.walled] / 2)) * 2  # reflected
            y = mode.coordinates.wrap(y.clip(-cube.NORMAL_LIMIT, cube.NORMAL_LIMIT), context.prior)
            parts.append(mode.coordinates.leave(y, context.prior))
        return context.rng.permutation(np.concatenate(parts))


def _covered(surface: Surface, tops: Optima, covered: Covered) -> Array:
    """(n,) judged, at no call, where each optimum's mass would lie if it were a Gaussian."""
    n, d = tops.y.shape
    white = surface.context.rng.standard_normal((n, JUDGED, d))
    y = surface.stepped(tops.y[:, None], white @ tops.axes)
    y[..., surface.walled] = np.abs(cube.fold(y[..., surface.walled] / 2)) * 2  # reflected
    y = y.reshape(-1, d)
    log_f = (tops.height[:, None] - squared_norm(white) / 2).ravel()
    log_f -= np.nan_to_num(surface.log_prior(y), neginf=0)
    return covered(surface.leave(y), log_f).reshape(n, JUDGED).mean(axis=1) > 0.5
