"""A Gaussian process that stands in for a costly score, over the prior's latent normal space."""

import warnings
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array

# This share of the calls' variance is added as noise, which keeps the covariance invertible.
NUGGET = 1e-8
# The process's variance lies between these multiples of the calls' own.
VARIANCES = 1e-2, 1e4
# Its lengths begin at FIRST_LENGTH standard deviations of the prior, and stay within LENGTHS.
FIRST_LENGTH, LENGTHS = 8.0, (0.3, 1e3)
# This is Matérn's ν, for a score with two derivatives.
SMOOTHNESS = 2.5


class Emulator:
    """Matérn 5/2 with one length for each coordinate, from scikit-learn.

    The prior mean is the level of interest, so that a region that no call has visited counts as
    neither safe nor failed. `theta` holds the logarithms of the variance and of the lengths.
    """

    def __init__(
        self, z: Array, y: Array, mean: float, theta: Array | None, optimise: bool
    ) -> None:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.gaussian_process import GaussianProcessRegressor
        from sklearn.gaussian_process.kernels import ConstantKernel, Matern

        self.mean, self.unit = mean, float(np.sqrt(np.mean((y - mean) ** 2))) or 1.0
        kernel = ConstantKernel(1, VARIANCES) * Matern(
            np.full(z.shape[1], FIRST_LENGTH), LENGTHS, SMOOTHNESS
        )
        starts = [kernel] * optimise + ([] if theta is None else [kernel.clone_with_theta(theta)])
        fits: list[Any] = []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # a length at its bound is fine
            for start in starts:
                optimizer = "fmin_l_bfgs_b" if optimise else None
                process = GaussianProcessRegressor(start, alpha=NUGGET, optimizer=optimizer)
                fits.append(process.fit(z, (y - mean) / self.unit))
        self.process = max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)
        self.theta = np.array(self.process.kernel_.theta)
        scaling = len(y) * np.log(self.unit)
        self.log_likelihood = self.process.log_marginal_likelihood_value_ - scaling
        self._whitener = np.linalg.inv(self.process.L_).T

    def predict(self, z: Array) -> tuple[Array, Array]:
        """Mean and standard deviation (n,). scikit-learn's own checks its input at every call."""
        cross = self.process.kernel_(z, self.process.X_train_)
        variance = np.exp(self.theta[0]) - ((cross @ self._whitener) ** 2).sum(axis=1)
        deviation = np.sqrt(np.maximum(variance, NUGGET))
        return self.mean + self.unit * (cross @ self.process.alpha_), self.unit * deviation

    def covariance(self, z: Array) -> Array:
        """(n, n) of the score at the points, given the calls so far."""
        white = self.process.kernel_(z, self.process.X_train_) @ self._whitener
        prior = self.process.kernel_(z) + NUGGET * np.eye(len(z))
        return self.unit**2 * (prior - white @ white.T)

    def overconfidence(self) -> float:
        """The RMS error at each call, left out in turn, in its own standard deviations."""
        precision = (self._whitener**2).sum(axis=1)
        return float(np.sqrt(np.mean(self.process.alpha_**2 / precision)))

    def chances_of_signs(self) -> Array:
        """(n,) that it gives to each call's side of its prior mean, with that call left out."""
        from scipy.special import ndtr

        y, precision = self.process.y_train_, (self._whitener**2).sum(axis=1)
        return ndtr(np.sign(y) * (y - self.process.alpha_ / precision) * np.sqrt(precision))
