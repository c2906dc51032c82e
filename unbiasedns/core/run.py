"""Everything that a run leaves for its result: what is saved, loaded, merged and checked."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.cautions import Caution
from unbiasedns.core.draws import Draws, concatenate
from unbiasedns.core.failures import Failures
from unbiasedns.core.points import widen
from unbiasedns.core.record import Estimate, Record, average, in_order, pooled
from unbiasedns.core.returned import CHI2, Layout, width
from unbiasedns.core.splicing import spliced
from unbiasedns.core.switching import LabelSwitching


@dataclass(frozen=True)
class Rounds:
    """How a nested run went, with an entry for each level above the prior that it moved on."""

    level: Array
    log_volume: Array  # ln X there, by the nested run
    explored_log_volume: Array  # and by the exploration
    chains: Array
    steps: Array
    stuck: Array  # the share of chains that never moved
    drift: Array  # Σ over chains of the rank at the end less the rank at the start
    drift_variance: Array  # Σ of the squares of those
    ranks: Array  # (rounds × kept states, a few chains) ranks in [0, 1] along each chain

    def departure(self) -> float:
        """The largest gap between its shrinkage and the exploration's, over what chance allows.

        It is taken over every run of up to eight levels; above 1, one of the two lost something.
        """
        gap = np.concatenate([[0.0], self.log_volume - self.explored_log_volume])
        noise = np.concatenate([[0.0], np.cumsum(0.03 + 4 / self.chains)])
        worst = 0.0
        for span in range(1, min(len(gap), 9)):
            allowed = 5 * np.sqrt(noise[span:] - noise[:-span])
            worst = max(worst, float((np.abs(gap[span:] - gap[:-span]) / allowed).max()))
        return worst


@dataclass(frozen=True)
class Replica:
    record: Record
    size: float  # its weight in a mean, which is fixed before it is run
    sign: float = 1.0  # -1 if it climbed minus the score, for a mean's lower tail
    pivot: float = np.nan  # for a mean in two parts, the score at which they meet
    rounds: Rounds | None = None


@dataclass(frozen=True)
class Unbiased:
    """The first estimate that a run counted, whose size was fixed before it was made."""

    logs: Array  # ln Z, or ln p for each threshold
    size: float  # its weight in a mean of several runs


@dataclass(frozen=True)
class Findings:
    """A sampler's part of a run."""

    replicas: tuple[Replica, ...] = ()
    draws: Draws | None = None  # an importance sample that passed its checks
    notes: tuple[Caution, ...] = ()  # warnings that only the sampler could give
    tail_index: float = np.inf
    upper_bound: float = np.nan  # on ln p, if the event was never seen
    model_error: float = 0.0  # in the logarithm: an emulator's own, or for mass that was missed
    visits: Array | None = None  # (sweeps, chains) the levels that split sampling's chains were on
    live: Array | None = None  # (n, ...) the live points of a run that has not finished
    levels: Array = field(default_factory=lambda: np.zeros((0, 3)))  # level, ln X, steps
    remarks: tuple[str, ...] = ()  # for the summary; they are no reason for doubt
    unbiased: Unbiased | None = None
    adaptive: bool = False  # whether the replicas are the exploration's, which chose its own levels
    switching: LabelSwitching = field(default_factory=LabelSwitching)
    corrected: bool = False  # whether the draws have corrected the exploration's volumes already
    optima: Draws | None = None  # all that the search met, however light, with their rough masses
    ordered: LabelSwitching = field(default_factory=LabelSwitching)  # what `relabelled` has sorted
    peaks: Draws | None = None  # the tops of the separate modes so far, of an unfinished run
    failures: Failures | None = None  # of an event, once the run has finished
    used: tuple[str, ...] = ()  # the parts of the method that its estimate rests on


@dataclass(frozen=True)
class Run:
    kind: str
    method: str
    sought: tuple[float, ...]  # the thresholds, or the quantile's probability
    names: tuple[str, ...]
    prior: str  # a description, by which runs of different models are told apart
    periods: Array  # (k, 3) index and ends of each periodic parameter
    layout: Layout
    surrogate: bool
    fingerprint: Array  # the function's values at a few fixed points
    ncall: int
    finished: bool
    findings: Findings
    bounds: Array | None = None  # (d, 2) of the prior, infinite where none is known
    seconds: float = 0.0  # on the clock, over all its segments
    log_prior: Array | None = None  # (n,) its density at the draws, or else along the record
    prior_quantiles: Array | None = None  # (m, d) at the middles of m equal shares
    by_name: bool = False  # whether its function took the parameters in a dict
    arrays: str = ""  # as the prior gives it
    probed: Array | None = None  # (k, d) the parameters at which the fingerprint was taken
    sampled: tuple[int, ...] = ()  # the columns that stand for coordinates, and are not derived
    highest: Draws | None = None  # the best point that an unfinished run has evaluated
    fewest_samples: float = 0.0  # the effective samples that its settings lead one to expect
    stated: tuple[float, ...] = ()  # the thresholds as given, if `sought` lie just below them
    system: str = ""  # "series" or "parallel", if the score is made of several margins
    on_error: str = "raise"
    nfailed: int = 0  # the calls that raised an exception or returned NaN
    inputs: tuple[str, ...] = ()  # what each coordinate of the standard normal space stands for
    angles: tuple[str, ...] = ()  # the derived quantities that are angles in radians
    release: str = ""  # that made it
    spent: tuple[tuple[str, int], ...] = ()  # its calls, by the names of their stages
    ndata: int = 0  # of a likelihood of data
    batch_rows: int = 0  # the fewest rows that a vectorised function takes; 0 if it takes a point
    nfast: int = 0  # the calls that changed no slow parameter
    # These three are no part of the group `run` in a file.
    resumption: Any = None  # the state that it can go on from
    space: Any = None  # the prior itself
    likelihood: Any = None  # itself, if it is one of data

    def __getstate__(self) -> dict[str, Any]:
        """A user's prior or model may be a function that cannot be pickled or copied."""
        return vars(self) | {"space": None, "likelihood": None}

    @property
    def derived(self) -> Layout:
        """The layout of the user's own derived quantities."""
        return tuple(entry for entry in self.layout if entry[0] != CHI2)

    def derived_of(self, extra: Array) -> Array:
        """Return the columns (n, b) of those, from a table of all that the calls have kept."""
        extra = widen(extra, width(self.layout) + self.surrogate)[:, self.surrogate :]
        return extra[:, : width(self.derived)]

    def replicas(self, sign: float = 1.0) -> tuple[list[Replica], Array]:
        """The replicas of one side, and their shares of the mean."""
        if self._has_rough_volumes:
            return self._spliced, np.ones(len(self._spliced))
        chosen = [replica for replica in self.findings.replicas if replica.sign == sign]
        sizes = np.array([replica.size for replica in chosen], float)
        return chosen, sizes / sizes.sum()

    def logl(self, points: Record | Draws) -> Array:
        return points.extra[:, 0] if self.surrogate else points.value

    @cached_property
    def record(self) -> Record:
        """The upward replicas as one record."""
        replicas, shares = self.replicas()
        if not replicas:
            none, columns = np.zeros(0), width(self.layout) + self.surrogate
            x, extra = np.zeros((0, len(self.names))), np.zeros((0, columns))
            return Record(none, x, extra, none, none, none)
        return pooled([replica.record for replica in replicas], shares)

    @property
    def dead_points(self) -> Record:
        """Those of the nested sampling that was really made, which `record` may splice to draws."""
        if self.kind == "evidence" and self._has_rough_volumes:
            return in_order(self.findings.replicas[0].record)
        return self.record

    @cached_property
    def curve(self) -> Record:
        """The same without the parameters, which may be most of a run's memory."""
        replicas, shares = self.replicas()
        bare = [replace(each.record, x=each.record.x[:, :0]) for each in replicas]
        return pooled(bare, shares) if bare else self.record

    @cached_property
    def failed(self) -> Draws:
        """Those of `rows` that pass the highest threshold."""
        (replicas, shares), draws = self.replicas(), self.findings.draws
        sources: list[tuple[Record | Draws, float]] = [(draws, 1.0)] if draws else []
        sources = sources or list(zip((r.record for r in replicas), shares, strict=True))
        parts = []
        for rows, share in sources or [(self.record, 1.0)]:
            kept = rows.value > max(self.sought)
            log_mass = rows.log_mass[kept] + np.log(share)
            parts.append(Draws(rows.value[kept], rows.x[kept], rows.extra[kept], log_mass, 1))
        return replace(concatenate(parts), total=1)

    @property
    def rows(self) -> Record | Draws:
        """The weighted points that the estimate and the posterior are read from."""
        return self.findings.draws or self.record

    @property
    def _has_rough_volumes(self) -> bool:
        findings = self.findings
        return findings.adaptive and findings.draws is not None and not findings.corrected

    @cached_property
    def _spliced(self) -> list[Replica]:
        first, draws = self.findings.replicas[0], self.findings.draws
        assert draws is not None
        if not len(draws.value):
            return [first]
        return [replace(first, record=spliced(in_order(first.record), draws, self.logl(draws)))]

    def mean(self, of: Callable[[Replica], Estimate], sign: float = 1.0) -> Estimate:
        """The mean over the replicas of one direction; NaN before the first point is in."""
        replicas, shares = self.replicas(sign)
        if not replicas:
            return Estimate(0.0, np.nan, np.nan)
        return average([of(replica) for replica in replicas], shares)

    def log_integrand(self, rows: Record | Draws, threshold: float | None = None) -> Array:
        """ln L; or, with a threshold, ln of the indicator of a score above it."""
        return (
            self.logl(rows) if threshold is None else np.where(rows.value > threshold, 0.0, -np.inf)
        )

    def integral(self, threshold: float | None = None) -> Estimate:
        """Z, or P[score > threshold], from the importance sample where that covers it."""
        draws, known = self.findings.draws, self._integrals
        if threshold in known:
            return known[threshold]
        if draws is not None and (threshold is None or threshold >= min(self.sought)):
            estimate = draws.integrate(self.log_integrand(draws, threshold))
        else:
            estimate = self.nested_integral(threshold)
        return known.setdefault(threshold, estimate)

    def relative_error(self) -> float:
        """Of its main estimate, which is what `precision` refers to; roughly, for a mean."""
        if self.kind == "expectation":
            excess = [self.mean(_excess, sign) for sign in {r.sign for r in self.findings.replicas}]
            return float(np.linalg.norm([e.error for e in excess]) / sum(e.value for e in excess))
        if self.kind == "quantile":
            level = np.nextafter(self.level_at(np.log(self.sought[0])), -np.inf)
            return self.integral(float(level)).relative_error
        return self.integral(max(self.sought, default=None)).relative_error

    def nested_integral(self, threshold: float | None = None) -> Estimate:
        return self.mean(lambda r: r.record.integrate(self.log_integrand(r.record, threshold)))

    @cached_property
    def _integrals(self) -> dict[float | None, Estimate]:
        return {}

    def level_at(self, log_p: float) -> float:
        """The quantile estimator (Y_m + Y_m+1)/2 with m = ⌊-N ln p⌋ (Walter's thesis, eq. 3.19).

        Where the number of live points varies, m/N is the sum of 1/n over the deaths.
        """
        record = self.record
        if not len(record):
            return np.nan
        steps = np.where(record.count == 1, 1 / record.n_live, -np.diff(record.log_volume))
        m = np.searchsorted(np.cumsum(steps), -log_p, side="right")
        return float(record.value[np.clip([m - 1, m], 0, len(record) - 1)].mean())


def _excess(replica: Replica) -> Estimate:
    """The mean of the score's excess over the pivot, on the replica's side."""
    values = replica.record.value
    pivot = values[0] if np.isnan(replica.pivot) else replica.sign * replica.pivot
    return replica.record.integrate(np.log(np.maximum(values - pivot, 1e-300)))
