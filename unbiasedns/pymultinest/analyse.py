"""`pymultinest.analyse`. It reads MultiNest's own files as well as ours."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.pymultinest.outputs import GLOBAL, WARNINGS
from unbiasedns.standins.lacking import Explained
from unbiasedns.standins.resumable import tell

# The share of the posterior in each of PyMultiNest's central intervals.
INTERVALS = {"1sigma": 0.6826, "2sigma": 0.95, "3sigma": 0.9973, "5sigma": 0.9999994}
PERCENTS = 1, 10, 25, 75, 90, 99
FIGURE = re.compile(r"^\s*([A-Za-z -]+?)\s*:?\s+(\S+)\s+\+/-\s+(\S+)\s*$", re.M)
TABLE = re.compile(r"^Dim No\..*\n((?: *\d+ .*\n?)+)", re.M)


class Analyzer(Explained):
    """The figures in the files whose names begin with `outputfiles_basename`."""

    def __init__(
        self, n_params: int, outputfiles_basename: Any = "chains/1-", verbose: bool = True
    ) -> None:
        self.n_params, self.outputfiles_basename = n_params, os.fspath(outputfiles_basename)
        base = self.outputfiles_basename
        self.data_file, self.stats_file = f"{base}.txt", f"{base}stats.dat"
        self.post_file = f"{base}post_separate.dat"
        self.equal_weighted_file = f"{base}post_equal_weights.dat"
        if (doubts := Path(base + WARNINGS)).exists():
            tell(doubts.read_text(encoding="utf-8").splitlines())

    def get_data(self) -> Array:
        """(n, 2 + parameters) weight, -2 ln L and the parameters."""
        return np.loadtxt(self.data_file, ndmin=2)

    def get_equal_weighted_posterior(self) -> Array:
        """(n, parameters + 1) the parameters and ln L."""
        return np.loadtxt(self.equal_weighted_file, ndmin=2)

    def get_best_fit(self) -> dict[str, Any]:
        """The `log_likelihood` and the `parameters` of the best sample."""
        data = self.get_data()
        best = data[data[:, 1].argmin()].tolist()
        return {"log_likelihood": -best[1] / 2, "parameters": best[2:]}

    def get_mode_stats(self) -> dict[str, Any]:
        """The evidence, and the list of `modes`."""
        text = Path(self.stats_file).read_text(encoding="utf-8")
        head, *blocks = re.split(r"^Mode\s+\d+\s*$", text, flags=re.M)
        stats = _figures(head)
        if names := [name.lower() for name in GLOBAL if name.lower() in stats]:
            stats["global evidence"] = stats[names[-1]]
            stats["global evidence error"] = stats[f"{names[-1]} error"]
        modes = [_figures(block) | _tables(block) for block in blocks] or [
            _tables(head)
            | {
                f"{kind}local log-evidence{part}": stats[f"global evidence{part}"]
                for kind in ("", "strictly ")
                for part in ("", " error")
            }
        ]
        return stats | {"modes": [mode | {"index": i} for i, mode in enumerate(modes)]}

    def get_stats(self) -> dict[str, Any]:
        """The same, with the quantiles of each parameter as `marginals`."""
        data = self.get_data()
        return self.get_mode_stats() | {"marginals": [_marginal(x, data[:, 0]) for x in data.T[2:]]}


def _figures(text: str) -> dict[str, Any]:
    return {
        name.lower() + part: float(value)
        for name, *values in FIGURE.findall(text)
        for part, value in zip(("", " error"), values, strict=True)
    }


def _tables(text: str) -> dict[str, Any]:
    tables = [np.loadtxt(table.splitlines(), ndmin=2).T[1:] for table in TABLE.findall(text)]
    names = "mean", "sigma", "maximum", "maximum a posterior"
    return dict(zip(names, np.vstack(tables).tolist(), strict=True))


def _marginal(x: Array, weights: Array) -> dict[str, Any]:
    order = np.argsort(x, kind="stable")

    def quantile(q: Any) -> Any:
        return np.interp(q, weights[order].cumsum(), x[order]).tolist()

    found = {name: quantile([(1 - p) / 2, (1 + p) / 2]) for name, p in INTERVALS.items()}
    found |= {f"q{percent:02d}%": quantile(percent / 100) for percent in PERCENTS}
    return found | {"median": quantile(0.5), "sigma": float(np.ptp(found["1sigma"])) / 2}
