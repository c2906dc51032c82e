"""What adapts: a sample of the posterior, the proposal fitted to it, and how well that does.

Throughout, w is a point's importance weight Lπ/q over the estimate of Z.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from unbiasedns.core.arrays import Array, effective_size, log_of, log_sum, normalise
from unbiasedns.core.draws import Draws
from unbiasedns.core.points import Points, join
from unbiasedns.core.record import Record
from unbiasedns.samplers.annealing.moving import KEPT, move
from unbiasedns.samplers.annealing.reference import reference_of
from unbiasedns.samplers.annealing.schedule import Schedule
from unbiasedns.samplers.context import WIDE, Context
from unbiasedns.samplers.fit.emulator import Emulator
from unbiasedns.samplers.fit.proposal import Proposal
from unbiasedns.samplers.fit.weighted import MOST_POINTS, Weighted, evened
from unbiasedns.samplers.loop.emulation import FLOOR, Emulation, added_variance, share_called
from unbiasedns.samplers.loop.ledger import Trial
from unbiasedns.samplers.moves.goals import Tempered
from unbiasedns.samplers.screening import Screen
from unbiasedns.samplers.search.bank import Bank
from unbiasedns.samplers.targets import Integrand

# A point is uncovered if one draw there would carry this share of a sample of the default size.
UNCOVERED = 0.01
# That sample is worth so many independent points, for an error of 0.02.
DEFAULT_SIZE = 2500
# An independent point from a chain costs about so many calls.
CHAIN_COST = 25
# A share of the mass whose absence is worth a warning.
SERIOUS = 0.05
# It is no chance if none of the counted points lies where so many were expected.
EXPECTED_ABOVE = 10
# Each round's fit is given this many times the points of the last.
GROWTH = 1.5
# A flow learns from the value of every point, however light, so its sample keeps so many.
FLOW_ROWS = 20_000
# Draws are made in batches of at most so many calls, and so many draws if they are screened;
# and of no more than so many numbers.
BATCH, SCREENED_BATCH, BATCH_NUMBERS = 5120, 32_000, 1_000_000
# Chains follow the likelihood to the power 1 - HEAT/√(d + 4), so as to reach the ends of ridges.
# Where twice the variance of ln L exceeds d it takes d's place: heavy tails bear little heat.
HEAT = 1.4
# Undoing that heat costs a state at most so many nats of weight. A chain that stays lower still is
# in a part of its own, such as the slab beneath a spike, which the next pilot must get to weigh.
MOST_COOLING = 3.5


def log_limit(variance: float) -> float:
    """The ln w above which a point is uncovered. A proposal of larger variance gets more draws."""
    return float(np.log(UNCOVERED * DEFAULT_SIZE * (1 + np.clip(variance, 0, CHAIN_COST))))


def wanted_points(ndim: int, modes: int, fits: int) -> float:
    """Independent points for the next of so many fits. A covariance costs d²/4n nats from n."""
    first = 150 + ndim**2 / 2 * np.sqrt(np.clip(modes, 1, 6))
    return float(min(first * GROWTH**fits, MOST_POINTS))


@dataclass
class Learning:
    integrand: Integrand
    sample: Weighted  # with heights
    log_peak: float  # a bound on ln of the integrand
    proposal: Proposal | None = None
    trial: Trial | None = None  # of that proposal, unless a new mode has turned up since
    pilot: Draws | None = None  # the latest
    uncovered: Weighted | None = None  # points for the next chains to start from
    schedule: Schedule | None = None  # for annealing from the proposal
    emulation: Emulation | None = None  # once a proposal has been poor

    @property
    def emulator(self) -> Emulator | None:
        """One that fresh true calls have shown to be good."""
        return self.emulation.trusted if self.emulation else None

    @property
    def log_z(self) -> float:
        """The best guess at ln of the integral of the integrand."""
        return self.trial.log_z if self.trial else self.sample.log_mass

    @property
    def goal(self) -> Tempered:
        """The law that chains lead to."""
        return Tempered(self.integrand, log_peak=self.log_peak - self.log_z)

    def log_weights(self, context: Context, state: Array, height: Array) -> Array:
        """(n,) ln w at states (n, d) of these heights (n,)."""
        assert self.proposal is not None
        log_ratio = self.proposal.log_ratio(state, context.prior)
        return self.integrand.at(height) + log_ratio - self.log_z

    def leaves_out(self, context: Context, counted: Draws | Record) -> bool:
        """Whether a serious share of the sample is higher than all the counted points."""
        assert self.sample.height is not None
        height = context.target.height(counted)
        share = self.sample.weights @ (self.sample.height > height.max())
        return bool(
            share > max(EXPECTED_ABOVE / effective_size(height + counted.log_mass), SERIOUS)
        )

    def moved(self, context: Context, points: float, calls: float) -> Weighted:
        """The sample, with chains' states worth so many more points, most where q is thin."""
        assert self.proposal is not None
        sample, n = self.sample, int(points * 2 / KEPT)
        labels = self.proposal.components(sample.state, context.prior)
        assert sample.height is not None
        log_w = self.log_weights(context, sample.state, sample.height).clip(0, log_limit(0))
        log_f = self.integrand.at(sample.height)
        spread = sample.weights @ (log_f - sample.weights @ log_f) ** 2
        chill = HEAT / np.sqrt(np.fmax(context.prior.ndim, 2 * spread) + 4)
        heated = np.exp(normalise(log_of(sample.weights) - chill * log_f))
        more = max(min(len(self.uncovered.state), n // 2), n // 8, 1) if self.uncovered else 0
        n = max(min(n, WIDE - more), n - more)  # in a full batch, those take the place of others
        rows, weights = evened(heated, labels, n, context.rng, log_w / 2)
        state = sample.state[rows]
        if self.uncovered is not None:
            extra = self.uncovered.sample(more, context.rng)
            share = np.exp(self.uncovered.log_mass) / len(extra)
            state, weights = np.vstack([state, extra]), np.append(weights, [share] * len(extra))
        reference = reference_of(self.proposal, (1 - chill) ** -0.5)
        goal = replace(self.goal, log_f=lambda points: (1 - chill) * self.integrand(points))
        starts = Weighted(state, weights, len(state))
        guess = partial(self.emulator.guess, prior=context.prior) if self.emulator else None
        if emulation := self.emulation:
            context = replace(
                context, watch=lambda points: emulation.note(points.state, points.value)
            )
        chains = move(context, reference, goal, starts, calls, True, guess)
        if chains is None:
            return sample
        assert chains.height is not None
        hot = log_of(chains.weights)
        cooled = normalise(hot + chill * self.integrand.at(chains.height))
        log_weights = np.maximum(cooled, hot - MOST_COOLING)
        chains = replace(
            chains, weights=np.exp(normalise(log_weights)), size=effective_size(log_weights) / 2
        )
        return chains.beside(sample, sample.size / chains.size)

    def tried(self, context: Context, most: int, enough: float, bank: Bank) -> Trial:
        """Make pilot draws, until they are worth `enough` or have taken `most` calls, and merge
        them into the sample."""
        assert self.proposal is not None
        called = share_called(self.trial.variance) if self.trial and self.emulator else 1.0
        d = context.prior.ndim
        parts, n, size, most = list[tuple[Points, Array, Array]](), 0, 0.0, int(most / called)
        while n < most and size < enough:
            batch = min(max(n, int(2 * enough / called)), most - n, batch_size(called, d))
            parts.append(draw(context, self, batch, called))
            points = join([part[0] for part in parts])
            log_ratio, log_chance = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
            n, size = n + batch, effective_size(self.integrand(points) + log_ratio - log_chance)
        old, new = self.sample, context.target.height(points)
        assert old.height is not None
        state, height = np.vstack([old.state, points.state]), np.append(old.height, new)
        log_w = self.integrand.at(height)
        log_w += np.append(self.proposal.log_ratio(old.state, context.prior), log_ratio)
        log_z, weights = bridged(log_w, old, n, log_chance)
        log_w, known = log_w - log_z, len(old.state)
        plain, capped = np.exp(normalise(log_w[known:] - log_chance)), np.minimum(log_w, np.log(n))
        variance = max(weights @ np.exp(capped), n * plain**2 @ np.exp(log_chance)) - 1
        order = np.argsort(log_w)
        size = 1 / (weights[known:] @ weights[known:] + weights[:known].sum() ** 2 / old.size)
        labels = self.proposal.components(state, context.prior)
        least = FLOW_ROWS if self.proposal.flow else 0
        self.sample = Weighted(state, weights, size, log_z, height).trimmed(
            labels, context.rng, least
        )
        self.trial = Trial(
            log_z,
            max(float(variance), 0.0) if len(plain) else float(n),
            float(weights @ np.where(weights > 0, log_w, 0)),
            float(weights @ (log_w > log_limit(variance))),
            float(log_w[:known].max()),
            float(log_w[order[np.searchsorted(weights[order].cumsum()[:-1], 0.95)]]),
            float(self.sample.size),
            self.trial is not None,
            self.proposal.flow is not None,
        )
        if self.emulation and not self.proposal.flow:
            self.emulation.note(points.state, new)
        elif self.emulation:
            pilot = points, log_w[known:] - log_chance
            self.emulation.learn(context, self.sample, self.proposal.symmetry, *pilot)
            self.trial = replace(self.trial, error=self.emulation.error)
        if self.emulator is not None:
            called = share_called(variance)
            guessed = log_w + self.emulator.guess(state, context.prior) - height
            screened = max(variance, 0) + added_variance(weights, capped, guessed, called)
            self.trial = replace(self.trial, called=called, screened=float(screened))
        self.pilot = Draws(points.value, points.x, points.extra, log_ratio - log_chance, n)
        bank.add(state[log_w > log_limit(0)], height[log_w > log_limit(0)])
        return self.trial

    def take_in(self, parts: list[Weighted]) -> None:
        """Add the points of new modes. Their masses are rough, and the next pilot corrects them."""
        sample = replace(self.sample, log_mass=self.log_z)
        for part in parts:
            odds = np.exp(np.clip(part.log_mass - sample.log_mass, np.log(UNCOVERED), 50))
            log_mass = float(np.logaddexp(sample.log_mass, part.log_mass))
            sample = replace(sample.beside(part, odds), log_mass=log_mass)
        self.sample, self.trial = sample, None
        if self.emulation:
            self.emulation.forget()


def batch_size(called: float, ndim: int) -> int:
    """The most draws to make at once, if this share of them get a true call."""
    return int(min(BATCH / called, SCREENED_BATCH, BATCH_NUMBERS / ndim))


def draw(
    context: Context, learning: Learning, n: int, called: float = 1.0
) -> tuple[Points, Array, Array]:
    """Those of n draws that have any weight; ln(prior / proposal) at them; and ln of the chance of
    a call that each had, if the emulator screens them so that only the share `called` get one."""
    proposal, prior = learning.proposal, context.prior
    assert proposal is not None
    state = proposal.draw(n, prior, context.rng)
    log_ratio = proposal.log_ratio(state, prior)
    # Heavy tails reach absurd corners of the prior, where a user's model may well fail. Draws that
    # could not add a millionth of the mean weight count as zero, with no call.
    rows = np.flatnonzero(learning.goal.worth_a_call(log_ratio))
    log_chance = np.zeros(len(rows))
    if called < 1 and learning.emulator and len(rows):
        guessed = learning.integrand.at(learning.emulator.guess(state[rows], prior))
        screen = Screen(guessed + log_ratio[rows], learning.log_z - np.log(called * (1 - FLOOR)))
        chosen, log_chance = screen.chosen(called * n, FLOOR, context.rng)
        rows = rows[chosen]
    points = context.evaluate(state[rows])
    counted = learning.integrand(points) > -np.inf
    return points[counted], log_ratio[rows][counted], log_chance[counted]


def bridged(
    log_w: Array, old: Weighted, n: int, log_chance: Array | float = 0.0
) -> tuple[float, Array]:
    """ln Z, and the weights of an old sample of the posterior followed by some of n draws from q.

    Together they are a sample of n q + m Lπ/Z, so each has the weight w / (n + m w/Z), and Z is
    where those add up to it (Meng and Wong 1996). No draw then weighs more than an old point, and
    old points keep their weight just where q is too thin for the draws to tell. A screened draw
    stands for the inverse of its chance.
    """
    m = min(old.size, n / 2)
    log_counts = np.append(
        log_of(m * old.weights), np.zeros(len(log_w) - len(old.weights)) - log_chance
    )
    fresh = log_w[len(old.weights) :] - log_chance
    third = np.sort(fresh)[-3:].min(initial=np.inf)  # one or two freaks prove nothing
    plain = log_sum(np.minimum(fresh, third)) - np.log(n)
    log_z = plain if plain > -np.inf else old.log_mass
    for _ in range(20):
        log_terms = log_counts + log_w - np.logaddexp(np.log(n), np.log(m) + log_w - log_z)
        log_z = max(log_sum(log_terms), plain) if plain > -np.inf else log_z
    return float(log_z), np.exp(normalise(log_terms))
