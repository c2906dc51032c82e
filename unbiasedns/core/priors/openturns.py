"""OpenTURNS' one-dimensional laws. They are known by their methods, so nothing is imported.

OpenTURNS gives every law a numerical range, outside which lies a probability of 1e-14, and many of
its methods end there. Its quantiles of a count are one too low in the upper tail.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array

# A discrete law with more values than this is not listed, and its quantiles are searched for.
MAX_ATOMS = 2**20


def is_openturns(entry: Any) -> bool:
    return hasattr(entry, "computeQuantile") and hasattr(entry, "getDimension")


def implementation(distribution: Any) -> Any:
    """Return the law itself, which a `Distribution` only wraps."""
    wrapped = distribution.getClassName() == "Distribution"
    return distribution.getImplementation() if wrapped else distribution


def draws(distribution: Any, n: int) -> Array:
    """Return n of its own draws (n, d), always the same, and leave the generator as it was."""
    generator = sys.modules["openturns"].RandomGenerator
    state = generator.GetState()
    try:
        generator.SetSeed(0)
        return np.array(distribution.getSample(n))
    finally:
        generator.SetState(state)


def ends(distribution: Any) -> Array:
    """Return the ends (d, 2) of its support, infinite where the range has only a stand-in."""
    law = implementation(distribution)
    if law.getClassName() != "TruncatedDistribution":
        return _box(law.getRange())
    inner, bounds = ends(law.getDistribution()), _box(law.getBounds())
    return np.column_stack([np.maximum(inner, bounds)[:, 0], np.minimum(inner, bounds)[:, 1]])


def support_of(law: Any) -> Array:
    """Return the values (n, d) of a discrete law, within its numerical range."""
    try:
        return np.array(law.getSupport())
    except RuntimeError:
        raise ValueError(
            f"OpenTURNS' {law.getClassName()} cannot be a prior, as it does not list its values; "
            "give them as a FiniteDiscreteDistribution"
        ) from None


def _box(interval: Any) -> Array:
    low = np.where(list(interval.getFiniteLowerBound()), interval.getLowerBound(), -np.inf)
    high = np.where(list(interval.getFiniteUpperBound()), interval.getUpperBound(), np.inf)
    return np.column_stack([low, high])


class Univariate:
    """A one-dimensional law, with the methods of SciPy's."""

    def __init__(self, distribution: Any, name: str) -> None:
        if distribution.getDimension() != 1:
            raise TypeError(
                f"prior[{name!r}] is an OpenTURNS distribution of {distribution.getDimension()} "
                "dimensions; give it as the whole prior"
            )
        self.distribution = law = implementation(distribution)
        self.is_discrete, self.integral = bool(law.isDiscrete()), bool(law.isIntegral())
        self.atoms = [] if self.is_discrete else _atoms(law, name)
        if self.integral or not self.is_discrete:
            self.logpdf = self.logpmf = partial(_log_density, law)
        self.listed = np.zeros(0)
        box = law.getRange()
        width = box.getUpperBound()[0] - box.getLowerBound()[0]
        if self.is_discrete and not (self.integral and width > MAX_ATOMS):
            self.listed = np.unique(support_of(law))
            masses = _at(law.computePDF, self.listed)
            self._up_to = np.cumsum(masses)
            self._beyond = np.append(np.cumsum(masses[:0:-1])[::-1], 0)

    def __str__(self) -> str:
        return f"OpenTURNS' {self.distribution}"

    def support(self) -> tuple[float, float]:
        low, high = ends(self.distribution)[0]
        return (np.ceil(low), np.floor(high)) if self.integral else (low, high)

    def draws(self, n: int) -> Array:
        return draws(self.distribution, n)[:, 0]

    def cdf(self, x: Array) -> Array:
        return _at(self.distribution.computeCDF, np.floor(x) if self.integral else x)

    def sf(self, x: Array) -> Array:
        return _at(self.distribution.computeComplementaryCDF, np.floor(x) if self.integral else x)

    def ppf(self, q: Any) -> Array:
        if len(self.listed):
            return self.listed[np.searchsorted(self._up_to[:-1], q)]
        return self._quantile(q, upper=False)

    def isf(self, q: Any) -> Array:
        if len(self.listed):
            return self.listed[np.searchsorted(-self._beyond, np.negative(q))]
        return self._quantile(q, upper=True)

    def _quantile(self, q: Any, *, upper: bool) -> Array:
        quantiles = self.distribution.computeQuantile(np.ravel(q).astype(float).tolist(), upper)
        return np.reshape(quantiles, np.shape(q))


def _at(method: Callable[[Array], Any], x: Array) -> Array:
    """Call one of a law's methods on values of any shape."""
    if not np.size(x):
        return np.zeros(np.shape(x))
    return np.reshape(method(np.array(x, float).reshape(-1, 1)), np.shape(x))


def _parts(mixture: Any) -> list[tuple[float, Any]]:
    laws = map(implementation, mixture.getDistributionCollection())
    return list(zip(mixture.getWeights(), laws, strict=True))


def _atoms(law: Any, name: str) -> list[float]:
    """List the values that have a probability of their own."""
    kind = law.getClassName()
    if law.isContinuous():
        return []
    if law.isDiscrete():
        return np.ravel(support_of(law)).tolist()
    if kind == "Mixture":
        return [atom for _, part in _parts(law) for atom in _atoms(part, name)]
    if kind == "TruncatedDistribution":
        return _atoms(implementation(law.getDistribution()), name)
    raise ValueError(
        f"prior[{name!r}] is OpenTURNS' {kind} with both atoms and a density, and does not say "
        "where the atoms are; give it as a Mixture"
    )


def _log_density(law: Any, x: Array) -> Array:
    """Return ln of the density, from the parts of a law whose own ends at its numerical range."""
    kind = law.getClassName()
    if kind == "Mixture":
        parts = [part for part in _parts(law) if part[1].isDiscrete() == law.isDiscrete()]
        return np.logaddexp.reduce([np.log(w) + _log_density(part, x) for w, part in parts])
    if kind not in ("TruncatedDistribution", "TruncatedNormal"):
        return _at(law.computeLogPDF, x)
    if kind == "TruncatedNormal":
        whole = sys.modules["openturns"].Normal(law.getMu(), law.getSigma())
    else:
        whole = implementation(law.getDistribution())
    (low, high), kept = ends(law)[0], whole.computeProbability(law.getRange())
    return np.where((x >= low) & (x <= high), _log_density(whole, x) - np.log(kept), -np.inf)
