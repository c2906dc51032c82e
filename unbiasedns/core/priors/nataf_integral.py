"""From the correlations of inputs to those of their normal images, by Nataf's integral.

An input is a function of its image z. Written in Hermite's polynomials, with coefficients a and b
for two standardised inputs, the integral is Mehler's series: their correlation is Σ aₖ bₖ rᵏ, where
r is that of their images. It rises with r, so it is inverted by halving.
"""

from collections.abc import Sequence

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.priors.marginals import Marginal

# The integrals run so far in z, over so many points. A discrete law's steps need the finer grid.
REACH, POINTS, DISCRETE_POINTS = 12.0, 2400, 96_000
# A variance is taken to be infinite if this share of it lies beyond FAR.
FAR, IN_FAR_TAIL = 10.5, 1e-3
# The series has at most so many terms, and ends once it holds all but this share of the variance.
TERMS, LEFT = 600, 1e-10
HALVINGS = 45


def image_correlations(
    names: Sequence[str], marginals: Sequence[Marginal], correlation: Array
) -> Array:
    """Return the matrix (d, d) for the normal images that gives the inputs these correlations."""
    images, known = np.eye(len(marginals)), dict[int, Array]()
    for i in np.flatnonzero(np.count_nonzero(correlation, axis=0) > 1).tolist():
        if id(marginals[i]) not in known:
            known[id(marginals[i])] = _coefficients(marginals[i])
    series = np.zeros((max(map(len, known.values()), default=0), len(marginals)))
    for i, marginal in enumerate(marginals):
        own = known.get(id(marginal), np.zeros(0))
        series[: len(own), i] = own
    for i in range(len(marginals)):
        others = np.flatnonzero(correlation[i, :i])
        if len(others):
            terms = series[:, [i]] * series[:, others]
            _require_possible(terms, correlation[i, others], names[i], np.take(names, others))
            images[i, others] = images[others, i] = _inverse(terms, correlation[i, others])
    return images


def _coefficients(marginal: Marginal) -> Array:
    """Return those (k,) of the standardised input, in the orthonormal polynomials."""
    z = np.linspace(-REACH, REACH, DISCRETE_POINTS if marginal.discrete else POINTS)
    weights = np.exp(-(z**2) / 2)
    weights /= weights.sum()
    x = marginal.value(cube.from_normal(z))
    x = x - weights @ x
    variances = weights * x**2
    if not variances[np.abs(z) > FAR].sum() < IN_FAR_TAIL * variances.sum():
        raise ValueError(
            f"the input {marginal.name!r} has no finite and positive variance, so it has no "
            "correlation; give those of the normal images, with of='normals'"
        )
    weighted = weights * x / np.sqrt(variances.sum())
    found, before, polynomial = [0.0], np.ones(len(z)), z
    while len(found) < TERMS and np.square(found).sum() < 1 - LEFT:
        k = len(found)
        found.append(weighted @ polynomial)
        before, polynomial = polynomial, (z * polynomial - np.sqrt(k) * before) / np.sqrt(k + 1)
    return np.array(found)


def _series(terms: Array, r: Array | float) -> Array:
    return np.polynomial.polynomial.polyval(r, terms, tensor=False)


def _require_possible(terms: Array, wanted: Array, name: str, others: Array) -> None:
    least, most = _series(terms, -1.0), _series(terms, 1.0)
    for k in np.flatnonzero((wanted <= least) | (wanted >= most))[:1]:
        raise ValueError(
            f"the inputs {str(others[k])!r} and {name!r} cannot have the "
            f"correlation {wanted[k]:g}: their marginals allow only those between {least[k]:.3f} "
            f"and {most[k]:.3f}. Check that entry and those marginals"
        )


def _inverse(terms: Array, wanted: Array) -> Array:
    low, high = -np.ones(len(wanted)), np.ones(len(wanted))
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        above = _series(terms, middle) > wanted
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2
