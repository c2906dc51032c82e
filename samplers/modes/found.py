"""The distinct modes that optimisations from several starting points have led to."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, normalise
from unbiasedns.core.draws import Draws, concatenate
from unbiasedns.samplers.context import Context, within
from unbiasedns.samplers.modes.agreement import Agreement
from unbiasedns.samplers.optimise.laplace import gaussian_at
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.proposals.density import Mode
from unbiasedns.samplers.proposals.symmetry import Symmetry

# A mode is dropped if Laplace's approximation, whose own error grows with the dimension d, puts it
# more than this many nats plus d/2 below the heaviest.
NEGLIGIBLE = 8.0
# At most so many clusters of a sample are optimised from.
MOST_CLUSTERS = 8
# So many optima are kept for the result, which bounds the size of a file.
MOST_MET = 500
# A search that ends in a mode with this share of the mass has reached the posterior.
WEIGHTY = 0.01
# An end is in the vicinity of a top within so many nats for each of d + 5.
VICINITY = 10

# A wave that has raised the top by more nats than this may well be followed by another that does.
SETTLED = 3.0

COLUMNS = "found", "log_masses", "visits", "heights", "apart"


@dataclass(frozen=True)
class Wave:
    """The sources of the starts of one set of optimisations, which share their batches."""

    draws: int | None = None  # from the prior; by default, of those that are yet to be made
    fresh: bool = True  # whether it is the first to try the neighbours of these modes
    searches: int = 0  # independent ones that begin with evolution
    furthered: int = 0  # earlier searches that go on from their own ends
    repeats: int = 0  # the waves so far that were made because the last had found more modes


@dataclass
class Modes:
    found: list[Mode] = field(default_factory=list)
    log_masses: list[float] = field(default_factory=list)  # by Laplace's approximation
    visits: list[int] = field(default_factory=list)  # starting points that led to each
    heights: list[float] = field(default_factory=list)  # on the surface
    apart: list[bool] = field(default_factory=list)  # by a deep valley, from all found before it
    donors: list[Array] = field(default_factory=list)  # (d,) later optima, however light
    donor_heights: list[float] = field(default_factory=list)
    lifted: int = 0  # how many of those have been tried on ridges
    met: list[Draws] = field(default_factory=list)  # separate optima, however light, one in each
    scanned: float = -np.inf  # ln of the heaviest mass when aliases were last scanned for
    values_left: int = 0  # the values of discrete parameters that had no mode when last tried
    optimisations: int = 0
    climbing_calls: int = 0  # that those have taken
    calls: int = 0  # of the search, which `search_budget` caps
    curtailed: bool = False  # whether a budget has cut it short
    starts: int = 0  # independent draws from the prior that have been traced to a mode
    suspects: int = 0  # of those, the ones that were picked as lying on no known mode's slope
    followed: int = 0  # of those, the ones that were optimised from
    symmetry: Symmetry = field(default_factory=Symmetry)
    folding: bool = True  # whether symmetries are looked for
    eager: bool = False  # whether copies that touch are folded too
    agreement: Agreement = field(default_factory=Agreement)
    wave: Wave | None = field(default_factory=Wave)  # that is due; None once the search has ended
    allowed: tuple[float, ...] = ()  # the starts, search_budget and budget of the last wave
    rise: float = 0.0  # of the highest optimum in the last wave, in nats
    newly_found: float = 0.0  # the share of the mass that the last wave added

    @property
    def main(self) -> Mode:
        """The mode with the most mass."""
        return self.found[int(np.argmax(self.log_masses))]

    @property
    def has_settled(self) -> bool:
        """Whether the top is worth learning: no wave has been made, or the last has left it be."""
        return self.rise < SETTLED

    @contextlib.contextmanager
    def searching(self, context: Context, calls: float) -> Iterator[None]:
        """A block of the search, of at most so many calls. They count toward `search_budget`."""
        began, ended = context.calls.ncall, False
        with within(context, min(calls, context.search_budget - self.calls)):
            yield
            ended = True
        self.calls, self.curtailed = (
            self.calls + context.calls.ncall - began,
            (self.curtailed or not ended),
        )

    def distances(self, surface: Surface, state: Array) -> Array:
        """(modes, n) squared, in standard deviations."""
        distances = [mode.distance(state, surface.context.prior) for mode in self.found]
        return np.reshape(distances, (len(self.found), len(state)))

    def holds(self, surface: Surface, state: Array) -> Array:
        """Say which of the states (n, d) are among the own points of a mode, or of a copy."""
        distances = self.distances(surface, self.symmetry.folded(state))
        return (distances < state.shape[1]).any(axis=0)

    def centres(self, surface: Surface) -> Array:
        """(modes, d) on the surface."""
        return surface.enter(np.concatenate([m.centre(surface.context.prior) for m in self.found]))

    def top_values(self, context: Context) -> Array:
        """Return ln L (modes,) at their tops."""
        surface = Surface(context, context.estimand.log_f)
        return np.array(self.heights) - surface.log_prior(self.centres(surface))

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

    def judge_searches(self) -> None:
        """Tell the independent searches how high the posterior now is."""
        if self.found:
            weighty = np.array(self.heights)[self.shares() >= WEIGHTY * self.shares().max()]
            self.agreement.hold_against(max(self.heights), float(weighty.min()), self.calls)

    def note(self, surface: Surface, y: Array, height: float, axes: Array) -> None:
        """Keep an optimum (d,) and its mirror images for `reweight`: new data may favour one."""
        if len(self.met) >= MOST_MET:
            return
        state = surface.leave(y[None])
        log_f = height - surface.log_prior(y[None])
        # The axes of an optimisation are often too short, so it gets a known mode's if that is
        # more.
        log_masses = [
            surface.log_mass(height, a) for a in (axes, *(m.axes for m in self.found[:1]))
        ]
        for image in state, *(mirror.image(state) for mirror in self.symmetry.mirrors):
            x = surface.context.prior.transform(image)
            self.met.append(Draws(log_f, x, x[:, :0], max(log_masses) - log_f, 1))

    def optima(self) -> Draws | None:
        """Every separate optimum that has been met: ln L, and roughly the prior mass around it."""
        return replace(concatenate(self.met), total=1) if self.met else None

    @property
    def margin(self) -> float:
        """The nats of mass below the heaviest at which a mode is dropped."""
        return NEGLIGIBLE + (len(self.found[0].axes) / 2 if self.found else 0)

    @property
    def vicinity(self) -> float:
        """The nats below a top within which an end tells of the posterior's own landscape."""
        return VICINITY * (len(self.found[0].axes) + 5)

    @property
    def least(self) -> float:
        """ln of the mass of a mode that is just worth keeping."""
        return max(self.log_masses, default=-np.inf) - self.margin

    def add(self, surface: Surface, mode: Mode, height: float, apart: bool) -> None:
        """Keep a mode whose top has this height, unless its mass is negligible."""
        if (log_mass := float(surface.log_mass(height, mode.axes))) > self.least:
            self.found.append(mode)
            self.log_masses.append(log_mass)
            self.heights.append(height)
            self.visits.append(1)
            self.apart.append(apart)

    def fold(self, surface: Surface, symmetry: Symmetry) -> None:
        """Fold each mode into the first copy, and keep one of those that then coincide."""
        old, self.symmetry = replace(self), symmetry
        self.keep([])
        for k, mode in enumerate(old.found):
            state = mode.centre(surface.context.prior)
            folded, axes = symmetry.folded(state), symmetry.folded_axes(state, mode.axes[None])
            same = np.flatnonzero(self.distances(surface, folded) < state.shape[1])
            if len(same):
                self.visits[same[0]] += old.visits[k]
                continue
            self.found.append(gaussian_at(surface, surface.enter(folded)[0], axes[0]))
            for name in COLUMNS[1:]:
                getattr(self, name).append(getattr(old, name)[k])

    def heaviest(self, n: int) -> list[int]:
        """The numbers of at most n modes that are not negligible, in the order of their finding."""
        order = np.argsort(self.log_masses)[::-1][:n]
        return sorted(k for k in order.tolist() if self.log_masses[k] > self.least)

    def separate(self) -> list[int]:
        """The numbers of those that stand apart, and are not negligible."""
        return [k for k in self.heaviest(len(self.found)) if self.apart[k]]

    def keep(self, chosen: list[int]) -> None:
        """Drop all the modes but these."""
        for name in COLUMNS:
            setattr(self, name, [getattr(self, name)[k] for k in chosen])

    def sample(
        self, surface: Surface, n: int, *, heaviest_only: bool = False, width: float = 1.0
    ) -> Array:
        """Draw about n states from the Gaussians, at this share of their `width`; some of each."""
        context, parts = surface.context, []
        heaviest = [(self.main, 1.0)]
        for mode, share in (
            heaviest if heaviest_only else zip(self.found, self.shares(), strict=True)
        ):
            y = mode.mixture.draw(int(n * max(share, 1 / MOST_CLUSTERS**2)) + 1, context.rng)
            y = surface.reflected(mode.mixture.means + width * (y - mode.mixture.means))
            y = mode.coordinates.wrap(y.clip(-cube.NORMAL_LIMIT, cube.NORMAL_LIMIT), context.prior)
            parts.append(mode.coordinates.leave(y, context.prior))
        return context.rng.permutation(np.concatenate(parts))
