"""The estimators, on records that are made by hand or from the ideal Poisson process."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import special, stats

from tests.cases import z_score
from tests.seeds import generator
from unbiasedns.core import cube
from unbiasedns.core.ancestry import Ancestry
from unbiasedns.core.arrays import log_sum, resample
from unbiasedns.core.draws import Draws, pareto_k
from unbiasedns.core.record import Record, pooled
from unbiasedns.core.termination import Cutoff, Geometric

values = arrays(float, st.integers(2, 40), elements=st.floats(-300, 300)).map(np.sort)


def record_of(value, n_live=None, **more):
    n = len(value)
    n_live = np.arange(n, 0, -1.0) if n_live is None else np.asarray(n_live, float)
    return Record(
        value, value[:, None], np.zeros((n, 0)), np.full(n, -np.inf), n_live, np.ones(n), **more
    )


def test_each_death_shrinks_the_volume_by_one_minus_one_over_n():
    record = record_of(np.log([1.0, 2, 3, 4]), [4, 4, 2, 1])
    np.testing.assert_allclose(np.exp(record.log_volume), [1, 3 / 4, 9 / 16, 9 / 32, 0])
    assert record.integrate(record.value).value == pytest.approx(1 + 3 / 4 + 9 / 16 + 9 / 32)


@given(values)
def test_points_that_all_die_together_give_the_plain_mean(value):
    record = record_of(value)
    assert log_sum(record.log_mass) == pytest.approx(0, abs=1e-12)
    assert record.integrate(value).log == pytest.approx(
        special.logsumexp(value, b=1 / len(value)), abs=1e-9
    )
    np.testing.assert_allclose(
        np.exp(record.log_survival(value)), (value > value[:, None]).mean(axis=1)
    )


@given(values, st.sampled_from([-1e9, 1e9]))
def test_an_offset_in_the_logarithm_only_shifts_the_estimate(value, shift):
    plain, shifted = (record_of(value).integrate(value + s) for s in (0, shift))
    assert shifted.log - shift == pytest.approx(plain.log, abs=1e-5)
    assert shifted.relative_error == pytest.approx(plain.relative_error, abs=1e-5)


@given(values, values, st.floats(0.1, 0.9))
def test_a_pooled_record_has_the_mean_survival_of_its_replicas(one, other, share):
    records, levels = [record_of(one), record_of(other)], np.concatenate([one, other])
    mean = sum(
        s * np.exp(r.log_survival(levels)) for r, s in zip(records, (share, 1 - share), strict=True)
    )
    together = pooled(records, np.array([share, 1 - share]))
    np.testing.assert_allclose(np.exp(together.log_survival(levels)), mean, atol=1e-12)


@given(st.integers(0, 1000), st.integers(1, 4))
@pytest.mark.statistical
def test_the_variance_from_families_is_that_of_their_sums(seed, size):
    value = np.sort(generator(seed).random(12 * size))
    family = np.arange(len(value)) // size  # neighbours in value, so strongly correlated
    none = np.zeros(12, int)
    ancestry = Ancestry(
        family, np.zeros(len(value), int), none - 1, none, np.zeros((12, 2), int), 0
    )
    sums = np.bincount(family, value - value.mean()) / len(value)
    assert record_of(value, ancestry=ancestry).integrate(np.log(value)).error ** 2 == pytest.approx(
        sums @ sums
    )


@pytest.mark.statistical
@pytest.mark.parametrize("floor", [0, 4])
def test_a_random_stop_is_unbiased_and_a_plain_cut_is_not(floor):
    rng, n, kept, cut = generator(0), 5, [], []
    for _ in range(4000):
        cutoff = Cutoff.draw(floor, Geometric().rate(n), rng)
        log_x = np.cumsum(rng.exponential(1 / n, cutoff.last + 1)) / 3  # a Pareto(3) variable
        kept.append(record_of(log_x, np.full(len(log_x), n), cutoff=cutoff).integrate(log_x).value)
        cut.append(record_of(log_x, np.full(len(log_x), n)).integrate(log_x).value)
    assert abs(z_score(kept, 1.5)) < 3.5
    assert z_score(cut, 1.5) < -4


def test_the_rates_of_the_paper():
    assert 1 / np.expm1(Geometric("app").rate(10)) == pytest.approx(99)
    mean = 1 / np.expm1(Geometric("opt").rate(10))
    assert mean**2 - 99 * mean - 10 * 81 == pytest.approx(0, abs=1e-6)


@given(arrays(float, (3, 2), elements=st.floats(-37, 37)))
def test_folded_coordinates_resolve_both_tails(z):
    folded = cube.from_normal(z)
    np.testing.assert_allclose(cube.to_normal(folded), z, atol=1e-9)
    assert (cube.unfold(folded) > 0).all() and (cube.unfold(folded) < 1).all()


@given(values, st.integers(1, 200))
def test_resampling_gives_each_point_its_share_to_within_one(log_weights, n):
    counts = np.bincount(resample(log_weights, n, generator(0)), minlength=len(log_weights))
    assert np.abs(counts - n * special.softmax(log_weights)).max() <= 1 + 1e-9


@pytest.mark.statistical
@pytest.mark.parametrize("k", [0.2, 1.0])
def test_pareto_k(k):
    weights = stats.genpareto(k).rvs(100_000, random_state=0)
    assert pareto_k(np.log(weights)) == pytest.approx(k, abs=4 * (1 + k) / np.sqrt(950))


@pytest.mark.statistical
@pytest.mark.parametrize("k", [0.0, 0.3, 0.6])
def test_the_unseen_share_is_that_of_the_tail_beyond_the_draws(k):
    """The weights are p^-k for a uniform p, so the share n^(k-1) lies beyond n draws."""
    n, rng, none = 5000, generator(0), np.zeros((5000, 0))
    draws = [Draws(np.zeros(n), none, none, -k * np.log(rng.random(n)), n) for _ in range(200)]
    shares = [each.unseen_share(each.value) for each in draws]
    expected = n ** (k - 1) * (1 - (10 ** (1 - k) - 1) / 9)  # less a ninth of the ten heaviest
    # Over seeds the median is 1.2 times that, and scatters by 0.08.
    assert np.median(shares) == pytest.approx(1.2 * expected, rel=0.35, abs=1e-12)
