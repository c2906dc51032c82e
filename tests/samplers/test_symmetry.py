"""Mirrors, alone and with labels that swap."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import unbiasedns as uns
from tests.cases import QUIET, assert_close, bowl
from tests.samplers.test_search import surface_of
from tests.seeds import generator
from unbiasedns.core import cube
from unbiasedns.core.switching import LabelSwitching
from unbiasedns.samplers.modes.symmetries import find_symmetry
from unbiasedns.samplers.proposals.symmetry import Mirror, Symmetry

BLOCKS = np.array([[0, 1], [2, 3]])


def of_blocks(turned, cut):
    """Each block has a mirror, whose second coordinate is reflected."""
    mirrors = (Mirror(block, np.array([turned, False]), cut) for block in BLOCKS)
    sample = cube.fold(generator(0).normal([0.2, 0.3, 0.4, 0.8], 0.01, (20, 4)))
    return Symmetry.around(sample, [], LabelSwitching((BLOCKS,)), tuple(mirrors))


@given(st.integers(0, 1000), st.booleans(), st.floats(0, 0.5))
def test_all_copies_fold_to_one_and_come_back(seed, turned, cut):
    symmetry, rng = of_blocks(turned, cut), generator(seed)
    state = cube.draw((50, 5), rng)
    folded = symmetry.folded(state)
    assert symmetry.unfolded(folded, *symmetry.copies(state)) == pytest.approx(state)
    assert symmetry.folded(symmetry.spread(folded, rng)) == pytest.approx(folded)
    outside = np.abs(folded - state).max(axis=1) > 1e-9
    assert (symmetry.in_first_copy(state) == ~outside).all()
    assert not len(symmetry.spread(state[outside], rng))


@given(st.integers(0, 1000), st.booleans())
def test_axes_are_folded_with_their_points(seed, turned):
    symmetry, rng = of_blocks(turned, 0.2), generator(seed)
    state, axes = cube.draw((5, 4), rng), 1e-8 * rng.normal(size=(5, 4, 4))
    steps = symmetry.folded(state + axes[:, 0]) - symmetry.folded(state)
    assert symmetry.folded_axes(state, axes)[:, 0] == pytest.approx(steps, abs=1e-13)


def test_a_parameter_that_does_not_matter_is_no_mirror_and_a_sign_is():
    def loglike(x):
        return bowl(np.column_stack([np.abs(x[:, 1]) - 2, x[:, 1] * x[:, 2] - 2]) / 0.1)

    z = generator(0).normal([0, 2, 1], [1, 0.05, 0.02], (200, 3))
    surface = surface_of(loglike, [stats.norm()] * 3)
    (mirror,) = find_symmetry(surface, cube.from_normal(z), eager=True).mirrors
    assert sorted(mirror.coordinates) == [1, 2]


@pytest.mark.statistical
def test_every_copy_of_two_waves_is_counted_and_sampled():
    """A wave is the same with the other sign and half a turn, and the two waves swap."""
    wanted = np.array([[2, 2j], [2j, 2]])

    def loglike(x):
        doubled = x[:, [0, 2]] ** 2 * np.exp(2j * x[:, [1, 3]])
        return np.logaddexp(*(-np.sum(abs(doubled - w) ** 2, axis=1) / 0.02 for w in wanted))

    prior = [stats.uniform(-3, 6), stats.uniform(0, 2 * np.pi)] * 2
    result = uns.evidence(loglike, prior, periodic=[1, 3], seed=0, **QUIET)
    # With w = a² exp(2iφ), da dφ = d²w / 4|w|^1.5; and four pairs (a, φ) give each w.
    # That is curved enough across a mode to add 9/16 of its squared width over |w|².
    one = np.pi * 0.02 / 2**1.5 / (6 * 2 * np.pi) * (1 + 9 / 16 * 0.02 / 4)
    assert_close(result.logz, result.logz_err, np.log(2 * one**2), 0.03)
    assert "Label switching with mirror symmetry makes 32 copies" in result.summary()
    shares = np.exp(result.log_weights) @ (result.samples > [0, np.pi, 0, np.pi])
    assert shares == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(result.ess))
