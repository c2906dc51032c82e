"""MultiNest's output files, which many packages read for themselves.

With importance sampling, the `stats.dat` of MultiNest has one block for the whole posterior. So
that file lists the separate modes only for `multimodal=True, importance_nested_sampling=False`.
"""

from pathlib import Path
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, normalise
from unbiasedns.results import EvidenceResult
from unbiasedns.results.evidence import Mode
from unbiasedns.standins.forbidden import Allowed

NUMBER = "%28.18E"
WARNINGS = "warnings.txt"
NO_VOLUME = np.finfo(float).tiny
GLOBAL = "Nested Sampling Global Log-Evidence", "Nested Importance Sampling Global Log-Evidence"


def write(
    base: str, result: EvidenceResult, modes: list[Mode] | None, importance: bool, allowed: Allowed
) -> None:
    """With no `modes`, the whole posterior is one. `stats.dat` comes last, to mark the end."""
    every = np.arange(len(result.logl))
    whole = [(result.logz, result.logz_err, every)]
    parts = [(m.logz, m.logz_err, m.rows) for m in modes or ()] or whole
    np.savetxt(f"{base}.txt", _rows(result, every), NUMBER, "")
    equal = result._posterior.equal_rows()
    table = np.column_stack([result.samples, result.logl])[equal]
    np.savetxt(f"{base}post_equal_weights.dat", table, NUMBER, "")
    with open(f"{base}post_separate.dat", "w", encoding="ascii") as stream:
        for _, _, rows in parts:
            stream.write("\n\n")
            np.savetxt(stream, _rows(result, rows), NUMBER, "")
    Path(f"{base}resume.dat").write_text(_ended(result), encoding="ascii")
    Path(base + WARNINGS).unlink(missing_ok=True)
    if result.warnings:
        Path(base + WARNINGS).write_text("\n".join(result.warnings) + "\n", encoding="utf-8")
    text = _figure(GLOBAL[0], *allowed.normalised(result.logz, result.logz_err))
    if importance:
        text += _figure(GLOBAL[1], result.logz, result.logz_err) + "\n" + _tables(result, every)
    elif modes is None:
        text += "\n" + _tables(result, every)
    else:
        text += f"\nTotal Modes Found:{len(parts):21d}\n"
        for k, (logz, error, rows) in enumerate(parts, 1):
            logz, error = allowed.normalised(logz, error)
            text += f"\n\nMode{k:4d}\n" + _figure("Strictly Local Log-Evidence", logz, error)
            text += _figure("Local Log-Evidence", logz, error) + "\n" + _tables(result, rows)
    Path(f"{base}stats.dat").write_text(text, encoding="ascii")


def write_points(base: str, result: EvidenceResult, n_live: int) -> None:
    """Write the samples as `ev.dat`, with ln of the prior mass of each, and the best as live.

    A reader such as bilby gives a live point the mass exp(-dead / n_live) / n_live. So that this is
    no more than its own, the dead are repeated, each copy with its share of the mass.
    """
    log_mass = result.log_weights + result.logz - result.logl
    *dead, best = np.argsort(result.logl, kind="stable")
    needed = -n_live * (log_mass[best] + np.log(n_live))
    copies = max(int(np.ceil(needed / max(len(dead), 1))), 1)
    table = np.column_stack([result.samples, result.logl, log_mass - np.log(copies)])
    modes = np.ones((len(table), 1))
    formats = [NUMBER] * table.shape[1] + ["%4d"]
    np.savetxt(f"{base}ev.dat", np.hstack([table, modes])[dead].repeat(copies, axis=0), formats, "")
    live = np.hstack([table[:, :-1], modes])[[best]]
    np.savetxt(f"{base}phys_live.points", live, formats[1:], "")


def _ended(result: EvidenceResult) -> str:
    """`resume.dat` of a run that has no live points and no volume left, by which packages see that
    it is done. The volume is not quite 0, as they take its logarithm."""
    totals = NUMBER % result.logz + NUMBER % result.information
    counts = "".join(f"{n:12d}" for n in (len(result.logl), result.ncall, 1, 0))
    return f" F\n{counts}\n{totals}\n F\n   0\n T F     0     0\n{NUMBER % NO_VOLUME}{totals}\n"


def _rows(result: EvidenceResult, rows: Array) -> Array:
    """Weight, -2 ln L and the parameters, by rising likelihood."""
    rows = rows[np.argsort(result.logl[rows], kind="stable")]
    weights = np.exp(normalise(result.log_weights[rows]))
    return np.column_stack([weights, -2 * result.logl[rows], result.samples[rows]])


def _figure(name: str, value: float, error: float) -> str:
    return f"{name}:   {NUMBER % value}  +/- {NUMBER % error}\n"


def _points(result: EvidenceResult, rows: Array) -> tuple[Array, Array, Array, Array]:
    """The mean, the deviation, and the samples of highest likelihood and of highest density.

    The last is the density in the cube, where the prior is flat, so the two samples are the same.
    """
    weights, x = np.exp(normalise(result.log_weights[rows])), result.samples[rows]
    mean, best = weights @ x, x[result.logl[rows].argmax()]
    return mean, np.sqrt(weights @ (x - mean) ** 2), best, best


def _tables(result: EvidenceResult, rows: Array) -> str:
    def lines(*columns: Array) -> str:
        each = enumerate(zip(*columns, strict=True), 1)
        return "".join(f"{i:4d}" + "".join(NUMBER % v for v in row) + "\n" for i, row in each)

    mean, sigma, best, densest = _points(result, rows)
    return (
        f"Dim No.       Mean        Sigma\n{lines(mean, sigma)}\n"
        f"Maximum Likelihood Parameters\nDim No.        Parameter\n{lines(best)}\n"
        f"MAP Parameters\nDim No.        Parameter\n{lines(densest)}"
    )


def dump(result: EvidenceResult, allowed: Allowed) -> tuple[Any, ...]:
    """The arguments of a `dump_callback`. A finished run has no live points."""
    (n, d), every = result.samples.shape, np.arange(len(result.logl))
    posterior = np.column_stack([result.samples, result.logl, np.exp(result.log_weights)])
    figures = result.logl.max(), *allowed.normalised(result.logz, result.logz_err)
    return n, 0, d, np.zeros((0, d + 1)), posterior, _points(result, every), *figures, 0
