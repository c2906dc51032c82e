"""What a run does next. Nothing here changes it, so this also says whether it has finished."""

from unbiasedns.samplers.loop.ledger import Action, Ledger
from unbiasedns.samplers.loop.reading import Reading
from unbiasedns.samplers.loop.standing import Terms

# The first row whose question is answered with yes decides. The manual's table is made from this
# one, with each question's docstring as its words.
RULES = (
    ("nothing_to_gain", Action.STOP),
    ("may_have_scales", Action.STRAIGHTEN),
    ("unsearched", Action.SEARCH),
    ("guided", Action.BEGIN),
    ("needs_levels", Action.EXPLORE),
    ("exploration_failed", Action.EXPLORE_AGAIN),
    ("needs_replica", Action.NEST),
    ("mass_found", Action.BEGIN),
    ("unfitted", Action.FIT),
    ("refit_pays", Action.FIT),
    ("draws_surprised", Action.FIT),
    ("annealed_too_fast", Action.SLOW_DOWN),
    ("proposal_failed", Action.FALL_BACK),
    ("untuned", Action.TUNE),
    ("needs_draws", Action.MEASURE),
)


def decide(ledger: Ledger, terms: Terms) -> Action:
    """The next action of a run that has found what is in the ledger."""
    reading = Reading(ledger, terms)
    return next((action for question, action in RULES if getattr(reading, question)), Action.STOP)
