"""Unbiased nested sampling: evidences, posteriors, rare events and heavy-tailed means."""

from unbiasedns.api import evidence, expectation, probability, quantile
from unbiasedns.combine import compare, merge
from unbiasedns.core.data.likelihoods import GaussianLikelihood, PoissonLikelihood
from unbiasedns.core.errors import CheckpointError, ModelError
from unbiasedns.core.priors import Correlated, StateSpace
from unbiasedns.core.priors.laws import Ordered
from unbiasedns.core.settings import Kriging
from unbiasedns.core.termination import Dlogz, Geometric, Shifted
from unbiasedns.results import load
from unbiasedns.standins.aliases import stand_in
from unbiasedns.tensions import tension

__version__ = "0.2.0"
__all__ = [
    "CheckpointError",
    "Correlated",
    "Dlogz",
    "GaussianLikelihood",
    "Geometric",
    "Kriging",
    "ModelError",
    "Ordered",
    "PoissonLikelihood",
    "Shifted",
    "StateSpace",
    "compare",
    "evidence",
    "expectation",
    "load",
    "merge",
    "probability",
    "quantile",
    "stand_in",
    "tension",
]
