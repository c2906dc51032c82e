"""One harness for every density: it integrates to 1, and its draws follow it."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from tests.cases import NORMAL, bowl, context_of
from tests.samplers.test_proposal import bent, proposal_for
from tests.seeds import generator
from unbiasedns.core import cube
from unbiasedns.core.priors import as_prior
from unbiasedns.core.switching import LabelSwitching
from unbiasedns.samplers.proposals.density import Mapped, fit_mixture
from unbiasedns.samplers.proposals.flow import Flow
from unbiasedns.samplers.proposals.parametrisation import CUBE, LATENT, Parametrisation
from unbiasedns.samplers.proposals.symmetry import Mirror, Symmetry
from unbiasedns.samplers.proposals.weighted import Weighted

LATENT_SPACE = Parametrisation(np.full(3, LATENT), np.zeros(0))
SWAP = LabelSwitching((np.array([[0], [1]]),))
FIRST_COPY = cube.fold(np.array([[0.3, 0.6, 0.4], [0.35, 0.7, 0.5]]))
# These mirrors do not commute with the swap, and the points have none of the three.
MIRRORS = (
    Mirror(np.array([0]), np.array([False])),
    Mirror(np.array([2, 1]), np.array([1, 0]) > 0, 0.3),
)


def one_component(coordinates, points, prior):
    return Mapped(coordinates, fit_mixture(coordinates.enter(points.state, prior), points.weights))


DENSITIES = {
    "ellipsoid": lambda c, points: one_component(LATENT_SPACE, points, c.prior),
    "ellipsoid in the cube": lambda c, points: one_component(
        Parametrisation(np.full(3, CUBE), np.zeros(0)), points, c.prior
    ),
    "flow": lambda c, points: flow_for(c, points),
    "proposal": lambda c, points: proposal_for(c, points, Symmetry()),
    "proposal with swaps": lambda c, points: proposal_for(
        c, points, Symmetry.around(FIRST_COPY, [], SWAP, ())
    ),
    "proposal with mirrors": lambda c, points: proposal_for(
        c, points, Symmetry.around(FIRST_COPY, [], SWAP, MIRRORS)
    ),
}


def flow_for(context, points):
    y, rng = LATENT_SPACE.enter(points.state, context.prior), context.rng
    flow = Flow.untrained(y, points.weights, rng)
    return Mapped(LATENT_SPACE, flow.trained(y, points.weights, points.height, 100, rng))


def fitted(name):
    context = context_of(bowl, NORMAL * 3)
    z, log_density = bent(3000, context.rng)
    points = Weighted.of(cube.from_normal(z / 2), np.zeros(3000), log_density)
    return context, DENSITIES[name](context, points)


def discrepancy(context, density, n=40_000):
    """The largest z-score between the draws and the density, over the cube and some of its parts.

    Under an even mixture of its draws and the cube's, 2q/(q + 1) has the mean 1 if q integrates to
    1; and within any region, its mean is the share of the draws that fall there.
    """
    prior, rng = context.prior, context.rng
    own, flat = density.draw(n, prior, rng), cube.draw((n, 3), rng)
    scores = []
    for corner in [np.ones(3), *rng.uniform(0.35, 0.75, (6, 3))]:
        below = [(cube.unfold(state) < corner).all(axis=1) for state in (own, flat)]
        q_own, q_flat = (np.exp(density.log_density(state, prior)) for state in (own, flat))
        first = np.append(below[0] / (q_own + 1), np.zeros(n - len(own)))
        second = below[1] * q_flat / (q_flat + 1)
        scores.append(stats.ttest_ind(first, second, equal_var=False).statistic)
    return np.abs(scores).max()


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("name", DENSITIES)
def test_a_density_integrates_to_one_and_its_draws_follow_it(name):
    assert discrepancy(*fitted(name)) < 4


@dataclass
class Wrong:
    right: Mapped
    log_factor: float = 0.0
    shift: float = 0.0

    def draw(self, n, prior, rng):
        return cube.from_normal(cube.to_normal(self.right.draw(n, prior, rng)) + self.shift)

    def log_density(self, state, prior):
        return self.right.log_density(state, prior) + self.log_factor


@pytest.mark.statistical
@pytest.mark.parametrize("fault", [{"log_factor": 0.1}, {"shift": 0.05}])
def test_the_harness_catches_a_wrong_density(fault):
    context, density = fitted("ellipsoid")
    assert discrepancy(context, Wrong(density, **fault)) > 5


class Cauchy:
    """A shape with tails that reach past what floats resolve."""

    def draw(self, n, rng):
        return rng.standard_cauchy((n, 3))

    def log_density(self, y):
        return stats.cauchy.logpdf(y).sum(axis=1)


@pytest.mark.parametrize("seam", [0.0, 0.3, 0.9])
def test_a_draw_beside_the_seam_of_an_angle_keeps_its_density(seam):
    prior = as_prior([stats.uniform()] * 3, None, True, None, (1,))
    density = Mapped(Parametrisation(np.full(3, LATENT), np.array([seam])), Cauchy())
    y = density.shape.draw(20_000, generator(0))
    log_prior = density.coordinates.log_prior(y, prior)
    inside = np.isfinite(log_prior)
    found = density.log_density(density.coordinates.states(y, prior), prior)
    assert inside.mean() > 0.7
    assert found == pytest.approx((density.shape.log_density(y) - log_prior)[inside], abs=1e-3)
