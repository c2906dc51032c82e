"""PolyChord's Python interface on our engine: write `from unbiasedns import pypolychord`."""

from unbiasedns.pypolychord import output, polychord, priors, settings
from unbiasedns.pypolychord.polychord import run, run_polychord
from unbiasedns.pypolychord.settings import PolyChordSettings
from unbiasedns.standins.lacking import explain

__version__ = "1.22.2+unbiasedns"  # the release whose interface this is
__all__ = ["PolyChordSettings", "output", "polychord", "priors", "run", "run_polychord", "settings"]

explain(__name__)
