"""An emulator of ln L: around each mode, a quadratic plus a Gaussian process.

It is written out, and not taken from scikit-learn, because it is asked for millions of values and
one matrix product gives them several times faster.
"""

import contextlib
import itertools
from dataclasses import dataclass

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.fit.density import Mode
from unbiasedns.samplers.fit.symmetry import Symmetry

# A process is fitted to at most so many points, as the cost of a prediction goes as their square.
MOST_TRAINING = 750
# This share of them are the latest, which were called where the emulator was least sure.
NEWEST = 0.4
# Of points within so many standard deviations of each other, such as a gradient's, one is enough.
ALIKE = 0.05
# Points count in full down to BULK + BULK_PER_DIMENSION d nats below the top.
BULK, BULK_PER_DIMENSION = 10.0, 1.5
# A point that is so many times as deep is left out.
DEEPEST = 30
# Every point has a noise of NOISE nats, and DEPTH_NOISE more for each nat below the bulk.
NOISE, DEPTH_NOISE = 0.003, 0.02
# The quadratic's prior scale is this times the dimension, which is as good as flat.
QUADRATIC = 30.0
# The bell's length in √d standard deviations, its amplitude in nats, and whether the quadratic
# is also one in the squares of the parameters, as along a bent ridge.
SHAPES = [
    *((length, height, False) for length, height in ((1, 0.3), (1, 3), (2.5, 0.3), (2.5, 3))),
    *((length, height, False) for length, height in ((2.5, 30), (6, 30), (6, 300), (6, 3000))),
    *((2.5, height, True) for height in (0.03, 1, 30)),
]
# An angle that scatters by more than this share of a turn is taken by its sine and cosine.
WIDE_ANGLE = 0.1
# The kernel of so many points fits in the cache.
CHUNK = 500
# These multiples of the rounding error are added in turn, until the covariance has a factor.
ROOM = 1, 1e2, 1e4, 1e6, 1e9
# exp is slow below this.
UNDERFLOW = -100.0
# So many of a point's nearest neighbours say whether it is forbidden.
WALL_NEIGHBOURS = 3


@dataclass(frozen=True)
class Features:
    """Coordinates in which the parameters are about linear, whitened by the posterior."""

    straight: Array  # (d,) whether each is taken in the cube, not in the latent space
    turns: Array  # (p,) the centres of the periodic ones
    wide: Array  # (p,)
    periodic: list[int]
    mean: Array | float = 0.0
    scale: Array | float = 1.0
    whitener: Array | None = None

    @staticmethod
    def of(prior: Prior, cloud: Array) -> "Features":
        """The emulator's inputs, chosen and scaled to suit the states `cloud` (n, d)."""
        z = cube.to_normal(cloud)
        ends = cube.from_normal(z.mean(axis=0) + np.outer([-2, 0, 2], z.std(axis=0)))

        def middle(v: Array) -> Array:
            return (v[1] - v[0]) / (v[2] - v[0] + cube.TINY)

        x = middle(prior.transform(ends)[:, prior.columns_of_coordinates])
        straight = np.abs(x - middle(cube.unfold(ends))) < np.abs(x - 0.5)
        resultant = np.exp(2j * np.pi * cloud[:, prior.periodic]).mean(axis=0)
        turns = np.angle(resultant) / (2 * np.pi)
        wide = cube.fold(cloud[:, prior.periodic] - turns).std(axis=0) > WIDE_ANGLE
        raw = Features(straight, turns, wide, prior.periodic).scaled(cloud)
        scale = raw.std(axis=0) + cube.TINY
        _, widths, axes = np.linalg.svd((raw - raw.mean(axis=0)) / scale, full_matrices=False)
        widths = np.maximum(widths, np.finfo(float).eps * widths[0]) / np.sqrt(len(raw))
        whitener = axes.T / widths
        return Features(straight, turns, wide, prior.periodic, raw.mean(axis=0), scale, whitener)

    def scaled(self, state: Array) -> Array:
        """(n, inputs) for the states (n, d), of about unit size over the cloud."""
        y = np.where(self.straight, cube.unfold(state), cube.to_normal(state))
        angles = 2 * np.pi * cube.fold(state[:, self.periodic] - self.turns)
        y[:, self.periodic] = np.where(self.wide, np.sin(angles), angles)
        return (np.hstack([y, np.cos(angles[:, self.wide])]) - self.mean) / self.scale

    def __call__(self, state: Array) -> tuple[Array, Array]:
        """Whitened coordinates and squared ones, each of about unit length."""
        y = self.scaled(state).clip(-1 / NOISE, 1 / NOISE)
        return y @ self.whitener / np.sqrt(y.shape[1]), y**2 / np.sqrt(y.shape[1])


class Process:
    """The Gaussian process of one mode. `cloud` holds states from the posterior as it is known."""

    def __init__(self, prior: Prior, cloud: Array, state: Array, value: Array) -> None:
        from scipy.linalg import solve_triangular

        self.features, self.top = Features.of(prior, cloud), value.max()
        (w, squares), depth = self.features(state), self.top - value
        bulk = BULK + BULK_PER_DIMENSION * prior.ndim
        self.walls = w[depth > DEEPEST * bulk][-MOST_TRAINING:]
        self.walls = self.walls[squared_norm(self.walls) < bulk]
        rows = _training(w * np.sqrt(w.shape[1]), depth, bulk)
        self.w, self.squares, self.scale = w[rows], squares[rows], (QUADRATIC * prior.ndim) ** 2
        noise = np.diag((NOISE + DEPTH_NOISE * np.maximum(depth[rows] - bulk, 0)) ** 2)
        best = -np.inf
        for shape in SHAPES:
            factor = _cholesky(self._kernel(self.w, self.squares, *shape), noise)
            white = solve_triangular(factor, -depth[rows], lower=True)
            if (evidence := -white @ white / 2 - np.log(factor.diagonal()).sum()) > best:
                best, self.shape, chosen = evidence, shape, (factor, white)
        self.whitener = solve_triangular(chosen[0], np.eye(len(rows)), lower=True).T
        self.coefficients = self.whitener @ chosen[1]

    def _kernel(self, w: Array, squares: Array, length: float, height: float, bent: bool) -> Array:
        products = w @ self.w.T
        bell = products - squared_norm(w)[:, None] / 2 - squared_norm(self.w) / 2
        bell = np.exp(np.clip(bell / length**2, UNDERFLOW, 0, out=bell), out=bell)
        products += 1 + (squares @ self.squares.T if bent else 0)
        return self.scale * products**2 + height**2 * bell

    def predict(self, state: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation (n,)."""
        w, squares = self.features(state)
        cross = self._kernel(w, squares, *self.shape)
        mean = self.top + cross @ self.coefficients
        norms = 1 + squared_norm(w) + self.shape[2] * squared_norm(squares)
        explained = squared_norm(cross @ self.whitener)
        deviation = np.sqrt(np.abs(self.scale * norms**2 + self.shape[1] ** 2 - explained))
        if len(self.walls):  # a point whose nearest neighbours are forbidden probably is too
            known = np.vstack([self.walls, self.w])
            distances = squared_norm(known) - 2 * w @ known.T
            nearest = np.argpartition(distances, WALL_NEIGHBOURS - 1)[:, :WALL_NEIGHBOURS]
            mean += np.log(1 - (nearest < len(self.walls)).sum(axis=1) / (WALL_NEIGHBOURS + 0.5))
        return mean, deviation


def _cholesky(covariance: Array, noise: Array) -> Array:
    """With room for rounding, and more of it if far points have spoilt the kernel's differences."""
    rounding = 2 * len(noise) * np.finfo(float).eps * covariance.diagonal()
    for room in ROOM:
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(covariance + noise + np.diag(room * rounding))
    return np.sqrt(np.diag(covariance.diagonal()) + noise)


def _training(w: Array, depth: Array, bulk: float) -> Array:
    rows = np.flatnonzero(depth <= DEEPEST * bulk)
    rows = rows[np.sort(np.unique(np.rint(w[rows] / ALIKE / 2), axis=0, return_index=True)[1])]
    newest = int(NEWEST * MOST_TRAINING)
    older, newer = rows[:-newest], rows[-newest:]
    # Of the older points, those in the bulk are spread over the whole history.
    scrambled = np.random.default_rng(0).permutation(older)
    older = scrambled[np.argsort(np.maximum(depth[scrambled], bulk), kind="stable")]
    return np.append(older[: MOST_TRAINING - newest], newer)


class LikelihoodEmulator:
    def __init__(
        self,
        prior: Prior,
        symmetry: Symmetry,
        modes: list[Mode],
        ridges: Array,
        cloud: Array,
        state: Array,
        value: Array,
    ) -> None:
        self.prior, self.symmetry, self.modes = prior, symmetry, modes
        self.ridges = np.arange(len(modes))
        self.top = value.max() + 1  # as high as ln L is believed to go
        cloud, state = symmetry.folded(cloud), symmetry.folded(state)
        enough = np.bincount(self._nearest(cloud), minlength=len(modes)) > 2 * (prior.ndim + 2)
        seen = np.bincount(self._nearest(state[value > -np.inf]), minlength=len(modes)) > 2
        self.modes = list(itertools.compress(modes, enough & seen)) or modes[:1]
        # One process for each mode: a border across a ridge would hide from each what lies beyond.
        kept = ridges[enough & seen] if (enough & seen).any() else ridges[:1]
        self.ridges = np.unique(kept, return_inverse=True)[1]
        of_cloud, of_calls = self._nearest(cloud), self._nearest(state)
        self.processes = [
            Process(prior, cloud[of_cloud == k], state[of_calls == k], value[of_calls == k])
            for k in range(self.ridges.max() + 1)
        ]

    def _nearest(self, state: Array) -> Array:
        distances = [mode.distance(state, self.prior) for mode in self.modes]
        return self.ridges[np.argmin(distances, axis=0)]

    def predict(self, state: Array) -> tuple[Array, Array]:
        """Mean and standard deviation (n,) of ln L."""
        state = self.symmetry.folded(state)
        nearest, both = self._nearest(state), np.empty((2, len(state)))
        for k, process in enumerate(self.processes):
            rows = np.flatnonzero(nearest == k)
            for start in range(0, len(rows), CHUNK):
                chunk = rows[start : start + CHUNK]
                both[:, chunk] = process.predict(state[chunk])
        return both[0], both[1]

    def cautious(self, mean: Array, deviation: Array, trusted: float) -> Array:
        """ln L, put low where its error is over `trusted`: far from any call, the mean is wild."""
        return np.minimum(mean, self.top) - 2 * np.maximum(deviation - trusted, 0)
