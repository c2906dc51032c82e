"""`dynesty.nestedsamplers`, which packages written for its second release import."""

from unbiasedns.dynesty.samplers import NestedSampler as MultiEllipsoidSampler

__all__ = ["MultiEllipsoidSampler"]
