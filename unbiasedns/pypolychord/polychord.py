"""`pypolychord.run_polychord` and `pypolychord.run`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import AnotherRun, ModelError
from unbiasedns.core.priors import as_prior
from unbiasedns.core.returned import numbers
from unbiasedns.pypolychord import files
from unbiasedns.pypolychord.output import PolyChordOutput
from unbiasedns.pypolychord.settings import PolyChordSettings
from unbiasedns.results import EvidenceResult
from unbiasedns.standins.forbidden import Floor, first_estimate
from unbiasedns.standins.resumable import ResumableRun, tell, unheeded

Function = Callable[..., Any]
# A grade is fast if it is given so many times the steps for each parameter that the first one is.
# Cobaya gives that to one that is about six times as quick.
FAST = 2
ALLOWED = (
    "The likelihood is at or below logzero on {:.3g} % of the prior. As in PolyChord, ln Z = "
    "{:.3f} is that of the allowed region alone. That of the whole prior, which Cobaya reports, "
    "is {:.3f}."
)


@dataclass
class Likelihood:
    """PolyChord's likelihood as one of ours."""

    function: Function
    derived: int
    floor: Floor

    def __call__(self, x: Array) -> Any:
        output = self.function(x)
        value, derived = output if isinstance(output, tuple | list) else (output, ())
        if (value := self.floor(value)) is Floor.FORBIDDEN or not self.derived:
            return value
        derived = numbers(derived, "the derived quantities were").ravel()
        if len(derived) != self.derived:
            raise ModelError(f"nDerived is {self.derived}, and the likelihood gave {len(derived)}")
        return value, {"derived": derived}


def run_polychord(
    loglikelihood: Function,
    nDims: int,
    nDerived: int,
    settings: PolyChordSettings,
    prior: Function | None = None,
    dumper: Function | None = None,
) -> PolyChordOutput:
    """Run, write PolyChord's files, and return what they hold. Under MPI every rank must call this.

    Parameters
    ----------
    loglikelihood
        It returns ln L, or that and the `nDerived` derived quantities.
    prior
        The transform of the unit cube; by default there is none.
    dumper
        It is called once, at the end, with no live points.

    Returns
    -------
    PolyChordOutput
        Its attribute `unbiasedns` is our own result.
    """
    given: Any = settings
    likelihood = Likelihood(loglikelihood, nDerived, Floor(given.logzero))
    resumable = _resumable(likelihood, prior or np.asarray, nDims, given)
    try:
        result = resumable.run()
    except AnotherRun as error:
        raise AnotherRun(f"{error}; or set read_resume=False, which replaces it") from None
    nans = sum(resumable.on_each_rank(lambda *_: likelihood.floor.nans))
    allowed = first_estimate(result)

    def report() -> None:
        files.write(given, result, nDerived, allowed)
        if given.feedback > 0:
            print(result.summary())
        logz, error = allowed.normalised(result.logz, result.logz_err)
        if dumper is not None:
            dumper(*_dumped(result, nDerived), logz, error)
        notes = [ALLOWED.format(allowed.percent_forbidden, logz, result.logz)] * bool(allowed)
        limits = unheeded(max_ndead=given.max_ndead > 0, maximise=bool(given.maximise))
        tell(limits + Floor.notes(nans) + notes + result.warnings)

    resumable.once(report)
    output = PolyChordOutput(given.base_dir, given.file_root)
    vars(output)["unbiasedns"] = result
    return output


def run(loglikelihood: Function, nDims: int, **keywords: Any) -> Any:
    """Run with the settings as keywords, and `nDerived`, `prior`, `dumper` and `paramnames`.

    Returns
    -------
    anesthetic.Samples or None
        The weighted samples, with `logZ()` for the evidence; None if anesthetic is not installed.
    """
    derived, names = keywords.pop("nDerived", 0), keywords.pop("paramnames", None)
    functions = {name: keywords.pop(name, None) for name in ("prior", "dumper")}
    keywords.pop("cluster_dir", None)
    settings = PolyChordSettings(nDims, derived, **keywords)
    output = run_polychord(loglikelihood, nDims, derived, settings, **functions)
    if names is not None:
        ResumableRun(loglikelihood, None, nDims).once(lambda: output.make_paramnames_files(names))
    try:
        from unbiasedns.pypolychord._samples import samples_of
    except ImportError:
        tell(["anesthetic is not installed, so run returns None; the samples are in the files."])
        return None
    return samples_of(output, files.table_of(output.unbiasedns, derived), names)


def _resumable(
    likelihood: Likelihood, transform: Function, ndim: int, settings: Any
) -> ResumableRun:
    if sum(settings.grade_dims) != ndim:
        raise ValueError(f"grade_dims, {list(settings.grade_dims)}, must add up to nDims, {ndim}")
    prior = as_prior(transform, ndim, False, None, ())
    resumable = ResumableRun(likelihood, prior, None)
    slow = prior.columns_of_coordinates[: _slow_dims(settings.grade_dims, settings.grade_frac)]
    resumable.slow = slow if len(slow) < ndim else None
    resumable.options["seed"] = None if settings.seed < 0 else np.random.SeedSequence(settings.seed)
    resumable.options["progress"] = settings.feedback > 0
    path = Path(settings.base_dir, f"{settings.file_root}.resume")
    resumable.once(lambda: path.parent.mkdir(parents=True, exist_ok=True))
    if settings.write_resume:
        resumable.path = path
        if not settings.read_resume:
            resumable.discard()
    return resumable


def _slow_dims(dims: Sequence[int], fractions: Sequence[float]) -> int:
    """Return how many of the cube's first coordinates are slow.

    The `fractions` are each grade's steps if they are above 1. Otherwise they are shares of the
    time, which say nothing of speed, and the first grade is taken to be the slow one.
    """
    if max(fractions) <= 1 or len(fractions) != len(dims):
        return dims[0]
    steps = np.divide(fractions, np.maximum(dims, 1))
    fast = np.flatnonzero(steps >= FAST * steps[0])
    return int(sum(dims[: fast[0]] if len(fast) else dims))


def _dumped(result: EvidenceResult, derived: int) -> tuple[Array, Array, Array]:
    """Return the live points, the dead ones and ln of their weights. No draw has a birth."""
    rising, unborn = np.argsort(result.logl, kind="stable"), np.full(len(result.logl), -np.inf)
    dead = np.column_stack([files.table_of(result, derived), unborn, result.logl])[rising]
    return dead[:0], dead, result.log_weights[rising]
