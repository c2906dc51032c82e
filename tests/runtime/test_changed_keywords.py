"""A keyword that changes between a run and its resumption, or between two runs that are merged, is
refused, or else the answer is right for the question that is now asked."""

import inspect
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import unbiasedns as uns
from tests.cases import BOWL, BOX, QUIET, bowl
from unbiasedns.api import DEFAULTS

N = stats.norm()
TAIL, CRASH = N.sf(2.5), N.sf(2)


def columns(x):
    """The parameters, however they are passed."""
    return np.stack(list(x.values()), -1) if isinstance(x, dict) else x


def loglike(x):
    return bowl(columns(x))


def score(x):
    """It has an atom at the threshold, and crashes where its second input is high."""
    x = columns(x)
    value = np.where((x[..., 0] > 2) & (x[..., 0] < 2.5), 2.5, x[..., 0])
    return np.where(x[..., 1] > 2, np.nan, value)


def margins(x):
    return columns(x)


def positive(x):
    return np.where(columns(x)[..., 0] > 1, 0.0, -np.inf)


# Each question has its arguments, and ln of its answer.
QUESTIONS = {
    "evidence": ({"loglike": loglike, "prior": BOX}, BOWL),
    "event": (
        {"score": score, "prior": [N] * 2, "threshold": 2.5, "on_error": "reject"},
        np.log(TAIL * (1 - CRASH)),
    ),
    "system": (
        {"score": margins, "prior": [N] * 2, "threshold": 2, "system": "series"},
        np.log(1 - (1 - CRASH) ** 2),
    ),
}
# Changes that leave any question as it was.
SAME = {
    "vectorized": False,
    "pass_dict": True,
    "names": ["a", "b"],
    "periodic": [0],
    "batch_size": 50,
    "time_limit": 1e4,
    "start": [[2.6, 0.0], [2.7, 0.1], [3.0, -1.0]],
    "n_live": 300,
    "seed": 5,
    "budget": 60_000,
    "precision": 0.04,
    "method": "split",
    "termination": "shifted",
    "ties": "poisson",
    "moves": ["slice"],
    "checkpoint_interval": 0.5,
    "pool": 1,
    "progress": True,
    "search_budget": 500,
    "callback": lambda result: False,
    "ndim": 2,
}
FOR_EVIDENCES = {
    "ess": 3000,
    "search": 10,
    "gradient": np.negative,
    "surrogate": loglike,
    "slow": [0],
}
# The keyword, its new value, and ln of the new answer; None if that is the old one.
CHANGES = {
    "evidence": [
        *((name, value, None) for name, value in (SAME | FOR_EVIDENCES).items()),
        ("on_error", "reject", None),
        ("loglike", lambda x: loglike(x) + 1, BOWL + 1),
        ("prior", [stats.uniform(-10, 20)] * 2, BOWL - np.log(4)),
        ("prior_factor", positive, BOWL + N.logsf(1) - np.log(0.4)),
    ],
    "event": [
        *((name, value, None) for name, value in SAME.items()),
        ("on_error", "event", np.log(TAIL * (1 - CRASH) + CRASH)),
        ("inclusive", True, np.log(CRASH * (1 - CRASH))),
        ("threshold", 3, np.log(N.sf(3) * (1 - CRASH))),
        ("score", lambda x: score(x) - 0.5, np.log(N.sf(3) * (1 - CRASH))),
        ("prior_factor", positive, np.log(TAIL * (1 - CRASH) / N.sf(1))),
    ],
    "system": [("system", "parallel", 2 * np.log(CRASH)), ("on_error", "event", None)],
}
CASES = [
    pytest.param(question, *change, id=f"{question}, {change[0]}")
    for question, changes in CHANGES.items()
    for change in changes
]


def ask(question, **changes):
    function = uns.evidence if question == "evidence" else uns.probability
    return function(**QUESTIONS[question][0] | QUIET | {"precision": 0.05, "seed": 0} | changes)


def require_right(result, truth):
    evidence = hasattr(result, "logz")
    found, error = (result.logz, result.logz_err) if evidence else (result.log_p, result.rel_err)
    assert result.finished and abs(found - truth) <= 4.5 * error < 0.5


def test_every_keyword_is_among_the_changes():
    keywords = {*DEFAULTS, *inspect.signature(uns.evidence).parameters}
    keywords |= set(inspect.signature(uns.probability).parameters)
    changed = {change[0] for changes in CHANGES.values() for change in changes}
    assert keywords - changed == {"options", "checkpoint"}


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(("question", "keyword", "value", "truth"), CASES)
@settings(max_examples=3)
@given(stop=st.sampled_from([np.inf, 300, 2000, 5000]))
def test_a_change_on_resuming(question, keyword, value, truth, stop):
    Path("run.h5").unlink(missing_ok=True)
    ask(question, checkpoint="run.h5", callback=lambda result: result.ncall > stop)
    try:
        result = ask(question, checkpoint="run.h5", **{keyword: value})
    except uns.CheckpointError:
        return
    require_right(result, QUESTIONS[question][1] if truth is None else truth)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(("question", "keyword", "value", "truth"), CASES)
def test_a_change_between_merged_runs(question, keyword, value, truth):
    runs = [ask(question, seed=1), ask(question, **{keyword: value})]
    for ordered in runs, runs[::-1]:
        try:
            merged = uns.merge(ordered)
        except ValueError:
            continue
        assert truth is None
        require_right(merged, QUESTIONS[question][1])


def test_a_run_that_a_crash_has_stopped_goes_on_once_crashes_have_a_meaning():
    with pytest.raises(uns.ModelError):
        ask("event", on_error="raise", checkpoint="run.h5")
    require_right(ask("event", checkpoint="run.h5"), QUESTIONS["event"][1])
    with pytest.raises(uns.CheckpointError, match="on_error was 'reject'"):
        ask("event", on_error="event", checkpoint="run.h5")
