"""The posterior's density in coordinates in which the members of a hierarchy are Gaussian."""

from dataclasses import dataclass

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.hierarchy.scales import MOST_NUMBERS
from unbiasedns.samplers.optimise.surface import REACH, STEEPEST, STRIDE
from unbiasedns.samplers.proposals.parametrisation import CUBE, LATENT, OWN, Parametrisation

# A coordinate whose sample lies within so many deviations of a wall of its prior is kept latent.
CLEAR = 2.5
# The slope of a prior's own density is taken over this share of its scale.
DIFFERENCE = 1e-5


@dataclass(frozen=True)
class Joint:
    """ln of the integrand times the prior's density, at positions y in these coordinates."""

    context: Context
    coordinates: Parametrisation

    def __call__(self, y: Array) -> Array:
        """(n,) at positions (n, d); -inf, at no call, outside the prior or absurdly far in it."""
        return np.concatenate([self._heights(part) for part in _parts(y)])

    def gradient(self, y: Array) -> Array:
        """(n, d) from the user's, at positions (n, d); 0 outside the prior."""
        return np.concatenate([self._slopes(part) for part in _parts(y)])

    def _heights(self, y: Array) -> Array:
        context, prior = self.context, self.context.prior
        heights = self.coordinates.log_prior(y, prior)
        rows = np.flatnonzero(heights > -np.inf)
        state = self._states(y[rows])
        sane = np.abs(state).min(axis=1) > cube.from_normal(np.array(-REACH - STRIDE))
        heights[rows[~sane]], rows, state = -np.inf, rows[sane], state[sane]
        heights[rows] += context.estimand.log_f(context.evaluate(state)) + prior.log_factor(state)
        return np.where(heights > -STEEPEST, heights, -np.inf)

    def _slopes(self, y: Array) -> Array:
        prior, kinds, slopes = self.context.prior, self.coordinates.kinds, np.zeros(y.shape)
        inside = self.coordinates.log_prior(y, prior) > -np.inf
        y, state = y[inside], self._states(y[inside])
        latent = self.context.calls.gradient(state) + prior.factor_gradient(state)
        z = cube.to_normal(state[:, kinds != LATENT])
        latent[:, kinds != LATENT] *= np.sqrt(2 * np.pi) * np.exp(z**2 / 2)
        latent[:, kinds == LATENT] -= y[:, kinds == LATENT]
        for i in np.flatnonzero(kinds == OWN).tolist():
            logpdf, step = prior.marginals[i].log_density, DIFFERENCE * prior.marginals[i].scale
            bend = (logpdf(y[:, i] + step) - logpdf(y[:, i] - step)) / (2 * step)
            latent[:, i] = latent[:, i] * np.exp(logpdf(y[:, i])) + bend
        slopes[inside] = np.nan_to_num(latent, posinf=0, neginf=0).clip(-STEEPEST, STEEPEST)
        return slopes

    def _states(self, y: Array) -> Array:
        return cube.dithered(self.coordinates.leave(y, self.context.prior))

    @property
    def prior_widths(self) -> Array:
        """(d,) about the prior's standard deviation along each coordinate."""
        widths = np.where(self.coordinates.kinds == CUBE, 12**-0.5, 1.0)
        for i in np.flatnonzero(self.coordinates.kinds == OWN).tolist():
            widths[i] = self.context.prior.marginals[i].scale
        return widths


def _parts(y: Array) -> list[Array]:
    return np.array_split(y, 1 + y.size // MOST_NUMBERS)


def latent(context: Context, state: Array) -> Joint:
    """In the standard normal of each quantile, with any seam opposite to the state (d,)."""
    seams = (cube.unfold(state[context.prior.periodic]) - 0.5) % 1
    return Joint(context, Parametrisation(np.full(len(state), LATENT), seams))


def linear(context: Context, states: Array, scales: Array) -> Joint:
    """With the members in coordinates that are linear in their own values, where such are known.

    In a funnel's neck a member follows the population's mean so closely that any bend between the
    two would spoil the Gaussian. The states (n, d) show which members lie against a wall.
    """
    prior, first = context.prior, latent(context, states[0]).coordinates
    u, kinds = cube.unfold(states), first.kinds.copy()
    clear = np.minimum(u.mean(axis=0), 1 - u.mean(axis=0)) > CLEAR * u.std(axis=0)
    kinds[prior.box_like & clear] = CUBE
    for i, law in enumerate(prior.marginals):
        if law.smooth and law.family != "norm" and np.isinf(law.support).all():
            kinds[i] = OWN
    kinds[scales] = LATENT
    return Joint(context, Parametrisation(kinds, first.seams))
