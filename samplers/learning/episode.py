"""One episode of the region's learning: rounds of training and moving, and at last a flow."""

from dataclasses import replace

import numpy as np

from unbiasedns.core.points import Points
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.learning.flow_fitting import fit_flow
from unbiasedns.samplers.learning.lessons import Lessons
from unbiasedns.samplers.learning.region import Region
from unbiasedns.samplers.learning.walkers import Walkers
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
# A round has settled if the emulator's error is below so many nats, and the walkers' volume has
# grown by less than so many e-folds in two rounds.
TOLERANCE, SPREADING = 1.0, 0.3
# Where nearly every proposal falls outside the prior, steps make few calls. So an episode has at
# most so many times the steps that its calls should take.
IDLE = 20


def run_episode(
    context: Context, region: Region, sample: Weighted, logged: Points, calls: float
) -> Region:
    """Move the walkers and train the emulator until two rounds have settled, and fit the flow.

    Parameters
    ----------
    sample
        Of the posterior.
    logged
        The calls of the run so far, with ln L for their values.
    calls
        The episode ends after about so many in any case. Fast ones do not count.
    """
    walkers, lessons = Walkers(context, region), Lessons(context, region, logged)
    emulator, error, spent, began = region.emulator, region.error, 0, context.calls.nslow
    volumes = [np.inf] if region.episodes else []  # those of the last episode had settled
    settled = 0
    while settled < 2 and spent <= calls and len(walkers.trail) <= IDLE * calls / len(walkers.y):
        walkers.regroup()
        if not settled:
            walkers.spread_out(lessons.y, lessons.height)
        emulator = emulator.reframed(walkers.frame())
        if len(volumes) < TRIAL or walkers.shares[0] > GIVEN_UP:
            longer = np.clip(np.sqrt(error / TOLERANCE), 1, MORE_TRAINING)
            emulator = lessons.teach(emulator, walkers, int(longer * TRAINING))

        steps = max(int(ROUND_SHARE * (region.calls + spent) / len(walkers.y)), 1)
        for _ in range(steps):
            lessons.add(walkers.step(emulator))
        error, spent = walkers.error(steps), context.calls.nslow - began
        volumes.append(walkers.frame().log_volume)
        spreading = len(volumes) < 3 or volumes[-1] > volumes[-3] + SPREADING
        settled = 0 if spreading or error > TOLERANCE else settled + 1

    walkers.regroup()
    emulator = lessons.teach(emulator.reframed(walkers.frame()), walkers, LAST_TRAINING)
    learned = replace(
        region,
        walkers=walkers.sample(),
        steps=walkers.steps,
        emulator=emulator,
        typical=walkers.typical,
        examples=lessons.examples,
        calls=region.calls + spent,
        error=error,
        episodes=region.episodes + 1,
        spreading=not settled and volumes[-1] > volumes[-5:][0] + 2 * SPREADING,
    )
    return replace(learned, flow=fit_flow(context, learned, walkers, sample))
