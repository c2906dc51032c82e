"""bilby's priors as laws. They are known by their methods, so nothing is imported.

Their `rescale` takes a point of the unit interval, so it cannot resolve an upper tail, and many
lose the lower one too. Both are tabulated from `ln_prob`.
"""

import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.priors.laws import COARSE, Dependent, Fixed, Law, Parameters
from unbiasedns.core.priors.marginals import Marginal
from unbiasedns.core.priors.reference import DRAWS, same_joint_law
from unbiasedns.core.priors.sides import FAILURES, Side, quietly
from unbiasedns.core.priors.tails import FarTail


def is_bilby(entry: Any) -> bool:
    return hasattr(entry, "rescale") and hasattr(entry, "ln_prob") and hasattr(entry, "minimum")


def is_a(prior: Any, name: str) -> bool:
    """Say whether it is of bilby's class of that name."""
    return any(cls.__name__ == name for cls in type(prior).__mro__)


def law_of(name: str, prior: Any, fixed: Mapping[str, float]) -> Law | Marginal:
    """Return the distribution of one of bilby's priors.

    Parameters
    ----------
    name
        Of its parameter.
    prior
        bilby's object.
    fixed
        The values of the fixed parameters, on which a conditional one may depend.
    """
    if is_a(prior, "Constraint") or is_a(prior, "JointPrior"):
        raise TypeError(
            f"prior[{name!r}] is bilby's {type(prior).__name__}; give a constraint as "
            "prior_factor and a joint prior as SciPy's, or run through bilby.run_sampler"
        )
    if getattr(prior, "required_variables", None):
        return Conditional(name, prior, fixed)
    return Fixed((name,), prior.peak) if prior.is_fixed else Marginal(Univariate(prior, {}), name)


class Univariate:
    """One prior at `given` values of what it depends on, with the methods of SciPy's laws."""

    def __init__(self, prior: Any, given: Mapping[str, float]) -> None:
        self.prior, self.given = prior, given
        self.is_discrete = is_a(prior, "WeightedDiscreteValues")
        self.atoms = [prior.spike_location] if is_a(prior, "SlabSpikePrior") else []
        # The base class has only a rough `cdf`, and a parent's is that of another law.
        if _defined_in(prior, "cdf") <= _defined_in(prior, "rescale"):
            self.cdf, self.sf = self._cdf, self._sf
        if _defined_in(prior, "prob") <= _defined_in(prior, "rescale"):
            self.logpdf = self.logpmf = self._log_density

    def __str__(self) -> str:
        return f"bilby's {type(self.prior).__name__}"

    def support(self) -> tuple[float, float]:
        lowest = self.ppf(0.25)  # which also brings a conditional prior's bounds up to date
        if self.is_discrete:
            return min(self.prior.values), max(self.prior.values)
        if lowest < self.prior.minimum:  # a law of two signs, whose bounds are those of its size
            return -self.prior.maximum, self.prior.maximum
        return self.prior.minimum, self.prior.maximum

    def ppf(self, q: Any) -> Array:
        return self._call("rescale", q)

    def rvs(self, size: int, random_state: int) -> Array:
        return self.ppf(np.random.default_rng(random_state).random(size))

    def _cdf(self, x: Array) -> Array:
        low, high = self.support()
        return np.where(x < low, 0, np.where(x >= high, 1, self._call("cdf", x.clip(low, high))))

    def _sf(self, x: Array) -> Array:
        return 1 - self._cdf(x)

    def _log_density(self, x: Array) -> Array:
        return self._call("ln_prob", x)

    def _call(self, name: str, x: Any) -> Array:
        """bilby's samplers pass one number at a time, so a user's own prior may take no more."""
        method, flat = getattr(self.prior, name), np.ravel(x).astype(float)
        with quietly():
            try:
                return np.reshape(np.array(method(flat, **self.given), float), np.shape(x))
            except FAILURES:
                each = [np.ravel(method(value, **self.given))[0] for value in flat]
                return np.reshape(np.array(each, float), np.shape(x))


def _defined_in(prior: Any, method: str) -> int:
    """Count the classes between the prior's own and the one that computes this method."""
    lineage = [cls for cls in type(prior).__mro__ if cls.__name__ != "ConditionalPrior"]
    return next(i for i, cls in enumerate(lineage) if method in vars(cls))


class Conditional(Dependent):
    """Its function is called for one point at a time, as bilby's own samplers call it."""

    def __init__(self, name: str, prior: Any, fixed: Mapping[str, float]) -> None:
        super().__init__((name,), prior.condition_func)
        self.prior, self.fixed = prior, fixed

    def _given(self, known: Parameters, n: int) -> list[dict[str, float]]:
        columns = {
            name: np.full(n, self.fixed[name]) if name in self.fixed else known[name]
            for name in self.prior.required_variables
        }
        return [{name: column[row] for name, column in columns.items()} for row in range(n)]

    def _own_quantiles(self, u: Array, known: Parameters) -> Array:
        points = zip(cube.unfold(u), self._given(known, len(u)), strict=True)
        with quietly():
            return np.array([np.ravel(self.prior.rescale(q, **given))[0] for q, given in points])

    def _far_tails(self, u: Array, known: Parameters) -> Iterator[tuple[int, FarTail]]:
        far = np.flatnonzero(np.abs(u) < COARSE)
        given = self._given(known, len(u)) if len(far) else []
        for row in far.tolist():
            side = Side.of(Univariate(self.prior, given[row]), -np.sign(u[row]))
            if not side.reaches(np.abs(u[[row]]))[0]:
                yield row, FarTail(side)


class Joint(Law):
    """The parameters of one of bilby's joint distributions, in the order of its `names`."""

    def __init__(self, distribution: Any) -> None:
        super().__init__(tuple(distribution.names))
        self.distribution, self.ndim = distribution, len(self.names)
        owner = type(distribution)._rescale.__qualname__.partition(".")[0]
        self.normal = owner == "MultivariateGaussianDist"
        source = f"the {type(distribution).__name__} of {list(self.names)}"
        if self.normal and distribution.nmodes > 1:
            raise ValueError(
                f"{source} has several modes, of which bilby picks one at random at each call, so "
                "no nested sampler can use it; fit each mode by itself, and add the evidences"
            )
        ours = self.values(cube.draw((DRAWS, self.ndim), np.random.default_rng(0)), {})
        if not same_joint_law(ours, self._draws()):
            raise ValueError(
                f"{source} does not agree with itself: its rescale and its sample give different "
                "laws, as when it has bounds, which rescale ignores. Give those as a Constraint"
            )

    def _draws(self) -> Array:
        """Draw from bilby's own generator, and leave that and the distribution as they were."""
        generator = sys.modules["bilby.core.utils.random"].rng.bit_generator
        state, generator.state = generator.state, type(generator)(0).state
        try:
            return np.asarray(self.distribution._sample(DRAWS), float)
        finally:
            generator.state = state

    def values(self, folded: Array, known: Parameters) -> Array:
        law = self.distribution
        if self.normal:  # bilby's own map, on normals that keep both tails
            scaled = cube.to_normal(folded) * law.sqeigvalues[0]
            return law.mus[0] + law.sigmas[0] * np.einsum("nj,ij->ni", scaled, law.eigvectors[0])
        u = cube.unfold(np.copysign(np.maximum(np.abs(folded), COARSE), folded))
        return np.reshape([law.rescale(row) for row in u], folded.shape)

    def cut(self, folded: Array, known: Parameters) -> Array:
        return np.abs(folded) < (0 if self.normal else COARSE)
