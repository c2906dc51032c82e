"""What a run does next, with a ledger for each row of the table."""

import dataclasses
import inspect
import pkgutil
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import pytest

from benchmarks.manual import table_of_rules
from tests.cases import BOX, bowl, context_of
from unbiasedns import samplers
from unbiasedns.samplers.efforts import Budget, Importance
from unbiasedns.samplers.loop import Loop
from unbiasedns.samplers.loop.decide import RULES, decide
from unbiasedns.samplers.loop.ledger import (
    Action,
    Begun,
    Entry,
    Explored,
    Fault,
    Ledger,
    Measured,
    Nested,
    Searched,
    Trial,
    Tuned,
)
from unbiasedns.samplers.loop.reading import Reading
from unbiasedns.samplers.loop.standing import Terms

DEFAULT = Terms(Importance(aim=0.02, thrifty=True), ncall=0, ndim=5, columns=5)
NESTED = replace(DEFAULT, effort=Budget(cap=10**6))
GOOD = Trial(log_z=0, variance=0.5, divergence=0.2, uncovered=0, highest=1, typical=1, size=500)
POOR = replace(GOOD, variance=200)
ENOUGH = Measured(forecast=0.5, variance=0.5, began=5000, drawn=10_000)
ANNEALED = replace(ENOUGH, cost=100, annealed=True)
ACTIONS = {
    Explored: Action.EXPLORE,
    Nested: Action.NEST,
    Begun: Action.BEGIN,
    Trial: Action.FIT,
    Searched: Action.SEARCH,
    Tuned: Action.TUNE,
    Measured: Action.MEASURE,
}
FOUND = [Explored(), Begun(True)]
FITTED = [*FOUND, GOOD, Searched()]
STALLED = [*FOUND, *[POOR, Searched()] * 3]  # three fits, and none better than the first
TUNED = [*STALLED, Tuned(100, 0.8)]
CASES = {
    "nothing_to_gain": ([Explored(hopeless=True)], DEFAULT),
    "unsearched": ([*FOUND, GOOD], DEFAULT),
    "may_have_scales": ([*FOUND, GOOD], replace(DEFAULT, scalable=True)),
    "guided": ([], replace(DEFAULT, guided=True)),
    "needs_levels": ([Explored(), Nested(outgrew=True)], NESTED),
    "exploration_failed": ([Explored(), Nested(sets=1, astray=True)], NESTED),
    "needs_replica": ([Explored(), Nested(sets=1, error=0.1)], NESTED),
    "mass_found": ([Explored()], DEFAULT),
    "unfitted": ([*FOUND, GOOD, Searched(found=0.5, new_modes=True)], DEFAULT),
    "refit_pays": ([*FOUND, POOR, Searched()], DEFAULT),
    "draws_surprised": ([*FITTED, replace(ENOUGH, variance=50), Searched()], DEFAULT),
    "annealed_too_fast": ([*TUNED, replace(ANNEALED, rise=0.3), Searched()], DEFAULT),
    "proposal_failed": (
        [*TUNED, replace(ANNEALED, faults=(Fault.SHORTFALL,)), Searched()],
        DEFAULT,
    ),
    "untuned": (STALLED, DEFAULT),
    "needs_draws": (FITTED, DEFAULT),
}


def written(outcomes, terms, calls=1000):
    """The ledger of these outcomes, each of which took so many calls, and the terms after it."""
    ledger = Ledger()
    for i, outcome in enumerate(outcomes):
        entry = Entry(ACTIONS[type(outcome)], outcome, i * calls, (i + 1) * calls, terms.effort.cap)
        ledger = ledger.appended(entry)
    return ledger, replace(terms, ncall=len(outcomes) * calls)


@pytest.mark.parametrize(("question", "action"), RULES)
def test_each_row_is_the_first_to_apply_somewhere(question, action):
    ledger, terms = written(*CASES[question])
    assert next(q for q, _ in RULES if getattr(Reading(ledger, terms), q)) == question
    assert decide(ledger, terms) == action


@pytest.mark.parametrize(
    ("outcomes", "terms"),
    [
        ([*FITTED, ENOUGH, Searched()], DEFAULT),
        ([Explored(constant=True), Nested(sets=1, exact=True, one_level=True)], DEFAULT),
        ([Explored(), Nested(sets=1, error=0.1, least_cost=10**6)], NESTED),
        ([Begun(True, gaussians=True), Searched(), Tuned()], DEFAULT),
    ],
)
def test_a_run_stops_when_no_row_applies(outcomes, terms):
    assert decide(*written(outcomes, terms)) == Action.STOP


LEARNING = [*FOUND, POOR, Searched(), replace(POOR, refitted=True), Searched()]


def test_a_flow_is_trained_only_for_a_posterior_whose_refitted_mixtures_are_poor():
    def learns(outcomes, **terms):
        return Reading(*written(outcomes, replace(DEFAULT, **terms))).learns

    assert learns(LEARNING)
    assert not learns(LEARNING[:-2]) and not learns([*FITTED, replace(GOOD, refitted=True)])
    assert not learns(LEARNING, ndim=100)
    assert not learns(LEARNING, effort=Importance(cap=20_000))


@pytest.mark.parametrize(
    ("variance", "rounds", "action"),
    [
        (5, 1, Action.MEASURE),
        (100, 5, Action.FIT),
        (100, 14, Action.MEASURE),
        (5000, 26, Action.FIT),
    ],
)
def test_a_flow_is_trained_until_that_has_cost_what_the_draws_would(variance, rounds, action):
    outcomes = [*LEARNING, *[replace(GOOD, variance=variance, learned=True), Searched()] * rounds]
    assert decide(*written(outcomes, DEFAULT, calls=20_000)) == action


def test_a_finer_precision_takes_up_a_finished_run():
    ledger, terms = written([*FITTED, ENOUGH, Searched()], DEFAULT)
    assert decide(ledger, replace(terms, effort=Importance(aim=0.002))) == Action.MEASURE


def test_actions_that_make_no_call_end_a_run_until_its_budget_is_raised():
    ledger, terms = written([Explored(), *[Nested(sets=1, error=0.1)] * 20], NESTED, calls=0)
    assert decide(ledger, terms) == Action.STOP
    assert decide(ledger, replace(terms, effort=Budget(cap=10**7))) == Action.NEST


def test_a_run_only_appends_to_its_ledger():
    context, loop, before = context_of(bowl, BOX, effort=Importance(aim=0.02)), Loop(), ()
    while not loop.done(context):
        loop.step(context)
        assert all(a is b for a, b in zip(before, loop.ledger.entries[: len(before)], strict=True))
        before = loop.ledger.entries
    assert before[-1].ended == sum(e.ended - e.began for e in before) == context.calls.ncall
    for entry in before:
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(entry.outcome, dataclasses.fields(entry.outcome)[0].name, 0)


def test_the_manual_shows_the_table():
    assert table_of_rules() in (Path(__file__).parents[1] / "docs" / "method.md").read_text()


def test_what_one_file_of_the_samplers_offers_another_is_explained():
    bare = []
    for found in pkgutil.walk_packages(samplers.__path__, "unbiasedns.samplers."):
        module = import_module(found.name)
        own = [v for v in vars(module).values() if getattr(v, "__module__", "") == found.name]
        named = [(v.__name__, v) for v in own if inspect.isfunction(v)]
        named += [
            (n, getattr(v, n))
            for v in own
            if inspect.isclass(v)
            for n in vars(v)
            if n[0] != "_" and hasattr(v, n)
        ]
        bare += [
            f"{found.name}.{name}"
            for name, v in named
            if name[0] != "_" and (inspect.isfunction(v) or isinstance(v, property))
            if not inspect.getdoc(v)
        ]
    assert not bare
