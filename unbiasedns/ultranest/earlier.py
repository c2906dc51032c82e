"""What UltraNest does with the files of an earlier run: it reads them, and starts from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, log_of, resample
from unbiasedns.dynesty.results import Results
from unbiasedns.results import EvidenceResult, load
from unbiasedns.standins.resumable import tell
from unbiasedns.ultranest import outputs

# UltraNest's warm start adds a last parameter, which callers expect. Ours is always 0.
AUXILIARY = "aux_logweight"
# A start has so many equally weighted points.
POINTS = 2000


@dataclass(frozen=True)
class Warm:
    """A prior transform with the auxiliary parameter, and the points (n, columns) to start from."""

    transform: Callable[..., Any]
    ndim: int
    start: Array

    def __call__(self, u: Any) -> Array:
        x = np.asarray(self.transform(np.asarray(u)[..., : self.ndim]), float)
        return np.insert(x, self.ndim, 0.0, axis=-1)


def _without_auxiliary(loglike: Callable[..., Any], ndim: int, x: Array) -> Any:
    return loglike(np.delete(x, ndim, axis=-1))


def warmstart_from_similar_file(
    usample_filename: Any,
    param_names: Sequence[str],
    loglike: Callable[..., Any],
    transform: Callable[..., Any],
    vectorized: bool = False,
    min_num_samples: int = 50,
) -> tuple[list[str], Callable[..., Any], Callable[..., Any], bool]:
    """The names, likelihood, transform and `vectorized` for a sampler that has this `start=`.

    The file has a weight, ln L and a point of the unit cube on each line, below a line of names.
    Our own runs write no such file, so for those the `weighted_post.txt` beside it is read.
    """
    names, path = list(param_names), Path(usample_filename)
    in_cube = path.exists() or path.name != outputs.IN_CUBE
    path = path if in_cube else path.with_name(outputs.WEIGHTED)
    if not path.is_file():
        tell([f"There is no file {usample_filename}, so this run has no warm start."])
        return names, loglike, transform, vectorized
    table = _table(path, names)
    if (count := np.count_nonzero(table[:, 0] > 0)) < min_num_samples:
        raise ValueError(f"{path} has {count} samples with a weight, of {min_num_samples} needed")
    points = table[resample(log_of(table[:, 0]), POINTS, np.random.default_rng(0)), 2:]
    if in_cube:
        if not ((points >= 0) & (points <= 1)).all():
            raise ValueError(f"{path} must hold points of the unit cube, between 0 and 1")
        points = np.array(transform(points) if vectorized else [transform(u) for u in points])
    warm = Warm(transform, len(names), points)
    return [*names, AUXILIARY], partial(_without_auxiliary, loglike, len(names)), warm, vectorized


def _table(path: Path, names: list[str]) -> Array:
    """(n, 2 + names) without any further columns, which are derived or auxiliary."""
    with open(path, encoding="utf-8-sig") as stream:
        header = stream.readline().lstrip("# ").split()
        wanted = ["weight", "logl", *outputs.as_words(names)]
        if header[: len(wanted)] != wanted:
            raise ValueError(f"{path} has the columns {header}, and a warm start needs {wanted}")
        table = np.loadtxt(stream, ndmin=2, usecols=range(len(wanted)))
    if not (np.isfinite(table[:, 0]).all() and (table[:, 0] >= 0).all()):
        raise ValueError(f"the weights in {path} must be finite and not negative")
    return table


def read_file(log_dir: Any, x_dim: int, *args: Any, **ignored: Any) -> tuple[dict[str, Any], ...]:
    """The running totals along the samples of the run in this folder, and its results."""
    path = Path(log_dir, "results", outputs.CHECKPOINT)
    if not path.exists():
        raise FileNotFoundError(f"there is no {path}; the stand-in reads only its own runs")
    result = load(path)
    if not isinstance(result, EvidenceResult):
        raise ValueError(f"{path} does not hold an evidence")
    tell(result.warnings)
    along = Results.of(result, 1)
    keys = "logz", "logzerr", "logvol", "samples_n", "logwt", "logl", "samples", "niter"
    totals = {key: along[key] for key in keys} | {"weights": along.importance_weights()}
    return totals, outputs.as_dict(result)
