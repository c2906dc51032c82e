"""The action that finds an event's design points, and what a run makes of them."""

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, log_sum, normalise
from unbiasedns.core.mixture import Radial
from unbiasedns.samplers.context import Context, within
from unbiasedns.samplers.fit.density import Mapped
from unbiasedns.samplers.fit.halfspaces import HalfSpaces, Spheres
from unbiasedns.samplers.fit.proposal import EVENING, Proposal, proposal_of
from unbiasedns.samplers.fit.region import GAUSSIAN, latent_coordinates
from unbiasedns.samplers.loop import failing
from unbiasedns.samplers.loop.ledger import Located
from unbiasedns.samplers.loop.state import State
from unbiasedns.samplers.search.design import Designs, DesignSearch

# It takes this share of the budget, or with none of the calls so far. Where the design points may
# be what the estimate is drawn around, it may take GUIDING calls.
SHARE, GUIDING = 0.1, 12_000
# They guide the draws if those would have no more variance than this.
MOST_VARIANCE = 60
# The mass beyond a design point is measured with so many draws.
WEIGHING = 64
# The exploration has lost a way to fail that has the share NOTABLE of the mass, if it has LOST
# times its due of points there, or fewer.
NOTABLE, LOST = 0.05, 0.2


def locate(state: State, context: Context) -> Located:
    """Search from the failures so far. Unless draws have done so, look for hidden ways too."""
    effort, terms, afterwards = context.effort, state.terms(context), state.measurement is not None
    z, log_p = failing.known(state, context)
    search, lost = DesignSearch(context, float(np.sqrt(max(-2 * log_p, 1)))), False
    calls = SHARE * (context.calls.ncall if effort.cap == np.inf or afterwards else effort.cap)
    calls = min(max(calls, GUIDING * terms.many), 2 * SHARE * effort.cap) if len(z) else 0
    with within(context, calls):
        search.run(z, hidden=not afterwards)
    designs = state.designs = search.found
    if afterwards or not len(designs.points):
        return Located()
    with within(context, SHARE * context.calls_left):
        lost = _has_lost(context, designs, z, log_p)
    log_w = proposal_at(context, designs).log_ratio(cube.from_normal(z), context.prior)
    variance = log_sum(log_w) - np.log(len(z)) - log_p
    covers = designs.complete and (lost or variance < np.log(MOST_VARIANCE))
    return Located(covers=bool(covers and terms.many), lost=lost)


def _has_lost(context: Context, designs: Designs, z: Array, log_p: float) -> bool:
    """Whether the failures (n, d) are far too few beyond a design point that has notable mass."""
    planes = designs.above(context.target.ceiling)
    due = np.exp(planes.log_masses - np.logaddexp(planes.log_masses, log_p))
    seen = (z @ planes.normals.T > planes.offsets - 1).mean(axis=0)
    for k in np.flatnonzero((due > NOTABLE) & (seen < LOST * due)):
        drawn = HalfSpaces(planes.normals[[k]], planes.offsets[[k]]).draw(WEIGHING, context.rng)
        failed = context.evaluate(cube.from_normal(drawn)).value > context.target.ceiling
        if failed.mean() * due[k] > max(NOTABLE, seen[k] / LOST):
            return True
    return False


def proposal_at(context: Context, designs: Designs) -> Proposal:
    """The prior shifted to each design point, and the prior beyond the planes that touch them."""
    prior, planes = context.prior, [designs.above(p.ceiling) for p in context.target.parts()]
    means = np.concatenate([each.normals * each.offsets[:, None] for each in planes])
    log_weights = np.concatenate([normalise(EVENING * each.log_masses) for each in planes])
    spheres = Spheres.at(means, log_weights, Radial.student(prior.ndim, GAUSSIAN))
    latent = latent_coordinates(prior)
    return proposal_of(Mapped(latent, spheres), *(Mapped(latent, each) for each in planes))
