"""One episode of a region's learning: rounds of training and moving, and at last a flow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.mixture import squared_norm
from unbiasedns.core.points import Points
from unbiasedns.core.returned import FORBIDDEN
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.emulators.network import Network
from unbiasedns.samplers.learning.region import OVERHANG, Region, boost, distances
from unbiasedns.samplers.learning.walkers import Walkers
from unbiasedns.samplers.proposals.flow import Flow
from unbiasedns.samplers.proposals.weighted import Weighted

# The emulator is trained for so many steps in a round, and so many before the flow is.
TRAINING, LAST_TRAINING = 250, 700
# While its error is large, a round trains it for up to so many times as long.
MORE_TRAINING = 3
# A round has one step of the walkers, or enough for this share of their calls so far. So the time
# that training takes grows only as the logarithm of the calls.
ROUND_SHARE = 0.1
# The emulator is given up when its move has under this share of the steps, after so many rounds.
GIVEN_UP, TRIAL = 0.1, 8
# An episode may end when the emulator's error is below so many nats; and
# when the walkers' volume has grown by less than so many e-folds in two rounds.
TOLERANCE, SPREADING = 1.0, 0.3
# A flow learns from chains on the emulator too, if its error is below so many nats. They number
# FREE_CHAINS, and give a state after each of FREE_MOVES moves.
TRUSTED, FREE_CHAINS, FREE_MOVES = 2.0, 1024, 10
# A flow is trained for so many steps; and for more, as the root of the calls, beyond USUAL_CALLS.
FLOW_TRAINING, USUAL_CALLS = 700, 10_000
# It learns from at most so many of the walkers' states.
MOST_STATES = 40_000


def run_episode(
    context: Context, region: Region, sample: Weighted, logged: Points, calls: float
) -> Region:
    """Move a region's walkers and train its emulator until both have settled, and fit its flow.

    Parameters
    ----------
    sample
        Of the posterior.
    logged
        The calls of the run so far, with ln L for their values.
    calls
        The episode ends after about so many in any case.
    """
    walkers, emulator, began = Walkers(context, region), region.emulator, context.calls.ncall
    lessons = [_lessons_of(region, logged, context)]
    trail: list[tuple[Array, Array]] = []
    volumes, settled, error = [np.inf] * bool(region.calls), 0, region.error
    while settled < 2 and (not trail or context.calls.ncall - began < calls):
        walkers.regroup()
        if not settled:
            walkers.spread_out(*map(np.concatenate, zip(*lessons, strict=True)))
        emulator = emulator.reframed(walkers.frame())
        if len(volumes) < TRIAL or walkers.shares[0] > GIVEN_UP:
            effort = np.clip(np.sqrt(error / TOLERANCE), 1, MORE_TRAINING)
            emulator = _trained(context, emulator, lessons, walkers, int(effort * TRAINING))
        spent = region.calls + context.calls.ncall - began
        steps = max(int(ROUND_SHARE * spent / len(walkers.y)), 1)
        for _ in range(steps):
            lessons.append(walkers.step(emulator))
            trail.append((walkers.y, walkers.height))
        volumes.append(walkers.frame().log_volume)
        error = walkers.error(steps)
        spreading = len(volumes) < 3 or volumes[-1] > volumes[-3] + SPREADING
        settled = 0 if spreading or error > TOLERANCE else settled + 1
        if DEBUG:
            print(
                f"    region calls {spent} err {error:.2f} vol {volumes[-1]:.2f} typ "
                f"{walkers.typical:.1f} max {walkers.height.max():.1f} shares "
                f"{walkers.shares.round(2)} gain {(walkers.gains / walkers.costs).round(2)} step "
                f"{np.median(walkers.steps):.3f} traj {walkers.trajectories:.1f}"
            )
        if len(trail) > 20 * calls / len(walkers.y):  # their proposals all fall outside the prior
            break

    walkers.regroup()
    emulator = emulator.reframed(walkers.frame())
    emulator = _trained(context, emulator, lessons, walkers, LAST_TRAINING)
    spent = region.calls + context.calls.ncall - began
    y, height, weights = _flow_data(context, walkers, emulator, error, trail, sample)
    flow = region.flow
    if flow is None or weights @ flow.beyond_sight(y) > 0.01:
        flow = Flow.untrained(y, weights, context.rng)
    log_target = height + OVERHANG * boost(height, walkers.typical)
    steps = int(FLOW_TRAINING * np.clip(np.sqrt(spent / USUAL_CALLS), 1, 4))
    flow = flow.trained(y, weights, log_target, steps, context.rng)
    learned = replace(region, walkers=walkers.sample(), steps=walkers.steps, emulator=emulator)
    spreading = volumes[-1] > volumes[max(len(volumes) - 5, 0)] + 2 * SPREADING and not settled
    learned = replace(learned, episodes=region.episodes + 1, spreading=spreading)
    return replace(learned, typical=walkers.typical, calls=spent, error=error, flow=flow)


def _lessons_of(region: Region, logged: Points, context: Context) -> tuple[Array, Array]:
    """Return the positions (n, d) and the heights (n,) of logged calls, less an optimiser's
    differences, which teach nothing more than the point that they surround."""
    y, log_prior = region.chart.enter(logged.state, context.prior)
    frame = region.emulator.frame
    gaps = squared_norm(np.diff(frame.white(y), axis=0, prepend=1e30))
    rows = (gaps > 1e-3) & (log_prior > -np.inf)
    return y[rows], (logged.value + log_prior)[rows]


def _trained(
    context: Context,
    emulator: Network,
    lessons: Sequence[tuple[Array, Array]],
    walkers: Walkers,
    steps: int,
) -> Network:
    """Train it on the calls within its reach. Those far off are seen less often, and so are those
    far down, unless it takes them to be high."""
    y, height = map(np.concatenate, zip(*lessons, (walkers.y, walkers.height), strict=True))
    far, d = distances(emulator.frame, y), y.shape[1]
    y, height, far = y[far < 1], height[far < 1], far[far < 1]
    emulator = replace(emulator, top=max(emulator.top, float(walkers.height.max()) + 0.5))
    depth = (emulator.top - np.maximum(height, emulator(y))).clip(0, 1e6)
    depth[height <= FORBIDDEN] = 0
    weights = (0.02 + 1 / (1 + (depth / (10 + 2 * d)) ** 2)) / (1 + (4 * far) ** 2)
    return emulator.trained(y, height, weights, steps, context.rng)


def _flow_data(
    context: Context,
    walkers: Walkers,
    emulator: Network,
    error: float,
    trail: Sequence[tuple[Array, Array]],
    sample: Weighted,
) -> tuple[Array, Array, Array]:
    """Return positions (n, d), their heights (n,), and weights (n,) that overhang the posterior."""
    later = trail[len(trail) // 3 :]
    later = later[:: -(len(later) * len(walkers.y) // MOST_STATES + 1)]
    y, height = map(np.concatenate, zip(*later, strict=True))
    parts = [(y, height, np.exp((OVERHANG - 1) * boost(height, walkers.typical)))]

    y, log_prior = walkers.chart.enter(sample.state, context.prior)
    height = sample.height + log_prior
    weights = np.sqrt(sample.weights) * (height > walkers.height.min())
    if weights.any():
        parts.append((y, height, weights * weights.sum() / (weights @ weights)))

    if error < TRUSTED:
        y = _free_states(walkers, emulator)
        parts.append((y, emulator(y), np.ones(len(y))))
    y, height, weights = map(np.concatenate, zip(*parts, strict=True))
    rows = (height > walkers.height.min() - 1e3) & (weights > 0)
    return y[rows], height[rows], weights[rows] / weights[rows].sum()


def _free_states(walkers: Walkers, emulator: Network) -> Array:
    """Return states (n, d) of chains on the emulator. They begin at walkers, and any that has
    fled far from those is left out."""
    emulated = walkers.emulated(emulator, OVERHANG)
    rows = np.arange(FREE_CHAINS) % len(walkers.y)
    y, steps, states = walkers.y[rows], walkers.steps[rows], []
    for _ in range(FREE_MOVES + 2):
        y, steps = emulated.move(y, steps)
        states.append(y)
    y = np.concatenate(states[2:])
    return y[(distances(emulator.frame, y) < 1) & (emulator(y) < emulator.top + 1)]


import os

DEBUG = int(os.environ.get("DBG", 0)) > 1
