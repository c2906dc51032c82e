"""The stages of a run. Each step of a stage has an outcome, which says what comes next."""

from enum import StrEnum


class Stage(StrEnum):
    """The values are stored in checkpoints."""

    START = "start"  # choose the climbs: one, or for a mean one up each tail
    SCOUT = "scout"  # add a rung to a ladder
    SURVEY = "survey"  # where the walk is the estimate, look for peaks that the scout has not seen
    PLAN = "plan"  # freeze the ladders, and choose the size of the walks
    RESCOUT = "rescout"  # throw the scouts away, and send larger ones
    WALK = "walk"  # one round of a replica
    EXTEND = "extend"  # add a rung above a walk that has outgrown its ladder
    REVIEW = "review"  # ask the effort what is still wanted; a finished run rests here
    CLIMB = "climb"  # to the peaks, from a start or along a gradient, in the scout's place
    HAND_OVER = "hand over"  # climb from the walk's points to their peak
    TWINS = "twins"  # look for parameters that swap labels
    FIT = "fit"  # fit a proposal to all that has been found
    PILOT = "pilot"  # one batch of draws that do not count
    SPREAD = "spread"  # move a poor pilot's few weighty points, to give a fit more of them
    CHECK = "check"  # look for mass that the proposal does not cover
    DRAW = "draw"  # one batch of the draws that count
    SCHEDULE = "schedule"  # a pilot that fixes the temperatures of annealing
    ANNEAL = "anneal"  # a few temperatures of one batch of chains


class Outcome(StrEnum):
    GOING_ON = "going on"
    ENDED = "ended"
    NOTHING_TO_MEASURE = "nothing to measure"
    SCOUT_FAILED = "scout failed"
    PAST_THE_TOP = "past the top"
    OUT_OF_BUDGET = "out of budget"
    REPLICA_WANTED = "replica wanted"
    PROPOSAL_WANTED = "proposal wanted"
    DRAWS_WANTED = "draws wanted"
    GUIDED = "guided"
    SCOUT_WANTED = "scout wanted"
    ANNEALING_WANTED = "annealing wanted"
    REFIT = "refit"
    TOO_FEW_POINTS = "too few points"
    FOUND_MORE = "found more"


TRANSITIONS: dict[tuple[Stage, Outcome], Stage] = {
    (Stage.START, Outcome.ENDED): Stage.SCOUT,
    (Stage.START, Outcome.GUIDED): Stage.CLIMB,
    (Stage.CLIMB, Outcome.ENDED): Stage.TWINS,
    (Stage.CLIMB, Outcome.ANNEALING_WANTED): Stage.SCHEDULE,
    (Stage.CLIMB, Outcome.SCOUT_WANTED): Stage.START,
    (Stage.SCOUT, Outcome.ENDED): Stage.SURVEY,
    (Stage.SURVEY, Outcome.ENDED): Stage.PLAN,
    (Stage.SURVEY, Outcome.FOUND_MORE): Stage.SCOUT,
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
    (Stage.REVIEW, Outcome.PROPOSAL_WANTED): Stage.HAND_OVER,
    (Stage.REVIEW, Outcome.DRAWS_WANTED): Stage.DRAW,
    (Stage.REVIEW, Outcome.ANNEALING_WANTED): Stage.ANNEAL,
    (Stage.HAND_OVER, Outcome.ENDED): Stage.TWINS,
    (Stage.TWINS, Outcome.ENDED): Stage.FIT,
    (Stage.FIT, Outcome.ENDED): Stage.PILOT,
    (Stage.PILOT, Outcome.REFIT): Stage.FIT,
    (Stage.PILOT, Outcome.TOO_FEW_POINTS): Stage.SPREAD,
    (Stage.SPREAD, Outcome.ENDED): Stage.FIT,
    (Stage.PILOT, Outcome.ENDED): Stage.CHECK,
    (Stage.PILOT, Outcome.NOTHING_TO_MEASURE): Stage.REVIEW,
    (Stage.CHECK, Outcome.FOUND_MORE): Stage.TWINS,
    (Stage.CHECK, Outcome.REFIT): Stage.FIT,
    (Stage.CHECK, Outcome.ENDED): Stage.DRAW,
    (Stage.CHECK, Outcome.SCOUT_WANTED): Stage.START,
    (Stage.CHECK, Outcome.ANNEALING_WANTED): Stage.SCHEDULE,
    (Stage.DRAW, Outcome.TOO_FEW_POINTS): Stage.SPREAD,
    (Stage.DRAW, Outcome.ENDED): Stage.REVIEW,
    (Stage.SCHEDULE, Outcome.ENDED): Stage.ANNEAL,
    (Stage.SCHEDULE, Outcome.DRAWS_WANTED): Stage.CHECK,
    (Stage.ANNEAL, Outcome.ENDED): Stage.REVIEW,
}


# The stages that only an effort with draws can take.
REFINING = list(Stage)[list(Stage).index(Stage.CLIMB) :]


def following(stage: Stage, outcome: Outcome) -> Stage:
    """A stage that is going on, or that the budget has cut short, is taken up where it was."""
    if outcome in (Outcome.GOING_ON, Outcome.OUT_OF_BUDGET):
        return TRANSITIONS.get((stage, outcome), stage)
    return TRANSITIONS[stage, outcome]
