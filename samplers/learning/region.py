"""The region that holds the posterior, with the walkers and the networks that describe it."""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points, as_points
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.emulators.frame import Frame
from unbiasedns.samplers.emulators.inputs import Inputs
from unbiasedns.samplers.emulators.network import Network
from unbiasedns.samplers.proposals.flow import Flow
from unbiasedns.samplers.proposals.parametrisation import CUBE, LATENT, Parametrisation
from unbiasedns.samplers.proposals.symmetry import Symmetry
from unbiasedns.samplers.proposals.weighted import Weighted

# It reaches to this squared distance from its walkers, in their standard deviations, for each of
# d + 4.
SQUARED_REACH = 12.0
# Walkers are favoured by SLOPE for each nat that they lie below the typical height, up to BOOST
# nats. That carries them along thin arms and over saddles. Heat would too, but has no limit, and
# would send them all down a heavy tail.
SLOPE, BOOST = 0.6, 4.0
# A proposal is fitted with this share of that boost, so that it overhangs the posterior.
OVERHANG = 0.35
# Residuals are cut off here, as they are kept in single precision.
HUGE_RESIDUAL = 1e10


def boost(height: Array, typical: float) -> Array:
    """Return ln of the factor (n,) by which walkers favour places of these heights (n,)."""
    return np.clip(SLOPE * (typical - height), 0, BOOST)


@dataclass(frozen=True)
class Chart:
    """The coordinates y of a region. Its *height* is ln of the posterior's density in those."""

    coordinates: Parametrisation
    symmetry: Symmetry

    @staticmethod
    def around(state: Array, symmetry: Symmetry, prior: Prior) -> "Chart":
        """Return those in which ln L is as smooth as in the parameters, with no seam near a state.

        They are the cube's own under a box-like prior, and else the normal of the same quantile.
        """
        kinds = np.where(prior.box_like, CUBE, LATENT)
        kinds[prior.periodic] = CUBE
        seams = (cube.unfold(symmetry.folded(state[None]))[0, prior.periodic] - 0.5) % 1
        return Chart(Parametrisation(kinds, seams), symmetry)

    @property
    def is_whitened(self) -> bool:
        """Whether they are a hierarchy's, which have no walls and no seams."""
        return self.coordinates.whitening is not None

    def periodic(self, prior: Prior) -> Array:
        """Return the coordinates that wrap round."""
        return np.array([] if self.is_whitened else prior.periodic, int)

    def walls(self, prior: Prior) -> Array:
        """Return the coordinates that end at 0 and at 1."""
        in_cube = np.flatnonzero(self.coordinates.kinds == CUBE)
        return np.setdiff1d([] if self.is_whitened else in_cube, prior.periodic).astype(int)

    def inputs(self, prior: Prior) -> Inputs:
        """Return what an emulator is to see of a position."""
        return Inputs.of(prior, self.periodic(prior), self.walls(prior))

    def enter(self, state: Array, prior: Prior) -> tuple[Array, Array]:
        """Return the positions (n, d) of states (n, d), and what a height adds to ln L (n,)."""
        y, log_prior = self.coordinates.with_prior(self.symmetry.folded(state), prior)
        return y, np.where(log_prior < np.inf, log_prior, -np.inf) + prior.log_factor(state)

    def leave(self, y: Array, prior: Prior) -> tuple[Array, Array]:
        """Return the rows of positions (n, d) that the prior allows in the first copy, and their
        states."""
        plain, log_prior = self.coordinates.restored(y, prior)
        rows = np.flatnonzero(np.isfinite(log_prior))
        state = self.coordinates.leave(plain[rows], prior)
        allowed = prior.allows(state) & self.symmetry.in_first_copy(state)
        return rows[allowed], state[allowed]


@dataclass(frozen=True)
class Examples:
    """Calls as an emulator learns from them."""

    y: Array  # (n, d)
    height: Array  # (n,)
    residuals: Array  # (n, k), with k = 0 unless the likelihood is one of data

    def __getitem__(self, rows: Array | slice) -> "Examples":
        return Examples(self.y[rows], self.height[rows], self.residuals[rows])

    @staticmethod
    def called(context: Context, chart: Chart, state: Array) -> tuple[Points, "Examples"]:
        """Evaluate the states (n, d). Returns the points, with ln L for their values, and these."""
        points, residuals = context.with_residuals(state)
        logl, (y, log_prior) = context.estimand.log_f(points), chart.enter(state, context.prior)
        residuals = residuals.clip(-HUGE_RESIDUAL, HUGE_RESIDUAL).astype(np.float32)
        return as_points(state, logl), Examples(y, logl + log_prior, residuals)

    def joined(self, later: "Examples") -> "Examples":
        """Return these, followed by others."""
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return Examples(*map(np.concatenate, pairs))


@dataclass(frozen=True)
class Region:
    chart: Chart
    walkers: Weighted  # whose weights undo their boost
    steps: Array  # (n,) the size of each one's leapfrog steps
    emulator: Network
    typical: float  # the median height of the posterior here
    examples: Examples  # its latest calls that have residuals, which the log does not keep
    calls: int = 0  # that its walkers have made
    error: float = np.inf  # of the emulator in nats, which few of its recent guesses have passed
    flow: Flow | None = None
    draws_each: float = 1.0  # that its last flow took for one effective sample
    episodes: int = 0
    spreading: bool = False  # whether its last episode was ended while its walkers were
    age: int = 0  # the tests that the run had made before its last episode

    def distances(self, state: Array, prior: Prior) -> Array:
        """Return those (n,) of the states (n, d), as shares of its reach."""
        return distances(self.emulator.frame, self.chart.enter(state, prior)[0])

    def guess(self, state: Array, prior: Prior) -> Array:
        """Return the emulator's ln L (n,) at the states (n, d); NaN beyond its reach."""
        y, log_prior = self.chart.enter(state, prior)
        near = (log_prior > -np.inf) & (distances(self.emulator.frame, y) < 1)
        logl = np.full(len(y), np.nan)
        logl[near] = self.emulator(y[near]) - log_prior[near]
        return logl


def distances(frame: Frame, y: Array) -> Array:
    """Return those (n,) of positions (n, d) from a frame's cloud, as shares of a region's reach."""
    return frame.squared_distance(y) / (SQUARED_REACH * (y.shape[1] + 4))
