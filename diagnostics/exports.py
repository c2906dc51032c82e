"""The posterior in the forms that ArviZ, anesthetic and GetDist take."""

import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.posterior import LIGHTEST, POINTWISE, Posterior
from unbiasedns.core.record import Record, in_order
from unbiasedns.core.returned import by_name

# ln L is raised to this, since anesthetic silently drops rows at or below -1e30.
LOWEST_LOGL = -1e29
# Ties are parted by this share of ln L.
HAIR = 1e-9
# They are never parted by more than this share of their depth below the peak.
WIDEST_HAIR = 1e-6
ANESTHETIC_COLUMNS = ("logL", "logL_birth", "nlive", "weights")


def _renamed(
    names: list[str], rule: Callable[[str], str], taken: tuple[str, ...] = ()
) -> list[str]:
    """Names that a format allows. Those that it allows already are kept; the rest stay distinct."""
    used, renamed = {*taken, *(name for name in names if rule(name) == name)}, []
    for name in names:
        new = rule(name)
        if new != name or name in taken:
            while new in used:
                new += "_"
        used.add(new)
        renamed.append(new)
    return renamed


def _word(name: str) -> str:
    """For files in which white space ends a name, and a star marks a derived one."""
    return re.sub(r"[\s*?#!]", "_", name)


def _tex(name: str) -> str:
    """TeX, for use between dollar signs, that shows a name as the text that it is."""
    escapes = {c: "\\" + c for c in "$_%{}"} | {"\\": r"\backslash ", "^": "ˆ", "#": "♯", "!": "ǃ"}
    return r"\mathrm{" + "".join(r"\ " if c.isspace() else escapes.get(c, c) for c in name) + "}"


def to_arviz(posterior: Posterior, logz: float, logz_err: float) -> Any:
    """Return equally weighted draws as ArviZ's data.

    Parameters
    ----------
    posterior
        What is exported.
    logz, logz_err
        The evidence, which is stored beside the draws.
    """
    import arviz

    names, values = posterior.columns
    rows, columns = posterior.equal_rows(), posterior.summarised
    names, values = [names[i] for i in columns], values[:, columns]
    # In netCDF a slash separates groups, so the division slash stands in for it.
    keys = _renamed(names, lambda name: name.replace("/", "\N{DIVISION SLASH}"), ("chain", "draw"))
    groups: dict[str, Any] = {
        "posterior": {key: column[None] for key, column in zip(keys, values[rows].T, strict=True)},
        "sample_stats": {
            "logl": posterior.logl[rows][None],
            "log_marginal_likelihood": np.full((1, len(rows)), logz),
        },
    }
    derived = by_name(posterior.run.derived, posterior.run.derived_of(posterior.extra[rows]))
    if POINTWISE in derived:
        groups[POINTWISE] = {"data": derived[POINTWISE][None]}
    named = json.loads(posterior.run.arrays or "{}")
    if named:
        layout = tuple((name, tuple(shape)) for name, shape in named.pop("layout"))
        arrays = by_name(layout, posterior.samples[rows]) | derived
        groups["posterior"] = {name: values[None] for name, values in arrays.items()}
    modern = int(arviz.__version__.split(".")[0]) >= 1
    data = arviz.from_dict(groups, **named) if modern else arviz.from_dict(**groups, **named)
    for group in groups:
        data[group].attrs.update(
            inference_library="unbiasedns",
            logz=logz,
            logz_err=logz_err,
            ess=posterior.ess,  # ArviZ's own figure for resampled draws means nothing
            names=json.dumps(names),
        )
    return data


def to_getdist(posterior: Posterior) -> Any:
    """Return GetDist's `MCSamples`, with the weights and the prior's bounds.

    Parameters
    ----------
    posterior
        What is exported.
    """
    from getdist import MCSamples

    names, values = posterior.columns
    keys, d = _renamed(names, _word), len(posterior.run.names)
    weights = np.exp(posterior.log_weights - posterior.log_weights.max())
    rows = weights > LIGHTEST
    # One NaN would stop GetDist from summarising any column, so such a derived one is left out.
    used = np.flatnonzero(np.isfinite(values[rows]).all(axis=0) | (np.arange(len(names)) < d))
    ranges: dict[str, Any] = {
        key: [float(end) if np.isfinite(end) else None for end in ends]
        for key, ends in zip(keys, posterior.bounds, strict=True)
        if np.isfinite(ends).any()
    }
    ranges |= {keys[int(i)]: (low, high, True) for i, low, high in posterior.periods}
    # No loglikes: GetDist means minus the log posterior by it, and the prior's density is unknown.
    return MCSamples(
        samples=values[rows][:, used],
        weights=weights[rows],
        names=[keys[i] + "*" * int(i >= d) for i in used],
        labels=[_tex(names[i]) for i in used],
        ranges=ranges,
        sampler="nested",
    )


def _dead_birth(posterior: Posterior) -> tuple[Array, Array, Array]:
    """Values (n, d + b), ln L and the ln L at birth of every replica's dead points."""
    run = posterior.run
    if run.surrogate or not run.findings.replicas:
        raise ValueError(
            "anesthetic needs a nested run that was ordered by the likelihood, and this run had a "
            "surrogate or made no nested run; use to_arviz or to_getdist"
        )
    parts, rng = [], np.random.default_rng(0)
    for replica in run.replicas()[0]:
        record = in_order(replica.record)
        rows, logl, birth = _threads(record, rng)
        values = np.hstack([record.x.reshape(len(record), -1), run.derived_of(record.extra)])
        parts.append((values[rows], logl, birth))
    values, logl, birth = map(np.concatenate, zip(*parts, strict=True))
    return values, logl, birth


def _threads(record: Record, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Births from which anesthetic counts the same live points as the record has.

    A survivor is no row of a record: it lives on in its clones. So each death is given one of the
    births that are then still open, at random.
    """
    total = np.round(np.cumsum(record.count)).astype(int)
    rows = np.repeat(np.arange(len(record)), np.diff(total, prepend=0))
    i = np.arange(len(rows))
    born = np.round(record.n_live).astype(int)[rows] + np.append(0, total)[rows]
    born = np.clip(np.maximum.accumulate(born), i + 1, len(rows))  # births before each death

    # anesthetic drops a point that dies where it is born, so ties are parted by a hair. They are
    # spread over the same hair in every replica, which then interleave as they should.
    floored = np.maximum(record.value[rows], LOWEST_LOGL)
    first, after = (floored.searchsorted(floored, side) for side in ("left", "right"))
    size = np.maximum(np.abs(floored), 1)
    hair = np.minimum(HAIR * size, WIDEST_HAIR * np.maximum(floored[-1] - floored, 1))
    hair = np.where(after - first > 1, np.maximum(hair, (after - first) * np.spacing(size)), 0)
    logl = (floored + hair * (i - first + 0.5) / (after - first)).tolist()
    births, open_births, picks = [], [-np.inf] * int(born[0]), rng.random(len(rows))
    for row, new in enumerate(np.diff(born, append=born[-1]).tolist()):
        if row and logl[row] <= logl[row - 1]:
            logl[row] = float(np.nextafter(logl[row - 1] + 1e-300, np.inf))
        pick = int(picks[row] * len(open_births))
        open_births[pick], open_births[-1] = open_births[-1], open_births[pick]
        births.append(open_births.pop())
        open_births += [logl[row]] * new
    return rows, np.array(logl), np.array(births)


def to_anesthetic(posterior: Posterior) -> Any:
    """Return anesthetic's `NestedSamples`; or its `Samples`, if no nested run was made.

    Parameters
    ----------
    posterior
        What is exported.
    """
    from anesthetic import NestedSamples, Samples

    names = posterior.columns[0]
    keys = _renamed(names, str, ANESTHETIC_COLUMNS)
    labels = {key: f"${_tex(name)}$" for key, name in zip(keys, names, strict=True)}
    if not posterior.run.findings.replicas:
        weights, values = np.exp(posterior.log_weights), posterior.columns[1]
        return Samples(
            data=values, columns=keys, weights=weights, logL=posterior.logl, labels=labels
        )
    values, logl, birth = _dead_birth(posterior)
    return NestedSamples(data=values, columns=keys, logL=logl, logL_birth=birth, labels=labels)


def write_dead_birth(posterior: Posterior, root: str | os.PathLike[str]) -> None:
    """Write the dead points and their names, in PolyChord's files.

    Parameters
    ----------
    posterior
        Of a run that made a nested run.
    root
        The start of both files' paths.
    """
    names, table = posterior.columns[0], np.column_stack(_dead_birth(posterior))
    keys, d = _renamed(names, _word, ANESTHETIC_COLUMNS), len(posterior.run.names)
    np.savetxt(f"{root}_dead-birth.txt", table, fmt="%.17g")
    lines = [
        f"{key}{'*' * (i >= d)} {_tex(name)}\n"
        for i, (key, name) in enumerate(zip(keys, names, strict=True))
    ]
    Path(f"{root}.paramnames").write_text("".join(lines), encoding="utf-8")


def write_csv(posterior: Posterior, path: str | os.PathLike[str]) -> None:
    """Write the samples as CSV, with ln L and the weight of each.

    Parameters
    ----------
    posterior
        What is exported.
    path
        Of the file.
    """
    import csv

    names, values = posterior.columns
    # A spreadsheet would take a name that starts with one of these for a formula.
    keys = _renamed(names, lambda name: re.sub(r"^(?=[=+\-@])", "'", name), ("logl", "weight"))
    with open(path, "w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        writer.writerow([*keys, "logl", "weight"])
        writer.writerows(
            np.column_stack([values, posterior.logl, np.exp(posterior.log_weights)]).tolist()
        )
