"""nautilus' `Prior`: named parameters that are free, fixed, or copies of others."""

import numbers
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.standins.lacking import Explained


class Prior(Explained):
    """`nautilus.Prior`. Its `keys` and `dists` list all the parameters, in order."""

    def __init__(self) -> None:
        self.keys: list[str] = []
        self.dists: list[Any] = []

    def add_parameter(self, key: str | None = None, dist: Any = (0, 1)) -> None:
        """Add one. `dist` is a range, a fixed number, a law with `isf`, or an earlier key."""
        key = f"x_{len(self.keys)}" if key is None else key
        if not isinstance(key, str):
            raise TypeError(f"key must be a string, not {key!r}")
        if key in self.keys:
            raise ValueError(f"the prior has the key {key!r} already")
        if isinstance(dist, tuple):
            from scipy import stats

            dist = stats.uniform(dist[0], dist[1] - dist[0])
        elif isinstance(dist, str):
            if dist not in self.keys:
                raise ValueError(f"{key!r} is to follow {dist!r}, which is none of {self.keys}")
            followed = self.dists[self.keys.index(dist)]
            dist = followed if isinstance(followed, str) else dist
        elif not (isinstance(dist, numbers.Number) or hasattr(dist, "isf")):
            raise TypeError(
                f"dist must be a tuple, a number, an earlier key or a law with isf, not {dist!r}"
            )
        self.keys.append(key)
        self.dists.append(dist)

    @property
    def free(self) -> dict[str, Any]:
        """The laws of the parameters that are sampled, by key."""
        pairs = zip(self.keys, self.dists, strict=True)
        return {key: dist for key, dist in pairs if hasattr(dist, "isf")}

    def dimensionality(self) -> int:
        """Return the number of free parameters."""
        return len(self.free)

    def unit_to_physical(self, points: Any) -> Array:
        """Return the free parameters (..., d) at points (..., d) of the unit cube."""
        pairs = zip(self.free.values(), self._columns(points), strict=True)
        return np.stack([dist.isf(1 - column) for dist, column in pairs], axis=-1)

    def physical_to_dictionary(self, phys_points: Any) -> dict[str, Array]:
        """Return all the parameters by key, given the free ones (..., d)."""
        named = dict(zip(self.free, columns := self._columns(phys_points), strict=True))
        for key, dist in zip(self.keys, self.dists, strict=True):
            if key not in named:
                named[key] = named[dist] if isinstance(dist, str) else columns[0] * 0 + dist
        return named

    def unit_to_dictionary(self, points: Any) -> dict[str, Array]:
        """Return all the parameters by key, at points (..., d) of the unit cube."""
        return self.physical_to_dictionary(self.unit_to_physical(points))

    def _columns(self, points: Any) -> Array:
        points = np.asarray(points, float)
        if points.shape[-1:] != (self.dimensionality(),):
            raise ValueError(
                f"the points have shape {points.shape}, and the prior has "
                f"{self.dimensionality()} free parameters"
            )
        return points.T if points.ndim <= 2 else np.moveaxis(points, -1, 0)
