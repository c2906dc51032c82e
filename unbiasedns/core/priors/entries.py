"""From one entry of a prior's dict or list to its law."""

import numbers
from typing import Any

import numpy as np

from unbiasedns.core.priors import bilby, openturns
from unbiasedns.core.priors.kernel_density import KernelDensity
from unbiasedns.core.priors.laws import (
    Dependent,
    Dirichlet,
    Elliptical,
    Fixed,
    Law,
    Ordered,
    Sorted,
)
from unbiasedns.core.priors.marginals import Marginal

# Methods of a distribution that are no transform, and that return no distribution.
NOT_TRANSFORMS = {"pdf", "logpdf", "pmf", "logpmf", "evaluate", "prob", "ln_prob", "log_prob"}
NOT_TRANSFORMS |= {"cdf", "sf", "rvs", "resample", "computePDF", "computeLogPDF", "score_samples"}


def law_of(names: tuple[str, ...], entry: Any) -> Law | Marginal:
    """Recognise an entry by its class or its methods, so that no library need be imported."""
    kind = type(entry).__name__
    refuse_density(entry, f"prior[{names[0]!r}]")
    if isinstance(entry, Law | Marginal):
        return entry
    if isinstance(entry, Ordered):
        return Sorted(names, _adapted(entry.distribution, names[0]))
    if kind == "multivariate_normal_frozen":
        return Elliptical(names, entry.mean, entry.cov, np.inf)
    if kind == "multivariate_t_frozen":
        return Elliptical(names, entry.loc, entry.shape, float(entry.df))
    if kind == "dirichlet_frozen":
        return Dirichlet(names, np.asarray(entry.alpha, float))
    if is_kernel_density(entry):
        return KernelDensity(names, entry)
    if isinstance(entry, numbers.Real):
        return Fixed(names, entry)
    if len(names) > 1:
        raise TypeError(
            f"prior[{names!r}] is {entry!r:.80}; several names take a multivariate normal or t, a "
            "Dirichlet, a gaussian_kde, or Ordered(distribution)"
        )
    if bilby.is_bilby(entry):
        return bilby.law_of(names[0], entry, {})
    if callable(entry) and not hasattr(entry, "ppf") and not isinstance(entry, type):
        return Dependent(names, entry)
    return Marginal(_adapted(entry, names[0]), names[0])


def is_kernel_density(entry: Any) -> bool:
    return any(cls.__name__ == "gaussian_kde" for cls in type(entry).__mro__)


def refuse_density(entry: Any, source: str) -> None:
    """Refuse a distribution's density, which can be called just as a transform can."""
    owner, name = getattr(entry, "__self__", None), getattr(entry, "__name__", None)
    is_law = any(hasattr(owner, method) for method in ("pdf", "pmf", "computePDF", "ln_prob"))
    if name in NOT_TRANSFORMS and (is_law or name in ("log_prob", "score_samples")):
        raise TypeError(
            f"{source} is the method {name!r} of a {type(owner).__name__}, and no transform of the "
            "unit cube; give the distribution itself, or its ln density as prior_factor"
        )


def _adapted(law: Any, name: str) -> Any:
    """Give another library's one-dimensional law the methods of SciPy's."""
    if openturns.is_openturns(law):
        return openturns.Univariate(law, name)
    return bilby.Univariate(law, {}) if bilby.is_bilby(law) else law
