"""Our result as UltraNest's dict, and as the files of its log folder."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, weighted_quantiles
from unbiasedns.core.priors import Prior
from unbiasedns.results import EvidenceResult
from unbiasedns.standins.in_cube import in_cube

# The quantiles that UltraNest reports.
QUANTILES = {"errlo": 0.158655, "median": 0.5, "errup": 0.841345}
CHECKPOINT, WEIGHTED = "checkpoint.h5", "weighted_post.txt"
IN_CUBE = "weighted_post_untransformed.txt"  # which only UltraNest itself writes


class WeightedSamples(dict[str, Array]):
    """`upoints` is found when it is first asked for."""

    def __init__(self, prior: Prior | None, **columns: Array) -> None:
        super().__init__(columns)
        self.prior = prior

    def __missing__(self, name: str) -> Array:
        if name != "upoints":
            raise KeyError(f"unbiasedns's stand-in has no {name!r}, but {', '.join(self)}, upoints")
        return self.setdefault(name, in_cube(self.prior, self["points"], name))

    def __reduce__(self) -> tuple[Any, ...]:
        """Packages pickle their results, and the user's transform may not allow that."""
        return dict, (dict(self),)


def as_dict(result: EvidenceResult) -> dict[str, Any]:
    order = np.argsort(result.logl, kind="stable")
    x, logl, log_weights = result.samples[order], result.logl[order], result.log_weights[order]
    weights, shares = np.exp(log_weights), np.array(list(QUANTILES.values()))
    mean, quantiles = weights @ x, np.array([weighted_quantiles(c, weights, shares) for c in x.T])
    posterior = {"mean": mean, "stdev": np.sqrt(weights @ (x - mean) ** 2)}
    posterior |= dict(zip(QUANTILES, quantiles.T, strict=True))
    return {
        "logz": result.logz,
        "logzerr": result.logz_err,
        "ncall": result.ncall,
        "niter": len(x),
        "ess": result.ess,
        "H": result.information,
        "paramnames": result.names,
        "posterior": {name: values.tolist() for name, values in posterior.items()},
        "maximum_likelihood": {"logl": float(logl[-1]), "point": x[-1].tolist()},
        # We make no such test. Packages read this as whether the run can be trusted.
        "insertion_order_MWW_test": {"converged": not result.warnings},
        "warnings": result.warnings,
        "samples": result.samples_equal(),
        "weighted_samples": WeightedSamples(
            result._run.space,
            points=x,
            weights=weights,
            logw=log_weights + result.logz - logl,
            logl=logl,
        ),
    }


def as_words(names: list[Any]) -> list[str]:
    """For the first line of a file."""
    return ["_".join(str(name).split()) for name in names]


def write(logs: dict[str, str], results: dict[str, Any]) -> None:
    figures = {key: value for key, value in results.items() if not key.endswith("samples")}
    figures["logzerr"] = min(figures["logzerr"], np.finfo(float).max)  # JSON has no infinity
    Path(logs["info"], "results.json").write_text(json.dumps(figures, indent=2), encoding="utf-8")
    weighted, names = results["weighted_samples"], as_words(results["paramnames"])
    table = np.column_stack([weighted["weights"], weighted["logl"], weighted["points"]])
    for name, rows, header in (
        ("equal_weighted_post.txt", results["samples"], names),
        (WEIGHTED, table, ["weight", "logl", *names]),
    ):
        path = Path(logs["chains"], name)
        np.savetxt(path, rows, header=" ".join(header), comments="", encoding="utf-8")
