"""What a function or a transform returns is read as its own library means it, or refused."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import unbiasedns as uns
from tests.cases import BOWL, BOX, NORMAL, QUIET, WALK, assert_close, bowl, fit_bowl
from unbiasedns.core.returned import numbers

both_ways = pytest.mark.parametrize("vectorized", [True, False])


def same_as_plain(function, vectorized=True, **options):
    result = fit_bowl(function, vectorized=vectorized, n_live=50, **WALK | options)
    assert result.logz == pytest.approx(fit_bowl(n_live=50, **WALK).logz, abs=1e-6)
    return result


@both_ways
def test_a_masked_sum_gets_the_error_of_nan(vectorized):
    def loglike(x):
        return np.ma.masked_invalid(np.where(x[..., :1] > 4, np.nan, -(x**2))).sum(axis=-1)

    with pytest.raises(uns.ModelError, match=r"NaN at x0=4\..*masked"):
        fit_bowl(loglike, vectorized=vectorized)


def test_masked_and_missing_values_of_every_library_are_nan():
    pandas, units = pytest.importorskip("pandas"), pytest.importorskip("astropy.units")
    from astropy.table import MaskedColumn
    from astropy.utils.masked import Masked

    for item in (
        [1.0, np.ma.masked],
        [1, pandas.NA],
        pandas.Series([1, None], dtype="Int64"),
        Masked(np.array([1.0, 2]), [False, True]),
        Masked([1000, 2] * units.m / units.km, [False, True]),
        MaskedColumn([100, 2], mask=[False, True], unit="%"),
    ):
        np.testing.assert_allclose(numbers(item, "it was"), [1, np.nan])


@both_ways
def test_a_quantity_keeps_its_scale(vectorized):
    units = pytest.importorskip("astropy.units")

    def loglike(x):
        return -0.5 * ((x * units.m / (0.001 * units.km)) ** 2).sum(axis=-1)

    same_as_plain(loglike, vectorized)
    with pytest.raises(uns.ModelError, match="a quantity in km"):
        fit_bowl(lambda x: bowl(x) * units.km, vectorized=vectorized)
    with pytest.raises(uns.ModelError, match="transform returned a quantity in deg"):
        fit_bowl(prior=lambda u: u * units.deg, ndim=2, vectorized=vectorized)


def test_a_derived_quantity_keeps_one_unit():
    units = pytest.importorskip("astropy.units")
    result = same_as_plain(lambda x: (bowl(x), x * units.km, x * units.percent))
    np.testing.assert_allclose(result.blobs["blob0"], result.samples)
    np.testing.assert_allclose(result.blobs["blob1"], result.samples / 100)
    with pytest.raises(uns.ModelError, match="keep to one unit"):
        fit_bowl(lambda x: (0.0, 1 * (units.m if x[0] > 0 else units.km)), vectorized=False)


def test_pandas_labels_count():
    pandas = pytest.importorskip("pandas")
    same_as_plain(lambda x: pandas.Series(bowl(x), dtype="Float64"))
    with pytest.raises(uns.ModelError, match="index is out of order"):
        fit_bowl(lambda x: pandas.Series(bowl(x)).sort_values())
    result = fit_bowl(
        prior=lambda u: pandas.DataFrame({"b": u[:, 1] + 2, "a": u[:, 0]}), ndim=2, names=["a", "b"]
    )
    assert result.samples[:, 0].max() < 1 < result.samples[:, 1].min()


@pytest.mark.parametrize("library", ["torch", "jax.numpy"])
def test_tensors(library):
    module = pytest.importorskip(library)
    options = {"requires_grad": True} if library == "torch" else {}
    for dtype in module.float32, module.bfloat16:
        tensor = module.asarray([1.5, -2.0], dtype=dtype, **options)
        assert numbers(tensor, "it was").tolist() == numbers(list(tensor), "").tolist() == [1.5, -2]


@pytest.mark.parametrize("nothing", [None, {"x": None}, {"other": "text"}, np.nan])
def test_anything_may_stand_for_the_derived_quantities_of_a_forbidden_point(nothing):
    result = fit_bowl(
        lambda x: (-np.inf, nothing) if x[0] < 0 else (bowl(x), {"x": x}),
        vectorized=False,
        n_live=100,
    )
    np.testing.assert_array_equal(result.blobs["x"], result.samples)


def test_a_vectorised_function_may_list_none_at_forbidden_points():
    result = fit_bowl(
        lambda x: (np.where(x[:, 0] < 0, -np.inf, bowl(x)), [r if r[0] >= 0 else None for r in x]),
        n_live=100,
    )
    np.testing.assert_array_equal(result.blobs["blob0"], result.samples)


@given(st.integers(-(2**63), 2**64 - 1))
def test_a_derived_integer_is_kept_or_refused(n):
    if float(n) == n:
        assert int(numbers(n, "it was", {})) == n
    else:
        with pytest.raises(uns.ModelError, match="would round"):
            numbers(n, "it was", {})


def test_a_large_identifier_names_its_quantity():
    with pytest.raises(uns.ModelError, match="'source' was the integer 4295806720123456789"):
        fit_bowl(lambda x: (bowl(x), {"source": np.full(len(x), 4295806720123456789)}))


@pytest.mark.statistical
@both_ways
@pytest.mark.parametrize("names", [None, ["a", "b"], ["a", "b", "sum"]])
def test_a_transform_may_append_derived_columns(names, vectorized):
    def transform(u):
        x = 10 * u - 5
        return np.concatenate([x, x.sum(axis=-1, keepdims=True)], axis=-1)

    options = {"ndim": 2, "names": names, "vectorized": vectorized, "n_live": 200}
    result = fit_bowl(lambda x: bowl(x[..., :2]) + 0 * x[..., 2], transform, **options)
    assert_close(result.logz, result.logz_err, BOWL, 0.3)
    np.testing.assert_allclose(result.samples[:, 2], result.samples[:, :2].sum(axis=1))
    assert len(result.names) == 3 and result.names[2] in result.summary()


@pytest.mark.statistical
@both_ways
def test_a_transform_may_return_a_dict(vectorized):
    def transform(u):
        return {"phi": 2 * np.pi * u[..., 2], "xy": 10 * u[..., :2] - 5, "fixed": 3.0}

    def loglike(p):
        return bowl(p["xy"]) + stats.vonmises.logpdf(p["phi"], 30) + p["fixed"]

    options = {"ndim": 3, "periodic": "phi", "vectorized": vectorized, "n_live": 200}
    result = fit_bowl(loglike, transform, **options)
    assert_close(result.logz, result.logz_err, BOWL + 3 - np.log(2 * np.pi), 0.4)
    assert result.names == ["phi", "xy[0]", "xy[1]", "fixed"] and len(result.modes()) == 1


@pytest.mark.statistical
def test_a_nautilus_prior():
    prior = pytest.importorskip("nautilus").Prior()
    for name, law in {"c": 1.5, "a": (-5, 5), "b": BOX[0], "same": "a"}.items():
        prior.add_parameter(name, law)
    by_name = fit_bowl(lambda p: p["c"] - 0.5 * (p["same"] ** 2 + p["b"] ** 2), prior)
    assert_close(by_name.logz, by_name.logz_err, BOWL + 1.5, 0.1)
    as_array = fit_bowl(prior=prior, pass_dict=False)
    assert_close(as_array.logz, as_array.logz_err, BOWL, 0.1)


class Alarm(Exception):
    def __init__(self, seconds, *, label):
        self.seconds = seconds


@pytest.mark.parametrize("pool", [None, 2])
def test_the_users_own_error_can_be_caught_as_what_it_was(pool):
    def loglike(x):
        raise TimeoutError("too slow")

    with pytest.raises(TimeoutError, match="too slow.* at x0=") as caught:
        fit_bowl(loglike, pool=pool)
    assert isinstance(caught.value, uns.ModelError)


def test_so_can_an_error_of_the_users_own_class_from_a_transform():
    def transform(u):
        raise Alarm(3, label="mine")

    with pytest.raises(Alarm) as caught:
        fit_bowl(prior=transform, ndim=2)
    assert caught.value.seconds == 3


@pytest.mark.parametrize("law", [stats.norm([0, 0], 1), stats.uniform(0, np.ones((2, 1)))])
def test_a_distribution_with_arrays_as_parameters(law):
    with pytest.raises(ValueError, match="stands for 2 distributions"):
        uns.evidence(bowl, [*NORMAL, law], **QUIET)
