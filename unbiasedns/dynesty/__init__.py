"""dynesty's interface on our engine: write `from unbiasedns import dynesty`."""

from unbiasedns.dynesty import pool, results, utils
from unbiasedns.dynesty.samplers import DynamicNestedSampler, NestedSampler

__all__ = ["DynamicNestedSampler", "NestedSampler", "pool", "results", "utils"]
