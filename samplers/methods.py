"""Which sampler serves each `method`."""

from importlib.util import find_spec

from unbiasedns.core.context import Sampler
from unbiasedns.core.priors import OwnStates, Prior
from unbiasedns.core.settings import Settings
from unbiasedns.samplers import kriging
from unbiasedns.samplers.nested import Nested
from unbiasedns.samplers.split import Split

MIN_BUDGET = 1000


def new_sampler(settings: Settings, prior: Prior) -> Sampler:
    """A sampler before its first step; or an error, if it is already clear that it cannot end."""
    if settings.method in ("split", "kriging") and (settings.n_live or settings.ties != "strict"):
        raise ValueError(
            f"n_live and ties have no effect with method={settings.method!r}; leave them out, and "
            "set the effort with budget or precision"
        )
    if settings.method == "kriging":
        _check_kriging(settings, prior)
        return kriging.MovingParticles()
    least = max(MIN_BUDGET, 50 * min(prior.ndim, 100), settings.n_live or 0)
    if settings.budget is not None and settings.budget < least:
        raise ValueError(
            f"budget={settings.budget:,} is too small for the scout, which needs {least:,} calls "
            "at the very least and usually tens of thousands; raise budget, or for the "
            "probability of a costly model use method='kriging'"
        )
    return Split() if settings.method == "split" else Nested()


def _check_kriging(settings: Settings, prior: Prior) -> None:
    if isinstance(prior, OwnStates) or prior.ndim > kriging.MAX_NDIM:
        raise ValueError(
            f"method='kriging' needs distributions or a transform of at most {kriging.MAX_NDIM} "
            "parameters as its prior; use the default method"
        )
    least = 4 * prior.ndim + 10
    if settings.budget is not None and not least <= settings.budget <= kriging.MAX_CALLS:
        raise ValueError(
            f"budget must be from {least} to {kriging.MAX_CALLS:,} true calls with "
            f"method='kriging' on this prior, not {settings.budget:,}"
        )
    if find_spec("sklearn") is None:
        raise ImportError("method='kriging' needs scikit-learn; install the extra 'kriging'")
