"""One round of kriging: fit the emulator, explore it, and call where that teaches most."""

from dataclasses import replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.run import Findings, Replica
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.kriging import margins, particles, uncertainty
from unbiasedns.samplers.kriging.margins import System
from unbiasedns.samplers.kriging.training import RADIUS, Training

# One call in so many tests an event's emulator, which fails if it is wrong by so many deviations.
TEST_EVERY, REFUTED = 6, 3.0
# A margin that has just been met is called so many deviations around that place.
NEARBY = 0.15


def refine(context: Context, training: Training, n: int) -> tuple[Training, float, Findings]:
    """Make n more true calls.

    Returns the training with them; and from before them, the emulator's error in ln p, infinite if
    they refute it, and the provisional findings.
    """
    rng, threshold, d = context.rng, context.estimand.ceiling, context.prior.ndim
    emulator, training = training.fit(context)
    samples = particles.explore(context, emulator)
    error, record = samples.model_error(emulator, rng), samples.exploration.closed().record()
    if isinstance(emulator, System):  # its values are squashed, but their signs are right
        record = replace(
            record, value=threshold + record.value * np.median(np.abs(training.excess))
        )
    else:
        training = replace(training, level=float(samples.level[-1]))
    provisional = Findings((Replica(record, 1.0),), model_error=error)

    new = uncertainty.choose_calls(
        emulator, samples.z, samples.y, samples.level, samples.weight, n, rng
    )[:, :d]
    made, sure = len(training.y), False
    if isinstance(emulator, System) and (made + n) // TEST_EVERY > made // TEST_EVERY:
        distance = np.sqrt(max(-2 * samples.exploration.levels[-1].log_volume, 1))
        new[-1:] = uncertainty.choose_test(emulator, training.z, min(distance, RADIUS), rng)
        sure = emulator.worst(new[-1:], np.array([REFUTED]))[0] < 0
    jumped = not context.system and threshold < np.inf and margins.outsized(training.excess[:, 0])
    if 0 < np.sum(jumped) <= d + 1:  # too few to show which way that margin rises
        new, sure = training.z[training.y.argmax()] + NEARBY * rng.standard_normal(new.shape), False

    training = training.with_calls(context, new, context.evaluate(cube.from_normal(new)))
    if sure and training.y[-1] > threshold:
        return replace(training, refuted=len(training.y)), np.inf, provisional
    return training, error, provisional
