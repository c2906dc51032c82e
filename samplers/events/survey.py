"""The search for the ways to fail: probe, follow up what no known way explains, and repeat."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, log_sum
from unbiasedns.core.log import Calls
from unbiasedns.core.stages import Status
from unbiasedns.samplers.context import Context, Run, capped
from unbiasedns.samplers.estimands import Estimand
from unbiasedns.samplers.events import probes
from unbiasedns.samplers.events.descent import descend
from unbiasedns.samplers.events.limit_state import LimitState, Margin, crashed
from unbiasedns.samplers.events.ways import EXPLAINED, Way, depths
from unbiasedns.samplers.explore import exploring
from unbiasedns.samplers.explore.exploration import Exploration
from unbiasedns.samplers.optimise.asking import drive, together

SEARCH = "search"  # what its calls are counted as
# The search ends when so many probes in a row have shown no notable way. A resonance of width 0.03
# is then missed one time in a hundred. They are drawn BATCH at a time.
QUIET, BATCH = 3000, 500
# Following up may waste so many calls. A new way earns back its share of WORTH, and is notable
# if that pays for it.
WASTE, WORTH = 4000, 2_000_000
# A wave is charged so many calls at least, as it takes its batches all the same; and a descent so
# many at most, so that each batch of probes can have one.
LEAST_COST, MOST_COST = 100, WASTE * BATCH // QUIET
# Under a smaller budget than this, that most is higher in proportion.
AMPLE = 500_000
# The search takes at most this share of what is left of a budget; or with none, so many calls.
SHARE, MOST_CALLS = 0.4, 600_000
# It ends with so many ways, as each costs every draw some time.
MOST_WAYS = 2000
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
    prober: probes.Prober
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
    specks: int = 0  # failures with no others around them
    flukes: int = 0  # ways that are too thin for probes to find them all
    climbed: bool = False  # whether the margins that never failed have been climbed

    @property
    def reach(self) -> float:
        """How far from the origin an input may matter."""
        return self.prober.reach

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
        z = self.prober.draw(BATCH, self.ways, context.rng)
        if not self.probes:
            z = np.vstack([self.prober.each_tail(self.ways, context.rng), z])
        self.probes += BATCH
        self.quiet += BATCH
        if len(z):
            self.note(z, limit_state(z))

    def note(self, z: Array, excess: Array) -> None:
        """Queue the failures among these points (n, d), each under one margin."""
        failed = excess.max(axis=1) > 0
        self.hits = np.vstack([self.hits, z[failed]])
        self.margins = np.append(self.margins, self._preferred(excess[failed]))
        self._keep(self.prober.novelty_order(self.hits)[:WAITING])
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
        order = self.prober.novelty_order(self.hits)
        if self.ways and self.waves % 2:
            order = np.argsort(depths(self.ways, self.hits), kind="stable")
        if len(self.heights) > 1:  # two hits of one margin mostly lead to one way
            order = order[np.sort(np.unique(self.margins[order], return_index=True)[1])]
        chosen = order[: self.wave]
        starts, margins = self.hits[chosen], self.margins[chosen]
        self._keep(np.delete(np.arange(len(self.hits)), chosen))
        known, began = len(self.ways), limit_state.context.calls.ncall
        shares = self.follow(limit_state, starts, margins)
        self._keep(depths(self.ways[known:], self.hits) < EXPLAINED)
        cost = max(limit_state.context.calls.ncall - began, LEAST_COST)
        scarcity = max(AMPLE / limit_state.context.rule.cap, 1)
        charged = min(cost, MOST_COST * scarcity * len(chosen))
        earned = WORTH * sum(shares) * charged / cost
        self.wasted = max(self.wasted + charged - earned, 0)
        notable = sum(WORTH * share > cost / len(chosen) for share in shares)
        self.wave = min(max(2 * notable, 1), WIDEST)
        if notable:
            self.quiet = 0

    def follow(self, limit_state: LimitState, starts: Array, margins: Array) -> list[float]:
        """Descend from failures (n, d) of these margins (n,), and keep the ways that are new.

        Returns the share of p that each of those seems to have.
        """
        descents = [
            descend(Margin(int(m)), z, self.ways) for z, m in zip(starts, margins, strict=True)
        ]
        known = len(self.ways)
        for way in drive(limit_state, together(descents)):
            if way is None:
                self.specks += 1
            elif self._is_new(way):
                self.ways.append(way)
                self.flukes += self._is_fluke(way)
            elif self.probes and way.inputs is not None:
                self.prober = replace(self.prober, masking=self.prober.masking | way.inputs)
        log_masses = np.array([way.log_mass if len(way.near) else -np.inf for way in self.ways])
        return np.exp(log_masses[known:] - max(log_sum(log_masses), self.log_p - 1)).tolist()

    def _is_new(self, way: Way) -> bool:
        points = [other.point for other in self.ways if other.located >= way.located]
        return not points or bool(np.linalg.norm(points - way.point, axis=1).min() > SAME)

    def _is_fluke(self, way: Way) -> bool:
        """The rare values of discrete inputs are thin too, but each of them has been tried."""
        coordinates, places = self.prober.rare[:, 0].astype(int), self.prober.rare[:, 1]
        at_rare_value = np.abs(way.point[coordinates] - places) < FLUKE
        return bool(np.sum(way.far - way.near < FLUKE) > at_rare_value.sum())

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


def rough_log_p(exploration: Exploration, event: Estimand) -> float:
    """Return the exploration's ln p of an event, or a guess if it has not reached it."""
    log_p = event.estimate(exploration.record()).log
    return log_p if log_p > -np.inf else UNSEEN


def first_survey(
    context: Context, exploration: Exploration, event: Estimand, log: Sequence[Calls]
) -> Survey:
    """Queue the exploration's failures, and any crashes that it met."""
    assert exploration.live is not None
    limit_state, log_p = LimitState(context, event.ceiling), rough_log_p(exploration, event)
    crashes = [calls.points[crashed(context, calls.points.value)] for calls in log]
    d, m = context.prior.ndim, limit_state.excess(exploration.live.points[:1]).shape[1]
    prober = probes.Prober.of(context.prior, float(np.sqrt(max(-2 * log_p, 1))) + BEYOND)
    hits, highest = np.zeros((0, d)), np.zeros((m, d))
    survey = Survey(
        event.ceiling, log_p, prober, hits, np.zeros(0, int), highest, np.full(m, -np.inf)
    )
    if len(exploration.levels) == 1 and log_p != UNSEEN:  # plain draws will meet all that matters
        survey.quiet = QUIET - BATCH
    for points in filter(len, [exploration.live.points, *crashes]):
        survey.note(cube.to_normal(points.state), limit_state.excess(points))
    return survey


def find_ways(run: Run, exploration: Exploration, event: Estimand, share: float = SHARE) -> Survey:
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
    calls = share * context.calls_left if context.calls_left < np.inf else MOST_CALLS
    run.publish(partial(exploring.findings_of, [exploration]), partial(_status, survey))
    with capped(context, context.calls.ncall + min(calls, context.search_budget)):
        for survey in run.repeated(SEARCH, Survey.advance, survey):  # noqa: B020
            run.publish(partial(exploring.findings_of, [exploration]), partial(_status, survey))
            if survey.complete or len(survey.ways) >= MOST_WAYS:
                break
    return survey


def _status(survey: Survey) -> Status:
    return f"searching for ways to fail, {len(survey.ways)} so far", None
