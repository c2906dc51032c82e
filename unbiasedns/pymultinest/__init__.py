"""PyMultiNest's interface on our engine: write `from unbiasedns import pymultinest`."""

from unbiasedns.pymultinest.analyse import Analyzer
from unbiasedns.pymultinest.plot import PlotMarginal, PlotMarginalModes
from unbiasedns.pymultinest.run import run
from unbiasedns.pymultinest.solve import Solver, solve
from unbiasedns.standins.lacking import explain

__all__ = ["Analyzer", "PlotMarginal", "PlotMarginalModes", "Solver", "run", "solve"]

explain(__name__)
