"""One harness for every kernel: exact draws from its target must stay exact draws."""

import emcee
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from tests.cases import BOWL, assert_close, fit_bowl
from tests.seeds import generator
from unbiasedns.core.clusters import cluster
from unbiasedns.core.mixture import Mixture, Radial
from unbiasedns.core.model import Model
from unbiasedns.core.points import Contour
from unbiasedns.core.priors import as_prior
from unbiasedns.runtime.evaluator import Evaluator, Serial
from unbiasedns.samplers.annealing.reference import drawn
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.estimands import Evidence
from unbiasedns.samplers.mcmc import KERNELS, as_moves, hamiltonian
from unbiasedns.samplers.mcmc.chains import Chains
from unbiasedns.samplers.mcmc.split_hamiltonian import SplitHamiltonian
from unbiasedns.samplers.mcmc.target_densities import ConstrainedPrior, Tempered
from unbiasedns.samplers.proposals.parametrisation import CUBE, LATENT, OWN, Parametrisation
from unbiasedns.samplers.proposals.region import Fit
from unbiasedns.samplers.stopping_rules import StoppingRule

PRIOR = as_prior([stats.gamma(2), stats.norm(), stats.uniform(0, 2 * np.pi)], None, True, None, [2])
LEVEL = Contour(-1.0)
PARAMETRISATIONS = {
    "cube": Parametrisation(np.full(3, CUBE), np.array([0.1])),
    "latent": Parametrisation(np.full(3, LATENT), np.array([0.5])),
    "own": Parametrisation(np.array([OWN, LATENT, CUBE]), np.array([0.0])),
}
SURFACE = Parametrisation(np.array([LATENT, LATENT, CUBE]), np.array([0.5]))
EMCEE = [emcee.moves.StretchMove(), emcee.moves.DEMove(), emcee.moves.GaussianMove(0.05)]


class Lopsided:
    """emcee's stretch move without its proposal ratio."""

    def get_proposal(self, points, others, random):
        return emcee.moves.StretchMove().get_proposal(points, others, random)[0], np.zeros(
            len(points)
        )


def loglike(x):
    return np.cos(x[:, 2]) - (x[:, 1] - 0.5 * x[:, 0] + 1) ** 2


def gradient(x):
    miss = x[:, 1] - 0.5 * x[:, 0] + 1
    return np.column_stack([miss, -2 * miss, -np.sin(x[:, 2])])


def exact_draws(context, fit, target):
    """Of the law that the chains must keep, by rejection."""
    if isinstance(target, ConstrainedPrior):
        points = context.draw(16_000)
        return points[points.above(LEVEL)]
    draws = drawn(context, fit, target, 200_000)
    log_weights = target.beta * draws.excess
    return draws.points[
        log_weights - log_weights.max() > -context.rng.standard_exponential(len(draws))
    ][:6000]


def chains_in(coordinates, beta=None):
    """Chains that begin at exact draws of their law."""
    model = Model(loglike, PRIOR, True, gradient=gradient)
    rng = generator(0)
    context = Context(Evaluator(model, Serial(model)), rng, PRIOR, [], Evidence(), StoppingRule())
    points = context.draw(500)
    donors = coordinates.enter(points.state[points.above(LEVEL)], PRIOR)
    # A poor fit on purpose: a kernel must be right whatever it is given.
    spread = np.diag(donors.std(axis=0))
    mixture = Mixture.of(
        np.array([1.0, 3]),
        donors.mean(axis=0) + np.array([[1, -1, 0.5], [-0.5, 0.5, -1]]) @ spread,
        np.array([spread, 0.6 * spread]),
        Radial.student(3, 5) if beta else Radial.matching(3, 0.4, 0.3),
    )
    fit = Fit(coordinates, mixture, None, donors)
    target = Tempered(context.estimand.log_f, beta) if beta else ConstrainedPrior(LEVEL)
    return Chains(context, fit, target, exact_draws(context, fit, target))


def drift_of(kernel, coordinates, beta=None):
    """The largest z-score of the change in a few statistics, and the share of chains that moved."""
    chains = chains_in(coordinates, beta)
    start = chains.points()
    kernel = kernel() if kernel in KERNELS else as_moves(kernel, PRIOR)[0]
    for _ in range(24):
        kernel.step(chains, 0.6)
    end = chains.points()
    before, after = (
        np.column_stack([p.x, p.x**2, p.value, p.x[:, 0] * p.x[:, 1]]) for p in (start, end)
    )
    return np.abs(stats.ttest_rel(after, before).statistic).max(), chains.moved.mean()


def uses():
    """Every kernel, above a level in each parametrisation and at a temperature in one."""
    for kernel in *KERNELS, *EMCEE:
        name = kernel.name if kernel in KERNELS else type(kernel).__name__
        for coordinates in () if getattr(kernel, "tempered", False) else PARAMETRISATIONS:
            yield pytest.param(
                kernel, PARAMETRISATIONS[coordinates], None, id=f"{name}, {coordinates}"
            )
        coordinates = SURFACE if kernel is SplitHamiltonian else PARAMETRISATIONS["latent"]
        if kernel in KERNELS:
            yield pytest.param(kernel, coordinates, 0.6, id=f"{name}, tempered")


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(("kernel", "coordinates", "beta"), list(uses()))
def test_a_kernel_keeps_its_target(kernel, coordinates, beta):
    z, moved = drift_of(kernel, coordinates, beta)
    assert moved > 0.5
    assert z < 4.2  # one false alarm in 100 runs of all 400 statistics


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
    draws = np.log(law.draw(2000, generator(0)))
    assert stats.kstest(draws, lambda t: np.interp(t, log_r, cdf)).pvalue > 1e-4


@given(st.integers(0, 1000), st.integers(2, 8), st.integers(4, 100))
@pytest.mark.statistical
def test_a_far_group_is_never_put_with_the_rest(seed, d, size):
    y = generator(seed).standard_normal((300 + size, d))
    y[300:, 0] += 30
    labels = cluster(y)
    assert not set(labels[:300]) & set(labels[300:])


@pytest.mark.statistical
def test_trajectories_that_bounce_off_walls_keep_their_target():
    def with_gradient(y):
        return -8 * y[:, 0] - 2 * y[:, 1] ** 2, np.column_stack([np.full(len(y), -8), -4 * y[:, 1]])

    rng, law = generator(0), stats.truncexpon(8, scale=1 / 8)
    start = y = np.column_stack([law.rvs(4000, random_state=rng), rng.normal(0, 0.5, 4000)])
    axes = np.array([[0.1, 0.2], [-0.05, 0.4]])  # which are askew to the walls
    for _ in range(5):
        new, log_ratio = hamiltonian.trajectories(
            with_gradient, y, axes, np.full(4000, 0.3), np.array([0]), rng
        )
        taken = (log_ratio > -rng.standard_exponential(4000)) & (np.abs(new[:, 0] - 0.5) < 0.5)
        y = np.where(taken[:, None], new, y)
    assert (y != start).all(axis=1).mean() > 0.95
    assert stats.kstest(y[:, 0], law.cdf).pvalue > 1e-4
    assert stats.kstest(y[:, 1], stats.norm(0, 0.5).cdf).pvalue > 1e-4
