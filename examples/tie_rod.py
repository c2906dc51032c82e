"""A steel tie rod can yield, or go slack and sway. How likely is either, and what matters most?

    python examples/tie_rod.py

The inputs are correlated, and the solver sometimes crashes. It prints the report, and draws the
failures in failures.png.
"""

import numpy as np
from scipy import stats

import unbiasedns as uns

LENGTH, DENSITY, LOWEST_FREQUENCY = 4.0, 7850.0, 6.5  # m, kg/m³, Hz
MARGINALS = {
    "strength": stats.lognorm(0.07, scale=355e6),  # Pa
    "area": stats.norm(12e-4, 0.4e-4),  # m²
    "dead load": stats.norm(110e3, 17e3),  # N
    "live load": stats.gumbel_r(60e3, 14e3),  # N
}
# The two loads tend to rise together.
CORRELATION = np.eye(4)
CORRELATION[2, 3] = CORRELATION[3, 2] = 0.4


def solve(p: dict[str, float]) -> tuple[float, float]:
    """The stress, and the frequency of the unloaded rod. It fails at extremes, as solvers do."""
    load = p["dead load"] + p["live load"]
    if load > 520e3 or p["dead load"] <= 0:
        raise RuntimeError("the iteration did not converge")
    return load / p["area"], np.sqrt(p["dead load"] / (DENSITY * p["area"])) / (2 * LENGTH)


def margins(p: dict[str, float]) -> tuple[list[float], dict[str, float]]:
    """Each is positive where the rod fails in that way."""
    stress, frequency = solve(p)
    return [stress / p["strength"] - 1, 1 - frequency / LOWEST_FREQUENCY], {"stress": stress}


if __name__ == "__main__":
    event = uns.probability(
        margins,
        uns.Correlated(MARGINALS, CORRELATION),
        threshold=0,
        pass_dict=True,
        system="series",
        on_error="event",  # a crash counts as a failure, which errs on the safe side
        seed=0,
    )
    print(event)
    print(f"The median stress at failure is {np.nanmedian(event.blobs['stress']) / 1e6:.0f} MPa.")
    event.plot("corner")[0, 0].figure.savefig("failures.png", dpi=90)
