"""Markov chains that all step together as arrays, and the one place where a proposal is
accepted."""

from dataclasses import dataclass, replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.points import Points, widen
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.mcmc.target_densities import ConstrainedPrior, TargetDensity, Tempered
from unbiasedns.samplers.proposals.region import Fit


@dataclass(frozen=True)
class Offer:
    """Proposals that have passed every test that takes no call."""

    rows: Array  # (m,) of their chains
    y: Array  # (m, d)
    state: Array  # (m, d) where the function is to be called
    log_prior: Array  # (m,)
    margin: Array  # (m,) the Metropolis rule, but for β ln f at the proposal
    by_fit: tuple[Array, ...]  # for tempered chains, the squared distances (m, k) and ln q (m,)


class Chains:
    """n chains that keep the law `target`, and move in the coordinates of `fit`.

    The fit is None for the user's own states. Under a symmetry the positions `y` (n, d) are folded,
    and each chain calls the function in the copy that it began in.
    """

    def __init__(
        self, context: Context, fit: Fit | None, target: TargetDensity, starts: Points
    ) -> None:
        self.context = context
        self.prior = context.prior
        self.rng = context.rng
        self.target = target
        self.state, self.x, self.value, self.extra, self.label = map(np.copy, starts.columns())
        self.moved = np.zeros(len(starts), bool)  # which have taken any step
        self.last = np.zeros(0, int)  # the indices of those that took the last one
        self.gradient: Array | None = None  # (n, d) of ln Lπ, once a kernel has needed it
        self.tempered = isinstance(target, Tempered)
        self.log_f = np.copy(target.log_f(starts)) if self.tempered else np.zeros(len(starts))
        if fit is None:
            return
        self.fit, self.copies = fit, fit.symmetry.copies(self.state)
        self.y, log_prior = fit.coordinates.with_prior(fit.symmetry.folded(self.state), self.prior)
        log_prior = np.where(
            log_prior < np.inf, log_prior + self.prior.log_factor(self.state), -np.inf
        )
        self.log_prior = np.clip(log_prior, -1 / cube.TINY, 1 / cube.TINY)
        if self.tempered:
            self.squared, self.log_q = self._by_fit(self.y)

    def __len__(self) -> int:
        return len(self.value)

    def points(self) -> Points:
        """A copy of where the chains are now."""
        return Points(*[c.copy() for c in (self.state, self.x, self.value, self.extra, self.label)])

    @property
    def excess(self) -> Array:
        """(n,) ln(π f / q) of tempered chains, which is the weight of a draw of q."""
        return self.log_f + self.log_prior - self.log_q

    @property
    def acceptance(self) -> float:
        """The share of the chains that took the last step."""
        return len(self.last) / max(len(self), 1)

    def attempt(
        self, y: Array, slack: Array, rows: Array | None = None, keeps_fit: bool = False
    ) -> Array:
        """Offer the positions y (m, d) to the chains `rows`, all by default; return who moved.

        For Metropolis-Hastings, `slack` (m,) is the log proposal ratio plus a standard exponential.
        A kernel that `keeps_fit` gives that ratio relative to the fit's density.
        """
        return self.settle(self.offer(y, slack, rows, keeps_fit))

    def offer(
        self, y: Array, slack: Array, rows: Array | None = None, keeps_fit: bool = False
    ) -> Offer:
        """The first half of an `attempt`, which makes no call and moves no chain."""
        target, fit, prior = self.target, self.fit, self.prior
        rows = np.arange(len(self)) if rows is None else rows
        plain, log_prior = fit.coordinates.restored(y, prior)
        inside = np.isfinite(log_prior)
        if prior.factored:
            log_prior[inside] += prior.log_factor(fit.coordinates.leave(plain[inside], prior))
            inside = log_prior > -np.inf
        margin = slack + target.beta * (log_prior - self.log_prior[rows] - self.log_f[rows])
        by_fit: tuple[Array, ...] = ()
        if isinstance(target, Tempered):
            by_fit = _, log_q = self._by_fit(np.where(inside[:, None], y, self.y[rows]))
            margin += (1 - target.beta - keeps_fit) * (log_q - self.log_q[rows])
        tried = np.flatnonzero(inside & (margin > -target.most))
        state = fit.coordinates.leave(plain.take(tried, axis=0), prior)
        if fit.symmetry:
            valid = fit.symmetry.in_first_copy(state)
            state, tried = state[valid], tried[valid]
            state = fit.symmetry.unfolded(state, *(each[rows[tried]] for each in self.copies))
        y, by_fit = y.take(tried, axis=0), tuple(part[tried] for part in by_fit)
        return Offer(rows[tried], y, state, log_prior[tried], margin[tried], by_fit)

    def settle(self, offer: Offer, new: Points | None = None) -> Array:
        """The second half. `new` are the offer's points, if they have been evaluated already."""
        taken = self.accept(offer.state, offer.rows, offer.margin, new)
        rows = offer.rows[taken]
        self.y[rows], self.log_prior[rows] = offer.y.take(taken, axis=0), offer.log_prior[taken]
        if self.tempered:
            self.squared[rows], self.log_q[rows] = (part[taken] for part in offer.by_fit)
        return rows

    def accept(
        self, state: Array, rows: Array, margin: Array | float, new: Points | None = None
    ) -> Array:
        """Apply the Metropolis rule to m proposals, and return the indices of those it takes.

        Parameters
        ----------
        state
            (m, ...) the proposals.
        rows
            (m,) the chains that they are for.
        margin
            (m,) ln of the Metropolis ratio over a uniform number, with one term left out: β ln f at
            the proposal. A proposal is taken if the two add up to more than 0.
        new
            The proposals as evaluated points, if they have had their calls already.
        """
        if not len(rows):
            return rows
        target, new = self.target, self.context.evaluate(state) if new is None else new
        labelled = self.context.ties == "poisson" and isinstance(target, ConstrainedPrior)
        log_f = target.log_f(replace(new, label=self.label[rows]) if labelled else new)
        taken = np.flatnonzero(margin + target.beta * log_f > 0)
        rows = rows[taken]
        self.state[rows], self.x[rows] = state.take(taken, axis=0), new.x.take(taken, axis=0)
        self.value[rows], self.log_f[rows], self.moved[rows] = new.value[taken], log_f[taken], True
        if new.extra.shape[1]:
            self.extra = widen(self.extra, new.extra.shape[1])
            self.extra[rows] = new.extra[taken]
        if labelled and isinstance(target, ConstrainedPrior):  # a Gibbs step on the labels
            self.label = self.rng.standard_exponential(len(self))
            self.label[self.value == target.contour.value] += target.contour.label
        return taken

    def _by_fit(self, y: Array) -> tuple[Array, Array]:
        """The squared distances (n, k) from the fit's components, and ln q (n,)."""
        squared = self.fit.mixture.squared(y)
        return squared.T, self.fit.mixture.log_density_at(squared) - self.fit.symmetry.log_count
