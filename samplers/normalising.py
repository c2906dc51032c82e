"""The mean of a prior's factor, and draws from the product, at no call of the likelihood.

The factor is treated as a likelihood of its own: a run fits a proposal to it, and draws from that
give both its integral and, by rejection, points of the product.
"""

import numpy as np

from unbiasedns.core.arrays import Array, effective_size, log_sum
from unbiasedns.core.cautions import Caution
from unbiasedns.core.points import Points
from unbiasedns.core.priors import Prior
from unbiasedns.core.priors.factored import BATCH, PLAIN_BATCHES, Factored, Normalisation
from unbiasedns.samplers.annealing.moving import move_from
from unbiasedns.samplers.context import Context, FreeCalls
from unbiasedns.samplers.efforts import Importance
from unbiasedns.samplers.fit.proposal import Proposal, fit_proposal
from unbiasedns.samplers.fit.weighted import Weighted
from unbiasedns.samplers.loop import Loop
from unbiasedns.samplers.moves import as_moves
from unbiasedns.samplers.targets import Evidence

# At most MOST_DRAWS are made for an error of AIM, which adds 3 % to the error that a default run
# aims at.
AIM, MOST_DRAWS = 0.005, 2_000_000
# At this error the proposal cannot have been a good one.
DOUBTFUL = 0.03
# The prior itself is the proposal if this share of its draws count.
EFFICIENT = 0.1
# The run that fits any other proposal has this aim.
ROUGH_AIM = 0.02
# Chains inside a tiny region are refitted so many times.
SPREADS = 6
# This share of the mass lies below the bound of the rejection. Above it, draws are too few.
BOUND = 0.9995


def normalise(prior: Factored) -> Normalisation:
    """The prior with its constraint's or factor's integral measured, so that it adds up to 1."""

    def evaluate(state: Array) -> Points:
        n = len(state)
        return Points(state, state, prior.raw_factor(state), np.zeros((n, 0)), np.zeros(n))

    base, rng = prior.base, np.random.default_rng(0)
    if base.factored:  # its own factor is part of the one that is integrated
        base = Prior(base.ndim, None, base.periodic)
    effort = Importance(aim=ROUGH_AIM, thrifty=True)
    context = Context(FreeCalls(evaluate), rng, base, as_moves(None, base), Evidence(), effort)
    proposal = Proposal((), np.ones(1))

    def weighted(n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        state = proposal.draw(n, base, rng)
        return state, prior.raw_factor(state) + proposal.log_ratio(state, base)

    if effective_size(weighted(BATCH, rng)[1]) < EFFICIENT * BATCH:
        proposal = _fitted(context, prior) or proposal
    log_weights, total, error = np.zeros(0), 0, np.inf
    while error > AIM and total < MOST_DRAWS:
        n = max(total // 2, BATCH)
        log_weights, total = np.append(log_weights, weighted(n, rng)[1]), total + n
        error = float(np.sqrt(max(1 / max(effective_size(log_weights), 1) - 1 / total, 0)))
    log_mean, ordered = log_sum(log_weights) - np.log(total), np.sort(log_weights)
    shares = np.cumsum(np.exp(ordered - log_mean)) / total
    bound = ordered[np.searchsorted(shares[:-1], BOUND)]

    def draw(n: int, rng: np.random.Generator) -> Array:
        found = np.zeros((0, base.ndim))
        while len(found) < n:
            state, log_weights = weighted(
                int(min(n * np.exp(bound - log_mean), MOST_DRAWS / 10)) + 1, rng
            )
            taken = log_weights - bound > -rng.standard_exponential(len(state))
            found = np.concatenate([found, rng.permutation(state[taken])])
        return found[:n]

    note = Caution(
        "prior-factor",
        f"prior_factor could be normalised to only {error:.2g}, and may be further off. Narrow the "
        "prior to the allowed region, or use a Dirichlet or Ordered prior in its place.",
    )
    return Normalisation(float(log_mean), error, draw, (note,) * (error > DOUBTFUL))


def _fitted(context: Context, prior: Factored) -> Proposal | None:
    """By a whole run; or, where prior draws hardly find the region, by chains inside it."""
    if prior.searched < PLAIN_BATCHES * BATCH:
        run = Loop()
        while not run.done(context):
            run.step(context)
        return run.learning.proposal if run.learning else None
    points, proposal = Weighted.even(prior.allowed, len(prior.allowed)), None
    for _ in range(SPREADS):
        proposal = fit_proposal(context, points, proposal)
        points = move_from(context, context.target.log_f, proposal, points)
    for _ in range(SPREADS // 2):
        proposal = fit_proposal(context, points, proposal)
        state = proposal.draw(2 * BATCH, context.prior, context.rng)
        log_weights = prior.raw_factor(state) + proposal.log_ratio(state, context.prior)
        points = Weighted.thinned(state, log_weights, context.rng)
    return fit_proposal(context, points, proposal)
