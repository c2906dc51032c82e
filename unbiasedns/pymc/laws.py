"""How each free variable is drawn from standard normals. The way is tested on PyMC's own draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from unbiasedns.core.arrays import Array
from unbiasedns.core.priors.reference import HeavyTailed

# A discrete law with no quantile function is summed over at most so many values.
MOST_VALUES = 5000


@dataclass(frozen=True)
class Way:
    """By quantiles, which keep a hierarchical prior non-centred; or else by a heavy-tailed law."""

    shape: tuple[int, ...]  # of its standard normals
    values: int = 0  # if it is discrete, and its probabilities are summed over so many from 0
    reference: HeavyTailed | None = None

    def value(self, rv: Any, transform: Any, z: Any) -> tuple[Any, Any]:
        """The variable's value, and ln of the factor on the prior, given its parents."""
        if self.reference is None:
            return self._quantile(rv, z), pt.zeros(())
        y = self.reference.value(z, pt)
        x, log_volume = y, pt.zeros(())
        if transform is not None:
            x = transform.backward(y, *rv.owner.inputs)
            log_volume = transform.log_jac_det(y, *rv.owner.inputs).sum()
        log_density = pm.logp(rv, x, warn_rvs=False).sum() + log_volume
        return x, log_density - self.reference.log_density(z, pt).sum()

    def _quantile(self, rv: Any, z: Any) -> Any:
        op, u = rv.owner.op, pt.erfc(-z / np.sqrt(2)) / 2
        if isinstance(op, pm.Normal):
            mean, deviation = op.dist_params(rv.owner)
            return mean + deviation * z
        if isinstance(op, pm.MvNormal):
            mean, covariance = op.dist_params(rv.owner)
            root = pt.linalg.cholesky(covariance, on_error="nan")
            return mean + (root * z[..., None, :]).sum(axis=-1)
        if self.values:
            each = np.arange(self.values).reshape(-1, *[1] * len(self.shape))
            grid = pt.as_tensor(each * np.ones(self.shape, int))
            below = pt.exp(pm.logp(rv, grid, warn_rvs=False)).cumsum(axis=0)
            return (below < u * below[-1]).sum(axis=0)
        return pm.icdf(rv, pt.clip(u, 1e-300, 1 - 2.0**-53), warn_rvs=False)


def is_gaussian(rv: Any) -> bool:
    return isinstance(rv.owner.op, pm.Normal | pm.MvNormal)


def by_quantiles(draws: Array, discrete: bool) -> list[Way]:
    """The ways that are worth a test. A parent far in its tail may call for many more values."""
    values = int(min(10 * draws.max() + 20, MOST_VALUES)) if discrete else 0
    return [Way(draws.shape[1:]), *[Way(draws.shape[1:], values)] * discrete]
