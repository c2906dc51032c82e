"""Where optimisations begin: in the prior, beside a known optimum, or at a point of the log."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points
from unbiasedns.samplers.modes import discrete, neighbours, slopes
from unbiasedns.samplers.modes.climbing import Known, plain_axes
from unbiasedns.samplers.modes.evolution import evolve
from unbiasedns.samplers.modes.found import Modes
from unbiasedns.samplers.modes.ridges import FEWEST_ENDS, lift
from unbiasedns.samplers.modes.scan import scan
from unbiasedns.samplers.optimise.asking import drive
from unbiasedns.samplers.optimise.maximising import maximise
from unbiasedns.samplers.optimise.surface import Surface

# For each start beside an optimum, (d + 2)² neighbours are evaluated, so that each pair of
# coordinates is redrawn a few times; but at most so many. So many are traced to the known modes.
MOST_NEIGHBOURS, TRACED = 1500, 4
# Where some parameters are slow, they are made from only so many points, and so share those.
SLOW_PARENTS = 30
# This share as many again are crossed with other optima, if there are any.
CROSSED = 0.25
# From afar, a mode's axes are tried only where its Gaussian gives the depth to within this factor.
# They are kept if so many iterations then gain this share of the depth.
GAUSSIAN, TRIAL_ITERATIONS, TRIAL_GAIN = 3.0, 4, 0.9
# The first axes along a discrete parameter are shortened by this factor.
HELD = 1e-3


@dataclass(frozen=True)
class Starts:
    state: Array  # (n, d)
    axes: Array  # (n, d, d) the first of each optimisation

    def __len__(self) -> int:
        return len(self.state)

    @staticmethod
    def join(parts: Sequence["Starts"]) -> "Starts":
        """Return all the starts of one or more parts, in their order."""
        state = np.concatenate([part.state for part in parts])
        return Starts(state, np.concatenate([part.axes for part in parts]))

    @staticmethod
    def plain(surface: Surface, state: Array) -> "Starts":
        """Return starts at the states (n, d), about whose slopes nothing is known."""
        return Starts(state, np.tile(plain_axes(surface), (len(state), 1, 1)))

    @staticmethod
    def none(surface: Surface) -> "Starts":
        """Return no start."""
        return Starts.plain(surface, np.zeros((0, surface.context.prior.ndim)))

    @staticmethod
    def near(surface: Surface, modes: Modes, points: Points) -> "Starts":
        """Return starts with the axes of the nearest mode, which are lengthened by as much as its
        Gaussian overrates their depth."""
        if not (modes.found and len(points)):
            return Starts.plain(surface, points.state)
        nearest = modes.distances(surface, points.state).argmin(axis=0)
        axes = np.array([modes.found[k].axes for k in nearest]) / surface.prior_widths
        _, widths, directions = np.linalg.svd(axes)
        stretch = np.sqrt(np.maximum(slopes.surprise(surface, modes, points)[0], 1))
        widths = np.minimum(widths * stretch[:, None], 1)
        return Starts(points.state, widths[..., None] * directions * surface.prior_widths)


def from_prior(surface: Surface, modes: Modes, draws: int, n: int) -> Starts:
    """Return at most n of so many draws, among those that lie on no known mode's slope.

    Half are the most suspect, and half are as they come. The others count as visits to their modes.
    """
    points = _allowed(surface, surface.context.draw(draws))
    suspicion, slope_of = slopes.trace(surface, modes, points)
    for k in slope_of[slope_of >= 0]:
        modes.visits[k] += 1
    waiting = np.flatnonzero(slope_of < 0)
    suspect = waiting[np.argsort(-suspicion[waiting])[: n // 2]]
    chosen = points[np.append(suspect, np.setdiff1d(waiting, suspect))[:n]]
    # Least squares finds its own axes at once.
    if surface.context.calls.has_residuals or not (modes.found and len(chosen)):
        return Starts.plain(surface, chosen.state)
    return _with_tried_axes(surface, modes, chosen)


def from_evolution(surface: Surface, n: int) -> Starts:
    """Return n starts, each from a population of its own that began in the prior."""
    return Starts.plain(surface, evolve(surface, n)) if n else Starts.none(surface)


def from_points(surface: Surface, modes: Modes, points: Points, n: int) -> Starts:
    """Return the first n of the points that lie on no known mode's slope."""
    return Starts.near(surface, modes, _unexplained(surface, modes, points, n))


def from_neighbours(
    surface: Surface, modes: Modes, sample: Array, n: int, known: Known | None = None
) -> Starts:
    """Return up to n starts of each of three kinds, beside a sample (m, d) of the posterior.

    Two kinds differ from it in a few coordinates: those that are surprisingly high, which finds a
    line or a planet that is out of place; and any, which finds modes that lie beyond a bent valley.
    The third shares only its best measured coordinates.
    """
    context, rng, d = surface.context, surface.context.rng, sample.shape[1]
    room = (context.calls.cap - context.calls.ncall) / 4
    many = int(min(n * min((d + 2) ** 2, MOST_NEIGHBOURS), room))
    sample = sample[:SLOW_PARENTS] if context.slow else sample
    parents = sample[rng.integers(len(sample), size=many)]
    redrawn = neighbours.redrawn(parents, rng, neighbours.telling(surface, modes))
    crossed = neighbours.crossed(parents[: int(CROSSED * many)], modes, rng)
    if slow := context.slow:  # the same rule as for all the coordinates, but among those alone
        costly = (redrawn[:, slow] != parents[:, slow]).any(axis=1)
        redrawn = redrawn[~costly | (costly.cumsum() <= n * (len(slow) + 2) ** 2)]
        crossed = crossed[: int(CROSSED * n * (len(slow) + 2) ** 2)]
    points = _allowed(surface, context.evaluate(np.concatenate([redrawn, crossed])))
    points = points[~modes.holds(surface, points.state)]
    if known is not None:
        points = points[~known.foresees(points.state, surface.log_f(points), context.prior)]
    kinds = slopes.surprising(surface, modes, points), points
    parts = [from_points(surface, modes, kind[: TRACED * n], n) for kind in kinds]

    loosened = context.evaluate(neighbours.loosened(surface, modes, parents[:n]))
    parts.append(Starts.plain(surface, _unexplained(surface, modes, loosened, n).state))
    return Starts.join(parts)


def from_scans(surface: Surface, modes: Modes) -> Starts:
    """Return the best aliases of the heaviest mode, and note how many it has."""
    context, heaviest = surface.context, modes.main
    room = (context.calls.cap - context.calls.ncall) / 3
    peaks, modes.agreement.aliases = scan(surface, heaviest.centre(context.prior)[0], room)
    peaks = peaks[~modes.holds(surface, peaks)]
    return Starts(peaks, np.tile(heaviest.axes, (len(peaks), 1, 1)))


def from_ridges(surface: Surface, modes: Modes, n: int) -> Starts:
    """Return at most n places to which the latest of the lower optima can be lifted."""
    state, heights = modes.donors[modes.lifted :], modes.donor_heights[modes.lifted :]
    if len(state) < FEWEST_ENDS:
        return Starts.none(surface)
    modes.lifted = len(modes.donors)
    lifted = surface.leave(lift(surface, surface.enter(np.array(state)), np.array(heights)))
    points = surface.context.evaluate(lifted[~modes.holds(surface, lifted)][:n])
    return Starts.near(surface, modes, points)


def from_other_values(surface: Surface, modes: Modes) -> Starts:
    """Return the heaviest mode with each value of a discrete parameter that no mode has."""
    state = discrete.other_values(surface, modes)
    axes = modes.main.axes
    # An optimisation that could step across the values would slide into a known mode.
    axes = axes * np.where(discrete.is_discrete(surface.context.prior), HELD, 1)
    return Starts(state, np.tile(axes, (len(state), 1, 1)))


def _allowed(surface: Surface, points: Points) -> Points:
    return points[surface.log_f(points) > -np.inf]


def _unexplained(surface: Surface, modes: Modes, points: Points, n: int) -> Points:
    points = _allowed(surface, points)
    return points[slopes.trace(surface, modes, points)[1] < 0][:n]


def _with_tried_axes(surface: Surface, modes: Modes, points: Points) -> Starts:
    """Modes of one shape are soon reached with a known one's axes, but wrong ones mislead."""
    starts = Starts.plain(surface, modes.symmetry.folded(points.state))
    ratio, depth = slopes.surprise(surface, modes, points)
    rows = np.flatnonzero(np.abs(np.log(ratio)) < np.log(GAUSSIAN))
    if len(rows):
        state = starts.state[rows]
        axes = np.array([modes.found[k].axes for k in modes.distances(surface, state).argmin(0)])
        trial = maximise(surface, surface.enter(state), axes, 0.0, iterations=TRIAL_ITERATIONS)
        ends = drive(surface, trial)
        right = ends.height - surface.height_of(points[rows]) > TRIAL_GAIN * depth[rows]
        starts.state[rows[right]] = surface.leave(ends.y[right])
        starts.axes[rows[right]] = axes[right]
    return starts
