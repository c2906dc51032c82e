"""The proposal for importance sampling, and its parts."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tests.cases import BOX, bowl, context_of
from tests.seeds import generator
from unbiasedns.core import cube
from unbiasedns.core.switching import LabelSwitching
from unbiasedns.samplers.proposals.proposal import Part, Proposal
from unbiasedns.samplers.proposals.students import fit_students
from unbiasedns.samplers.proposals.symmetry import Symmetry
from unbiasedns.samplers.proposals.weighted import Weighted


def proposal_for(context, points, symmetry):
    """A mixture that is fitted to the points, with its heavy tails and the prior."""
    folded = replace(points, state=symmetry.folded(points.state))
    mixture = fit_students(context.prior, folded, 2, context.rng)
    return Proposal().with_parts(Part("mixture", mixture, symmetry).with_heavy_tails())


@pytest.mark.statistical
@given(st.integers(0, 1000), st.booleans())
def test_a_proposal_has_the_density_of_its_draws(seed, swapping):
    """The mean of prior / proposal over the draws that fall in a region is that region's volume."""
    context, rng = context_of(bowl, BOX * 2), generator(seed)
    u, switching = (
        rng.beta(4, 4, (300, 4)),
        LabelSwitching((np.array([[0, 1], [2, 3]]),) * swapping),
    )
    symmetry = Symmetry.around(cube.fold(u[:3]), [], switching, ())
    proposal = proposal_for(context, Weighted.of(cube.fold(u), *np.zeros((2, 300))), symmetry)
    state = proposal.draw(4000, context.prior, rng)
    inside = (np.abs(cube.unfold(state) - [0.4, 0.5, 0.55, 0.5]) < 0.2).all(axis=1)
    terms = np.zeros(4000)
    terms[: inside.sum()] = np.exp(proposal.log_ratio(state[inside], context.prior))
    assert abs(terms.mean() - 0.4**4) < 4.5 * stats.sem(terms)


def bent(n, rng):
    """A wave and a funnel that both follow the first coordinate, and ln of the density."""
    z = rng.standard_normal((n, 3))
    y = np.column_stack(
        [z[:, 0], np.sin(2 * z[:, 0]) + z[:, 1] / 20, z[:, 2] * np.exp(z[:, 0] / 2)]
    )
    return y, stats.norm.logpdf(z).sum(axis=1) + np.log(20) - z[:, 0] / 2


@given(st.integers(0, 1000), st.floats(0, 30))
def test_every_part_keeps_a_share_of_the_draws(seed, spread):
    context, rng = context_of(bowl, BOX), generator(seed)
    points = Weighted.of(cube.fold(rng.beta(4, 4, (300, 2))), *np.zeros((2, 300)))
    proposal = proposal_for(context, points, Symmetry())
    shares = proposal.reshared(spread * rng.standard_normal((3, 1)), np.ones(1)).shares
    assert shares.sum() == pytest.approx(1) and shares.min() >= 0.01


@pytest.mark.statistical
def test_a_thinned_sample_keeps_its_mean_and_its_light_points():
    rng = generator(0)
    state = cube.from_normal(2 * rng.standard_normal((20_000, 1)))
    z = cube.to_normal(state)[:, 0]
    thinned = Weighted.of(state, z**2 / 8 - (z - 1) ** 2 / 2, z).at_most(2000, rng)
    assert len(thinned.state) <= 2000 and np.mean(np.abs(thinned.height - 1) > 2) > 0.1
    assert thinned.weights @ thinned.height == pytest.approx(1, abs=4 / np.sqrt(thinned.size))
