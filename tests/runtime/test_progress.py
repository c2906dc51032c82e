"""What a user sees of a run that is under way, and can do to it."""

import json

import numpy as np
import pytest

import unbiasedns as uns
from tests.cases import BOX, assert_identical, bowl, fit_bowl, python, run
from tests.samplers.test_search import apart


def never(x):
    raise AssertionError("the likelihood was called")


@pytest.mark.parametrize(
    "option",
    [{"search_budget": -1}, {"search_budget": "many"}, {"search_budget": 1.5}, {"callback": 3}],
    ids=str,
)
def test_a_wrong_value_is_refused_before_any_call(option):
    with pytest.raises((TypeError, ValueError), match=next(iter(option))):
        fit_bowl(never, **option)


def test_the_search_keeps_to_its_budget_and_says_so():
    free, capped = fit_bowl(apart, BOX * 3), fit_bowl(apart, BOX * 3, search_budget=300)
    assert capped.ncall < free.ncall - 2000
    assert "search_budget=300 was reached" in capped.summary()
    assert "search_budget" not in fit_bowl(search_budget=10**6).summary()


def test_a_callback_sees_the_run_grow_and_changes_nothing():
    seen = []
    watched = fit_bowl(callback=lambda result: seen.append((result.ncall, result.summary())))
    calls = [ncall for ncall, _ in seen]
    assert len(calls) > 3 and calls == sorted(set(calls))
    assert_identical(watched, fit_bowl())


def test_a_callback_that_returns_true_ends_the_run_and_it_resumes():
    stopped = fit_bowl(callback=lambda result: result.ncall > 2000, checkpoint="run.h5")
    assert not stopped.finished and not uns.load("run.h5").finished
    assert_identical(fit_bowl(checkpoint="run.h5"), fit_bowl())


def test_an_exception_in_the_callback_leaves_a_usable_checkpoint():
    def failing(result):
        if result.ncall > 2000:
            raise ZeroDivisionError("the user's own")

    with pytest.raises(ZeroDivisionError, match="the user's own"):
        fit_bowl(callback=failing, checkpoint="run.h5")
    assert uns.load("run.h5").ncall > 2000
    assert_identical(fit_bowl(checkpoint="run.h5"), fit_bowl())


@pytest.mark.slow
def test_at_every_stage_a_stopped_run_shows_its_best_point_and_goes_on_to_the_same_answer():
    bests = []

    def soon(result):
        return result.ncall > stored.ncall + 1000

    stored = fit_bowl(apart, BOX * 2, callback=lambda _: True, checkpoint="run.h5")
    while not fit_bowl(apart, BOX * 2, callback=soon, checkpoint="run.h5").finished:
        stored = uns.load("run.h5")
        bests.append(apart(np.array([list(stored.best.values())]))[0])
        assert f"the best ln L so far is {bests[-1]:.2f}" in stored.summary()
    assert len(bests) > 5 and bests == sorted(bests)
    assert bests[-1] == pytest.approx(apart(np.full((1, 4), 2.0))[0], abs=0.1)
    assert_identical(uns.load("run.h5"), fit_bowl(apart, BOX * 2))


def test_the_command_line_lists_the_modes_of_an_unfinished_run():
    def both(result):
        return "2 modes so far" in result.summary()

    assert not fit_bowl(apart, BOX * 2, callback=both, checkpoint="run.h5").finished
    shown = run(python("-m", "unbiasedns", "summary", "run.h5", "--json"))
    tops = sorted(mode["x0"] for mode in json.loads(shown.stdout)["modes"])
    assert tops == pytest.approx([-2, 2], abs=0.05)


def test_the_progress_line_gives_the_best_value(capsys, monkeypatch):
    monkeypatch.setattr("unbiasedns.runtime.progress.LOG_INTERVAL", 0.0)
    fit_bowl(lambda x: bowl(x) + 7, progress=True)
    lines = capsys.readouterr().err.splitlines()
    assert "best ln L 7.00" in lines[-1] or "best ln L 7.00" in lines[-2]
    assert any("search" in line for line in lines)


def test_the_methods_paragraph_tells_what_this_run_did():
    default, nested = fit_bowl(), fit_bowl(termination="shifted")
    default.save("result.h5")
    assert "importance draws" in default.methods() and "Walter 2017" not in default.methods()
    assert "Walter 2017, Statistics" in nested.methods() and "importance" not in nested.methods()
    assert uns.load("result.h5").methods() == default.methods()
    with pytest.raises(ValueError, match="not finished"):
        fit_bowl(callback=lambda _: True).methods()
