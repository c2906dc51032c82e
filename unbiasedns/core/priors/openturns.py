"""OpenTURNS' distributions as priors. They are known by their methods, so nothing is imported."""

from typing import Any

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.priors.base import Prior, require_within_limit


def is_openturns(entry: Any) -> bool:
    return hasattr(entry, "computeQuantile") and hasattr(entry, "getDimension")


class Quantiles:
    """A one-dimensional distribution, with the methods that SciPy's have."""

    def __init__(self, distribution: Any, name: str) -> None:
        if distribution.getDimension() != 1:
            raise TypeError(
                f"prior[{name!r}] is an OpenTURNS distribution of {distribution.getDimension()} "
                "dimensions; give it as the whole prior"
            )
        self.distribution, self.ends = distribution, tuple(_ends(distribution)[0])
        self.is_discrete = bool(distribution.isDiscrete())

    def ppf(self, q: Any) -> Array:
        return self._quantile(q, False)

    def isf(self, q: Any) -> Array:
        return self._quantile(q, True)

    def _quantile(self, q: Any, upper: bool) -> Array:
        quantiles = self.distribution.computeQuantile(np.ravel(q).astype(float).tolist(), upper)
        return np.reshape(quantiles, np.shape(q))


def _ends(distribution: Any) -> Array:
    """(d, 2) of its range; OpenTURNS gives a finite stand-in where there is none."""
    box = distribution.getRange()
    low = np.where(list(box.getFiniteLowerBound()), box.getLowerBound(), -np.inf)
    return np.column_stack(
        [low, np.where(list(box.getFiniteUpperBound()), box.getUpperBound(), np.inf)]
    )


class Joint(Prior):
    """A distribution with any copula. The latent space is OpenTURNS' own standard space, where that
    is normal; and otherwise that of Rosenblatt's transformation."""

    def __init__(self, distribution: Any, names: Any, periodic: Any) -> None:
        require_within_limit(d := int(distribution.getDimension()))
        super().__init__(d, names_of(distribution) if names is None else names, periodic)
        self.distribution, self.description = distribution, f"OpenTURNS {distribution}"
        standard = distribution.getStandardDistribution()
        normal = distribution.isContinuous() and str(standard).startswith("Normal")
        self._from_standard = (
            distribution.getInverseIsoProbabilisticTransformation() if normal else None
        )

    def transform(self, state: Array) -> Array:
        if not len(state):
            return np.zeros(state.shape)
        if self._from_standard is not None:
            return np.array(self._from_standard(np.ascontiguousarray(cube.to_normal(state))))
        u = np.ascontiguousarray(cube.unfold(state))
        return np.array([self.distribution.computeSequentialConditionalQuantile(row) for row in u])

    def bounds(self) -> Array:
        return _ends(self.distribution)


def names_of(distribution: Any) -> list[str] | None:
    """Its description, if that names each input differently."""
    names = list(distribution.getDescription())
    return names if all(names) and len(set(names)) == distribution.getDimension() else None
