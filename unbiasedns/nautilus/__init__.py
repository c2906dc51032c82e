"""nautilus' interface on our engine: write `from unbiasedns import nautilus`."""

from unbiasedns.nautilus import pool, prior, sampler
from unbiasedns.nautilus.prior import Prior
from unbiasedns.nautilus.sampler import Sampler
from unbiasedns.standins.lacking import explain

__version__ = "1.0.6+unbiasedns"  # the release whose interface this is
__all__ = ["Prior", "Sampler", "pool", "prior", "sampler"]

explain(__name__)
