"""dynesty's interface on our engine: write `from unbiasedns import dynesty`."""

from unbiasedns.dynesty import dynamicsampler, dynesty, plotting, pool, results, utils
from unbiasedns.dynesty.samplers import DynamicNestedSampler, NestedSampler
from unbiasedns.standins.lacking import explain

__version__ = "3.0.0+unbiasedns"  # the release whose interface this is
__all__ = [
    "DynamicNestedSampler",
    "NestedSampler",
    "dynamicsampler",
    "dynesty",
    "plotting",
    "pool",
    "results",
    "utils",
]

explain(__name__)
