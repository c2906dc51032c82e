"""The result of `evidence`."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, normalise
from unbiasedns.core.draws import Draws
from unbiasedns.core.posterior import Posterior
from unbiasedns.core.record import Estimate, Record
from unbiasedns.core.returned import by_name
from unbiasedns.diagnostics import exports
from unbiasedns.diagnostics.modes import PosteriorModes
from unbiasedns.results.base import Result, with_error

SHOWN = 20


@dataclass(frozen=True)
class Mode:
    logz: float
    logz_err: float
    weight: float  # its share of the posterior
    peak: Array  # its sample of highest likelihood
    rows: Array  # the row numbers of its samples


class EvidenceResult(Result):
    @cached_property
    def _estimate(self) -> Estimate:
        return self._run.integral()

    @cached_property
    def _posterior(self) -> Posterior:
        return Posterior.of(self._run)

    @property
    def logz(self) -> float:
        """ln of the estimate of Z. Z is unbiased, so this is low by about logz_err² / 2."""
        return self._estimate.log

    @property
    def logz_err(self) -> float:
        return float(np.hypot(self._estimate.relative_error, self._run.findings.model_error))

    @property
    def information(self) -> float:
        """The divergence of the posterior from the prior, in nats."""
        return self._posterior.information

    @property
    def samples(self) -> Array:
        """(n, d) to be used with `log_weights`; see `samples_equal` for unweighted draws."""
        return self._posterior.samples

    @property
    def logl(self) -> Array:
        return self._posterior.logl

    @property
    def log_weights(self) -> Array:
        """(n,) normalised: their exponentials sum to 1."""
        return self._posterior.log_weights

    @property
    def blobs(self) -> dict[str, Array]:
        """The derived quantities by name, with one row for each of `samples`."""
        return by_name(self._run.layout, self._posterior.extra[:, self._run.surrogate :])

    @property
    def ess(self) -> float:
        """The effective number of independent samples, with the chains' correlation allowed for."""
        return self._posterior.ess

    def samples_equal(
        self, n: int | None = None, seed: int | np.random.Generator | None = 0
    ) -> Array:
        """n equally weighted draws in random order; by default about `ess` of them."""
        return self.samples[self._posterior.equal_rows(n, seed)]

    def modes(self) -> list[Mode]:
        """The separate modes of the posterior and the evidence of each, the heaviest first."""
        if not len(self.logl):
            return []
        run, finder = self._run, PosteriorModes(self._posterior)
        sources = (
            [run.findings.draws] if run.findings.draws else [r.record for r in run.replicas()[0]]
        )
        labels = {id(rows): finder.label(rows.x) for rows in sources}
        of_samples, weights, modes = (
            finder.label(self.samples),
            np.exp(normalise(self.log_weights)),
            [],
        )

        def within(rows: Record | Draws, k: int) -> Estimate:
            return rows.integrate(np.where(labels[id(rows)] == k, run.logl(rows), -np.inf))

        for k in np.unique(of_samples).tolist():
            rows = np.flatnonzero(of_samples == k)
            draws = run.findings.draws
            error = within(draws, k) if draws else run.mean(lambda r, k=k: within(r.record, k))  # type: ignore[misc]
            weight, peak = float(weights[rows].sum()), self.samples[rows[self.logl[rows].argmax()]]
            if weight > 0:
                modes.append(
                    Mode(
                        self.logz + float(np.log(weight)), error.relative_error, weight, peak, rows
                    )
                )
        return sorted(modes, key=lambda mode: -mode.weight)

    def to_arviz(self) -> Any:
        """About `ess` unweighted draws, with ln Z in `sample_stats.log_marginal_likelihood`."""
        return exports.to_arviz(self._posterior, self.logz, self.logz_err)

    def to_anesthetic(self) -> Any:
        """The walk as `anesthetic.NestedSamples`, whose own ln Z is higher by about H/N."""
        return exports.to_anesthetic(self._posterior)

    def to_getdist(self) -> Any:
        """The weighted samples as `getdist.MCSamples`."""
        return exports.to_getdist(self._posterior)

    def save_dead_birth(self, root: str | os.PathLike[str]) -> None:
        """Write ROOT_dead-birth.txt and ROOT.paramnames, which anesthetic's `read_chains` opens."""
        exports.write_dead_birth(self._posterior, root)

    def _moments(self) -> dict[str, tuple[float, float]]:
        if not len(self.logl):
            return {}
        (names, values), weights = self._posterior.columns, np.exp(self.log_weights)
        values, weights = values[weights > 0], weights[weights > 0]
        for i, low, high in self._run.periods:  # around the circular mean
            column, span = values[:, int(i)], high - low
            turn = np.angle(weights @ np.exp(2j * np.pi * (column - low) / span)) / (2 * np.pi)
            centre = low + span * (turn % 1)
            column[:] = centre + (column - centre + span / 2) % span - span / 2
        means = weights @ values
        return dict(
            zip(
                names,
                zip(means, np.sqrt(weights @ (values - means) ** 2), strict=True),
                strict=True,
            )
        )

    def _figures(self) -> dict[str, Any]:
        figures = {name: getattr(self, name) for name in ("logz", "logz_err", "information", "ess")}
        moments = {name: {"mean": mean, "sd": sd} for name, (mean, sd) in self._moments().items()}
        return figures | {"parameters": moments}

    def _headline(self) -> str:
        return f"ln Z = {with_error(self.logz, self.logz_err)}"

    def _details(self) -> list[str]:
        moments = list(self._moments().items())
        width = max((len(name) for name, _ in moments[:SHOWN]), default=0)
        lines = [f"  {name:<{width}}  {with_error(*moment)}" for name, moment in moments[:SHOWN]]
        more = [f"  and {len(moments) - SHOWN} more"] if len(moments) > SHOWN else []
        walk = self._run.walk_integral()
        beside = [f"the walk alone gives ln Z = {with_error(walk.log, walk.relative_error)}"]
        return [
            *beside * bool(self._run.findings.draws and self._run.findings.replicas),
            f"information {self.information:.1f} nats; {self.ess:,.0f} effective samples",
            *lines,
            *more,
        ]
