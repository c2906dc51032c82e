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
from unbiasedns.core.record import average
from unbiasedns.core.returned import column_names
from unbiasedns.core.run import Run

ESS_PARAMETERS = 8
HAIR = 1e-6  # of its range, by which a sample may pass a bound that was read off a transform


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
        rows = run.findings.draws or run.record
        allowed = run.logl(rows) > -np.inf
        logl, log_mass = run.logl(rows)[allowed], rows.log_mass[allowed]
        relative = logl - logl.max(initial=-np.inf)
        log_weights = normalise(relative + log_mass)
        weights = np.exp(log_weights)
        gain = float(weights @ np.where(weights > 0, relative, 0)) - log_sum(relative + log_mass)
        information = max(gain, 0.0) if len(logl) else np.nan
        return Posterior(run, rows.x[allowed], logl, log_weights, rows.extra[allowed], information)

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

    def equal_rows(self, n: int | None = None, seed: int | np.random.Generator | None = 0) -> Array:
        """Row numbers of n equally weighted draws; by default about `ess` of them."""
        n = max(round(self.ess), 1) if n is None else n
        return resample(self.log_weights, n, np.random.default_rng(seed))

    @property
    def columns(self) -> tuple[list[str], Array]:
        """The names and the values (n, d + b) of the parameters and the derived quantities."""
        names = list(self.run.names)
        for label in column_names(self.run.layout):
            names.append(f"{label} (derived)" if label in names else label)
        flat = self.samples.reshape(len(self.samples), len(self.run.names))
        return names, np.hstack([flat, self.extra[:, self.run.surrogate :]])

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

    def quantiles(self, values: Array, q: Array) -> Array:
        return weighted_quantiles(values, np.exp(self.log_weights), q)
