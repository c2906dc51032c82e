"""A prior's density in the parameters themselves, by which one prior is exchanged for another.

That of a transform is taken from its Jacobian, which holds only if the transform is smooth and one
to one. So that is tested first, on the prior's own draws.
"""

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, log_of
from unbiasedns.core.priors.base import Prior
from unbiasedns.core.priors.inverse import MISS, inverted, jacobian, newton_step, parameters_at

# So many of a transform's own draws must come back to where they began.
ROUND_TRIPS = 200
# As many again are stretched by this factor, up to the edge, to test its tails.
STRETCH = 2.0
# An inversion that ends so many standard deviations out has been stopped by the prior's edge.
EDGE = 4.5
# Two latent positions that are closer than this are one.
SAME_PLACE = 0.02


class NoDensity(ValueError):
    """The message says why, as the end of a sentence about a prior."""


def independent_log_density(prior: Prior, x: Array) -> Array | None:
    """Return the log density (n,) of independent distributions, without any factor on them.

    Parameters
    ----------
    prior
        For one that is not made of such, or lacks their densities, None is returned.
    x
        (n, columns).
    """
    if not prior.marginals:
        return None
    total = np.zeros(len(x))
    for marginal, column in zip(prior.marginals, prior.columns_of_coordinates, strict=True):
        name = "logpmf" if marginal.discrete else "logpdf"
        if not getattr(marginal.distribution, name, None):
            return None
        total += marginal.log_density(x[:, column])
    return total


def log_density(prior: Prior, x: Array) -> Array:
    """Return the prior's log density (n,): -inf outside it, and NaN where it is not known.

    Raises NoDensity if the prior has none.

    Parameters
    ----------
    prior
        Any prior.
    x
        (n, columns).
    """
    total = independent_log_density(prior, x)
    if total is not None and not prior.factored:
        return total
    if total is None:
        _require_one_to_one(prior)
    z, reached = inverted(prior, x)
    if total is None:
        total = _by_jacobian(prior, x, z, reached)
    inside = total > -np.inf
    total[inside] += prior.log_factor(cube.from_normal(z[inside]))
    return total


def _by_jacobian(prior: Prior, x: Array, z: Array, reached: Array) -> Array:
    total = np.where(np.abs(z).max(axis=1) > EDGE, -np.inf, np.nan)
    if not len(rows := np.flatnonzero(reached)):
        return total
    slopes, found = jacobian(prior, z[rows]), prior.transform(cube.from_normal(z[rows]))
    miss = (x[rows] - found)[:, prior.columns_of_coordinates]
    exact = np.abs(newton_step(slopes, miss)).max(axis=1) < SAME_PLACE
    rows, slopes, found = rows[exact], slopes[exact], found[exact]
    total[rows] = -0.5 * (z[rows] ** 2 + np.log(2 * np.pi)).sum(axis=1)
    total[rows] -= np.linalg.slogdet(slopes)[1]
    # The other columns follow from the coordinates, and must do so in the same way.
    close = np.isclose(found, x[rows], MISS, 10 * MISS * x.std(axis=0), equal_nan=True)
    total[rows[~close.all(axis=1)]] = np.nan
    return total


def _require_one_to_one(prior: Prior) -> None:
    z = np.random.default_rng(1).standard_normal((2 * ROUND_TRIPS, prior.ndim))
    z[ROUND_TRIPS:] = (STRETCH * z[ROUND_TRIPS:]).clip(-EDGE, EDGE)
    x = prior.transform(cube.from_normal(z))
    back, reached = inverted(prior, x)
    if not reached.all():
        raise NoDensity(f"cannot be inverted at its own point {x[reached.argmin()].tolist()}")
    elsewhere = np.abs(back - z).max(axis=1) > SAME_PLACE
    # In a far tail rounding alone can do that, but then all the way between gives that point too.
    wanted = x[:, prior.columns_of_coordinates]
    between = np.abs(parameters_at(prior, (back + z) / 2) - wanted)
    folded = (between > MISS * wanted.std(axis=0)).any(axis=1)
    twice = elsewhere & (folded | (np.arange(len(z)) < ROUND_TRIPS))
    if twice.any():
        raise NoDensity(
            f"is not one to one: it gives {x[twice.argmax()].tolist()} at more than one place in "
            "the cube, as one that sorts, folds or rounds does"
        )


def log_density_from_table(quantiles: Array, bounds: Array, discrete: Array, x: Array) -> Array:
    """Return a rough log density (n,) of independent parameters that are known by their quantiles.

    Beyond the table a tail is even up to its bound (d, 2), or else falls as a Gaussian's would.

    Parameters
    ----------
    quantiles
        (m, d) at evenly spaced shares.
    bounds
        (d, 2).
    discrete
        (d,) which parameters take separate values.
    x
        (n, d).
    """
    m, total = len(quantiles), np.zeros(len(x))
    z = cube.to_normal(cube.fold((np.arange(m) + 0.5) / m))
    for table, (low, high), stepped, values in zip(quantiles.T, bounds, discrete, x.T, strict=True):
        total[(values < low) | (values > high)] = -np.inf
        if stepped or not np.ptp(table):
            within = (values > table[0]) & (values < table[-1]) & (np.diff(table).min() > 0)
            usual = (len(np.unique(table)) - 1) / m / max(np.ptp(table), 1)
            total += log_of(np.where(within, usual, (values[:, None] == table).mean(axis=1)))
            continue
        widths = np.maximum(np.diff(table), cube.TINY)
        own = -np.log(m * widths)[table[1:-1].searchsorted(values)]
        for end, inner, bound in (0, 1, low), (-1, -2, high):
            offsets = (values - table[end]) * np.sign(z[end])
            beyond = offsets > 0
            if np.isfinite(bound):
                own[beyond] = -np.log(2 * m * max(abs(bound - table[end]), cube.TINY))
            else:
                depth = abs(z[end]) + offsets[beyond] * abs(z[end] - z[inner]) / widths[end]
                own[beyond] -= (depth**2 - z[end] ** 2) / 2
        total += own
    return total
