"""The proposal for importance sampling: a mixture of densities and the prior.

One that misses a mode or a tail gives a low answer with a small error. So every part keeps a least
share of the draws, whatever the points that judge it say.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array, log_of
from unbiasedns.core.mixture import Radial, log_total
from unbiasedns.core.priors import Prior
from unbiasedns.samplers.proposals.density import Mapped
from unbiasedns.samplers.proposals.symmetry import Symmetry

# The least shares of the prior, of the parts with heavy tails together, and of the rest together.
PRIOR, HEAVY, FITTED = 0.01, 0.06, 0.08
# New parts get this share until they have been judged.
UNTRIED = 0.7
# Heavy tails have so many degrees of freedom.
HEAVY_DOF = 3
# The shares are found in so many iterations.
ITERATIONS = 30


@dataclass(frozen=True)
class Part:
    """A density of the first copy of a posterior, whose draws are spread over all the copies."""

    name: str
    density: Mapped
    symmetry: Symmetry
    mass: float = 1.0  # about the share of the posterior that it is meant for
    heavy: bool = False

    def with_heavy_tails(self) -> list["Part"]:
        """Return this part, which must be a mixture, and a copy with heavy tails."""
        mixture = self.density.mixture
        shape = replace(mixture, radial=Radial.student(mixture.radial.ndim, HEAVY_DOF))
        density = replace(self.density, shape=shape)
        return [self, replace(self, name=f"{self.name}, tails", density=density, heavy=True)]


@dataclass(frozen=True)
class Proposal:
    parts: tuple[Part, ...] = ()
    shares: Array = field(default_factory=lambda: np.ones(1))  # of each part, and last of the prior

    def draw(self, n: int, prior: Prior, rng: np.random.Generator) -> Array:
        """Return the states (m, d) of n draws, less any outside the prior or the first copy."""
        *counts, from_prior = rng.multinomial(n, self.shares)
        drawn = [cube.draw((from_prior, prior.ndim), rng)]
        for part, count in zip(self.parts, counts, strict=True):
            drawn.append(part.symmetry.spread(part.density.draw(count, prior, rng), rng))
        return np.concatenate(drawn)

    def log_parts(self, state: Array, prior: Prior) -> Array:
        """Return ln of each part's density, and of the cube's (parts + 1, n), at states (n, d)."""
        folded: dict[int, Array] = {}
        entered: dict[object, tuple[Array, Array]] = {}  # many parts share their coordinates
        log_parts = np.zeros((len(self.shares), len(state)))
        for k, part in enumerate(self.parts):
            symmetry, coordinates = part.symmetry, part.density.coordinates
            if id(symmetry) not in folded:
                folded[id(symmetry)] = symmetry.folded(state)
            if (key := (id(symmetry), coordinates.key)) not in entered:
                entered[key] = coordinates.with_prior(folded[id(symmetry)], prior)
            y, log_prior = entered[key]
            log_parts[k] = part.density.shape.log_density(y) - log_prior - symmetry.log_count
        return log_parts

    def blended(self, log_parts: Array) -> Array:
        """Return ln of its density (n,), from `log_parts`."""
        return log_total(log_parts + log_of(self.shares)[:, None])

    def log_density(self, state: Array, prior: Prior) -> Array:
        """Return ln of its density (n,) at the states (n, d)."""
        return self.blended(self.log_parts(state, prior))

    def log_ratio(self, state: Array, prior: Prior) -> Array:
        """Return ln(prior / proposal) (n,) at the states (n, d)."""
        return prior.log_factor(state) - self.log_density(state, prior)

    def share_of(self, name: str) -> float:
        """Return the share of the part with this name; 0 if there is none."""
        named = zip(self.parts, self.shares, strict=False)
        return float(sum(share for part, share in named if part.name == name))

    def without(self, names: Collection[str]) -> "Proposal":
        """Drop the parts that have these names, and their tails."""
        kept = [part.name.removesuffix(", tails") not in names for part in self.parts]
        shares = self.shares[[*kept, True]]
        parts = [part for part, keep in zip(self.parts, kept, strict=True) if keep]
        return Proposal(tuple(parts), shares / shares.sum())

    def with_parts(self, new: Sequence[Part]) -> "Proposal":
        """Add parts, in the place of any of the same names, with enough draws to be judged by."""
        old = self.without({part.name for part in new})
        bids = np.sqrt([part.mass for part in new]) * [HEAVY if part.heavy else 1 for part in new]
        untried = min(UNTRIED * np.sqrt(max(part.mass for part in new)), UNTRIED)
        untried = untried if old.parts else 1 - PRIOR
        shares = (1 - untried) * old.shares
        shares = np.concatenate([shares[:-1], untried * bids / bids.sum(), shares[-1:]])
        return Proposal((*old.parts, *new), shares)

    def reshared(self, log_parts: Array, weights: Array) -> "Proposal":
        """Return it with the shares that best fit weighted points (n,), by the EM algorithm.

        `log_parts` (parts + 1, n) are those at the points.
        """
        least, densities = self._least_shares(), np.exp(log_parts - log_parts.max(axis=0))
        free = np.full(len(least), (1 - least.sum()) / len(least))
        for _ in range(ITERATIONS):
            free *= densities @ (weights / ((least + free) @ densities))
            free = np.maximum(free * (1 - least.sum()) / free.sum(), cube.TINY)
        return replace(self, shares=least + free)

    def _least_shares(self) -> Array:
        """A light part gets more than its mass, as few points could not show what it lacks."""
        bids = np.sqrt([part.mass for part in self.parts])
        heavy = np.array([part.heavy for part in self.parts], bool)
        for rows, share in (heavy, HEAVY), (~heavy, FITTED):
            bids[rows] *= share / max(bids[rows].sum(), cube.TINY)
        return np.append(bids, PRIOR)
