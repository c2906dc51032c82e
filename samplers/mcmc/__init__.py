"""The kernels of all the Markov chains, for levels and for temperatures.

Each proposes in the coordinates of a fit, and `Chains` accepts it by the Metropolis rule. To add
one, subclass `Kernel` and list it in `FOR_LEVELS` or in `KERNELS`.
"""

import numbers
from typing import Any

from unbiasedns.core.priors import OwnStates, Prior
from unbiasedns.samplers.mcmc.base import Kernel
from unbiasedns.samplers.mcmc.elliptical import CrankNicolson, Independent, RandomWalk, Shell
from unbiasedns.samplers.mcmc.foreign import Emcee, OwnMove
from unbiasedns.samplers.mcmc.redraw import Redraw
from unbiasedns.samplers.mcmc.slice import Slice
from unbiasedns.samplers.mcmc.split_hamiltonian import SplitHamiltonian
from unbiasedns.samplers.mcmc.translations import Coordinate, Differential, Multiscale

# Those that an exploration chooses among, and that `moves=` can name.
FOR_LEVELS = Independent, Shell, CrankNicolson, RandomWalk, Differential, Coordinate, Slice
# These two cost the same in any dimension.
FOR_MANY_INPUTS = Independent, CrankNicolson
BUILT_IN: dict[str, type[Kernel]] = {kernel.name: kernel for kernel in FOR_LEVELS}
KERNELS = (*FOR_LEVELS, Multiscale, Redraw, SplitHamiltonian)


def as_moves(moves: Any, prior: Prior) -> list[Kernel]:
    """Check the user's `moves`, and return them as kernels.

    Parameters
    ----------
    moves
        Names, emcee's moves, or pairs of either with a weight; None for the built-in ones.
    prior
        One with states of its own brings its own move.
    """
    if isinstance(prior, OwnStates):
        if moves is not None:
            raise ValueError("moves cannot be used with your own states; prior.move moves them")
        return [OwnMove()]
    if moves is None:
        moves = list(BUILT_IN)
    listed = list(moves) if isinstance(moves, list | tuple) and not _is_pair(moves) else [moves]
    if not listed:
        raise ValueError("moves is empty; name at least one move, or leave it out")
    return [_as_move(*item) if _is_pair(item) else _as_move(item, 1.0) for item in listed]


def _is_pair(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2 and isinstance(item[1], numbers.Real)


def _as_move(item: Any, weight: float) -> Kernel:
    move: Kernel
    if isinstance(item, str) and item in BUILT_IN:
        move = BUILT_IN[item]()
    elif hasattr(item, "get_proposal") and not isinstance(item, type):
        move = Emcee(item)
    else:
        raise ValueError(
            f"moves has {item!r}; give one of {', '.join(map(repr, BUILT_IN))}, or an object with "
            "get_proposal such as emcee.moves.StretchMove()"
        )
    if not 0 < weight < float("inf"):
        raise ValueError(f"moves gives {move.name} the weight {weight}; it must be positive")
    move.weight = float(weight)
    return move
