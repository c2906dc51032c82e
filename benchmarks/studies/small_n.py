"""With eight live points, are the weights unbiased? Ours and e^(-1/N), on the same runs."""

import argparse
from typing import Any

import numpy as np
from scipy import stats

import unbiasedns as uns
from benchmarks.problems.posteriors import log_normal
from benchmarks.tools.store import Row, column, mean_and_error, repeat, show
from unbiasedns.core.record import Record


def run(seed: int, **options: Any) -> Any:
    return uns.evidence(
        lambda x: log_normal(x[:, 0], 0, 0.3),
        [stats.uniform(-5, 10)],
        vectorized=True,
        n_live=8,
        seed=seed,
        progress=False,
        termination="shifted",
        **options,
    )


def both_weights(record: Record) -> tuple[float, float]:
    """Z over the truth, with (1 - 1/n) and with e^(-1/n) for each death."""
    volume = np.exp(-np.append(0, np.cumsum(1 / record.n_live)[:-1]))
    usual = np.diff(np.exp(record.value), prepend=0) @ volume
    return 10 * record.integrate(record.value).value, 10 * usual


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2000)
    names = "1 - 1/n", "e^(-1/n)"

    def row(seed: int) -> Row:
        return dict(zip(names, both_weights(run(seed).record), strict=True))

    rows = repeat("small_n", {}, parser.parse_args().seeds, row)
    lines = ([name, len(rows), mean_and_error(column(rows, name))] for name in names)
    show("small_n", ["each death shrinks X by", "seeds", "Z over the truth"], lines)
