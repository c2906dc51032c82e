"""Scans along the coordinates in which ln L ripples, such as a period or a line's place.

Each ripple is an alias, and random redraws would hit the right one too seldom. A scan moves the
coordinate all along its prior, and draws its phases afresh at each point. The user need not say
which those are: a phase is a coordinate that matters at the optimum, and no longer does once the
period is wrong.
"""

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.samplers.optimise.surface import STEEPEST, Surface

# Each coordinate is first tried at so many places. It ripples if ln L turns at over this share.
PLACES, TURNING = 16, 0.3
# A turn of fewer nats than this is noise.
NOISE = 0.05
# Ripples are counted with so many triplets of points, at each of these spacings.
TRIPLETS, SPACINGS = 24, 4.0 ** -np.arange(3, 7)
# A scan has so many points for each ripple, and this many times more if it has phases to hit.
PER_RIPPLE, PER_PHASE = 6, 6
# That of the weakest signal has at most so many. Signals are compared unless one has this many
# times the ripples of the other.
MOST_POINTS, RIVAL = 10_000, 8
# A redrawn phase costs at least this share of what its period does; and less than this share of
# either, or than the scatter of the ripples, once the period is wrong.
PHASE_SHARE = 0.3
QUARTILES = 0.25, 0.5, 0.75
# The highest peaks are followed up: one for so many ripples, and at most so many.
RIPPLES_EACH, MOST_PEAKS = 4, 8
# Peaks are distinct only if they lie the prior's range over this apart, as an alias has side lobes.
FINEST = 250


def scan(surface: Surface, top: Array, calls: float) -> tuple[Array, float]:
    """Scan from a state (d,), in at most about so many `calls`.

    Returns the states (n, d) at the best distinct peaks, and the most ripples along one coordinate.
    """
    d, rng = len(top), surface.context.rng
    if calls < 2 * PLACES * d:
        return np.zeros((0, d)), 0.0
    lines = np.array([_moved(top, j, _stratified(PLACES, rng)) for j in range(d)])
    values = _values(surface, lines)
    losses = np.maximum(_values(surface, top[None]) - np.median(values, axis=1), 1)
    rippled = _turns(values).mean(axis=1) > TURNING
    rippled[surface.periodic] = False
    periods = np.flatnonzero(rippled)
    counts = np.array([_count_ripples(surface, top, j) for j in periods.tolist()])

    peaks = [np.zeros((0, d))]
    for j, ripples in zip(periods.tolist(), counts, strict=True):
        # A strong signal is found by other means, and cannot be given up for any other.
        share = min(losses[periods[counts > ripples / RIVAL]].min() / losses[j], 1)
        phases = _phases(surface, lines[j], j, losses)
        wanted = PER_RIPPLE * ripples * (PER_PHASE if len(phases) else 1)
        n = int(min(wanted, share * MOST_POINTS, calls / len(periods)))
        state = _moved(top, j, _stratified(max(n, PLACES), rng))
        state[:, phases] = cube.draw((len(state), len(phases)), rng)
        rows = _distinct_peaks(_values(surface, state), ripples)
        peaks.append(state[rows[: int(min(ripples / RIPPLES_EACH, share * MOST_PEAKS)) + 1]])
    return np.concatenate(peaks), float(counts.max(initial=0))


def _stratified(n: int, rng: np.random.Generator) -> Array:
    """Return n quantiles in order, one in each of n equal parts of the prior."""
    return (np.arange(n) + rng.uniform(1e-9, 1, n)) / n


def _moved(top: Array, j: int, quantiles: Array) -> Array:
    """Return copies (..., d) of a state, with coordinate j at each of the quantiles (...)."""
    state = np.tile(top, (*quantiles.shape, 1))
    state[..., j] = cube.fold(quantiles)
    return state


def _values(surface: Surface, state: Array) -> Array:
    """Return ln L (...) at the states (..., d), with a finite floor."""
    points = surface.context.evaluate(state.reshape(-1, state.shape[-1]))
    return np.maximum(surface.log_f(points), -STEEPEST).reshape(state.shape[:-1])


def _turns(values: Array) -> Array:
    """Say which of the inner values (..., n) of each row are a peak or a trough."""
    steps = np.diff(values)
    up, down = steps > NOISE, steps < -NOISE
    return (up[..., :-1] & down[..., 1:]) | (down[..., :-1] & up[..., 1:])


def _count_ripples(surface: Surface, top: Array, j: int) -> float:
    """Estimate the peaks along coordinate j, from how often ln L turns within a short step.

    A step that is too long misses some turns, so each count is a lower bound.
    """
    spacing = SPACINGS[:, None, None]
    first = _stratified(TRIPLETS, surface.context.rng)[:, None] * (1 - 2 * spacing)
    triplets = _moved(top, j, first + spacing * np.arange(3))
    turns = _turns(_values(surface, triplets)).sum(axis=(1, 2))
    counts = np.where(turns > 2, turns / TRIPLETS / SPACINGS / 2, 0)  # two may be at cusps
    return float(max(counts.max(), TURNING * PLACES / 2))


def _phases(surface: Surface, line: Array, j: int, losses: Array) -> Array:
    """Return the coordinates that cease to matter at the states (n, d) where j is wrong.

    `losses` (d,) are the nats that a redraw of each one costs at the optimum.
    """
    rng, d = surface.context.rng, len(losses)
    asked = np.flatnonzero((losses > PHASE_SHARE * losses[j]) & (np.arange(d) != j))
    state = np.tile(line, (len(asked) + 1, 1, 1))
    state[np.arange(len(asked)), :, asked] = cube.draw((len(asked), len(line)), rng)
    low, usual, high = np.quantile(_values(surface, state), QUARTILES, axis=1, method="lower")
    allowed = np.maximum(PHASE_SHARE * np.minimum(losses[asked], losses[j]), high[-1] - low[-1])
    return asked[usual[:-1] > usual[-1] - allowed]


def _distinct_peaks(values: Array, ripples: float) -> Array:
    """Return the rows that are the highest within about a ripple of them, the highest first."""
    from scipy.ndimage import maximum_filter1d

    ranks = values.argsort(kind="stable").argsort()  # which no plateau can tie
    around = maximum_filter1d(ranks, int(len(values) / min(ripples, FINEST)) + 3)
    rows = np.flatnonzero((ranks == around) & (values > -STEEPEST))
    return rows[np.argsort(-values[rows], kind="stable")]
