"""PyMultiNest's interface on our engine: write `from unbiasedns import pymultinest`."""

from unbiasedns.pymultinest.analyse import Analyzer
from unbiasedns.pymultinest.run import run
from unbiasedns.pymultinest.solve import Solver, solve

__all__ = ["Analyzer", "Solver", "run", "solve"]
