"""`pypolychord.output`: a run as its files have it."""

import os
import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.standins.lacking import Explained


class PolyChordOutput(Explained):
    """The evidences and counts in `base_dir/file_root.stats`, and the samples beside that."""

    def __init__(self, base_dir: Any, file_root: str) -> None:
        self.base_dir, self.file_root = os.fspath(base_dir), file_root
        self._text = text = Path(f"{self.root}.stats").read_text(encoding="utf-8")
        figures = np.array(re.findall(r"^log\(Z.*= +(\S+) \+/- +(\S+)", text, re.M), float).T
        (self.logZ, *self.logZs), (self.logZerr, *self.logZerrs) = figures.tolist()
        self.ncluster = len(self.logZs)
        counts = {name: int(n) for name, n in re.findall(r"^ (n\w+): +(\d+)", text, re.M)}
        self.nposterior, self.nequals = counts["nposterior"], counts["nequals"]
        self.ndead, self.nlive, self.nlike = counts["ndead"], counts["nlive"], counts["nlike"]
        self.avnlike = self.avnlikeslice = [self.nlike / max(self.ndead, 1)]
        self._names: list[str] = []

    @property
    def root(self) -> str:
        """What the names of the files begin with."""
        return os.path.join(self.base_dir, self.file_root)

    @property
    def paramnames_file(self) -> str:
        """The file of names that GetDist reads."""
        return f"{self.root}.paramnames"

    def cluster_root(self, i: int) -> str:
        """Return `root` for mode i, counting from 1."""
        return os.path.join(self.base_dir, "clusters", f"{self.file_root}_{i}")

    def cluster_paramnames_file(self, i: int) -> str:
        """Return `paramnames_file` for mode i."""
        return f"{self.cluster_root(i)}.paramnames"

    @property
    def posterior(self) -> Any:
        """The weighted samples, as GetDist's."""
        return _getdist(self.root)

    def cluster_posterior(self, i: int) -> Any:
        """Return those of mode i."""
        return _getdist(self.cluster_root(i))

    @cached_property
    def _equal(self) -> Array:
        return np.loadtxt(f"{self.root}_equal_weights.txt", ndmin=2)

    @property
    def loglikes(self) -> Array:
        """ln L of the equally weighted samples."""
        return self._equal[:, 1] / -2

    @property
    def samples(self) -> Any:
        """The equally weighted samples as a DataFrame: weight, loglike and then the parameters."""
        import pandas as pd

        values = self._equal[:, 2:]
        names = self._names + [f"p{i}" for i in range(len(self._names), values.shape[1])]
        table = np.column_stack([self._equal[:, 0], self.loglikes, values])
        return pd.DataFrame(table, columns=["weight", "loglike", *names[: values.shape[1]]])

    def make_paramnames_files(self, paramnames: Sequence[tuple[str, str]]) -> None:
        """Write the names, each with its LaTeX, for the whole posterior and for each mode."""
        self._names = [name for name, _ in paramnames]
        self.make_paramnames_file(paramnames, self.paramnames_file)
        for i in range(1, self.ncluster + 1):
            self.make_paramnames_file(paramnames, self.cluster_paramnames_file(i))

    @staticmethod
    def make_paramnames_file(paramnames: Sequence[tuple[str, str]], filename: Any) -> None:
        """Write one such file."""
        lines = (f"{name}   {latex}\n" for name, latex in paramnames)
        Path(filename).write_text("".join(lines), encoding="utf-8")

    def __str__(self) -> str:
        return self._text


def _getdist(root: str) -> Any:
    from getdist import loadMCSamples

    return loadMCSamples(os.path.abspath(root), no_cache=True)
