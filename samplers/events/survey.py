"""The search for the ways to fail: probe, follow up what no known way explains, and repeat."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, log_sum
from unbiasedns.core.log import Calls
from unbiasedns.core.stages import Status
from unbiasedns.samplers.context import Context, Run, capped
from unbiasedns.samplers.events import probes
from unbiasedns.samplers.events.descent import descend
from unbiasedns.samplers.events.limit_state import LimitState, Margin, crashed
from unbiasedns.samplers.events.ways import EXPLAINED, Way, depths
from unbiasedns.samplers.explore import exploring
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.optimise.asking import drive, together
from unbiasedns.samplers.targets import Target

SEARCH = "search"  # what its calls are counted as
# The search ends when so many probes in a row have shown no notable way. A resonance of width 0.03
# is then missed one time in a hundred. They are drawn BATCH at a time.
QUIET, BATCH = 3000, 500
# A way is notable if it has this share of the probability.
NOTABLE = 1e-3
# Following up may waste so many calls. A new way earns back its share of WORTH.
WASTE, WORTH = 4000, 300_000
# One that wastes fewer calls than this is charged so many, as it has taken a batch for itself.
LEAST_WASTE = 100
# The search takes at most this share of what is left of a budget, and at most so many calls.
SHARE, MOST_CALLS = 0.4, 400_000
# Probes reach so far beyond the event's own distance. Nothing matters there, and models may fail.
BEYOND = 1.0
# An event that the exploration has not reached is looked for as if its ln p were this.
UNSEEN = -18.0
# So many failures wait to be followed up, and at most so many are followed side by side.
WAITING, WIDEST = 400, 32
# Design points within this distance are the same.
SAME = 0.3
# Probes hit a way that is thinner than this only by a fluke, so there may be many more like it.
FLUKE = 2e-3


@dataclass
class Survey:
    threshold: float
    log_p: float  # a rough one
    rare: Array  # from `probes.rare_values`
    hits: Array  # (n, d) failures that wait to be followed up
    margins: Array  # (n,) the one that fails at each
    highest: Array  # (m, d) each margin's highest probe
    heights: Array  # (m,) and its excess there
    ways: list[Way] = field(default_factory=list)
    probes: int = 0
    quiet: int = 0  # the probes since the last notable way
    wasted: float = 0.0  # calls, less what new ways have earned
    wave: int = 1  # how many failures are next followed side by side
    waves: int = 0
    strays: int = 0  # failures that were specks or flukes
    climbed: bool = False  # whether the margins that never failed have been climbed

    @property
    def reach(self) -> float:
        """How far from the origin an input may matter."""
        return reach_for(self.log_p)

    @property
    def complete(self) -> bool:
        """Whether it has ended for want of anything more to find."""
        return self.climbed and self.quiet >= QUIET and not self._may_follow

    @property
    def _may_follow(self) -> bool:
        """The waste is spread over the probes, so that the best hits are followed."""
        return len(self.hits) > 0 and self.wasted < WASTE * min(self.quiet + BATCH, QUIET) / QUIET

    def advance(self, context: Context) -> None:
        """Do the next piece of the search."""
        limit_state = LimitState(context, self.threshold)
        if self._may_follow:
            self._follow_wave(limit_state)
        elif self.quiet < QUIET:
            self._probe(limit_state)
        else:
            self._climb_margins(limit_state)

    def _probe(self, limit_state: LimitState) -> None:
        context = limit_state.context
        z = probes.draw_probes(
            BATCH, context.prior.ndim, self.reach, self.rare, self.ways, context.rng
        )
        self.probes += BATCH
        self.quiet += BATCH
        if len(z):
            self._note(z, limit_state(z))

    def _note(self, z: Array, excess: Array) -> None:
        """Queue the failures among these points (n, d), each under its highest margin."""
        failed = excess.max(axis=1) > 0
        self.hits = np.vstack([self.hits, z[failed]])
        self.margins = np.append(self.margins, self._preferred(excess[failed]))
        self._keep(np.argsort(np.square(self.hits).sum(axis=1), kind="stable")[:WAITING])
        excess = np.where(excess == np.inf, -np.inf, excess)
        higher = excess.max(axis=0) > self.heights
        self.highest = np.where(higher[:, None], z[excess.argmax(axis=0)], self.highest)
        self.heights = np.maximum(excess.max(axis=0), self.heights)

    def _preferred(self, excess: Array) -> Array:
        """Choose a failing margin for each row (n, m): one that has no way yet, if there is any."""
        new = ~np.isin(np.arange(excess.shape[1]), [way.margin or 0 for way in self.ways])
        turn = (np.arange(len(excess))[:, None] + np.arange(excess.shape[1])) % excess.shape[1]
        return np.where(excess > 0, new + turn / excess.shape[1], -1).argmax(axis=1)

    def _keep(self, rows: Array) -> None:
        self.hits, self.margins = self.hits[rows], self.margins[rows]

    def _follow_wave(self, limit_state: LimitState) -> None:
        """Follow the likeliest hits and those farthest from the known ways, in turn."""
        self.waves += 1
        order = np.arange(len(self.hits))
        if self.ways and self.waves % 2:
            order = np.argsort(depths(self.ways, self.hits), kind="stable")
        if len(self.heights) > 1:  # two hits of one margin mostly lead to one way
            order = order[np.sort(np.unique(self.margins[order], return_index=True)[1])]
        chosen = order[: self.wave]
        starts, margins = self.hits[chosen], self.margins[chosen]
        self._keep(np.delete(np.arange(len(self.hits)), chosen))
        known = len(self.ways)
        self.follow(limit_state, starts, margins)
        new = self.ways[known:]
        self._keep(depths(new, self.hits) < EXPLAINED)
        self.wave = min(max(2 * len(new), 1), WIDEST)

    def follow(self, limit_state: LimitState, starts: Array, margins: Array) -> None:
        """Descend from failures (n, d) of these margins (n,), and keep the ways that are new."""
        calls = limit_state.context.calls
        began = calls.ncall
        descents = [descend(Margin(int(m)), z) for z, m in zip(starts, margins, strict=True)]
        found = drive(limit_state, together(descents))
        self.wasted += max(calls.ncall - began, LEAST_WASTE)
        for way in found:
            if way is None or (way.far - way.near < FLUKE).any():
                self.strays += 1
            if way is None or any(_same(way, other) for other in self.ways):
                continue
            self.ways.append(way)
            total = log_sum(np.array([each.log_mass for each in self.ways if len(each.near)]))
            share = float(np.exp(min(way.log_mass - max(total, self.log_p), 0)))
            self.wasted = max(self.wasted - WORTH * share, 0)
            if share > NOTABLE:
                self.quiet = 0

    def _climb_margins(self, limit_state: LimitState) -> None:
        """Give each margin that has no way yet a search of its own."""
        self.climbed, rng = True, limit_state.context.rng
        lacking = sorted(set(range(len(self.heights))) - {way.margin for way in self.ways})
        ends = {m: self.highest[m] for m in lacking if self.heights[m] > 0}
        safe = [m for m in lacking if m not in ends]
        climbs = [
            probes.climb(Margin(m), self.highest[m], self.heights[m], self.reach, rng) for m in safe
        ]
        for m, end in zip(safe, drive(limit_state, together(climbs)), strict=True):
            if end is not None:
                ends[m] = end
        if ends:
            self.follow(limit_state, np.array([*ends.values()]), np.array([*ends]))


def _same(way: Way, other: Way) -> bool:
    return bool(np.linalg.norm(way.point - other.point) < SAME) and other.located >= way.located


def reach_for(log_p: float) -> float:
    """Return how far from the origin an input may matter to an event this rare."""
    return float(np.sqrt(max(-2 * log_p, 1))) + BEYOND


def rough_log_p(exploration: Exploration, event: Target) -> float:
    """Return the exploration's ln p of an event, or a guess if it has not reached it."""
    log_p = event.estimate(exploration.record()).log
    return log_p if log_p > -np.inf else UNSEEN


def first_survey(
    context: Context, exploration: Exploration, event: Target, log: Sequence[Calls]
) -> Survey:
    """Queue the exploration's failures, and any crashes that it met."""
    assert exploration.live is not None
    limit_state, log_p = LimitState(context, event.ceiling), rough_log_p(exploration, event)
    crashes = [calls.points[crashed(context, calls.points.value)] for calls in log]
    d, m = context.prior.ndim, limit_state.excess(exploration.live.points[:1]).shape[1]
    rare = probes.rare_values(context.prior, reach_for(log_p))
    hits, highest = np.zeros((0, d)), np.zeros((m, d))
    survey = Survey(
        event.ceiling, log_p, rare, hits, np.zeros(0, int), highest, np.full(m, -np.inf)
    )
    for points in filter(len, [exploration.live.points, *crashes]):
        survey._note(cube.to_normal(points.state), limit_state.excess(points))
    return survey


def find_ways(run: Run, exploration: Exploration, event: Target, share: float = SHARE) -> Survey:
    """Search for the ways to fail, until nothing new turns up or the calls for it are spent.

    Parameters
    ----------
    exploration
        It has ended, and need not have reached the event.
    event
        Of one threshold.
    share
        Of what is left of a budget, that it may take.
    """
    context = run.context
    survey = run.stage(SEARCH, first_survey, exploration, event, run.log)
    calls = min(share * context.calls_left, context.search_budget, MOST_CALLS)
    run.publish(partial(exploring.findings_of, [exploration]), partial(_status, survey))
    with capped(context, context.calls.ncall + calls):
        for survey in run.repeated(SEARCH, Survey.advance, survey):  # noqa: B020
            run.publish(partial(exploring.findings_of, [exploration]), partial(_status, survey))
            if survey.complete:
                break
    return survey


def _status(survey: Survey) -> Status:
    return f"searching for ways to fail, {len(survey.ways)} so far", None
