"""The parts of a proposal: Student's t at the optima, a mixture, a hierarchy, and a flow."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import log_sum
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.hierarchy.density import Hierarchical
from unbiasedns.samplers.learning.approximation import Approximation
from unbiasedns.samplers.learning.region import OVERHANG, Region, boost
from unbiasedns.samplers.modes.found import Modes
from unbiasedns.samplers.proposals.density import Mapped, fit_mixture
from unbiasedns.samplers.proposals.proposal import Part
from unbiasedns.samplers.proposals.students import fit_students
from unbiasedns.samplers.proposals.symmetry import Symmetry

MIXTURE, HIERARCHY, FLOW = "mixture", "hierarchy", "flow"  # the names of those parts
# So many modes get a part of their own; the mixture and the flows serve the rest.
MOST_MODES = 40
# A mode with under this share of Z, by Laplace's approximation, gets none.
LIGHTEST = 1e-4
# A mixture has paid, and its refit has twice the components, if it has earned this share.
PAID = 0.3


def with_modes(context: Context, fit: Approximation, modes: Modes) -> Approximation:
    """Give each mode that has turned up since the last time a part of the proposal."""
    known, copies = fit.modes
    proposal, symmetry = fit.proposal, modes.symmetry
    if (len(modes.found), symmetry.log_count) == fit.modes:
        return fit
    if symmetry.log_count != copies:
        known, proposal = 0, proposal.without({f"mode {k}" for k in range(known)})
    log_masses = np.array(modes.log_masses) + symmetry.log_count
    log_z = max(log_sum(log_masses), fit.sample.log_mass if fit.history else -np.inf)
    shares, heaviest = np.exp(log_masses - log_z), modes.heaviest(MOST_MODES)

    parts = []
    for k in heaviest:
        in_a_neck = (
            fit.hierarchy
            and fit.hierarchy.in_tails(modes.found[k].centre(context.prior), context.prior)[0]
        )
        if k >= known and shares[k] > LIGHTEST and not in_a_neck:
            part = Part(f"mode {k}", modes.found[k], symmetry, float(shares[k]))
            parts += part.with_heavy_tails() if shares[k] == shares.max() else [part]
    fit = replace(fit, modes=(len(modes.found), symmetry.log_count))
    if not parts:
        return fit
    proposal = proposal.without({f"mode {k}" for k in range(known) if k not in heaviest})
    top = max(fit.top, *modes.top_values(context))
    # The sample knows nothing of the new modes, so it is to count for little beside fresh draws.
    added = sum(part.mass for part in parts if not part.heavy) if fit.history else 0.0
    sample = replace(fit.sample, size=min(fit.sample.size, 1 / max(added**2, LIGHTEST)))
    return replace(fit, sample=sample, proposal=proposal.with_parts(parts), top=top, test=None)


def with_mixture(context: Context, fit: Approximation, symmetry: Symmetry) -> Approximation:
    """Fit a mixture to the sample, and any hierarchy's density too, in the place of the last."""
    sample, proposal = fit.sample, fit.proposal
    if fit.hierarchy is not None:
        fit = with_hierarchy(fit, fit.hierarchy.refitted(sample, context.prior, context.rng))
    if not fit.has_ample_sample(context):
        return fit
    lift = OVERHANG * boost(sample.height, sample.quantile(sample.height, 0.5))
    weights = sample.weights * np.exp(lift)
    points = replace(sample, state=symmetry.folded(sample.state), weights=weights / weights.sum())
    wanted = sum(len(part.density.mixture) for part in proposal.parts if part.name == MIXTURE)
    wanted *= 2 if proposal.share_of(MIXTURE) > PAID else 1
    part = Part(MIXTURE, fit_students(context.prior, points, wanted, context.rng), symmetry)
    return replace(fit, proposal=fit.proposal.with_parts(part.with_heavy_tails()), test=None)


def with_hierarchy(fit: Approximation, hierarchy: Hierarchical) -> Approximation:
    """Make this hierarchical density a part of the proposal, in the place of the last."""
    parts = Part(HIERARCHY, hierarchy.density, Symmetry()).with_heavy_tails()
    return replace(fit, hierarchy=hierarchy, proposal=fit.proposal.with_parts(parts), test=None)


def with_region(context: Context, fit: Approximation, region: Region) -> Approximation:
    """Put its flow and an ellipsoid of heavy tails in the proposal. Its walkers are the sample."""
    assert region.flow is not None
    coordinates, symmetry = region.chart.coordinates, region.chart.symmetry
    y = region.chart.enter(region.walkers.state, context.prior)[0]
    ellipsoid = Mapped(coordinates, fit_mixture(y, np.full(len(y), 1 / len(y))))
    tails = Part(FLOW, ellipsoid, symmetry).with_heavy_tails()[1]
    proposal = fit.proposal.with_parts(
        [Part(FLOW, Mapped(coordinates, region.flow), symmetry), tails]
    )
    sample = replace(region.walkers, log_mass=fit.sample.log_mass)
    top = max(fit.top, float(sample.height.max()))
    return replace(fit, sample=sample, top=top, proposal=proposal, region=region, test=None)
