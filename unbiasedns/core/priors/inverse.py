"""Parameters back to the unit cube, for any prior that can be inverted numerically.

Bisection serves where each coordinate raises or lowers one parameter. The points that it misses
are tried by Newton's method, and then by bisection along one coordinate after another.
"""

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm
from unbiasedns.core.priors.base import Prior

# The search covers so many standard deviations of the latent space, which is as far as a transform
# resolves.
REACH = 8.0
# It halves that range so many times.
HALVINGS = 44
# Newton's method starts from the nearest of so many draws, and takes at most so many steps.
LANDMARKS, NEWTON_STEPS = 500, 30
# Each is at most one standard deviation long, and is cut to these shares until it gains.
STEP_SHARES = 1, 0.25, 0.03
# The Jacobian is taken over this step in the latent space, which is coarse enough for a Julian
# date.
DIFFERENCE = 1e-3
# A point has been reached if it is missed by less than this share of each parameter's spread.
MISS = 1e-3


def states_of(prior: Prior, x: Array) -> Array:
    """Return the points (m, ndim) of the folded cube, for those parameters that the prior can give.

    Parameters
    ----------
    prior
        One that maps the cube to the parameters.
    x
        (n, columns).
    """
    z, reached = inverted(prior, x)
    return cube.from_normal(z[reached])


def parameters_at(prior: Prior, z: Array) -> Array:
    """(n, ndim) the parameters that the coordinates stand for, at latent positions (n, ndim)."""
    return prior.transform(cube.dithered(cube.from_normal(z)))[:, prior.columns_of_coordinates]


def jacobian(prior: Prior, z: Array) -> Array:
    """(n, ndim, ndim) of `parameters_at`, with a column for each coordinate."""
    steps = DIFFERENCE * np.eye(prior.ndim)
    changes = [parameters_at(prior, z + step) - parameters_at(prior, z - step) for step in steps]
    return np.stack(changes, axis=2) / (2 * DIFFERENCE)


def newton_step(slopes: Array, miss: Array) -> Array:
    """(n, ndim) that would remove the miss (n, ndim); infinite where the Jacobian is singular."""
    step = np.full(miss.shape, np.inf)
    with np.errstate(invalid="ignore"):
        regular = np.isfinite(np.linalg.slogdet(slopes)[1])
    step[regular] = np.linalg.solve(slopes[regular], miss[regular, :, None])[..., 0]
    return step


def inverted(prior: Prior, x: Array) -> tuple[Array, Array]:
    """Return a latent position (n, ndim) for each point, and whether (n,) it gives that point.

    For a point outside the prior, the position lies toward the nearest edge of the cube.

    Parameters
    ----------
    prior
        One that maps the cube to the parameters.
    x
        (n, columns).
    """
    wanted = x[:, prior.columns_of_coordinates]
    spread = wanted.std(axis=0)
    z = _bisected(prior, wanted, np.zeros(wanted.shape), np.ones(prior.ndim, bool))
    # A lone point has no spread, and one near zero no size either: the prior's grain there serves.
    grain = np.abs(parameters_at(prior, z + DIFFERENCE) - parameters_at(prior, z))
    allowed = MISS * np.where(spread > 0, spread, MISS * (np.abs(wanted) + grain)) + cube.TINY

    def reached(z: Array, rows: Array | slice, share: float = 1.0) -> Array:
        miss = np.abs(parameters_at(prior, z) - wanted[rows])
        return (miss <= share * allowed[rows]).all(axis=1)

    for method in () if prior.marginals else (_by_newton, _in_turn):
        if len(rows := np.flatnonzero(~reached(z, slice(None), MISS**2))):
            tried = method(prior, wanted[rows])
            exact, had = reached(tried, rows, MISS**2), reached(z[rows], rows)
            farther = np.abs(tried).max(axis=1) > np.abs(z[rows]).max(axis=1)
            better = exact | (~had & (reached(tried, rows) | farther))
            z[rows[better]] = tried[better]
    return z, reached(z, slice(None))


def _bisected(prior: Prior, wanted: Array, z: Array, moving: Array) -> Array:
    """Along all the `moving` coordinates (ndim,) at once."""
    ends = [parameters_at(prior, np.where(moving, end, z)) for end in (-1.0, 1.0)]
    z, direction = np.where(moving, 0.0, z), moving * np.where(ends[1] >= ends[0], 1, -1)
    for step in REACH / 2.0 ** np.arange(1, HALVINGS):
        z = z + step * direction * np.sign(wanted - parameters_at(prior, z))
    return z


def _in_turn(prior: Prior, wanted: Array) -> Array:
    """It is exact where each parameter depends on the earlier ones alone."""
    z = np.zeros(wanted.shape)
    for moving in np.eye(prior.ndim, dtype=bool):
        z = _bisected(prior, wanted, z, moving)
    return z


def _by_newton(prior: Prior, wanted: Array) -> Array:
    landmarks = np.random.default_rng(0).standard_normal((LANDMARKS, prior.ndim))
    known = parameters_at(prior, landmarks)
    low, middle, high = np.quantile(known, [0.1, 0.5, 0.9], axis=0)
    unit = np.where(high > low, high - low, 1)
    ours, theirs = (np.arcsinh((points - middle) / unit) for points in (wanted, known))
    z = landmarks[(squared_norm(theirs) - 2 * ours @ theirs.T).argmin(axis=1)]
    miss, rows = wanted - parameters_at(prior, z), np.arange(len(z))
    for _ in range(NEWTON_STEPS):
        slopes = jacobian(prior, z[rows])
        step = newton_step(slopes, miss[rows])
        size = np.abs(step).max(axis=1)
        going = np.isfinite(size) & (size > MISS**3)
        rows, slopes, step, size = rows[going], slopes[going], step[going], size[going]
        waiting = np.arange(len(rows))
        for share in STEP_SHARES:
            if not len(waiting):
                break
            at, shortened = rows[waiting], share / np.maximum(size[waiting, None], 1)
            tried = (z[at] + shortened * step[waiting]).clip(-REACH, REACH)
            new_miss = wanted[at] - parameters_at(prior, tried)
            # Measured by the same Jacobian, the gain does not depend on the parameters' units.
            gained = np.abs(newton_step(slopes[waiting], new_miss)).max(axis=1) < size[waiting]
            z[at[gained]], miss[at[gained]] = tried[gained], new_miss[gained]
            waiting = waiting[~gained]
        if not len(rows := np.delete(rows, waiting)):
            break
    return z
