"""What `pypolychord.run` returns. It is a module of its own, as it needs anesthetic."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anesthetic import Samples

from unbiasedns.core.arrays import Array
from unbiasedns.pypolychord.output import PolyChordOutput


class WithEvidence(Samples):
    """Weighted samples. They have no births, so the evidence is the run's own."""

    _metadata = [*Samples._metadata, "evidence"]

    def logZ(self, nsamples: int | None = None) -> Any:
        """Return ln Z; or so many draws from its error, as anesthetic's nested samples do."""
        logz, error = self.evidence
        if nsamples is None:
            return logz
        return pd.Series(np.random.default_rng().normal(logz, error, nsamples), name="logZ")


def samples_of(
    output: PolyChordOutput, table: Array, names: Sequence[tuple[str, str]] | None
) -> WithEvidence:
    """Return the samples (n, d + b) of a run, with these names and their LaTeX if there are any."""
    result, keywords = output.unbiasedns, {}
    if names is not None:
        labels = {name.rstrip("*"): f"${latex}$" for name, latex in names}
        keywords = {"columns": list(labels), "labels": labels}
    samples = WithEvidence(table, weights=np.exp(result.log_weights), logL=result.logl, **keywords)
    samples.evidence = output.logZ, output.logZerr
    return samples
