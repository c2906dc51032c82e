"""The stages of a run. Each step of a stage has an outcome, which says what comes next."""

from enum import StrEnum


class Stage(StrEnum):
    """The values are stored in checkpoints."""

    START = "start"  # choose the climbs: one, or for a mean one up each tail
    SCOUT = "scout"  # add a rung to a ladder
    PLAN = "plan"  # freeze the ladders, and choose the size of the walks
    RESCOUT = "rescout"  # throw the scouts away, and send larger ones
    WALK = "walk"  # one round of a replica
    EXTEND = "extend"  # add a rung above a walk that has outgrown its ladder
    REVIEW = "review"  # ask the effort what is still wanted; a finished run rests here
    IMPORTANCE = "importance"  # one batch of draws, or one fit of their proposal


class Outcome(StrEnum):
    GOING_ON = "going on"
    ENDED = "ended"
    NOTHING_TO_MEASURE = "nothing to measure"
    SCOUT_FAILED = "scout failed"
    PAST_THE_TOP = "past the top"
    OUT_OF_BUDGET = "out of budget"
    REPLICA_WANTED = "replica wanted"
    DRAWS_WANTED = "draws wanted"


TRANSITIONS: dict[tuple[Stage, Outcome], Stage] = {
    (Stage.START, Outcome.ENDED): Stage.SCOUT,
    (Stage.SCOUT, Outcome.ENDED): Stage.PLAN,
    (Stage.SCOUT, Outcome.NOTHING_TO_MEASURE): Stage.REVIEW,
    (Stage.PLAN, Outcome.ENDED): Stage.WALK,
    (Stage.PLAN, Outcome.SCOUT_FAILED): Stage.RESCOUT,
    (Stage.RESCOUT, Outcome.ENDED): Stage.SCOUT,
    (Stage.WALK, Outcome.ENDED): Stage.REVIEW,
    (Stage.WALK, Outcome.SCOUT_FAILED): Stage.RESCOUT,
    (Stage.WALK, Outcome.PAST_THE_TOP): Stage.EXTEND,
    (Stage.WALK, Outcome.OUT_OF_BUDGET): Stage.REVIEW,
    (Stage.EXTEND, Outcome.ENDED): Stage.WALK,
    (Stage.REVIEW, Outcome.REPLICA_WANTED): Stage.WALK,
    (Stage.REVIEW, Outcome.DRAWS_WANTED): Stage.IMPORTANCE,
    (Stage.IMPORTANCE, Outcome.ENDED): Stage.REVIEW,
}


def following(stage: Stage, outcome: Outcome) -> Stage:
    """A stage that is going on, or that the budget has cut short, is taken up where it was."""
    if outcome in (Outcome.GOING_ON, Outcome.OUT_OF_BUDGET):
        return TRANSITIONS.get((stage, outcome), stage)
    return TRANSITIONS[stage, outcome]
