"""What the four public functions return."""

import os
from pathlib import Path
from typing import Any

from unbiasedns.core.run import Run
from unbiasedns.results.base import Result
from unbiasedns.results.evidence import EvidenceResult
from unbiasedns.results.expectation import ExpectationResult
from unbiasedns.results.probability import ProbabilityResult, QuantileResult
from unbiasedns.storage import files

_CLASSES: dict[str, type[Result]] = {
    "evidence": EvidenceResult,
    "probability": ProbabilityResult,
    "quantile": QuantileResult,
    "expectation": ExpectationResult,
}


def result_of(run: Run) -> Result:
    """Wrap a run in the class of result that suits its kind.

    Parameters
    ----------
    run
        Finished or not.
    """
    return _CLASSES[run.kind](run)


def load(path: str | os.PathLike[str]) -> Any:
    """The result in a checkpoint or a saved file, finished or not. It needs none of your code.

    Parameters
    ----------
    path
        An HDF5 file of this or any earlier release.

    Returns
    -------
    Result
        Of the kind that the run returned.

    Raises
    ------
    CheckpointError
        If the file is damaged, or is not one of ours.
    """
    return result_of(files.read(Path(path).expanduser()).run)
