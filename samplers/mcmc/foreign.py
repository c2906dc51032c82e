"""Moves written elsewhere: emcee's, the user's in emcee's style, and a state space's own."""

from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.errors import ModelError
from unbiasedns.core.priors import OwnStates
from unbiasedns.samplers.mcmc.base import Kernel
from unbiasedns.samplers.mcmc.chains import Chains
from unbiasedns.samplers.mcmc.target_densities import ConstrainedPrior
from unbiasedns.samplers.proposals.region import Fit


class Emcee(Kernel):
    """Anything with emcee's `get_proposal`. The exploration's points are its other walkers."""

    acceptance = None

    def __init__(self, move: Any) -> None:
        lineage = [cls.__name__ for cls in type(move).__mro__]
        if "DESnookerMove" in lineage:
            raise ValueError(
                "moves has emcee's DESnookerMove, which does not preserve its target; use DEMove"
            )
        if getattr(move.get_proposal, "mode", None) == "sequential":
            raise ValueError(
                "moves has a GaussianMove with mode='sequential', whose hidden counter a "
                "checkpoint cannot hold; use mode='random'"
            )
        self.move, self.name, self.ensemble = move, lineage[0], "MHMove" not in lineage

    def propose(
        self, y: Array, fit: Fit, scale: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        # Made anew each time: a RandomState caches a normal, which a resumed run would not have.
        legacy = np.random.RandomState(rng.bit_generator)
        if hasattr(self.move, "setup"):
            self.move.setup(y)
        others = [[fit.donors.copy()]] if self.ensemble else []
        try:
            new, log_factor = map(np.asarray, self.move.get_proposal(y.copy(), *others, legacy))
        except np.linalg.LinAlgError:  # the donors span too few dimensions for this move
            return y, np.full(len(y), -np.inf)
        if new.shape != y.shape or log_factor.shape != (len(y),):
            raise ModelError(
                f"{self.name}.get_proposal returned shapes {new.shape} and {log_factor.shape}; "
                f"it must return proposals {y.shape} and log factors {(len(y),)}"
            )
        return new, log_factor


class OwnMove(Kernel):
    """The `move` or `draw_above` of a StateSpace."""

    name, acceptance = "own", None

    def step(self, chains: Chains, scale: float) -> Array:
        assert isinstance(chains.prior, OwnStates)
        assert isinstance(chains.target, ConstrainedPrior)
        contour = chains.target.contour.value
        if chains.target.contour.label < np.inf:  # points on the level itself may be alive
            contour = np.nextafter(contour, -np.inf)
        if chains.context.estimand.sign < 0:  # the space knows no levels of minus the score
            contour = -np.inf
        states = chains.prior.propose(chains.state, np.full(len(chains), contour), chains.rng)
        return chains.accept(states, np.arange(len(chains)), margin=1.0)  # it keeps the prior
