"""`pypolychord.settings`. Callers set its attributes freely, and test for them with `hasattr`."""

import math
import os
from typing import Any

# The settings whose defaults depend on nothing.
DEFAULTS: dict[str, Any] = {
    "nprior": -1,
    "nfail": -1,
    "do_clustering": True,
    "feedback": 1,
    "precision_criterion": 0.001,
    "logzero": -1e30,
    "max_ndead": -1,
    "boost_posterior": 0.0,
    "posteriors": True,
    "equals": True,
    "cluster_posteriors": True,
    "write_resume": True,
    "write_paramnames": False,
    "read_resume": True,
    "write_stats": True,
    "write_live": True,
    "write_dead": True,
    "write_prior": True,
    "maximise": False,
    "compression_factor": 1 / math.e,
    "synchronous": True,
    "base_dir": "chains",
    "file_root": "test",
    "seed": -1,
    "cube_samples": None,
}


class PolyChordSettings:
    """PolyChord's settings. The manual lists those that have no effect."""

    base_dir: Any

    def __init__(self, nDims: int, nDerived: int, **keywords: Any) -> None:
        sizes = {"nlive": 25 * nDims, "num_repeats": 5 * nDims, "nlives": {}}
        known = DEFAULTS | sizes | {"grade_dims": [nDims], "grade_frac": None}
        if unknown := sorted(set(keywords) - set(known)):
            raise TypeError(f"PolyChord has no setting {unknown[0]!r}; it has {', '.join(known)}")
        given: dict[str, Any] = known | keywords
        if given["grade_frac"] is None:
            given["grade_frac"] = [1.0] * len(given["grade_dims"])
        vars(self).update(given)

    @property
    def cluster_dir(self) -> str:
        """The folder of the separate modes' files."""
        return os.path.join(self.base_dir, "clusters")
