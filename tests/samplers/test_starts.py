"""`start=` with other packages' chains."""

import re

import emcee
import numpy as np
import pytest
from scipy import stats

from benchmarks.problems import fits
from tests.cases import BOX, assert_close, bowl, fit_bowl
from tests.seeds import generator
from unbiasedns import chains

PRIOR = {"a": BOX[0], "b": BOX[0]}
CENTRE, WIDTH = np.array([2.0, -1.0]), 0.1
DRAWS = CENTRE + WIDTH * generator(0).standard_normal((400, 2))


def peak(x):
    return fits.log_gaussian(x, CENTRE, WIDTH)


def chain_of(loglike, first, steps=200, **options):
    sampler = emcee.EnsembleSampler(*first.shape, loglike, **{"vectorize": True} | options)
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(first, steps)
    return sampler


def from_emcee():
    return chain_of(peak, DRAWS[:16])


def from_emcee_by_name():
    def named(p):
        return peak(np.array([p["a"], p["b"]]))

    return chain_of(named, DRAWS[:16, ::-1], 60, parameter_names=["b", "a"], vectorize=False)


def from_an_emcee_file():
    chain_of(peak, DRAWS[:16], 40, backend=emcee.backends.HDFBackend("chain.h5"))
    return emcee.backends.HDFBackend("chain.h5", read_only=True)


def from_arviz():
    import arviz

    columns = {"b": DRAWS[:, 1].reshape(2, -1), "a": DRAWS[:, 0].reshape(2, -1)}
    groups = {"posterior": columns | {"other": np.zeros((2, 200, 3))}}
    return arviz.from_dict(**groups) if arviz.__version__ < "1" else arviz.from_dict(groups)


def from_bilby():
    import bilby
    import pandas

    table = pandas.DataFrame({"b": DRAWS[:, 1], "a": DRAWS[:, 0], "log_likelihood": peak(DRAWS)})
    return bilby.result.Result(search_parameter_keys=["b", "a"], posterior=table)


def from_dynesty():
    import dynesty

    sampler = dynesty.NestedSampler(peak, lambda u: 10 * u - 5, 2, 50, rstate=generator(0))
    sampler.run_nested(print_progress=False)
    return sampler.results


def from_getdist():
    from getdist import MCSamples

    return MCSamples(samples=DRAWS[:, ::-1], weights=np.arange(1.0, 401), names=["b", "a"])


@pytest.mark.statistical
@pytest.mark.parametrize(
    "make",
    [
        from_emcee,
        from_emcee_by_name,
        from_an_emcee_file,
        from_arviz,
        from_bilby,
        from_dynesty,
        from_getdist,
    ],
)
def test_the_evidence_of_a_chain(make):
    start = make()
    chain = chains.read(start)
    x = chain.x[:, [chain.names.index(name) for name in PRIOR]] if chain.names else chain.x
    assert np.average(x, axis=0, weights=chain.weights) == pytest.approx(CENTRE, abs=0.06)
    result = fit_bowl(peak, PRIOR, start=start, search=0, precision=0.03)
    assert_close(result.logz, result.logz_err, -np.log(100), 0.03)
    assert result.ncall < 4000 and "covers only the modes that the start saw" in str(result)


@pytest.mark.statistical
def test_ten_parameters_in_five_thousand_calls():
    start = chain_of(bowl, generator(0).standard_normal((40, 10)), 400)
    result = fit_bowl(bowl, BOX * 5, start=start, search=0, precision=0.03)
    assert_close(result.logz, result.logz_err, 5 * np.log(2 * np.pi / 100), 0.03)
    assert result.ncall <= 5000


@pytest.mark.statistical
def test_the_share_that_a_stuck_chain_missed_is_named():
    def loglike(x):
        return np.logaddexp(np.log(0.3) + peak(x), np.log(0.7) + peak(-x))

    result = fit_bowl(loglike, start=chain_of(loglike, DRAWS[:16]))
    assert_close(result.logz, result.logz_err, -np.log(100), 0.02)
    assert float(re.search(r"start missed (\d+)%", str(result))[1]) == pytest.approx(70, abs=6)


@pytest.mark.statistical
def test_a_start_beside_a_forbidden_region_costs_no_more_than_another():
    def loglike(x):
        return np.where(x[:, 0] < CENTRE[0], -np.inf, peak(x))

    for seed in range(6):
        result = fit_bowl(loglike, start=[CENTRE + 0.01], seed=seed)
        assert_close(result.logz, result.logz_err, -np.log(200), 0.025)
        assert result.ncall < 25_000


def test_a_sampler_that_has_not_run_is_refused():
    with pytest.raises(ValueError, match="has made no step"):
        fit_bowl(start=emcee.EnsembleSampler(8, 2, bowl))


def test_a_row_that_is_not_finite_is_named():
    start = np.zeros((50, 2))
    start[17, 1] = np.nan
    with pytest.raises(ValueError, match="x1=nan in row 17"):
        fit_bowl(start=start)


def test_draws_that_arviz_has_extracted_are_a_start():
    import arviz

    data = fit_bowl(
        prior={"v[0]": stats.norm(), "v[1]": stats.norm(), "w": stats.norm()}
    ).to_arviz()
    flat = data.posterior.stack(sample=("chain", "draw"))
    np.testing.assert_array_equal(chains.read(flat).x, chains.read(data).x)
    assert chains.read(arviz.extract(data)).names == chains.read(data).names
    assert chains.read(arviz.extract(data, var_names="w")).names == ["w"]
    prior = dict.fromkeys(chains.read(data).names, stats.norm())
    assert fit_bowl(prior=prior, start=arviz.extract(data, num_samples=50), search=0).finished
