"""The weighted posterior of an evidence run."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from unbiasedns.core.arrays import (
    Array,
    effective_size,
    log_of,
    log_sum,
    normalise,
    resample,
    weighted_quantiles,
)
from unbiasedns.core.data.goodness import GoodnessOfFit, p_of_posterior
from unbiasedns.core.points import widen
from unbiasedns.core.record import average
from unbiasedns.core.returned import column_names, is_named, width
from unbiasedns.core.run import Run

Interval = tuple[float, float, float]  # low, median, high

# The derived quantity of this name holds the term of each datum.
POINTWISE = "log_likelihood"
# Arrays of these names are terms of the posterior and not results. The last two are Cobaya's.
TERMS = POINTWISE, "logpriors", "loglikes"
# Other packages get no sample that is lighter than this share of the heaviest.
LIGHTEST = 1e-12
# The effective size of a nested run is judged on so many of the parameters.
ESS_PARAMETERS = 8
# A sample may pass a bound that was read off a transform by this share of its range.
HAIR = 1e-6
# A sum of a few angles stays below this, and an angle in degrees seldom does.
LARGEST_ANGLE = 8 * np.pi


@dataclass(frozen=True)
class Posterior:
    """Weights Lᵢ (Xᵢ₋₁ - Xᵢ), the last live points included and the forbidden ones left out."""

    run: Run
    samples: Array  # (n, d)
    logl: Array  # (n,)
    log_weights: Array  # (n,) normalised
    extra: Array  # (n, b)
    information: float  # H, in nats

    @staticmethod
    def of(run: Run) -> "Posterior":
        rows = run.rows
        allowed = run.logl(rows) > -np.inf
        logl, log_mass = run.logl(rows)[allowed], rows.log_mass[allowed]
        relative = logl - logl.max(initial=-np.inf)
        log_weights = normalise(relative + log_mass)
        weights = np.exp(log_weights)
        gain = float(weights @ np.where(weights > 0, relative, 0)) - log_sum(relative + log_mass)
        information = max(gain, 0.0) if len(logl) else np.nan
        extra = widen(rows.extra[allowed], width(run.layout) + run.surrogate)
        return Posterior(run, rows.x[allowed], logl, log_weights, extra, information)

    @cached_property
    def ess(self) -> float:
        """How many independent draws would pin the means down as well.

        Kish's figure ignores the correlation within chains, so the ancestry is asked too.
        """
        kish, run = effective_size(self.log_weights), self.run
        if run.findings.draws is not None or not kish:
            return kish
        replicas, shares = run.replicas()
        records = [replace(replica.record, cutoff=None) for replica in replicas]
        log_z = average([r.integrate(run.logl(r)) for r in records], shares).log
        weights, flat = np.exp(self.log_weights), self.samples.reshape(len(self.samples), -1)
        inverses = []
        for i in np.unique(np.linspace(0, flat.shape[1] - 1, ESS_PARAMETERS).astype(int)):
            mean = weights @ flat[:, i]
            spread = np.sqrt(weights @ (flat[:, i] - mean) ** 2)
            if spread > 1e-13 * abs(mean):
                offsets = [(r.x.reshape(len(r), -1)[:, i] - mean) / spread for r in records]
                moments = [
                    r.integrate(run.logl(r) - log_z + log_of(np.abs(z)), np.sign(z))
                    for r, z in zip(records, offsets, strict=True)
                ]
                inverses.append(average(moments, shares).error ** 2)
        return 1 / max(float(np.mean(inverses or [0.0])), 1 / kish)

    @property
    def correlation(self) -> float:
        """How many of its effective points are worth one independent draw."""
        return effective_size(self.log_weights) / self.ess if self.ess else 1.0

    def equal_rows(self, n: int | None = None, seed: int | np.random.Generator | None = 0) -> Array:
        """Row numbers of n equally weighted draws; by default about `ess` of them."""
        n = max(round(self.ess), 1) if n is None else n
        return resample(self.log_weights, n, np.random.default_rng(seed))

    @cached_property
    def columns(self) -> tuple[list[str], Array]:
        """The names and the values (n, d + b) of the parameters and the derived quantities."""
        names = list(self.run.names)
        for label in column_names(self.run.derived):
            names.append(f"{label} (derived)" if label in names else label)
        flat = self.samples.reshape(len(self.samples), len(self.run.names))
        return names, np.hstack([flat, self.run.derived_of(self.extra)])

    @cached_property
    def bounds(self) -> Array:
        """(d + b, 2) the ends of each column's prior: infinite if unknown, or if samples pass."""
        values, known = self.columns[1], self.run.bounds
        bounds = np.tile([-np.inf, np.inf], (values.shape[1], 1))
        if known is not None and len(values):
            x = values[:, : len(known)]
            hair = HAIR * np.ptp(x, axis=0)
            held = np.column_stack([known[:, 0] - hair <= x.min(0), x.max(0) <= known[:, 1] + hair])
            bounds[: len(known)][held] = known[held]
        return bounds

    @cached_property
    def summarised(self) -> list[int]:
        """The columns, but for arrays of the terms of the likelihood or the prior."""
        d, sizes = len(self.run.names), [width((entry,)) for entry in self.run.derived]
        terms = [name in TERMS and bool(shape) for name, shape in self.run.derived]
        return [
            *range(d),
            *(d + np.flatnonzero(~np.repeat(terms, sizes).astype(bool))).tolist(),
        ]

    @cached_property
    def periods(self) -> Array:
        """(k, 3) the column and the two ends of each periodic parameter and each derived angle."""
        (names, values), rows = self.columns, [self.run.periods]
        for name in self.run.angles:
            for i in (i for i, label in enumerate(names) if is_named(label, name)):
                if not (np.abs(values[:, i]) > LARGEST_ANGLE).any():
                    low = -np.pi if (values[:, i] < 0).any() else 0.0
                    rows.append(np.array([[i, low, low + 2 * np.pi]]))
        return np.vstack(rows)

    def unwrapped(self, column: int, rows: Array | slice = slice(None)) -> Array:
        """A column's values; those of an angle within half a turn of their circular mean."""
        values, weights = self.columns[1][rows, column], np.exp(self.log_weights[rows])
        for _, low, high in self.periods[self.periods[:, 0] == column]:
            span = high - low
            phasors = np.exp(2j * np.pi * (values - low) / span)
            turn = np.angle(np.nansum(weights * phasors)) / (2 * np.pi)
            centre = low + span * (turn % 1)
            values = centre + (values - centre + span / 2) % span - span / 2
        return values

    def interval(self, column: int, level: float, rows: Array | slice = slice(None)) -> Interval:
        values, weights = self.unwrapped(column, rows), np.exp(self.log_weights[rows])
        known, shares = ~np.isnan(values), 0.5 + level * np.array([-0.5, 0, 0.5])
        if not known.any():
            return np.nan, np.nan, np.nan
        low, median, high = weighted_quantiles(values[known], weights[known], shares).tolist()
        turns = sum(
            (end - start) * np.floor((median - start) / (end - start))
            for _, start, end in self.periods[self.periods[:, 0] == column]
        )
        return float(low - turns), float(median - turns), float(high - turns)

    def wrapped_ends(self, column: int, interval: Interval) -> tuple[float, float] | None:
        """The ends of an angle's interval inside its range, if it passes the seam."""
        for _, start, end in self.periods[self.periods[:, 0] == column]:
            if interval[0] < start or interval[2] > end:
                low, high = start + (np.array(interval[::2]) - start) % (end - start)
                return float(low), float(high)
        return None

    @cached_property
    def goodness(self) -> GoodnessOfFit | None:
        """How well the model fits the data; None if the likelihood was not one of data."""
        if self.run.derived == self.run.layout:
            return None
        reports, weights = self.extra[:, -3:], np.exp(self.log_weights)
        rows = np.flatnonzero((weights > 0) & np.isfinite(reports).all(axis=1))
        if not len(rows):
            return None
        p = p_of_posterior(reports[rows], weights[rows] / weights[rows].sum())
        best = rows[self.logl[rows].argmax()]
        return GoodnessOfFit(float(reports[best, 0]), self.run.ndata - len(self.run.sampled), p)

    @property
    def backed(self) -> bool:
        """False while a run has no error bar, since nothing then shows that these are samples."""
        return self.run.findings.model_error < np.inf

    def intervals(self, level: float) -> dict[str, Interval]:
        columns = self.summarised if len(self.logl) else ()
        return {self.columns[0][i]: self.interval(i, level) for i in columns}

    def quantiles(self, values: Array, q: Array) -> Array:
        return weighted_quantiles(values, np.exp(self.log_weights), q)
