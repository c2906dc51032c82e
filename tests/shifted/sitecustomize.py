"""`pytest --shift-seeds N` gives every seeded run, and every generator of a test, other numbers.

The option puts this folder on the path of the processes that the tests start, so they shift too.
"""

import os
import sys

import numpy as np

SHIFT, unshifted = int(os.environ["UNBIASEDNS_SHIFT"]), np.random.default_rng


def default_rng(seed=None):
    caller = sys._getframe(1).f_globals.get("__name__", "")
    if caller.startswith("tests.") or caller == "unbiasedns.runtime.driver":
        if isinstance(seed, np.random.SeedSequence):
            seed = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, SHIFT))
        elif isinstance(seed, int | np.integer):
            seed = [seed, SHIFT]
    return unshifted(seed)


np.random.default_rng = default_rng
