"""What the pilot draws have shown of an event, and the proposal that follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from unbiasedns.core.arrays import Array, effective_size, normalise
from unbiasedns.core.log import Calls
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.events.limit_state import MOST_NUMBERS, crashed, evaluate
from unbiasedns.samplers.events.proposal import Proposal, around, fitted, safeguards, widened
from unbiasedns.samplers.events.sample import Sample
from unbiasedns.samplers.events.survey import QUIET, Survey
from unbiasedns.samplers.events.ways import EXPLAINED, Way, depths
from unbiasedns.samplers.explore.exploration import Exploration

# The first pilot has so many draws, and so many more for each way. Each later one grows by GROWTH.
FIRST_PILOT, PER_WAY, GROWTH = 450, 12, 1.6
# There are at most so many pilots.
MOST_PILOTS = 10
# Another is made if the draws that count would cost so many times its own calls,
COSTLY = 3.0
# unless the last PATIENCE of them have not lowered the variance by this factor.
PATIENCE, PROGRESS = 2, 0.85
# Even then it is made at this ratio: so many draws would meet tails that small pilots cannot see.
VERY_COSTLY = 8.0
# A variance means something if the pilots' failures are worth so many points.
TRUSTED = 30
# That also holds of those that no way explains, if they are this share of the exploration's.
BENT = 0.15
# The ways, the fits, their wider copy and the safeguards are mixed in these proportions. Then the
# pilots set the shares, but for the fraction KEPT that each part keeps.
MIXTURE, KEPT = (0.45, 0.2, 0.25, 0.1), 0.6
# If that leaves more variance than the fewest draws can bear, each part keeps only LEAST_KEPT.
BEARABLE, LEAST_KEPT = 1.5, 0.25
# The fits then matter, and their tails are tried by so many pilots at least.
FEWEST_BOLD = 3
# The exploration's failures are worth one point for so many of its chains.
CHAINS_PER_POINT = 3
# Failures that no way explains matter if they have this share of p.
UNEXPLAINED = 0.01
# Strays that were met once in n calls are looked for in PLAIN times n draws, or until HITS are met.
PLAIN, HITS = 30, 10
# Where crashes count as the event, a default run makes so many even if it has met none.
FOR_CRASHES = 30_000
# A failure is not covered if it would outweigh so many times the usual one.
UNCOVERED = 300


@dataclass
class Pilots:
    surveys: list[Survey]  # the first is that of the highest threshold
    explored: Array  # (n, d) the exploration's failures
    explored_size: float  # how many independent points they are worth
    sample: Sample
    fits: list[Proposal] = field(default_factory=list)  # the last two
    frozen: list[Proposal] = field(default_factory=list)  # for the draws that count, by each pilot
    variance: float = np.inf  # of one draw of the last, over p²; infinite if it is not known
    bold: bool = False  # whether it rests on the fits, and not on the ways' planes
    gaining: bool = True  # whether the last pilots have lowered it
    untried: bool = True  # whether a notable way has been found since the last pilot
    idle: int = 0  # the times that following up has found none
    starved: bool = False  # whether the budget has ended the learning
    plain: int = 0  # the draws that have looked for strays
    plain_hits: int = 0

    @property
    def ways(self) -> list[Way]:
        """Those of every threshold."""
        return [way for survey in self.surveys for way in survey.ways]

    @property
    def log_p(self) -> float:
        """At the highest threshold."""
        log_p = self.sample.log_ps[self.sample.thresholds.argmax()]
        return float(log_p) if log_p > -np.inf else self.surveys[0].log_p

    def draw(self, context: Context, proposal: Proposal, n: int) -> Array:
        """Make a pilot, and return its failures (k, d)."""
        found, batch = [], max(MOST_NUMBERS // context.prior.ndim, 1)
        for start in range(0, n, batch):
            z = proposal.draw(min(batch, n - start), self.log_p, context.rng, evenly=True)
            value = evaluate(context, z).value
            failed = value > self.sample.thresholds.min()
            found.append((z[failed], value[failed]))
        z, value = map(np.concatenate, zip(*found, strict=True))
        self.sample = self.sample.with_pilot(proposal, n, z, value, context.rng)
        return z

    def refit(self, rng: np.random.Generator) -> None:
        """Fit ellipsoids to the pilots' failures and the exploration's.

        The √n heaviest are given one weight, or they alone would set the fit (Koblents and Míguez
        2015).
        """
        log_weights = self.sample.log_terms(1)
        if n := len(log_weights):
            log_weights = np.minimum(log_weights, np.sort(log_weights)[-int(np.sqrt(n))])
        size = effective_size(log_weights)
        explored = np.full(len(self.explored), self.explored_size / max(len(self.explored), 1))
        weights = np.append(explored, size * np.exp(normalise(log_weights)))
        if total := weights.sum():
            z = np.vstack([self.explored, self.sample.z])
            self.fits = [*self.fits[-1:], fitted(self.ways, z, weights / total, total, rng)]

    def balanced(self, evening: float, *kept: float) -> list[tuple[Proposal, float]]:
        """Mix all that is known. Return that with the shares that the pilots call for, and with its
        variance, for each fraction of their first shares that the parts keep."""
        ways, fits, wider, guards = MIXTURE
        mixture = Proposal.blend(
            *((around(s.ways, evening), ways / len(self.surveys)) for s in self.surveys),
            *((fit, fits / len(self.fits)) for fit in self.fits),
            *((widened(fit), wider) for fit in self.fits[-1:]),
            (safeguards(self.explored.shape[1], self.surveys[0].reach), guards),
        )
        log_gains, log_terms = mixture.log_gains(self.sample.z), self.sample.log_terms(2)
        each = [mixture.balanced(log_gains, log_terms, fraction) for fraction in kept]
        return [(proposal, self.sample.variance(proposal.total(log_gains))) for proposal in each]

    def freeze(self) -> None:
        """Set the proposal for the draws that count, and forecast its variance."""
        cautious, bold = self.balanced(1.0, KEPT, LEAST_KEPT)
        trusted = self.plain_hits >= HITS or (self.sample.size >= TRUSTED and self._reach_bends())
        self.bold = trusted and cautious[1] > BEARABLE
        proposal, variance = bold if self.bold else cautious
        self.variance = variance if trusted else np.inf
        if len(self.frozen) >= PATIENCE:
            before = self.sample.variance(self.frozen[-PATIENCE].log_gain(self.sample.z))
            self.gaining = variance < PROGRESS * before
        self.frozen.append(proposal)

    def _reach_bends(self) -> bool:
        """Say whether the pilots have weighed what lies short of all the planes, if the exploration
        has found much there. Flat ways would give them many good draws without that."""
        ways, sample = self.ways, self.sample
        bent = np.sum(depths(ways, self.explored) < EXPLAINED) / max(len(self.explored), 1)
        if bent < BENT or np.log(bent) + self.surveys[0].log_p < np.log(UNEXPLAINED) + self.log_p:
            return True
        return effective_size(sample.log_mass[depths(ways, sample.z) < EXPLAINED]) >= TRUSTED / 2

    def uncovered_share(self) -> float:
        """Return the share of the exploration's failures that the proposal would hardly draw."""
        if not len(self.explored):
            return 0.0
        log_weights = -self.frozen[-1].log_gain(self.explored) - self.log_p
        return float(np.mean(log_weights > np.log(UNCOVERED * (1 + self.variance))))

    def are_scattered(self, context: Context) -> bool:
        """Say whether much of p lies in failures that no chain could move among."""
        crashes = np.exp(normalise(self.sample.log_mass)) @ crashed(context, self.sample.value)
        return self.plain_hits >= HITS / 2 or bool(crashes > UNEXPLAINED)

    def next_size(self) -> int:
        """Return the draws of the next pilot."""
        growing = len(self.surveys) * FIRST_PILOT * GROWTH ** len(self.frozen)
        return int(growing + PER_WAY * len(self.ways))

    def could_gain(self, context: Context) -> bool:
        """Say whether another pilot is likely to save more calls than it costs."""
        if len(self.frozen) >= MOST_PILOTS:
            return False
        if self.untried or not self.frozen:
            return True
        if self.variance == np.inf:
            return len(self.frozen) < MOST_PILOTS / 2 or self.sample.size > TRUSTED / 3
        if self.bold and len(self.frozen) < FEWEST_BOLD:
            return True
        draws = min(context.rule.draws_for(self.variance), context.calls_left)
        return draws > (COSTLY if self.gaining else VERY_COSTLY) * self.next_size()

    def has_new_crashes(self, context: Context, log: Sequence[Calls]) -> bool:
        """Say whether crashes have turned up that call for more plain draws than were made."""
        return not self.starved and self.plain_draws_due(context, log) > 0

    def plain_draws_due(self, context: Context, log: Sequence[Calls]) -> int:
        """Return how many more draws should look for failures that are scattered over the prior.

        They turn up at one rate in any calls, but no proposal but the prior itself can weigh them.
        """
        crashes = sum(int(crashed(context, calls.value).sum()) for calls in log)
        rate = crashes / context.calls.ncall
        if any(survey.specks + survey.flukes for survey in self.surveys):
            rate = 1 / QUIET
        wanted = PLAIN / rate if rate else 0
        if context.crashes_fail and context.rule.thrifty and context.rule.cap == np.inf:
            wanted = max(wanted, min(FOR_CRASHES, PLAIN * np.exp(-self.log_p)))
        if self.plain_hits >= HITS:
            return 0
        return int(np.clip(wanted - self.plain, 0, max(self.plain, wanted / PLAIN)))


def first_pilots(context: Context, exploration: Exploration, surveys: Sequence[Survey]) -> Pilots:
    """Return what is known before any pilot."""
    thresholds = np.array([part.ceiling for part in context.estimand.parts()])
    explored = exploration.failures()
    size = min(exploration.chains / CHAINS_PER_POINT, len(explored))
    return Pilots(list(surveys), explored, size, Sample.empty(thresholds, context.prior.ndim))
