"""Markov chains above a level, all stepping together as arrays."""

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Contour, Points, widen
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.fit.region import Fit


class Chains:
    """The one place where a proposal is accepted. The prior is tested first, since that is free."""

    def __init__(self, context: Context, fit: Fit | None, contour: Contour, starts: Points) -> None:
        self.context, self.prior, self.rng, self.contour = (
            context,
            context.prior,
            context.rng,
            contour,
        )
        self.state, self.x, self.value, self.extra, self.label = map(np.copy, starts.columns())
        self.moved = np.zeros(len(starts), bool)
        if fit is not None:
            self.fit, self.y = fit, fit.coordinates.enter(self.state, self.prior)
            log_prior = fit.coordinates.log_prior(fit.coordinates.unshear(self.y), self.prior)
            log_prior += self.prior.log_factor(self.state)
            self.log_prior = np.clip(log_prior, -1 / cube.TINY, 1 / cube.TINY)

    def __len__(self) -> int:
        return len(self.value)

    def points(self) -> Points:
        return Points(*[c.copy() for c in (self.state, self.x, self.value, self.extra, self.label)])

    def attempt(self, y: Array, slack: Array, rows: Array | None = None) -> Array:
        """Offer the positions y to the chains `rows` (all by default); return who moved.

        A chain takes its offer if it is above the level and the prior falls by less than `slack`.
        For Metropolis-Hastings, that is the log proposal ratio plus a standard exponential.
        """
        coordinates = self.fit.coordinates
        unsheared = coordinates.unshear(y)
        log_prior = coordinates.log_prior(unsheared, self.prior)
        if self.prior.factored:
            inside = log_prior > -np.inf
            log_prior[inside] += self.prior.log_factor(
                coordinates.leave(unsheared[inside], self.prior)
            )
        passed = self._passing(log_prior, slack, slice(None) if rows is None else rows).nonzero()[0]
        rows = passed if rows is None else rows[passed]
        if not len(rows):
            return rows
        taken = self.offer(coordinates.leave(unsheared.take(passed, axis=0), self.prior), rows)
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
            self.label[self.value == self.contour.value] += self.contour.label
        return taken

    def _passing(self, log_prior: Array, slack: Array, rows: Array | slice) -> Array:
        return log_prior + slack > self.log_prior[rows]

    def _taken(self, new: Points, rows: Array) -> Array:
        above = new.value > self.contour.value
        if self.contour.label < np.inf:
            above |= (new.value == self.contour.value) & (self.label[rows] > self.contour.label)
        return above
