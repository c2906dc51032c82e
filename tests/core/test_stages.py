"""Programs on stages: replay, the log of calls, and the records that are appended to a file."""

import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import unbiasedns as uns
from tests.cases import BOWL, WALK, assert_close, assert_identical, bowl, fit_bowl, normal_tail
from tests.jobs import interrupted_after
from tests.seeds import generator
from unbiasedns.core import log
from unbiasedns.core.points import Points
from unbiasedns.core.stages import Stages
from unbiasedns.samplers.context import FreeCalls
from unbiasedns.storage import appendix


@dataclass(frozen=True)
class Bare:
    calls: FreeCalls
    rng: np.random.Generator | None = None


class Kept(Stages):
    def __init__(self, stored=()):
        super().__init__(Bare(FreeCalls(print)), (1, 2), stored)
        self.kept, self.made = list(stored), 0

    def _end(self, slot, stage):
        self.kept[slot:], self.made = [stage], self.made + 1


def walk(run, steps):
    """A random walk, which ends with one more draw."""
    path = [0.0]
    while run.goes_on(len(path) <= steps):
        path.append(path[-1] + run.stage("step", lambda context: context.rng.normal()))
    return path, run.stage("last", lambda context: context.rng.random())


@given(st.integers(0, 6), st.integers(0, 20))
def test_a_program_goes_on_from_any_stage_and_repeats_none(steps, cut):
    whole = walk(first := Kept(), steps)
    assert walk(second := Kept(first.kept[:cut]), steps) == whole
    assert second.made == max(first.made - cut, 0)


@given(st.integers(0, 6), st.integers(0, 6))
def test_another_effort_keeps_what_was_made_and_adds_what_it_needs(before, after):
    walk(first := Kept(), before)
    assert walk(Kept(first.kept), after) == walk(Kept(), max(before, after))


def test_a_decision_stands_whatever_is_answered_on_resuming():
    assert (first := Kept()).decided(True) and Kept(first.kept).decided(False)


@given(st.integers(0, 10**8), st.integers(1, 3000), st.integers(1, 200))
def test_the_log_keeps_every_value_and_ever_fewer_points_with_the_highest_among_them(first, n, d):
    state = generator(0).random((n, d))
    points = Points(state, state, state[:, 0].copy(), np.zeros((n, 0)), np.zeros(n))
    calls = log.joined([log.Calls.of(points, before, before) for before in (first, first + n)])
    assert len(calls.value) == 2 * n
    np.testing.assert_array_equal(calls.points.value, calls.state[:, 0])
    assert len(calls.rows) <= 2 * n * min(log.MOST_NUMBERS / max(first * d, 1), 1) + 2
    assert len(calls.rows) < 4 or calls.points.value.max() == points.value.max()


@pytest.mark.slow
def test_a_file_that_is_cut_anywhere_in_its_appendix_opens_and_resumes():
    copies = []

    def copying(x):
        copies.append(Path("run.h5").read_bytes())
        return bowl(x)

    options = {"checkpoint": "run.h5", "checkpoint_interval": 1e6, "n_live": 100} | WALK
    whole, counts = fit_bowl(copying, **options), []
    for end in np.linspace(len(copies[0]), len(copies[-1]), 9).astype(int):
        Path("run.h5").write_bytes(copies[-1][:end])
        counts.append(uns.load("run.h5").ncall)
        assert_identical(fit_bowl(**options), whole)
    assert counts == sorted(counts) and counts[0] == 0 and counts[-1] > 0.9 * whole.ncall
    with open("run.h5", "rb") as stream:
        assert not list(appendix.records(stream))


@pytest.mark.parametrize("options", [{}, WALK, {"method": "split", "budget": 20_000}], ids=str)
def test_the_calls_of_the_stages_add_up_at_the_end_and_on_the_way(options):
    with pytest.raises(KeyboardInterrupt):
        fit_bowl(interrupted_after(3000)(bowl), checkpoint="run.h5", **options)
    stopped, result = uns.load("run.h5"), fit_bowl(checkpoint="run.h5", **options)
    merged = uns.merge(result, fit_bowl(seed=1, **options))
    for each in stopped, result, merged:
        assert sum(each.ncall_by_stage.values()) == each.ncall > 2000
    assert {"checks", "exploration"} < set(result.ncall_by_stage)
    assert result.ncall_by_stage == fit_bowl(**options).ncall_by_stage


@pytest.mark.statistical
def test_replicas_are_kept_when_a_budget_is_raised_or_a_precision_is_eased():
    def sizes(result):
        return [len(replica.record) for replica in result._run.findings.replicas]

    first = fit_bowl(checkpoint="run.h5", budget=12_000, **WALK)
    more = fit_bowl(checkpoint="run.h5", budget=40_000, **WALK)
    assert sizes(more)[: len(sizes(first))] == sizes(first) and 30_000 < more.ncall <= 40_000
    assert_close(more.logz, more.logz_err, BOWL, 0.8 * first.logz_err)
    assert_identical(fit_bowl(checkpoint="run.h5", precision=1.0, budget=40_000, **WALK), more)
    with pytest.raises(uns.CheckpointError, match="termination given was True"):
        fit_bowl(checkpoint="run.h5", budget=50_000)


def test_a_warning_is_a_string_whose_code_survives_a_file_a_pickle_and_a_comparison():
    result = fit_bowl(termination="dlogz")
    result.save("result.h5")
    copies = uns.load("result.h5"), pickle.loads(pickle.dumps(result)), uns.compare(result, result)
    for each in result, *copies:
        assert each.warnings[0].code == "dlogz" and "biased" in each.warnings[0]
    assert normal_tail(3, callback=lambda _: True).warnings[0].code == "unfinished"


def test_the_warning_of_an_older_file_has_its_code():
    """243b6eb saved this file, of a run with termination="dlogz"."""
    result = uns.load(Path(__file__).parents[1] / "data" / "format4_with_warning.h5")
    assert [warning.code for warning in result.warnings] == ["dlogz"]
