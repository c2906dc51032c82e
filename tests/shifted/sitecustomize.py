"""With UNBIASEDNS_SHIFT set, every seeded run and every generator of a test gets other numbers.

This folder is on the path of the processes that the tests start, so they shift too.
"""

import os
import sys


def install():
    import numpy as np

    unshifted = np.random.default_rng

    def default_rng(seed=None):
        caller = sys._getframe(1).f_globals.get("__name__", "")
        shift = int(os.environ.get("UNBIASEDNS_SHIFT", 0))
        if shift and (caller.startswith("tests.") or caller == "unbiasedns.runtime.driver"):
            if isinstance(seed, np.random.SeedSequence):
                seed = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, shift))
            elif isinstance(seed, int | np.integer):
                seed = [seed, shift]
        return unshifted(seed)

    if not hasattr(unshifted, "shifting"):
        default_rng.shifting = True
        np.random.default_rng = default_rng


if __name__ != "sitecustomize" or int(os.environ.get("UNBIASEDNS_SHIFT", 0)):
    install()
