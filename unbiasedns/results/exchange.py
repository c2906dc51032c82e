"""One prior in the place of another: the ratio at a run's points, and where it never looked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.cautions import Caution
from unbiasedns.core.priors import Prior, as_prior
from unbiasedns.core.priors.density import NoDensity, log_density, log_density_from_table
from unbiasedns.core.run import Run

# So many draws of a new prior show whether it reaches beyond the old one, and this share matters.
DRAWS, BEYOND = 2000, 0.002
# A run neglects a mode with a thousandth of its mass, so it cannot speak for a place that the new
# prior favours by so much more than it does the posterior.
NEGLECTED = 1e-3
# Such places matter if they hold this share of the new prior; any wider law has some in its tails.
THIN = 0.01
# The density must be known at all but this share of the posterior.
UNKNOWN = 1e-3

NEW_RUN = "make a new run, with this result as start="
WIDER = Caution(
    "reweighting-wider-prior",
    "The new prior has {:.0%} of its mass {}, where the run never looked. The result holds only if "
    "the likelihood is negligible there. To be sure, " + NEW_RUN + ".",
)


@dataclass(frozen=True)
class Exchange:
    """All the points here have their columns in the order of the run's names."""

    run: Run
    new: Prior

    @staticmethod
    def of(run: Run, prior: Any, vectorized: bool) -> "Exchange":
        """From the user's argument; refused unless the two priors have a ratio."""
        if run.findings.ordered.groups:
            raise ValueError(
                "the labels of this result have been put in order, which changed its prior; "
                "reweight the original result, and then call relabelled()"
            )
        ndim = run.space.ndim if run.space else len(run.names)
        if isinstance(prior, list | tuple) and len(prior) != len(run.names):
            raise ValueError(
                f"prior has {len(prior)} entries, for the parameters {list(run.names)}"
            )
        names = None if isinstance(prior, Mapping) else run.names
        new = as_prior(prior, ndim if callable(prior) else None, vectorized, names, ())
        if sorted(new.names) != sorted(run.names) or not new.in_cube:
            raise ValueError(f"prior must be for all of {list(run.names)}, not {list(new.names)}")
        if run.log_prior is None and not (run.space and run.space.in_cube):
            raise ValueError(
                "the density of this run's prior is not known: a file holds it only for "
                "independent distributions. Give ln(new prior / old prior) as log_factor"
            )
        exchange = Exchange(run, new)
        exchange._require_same_kinds()
        return exchange

    @property
    def order(self) -> list[int]:
        """The new prior's column for each of the run's parameters."""
        return [self.new.names.index(name) for name in self.run.names]

    def densities(self, weights: Array) -> tuple[Array, Array]:
        """ln of the old and of the new prior at the run's points, which have these weights (n,)."""
        x, old = self.run.rows.x, self.run.log_prior
        old = self._old_density(x) if old is None else old
        new = self._density(self.new, "new", x)
        for which, unknown in ("old", ~np.isfinite(old)), ("new", np.isnan(new)):
            if weights @ unknown > UNKNOWN:
                raise ValueError(
                    f"the {which} prior's density cannot be found at {weights @ unknown:.1%} of "
                    f"the posterior, as at {x[(weights * unknown).argmax()].tolist()}: its "
                    f"transform cannot be inverted there, or gives other derived values; {NEW_RUN}"
                )
        return old, new

    def log_ratio(self, x: Array) -> Array:
        """(n,) ln(new / old) at points that the old prior allows; -inf where it is not known."""
        old, new = self._old_density(x), self._density(self.new, "new", x)
        known = np.isfinite(old) & np.isfinite(new)
        return np.where(known, new - np.where(known, old, 0), -np.inf)

    def doubts(self, log_gain: float) -> list[Caution]:
        """From the new prior's own draws. `log_gain` is ln of the posterior's mean of new / old."""
        run, x = self.run, self._draws(DRAWS)
        if run.bounds is not None:
            outside = (x < run.bounds[:, 0]) | (x > run.bounds[:, 1])
            if (share := outside.any(axis=1).mean()) > BEYOND:
                names = ", ".join(np.array(run.names)[outside.any(axis=0)])
                where = f"beyond the bounds of the old one, in {names}"
                return [WIDER.format(max(share, 0.01), where)]
        old, new = self._old_density(x), self._density(self.new, "new", x)
        unseen = np.isfinite(new) & ~(old > new - log_gain + np.log(NEGLECTED))
        share, forbidden = unseen.mean(), np.mean(unseen & ~np.isfinite(old))
        where = "in places that the old one forbade or hardly allowed"
        return [WIDER.format(max(share, 0.01), where)] * bool(forbidden > BEYOND or share > THIN)

    def _draws(self, n: int) -> Array:
        return self.new.transform(self.new.draw(n, np.random.default_rng(0)))[:, self.order]

    def _density(self, prior: Prior, which: str, x: Array) -> Array:
        try:
            return log_density(prior, x[:, [self.run.names.index(name) for name in prior.names]])
        except NoDensity as cause:
            raise ValueError(
                f"the {which} prior has no density, as its transform {cause}. Give ln(new prior / "
                f"old prior) as log_factor, or {NEW_RUN}"
            ) from None

    def _old_density(self, x: Array) -> Array:
        """It is rough for a loaded run, and then serves for warnings only."""
        run = self.run
        if run.space is not None:
            return self._density(run.space, "old", x)
        if run.prior_quantiles is None or run.bounds is None:
            return np.full(len(x), np.nan)
        return log_density_from_table(run.prior_quantiles, run.bounds, self._was_discrete(), x)

    def _was_discrete(self) -> Array:
        run, x = self.run, self.run.rows.x
        if run.space is not None:
            return _discrete(run.space, run.names)
        table = x if run.prior_quantiles is None else run.prior_quantiles
        repeats = [len(np.unique(column)) < len(column) / 2 for column in table.T]
        return (np.ptp(x, axis=0) > 0) & ((x == np.rint(x)).all(axis=0) | repeats)

    def _require_same_kinds(self) -> None:
        """A density and a probability have no ratio, nor have densities in different dimensions."""
        run, drawn = self.run, self._draws(DRAWS // 10)
        were, are = self._was_discrete(), _discrete(self.new, run.names)
        for i, name in enumerate(run.names):
            old, new = run.rows.x[:, i], drawn[:, i]
            if 0 in (np.ptp(old), np.ptp(new)) and np.ptp([*old, *new]) and not are[i]:
                cause = f"{name} is fixed in one prior and differs in the other"
            elif were[i] != are[i] and np.ptp(old):
                cause = f"{name} is discrete in one prior, and not known to be in the other"
            else:
                continue
            raise ValueError(f"{cause}, so no old point serves; {NEW_RUN}")
        ndim = run.space.ndim if run.space else np.count_nonzero(are | (np.ptp(run.rows.x, 0) > 0))
        if ndim != self.new.ndim:
            raise ValueError(
                f"the old prior has {ndim} dimensions and the new one {self.new.ndim}, as shares "
                f"that sum to 1 have one fewer than free ones, so no old point serves; {NEW_RUN}"
            )


def _discrete(prior: Prior, names: tuple[str, ...]) -> Array:
    pairs = zip(prior.marginals, prior.columns_of_coordinates, strict=False)
    return np.isin(names, [prior.names[column] for marginal, column in pairs if marginal.discrete])
