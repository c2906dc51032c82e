"""The ways in which a free variable is made from standard normals z, given its parents.

Each gives the value, and ln of the factor by which the variable's prior differs from the law of
that value. A way is exact if its factor is 1 but for far tails. Otherwise the factor's integral has
to be measured.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from unbiasedns.core.cube import BELOW_ONE
from unbiasedns.core.priors.reference import HeavyTailed

# Quantile functions are trusted to so many standard deviations. Near 8 they all run out of digits.
BODY = 5.0
# Beyond that a value goes on as the sinh of this times a parabola in z, to keep up with a power
# law.
GROWTH = 0.3
# A table of probabilities has lost mass, and not just digits, if its sum is short by this much.
LOST = 1e-5
# A float holds every integer up to this.
LARGEST_COUNT = 2.0**53


def _below(z: Any) -> Any:
    """Φ(z), which keeps its digits in the lower tail."""
    return pt.erfc(-z / np.sqrt(2)) / 2


def _log_normal(z: Any) -> Any:
    return -0.5 * (z**2 + np.log(2 * np.pi))


def log_density(rv: Any, x: Any) -> Any:
    return pm.logp(rv, x, warn_rvs=False)


@dataclass(frozen=True)
class Way:
    rv: Any
    shape: tuple[int, ...]  # of its standard normals

    periodic: ClassVar[bool] = False

    @property
    def exact(self) -> bool:
        return True

    @property
    def plain_within(self) -> float:
        """Its factor is 1 while all its normals lie within so many standard deviations."""
        return np.inf

    def value(self, z: Any) -> tuple[Any, Any]:
        """The variable's value, and the terms of ln of its factor."""
        raise NotImplementedError


class Gaussian(Way):
    def value(self, z: Any) -> tuple[Any, Any]:
        mean, scale = self.rv.owner.op.dist_params(self.rv.owner)
        if isinstance(self.rv.owner.op, pm.Normal):
            return mean + scale * z, pt.zeros(())
        root = pt.linalg.cholesky(scale, on_error="nan")
        return mean + (root * z[..., None, :]).sum(axis=-1), pt.zeros(())


class Constant(Way):
    def value(self, z: Any) -> tuple[Any, Any]:
        return self.rv.owner.inputs[-1] + 0 * z, pt.zeros(())


class EvenIntegers(Way):
    def value(self, z: Any) -> tuple[Any, Any]:
        lower, upper = self.rv.owner.op.dist_params(self.rv.owner)
        return pt.minimum(lower + pt.floor((upper - lower + 1.0) * _below(z)), upper), pt.zeros(())


@dataclass(frozen=True)
class Quantiles(Way):
    """They keep a hierarchical prior non-centred. Each tail goes on from the end of the body."""

    transform: Any  # PyMC's own, from the support to the whole line; None if that is the support

    @property
    def plain_within(self) -> float:
        return BODY

    def value(self, z: Any) -> tuple[Any, Any]:
        rv, edge = self.rv, pt.clip(z, -BODY, BODY)
        inner = pt.cast(pm.icdf(rv, _below(edge), warn_rvs=False), "float64")
        start = self.transform.forward(inner, *rv.owner.inputs) if self.transform else inner
        log_slope = _log_normal(edge) - log_density(rv, inner) - self._restored(start)[1]
        past = z - edge
        turn = GROWTH * past * (1 + pt.abs(past) / BODY / 2)
        outer, log_volume = self._restored(start + pt.exp(log_slope) * pt.sinh(turn) / GROWTH)
        log_mass = log_density(rv, outer) + log_volume + log_slope + pt.log(pt.cosh(turn))
        log_mass += pt.log1p(pt.abs(past) / BODY)
        far = pt.abs(z) > BODY
        return pt.where(far, outer, inner), pt.where(far, log_mass - _log_normal(z), 0)

    def _restored(self, y: Any) -> tuple[Any, Any]:
        if self.transform is None:
            return y, 0.0
        inputs = self.rv.owner.inputs
        return self.transform.backward(y, *inputs), self.transform.log_jac_det(y, *inputs)


@dataclass(frozen=True)
class Table(Way):
    """A count, by summing its probabilities from 0. Those beyond the table follow a power law."""

    size: int
    whole: bool  # whether the table holds every value, whatever the parents are

    @property
    def plain_within(self) -> float:
        return np.inf if self.whole else 0.0

    def value(self, z: Any) -> tuple[Any, Any]:
        each = np.arange(self.size).reshape(-1, *[1] * len(self.shape))
        chances = pt.exp(log_density(self.rv, pt.as_tensor(each * np.ones(self.shape, int))))
        total = chances.sum(axis=0)
        rest = pt.where(total < 1 - LOST, 1 - total, chances[-1])
        chances = chances / (total + rest)
        # Each half is summed from its own end, so that both tails keep their digits.
        from_below = (chances.cumsum(axis=0) < _below(z)).sum(axis=0)
        from_above = (chances[::-1].cumsum(axis=0) + rest >= _below(-z)).sum(axis=0) - 1
        listed = pt.clip(pt.where(z < 0, from_below, from_above), 0, self.size - 1)
        if self.whole:
            return listed, pt.zeros(())
        far = pt.floor(pt.minimum(self.size * pt.sqrt(rest / _below(-z)), LARGEST_COUNT))
        log_cell = pt.log(rest * (2 * far + 1)) + 2 * pt.log(self.size / far / (far + 1))
        beyond = _below(-z) < rest
        log_factor = log_density(self.rv, pt.cast(far, "int64")) - log_cell
        return pt.where(beyond, far, listed), pt.where(beyond, log_factor, 0)


@dataclass(frozen=True)
class Wrapping(Way):
    """A law that is made of another, which has a way of its own."""

    inner: Way

    @property
    def exact(self) -> bool:
        return self.inner.exact

    @property
    def plain_within(self) -> float:
        return self.inner.plain_within


class Clipped(Wrapping):
    """`pm.Censored`, which has a point mass at each bound."""

    def value(self, z: Any) -> tuple[Any, Any]:
        x, log_factor = self.inner.value(z)
        return pt.clip(x, *self.rv.owner.inputs[1:3]), log_factor


class Hurdle(Wrapping):
    """A point mass at the lower end of z, and another law over the rest."""

    @property
    def plain_within(self) -> float:
        return np.inf if self.inner.plain_within == np.inf else 0.0

    def value(self, z: Any) -> tuple[Any, Any]:
        weights, point = self.rv.owner.inputs[1:3]
        above = _below(-z) / weights[..., 1]
        on_point = above >= 1
        # On the point the other law is drawn too, and dropped, so that its factor averages to 1.
        share = pt.where(on_point, _below(z) / weights[..., 0], above)
        x, log_factor = self.inner.value(np.sqrt(2) * pt.erfcinv(2 * pt.minimum(share, BELOW_ONE)))
        return pt.where(on_point, point.owner.inputs[-1], x), log_factor


@dataclass(frozen=True)
class Inexact(Way):
    @property
    def exact(self) -> bool:
        return False

    @property
    def plain_within(self) -> float:
        return 0.0


class Circle(Inexact):
    periodic = True

    def value(self, z: Any) -> tuple[Any, Any]:
        angle = np.pi * pt.erf(z / np.sqrt(2))
        return angle, log_density(self.rv, angle) + np.log(2 * np.pi)


@dataclass(frozen=True)
class Stretched(Inexact):
    """A heavy-tailed law in the variable's unconstrained space, which needs only its density."""

    reference: HeavyTailed
    transform: Any

    def value(self, z: Any) -> tuple[Any, Any]:
        x = y = self.reference.value(z, pt)
        log_factor = -self.reference.log_density(z, pt).sum()
        if self.transform is not None:
            x = self.transform.backward(y, *self.rv.owner.inputs)
            log_factor += self.transform.log_jac_det(y, *self.rv.owner.inputs).sum()
        return x, log_factor + log_density(self.rv, x).sum()


@dataclass(frozen=True)
class Rounded(Inexact):
    """The same for integers that are too many to list."""

    reference: HeavyTailed

    def value(self, z: Any) -> tuple[Any, Any]:
        k = pt.floor(pt.clip(self.reference.value(z, pt), -LARGEST_COUNT, LARGEST_COUNT) + 0.5)
        low, high = (self.reference.normal(k + side, pt) for side in (-0.5, 0.5))
        cell = pt.where(z < 0, _below(high) - _below(low), _below(-low) - _below(-high))
        return k, log_density(self.rv, pt.cast(k, "int64")) - pt.log(cell)


@dataclass(frozen=True)
class Imputed(Way):
    """The missing part of a multivariate datum, whose density PyMC gives only with the rest.

    That joint density is in the likelihood. So any law serves as the prior, if the likelihood is
    divided by it.
    """

    reference: HeavyTailed

    def value(self, z: Any) -> tuple[Any, Any]:
        return self.reference.value(z, pt), pt.zeros(())

    def log_prior(self, x: Any) -> Any:
        return self.reference.log_density(self.reference.normal(x, pt), pt).sum()
