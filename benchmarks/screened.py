"""Is the estimate unbiased, and its error bar right, where a flow and an emulator are in use?

A small curved posterior needs neither, so both are forced on it, with little training. A rough flow
and a rough emulator are the harder test. In the second row the emulator is wrong on purpose.

    python -m benchmarks.screened
"""

import contextlib
from functools import partial
from unittest import mock

import numpy as np
from scipy import stats

import unbiasedns as uns
from benchmarks.posteriors import log_normal
from benchmarks.store import Row, column, mean_and_error, repeat, rms, show
from unbiasedns.samplers.fit.emulator import Emulator
from unbiasedns.samplers.loop import emulation, learning, ledger, proposing, reading

SEEDS = 200
PRIOR, LOGZ = [stats.uniform(-10, 20)] * 3, -3 * np.log(20)
FORCED = (
    (reading, "LEARNING_VARIANCE", -1),
    (reading, "GOOD_VARIANCE", -10),
    (proposing, "TRAINING", 40),
    (proposing, "FLOW_ROUND", 2000),
    (emulation, "TRAINING", 60),
    (emulation, "GOOD", np.inf),
    (learning, "share_called", lambda _: 0.25),
    (ledger.Trial, "screens", property(lambda trial: trial.called < 1)),
)


def loglike(x: np.ndarray) -> np.ndarray:
    a, b, c = x.T
    return log_normal(a, 0, 0.7) + log_normal(b, a**2 - 5, 0.3) + log_normal(c, np.sin(2 * a), 0.3)


def measure(wrong: bool, seed: int) -> Row:
    def mistaken(_: Emulator, state: np.ndarray, prior: object) -> np.ndarray:
        return loglike(prior.transform(state) + [0.4, 0, 0.3])

    with contextlib.ExitStack() as stack:
        for patch in FORCED + ((Emulator, "guess", mistaken),) * wrong:
            stack.enter_context(mock.patch.object(*patch))
        result = uns.evidence(loglike, PRIOR, vectorized=True, progress=False, seed=seed)
    return {
        "unbiased": result.logz_unbiased - LOGZ,
        "error": result.logz - LOGZ,
        "quoted": result.logz_err,
        "both": int({"flow", "emulator"} <= set(result._run.findings.used)),
    }


if __name__ == "__main__":
    lines = []
    for name, wrong in ("trained", False), ("wrong", True):
        rows = repeat("screened", {"emulator": name}, SEEDS, partial(measure, wrong))
        real, mean = rms(column(rows, "error")), mean_and_error(np.exp(column(rows, "unbiased")), 4)
        both = int(column(rows, "both").sum())
        lines.append([name, len(rows), both, mean, real, rms(column(rows, "quoted")) / real])
    header = (
        "emulator",
        "seeds",
        "used both",
        "mean over the truth",
        "RMS error",
        "quoted over real",
    )
    show("screened", header, lines)
