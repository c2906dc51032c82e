"""One look for mass that the proposal misses.

Importance sampling is precise about what it covers and blind to the rest. A point is *uncovered* if
a draw there would carry the weight of very many others.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from unbiasedns.core.arrays import Array, log_sum, normalise
from unbiasedns.core.clusters import cluster
from unbiasedns.core.points import Points, join
from unbiasedns.samplers.ascent.bfgs import Summits, ascend
from unbiasedns.samplers.ascent.laplace import Peak, gaussian_of, peak_at
from unbiasedns.samplers.ascent.surface import Surface
from unbiasedns.samplers.check import branches, leads
from unbiasedns.samplers.climb.ladder import Ladder
from unbiasedns.samplers.climb.tally import Tally
from unbiasedns.samplers.fit.proposal import Proposal
from unbiasedns.samplers.fit.weighted import Weighted
from unbiasedns.samplers.importance.importance import ImportanceSampler
from unbiasedns.samplers.importance.spreading import spread
from unbiasedns.samplers.targets import Target

UNCOVERED, PER_VARIANCE = 25.0, 4  # times the mean weight, and more for a poorer proposal
NOTABLE = 2e-3  # of the integral; a peak with less is left to the proposal's tails
HOPELESS = -12.0  # ln of the share that a climb's own rough axes give a peak
CLIMB_TOLERANCE = 0.05  # nats; a climb need only come near its peak
DRAWS, DRAWS_PER_DIMENSION = 100, 15  # that weigh a new peak
WELL_WEIGHED, REFITS = 0.2, 2  # if fewer of those count, its Gaussian is fitted to them
FAINT = 0.1  # of a notable mass; a Gaussian that shows less is not worth a refit
MOST_GATHERED = 4
GUESSED_SHARE = 0.1  # for uncovered points whose mass is unknown; the next pilot corrects it
POINT_SHARE = 0.005  # and the most for each of them
SAMPLE = 1000
REDRAWN_SHARE = 1 / 3  # of a search's calls at most, and as many again for sweeps
THINNEST = 8  # one in so many of the known points
MOST_BATCHES = 8
FILLING_CHAINS, KEPT_PER_CHAIN = 64, 6  # and the states of each, which are worth about one


@dataclass
class Finds:
    peaks: list[Peak] = field(default_factory=list)
    points: list[Weighted] = field(default_factory=list)  # their masses are shares of the known
    share: float = 0.0  # of the known mass, in the new peaks
    notable: bool = False  # whether they may lead to more
    top: float = -np.inf  # the highest ln of the integrand that was seen


@dataclass(frozen=True)
class Coverage:
    surface: Surface  # of the integrand over its integral so far
    proposal: Proposal
    variance: float  # of its weights

    @property
    def limit(self) -> float:
        return UNCOVERED + PER_VARIANCE * min(self.variance, UNCOVERED)

    def uncovered(self, points: Points, limit: float | None = None) -> Array:
        log_ratio = self.proposal.log_ratio(points.state, self.surface.context.prior)
        return self.surface.log_f(points) + log_ratio > np.log(limit or self.limit)

    def recapture(self, climb: Tally, target: Target, limit: float) -> tuple[float, Points]:
        """The uncovered share of a climb that the proposal was not fitted to, and those points."""
        record, points = climb.record(), join([deaths.points for deaths in climb.deaths])
        points = replace(points, value=target.recorded(record).value)
        weights = np.exp(normalise(self.surface.log_f(points) + record.log_mass))
        points, weights = points[weights > 0], weights[weights > 0]
        lost = self.uncovered(points, limit)
        return float(weights[lost].sum()), points[lost]

    def look(
        self,
        finds: Finds,
        sampler: ImportanceSampler,
        pool: Weighted,
        ladder: Ladder | None,
        recaptured: list[Points],
    ) -> None:
        """`finds` is filled as it goes, so that what a budget cuts short is kept."""
        if self.surface.context.target.posterior:
            self._look_for_peaks(finds, pool, sampler.peaks, ladder, recaptured)
            return
        draws, events = sampler.sample(), sorted(sampler.targets, key=lambda event: event.ceiling)
        for event in dict.fromkeys([events[0], events[-1]]):
            log_p = draws.integrate(event.log_f(draws)).log
            if log_p > -np.inf:
                self._look_for_branches(finds, event, log_p, pool)

    def _look_for_branches(self, finds: Finds, event: Target, log_p: float, pool: Weighted) -> None:
        context = self.surface.context
        chains = branches.descend(context, event, log_p, pool.sample(SAMPLE // 5, context.rng))
        for state in chains.transpose(1, 0, 2):
            log_weights = self.proposal.log_ratio(state, context.prior) - log_p
            if np.median(log_weights) > np.log(self.limit):
                finds.points.append(_unweighed(state[::2], 1 / branches.CHAINS, len(state) / 6))
                finds.notable = True

    def _look_for_peaks(
        self,
        finds: Finds,
        pool: Weighted,
        peaks: list[Peak],
        ladder: Ladder | None,
        recaptured: list[Points],
    ) -> None:
        surface, context, twins = self.surface, self.surface.context, self.proposal.twins
        sample = twins.sorted(pool.sample(SAMPLE, context.rng))
        known = leads.Known(surface, self.proposal, peaks, sample)
        fresh = self._candidates(known, pool, ladder is not None)
        scouted = context.evaluate(leads.seen_by_scout(context, ladder))
        points = join([context.evaluate(fresh), scouted, *recaptured])
        points, scouted = (part[surface.log_f(part) > -np.inf] for part in (points, scouted))
        typical = surface.log_f(context.evaluate(sample[: SAMPLE // 20]))
        finds.top = max(surface.log_f(points).max(initial=-np.inf), typical.max())
        lost = points.state[self.uncovered(points) & (surface.log_f(points) > typical.min())]
        if len(lost):
            self._take_fringe(finds, known, twins.sorted(lost), ladder is not None)
        top = np.median(typical) + context.prior.ndim / 2
        # On a ridge that has come apart, or among many modes, every batch of climbs finds more.
        for choose, among, batches in (
            (leads.choose, points, MOST_BATCHES),
            (leads.by_lot, scouted, 1),
        ):
            state, log_f = twins.sorted(among.state), surface.log_f(among)
            for _ in range(batches * bool(len(state))):
                known, before = replace(known, peaks=[*peaks, *finds.peaks]), len(finds.peaks)
                if len(rows := choose(known, state, log_f, top)):
                    self._climb(finds, known, state[rows])
                if len(finds.peaks) == before:
                    break
                state, log_f = np.delete(state, rows, axis=0), np.delete(log_f, rows)

    def _candidates(self, known: leads.Known, pool: Weighted, scouted: bool) -> Array:
        context, rng = self.surface.context, self.surface.context.rng
        room = (context.calls.cap - context.calls.ncall) * REDRAWN_SHARE
        n = int(min(leads.redraws(context.prior.ndim, context.calls.ncall, scouted), room))
        # The proposal is thinnest beside what it has missed, so a third of the redraws start there.
        thin = pool.state[np.argsort(-self.proposal.log_ratio(pool.state, context.prior))]
        thin, usual = thin[: max(len(thin) // THINNEST, 1)], pool.sample(n - n // 3, rng)
        parents = np.concatenate([usual, thin[rng.integers(len(thin), size=n // 3)]])
        fresh = thin[: SAMPLE // 5], leads.redrawn(parents, rng), leads.swept(known, n, room)
        return np.concatenate(fresh)

    def _take_fringe(self, finds: Finds, known: leads.Known, lost: Array, fill: bool) -> None:
        """Uncovered states that are as high as the known ones."""
        share, size = min(GUESSED_SHARE, POINT_SHARE * len(lost)), len(lost)
        finds.points.append(_unweighed(lost, share, size))
        if fill:
            lost = np.concatenate([lost, self._filled(lost)])
            finds.points[-1] = _unweighed(lost, share, max(size, len(lost) / KEPT_PER_CHAIN))
        self._gather(finds, known, lost)
        finds.notable = finds.share > GUESSED_SHARE  # less is the fringe of what is known
        finds.share *= finds.notable

    def _filled(self, lost: Array) -> Array:
        """The shape of what is uncovered, from chains that keep to where the proposal is thin."""
        context = self.surface.context

        def log_f(points: Points) -> Array:
            own = self.surface.log_f(points)
            log_weights = own + self.proposal.log_ratio(points.state, context.prior)
            return own + 2 * np.minimum(log_weights, np.log(self.limit))

        moved = spread(context, log_f, self.proposal, Weighted.even(lost, 1), FILLING_CHAINS)
        points = context.evaluate(np.unique(moved.state, axis=0))
        return self.proposal.twins.sorted(points.state[self.uncovered(points, np.sqrt(self.limit))])

    def _gather(self, finds: Finds, known: leads.Known, lost: Array) -> None:
        """They need no climb, only a Gaussian for each cluster."""
        labels = cluster(self.surface.enter(lost)) if len(lost) > 2 else np.arange(len(lost))
        for k in np.argsort(-np.bincount(labels))[:MOST_GATHERED]:
            state = lost[labels == k]
            guess = known.anchors(state[:1])[1][0]
            self._weigh(finds, gaussian_of(self.surface, _unweighed(state, 1, len(state)), guess))

    def _climb(self, finds: Finds, known: leads.Known, starts: Array) -> None:
        surface, twins, d = self.surface, self.proposal.twins, starts.shape[1]
        context = surface.context

        y, axes = surface.enter(starts), known.anchors(starts)[1]
        worst, log_weights = (
            Summits(y.copy(), np.zeros(len(y)), axes.copy()),
            np.full(len(y), -np.inf),
        )

        def arrived(now: Summits, rows: Array) -> Array:
            """Also note the least covered place on the way, as a climb slides along a ridge."""
            state = surface.leave(now.y[rows])
            new = (
                now.height[rows]
                - surface.log_prior(now.y[rows])
                + self.proposal.log_ratio(state, context.prior)
            )
            worse = new > log_weights[rows]
            log_weights[rows[worse]] = new[worse]
            worst.take(now, rows[worse])
            return known.distance(twins.sorted(state)) < d

        summits = ascend(surface, y, axes, CLIMB_TOLERANCE, arrived)
        covered = ~self.uncovered(context.evaluate(surface.leave(summits.y)))
        summits.take(worst, np.flatnonzero(covered & (log_weights > -np.inf)))
        log_shares = summits.height + np.linalg.slogdet(summits.axes)[1] + twins.log_count
        log_shares += len(surface.periodic) * np.log(2 * np.pi) / 2
        points = context.evaluate(twins.sorted(surface.leave(summits.y)))
        finds.top = max(finds.top, surface.log_f(points).max())
        wanted = self.uncovered(points) & (log_shares > HOPELESS)
        for i in sorted(np.flatnonzero(wanted).tolist(), key=lambda i: -log_shares[i]):
            state = points.state[i : i + 1]
            if any(peak.distance(state, context.prior) < d for peak in finds.peaks):
                continue
            axes = summits.axes[i][:, twins.order(surface.leave(summits.y[i : i + 1])[0])]
            peak = peak_at(surface, surface.enter(state)[0], summits.height[i], axes)
            self._weigh(finds, peak)

    def _weigh(self, finds: Finds, peak: Peak) -> None:
        """Keep a peak if draws around it show notable mass that is uncovered."""
        context, twins = self.surface.context, self.proposal.twins
        n = DRAWS + DRAWS_PER_DIMENSION * context.prior.ndim
        for _ in range(REFITS + 1):
            alone = Proposal((peak.chart,), (peak.mixture,), np.array([1, 0]), twins, 1)
            points = context.evaluate(alone.draw(n, context.prior, context.rng))
            points = points[self.uncovered(points, np.sqrt(self.limit))]
            log_weights = self.surface.log_f(points) + alone.log_ratio(points.state, context.prior)
            if log_sum(log_weights) - np.log(n) < np.log(NOTABLE * FAINT):
                return
            found = Weighted.thinned(
                twins.sorted(points.state), log_weights - np.log(n), context.rng
            )
            if not 2 < found.size < WELL_WEIGHED * n:
                break
            peak = gaussian_of(self.surface, found, peak.mixture.factors[0])
        if found.log_mass > np.log(NOTABLE):
            finds.peaks.append(peak)
            # One freak draw is a reason to refit, but no measure of what was missed.
            firm = np.sort(log_weights[self.uncovered(points)])[:-1] - np.log(n)
            log_share = float(log_sum(np.append(firm, np.log(NOTABLE))))
            finds.points.append(replace(found, log_mass=log_share))
            finds.notable = True
            finds.share += float(np.exp(min(log_share, -HOPELESS)))


def _unweighed(state: Array, share: float, size: float) -> Weighted:
    return Weighted.even(state, size, float(np.log(share)))
