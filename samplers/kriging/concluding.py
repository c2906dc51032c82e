"""The estimate of a kriging run: a full run on the emulator, with the emulator's own error."""

from dataclasses import replace

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.arrays import Array
from unbiasedns.core.run import Findings
from unbiasedns.core.stages import Stages
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.kriging import particles
from unbiasedns.samplers.kriging.training import Training
from unbiasedns.samplers.probability import probability
from unbiasedns.samplers.quantile import quantile
from unbiasedns.samplers.stopping_rules import Importance, Precision

# With no budget and no precision, this is the target error.
DEFAULT_PRECISION = 0.05


def conclude(context: Context, training: Training) -> tuple[Training, Findings]:
    """Fit the emulator for the last time, and run on it until that run's error hardly matters."""
    emulator, training = training.fit(context, last=True)
    samples = particles.explore(context, emulator)
    error, entropy = samples.model_error(emulator, context.rng), context.rng.integers(2**32, size=4)
    if context.estimand.ceiling == np.inf:
        training = replace(training, level=float(samples.level[-1]))
        inner = particles.on_emulator(context, emulator, Precision(target_error=DEFAULT_PRECISION))
        found = quantile(Stages(inner, entropy.tolist()))
    else:
        rule = Importance(target_error=min(context.rule.target_error or 1, DEFAULT_PRECISION) / 2)
        inner = particles.on_emulator(context, emulator, rule, unsquashed=True)
        found = probability(Stages(inner, entropy.tolist()))
    return training, replace(_in_parameters(context, found), model_error=error)


def _in_parameters(context: Context, found: Findings) -> Findings:
    """Turn the latent positions of a run on the emulator into the user's parameters."""

    def parameters(z: Array) -> Array:
        return context.prior.transform(cube.from_normal(z))

    replicas = tuple(
        replace(r, record=replace(r.record, x=parameters(r.record.x))) for r in found.replicas
    )
    draws = found.draws and replace(found.draws, x=parameters(found.draws.x))
    if failures := found.failures:  # less the coordinate of the emulator's own noise
        z, moments, errors = (a[:, :-1] for a in (failures.z, failures.moments, failures.errors))
        failures = replace(failures, z=z, x=parameters(z), moments=moments, errors=errors)
    return replace(found, replicas=replicas, draws=draws, failures=failures)
