"""The walkers of a region: Markov chains whose every step is one true call each.

Their best move is many steps on the emulator, which that one call accepts or refuses as a whole
(Liu 2001, the surrogate transition). A refused move teaches the emulator most, since it lies off
the ridge. Where the emulator cannot learn, the other kernels take its steps, as each kernel earns
its share by the distance that it gains for a call.
"""

import numpy as np

from unbiasedns.core.arrays import Array, effective_size, normalise, weighted_quantiles
from unbiasedns.core.mixture import squared_norm
from unbiasedns.core.points import Points, as_points
from unbiasedns.core.spreading import farthest_first
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.emulators.frame import Frame
from unbiasedns.samplers.emulators.network import Network
from unbiasedns.samplers.learning.emulated import Emulated
from unbiasedns.samplers.learning.region import BOOST, SLOPE, Examples, Region, boost
from unbiasedns.samplers.mcmc.chains import Chains
from unbiasedns.samplers.mcmc.elliptical import Independent
from unbiasedns.samplers.mcmc.redraw import Redraw
from unbiasedns.samplers.mcmc.target_densities import Tempered
from unbiasedns.samplers.mcmc.translations import Differential, Multiscale
from unbiasedns.samplers.proposals.density import fit_mixture
from unbiasedns.samplers.proposals.region import Fit
from unbiasedns.samplers.proposals.weighted import Weighted

# These follow the emulator's move in the lists of shares and of gains.
KERNELS = Independent(), Differential(), Multiscale(), Redraw()
# Each kernel keeps this share of the steps, so that its gain stays known.
LEAST_SHARE = 0.03
# A gain remembers this share of itself from step to step.
MEMORY = 0.8
# For each step of the emulator's move, this share of a call is spent on a hole in the emulator.
HOLES = 1 / 7
# That move has between these numbers of trajectories at most, as its acceptance allows.
TRAJECTORIES = 2, 12
# Slow parameters show that calls are costly, and worth so many times that effort of our own.
WITH_SLOW = 2
# The emulator's error is this quantile of its errors.
ERROR_QUANTILE = 0.85
# A height is a walker's if it is above this share of theirs.
LOWEST = 0.05
# One is trapped if it lies so many of their deviations below where the boost ends.
TRAPPED = 4
# The emulator's move gets longer by LONGER while over the share ACCEPTED succeed, and else shorter
# by SHORTER.
ACCEPTED, LONGER, SHORTER = 0.6, 1.5, 0.8
# This share of the emulator's moves have their steps shortened, by up to so many e-folds.
TIMID, E_FOLDS = 0.25, 3
# In each round up to this share of the walkers are moved to lonely calls. Those are picked among so
# many, which lie at most DEEPEST nats below the typical height.
BORN, CANDIDATES, DEEPEST = 0.15, 4000, 3.0
# A call is lonely if it lies farther from the walkers than this share of those do from each other.
LONELY = 0.8
# Each call with new slow parameters has so many companions that keep them, to teach the emulator.
COMPANIONS = 10


def companions_each(context: Context) -> int:
    """Return how many fast calls go with each call of a walker."""
    return COMPANIONS if context.slow else 0


class Walkers:
    """Those of one region, for as long as an episode. Their state is changed in place."""

    def __init__(self, context: Context, region: Region) -> None:
        self.context, self.chart, self.flow = context, region.chart, region.flow
        self.inputs = region.emulator.frame.inputs
        self.state, self.logl = region.walkers.state, region.walkers.height
        self.steps, self.typical = region.steps.copy(), region.typical
        self.gains = np.append(1.0, np.zeros(len(KERNELS)))  # squared jumps, summed
        self.costs = np.ones(len(self.gains))  # calls, summed
        self.scales = np.full(len(KERNELS), 0.3)
        self.trajectories = 4.0
        self.errors: list[Array] = []  # of the emulator, at each step's calls
        self.trail: list[tuple[Array, Array]] = []  # their positions and heights after each step
        self._locate()

    def _locate(self) -> None:
        self.y, log_prior = self.chart.enter(self.state, self.context.prior)
        self.height = self.logl + log_prior

    @property
    def shares(self) -> Array:
        """Of the steps, for the emulator's move and for each of the kernels."""
        efficiency = self.gains / self.costs + 1e-9
        shares = efficiency**2 / (efficiency @ efficiency)
        return LEAST_SHARE + (1 - LEAST_SHARE * len(shares)) * shares

    @property
    def log_weights(self) -> Array:
        """(n,) which turn them into a sample of the posterior."""
        return normalise(-boost(self.height, self.typical))

    def sample(self) -> Weighted:
        """Return them as a sample of the posterior."""
        log_weights = self.log_weights
        return Weighted(self.state, self.logl, np.exp(log_weights), effective_size(log_weights) / 2)

    def frame(self) -> Frame:
        """Return the frame of their cloud."""
        return Frame.of(self.y, self.inputs)

    @property
    def floor(self) -> float:
        """The height below which one is taken to be trapped, as its boost cannot explain that."""
        low, high = np.quantile(self.height[self.height > self.typical - 1e3], [0.5, 0.84])
        spread = max(high - low, np.sqrt(self.y.shape[1] / 2))
        return float(min(self.typical - BOOST / SLOPE - TRAPPED * spread, self.height.max() - 1))

    def regroup(self) -> None:
        """Put copies of the others in the place of those that are trapped."""
        rows, lost = np.arange(len(self.y)), self.height < self.floor
        rows[lost] = self.context.rng.choice(rows[~lost], lost.sum())
        self.state, self.logl, self.steps = self.state[rows], self.logl[rows], self.steps[rows]
        self._locate()
        weights = np.exp(self.log_weights)
        self.typical = float(weighted_quantiles(self.height, weights, np.array(0.5)))

    def spread_out(self, y: Array, height: Array) -> None:
        """Move the most crowded to those of some called positions (n, d) that are high, yet lonely.

        Chains would take many rounds to crowd into the far end of a ridge, where the emulator has
        most to learn. This births them there at once (Lu, Lu and Nolen 2019).
        """
        from scipy.spatial.distance import cdist

        frame, rng, prior = self.frame(), self.context.rng, self.context.prior
        rows = np.flatnonzero(height > self.typical - DEEPEST)
        rows = np.union1d(rows[-CANDIDATES // 2 :], rng.permutation(rows)[: CANDIDATES // 2])
        if not len(rows):
            return
        ours, theirs = frame.white(self.y), frame.white(y[rows])
        crowding = np.partition(cdist(ours, ours, "sqeuclidean"), 2, axis=1)[:, 2]
        gaps = cdist(theirs, ours, "sqeuclidean").min(axis=1)
        worth, lonely = np.minimum(height[rows] - self.typical, 0), np.quantile(crowding, LONELY)
        born = farthest_first(theirs, gaps, int(BORN * len(ours)), worth, float(lonely))

        allowed, state = self.chart.leave(y[rows[born]], prior)
        moved = np.argsort(crowding * rng.uniform(0.5, 1, len(ours)))[: len(allowed)]
        self.state, self.logl = self.state.copy(), self.logl.copy()
        self.state[moved] = state
        self.logl[moved] = height[rows[born]][allowed] - self.chart.enter(state, prior)[1]
        self._locate()

    def emulated(self, emulator: Network, boosted: float = 1.0) -> Emulated:
        """Return what they take the posterior to be, with this share of their boost."""
        even, coordinates = np.full(len(self.y), 1 / len(self.y)), self.chart.coordinates
        fit = Fit(coordinates, fit_mixture(self.y, even), self.flow, self.y, self.chart.symmetry)
        return Emulated(self.context, self.chart, emulator, fit, self.typical, boosted)

    def step(self, emulator: Network) -> Examples:
        """Offer each walker one move, in one batch of calls, and return all of those."""
        context, rng, n = self.context, self.context.rng, len(self.y)
        emulated, before = self.emulated(emulator), self.y
        kinds = rng.choice(len(self.gains), n, p=self.shares)
        new, log_ratio = self._proposals(emulated, kinds)

        chains = Chains(
            context, emulated.fit, Tempered(self._log_f), as_points(self.state, self.logl)
        )
        rows = np.flatnonzero((new != before).any(axis=1))
        offer = chains.offer(new[rows], log_ratio[rows] + rng.standard_exponential(len(rows)), rows)
        holes = emulated.holes(int(HOLES * np.sum(kinds == 0)))
        companions = emulated.companions(offer.y, offer.state, companions_each(context))
        state = np.vstack([offer.state, holes, companions])
        called, examples = Examples.called(context, self.chart, state)
        moved = chains.settle(offer, called[: len(offer.rows)])
        self.state, self.logl = chains.state, chains.value
        self._locate()
        self.trail.append((self.y, self.height))

        offered = examples[: len(offer.rows)]
        self._note_errors(offered.height, emulator(offered.y))
        self._tune(kinds, offer.rows, moved, emulator.frame, before)
        return examples

    def _log_f(self, points: Points) -> Array:
        height = points.value + self.chart.enter(points.state, self.context.prior)[1]
        return points.value + boost(height, self.typical)

    def _proposals(self, emulated: Emulated, kinds: Array) -> tuple[Array, Array]:
        """Return each walker's proposal (n, d), by its kind (n,) of move, and ln of its ratio."""
        prior, rng = self.context.prior, self.context.rng
        new, log_ratio = self.y.copy(), np.zeros(len(kinds))
        rows = np.flatnonzero(kinds == 0)
        new[rows] = self._travelled(emulated, rows)
        log_ratio[rows] = emulated.log_density(self.y[rows]) - emulated.log_density(new[rows])
        for k, (kernel, scale) in enumerate(zip(KERNELS, self.scales, strict=True), 1):
            if len(rows := np.flatnonzero(kinds == k)):
                y, log_ratio[rows] = kernel.propose(self.y[rows], emulated.fit, scale, rng)
                wraps = kernel.translates and len(self.chart.periodic(prior))
                new[rows] = self.chart.coordinates.wrap(y, prior) if wraps else y
        return new, log_ratio

    def _travelled(self, emulated: Emulated, rows: Array) -> Array:
        """Return where these walkers get to on the emulator. Some go far, and some only a little
        way, which succeeds while the emulator is poor."""
        rng, y, n = self.context.rng, self.y[rows], len(rows)
        shortened = np.where(rng.random(n) < TIMID, np.exp(rng.uniform(-E_FOLDS, 0, n)), 1)
        counts = np.ceil(np.exp(rng.uniform(-1, np.log(self.trajectories), n)))
        steps = self.steps[rows] * shortened
        for k in range(int(counts.max(initial=0))):
            going = counts > k
            y[going], steps[going] = emulated.move(y[going], steps[going])
        self.steps[rows] = np.where(shortened < 1, self.steps[rows], steps)
        return y

    def _note_errors(self, true: Array, guessed: Array) -> None:
        """Keep those at places where either height is that of a walker."""
        rows = np.maximum(true, guessed) > np.quantile(self.height, LOWEST)
        self.errors.append(np.abs(true - guessed)[rows].clip(0, 1e3))

    def error(self, steps: int) -> float:
        """Return the emulator's error over the last few steps."""
        errors = np.concatenate(self.errors[-steps:])
        return float(np.quantile(errors, ERROR_QUANTILE)) if len(errors) else np.inf

    def _tune(self, kinds: Array, called: Array, moved: Array, frame: Frame, before: Array) -> None:
        """Update the gains and the scales, from the rows that were called and those that moved."""
        count = len(self.gains)
        offsets = frame.white(self.y) - frame.white(before)
        jumps = np.minimum(squared_norm(offsets) / (2 * offsets.shape[1]), 1.5)
        self.gains = MEMORY * self.gains + np.bincount(kinds[moved], jumps[moved], count)
        self.costs = MEMORY * self.costs + np.bincount(kinds[called], minlength=count) + 0.2
        tried = np.bincount(kinds, minlength=count)
        accepted = np.bincount(kinds[moved], minlength=count) / np.maximum(tried, 1)
        for k, kernel in enumerate(KERNELS):
            self.scales[k] = kernel.tune_scale(
                self.scales[k], accepted[k + 1], min(tried[k + 1] / 20, 1)
            )
        longer = self.trajectories * (LONGER if accepted[0] > ACCEPTED else SHORTER)
        most = TRAJECTORIES[1] * (WITH_SLOW if self.context.slow else 1)
        self.trajectories = float(np.clip(longer, TRAJECTORIES[0], most))
