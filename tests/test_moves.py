"""One harness for every move: exact draws from a constrained prior must stay exact draws."""

import emcee
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from tests.cases import BOWL, assert_close, fit_bowl
from unbiasedns.core.clusters import cluster
from unbiasedns.core.mixture import Mixture, Radial
from unbiasedns.core.model import Model
from unbiasedns.core.points import Contour
from unbiasedns.core.priors import as_prior
from unbiasedns.runtime.evaluator import Evaluator, Serial
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.efforts import Effort
from unbiasedns.samplers.fit.parametrisation import CUBE, LATENT, OWN, Parametrisation
from unbiasedns.samplers.fit.region import Fit
from unbiasedns.samplers.fit.shear import Shear, fit_shear
from unbiasedns.samplers.moves import BUILT_IN, as_moves
from unbiasedns.samplers.moves.chains import Chains
from unbiasedns.samplers.targets import Evidence

PRIOR = as_prior([stats.gamma(2), stats.norm(), stats.uniform(0, 2 * np.pi)], None, True, None, [2])
LEVEL = Contour(-1.0)
SHEAR = Shear(np.zeros(3), np.array([[0, 0.4, 0], [0, 0, 0], [0, 0, 0]]))
PARAMETRISATIONS = {
    "cube": Parametrisation(np.full(3, CUBE), np.array([0.1])),
    "latent, bent": Parametrisation(np.full(3, LATENT), np.array([0.5]), SHEAR),
    "own": Parametrisation(np.array([OWN, LATENT, CUBE]), np.array([0.0])),
}
EMCEE = [emcee.moves.StretchMove(), emcee.moves.DEMove(), emcee.moves.GaussianMove(0.05)]


class Lopsided:
    """emcee's stretch move without its proposal ratio."""

    def get_proposal(self, points, others, random):
        return emcee.moves.StretchMove().get_proposal(points, others, random)[0], np.zeros(
            len(points)
        )


def drift_of(move, coordinates):
    """The largest z-score of the change in a few statistics, and the share of chains that moved."""
    model = Model(lambda x: np.cos(x[:, 2]) - (x[:, 1] - 0.5 * x[:, 0] + 1) ** 2, PRIOR, True)
    rng = np.random.default_rng(0)
    context = Context(Evaluator(model, Serial(model)), rng, PRIOR, [], Evidence(), Effort())
    points = context.draw(16_000)
    points = points[points.above(LEVEL)]
    donors, start = coordinates.enter(points.state[:200], PRIOR), points[200:]
    # A poor fit on purpose: a move must be right whatever it is given.
    spread = np.diag(donors.std(axis=0))
    mixture = Mixture.of(
        np.array([1.0, 3]),
        donors.mean(axis=0) + np.array([[1, -1, 0.5], [-0.5, 0.5, -1]]) @ spread,
        np.array([spread, 0.6 * spread]),
        Radial.matching(3, 0.4, 0.3),
    )
    chains = Chains(context, Fit(coordinates, mixture, None, donors), LEVEL, start)
    (move,) = as_moves(move, PRIOR)
    for _ in range(24):
        move.step(chains, 0.6)
    end = chains.points()
    before, after = (
        np.column_stack([p.x, p.x**2, p.value, p.x[:, 0] * p.x[:, 1]]) for p in (start, end)
    )
    return np.abs(stats.ttest_rel(after, before).statistic).max(), chains.moved.mean()


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("coordinates", PARAMETRISATIONS)
@pytest.mark.parametrize(
    "move", [*BUILT_IN, *EMCEE], ids=lambda m: m if isinstance(m, str) else type(m).__name__
)
def test_a_move_keeps_the_constrained_prior(move, coordinates):
    z, moved = drift_of(move, PARAMETRISATIONS[coordinates])
    assert moved > 0.5
    assert z < 4.2  # one false alarm in 150 runs of all 240 statistics


@pytest.mark.statistical
def test_the_harness_catches_a_wrong_move():
    assert drift_of(Lopsided(), PARAMETRISATIONS["cube"])[0] > 8


@pytest.mark.statistical
@pytest.mark.parametrize(
    "moves",
    [
        "slice",
        ["coordinate"],
        [(emcee.moves.StretchMove(), 2), (emcee.moves.WalkMove(), 1)],
        emcee.moves.KDEMove(),
    ],
)
def test_a_whole_run_with_the_users_choice_of_moves(moves):
    result = fit_bowl(moves=moves, n_live=300)
    assert_close(result.logz, result.logz_err, BOWL, 0.3)


@given(st.integers(1, 40), st.floats(-2, 2), st.floats(1e-4, 0.3))
@pytest.mark.statistical
def test_the_radial_law_is_a_density_and_its_draws_follow_it(d, mean, variance):
    law, log_r = Radial.matching(d, mean, variance), np.linspace(mean - 25, mean + 10, 200_001)
    log_sphere = np.log(2) + d / 2 * np.log(np.pi) - special.gammaln(d / 2)
    cdf = np.cumsum(np.exp(law.log_density(np.exp(2 * log_r)) + d * log_r + log_sphere)) * (
        log_r[1] - log_r[0]
    )
    assert cdf[-1] == pytest.approx(1, abs=1e-3)
    draws = np.log(law.draw(2000, np.random.default_rng(0)))
    assert stats.kstest(draws, lambda t: np.interp(t, log_r, cdf)).pvalue > 1e-4


@pytest.mark.statistical
@given(st.integers(0, 1000), st.integers(2, 6))
def test_a_bend_is_found_and_undone(seed, d):
    y = np.random.default_rng(seed).standard_normal((500, d))
    y[:, 0] = 0.1 * y[:, 0] + y[:, -1] ** 2
    shear = fit_shear(y, np.zeros(500, int), 500, [])
    assert shear.straighten(y)[:, 0].std() < 0.4
    np.testing.assert_allclose(shear.restore(shear.straighten(y)), y, atol=1e-9)


@given(st.integers(0, 1000), st.integers(2, 8), st.integers(4, 100))
@pytest.mark.statistical
def test_a_far_group_is_never_put_with_the_rest(seed, d, size):
    y = np.random.default_rng(seed).standard_normal((300 + size, d))
    y[300:, 0] += 30
    labels = cluster(y)
    assert not set(labels[:300]) & set(labels[300:])
