"""An evidence or a probability by nested sampling alone, as in the papers (Walter 2017).

A small adaptive run lays the levels and tunes the moves on each. Fresh runs then climb those
levels. Nothing adapts to them, each death shrinks the volume by 1 - 1/N, and they stop at random,
so each is unbiased. A mode that the exploration has lost would be lost by all of them, so a search
comes in between.
"""

from dataclasses import replace
from typing import Any

from unbiasedns.core.run import Findings
from unbiasedns.samplers.context import Run
from unbiasedns.samplers.explore import endings
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.explore.exploring import explore, has_room_to_repeat, lay_levels
from unbiasedns.samplers.nested.replicas import first_replicas, replicate
from unbiasedns.samplers.nested.report import report, report_unreached
from unbiasedns.samplers.nested.run import NestedRun
from unbiasedns.samplers.nested.sizing import Runner
from unbiasedns.samplers.search import lost
from unbiasedns.samplers.search.lost import ModeSearch


def nested_evidence(run: Run, runner: Runner = NestedRun) -> Findings:
    """Estimate Z. `runner` is `Classic` for one death at a time."""
    context = run.context
    (exploration,) = lay_levels(run, [context.target])

    search = ModeSearch()
    if run.decided(lost.may_search(context, exploration)):
        search = run.stage("search", lost.search_for_modes, exploration, search, run.log)
    if search.lost:
        exploration = explore(run, search.fresh_exploration(context, exploration))
    replicas = first_replicas(run, runner, [exploration])

    # That run may have met a point far above the top level, around which nothing is measured.
    overlooked = not replicas.past_top and search.overlooked(exploration, run.log)
    may_repeat = has_room_to_repeat(context) and not exploration.repeat
    if run.decided(overlooked and may_repeat and lost.may_search(context, exploration)):
        search = run.stage("search", lost.search_for_modes, exploration, search, run.log)
        if search.lost:
            fresh = replace(search.fresh_exploration(context, exploration), repeat=True)
            replicas = first_replicas(run, runner, [explore(run, fresh)], replicas)

    replicas = replicate(run, replicas)
    overlooked = not replicas.past_top and search.overlooked(replicas.explorations[0], run.log)
    return search.added_to(context, report(context, replicas), overlooked=overlooked)


def nested_probability(run: Run, runner: Runner = NestedRun) -> Findings:
    """Estimate the probability of an event."""
    from unbiasedns.samplers.loop import failing, locating
    from unbiasedns.samplers.loop.state import State

    context = run.context
    (exploration,) = lay_levels(run, [context.target])
    if endings.hopeless(exploration):
        return report_unreached(context, [exploration])

    def locate(context: Any) -> Any:
        state = State(explorations=[exploration])
        return locating.locate(state, context), state.designs

    designs = None
    if context.prior.in_cube and exploration.ending == "reached":
        located, designs = run.stage("design points", locate)
        if run.decided((located.lost or located.covers) and has_room_to_repeat(context)):
            fresh = Exploration.start(context, exploration.target)
            exploration = explore(run, replace(fresh, designs=designs))
    replicas = replicate(run, first_replicas(run, runner, [exploration]))
    found = report(context, replicas)
    if context.prior.in_cube and replicas.complete:
        state = State(failing=list(replicas.failures), designs=designs)
        found = replace(found, failures=failing.summary(state, context, False, replicas.error()))
    return found
