"""`ultranest.popstepsampler`. These can be made and set, and have no effect."""

from typing import Any

from unbiasedns.ultranest.stepsampler import (
    generate_cube_oriented_direction,
    generate_differential_direction,
    generate_mixture_random_direction,
    generate_random_direction,
    generate_region_oriented_direction,
    generate_region_random_direction,
)

__all__ = [
    "PopulationRandomWalkSampler",
    "PopulationSimpleSliceSampler",
    "PopulationSliceSampler",
    "generate_cube_oriented_direction",
    "generate_differential_direction",
    "generate_mixture_random_direction",
    "generate_random_direction",
    "generate_region_oriented_direction",
    "generate_region_random_direction",
]


class PopulationSliceSampler:
    def __init__(
        self, popsize: Any = None, nsteps: Any = None, *args: Any, **settings: Any
    ) -> None:
        self.popsize, self.nsteps = popsize, nsteps


PopulationRandomWalkSampler = PopulationSimpleSliceSampler = PopulationSliceSampler
