"""The stages, their transitions, and what the samplers may know."""

import dataclasses
import itertools
import re

import numpy as np
import pytest

from benchmarks import ROOT
from benchmarks.events import first
from tests.cases import BOX, NORMAL, bowl, context_of
from unbiasedns.samplers.levels.frozen import Ending
from unbiasedns.samplers.efforts import Budget, Effort, Importance, Precision
from unbiasedns.samplers.pipeline import Pipeline, steps
from unbiasedns.samplers.pipeline.stages import TRANSITIONS, Outcome, Stage
from unbiasedns.samplers.targets import Event, Mean, Quantile


def stages_of(context):
    pipeline, seen = Pipeline(), []
    while not pipeline.done(context):
        seen.append(pipeline.stage)
        pipeline.step(context)
    return pipeline, " ".join(stage for stage, _ in itertools.groupby(seen))


def test_every_stage_has_a_step_a_way_in_and_out_and_a_place_in_the_diagram():
    assert (
        set(steps.STEPS) == set(TRANSITIONS.values()) == {s for s, _ in TRANSITIONS} == set(Stage)
    )
    page = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    assert all(stage.name in page.split("```text")[1] for stage in Stage)


@pytest.mark.parametrize(
    ("effort", "course"),
    [
        (Effort(100), "walk"),
        (Budget(cap=20_000), "walk( review walk){2,}"),
        (Precision(200, aim=0.08), "walk( review walk)+"),
        (
            Importance(aim=0.02),
            "walk review hand over twins (fit pilot )+check draw( review draw)?",
        ),
    ],
)
def test_each_effort_takes_its_course(effort, course):
    _, stages = stages_of(context_of(bowl, BOX, effort=effort, cap=effort.cap))
    assert re.fullmatch(f"start scout survey plan {course}", stages)


@pytest.mark.parametrize(
    ("target", "climbs"), [(Event((3.0,)), 1), (Quantile(-5.0), 1), (Mean(), 2)]
)
def test_each_target_is_climbed_as_far_as_it_needs(target, climbs):
    pipeline, _ = stages_of(context_of(first, NORMAL, target, Effort(100)))
    assert len(pipeline.replicas) == climbs
    assert all(plan.ladder.ending == Ending.REACHED for plan in pipeline.plans)
    assert all(2.5 < replica.record.value[-1] < 9 for replica in pipeline.replicas)


def test_an_event_out_of_reach_is_not_walked():
    pipeline, stages = stages_of(context_of(bowl, BOX, Event((1.0,))))
    assert stages == "start scout" and not pipeline.replicas


def test_a_walk_needs_nothing_of_the_scout_but_its_frozen_plan():
    context, pipeline = context_of(bowl, BOX, effort=Effort(100)), Pipeline()
    while pipeline.stage != Stage.WALK:
        pipeline.step(context)
    (plan,) = pipeline.plans
    with pytest.raises(dataclasses.FrozenInstanceError):
        plan.ladder.rungs[1].kernel.cost = 0
    pipeline.scouts = [None]
    while steps.walk(pipeline, context) == Outcome.GOING_ON:
        pass
    assert np.isfinite(plan.target.estimate(pipeline.replicas[0].record).log)


def test_no_sampler_sees_the_users_keywords():
    asking = re.compile(r"\bsettings\.|\.(kind|method|budget|precision)\b")
    for path in (ROOT / "samplers").rglob("*.py"):
        lines = path.read_text(encoding="utf-8").splitlines()
        assert not [line for line in lines if asking.search(line)], path
