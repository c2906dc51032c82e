"""The proposal for importance sampling, and its parts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.cases import BOX, bowl, context_of
from tests.seeds import generator
from unbiasedns.core import cube
from unbiasedns.core.switching import LabelSwitching
from unbiasedns.samplers.fit.copula import fit_copula
from unbiasedns.samplers.fit.proposal import fit_proposal
from unbiasedns.samplers.fit.regression import fit_regression
from unbiasedns.samplers.fit.rotation import fit_rotation
from unbiasedns.samplers.fit.symmetry import Symmetry
from unbiasedns.samplers.fit.weighted import Weighted, combined


@pytest.mark.statistical
@given(st.integers(0, 1000), st.booleans())
def test_a_proposal_has_the_density_of_its_draws(seed, swapping):
    """The mean of prior / proposal over the draws that fall in a region is that region's volume."""
    context, rng = context_of(bowl, BOX * 2), generator(seed)
    symmetry = Symmetry(LabelSwitching((np.array([[0, 1], [2, 3]]),) * swapping))
    u = rng.beta(4, 4, (300, 4))
    points = Weighted(cube.fold(u), np.full(300, 1 / 300), 300)
    proposal = fit_proposal(
        context, points, fit_proposal(context, points, None, symmetry), symmetry
    )
    state = proposal.draw(4000, context.prior, rng)
    inside = (np.abs(cube.unfold(state) - [0.4, 0.5, 0.55, 0.5]) < 0.2).all(axis=1)
    terms = np.zeros(4000)
    terms[: inside.sum()] = np.exp(proposal.log_ratio(state[inside], context.prior))
    assert abs(terms.mean() - 0.4**4) < 4.5 * stats.sem(terms)


def switched(n, rng):
    """Standard normals, of which the sign of the third says whether the first is small."""
    y = rng.standard_normal((n, 4))
    y[:, 2] = np.abs(y[:, 2]) * np.where(np.abs(y[:, 0]) < stats.norm.ppf(0.75), 1, -1)
    return y


@pytest.mark.statistical
@given(st.integers(0, 1000), st.integers(300, 3000))
def test_a_copula_has_the_density_of_its_draws(seed, n):
    rng = generator(seed)
    copula = fit_copula(switched(n, rng), np.full(n, 1 / n), n)
    y = copula.draw(5000, rng)
    inside = (np.abs(y[:, 0]) < 0.5) & (y[:, 2] > 0.3)
    terms = inside * np.exp(stats.norm.logpdf(y).sum(axis=1) - copula.log_density(y))
    truth = (1 - 2 * stats.norm.sf(0.5)) * stats.norm.sf(0.3)
    assert abs(terms.mean() - truth) < 4.5 * stats.sem(terms)


@pytest.mark.statistical
def test_a_copula_learns_a_switch_that_has_no_correlation():
    rng, even = generator(0), np.full(4000, 1 / 4000)
    copula, fresh = fit_copula(switched(4000, rng), even, 4000), switched(4000, rng)
    gain = copula.log_density(fresh) - stats.norm.logpdf(fresh).sum(axis=1)
    assert gain.mean() == pytest.approx(np.log(2), abs=0.1)
    assert copula.parents.tolist() == [0, 1, 0, 3]
    assert fit_copula(rng.standard_normal((4000, 4)), even, 4000) is None


@pytest.mark.statistical
def test_a_few_heavy_points_do_not_thin_out_the_rest():
    rng = generator(0)
    weights = np.append(np.full(3, 0.1), np.full(3000, 0.7 / 3000))
    assert (
        len(combined([Weighted(rng.random((3003, 2)), weights, 3000)], np.zeros(1), rng).state)
        > 2500
    )


def bent(n, rng):
    """A wave and a funnel that both follow the first coordinate, and ln of the density."""
    z = rng.standard_normal((n, 3))
    y = np.column_stack(
        [z[:, 0], np.sin(2 * z[:, 0]) + z[:, 1] / 20, z[:, 2] * np.exp(z[:, 0] / 2)]
    )
    return y, stats.norm.logpdf(z).sum(axis=1) + np.log(20) - z[:, 0] / 2


def turned(n, rng):
    """Independent skewed and flat variables, mixed."""
    z = np.column_stack([rng.exponential(size=(n, 2)), rng.random(n)])
    return z @ np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]]), -z[:, :2].sum(axis=1) - np.log(2)


@pytest.mark.statistical
@pytest.mark.parametrize(("fit", "law"), [(fit_regression, bent), (fit_rotation, turned)])
@given(seed=st.integers(0, 1000))
def test_a_map_makes_a_gaussian_and_knows_its_inverse_and_its_jacobian(fit, law, seed):
    rng = generator(seed)
    found, (y, log_density) = fit(law(2000, rng)[0], np.full(2000, 1 / 2000), 2000), law(300, rng)
    mapped, log_slope = found.forward(y)
    back, same_slope = found.backward(mapped)
    np.testing.assert_allclose(back, y, atol=1e-8)
    np.testing.assert_allclose(same_slope, log_slope, atol=1e-8)
    moved = np.stack([found.forward(y + 1e-8 * step)[0] - mapped for step in np.eye(3)], 1)
    assert np.median(np.abs(np.linalg.slogdet(moved / 1e-8)[1] - log_slope)) < 1e-4
    fitted = stats.norm.logpdf(mapped).sum(axis=1) + log_slope
    assert np.median(log_density - fitted) < 0.2  # one Gaussian loses over 0.8
