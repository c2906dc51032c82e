"""Pilot draws, which teach the proposal and are never counted."""

from dataclasses import replace
from functools import partial

import numpy as np

from unbiasedns.core.arrays import normalise
from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.snapshots import snapshot
from unbiasedns.core.stages import Status
from unbiasedns.samplers.context import Context, Run, capped
from unbiasedns.samplers.events.limit_state import LimitState
from unbiasedns.samplers.events.pilots import FIRST_PILOT, KEPT, UNEXPLAINED, Pilots
from unbiasedns.samplers.events.proposal import Proposal, safeguards, widened
from unbiasedns.samplers.events.survey import SEARCH
from unbiasedns.samplers.events.ways import EXPLAINED, depths
from unbiasedns.samplers.explore import exploring
from unbiasedns.samplers.explore.exploration import Exploration

LEARNING = "learning"  # what its calls are counted as
# The pilots take at most this share of what is left of a budget.
SHARE = 0.4
# After the first pilot, this share of each goes to the wider copy of the fit.
SCOUTING = 0.4
# Failures that no way explains are followed up so many at a time, until that has found no notable
# way MOST_IDLE times.
FOLLOWED, MOST_IDLE = 2, 2
# A plain draw that fails lies in the bulk of the prior if ln of those draws' gain is below this.
IN_BULK = 1.0


def learn_proposal(run: Run, exploration: Exploration, pilots: Pilots) -> Pilots:
    """Fit, draw and follow up, for as long as that pays. The last of `frozen` is the result."""
    context = run.context
    limit = context.calls.ncall + SHARE * (context.rule.ceiling(0) - context.calls.ncall)
    try:
        with capped(context, limit):
            while True:
                run.publish(partial(exploring.findings_of, [exploration]), partial(_status, pilots))
                plain = pilots.plain_draws_due(context, run.log)
                if run.decided(plain > 0):
                    pilots = run.stage(LEARNING, _look_for_strays, pilots, max(plain, 1))
                elif run.decided(pilots.could_gain(context)):
                    pilots = run.stage(LEARNING, _pilot, pilots)
                    pilots = run.stage(SEARCH, _follow_up, pilots)
                else:
                    break
    except OutOfBudget:
        pilots = replace(pilots, starved=True)
    return pilots if pilots.frozen else run.stage(LEARNING, _unpiloted, pilots)


def _pilot(context: Context, pilots: Pilots) -> Pilots:
    pilots = snapshot(pilots)
    pilots.refit(context.rng)
    pilots.untried = False
    room = context.calls.cap - context.calls.ncall
    n = min(pilots.next_size(), max(room, FIRST_PILOT / 4))
    ((proposal, _),) = pilots.balanced(0.5, KEPT)
    if len(pilots.frozen) and pilots.fits:
        proposal = Proposal.blend((proposal, 1 - SCOUTING), (widened(pilots.fits[-1]), SCOUTING))
    pilots.draw(context, proposal, int(n))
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
    """Descend from the heaviest failures that no way explains, if such failures matter."""
    pilots, sample = snapshot(pilots), pilots.sample
    for survey in pilots.surveys:
        rows = np.flatnonzero(sample.value > survey.threshold)
        weights = np.exp(normalise(sample.log_mass[rows]))
        weights *= depths(survey.ways, sample.z[rows]) < EXPLAINED
        if weights.sum() < UNEXPLAINED or pilots.idle >= MOST_IDLE or not survey.complete:
            continue
        heaviest = np.argsort(-weights)[: min(FOLLOWED, np.count_nonzero(weights))]
        limit_state, starts = LimitState(context, survey.threshold), sample.z[rows[heaviest]]
        shares = survey.follow(limit_state, starts, limit_state(starts).argmax(axis=1))
        if sum(shares) > UNEXPLAINED:
            pilots.untried = True
        else:
            pilots.idle += 1
    return pilots


def _status(pilots: Pilots) -> Status:
    return f"pilot {len(pilots.frozen) + 1}, ln p = {pilots.log_p:.2f}", None
