"""Priors whose own quantile functions give out below 1e-16."""

import numpy as np
import pytest
from scipy import integrate, stats

import unbiasedns as uns
from benchmarks.problems.events import first
from tests.cases import QUIET, assert_close, context_of
from tests.seeds import generator
from unbiasedns.core import cube
from unbiasedns.core.priors.marginals import Marginal
from unbiasedns.samplers.proposals.region import fit_region

pytestmark = pytest.mark.filterwarnings("error")
TAILS = {
    "rice": (stats.rice(1), 11, stats.ncx2.logsf(121, 2, 1)),
    "pearson3": (stats.pearson3(1), 30, stats.gamma.logsf(64, 4)),
    "poisson": (stats.poisson(3), 30.5, stats.poisson.logsf(30, 3)),
    "triangle": (stats.triang(0.5), 1 - 1e-10, np.log(2e-20)),
}


@pytest.mark.statistical
@pytest.mark.parametrize("name", TAILS)
def test_a_probability_in_the_far_tail(name):
    law, threshold, log_p = TAILS[name]
    result = uns.probability(first, [law], threshold, seed=0, **QUIET)
    assert_close(result.log_p, result.rel_err, log_p, 0.6)


@pytest.mark.statistical
def test_a_long_staircase_is_followed_whatever_the_seed():
    """Sweeps of a plateau by the favoured move alone stall on it in one run of six."""
    law, threshold, log_p = TAILS["poisson"]
    for seed in range(1, 9):
        result = uns.probability(first, [law], threshold, seed=seed, **QUIET)
        assert_close(result.log_p, result.rel_err, log_p, 0.05)


@pytest.mark.statistical
def test_a_fit_to_one_step_of_a_staircase_reaches_the_steps_beyond():
    """Its values show no drift, and a fit without a tail is narrower on each level than before.

    Over 200 seeds the share was 0.002 to 0.035; without the tail its median is 0.0001.
    """
    rng, edge = generator(0), 9.0
    y = edge + rng.random((200, 1)) / edge  # the chains have lost all but one e-fold of the tail
    context = context_of(first, [stats.norm()])
    fit = fit_region(context, cube.from_normal(y), np.zeros(200), 200, 1.0, None, True)
    drawn = (fit.ahead or fit.mixture).draw(20_000, rng)
    assert np.mean((drawn > edge + 2 / edge) & (drawn < edge + 5 / edge)) > 0.001


@pytest.mark.statistical
def test_an_evidence_in_the_far_tail():
    law = stats.rice(1)
    z = integrate.quad(lambda x: 1e24 * law.pdf(x) * stats.norm.pdf(x, 12, 0.1), 11, 13)[0]
    result = uns.evidence(lambda x: stats.norm.logpdf(x[:, 0], 12, 0.1), [law], seed=0, **QUIET)
    assert_close(result.logz, result.logz_err, np.log(z / 1e24), 0.6)


@pytest.mark.parametrize("seed", range(6))
def test_the_optimiser_goes_on_from_chains_that_have_stalled_in_an_upper_tail(seed):
    peak, options = stats.norm(9, 0.1), {"precision": 0.05, "seed": seed}
    result = uns.evidence(lambda x: peak.logpdf(x[:, 0]), [stats.norm()], **QUIET | options)
    assert not result.warnings


def test_a_lower_tail_matches_its_mirror_image():
    q = np.geomspace(1e-200, 1e-3, 50)
    lower = Marginal(stats.pearson3(-1), "a")
    np.testing.assert_allclose(stats.gamma.sf(4 - 2 * lower.value(q), 4), q, rtol=1e-3)
    np.testing.assert_allclose(lower.folded(lower.value(q[:40])), q[:40], rtol=1e-6)


def test_a_tail_beyond_floating_point_names_its_prior():
    with (
        pytest.raises(uns.ModelError, match=r"prior\['wide'\] \(pareto\)"),
        np.errstate(over="ignore"),
    ):
        uns.quantile(first, {"wide": stats.pareto(0.01)}, 1e-9, seed=0, **QUIET)
