"""Annealing's reference, for a gradient and many parameters: Gaussians in the middle of the mass.

In many dimensions the mass may lie far from the mode. So each Gaussian is centred, and pilots of
annealing are repeated until their chains stay where they began.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import Mixture, Radial
from unbiasedns.core.points import Points
from unbiasedns.samplers.annealing.centring import centred
from unbiasedns.samplers.annealing.schedule import (
    CALLS_PER_STEP,
    CHAINS,
    Pilot,
    Tuner,
    scatter,
    tune_schedule,
)
from unbiasedns.samplers.bridge import Step, Transition, carry
from unbiasedns.samplers.context import Context, within
from unbiasedns.samplers.mcmc.chains import Chains
from unbiasedns.samplers.mcmc.split_hamiltonian import components, through
from unbiasedns.samplers.mcmc.target_densities import Tempered
from unbiasedns.samplers.optimise.asking import drive
from unbiasedns.samplers.optimise.laplace import laplace
from unbiasedns.samplers.optimise.surface import Surface
from unbiasedns.samplers.proposals.parametrisation import CUBE, LATENT, Parametrisation
from unbiasedns.samplers.proposals.region import GAUSSIAN, Fit

# So many pilots are made from one start, and so many more to widen the Gaussians.
MOST_PILOTS, MOST_WIDENINGS = 3, 2
# Centring, or the curvature at a new place, may take this share of the calls that are left.
SHARE = 0.15
# A pilot's chains are held at β = 1 for so many steps, to see whether they had arrived.
HELD = 32
# The first pilot's are held for at least so many whatever that costs, as fewer would pass a
# funnel's neck for the whole. No further pilot is made unless the calls left would pay for as many.
FEWEST_HELD = 8
# Chains that widen by this share of the variance have drifted as much as by one deviation of r.
WIDENING = 0.25
# A direction is widened if its chains roam this many times as widely as chance explains.
TOO_WIDE = 1.35


def gaussians_at(means: Array, factors: Array, shares: Array) -> Mixture:
    """A mixture with these means (k, d) on the surface, axes (k, d, d) and shares (k,)."""
    return Mixture.of(shares, means, factors, Radial.student(means.shape[1], GAUSSIAN))


def as_reference(gaussians: Mixture, periodic: list[int]) -> Fit:
    """The same in coordinates that tempered chains can use, with each seam far from every mean."""
    means, kinds = gaussians.means.copy(), np.full(gaussians.means.shape[1], LATENT)
    seams = np.array([cube.seam(means[:, i] % 1) for i in periodic])
    means[:, periodic], kinds[periodic] = (means[:, periodic] - seams) % 1, CUBE
    return Fit(Parametrisation(kinds, seams), _changed(gaussians, means, gaussians.factors))


def _changed(gaussians: Mixture, means: Array, factors: Array) -> Mixture:
    return gaussians_at(means, factors, np.exp(gaussians.log_weights))


@dataclass(frozen=True)
class Attempt:
    gaussians: Mixture
    pilot: Pilot
    drift: float  # above 1, the chains were still on the move
    component: Array  # (n,) of each chain
    held: Array  # (steps, n, d) their whitened positions at β = 1


def settled(
    context: Context, log_f: Callable[[Points], Array], first: Mixture, calls: float
) -> tuple[Pilot | None, bool]:
    """A pilot from the modes, and whether there may be mass that its Gaussians do not cover."""
    surface, last = Surface(context, log_f), context.calls.ncall + calls
    if (best := _followed(surface, first, last)) is None:
        return None, True
    wider = widened(best.gaussians, best.component, best.held)
    for _ in range(MOST_WIDENINGS):
        if wider and (attempt := _attempt(surface, wider, last)):
            best, wider = attempt, widened(wider, attempt.component, attempt.held)
    return best.pilot, bool(wider or best.drift > 1)


def _followed(surface: Surface, gaussians: Mixture, last: float) -> Attempt | None:
    """Chains that are still on the move are on their way to more mass, so the next begin there."""
    context, best = surface.context, None
    for number in range(1, MOST_PILOTS + 1):
        attempt = _attempt(surface, _centred(surface, gaussians, last), last, needed=best is None)
        best, moved = attempt or best, None
        if attempt and attempt.drift > 1 and number < MOST_PILOTS:
            with within(context, SHARE * (last - context.calls.ncall)):
                moved = _moved(surface, attempt)
        if moved is None:
            break
        gaussians = moved
    return best


def _attempt(
    surface: Surface, gaussians: Mixture, last: float, needed: bool = False
) -> Attempt | None:
    """One pilot, with the calls up to the count `last`. The run's first is `needed`."""
    context, target = surface.context, Tempered(surface.log_f)
    reference = as_reference(gaussians, surface.periodic)
    steps = (last - context.calls.ncall) / CHAINS / CALLS_PER_STEP
    if steps < FEWEST_HELD and not needed:
        return None
    if (pilot := tune_schedule(context, reference, target, steps / 2, SHARE * steps / 2)) is None:
        return None
    tuner, seen = Tuner(float(pilot.schedule.angles[-1])), list[tuple[Array, Array, Array]]()

    def hold(chains: Chains) -> Iterator[Step]:
        for _ in range(int(np.clip(SHARE * steps / 2, FEWEST_HELD if needed else 2, HELD))):
            yield from tuner.plan(chains)
            seen.append((chains.y.copy(), chains.excess, components(chains)))

    carry(context, pilot.particles, [Transition(target, reference, hold)])
    places, excesses, owners = zip(*seen[len(seen) // 4 :], strict=True)
    k, mixture = owners[-1], reference.mixture
    held = np.array([through(k, y - mixture.means[k], mixture.inverses) for y in places])
    before, after = pilot.particles.excess, np.concatenate(excesses[len(excesses) // 2 :])
    assert before is not None
    drift = abs(np.median(after) - np.median(before)) / max(scatter(before), 1)
    # In a funnel the chains widen, too slowly for r to show it.
    return Attempt(gaussians, pilot, max(drift, (np.mean(held[-1] ** 2) - 1) / WIDENING), k, held)


def _centred(surface: Surface, gaussians: Mixture, last: float) -> Mixture:
    means, factors = gaussians.means.copy(), gaussians.factors.copy()
    calls = SHARE * (last - surface.context.calls.ncall) / len(means)
    for k in range(len(means)):
        with within(surface.context, calls):
            means[k], factors[k] = drive(surface, centred(surface, means[k], factors[k]))
    return _changed(gaussians, means, factors)


def _moved(surface: Surface, attempt: Attempt) -> Mixture:
    """Each Gaussian at the mean of its chains, with the curvature that is found there."""
    means, factors = attempt.gaussians.means.copy(), attempt.gaussians.factors.copy()
    for k in np.unique(attempt.component):
        means[k] += attempt.held[-1, attempt.component == k].mean(axis=0) @ factors[k]
        factors[k] = drive(surface, laplace(surface, means[k], np.nan, factors[k])).axes
    return _changed(attempt.gaussians, means, factors)


def widened(gaussians: Mixture, component: Array, held: Array) -> Mixture | None:
    """Stretched along any direction in which its chains roam far more widely; None if none does.

    The curvature at the mean knows nothing of a ridge that bends, and annealing from too narrow a
    Gaussian has rare large weights, so that it is usually low with a small error.
    """
    factors = gaussians.factors.copy()
    for k in np.unique(component):
        white = held[:, component == k].reshape(-1, factors.shape[-1])
        _, widths, directions = np.linalg.svd(white / np.sqrt(len(white)), full_matrices=False)
        # The Marchenko-Pastur edge; or the fifth width, as a chain's states are alike.
        chance = max(1 + np.sqrt(white.shape[1] / len(white)), widths[:5][-1])
        for width, direction in zip(widths, directions, strict=True):
            if width > TOO_WIDE * chance:
                factors[k] += (width - 1) * np.outer(direction, direction @ factors[k])
    return (
        None
        if (factors == gaussians.factors).all()
        else _changed(gaussians, gaussians.means, factors)
    )
