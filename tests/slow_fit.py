"""A user's script, for the tests that kill it or start it under mpiexec.

Its argument is JSON: keywords for `evidence`, and those of `fit` for the test.
"""

import json
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
from scipy import stats

import unbiasedns as uns


def fit(slow_after=np.inf, signal_at=(0, 0), crash_on_rank=None, log=None, **options):
    """After `slow_after` calls it crawls. `signal_at` is a call and a signal's number."""
    calls = [0]

    def loglike(x):
        rows = np.atleast_2d(x)
        if log:
            with open(log, "a") as stream:
                stream.write(f"{os.environ.get('PMI_RANK', 0)}" * len(rows))
        calls[0] += len(rows)
        if calls[0] > slow_after:
            Path("slow").touch()
            time.sleep(0.02)
        if calls[0] == signal_at[0]:
            os.kill(os.getpid(), signal_at[1])
        if crash_on_rank is not None and os.environ.get("PMI_RANK") == str(crash_on_rank):
            raise KeyError("only here")
        mixed = x @ np.array([[1.0, 0.3], [0.1, 2.0]])
        return -0.5 * (mixed**2).sum(axis=-1), {"sum": x.sum(axis=-1)}

    defaults = {"seed": 3, "n_live": 400, "termination": "shifted", "progress": False}
    return uns.evidence(
        loglike, {"a/b": stats.uniform(-5, 10), "$c": stats.norm(0, 9)}, **defaults | options
    )


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    result = fit(**json.loads(sys.argv[1]))
    result.save("result.h5")
    os.write(1, f"{result.logz!r} {result.ncall}\n".encode())
