"""dynesty's interface on our engine: write `from unbiasedns import dynesty`."""

from unbiasedns.dynesty import dynesty, plotting, pool, results, utils
from unbiasedns.dynesty.samplers import DynamicNestedSampler, NestedSampler

__version__ = "3.0.0+unbiasedns"  # the release whose interface this is
__all__ = [
    "DynamicNestedSampler",
    "NestedSampler",
    "dynesty",
    "plotting",
    "pool",
    "results",
    "utils",
]
