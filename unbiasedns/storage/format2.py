"""The migration from format 2, whose default sampler was a pipeline of many stages.

Results, explorations and nested runs are read as they are. A proposal that had been fitted is kept
with its counted draws, and any other work on one goes on from the nested run's points.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from unbiasedns.core.arrays import log_sum
from unbiasedns.runtime.saved import Saved
from unbiasedns.samplers.annealing.schedule import Schedule
from unbiasedns.samplers.annealing.settling import Gaussians
from unbiasedns.samplers.fit.weighted import Weighted
from unbiasedns.samplers.kriging.evidence import KrigedEvidence
from unbiasedns.samplers.loop import Loop
from unbiasedns.samplers.loop.learning import Learning, Trial
from unbiasedns.samplers.loop.measurement import Measurement
from unbiasedns.samplers.loop.state import Stage
from unbiasedns.samplers.search.modes import Modes
from unbiasedns.samplers.targets import Evidence, Integrand
from unbiasedns.storage.schema import FIELDS, built

Fields = dict[str, Any]

STAGES = {"scout": Stage.EXPLORE, "extend": Stage.EXPLORE, "walk": Stage.NEST}
RENAMED = {"scouts": "explorations", "walk": "nested", "scouted_again": "explored_again"}


def build(name: str, fields: Fields) -> Any:
    """The present structure for an old one, without the fields that it no longer has."""
    if name in ("importance", "annealing", "gaussians", "annealed"):
        return fields  # for the pipeline that holds them
    return CHANGES.get(name, lambda old: _known(name, old))(fields)


def _known(name: str, fields: Fields) -> Any:
    return built(name, {key: value for key, value in fields.items() if key in FIELDS[name]})


def _pipeline(old: Fields) -> Loop:
    kept = {RENAMED.get(key, key): value for key, value in old.items()}
    loop: Loop = _known("loop", kept | {"stage": STAGES.get(old["stage"], Stage.JUDGE)})
    annealing, importance = old.get("annealing"), old["importance"]
    if annealing and annealing["parts"]:
        _take_annealing(loop, annealing)
    elif importance and importance["proposal"]:
        _take_importance(loop, importance)
    if loop.measurement is not None:
        loop.measurements = 1
    return loop


def _take_importance(loop: Loop, old: Fields) -> None:
    integrand = Integrand(tuple(old["targets"]), old["walk_logs"])
    loop.learning = Learning(integrand, old["pool"][-1], old["log_peak"], old["proposal"])
    loop.modes = Modes(switching=old["proposal"].switching)
    if old["final"] and old["parts"]:
        trial = Trial(old.get("log_total", 0.0), old["variance"], 0.0, 0.0, np.inf, 0.0)
        loop.learning = replace(loop.learning, trials=[trial], found=0.0, tuned=True)
        loop.measurement = Measurement(old["wanted"], old["parts"], forecast=old["variance"])
        loop.stage = Stage.JUDGE if old["ended"] else Stage.MEASURE


def _take_annealing(loop: Loop, old: Fields) -> None:
    stored, draws = old["gaussians"], old["parts"][0]
    gaussians = Gaussians(stored["means"], stored["factors"], np.exp(stored["log_shares"]))
    schedule = Schedule(gaussians.reference([]), old["betas"], old["angles"])  # see `_state`
    integrand = Integrand((Evidence(),), np.array([log_sum(draws.value + draws.log_mass)]))
    sample = Weighted.even(gaussians.means[:0], 0)
    loop.learning = Learning(integrand, sample, np.inf, found=0.0, schedule=schedule, tuned=True)
    loop.measurement = Measurement(old["wanted"], old["parts"], schedule=schedule)


def _kriged(old: Fields) -> KrigedEvidence:
    return _known("kriged evidence", old | {"peaks": replace(old["peaks"], switching=old["twins"])})


def _state(old: Fields) -> Saved:
    """Only the run's arguments tell which parameters are angles, and if there is a gradient."""
    identity, measurement = dict(old["identity"]), getattr(old["sampler"], "measurement", None)
    if measurement is not None and measurement.schedule is not None:
        schedule, reference = measurement.schedule, measurement.schedule.reference
        gaussians = Gaussians(
            reference.mixture.means,
            reference.mixture.factors,
            np.exp(reference.mixture.log_weights),
        )
        periodic = [int(i) for i in identity["periodic"].strip("[]").split(",") if i]
        reference = replace(gaussians.reference(periodic), kicked=identity["gradient"] == "True")
        measurement.schedule = old["sampler"].learning.schedule = replace(
            schedule, reference=reference
        )
    return _known("state", old)


CHANGES: dict[str, Callable[[Fields], Any]] = {
    "pipeline": _pipeline,
    "kriged evidence": _kriged,
    "state": _state,
}
