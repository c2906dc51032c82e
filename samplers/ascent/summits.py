"""The distinct peaks that climbs from several starts lead to."""

from dataclasses import dataclass, field

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.clusters import cluster
from unbiasedns.core.points import Points
from unbiasedns.samplers.ascent.bfgs import Summits, ascend
from unbiasedns.samplers.ascent.laplace import Peak, gaussian_at, peak_at
from unbiasedns.samplers.ascent.surface import Surface
from unbiasedns.samplers.check.twins import Twins

TOLERANCE = 0.02  # nats
NEGLIGIBLE = 9.0  # nats below the heaviest peak, by a climb's own rough axes
MOST_PEAKS = 8
FIRST_AXES = 0.3  # of the prior's standard deviation


@dataclass
class Peaks:
    found: list[Peak] = field(default_factory=list)
    log_masses: list[float] = field(default_factory=list)  # by Laplace's approximation
    visits: list[int] = field(default_factory=list)  # climbs that ended on each
    climbs: int = 0
    highest: float = -np.inf

    def distances(self, surface: Surface, state: Array) -> Array:
        """(peaks, n) squared, in standard deviations."""
        distances = [peak.distance(state, surface.context.prior) for peak in self.found]
        return np.reshape(distances, (len(self.found), len(state)))

    def shares(self) -> Array:
        masses = np.exp(np.array(self.log_masses) - max(self.log_masses))
        return masses / masses.sum()

    def lonely_share(self, modes: Array | None = None) -> float:
        """The mass in modes that one climb alone has found, among several; others may be lost.

        `modes` (peaks,) numbers the mode of each peak, since a ridge has many.
        """
        modes = np.arange(len(self.found)) if modes is None else modes
        lonely = np.bincount(modes, self.visits)[modes] == 1
        return float(self.shares() @ lonely) if len(set(modes.tolist())) > 1 else 0.0

    def climb(
        self, surface: Surface, starts: Array, twins: Twins, axes: Array | None = None
    ) -> None:
        """From the states (n, d). A peak is added as soon as it is known, in case calls run out."""
        n, d = starts.shape

        def place(y: Array) -> Array:
            return twins.sorted(surface.leave(y))

        def arrived(now: Summits, rows: Array) -> Array:
            return (self.distances(surface, place(now.y[rows])) < d).any(axis=0)

        axes = FIRST_AXES * np.eye(d) if axes is None else axes
        tops = ascend(
            surface, surface.enter(starts), np.broadcast_to(axes, (n, d, d)), TOLERANCE, arrived
        )
        self.climbs, self.highest = self.climbs + n, max(self.highest, tops.height.max())
        rough = tops.height + np.linalg.slogdet(tops.axes)[1]
        for i in np.argsort(-tops.height)[: np.count_nonzero(tops.height > -np.inf)].tolist():
            state = place(tops.y[i : i + 1])
            distances = self.distances(surface, state)[:, 0]
            heaviest = max(self.log_masses, default=-np.inf)
            high = tops.height[i] > self.highest - NEGLIGIBLE  # a climb's axes may be far off
            if distances.min(initial=np.inf) < d + 1:
                self.visits[distances.argmin()] += 1
            elif (high or rough[i] > heaviest - NEGLIGIBLE) and len(self.found) < MOST_PEAKS:
                # Sorting its twins would have put the axes in another order too.
                axes = tops.axes[i][:, twins.order(surface.leave(tops.y[i : i + 1])[0])]
                peak = peak_at(surface, surface.enter(state)[0], tops.height[i], axes)
                self.found.append(peak)
                self.log_masses.append(float(tops.height[i] - peak.mixture.log_heights[0]))
                self.visits.append(1)
        self._keep([m > max(self.log_masses) - NEGLIGIBLE for m in self.log_masses])

    def without_twins(self, surface: Surface, twins: Twins) -> None:
        """Put each peak's twins in order, and keep one of those that then coincide."""
        kept: list[Peak] = []
        prior, wanted = surface.context.prior, []
        for i, peak in enumerate(self.found):
            state = peak.chart.leave(peak.mixture.means, prior)
            order = twins.order(state[0])
            same = [
                k for k, p in enumerate(kept) if p.distance(state[:, order], prior) < len(order)
            ]
            for k in same[:1]:
                self.visits[k] += self.visits[i]
            wanted.append(not same)
            y = surface.enter(state[:, order])[0]
            kept.append(gaussian_at(surface, y, peak.mixture.factors[0][:, order]))
        self.found = kept
        self._keep(wanted)

    def _keep(self, wanted: list[bool]) -> None:
        for name in "found", "log_masses", "visits":
            setattr(self, name, [x for x, w in zip(getattr(self, name), wanted, strict=True) if w])

    def sample(self, surface: Surface, n: int) -> Array:
        """About n states from the Gaussians, each peak getting at least a few."""
        context, parts = surface.context, []
        for peak, share in zip(self.found, self.shares(), strict=True):
            y = peak.mixture.draw(int(n * max(share, 1 / MOST_PEAKS**2)) + 1, context.rng)
            y = peak.chart.wrap(y.clip(-cube.NORMAL_LIMIT, cube.NORMAL_LIMIT), context.prior)
            parts.append(peak.chart.leave(y, context.prior))
        return context.rng.permutation(np.concatenate(parts))


def best_of_each_cluster(surface: Surface, points: Points) -> list[tuple[Array, Array | None]]:
    """Its highest point (1, d), and its axes."""
    points, d = points[points.value > -np.inf], points.state.shape[1]
    labels = cluster(surface.enter(points.state)) if len(points) > d else np.arange(len(points))
    parts = [points[labels == k] for k in np.unique(labels)]
    parts = sorted(parts, key=lambda part: -part.value.max())[: MOST_PEAKS // 2]
    return [
        (p.state[p.value.argmax(), None], surface.axes_of(p.state) if len(p) > 2 else None)
        for p in parts
    ]
