"""Pilot draws, which teach the proposal and are never counted.

Each failure is weighed against all the pilots together (Cornuet et al. 2012), so none is wasted.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from unbiasedns.core.arrays import Array, effective_size, log_of, log_sum, normalise
from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.log import Calls
from unbiasedns.core.snapshots import snapshot
from unbiasedns.core.stages import Status
from unbiasedns.samplers.context import Context, Run, capped
from unbiasedns.samplers.events.limit_state import MOST_NUMBERS, LimitState, crashed, evaluate
from unbiasedns.samplers.events.proposal import Proposal, around, fitted, safeguards
from unbiasedns.samplers.events.survey import QUIET, SEARCH, Survey
from unbiasedns.samplers.events.ways import Way, owners
from unbiasedns.samplers.explore import exploring
from unbiasedns.samplers.explore.exploration import Exploration

LEARNING = "learning"  # what its calls are counted as
# The first pilot has so many draws, and so many more for each way. Each later one grows by GROWTH.
FIRST_PILOT, PER_WAY, GROWTH = 600, 12, 1.5
# There are at most so many, and they take at most this share of what is left of a budget.
MOST_PILOTS, SHARE = 10, 0.4
# Another is made if the draws that count would cost so many times its own calls,
DEAR = 3.0
# unless the last PATIENCE of them have not lowered the variance by this factor.
PATIENCE, PROGRESS = 2, 0.85
# A variance means something if the pilots' failures are worth so many points.
TRUSTED = 30
# The ways, the ellipsoids and the safeguards are mixed in these proportions. Then the pilots set
# the shares, but for the fraction KEPT that each part keeps.
MIXTURE, KEPT = (0.55, 0.3, 0.15), 0.6
# If that leaves more variance than the fewest draws can bear, each part keeps only LEAST_KEPT.
BEARABLE, LEAST_KEPT = 1.5, 0.2
# The exploration's failures are worth one point for so many of its chains.
CHAINS_PER_POINT = 3
# Failures that belong to no way are followed up if they have this share, so many at a time.
UNASSIGNED, FOLLOWED = 0.01, 2
# Strays that were met once in n calls are looked for in PLAIN times n draws, or until HITS are met.
PLAIN, HITS = 30, 10
# Such a hit lies in the bulk of the prior if ln of those draws' gain is below this.
IN_BULK = 1.0
# A failure is not covered if it would outweigh so many times the usual one.
UNCOVERED = 300


@dataclass
class Pilots:
    surveys: list[Survey]  # the first is that of the highest threshold
    thresholds: Array
    explored: Array  # (n, d) the exploration's failures
    explored_size: float  # how many independent points they are worth
    z: Array  # (n, d) the pilots' failures, of the lowest threshold
    value: Array  # (n,)
    log_drawn: Array  # (n,) ln of the sum over the pilots of draws × gain
    drawn: list[tuple[Proposal, int]] = field(default_factory=list)
    fits: list[Proposal] = field(default_factory=list)  # the last two
    frozen: list[Proposal] = field(default_factory=list)  # for the draws that count, by each pilot
    variance: float = np.inf  # of one draw of the last, over p²; infinite if it is not known
    gaining: bool = True  # whether the last pilots have lowered it
    tried_ways: int = 0  # how many were known at the last pilot
    plain: int = 0  # the draws that have looked for strays
    plain_hits: int = 0

    @property
    def ways(self) -> list[Way]:
        """Those of every threshold."""
        return [way for survey in self.surveys for way in survey.ways]

    @property
    def log_p(self) -> float:
        """At the highest threshold."""
        log_p = self._log_ps()[self.thresholds.argmax()]
        return float(log_p) if log_p > -np.inf else self.surveys[0].log_p

    def _above(self) -> Array:
        return self.value > self.thresholds[:, None]

    def _log_ps(self) -> Array:
        return np.array([log_sum(-self.log_drawn[rows]) for rows in self._above()])

    def _log_terms(self, power: int) -> Array:
        """Return ln of each failure's mass, times the sum of 1/p^power over the events it is in."""
        each = np.where(self._above(), -power * self._log_ps()[:, None], -np.inf)
        return np.logaddexp.reduce(each, axis=0) - self.log_drawn

    def add(self, proposal: Proposal, n: int, z: Array, value: Array) -> None:
        """Take in the failures (k, d), with their scores (k,), of n draws of this proposal."""
        self.drawn.append((proposal, n))
        old = np.logaddexp(self.log_drawn, np.log(n) + proposal.log_gain(self.z))
        new = np.logaddexp.reduce([np.log(k) + each.log_gain(z) for each, k in self.drawn], axis=0)
        self.log_drawn = np.append(old, new)
        self.z, self.value = np.vstack([self.z, z]), np.append(self.value, value)

    def draw(self, context: Context, proposal: Proposal, n: int) -> Array:
        """Make a pilot, and return its failures (k, d)."""
        found, batch = [], max(MOST_NUMBERS // context.prior.ndim, 1)
        for start in range(0, n, batch):
            z = proposal.draw(min(batch, n - start), self.log_p, context.rng, evenly=True)
            value = evaluate(context, z).value
            failed = value > self.thresholds.min()
            found.append((z[failed], value[failed]))
        z, value = map(np.concatenate, zip(*found, strict=True))
        self.add(proposal, n, z, value)
        return z

    def refit(self, rng: np.random.Generator) -> None:
        """Fit ellipsoids to the pilots' failures and the exploration's.

        The √n heaviest are given one weight, or they alone would set the fit (Koblents and Míguez
        2015).
        """
        log_weights = self._log_terms(1)
        if len(log_weights):
            log_weights = np.minimum(log_weights, np.sort(log_weights)[-int(len(self.z) ** 0.5)])
        size = effective_size(log_weights)
        explored = np.full(len(self.explored), self.explored_size / max(len(self.explored), 1))
        weights = np.append(explored, size * np.exp(normalise(log_weights)))
        if total := weights.sum():
            z = np.vstack([self.explored, self.z])
            self.fits = [*self.fits[-1:], fitted(self.ways, z, weights / total, total, rng)]

    def mixed(self, evening: float, kept: float) -> Proposal:
        """Return the proposal of all that is known, with the shares that the pilots call for."""
        ways, fits, guards = MIXTURE
        mixture = Proposal.blend(
            *((around(s.ways, evening), ways / len(self.surveys)) for s in self.surveys),
            *((fit, fits / len(self.fits)) for fit in self.fits),
            (safeguards(self.z.shape[1], self.surveys[0].reach), guards),
        )
        return mixture.balanced(self.z, self._log_terms(2), kept)

    def variance_of(self, proposal: Proposal) -> float:
        """Forecast that of one draw over p², at the worst threshold; infinite if it is unsure."""
        log_gain, variances = proposal.log_gain(self.z), []
        for rows, log_p in zip(self._above(), self._log_ps(), strict=True):
            if rows.any():
                second = np.exp(log_sum(-self.log_drawn[rows] - log_gain[rows]) - 2 * log_p)
                few = effective_size(-self.log_drawn[rows]) < TRUSTED and self.plain_hits < HITS
                variances.append(np.inf if few else max(float(second) - 1, 0))
        return max(variances, default=np.inf)

    def freeze(self) -> None:
        """Set the proposal for the draws that count, and forecast its variance."""
        proposal = self.mixed(1.0, KEPT)
        if BEARABLE < self.variance_of(proposal) < np.inf:
            proposal = self.mixed(1.0, LEAST_KEPT)
        self.variance = self.variance_of(proposal)
        if len(self.frozen) >= PATIENCE:
            self.gaining = self.variance < PROGRESS * self.variance_of(self.frozen[-PATIENCE])
        self.frozen.append(proposal)

    def uncovered_share(self) -> float:
        """Return the share of the exploration's failures that the proposal would hardly draw."""
        if not len(self.explored):
            return 0.0
        log_weights = -self.frozen[-1].log_gain(self.explored) - self.log_p
        return float(np.mean(log_weights > np.log(UNCOVERED * (1 + self.variance))))

    def next_size(self) -> int:
        """Return the draws of the next pilot."""
        first = len(self.surveys) * FIRST_PILOT + PER_WAY * len(self.ways)
        return int(first * GROWTH ** min(len(self.frozen), MOST_PILOTS))

    def could_gain(self, context: Context) -> bool:
        """Say whether another pilot is likely to save more calls than it costs."""
        made = len(self.frozen)
        if not made or len(self.ways) > self.tried_ways:
            return made < 2 * MOST_PILOTS
        if made >= MOST_PILOTS or (made > 2 * PATIENCE and self.variance == np.inf):
            return False
        if self.variance == np.inf:
            return True
        draws = min(context.effort.draws_for(self.variance), context.calls_left)
        return draws > DEAR * self.next_size() and (self.gaining or made <= PATIENCE)

    def plain_draws_due(self, context: Context, log: Sequence[Calls]) -> int:
        """Return how many more draws should look for failures that are scattered over the prior.

        They turn up at one rate in any calls, but no proposal but the prior itself can weigh them.
        """
        crashes = sum(int(crashed(context, calls.value).sum()) for calls in log)
        rate = crashes / context.calls.ncall
        if any(survey.strays for survey in self.surveys):
            rate = 1 / QUIET
        if not rate or self.plain_hits >= HITS:
            return 0
        return int(np.clip(PLAIN / rate - self.plain, 0, max(self.plain, 1 / rate)))


def first_pilots(context: Context, exploration: Exploration, surveys: Sequence[Survey]) -> Pilots:
    """Return what is known before any pilot."""
    thresholds = [part.ceiling for part in context.target.parts()]
    explored = exploration.failures()
    size = min(exploration.chains / CHAINS_PER_POINT, len(explored))
    none = np.zeros(0)
    return Pilots(list(surveys), np.array(thresholds), explored, size, explored[:0], none, none)


def learn_proposal(run: Run, exploration: Exploration, pilots: Pilots) -> Pilots:
    """Fit, draw and follow up, for as long as that pays. The last of `frozen` is the result."""
    context = run.context
    limit = context.calls.ncall + SHARE * (context.effort.ceiling(0) - context.calls.ncall)
    with contextlib.suppress(OutOfBudget), capped(context, limit):
        while True:
            run.publish(partial(exploring.findings_of, [exploration]), partial(_status, pilots))
            plain = pilots.plain_draws_due(context, run.log)
            if run.decided(plain > 0):
                pilots = run.stage(LEARNING, _look_for_strays, pilots, plain)
            elif run.decided(pilots.could_gain(context)):
                pilots = run.stage(LEARNING, _pilot, pilots)
                pilots = run.stage(SEARCH, _follow_up, pilots)
            else:
                break
    return pilots if pilots.frozen else run.stage(LEARNING, _unpiloted, pilots)


def _pilot(context: Context, pilots: Pilots) -> Pilots:
    pilots = snapshot(pilots)
    pilots.refit(context.rng)
    pilots.tried_ways = len(pilots.ways)
    room = context.calls.cap - context.calls.ncall
    n = min(pilots.next_size(), max(room, FIRST_PILOT / 4))
    pilots.draw(context, pilots.mixed(0.5, KEPT), int(n))
    pilots.freeze()
    return pilots


def _unpiloted(context: Context, pilots: Pilots) -> Pilots:
    pilots = snapshot(pilots)
    pilots.refit(context.rng)
    pilots.freeze()
    return pilots


def _look_for_strays(context: Context, pilots: Pilots, n: int) -> Pilots:
    pilots = snapshot(pilots)
    guards = safeguards(context.prior.ndim, pilots.surveys[0].reach)
    plain = Proposal.of(guards.parts, [8, 1, 1])
    failures = pilots.draw(context, plain, n)
    pilots.plain += n
    pilots.plain_hits += int(np.sum(plain.log_gain(failures) < IN_BULK))
    pilots.frozen, pilots.variance = [], np.inf
    return pilots


def _follow_up(context: Context, pilots: Pilots) -> Pilots:
    """Descend from the heaviest failures that belong to no way, if such failures matter."""
    pilots = snapshot(pilots)
    for survey in pilots.surveys:
        rows = np.flatnonzero(pilots.value > survey.threshold)
        weights = np.exp(normalise(-pilots.log_drawn[rows]))
        weights *= owners(survey.ways, pilots.z[rows]) < 0
        if weights.sum() > UNASSIGNED and survey.complete:
            heaviest = np.argsort(-log_of(weights))[: min(FOLLOWED, np.count_nonzero(weights))]
            limit_state, starts = LimitState(context, survey.threshold), pilots.z[rows[heaviest]]
            quiet = survey.quiet, survey.wasted
            survey.follow(limit_state, starts, limit_state(starts).argmax(axis=1))
            survey.quiet, survey.wasted = quiet
    return pilots


def _status(pilots: Pilots) -> Status:
    return f"pilot {len(pilots.frozen) + 1}, ln p = {pilots.log_p:.2f}", None
