"""Several runs together: `compare` for different models, `merge` for repeats of one."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from unbiasedns.core import failures
from unbiasedns.core.agreement import offset
from unbiasedns.core.arrays import Array, normalise
from unbiasedns.core.cautions import Caution
from unbiasedns.core.derived import NEW_WEIGHTS
from unbiasedns.core.draws import concatenate
from unbiasedns.core.posterior import Posterior
from unbiasedns.core.run import Run, Unbiased
from unbiasedns.core.sameness import same_description, same_points, same_values
from unbiasedns.diagnostics.numerals import tabular, tex_number, tex_text, with_error
from unbiasedns.results import EvidenceResult, Result, load, result_of

# Two posteriors differ if the shares below a value do by SHIFT and so many standard errors.
SHIFT, SHIFT_SIGMAS = 0.1, 6


@dataclass(frozen=True)
class Comparison:
    """What `compare` returns. Each array has one entry for each model, in the order given.

    Attributes
    ----------
    names : list of str
        The keys of a dict, the paths of files, or "result 1" and so on.
    logz, logz_err : ndarray
        Each model's ln Z, and its standard error.
    log_bayes_factor, log_bayes_factor_err : ndarray
        Against the model of highest evidence.
    probability, probability_err : ndarray
        Given that one of these models is true.
    warnings : list of str
        Those of the runs, each after its model's name.
    """

    names: list[str]
    logz: Array
    logz_err: Array
    log_bayes_factor: Array
    log_bayes_factor_err: Array
    probability: Array
    probability_err: Array
    warnings: list[str]

    @property
    def best(self) -> str:
        """The most probable model."""
        return self.names[self.probability.argmax()]

    def summary(self) -> str:
        """The table that `print` shows."""
        rows = [("model", "ln Z", "ln Bayes factor", "probability")]
        rows += [(name, *self._figures(i)) for i, name in enumerate(self.names)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join(lines + [f"Warning: {text}" for text in self.warnings])

    __str__ = summary

    def to_latex(self, labels: Mapping[str, str] | None = None) -> str:
        """Return the table as a `tabular` environment. Any warnings follow it as comments.

        Parameters
        ----------
        labels
            LaTeX for some of the models, by name. Other names are set as text.
        """
        header = "Model", r"$\ln Z$", r"$\ln B$", "Probability"
        rows = [
            ((labels or {}).get(name) or tex_text(name), *map(tex_number, self._figures(i)))
            for i, name in enumerate(self.names)
        ]
        comments = [f"\n% Warning: {' '.join(text.split())}" for text in self.warnings]
        return tabular("lccc", [header], rows) + "".join(comments)

    def _figures(self, i: int) -> tuple[str, str, str]:
        """Return a model's ln Z, Bayes factor and probability, each with its error."""
        factor = self.log_bayes_factor[i], self.log_bayes_factor_err[i]
        return (
            with_error(self.logz[i], self.logz_err[i]),
            with_error(*factor) if any(factor) else "0",
            f"{self.probability[i]:.3g} ± {self.probability_err[i]:.2g}",
        )


def compare(*results: Any, prior: Sequence[float] | None = None) -> Comparison:
    """Bayes factors and model probabilities, with errors.

    Parameters
    ----------
    *results
        Results of `evidence` or paths of files: one by one, in a list, or in a dict by name.
    prior
        The models' prior probabilities, which are equal by default.

    Returns
    -------
    Comparison
        It prints as a table.
    """
    named = _gather(results)
    if len(named) < 2 or not all(isinstance(result, EvidenceResult) for _, result in named):
        raise ValueError("compare needs two or more results of evidence()")
    logz, error = np.array([(result.logz, result.logz_err) for _, result in named]).T
    if not np.isfinite(logz).all():
        raise ValueError(f"{named[np.isfinite(logz).argmin()][0]} has no estimate of ln Z yet")
    odds = np.ones(len(named)) if prior is None else np.asarray(prior, float)
    if odds.shape != logz.shape or not (np.isfinite(odds) & (odds > 0)).all():
        raise ValueError(f"prior must be {len(named)} positive numbers, one a model, not {prior!r}")
    best, chance = logz.argmax(), np.exp(normalise(logz + np.log(odds)))
    factor_error = np.where(np.arange(len(logz)) == best, 0, np.hypot(error, error[best]))
    slopes = np.diag(chance) - np.outer(chance, chance)  # of each probability in each ln Z
    return Comparison(
        [name for name, _ in named],
        logz,
        error,
        logz - logz[best],
        factor_error,
        chance,
        np.sqrt(slopes**2 @ error**2),
        [Caution(w.code, f"{name}: {w}") for name, result in named for w in result.warnings],
    )


def merge(*results: Any) -> Any:
    """One result from independent runs of one model, such as a job array.

    Each replica is weighted by its number of live points, which was fixed before it ran, so the
    mean stays unbiased. Weights taken from the quoted errors would favour the lucky runs.
    Importance draws are pooled likewise.

    Parameters
    ----------
    *results
        Results or paths of files, with different seeds.

    Returns
    -------
    Result
        Of the same kind as they are.

    Raises
    ------
    ValueError
        If the runs are not of one model, or not independent.
    """
    named = [(name, result._run) for name, result in _gather(results)]
    if not named:
        raise ValueError("merge needs at least one result")
    first, seen = named[0][1], dict[bytes, int]()
    for i, (name, run) in enumerate(named):
        _check_mergeable(name, run, first)
        for key in _marks(run):
            if seen.setdefault(key, i) != i:
                raise ValueError(
                    f"{name} repeats {named[seen[key]][0]}, or is made of its points; give "
                    "each run its own seed"
                )
    meanings = {run.on_error for _, run in named}
    if len(meanings) > 1 and any(run.nfailed for _, run in named):
        raise ValueError(
            f"these are not runs of the same model: on_error is {' and '.join(sorted(meanings))} "
            "among them, and some calls have failed"
        )
    parts = [run.findings for _, run in named]
    draws = [part.draws for part in parts if part.draws is not None]
    optima = [part.optima for part in parts if part.optima is not None]
    counted = [replica for part in parts if not part.adaptive for replica in part.replicas]
    explored = [replica for part in parts if part.adaptive for replica in part.replicas]
    notes = [note for part in parts for note in part.notes] + _disagreements(named)
    findings = replace(
        first.findings,
        replicas=tuple(counted or explored[:1]),
        adaptive=bool(explored and not counted),
        corrected=False,
        optima=replace(concatenate(optima), total=1) if optima else None,
        unbiased=_unbiased([part.unbiased for part in parts]),
        draws=concatenate(draws) if draws else None,
        notes=tuple(dict.fromkeys(notes)),
        tail_index=float(np.median([part.tail_index for part in parts])),
        upper_bound=float(np.max([part.upper_bound for part in parts])),
        model_error=max(part.model_error for part in parts),
        used=tuple(dict.fromkeys(word for part in parts for word in (*part.used, "merged"))),
        failures=failures.merged([p.failures for p in parts], [run.ncall for _, run in named]),
    )
    nfailed = sum(run.nfailed for _, run in named)
    ncall, densities = sum(run.ncall for _, run in named), [run.log_prior for _, run in named]
    known = [density for density in densities if density is not None]
    log_prior = np.concatenate(known) if len(known) == len(draws) == len(named) else None
    return result_of(
        replace(
            first,
            ncall=ncall,
            nfailed=nfailed,
            nfast=sum(run.nfast for _, run in named),
            spent=tuple(sum((Counter(dict(run.spent)) for _, run in named), Counter()).items()),
            findings=findings,
            resumption=None,
            log_prior=log_prior,
        )
    )


def _marks(run: Run) -> list[bytes]:
    """Stretches of its points, which a run shares only with those that are made from it."""
    records = [replica.record for replica in run.findings.replicas]
    marks = [rows.x[:50].tobytes() + rows.x[-50:].tobytes() for rows in (*records, run.rows)]
    draws = run.findings.draws
    if draws is not None and len(np.unique(draws.log_ratio[:50])) > 1:  # which relabelling keeps
        marks.append(draws.log_ratio[:50].tobytes())
    return marks


def _unbiased(firsts: list[Unbiased | None]) -> Unbiased | None:
    known = [first for first in firsts if first is not None]
    if len(known) < len(firsts):
        return None
    sizes = np.array([first.size for first in known])
    terms = np.array([first.logs for first in known]) + np.log(sizes / sizes.sum())[:, None]
    return Unbiased(np.logaddexp.reduce(terms), float(sizes.sum()))


def _disagreements(named: list[tuple[str, Run]]) -> list[str]:
    """Runs of another function are refused. Runs of one that still disagree get a warning."""
    (first_name, first), notes = named[0], list[str]()
    if first.kind not in ("evidence", "probability"):
        return notes
    threshold = max(first.sought, default=None)

    def points(run: Run) -> tuple[Array, Array, Array]:
        rows = run.rows
        return rows.x, run.logl(rows), run.log_integrand(rows, threshold) + rows.log_mass

    for name, run in named[1:]:
        ours, theirs = first.integral(threshold), run.integral(threshold)
        errors = (
            ours.relative_error,
            theirs.relative_error,
            *(r.findings.model_error for r in (first, run)),
        )
        gap = abs(ours.log - theirs.log) if min(ours.total, theirs.total) > 0 else 0.0
        apart = gap > 5 * np.linalg.norm(errors) + 1e-3
        # The points of a nested run's chains are too alike for this test to stand by itself.
        testable = apart or (first.findings.draws and run.findings.draws)
        if threshold is None and testable and (step := offset(points(first), points(run))):
            raise ValueError(
                f"{name} is not a run of the same model: where the mass is, its ln L differs from "
                f"that of {first_name} by about {step:.2g}, and its ln Z by {gap:.2g}. Use compare "
                "for different models"
            )
        if apart:
            notes.append(
                Caution(
                    "merged-estimates-differ",
                    f"The estimates of {first_name} and {name} differ by {gap:.2g} in the "
                    "logarithm, far beyond their errors. One has missed mass, or their functions "
                    "differ.",
                )
            )
        elif threshold is None and (parameter := _shifted(first, run)):
            notes.append(
                Caution(
                    "merged-posteriors-differ",
                    f"The posteriors of {first_name} and {name} differ in {parameter}, far beyond "
                    "chance. One has missed a mode or holds only a part, or their functions "
                    "differ.",
                )
            )
        elif not (len(first.fingerprint) and len(run.fingerprint)):
            notes.append(
                Caution(
                    "unconfirmed",
                    f"It could not be confirmed that {first_name} and {name} were reweighted to "
                    "the same data. Merge the runs first, and then reweight.",
                )
            )
    return notes[:1]


def _shifted(one: Run, other: Run) -> str | None:
    """A parameter in which the quartiles of one posterior are not those of the other."""
    ours, theirs = Posterior.of(one), Posterior.of(other)
    allowed = SHIFT + SHIFT_SIGMAS * np.sqrt(1 / ours.ess + 1 / theirs.ess) / 2
    for i, name in enumerate(one.names):
        cuts = ours.quantiles(ours.columns[1][:, i], np.array([0.25, 0.5, 0.75]))
        below = [np.exp(p.log_weights) @ (p.columns[1][:, [i]] <= cuts) for p in (ours, theirs)]
        if np.abs(below[0] - below[1]).max() > allowed:
            return name
    return None


def _check_mergeable(name: str, run: Run, first: Run) -> None:
    if not run.finished:
        raise ValueError(f"{name} has not finished; resume it before merging")
    for field in ("kind", "method", "sought", "names", "prior", "layout", "surrogate", "system"):
        one, other = getattr(run, field), getattr(first, field)
        if not (same_description(one, other) if field == "prior" else one == other):
            raise ValueError(
                f"{name} is not a run of the same model: its {field} is {one!r}, and the first "
                f"one's is {other!r}"
            )
    # A description does not tell transforms apart. Nor does the fingerprint, after reweighting.
    reweighted = [NEW_WEIGHTS in each.findings.remarks for each in (run, first)]
    ours, theirs = run.prior_quantiles, first.prior_quantiles
    if (
        any(reweighted)
        and ours is not None
        and theirs is not None
        and not same_points(ours, theirs)
    ):
        raise ValueError(f"{name} is not a run of the same model: its prior is another")
    if bool(run.findings.ordered.groups) != bool(first.findings.ordered.groups):
        raise ValueError(f"only one of {name} and the first has been relabelled; merge them first")
    if reweighted[0] != reweighted[1] and not (len(run.fingerprint) and len(first.fingerprint)):
        raise ValueError(f"only one of {name} and the first has been reweighted; merge them first")
    n = min(len(run.fingerprint), len(first.fingerprint))
    new, old = run.fingerprint[:n], first.fingerprint[:n]
    top = first.rows.value.max(keepdims=True, initial=-np.inf)
    if not same_values(new, old, top, run.kind == "evidence").all():
        raise ValueError(
            f"{name} is not a run of the same model: its function or its prior gave other values "
            "at the same points. Use compare for different models"
        )


def _gather(arguments: tuple[Any, ...]) -> list[tuple[str, Any]]:
    single = len(arguments) == 1 and not isinstance(arguments[0], Result | str | os.PathLike)
    items = arguments[0] if single else arguments
    if isinstance(items, Mapping):
        pairs = [(str(name), item) for name, item in items.items()]
    else:
        pairs = [
            (f"result {i + 1}" if isinstance(item, Result) else str(item), item)
            for i, item in enumerate(items)
        ]
    for name, item in pairs:
        if not isinstance(item, Result | str | os.PathLike):
            raise TypeError(f"{name:.80} is neither a result nor the path of one")
    return [(name, item if isinstance(item, Result) else load(item)) for name, item in pairs]
