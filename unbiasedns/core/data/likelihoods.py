"""Gaussian and Poisson likelihoods, which keep the residuals that a plain function would lose."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.data.deviance import deviance_moments, deviance_residuals
from unbiasedns.core.data.noise import noise_of
from unbiasedns.core.data.observations import Observations
from unbiasedns.core.errors import ModelError

# One call of a vectorised model predicts at most about so many numbers, which bounds its memory.
MOST_NUMBERS = 500_000
LOG_ROOT_2PI = math.log(2 * math.pi) / 2


@dataclass(frozen=True)
class Prediction:
    """What the user's functions give for n points."""

    mean: Array  # (n, m)
    derived: Mapping[str, Any]
    single: bool  # whether they were given one point, and not an array of them
    sigma: Array | None = None  # (n, m) or (n, 1), if the errors depend on the parameters
    widths: Array | None = None  # likewise, of residuals that have been made independent


class DataLikelihood:
    """What the likelihoods of data share. An instance is an ordinary function of the parameters."""

    def __init__(self, model: Callable[..., Any], data: Observations) -> None:
        if not callable(model):
            raise TypeError(f"model must be a function, not {type(model).__name__}")
        self.model, self.observed = model, data
        self.fits_errors = False  # whether they depend on the parameters

    def __call__(self, x: Any) -> Any:
        """Return ln L: a number for one point, or an array (n,) for the points (n, d)."""
        several = None if isinstance(x, Mapping) else np.ndim(x) > 1
        predicted = self.predict(x, several=several)
        logl = self.compare(predicted)[0]
        value = float(logl[0]) if predicted.single else logl
        return (value, predicted.derived) if predicted.derived else value

    @property
    def most_points(self) -> int:
        """How many points a vectorised model is given at once."""
        return max(MOST_NUMBERS // len(self.observed.values), 1)

    def predict(self, x: Any, *, several: bool | None) -> Prediction:
        """Call the model at one point or at `several`; with None, its output tells which."""
        output, derived = self.model(x), dict[str, Any]()
        if isinstance(output, tuple) and len(output) == 2 and isinstance(output[1], Mapping):
            output, derived = output
        mean, data = self.observed.read(output, "the model"), self.observed
        single = data.is_shaped(mean.shape) if several is None else not several
        if single and not data.is_shaped(mean.shape):
            raise ModelError(f"the model {data.mismatch(mean.shape)}")
        if not single and not data.is_shaped(mean.shape[1:]):
            raise ModelError(
                f"for several points the model has shape {mean.shape}, and the data have "
                f"{data.shape}; it must return one row of predictions for each point"
            )
        return Prediction(mean.reshape(-1, len(data.values)), derived, single)

    def compare(self, predicted: Prediction, *, strict: bool = True) -> tuple[Array, Array]:
        """Return ln L (n,) and the residuals (n, m), whose squares add up to χ².

        A prediction that is not allowed is an error if `strict`, and otherwise gives NaN.
        """
        with np.errstate(all="ignore"):
            logl, residuals = self._compared(predicted)
        if strict and np.isnan(logl).any():
            self._complain(predicted)
        return logl, residuals

    def scatter(self, predicted: Prediction) -> Array:
        """Return the standard deviation of each datum, in a shape that broadcasts to (n, m)."""
        raise NotImplementedError

    def pulls(self, predicted: Prediction) -> Array:
        """Return each datum's own residual (n, m), in standard deviations."""
        return (self.observed.values - predicted.mean) / self.scatter(predicted)

    def expected_chi2(self, predicted: Prediction) -> tuple[Array | float, Array | float]:
        """Return the mean and the variance of χ² over data that the predictions would make."""
        return len(self.observed.values), 2 * len(self.observed.values)

    def _compared(self, predicted: Prediction) -> tuple[Array, Array]:
        raise NotImplementedError

    def _complain(self, predicted: Prediction) -> None:
        mean, remedy = predicted.mean, "it must predict every datum"
        self.observed.require(~np.isnan(mean), mean, "the model", remedy, ModelError)


class GaussianLikelihood(DataLikelihood):
    """The normalised ln L of data with Gaussian errors.

    `evidence` takes it like any likelihood, and uses its residuals to save calls and to check the
    fit.

    Parameters
    ----------
    model
        Called as a likelihood would be, it returns the prediction (m,), or (n, m) for n points. It
        may return `(prediction, {name: value})` to keep derived quantities.
    data
        (m,) an array, a column of astropy or pandas, or a quantity. An image keeps its shape, and
        the model then returns that shape.
    sigma
        The standard deviations: one number, one for each datum, or a function like `model`, which
        may also return one number for each point.
    cov
        (m, m) their covariance, in the place of `sigma`. A `sigma` that is a function may go with
        it, as a jitter. That must be the same for all the data that `cov` correlates.

    Raises
    ------
    ValueError
        If a datum is masked or missing, an error is not positive, or the covariance is not positive
        definite. It names the first bad row, counting from 0.
    """

    def __init__(
        self, model: Callable[..., Any], data: Any, sigma: Any = None, *, cov: Any = None
    ) -> None:
        super().__init__(model, Observations.of(data, "data"))
        self._noise = noise_of(self.observed, sigma, cov)
        self._sigma, self.fits_errors = sigma if callable(sigma) else None, callable(sigma)

    def predict(self, x: Any, *, several: bool | None) -> Prediction:
        if self._sigma is None:
            return super().predict(x, several=several)
        # The model may overwrite its argument, so it comes last.
        sigma = self.observed.read(self._sigma(x), "sigma").copy()
        made = super().predict(x, several=several)
        n, shape = len(made.mean), sigma.shape if made.single else sigma.shape[1:]
        if math.prod(shape) != 1 and not self.observed.is_shaped(shape):
            raise ModelError(f"sigma {self.observed.mismatch(shape)}")
        if sigma.ndim and not made.single and len(sigma) != n:
            raise ModelError(f"sigma has shape {sigma.shape}; it needs a row for each point")
        sigma = sigma.reshape(n, -1) if sigma.ndim else np.full((n, 1), sigma)
        return Prediction(made.mean, made.derived, made.single, sigma, self._noise.widths(sigma))

    def scatter(self, predicted: Prediction) -> Array:
        return self._noise.scatter(predicted.sigma)

    def _compared(self, predicted: Prediction) -> tuple[Array, Array]:
        residuals = self.observed.values - predicted.mean
        residuals, log_size = self._noise.whitened(residuals, predicted.widths)
        logl = -np.square(residuals).sum(axis=1) / 2 - log_size - residuals.shape[1] * LOG_ROOT_2PI
        if np.isnan(logl).any():  # infinite predictions and errors are allowed, and never fit
            sound = ~np.isnan(predicted.mean) & (self.scatter(predicted) > 0)
            logl[np.isnan(logl) & sound.all(axis=1)] = -np.inf
        return logl, residuals

    def _complain(self, predicted: Prediction) -> None:
        super()._complain(predicted)
        sigma = np.broadcast_to(self.scatter(predicted), predicted.mean.shape)
        self.observed.require(sigma > 0, sigma, "sigma", "errors must be positive", ModelError)


class PoissonLikelihood(DataLikelihood):
    """The normalised ln L of counts. Its χ² is the deviance, which is also called Cash's statistic.

    Parameters
    ----------
    model
        Called as a likelihood would be, it returns the expected counts (m,), or (n, m) for n
        points. It may return `(prediction, {name: value})` to keep derived quantities.
    counts
        (m,) whole numbers, in any form that `GaussianLikelihood` takes for its data.

    Raises
    ------
    ValueError
        If a count is masked, missing, negative or not whole. It names the first bad row, counting
        from 0.
    """

    def __init__(self, model: Callable[..., Any], counts: Any) -> None:
        from scipy.special import gammaln, xlogy

        super().__init__(model, Observations.of(counts, "counts"))
        y = self.observed.values
        remedy = "give the raw counts, and put any background or exposure in the model"
        self.observed.require((y >= 0) & np.isclose(y, y.round(), 1e-9), y, "counts", remedy)
        self._saturated = float(np.sum(xlogy(y, y) - y - gammaln(y + 1)))

    def scatter(self, predicted: Prediction) -> Array:
        return np.sqrt(predicted.mean)

    def pulls(self, predicted: Prediction) -> Array:
        return self.compare(predicted)[1]

    def expected_chi2(self, predicted: Prediction) -> tuple[Array, Array]:
        return deviance_moments(predicted.mean)

    def _compared(self, predicted: Prediction) -> tuple[Array, Array]:
        residuals = deviance_residuals(self.observed.values, predicted.mean)
        return self._saturated - np.square(residuals).sum(axis=1) / 2, residuals

    def _complain(self, predicted: Prediction) -> None:
        super()._complain(predicted)
        mean, remedy = predicted.mean, "expected counts cannot be negative"
        self.observed.require(mean >= 0, mean, "the model", remedy, ModelError)
