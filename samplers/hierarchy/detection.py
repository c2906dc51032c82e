"""The look for scales, and the hierarchical density if there are any."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, resample
from unbiasedns.samplers.context import MANY_PARAMETERS, Context, within
from unbiasedns.samplers.hierarchy import scales
from unbiasedns.samplers.hierarchy.conditional import (
    Newton,
    Node,
    Pattern,
    noise_at,
    pairs_at,
    step_for,
)
from unbiasedns.samplers.hierarchy.density import CLUSTERED, Hierarchical, shape_for
from unbiasedns.samplers.hierarchy.interpolation import Hierarchy
from unbiasedns.samplers.hierarchy.joint import Joint, latent, linear
from unbiasedns.samplers.hierarchy.nodes import surveyed
from unbiasedns.samplers.optimise.asking import drive, together
from unbiasedns.samplers.proposals.density import Mapped
from unbiasedns.samplers.proposals.weighted import Weighted

# It may take this share of the calls that are left. Scales with no hubs among them are mostly
# a false trail, and costly to follow, so the attempts with those take less.
SHARE, DENSE_SHARE = 0.5, 0.15
# A sample has so many points, and the scales are sought at PLACES of them.
SAMPLE, PLACES = 200, 2
# The centre of the prior is tried at these distances, in its deviations, until one serves.
JITTERS = 0.1, 0.3, 0.1
# With no sample, a hub is shifted by this share of its prior's deviation.
UNSAMPLED = 0.3
# Newton's method has so many iterations at the first node: from a sample, and from the prior.
FIRST_ITERATIONS = 8, 30
# The first round of nodes is so many times as wide as the sample.
WIDER = 1.3
# So many draws judge the first node's Gaussian, and so many the whole density.
FIRST_DRAWS, PILOT = 32, 500
# Either is given up if ln w scatters by more than a + b √d, by its quartiles.
ROUGHEST = 1.0, 0.25
# Below this scatter, other scales would gain little.
SMOOTH = 1.0
# The map holds at most so many slopes, which is all of them for 250 members.
MOST_SLOPES = 32_000


@dataclass(frozen=True)
class Attempt:
    hierarchy: Hierarchical
    pilot: Weighted
    scatter: float  # of ln w


def find_hierarchy(
    context: Context, sample: Weighted | None
) -> tuple[Hierarchical | None, Weighted | None, bool]:
    """Fit a hierarchical density, if the curvature shows scales and some draws bear that out.

    Parameters
    ----------
    sample
        Of the posterior, if there is one yet.

    Returns
    -------
    hierarchy : Hierarchical or None
    draws : Weighted or None
        Of that density, as a sample of the posterior.
    suspected : bool
        Whether there are members and scales, even if no density was kept.
    """
    tried, suspected = list[Attempt](), False
    if context.prior.ndim < scales.FEWEST_PARAMETERS or not context.estimand.by_likelihood:
        return None, None, False
    began = context.calls.ncall
    left = context.rule.ceiling(0) - began
    # Beside a forbidden region the differences are not numbers, and the attempt ends by itself.
    with within(context, SHARE * left), np.errstate(invalid="ignore"):
        needed = 0
        for number, (states, sampled) in enumerate(_starts(context, sample)):
            chosen, meet = _scales(context, states, sampled, needed)
            needed = len(chosen) + 1 if number and suspected else 0  # after two failures
            suspected |= bool(len(chosen) and scales.hubs_among(meet).any())
            attempt, spent = None, context.calls.ncall - began
            with within(context, (SHARE if suspected else DENSE_SHARE) * left - spent):
                attempt = _tried(context, states, sampled, chosen, meet)
            # A sample that is stuck in the neck gives a useless density, where the prior may not.
            if attempt and (not sampled or attempt.scatter <= _roughest(context.prior.ndim)):
                tried.append(attempt)
            if tried or not (suspected or (len(chosen) and context.calls.has_gradient)):
                break
        # Far from the mass, the curvature may have pointed to the wrong parameters.
        if tried and tried[0].scatter > SMOOTH and not sampled:
            states = tried[0].pilot.sample(SAMPLE, context.rng)
            served = tried[0].scatter <= _roughest(context.prior.ndim)
            others, meet = _scales(context, states, True, len(chosen) if served else 0)
            if not np.array_equal(others, chosen):
                tried += filter(None, [_tried(context, states, True, others, meet)])
    best = min(tried, key=lambda attempt: attempt.scatter, default=None)
    if best is None or best.scatter > _roughest(context.prior.ndim):
        return None, None, suspected
    return best.hierarchy, best.pilot, True


def _starts(context: Context, sample: Weighted | None) -> Iterator[tuple[Array, bool]]:
    """States (n, d), and whether they are of the posterior. Optimisers end in a funnel's neck, and
    a sample may be stuck there, so the last resort is the centre of the prior."""
    rng, d = context.rng, context.prior.ndim
    if sample is not None:
        yield sample.evened().sample(SAMPLE, rng), True
    elif context.start is not None and len(context.start):
        yield context.start, len(context.start) > d
    for jitter in JITTERS:
        yield cube.from_normal(jitter * rng.standard_normal((1, d))), False


def _scales(context: Context, states: Array, sampled: bool, known: int = 0) -> tuple[Array, Array]:
    """The coordinates (k,) that are scales, and the pairs (d, d) of coordinates that meet."""
    prior, rng, plain = context.prior, context.rng, latent(context, states[0])
    z, has_gradient = plain.coordinates.enter(states, prior), context.calls.has_gradient
    widths = drive(plain, together([scales.widths_at(y, plain.prior_widths) for y in z[:PLACES]]))
    noise = 0.0 if has_gradient else drive(plain, noise_at(z[0], widths[0]))
    meet = drive(plain, pairs_at(z[0], widths[0], has_gradient, noise, rng))
    # With no hubs the density would be dense, and for few parameters a flow is cheaper.
    if prior.ndim <= MANY_PARAMETERS and not scales.hubs_among(meet).any():
        return np.zeros(0, int), meet
    asking = [scales.influences(y, np.diag(w), w, rng) for y, w in zip(z, widths, strict=False)]
    on_all, on_members = np.mean(drive(plain, together(asking)), axis=0), np.zeros(prior.ndim)
    if (hubs := scales.hubs_among(meet)).any():
        hubs |= scales.standing_out(on_all, meet)  # the width of a level with few members
        joint = linear(context, states, hubs)
        spreads = z.std(axis=0) if sampled else np.full(prior.ndim, UNSAMPLED)
        places, limits = joint.coordinates.enter(states[:PLACES], prior), joint.prior_widths
        asking = [scales.on_members(y, hubs, spreads, limits, rng) for y in places]
        on_members = np.mean(drive(joint, together(asking)), axis=0)
    return scales.chosen(on_all, on_members, meet, known), meet


def _tried(
    context: Context, states: Array, sampled: bool, chosen: Array, meet: Array
) -> Attempt | None:
    """With the `chosen` scales (k,); None at the first sign that it will not serve."""
    prior, rng, has_gradient = context.prior, context.rng, context.calls.has_gradient
    if not len(chosen):
        return None
    joint, pattern = linear(context, states, chosen), Pattern.of(meet, chosen)
    if len((slopes := pattern.slopes(rng))[0]) > MOST_SLOPES:
        return None
    y, limits = joint.coordinates.enter(states, prior), joint.prior_widths
    widths = drive(joint, scales.widths_at(y[0], limits))
    noise = 0.0 if has_gradient else drive(joint, noise_at(y[0], widths))
    newton = Newton(pattern, has_gradient, limits[pattern.members], step_for(noise))
    steps = np.diag(widths[pattern.members])
    first = drive(joint, newton.node(y[0], steps, FIRST_ITERATIONS[not sampled]))
    # With a gradient the nodes cost little, and the first may lie far from the mass.
    if first is None or not (has_gradient or _gaussian(joint, first, pattern.members)):
        return None
    root = np.diag(WIDER * y[:, chosen].std(axis=0) + 1e-9) if sampled else np.eye(len(chosen))
    if (survey := drive(joint, surveyed(newton, first, chosen, root, rng))) is None:
        return None
    hierarchy = Hierarchy.through(survey.nodes, chosen, pattern.members, slopes)
    places = survey.places[resample(survey.log_weights, CLUSTERED, rng)]
    coordinates = replace(joint.coordinates, whitening=hierarchy)
    density = Mapped(coordinates, shape_for(hierarchy, places, np.inf))
    return _piloted(context, Hierarchical(density, newton, max(n.log_mass for n in survey.nodes)))


def _gaussian(joint: Joint, node: Node, members: Array) -> bool:
    """Whether the members are near enough to the node's Gaussian."""
    white = joint.context.rng.standard_normal((FIRST_DRAWS, len(members)))
    y = np.tile(node.y, (FIRST_DRAWS, 1))
    y[:, members] += white @ node.axes
    return _scatter(joint(y) + np.square(white).sum(axis=1) / 2) < _roughest(len(node.y))


def _piloted(context: Context, hierarchy: Hierarchical) -> Attempt | None:
    """With its draws as a sample of the posterior; None if most of them have no weight."""
    prior, density = context.prior, hierarchy.density
    points = context.evaluate(density.draw(PILOT, prior, context.rng))
    height = context.estimand.log_f(points)
    log_w = height + prior.log_factor(points.state) - density.log_density(points.state, prior)
    if len(points) < PILOT / 2 or (scatter := _scatter(log_w)) == np.inf:
        return None
    sample = Weighted.of(points.state, log_w - np.log(PILOT), height).evened()
    return Attempt(hierarchy, sample, scatter)


def _scatter(log_w: Array) -> float:
    low, high = np.quantile(log_w, [0.25, 0.75], method="nearest")
    return float((high - low) / 1.35 if low > -np.inf else np.inf)


def _roughest(ndim: int) -> float:
    return float(ROUGHEST[0] + ROUGHEST[1] * np.sqrt(ndim))
