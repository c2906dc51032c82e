"""UltraNest's interface on our engine: write `from unbiasedns import ultranest`."""

from unbiasedns.standins.lacking import explain
from unbiasedns.ultranest import integrator, mlfriends, plot, stepsampler
from unbiasedns.ultranest.integrator import ReactiveNestedSampler, read_file
from unbiasedns.ultranest.utils import vectorize

__version__ = "4.0.0+unbiasedns"  # the release whose interface this is
__all__ = [
    "ReactiveNestedSampler",
    "integrator",
    "mlfriends",
    "plot",
    "read_file",
    "stepsampler",
    "vectorize",
]

explain(__name__)
