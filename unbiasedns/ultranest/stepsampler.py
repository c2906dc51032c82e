"""`ultranest.stepsampler`. These can be made and set, and have no effect: a run picks its moves."""

from typing import Any


class SliceSampler:
    def __init__(self, nsteps: Any = None, *args: Any, **settings: Any) -> None:
        self.nsteps = nsteps


RegionSliceSampler = RegionBallSliceSampler = CubeSliceSampler = BallSliceSampler = SliceSampler
generate_mixture_random_direction = "generate_mixture_random_direction"
generate_cube_oriented_direction = "generate_cube_oriented_direction"
generate_region_oriented_direction = "generate_region_oriented_direction"
generate_differential_direction = "generate_differential_direction"
generate_random_direction = "generate_random_direction"
generate_region_random_direction = "generate_region_random_direction"
