"""The mean of a prior's factor, and draws from the product, at no call of the likelihood.

The factor is treated as a likelihood of its own: a run fits a proposal to it, and draws from that
give both its integral and, by rejection, points of the product.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import Array, effective_size, log_sum
from unbiasedns.core.cautions import Caution
from unbiasedns.core.log import Calls
from unbiasedns.core.points import Points
from unbiasedns.core.priors import Prior
from unbiasedns.core.priors.factored import BATCH, PLAIN_BATCHES, Factored, Normalisation
from unbiasedns.core.run import Findings
from unbiasedns.core.stages import Stages
from unbiasedns.samplers.context import Context, FreeCalls
from unbiasedns.samplers.estimands import Evidence
from unbiasedns.samplers.explore.exploring import lay_levels
from unbiasedns.samplers.learning import locating
from unbiasedns.samplers.learning.learn import learn
from unbiasedns.samplers.mcmc import as_moves
from unbiasedns.samplers.modes import search
from unbiasedns.samplers.proposals.proposal import Proposal
from unbiasedns.samplers.stopping_rules import Importance

# At most MOST_DRAWS are made for an error of AIM, which adds 3 % to the error that a default run
# aims at.
AIM, MOST_DRAWS = 0.005, 2_000_000
# At this error the proposal cannot have been a good one.
DOUBTFUL = 0.03
# The prior itself is the proposal if this share of its draws count.
EFFICIENT = 0.1
# The run that fits any other proposal has this target error.
ROUGH_ERROR = 0.02
# This share of the mass lies below the bound of the rejection. Above it, draws are too few.
BOUND = 0.9995


def normalise(prior: Factored) -> Normalisation:
    """Measure the integral of a prior's constraint or factor, so that the prior adds up to 1.

    Parameters
    ----------
    prior
        With its factor as the user gave it.
    """

    def evaluate(state: Array) -> Points:
        n = len(state)
        return Points(state, state, prior.raw_factor(state), np.zeros((n, 0)), np.zeros(n))

    base, rng = prior.base, np.random.default_rng(0)
    if base.factored:  # its own factor is part of the one that is integrated
        base = Prior(base.ndim, None, base.periodic)
    rule = Importance(target_error=ROUGH_ERROR, thrifty=True)
    context = Context(FreeCalls(evaluate), rng, base, as_moves(None, base), Evidence(), rule)
    proposal = Proposal()

    def weighted(n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        state = proposal.draw(n, base, rng)
        return state, prior.raw_factor(state) + proposal.log_ratio(state, base)

    if effective_size(weighted(BATCH, rng)[1]) < EFFICIENT * BATCH:
        proposal = _fitted(context, prior)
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


class _Logged(Stages[Context]):
    """A run on a function of our own, which keeps the log of its calls in memory."""

    def __init__(self, context: Context) -> None:
        self.calls: list[Calls] = []
        self.function = context.calls
        super().__init__(replace(context, calls=FreeCalls(self._evaluate)), [0])

    def _evaluate(self, state: Array) -> Points:
        first, points = self.function.ncall, self.function(state)
        if len(state):
            self.calls.append(Calls.of(points, first, first))
        return points

    @property
    def log(self) -> Sequence[Calls]:
        return self.calls


def _fitted(context: Context, prior: Factored) -> Proposal:
    """Learn the factor as a posterior. If draws hardly find it, allowed points are its start."""
    hard_to_find = prior.searched >= PLAIN_BATCHES * BATCH
    run = _Logged(replace(context, start=prior.allowed if hard_to_find else None))
    exploration = None if hard_to_find else lay_levels(run, [context.estimand])[0]
    fit, modes = locating.locate(run, locating.nothing_known(context), exploration)
    modes = search.search_everywhere(run, modes)
    return learn(run, fit, modes, lambda *_: Findings())[0].proposal
