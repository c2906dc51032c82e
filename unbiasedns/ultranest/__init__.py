"""UltraNest's interface on our engine: write `from unbiasedns import ultranest`."""

from unbiasedns.ultranest import integrator, mlfriends, plot, stepsampler
from unbiasedns.ultranest.integrator import ReactiveNestedSampler

__version__ = "4.0.0+unbiasedns"  # the release whose interface this is
__all__ = ["ReactiveNestedSampler", "integrator", "mlfriends", "plot", "stepsampler"]
