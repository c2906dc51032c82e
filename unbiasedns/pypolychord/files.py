"""PolyChord's output files. Packages read them for themselves, some by the numbers of the lines.

The files of dead points with their births are left out, as importance draws have no births.
"""

import re
from pathlib import Path
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.posterior import LIGHTEST
from unbiasedns.results import EvidenceResult
from unbiasedns.standins.forbidden import Allowed

NUMBER = "%24.15E"
# TauREx counts the modes by the last digit of a file's name.
MOST_MODES = 9
# The allowed share of the prior is written as a ratio of whole numbers, with this one on top.
NPRIOR = 10**9
RULE = "-" * 40


def table_of(result: EvidenceResult, derived: int) -> Array:
    """Return the parameters and so many derived quantities (n, d + b) of each sample."""
    return np.hstack([result.samples, result.blobs["derived"]]) if derived else result.samples


def write(settings: Any, result: EvidenceResult, derived: int, allowed: Allowed) -> None:
    """Write all that the settings ask for. `.stats` comes last, to mark the end."""
    root = str(Path(settings.base_dir, settings.file_root))
    table = np.column_stack([-2 * result.logl, table_of(result, derived)])
    weights, equal = (
        np.exp(result.log_weights - result.log_weights.max()),
        result._posterior.equal_rows(),
    )

    def write_rows(stem: str, rows: Array) -> None:
        if settings.posteriors:
            heavy = rows[weights[rows] > LIGHTEST * weights[rows].max()]
            rising = heavy[np.argsort(result.logl[heavy], kind="stable")]
            np.savetxt(f"{stem}.txt", np.column_stack([weights, table])[rising], NUMBER)
        if settings.equals:
            drawn = table[equal[np.isin(equal, rows)]]
            np.savetxt(f"{stem}_equal_weights.txt", np.insert(drawn, 0, 1, axis=1), NUMBER)

    every = np.arange(len(weights))
    write_rows(root, every)
    modes = [(m.logz, m.logz_err, m.rows) for m in result.modes()] if settings.do_clustering else []
    modes = modes[:MOST_MODES] or [(result.logz, result.logz_err, every)]
    stem = Path(settings.cluster_dir, settings.file_root)
    stem.parent.mkdir(parents=True, exist_ok=True)
    for old in stem.parent.iterdir():
        if re.fullmatch(rf"{re.escape(stem.name)}_\d+(_equal_weights)?\.txt", old.name):
            old.unlink()
    for k, (_, _, rows) in enumerate(modes if settings.do_clustering else (), 1):
        write_rows(f"{stem}_{k}", rows)

    drawn = round(NPRIOR / np.exp(allowed.log_share))
    Path(f"{root}.prior_info").write_text(f"nprior = {NPRIOR}\nndiscarded = {drawn}\n", "ascii")
    Path(f"{root}.properties.ini").write_text("sampler=nested\n", "ascii")
    evidences = [allowed.normalised(result.logz, result.logz_err)]
    evidences += [allowed.normalised(logz, error) for logz, error, _ in modes]
    Path(f"{root}.stats").write_text(_stats(result, evidences, len(equal), table[:, 1:]), "ascii")


def _stats(
    result: EvidenceResult, evidences: list[tuple[float, float]], equals: int, table: Array
) -> str:
    """The first of the evidences is the whole, and must stand on line 9. The modes begin on 15."""
    (whole, *modes), n = [f"{z:23.15E} +/- {error:23.15E}" for z, error in evidences], len(table)
    weights = np.exp(result.log_weights)
    means = weights @ table
    moments = enumerate(zip(means, np.sqrt(weights @ (table - means) ** 2), strict=True), 1)
    counts = {"nposterior": n, "nequals": equals, "ndead": n, "nlive": 0, "nlike": result.ncall}
    lines = [
        *("Evidence estimates:", RULE, "  - Made by unbiasedns, by importance sampling."),
        *("  - Each is ln Z with its standard error.", "", "Global evidence:", RULE, ""),
        *(f"log(Z)       = {whole}", "", "", "Local evidences:", RULE, ""),
        *(f"log(Z_ {k})    = {figures}" for k, figures in enumerate(modes, 1)),
        *("", "", "Run-time information:", RULE, "", f" ncluster: {0:10d} / {len(modes):7d}"),
        *(f" {name}: {count:10d}" for name, count in counts.items()),
        f" <nlike>: {result.ncall / n:10.2f}   ( {result.ncall / n:8.2f} per slice )",
        *("", "", "Dim No.       Mean        Sigma"),
        *(f"{i:3d} {mean:23.15E} +/- {sigma:23.15E}" for i, (mean, sigma) in moments),
    ]
    return "\n".join(lines) + "\n"
