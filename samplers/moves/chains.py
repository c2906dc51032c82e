"""Markov chains above a level, all stepping together as arrays."""

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Level, Points, widen
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.region import Fit


class Chains:
    """The one place where a proposal is accepted. The prior is tested first, since that is free."""

    def __init__(self, context: Context, fit: Fit | None, level: Level, starts: Points) -> None:
        self.context, self.prior, self.rng, self.level = context, context.prior, context.rng, level
        self.state, self.x, self.value, self.extra, self.label = map(np.copy, starts.columns())
        self.moved = np.zeros(len(starts), bool)
        if fit is not None:
            self.fit, self.y = fit, fit.chart.enter(self.state, self.prior)
            log_prior = fit.chart.log_prior(fit.chart.unbend(self.y), self.prior)
            log_prior += self.prior.log_factor(self.state)
            self.log_prior = np.clip(log_prior, -1 / cube.TINY, 1 / cube.TINY)

    def __len__(self) -> int:
        return len(self.value)

    def points(self) -> Points:
        return Points(*[c.copy() for c in (self.state, self.x, self.value, self.extra, self.label)])

    def attempt(self, y: Array, slack: Array, rows: Array | None = None) -> Array:
        """Offer positions y in the chart to the chains `rows` (all by default); return who moved.

        A chain takes its offer if it is above the level and the prior falls by less than `slack`.
        For Metropolis-Hastings, that is the log proposal ratio plus a standard exponential.
        """
        chart = self.fit.chart
        unbent = chart.unbend(y)
        log_prior = chart.log_prior(unbent, self.prior)
        if self.prior.factored:
            inside = log_prior > -np.inf
            log_prior[inside] += self.prior.log_factor(chart.leave(unbent[inside], self.prior))
        passed = self._passing(log_prior, slack, slice(None) if rows is None else rows).nonzero()[0]
        rows = passed if rows is None else rows[passed]
        if not len(rows):
            return rows
        taken = self.offer(chart.leave(unbent.take(passed, axis=0), self.prior), rows)
        rows, passed = rows[taken], passed[taken]
        self.y[rows], self.log_prior[rows] = y.take(passed, axis=0), log_prior[passed]
        return rows

    def offer(self, state: Array, rows: Array) -> Array:
        """Evaluate states for the chains `rows`; return the indices of those that were taken."""
        new = self.context.evaluate(state)
        taken = self._taken(new, rows).nonzero()[0]
        rows = rows[taken]
        self.state[rows], self.x[rows] = state.take(taken, axis=0), new.x.take(taken, axis=0)
        self.value[rows], self.moved[rows] = new.value[taken], True
        if new.extra.shape[1]:
            self.extra = widen(self.extra, new.extra.shape[1])
            self.extra[rows] = new.extra[taken]
        if self.context.ties == "poisson":  # a Gibbs step on the labels
            self.label = self.rng.standard_exponential(len(self))
            self.label[self.value == self.level.value] += self.level.label
        return taken

    def _passing(self, log_prior: Array, slack: Array, rows: Array | slice) -> Array:
        return log_prior + slack > self.log_prior[rows]

    def _taken(self, new: Points, rows: Array) -> Array:
        above = new.value > self.level.value
        if self.level.label < np.inf:
            above |= (new.value == self.level.value) & (self.label[rows] > self.level.label)
        return above
