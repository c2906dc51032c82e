"""Format 3: the name on disk of every structure and of each of its fields.

These names never change. To rename a class or an attribute, change only the Python side of its
entry: a field written `disk=attribute` has two names. A new field needs a default.
"""

from typing import Any

from unbiasedns.core import (
    ancestry,
    draws,
    mixture,
    model,
    points,
    record,
    run,
    switching,
    tally,
    termination,
)
from unbiasedns.runtime import evaluator, probes, saved
from unbiasedns.samplers import efforts, loop, targets
from unbiasedns.samplers.annealing import path, schedule
from unbiasedns.samplers.explore import exploration, tuning
from unbiasedns.samplers.fit import (
    copula,
    marginals,
    mode,
    parametrisation,
    proposal,
    region,
    regression,
    rotation,
    shear,
    weighted,
)
from unbiasedns.samplers.kriging import evidence, particles
from unbiasedns.samplers.levels import frozen, population
from unbiasedns.samplers.loop import bank, learning, measurement
from unbiasedns.samplers.nested import classic, plan, stopping
from unbiasedns.samplers.nested import run as nested
from unbiasedns.samplers.search import modes
from unbiasedns.samplers.split import split, visits

_STRUCTURES: dict[str, tuple[type, str]] = {
    # The group `run`.
    "run": (
        run.Run,
        "kind method target=sought names prior periods layout surrogate fingerprint ncall finished "
        "findings bounds seconds log_prior prior_quantiles by_name arrays probed sampled highest "
        "fewest_samples",
    ),
    "findings": (
        run.Findings,
        "replicas draws notes tail_index upper_bound model_error visits live ladder=levels "
        "remarks unbiased adaptive switching corrected optima ordered",
    ),
    "unbiased": (run.Unbiased, "logs size"),
    "replica": (run.Replica, "record size sign pivot rounds"),
    "record": (record.Record, "value x extra birth n_live count cutoff ancestry"),
    "cutoff": (termination.Cutoff, "floor beta last"),
    "ancestry": (ancestry.Ancestry, "family born parent survivors span max_lag"),
    "rounds": (
        run.Rounds,
        "level log_volume scout_log_volume=explored_log_volume chains steps stuck drift "
        "drift_variance ranks",
    ),
    "draws": (draws.Draws, "value x extra log_ratio total"),
    # The group `journal`.
    "entry": (evaluator.Entry, "digest rows block"),
    "block": (model.Block, "x value extra layout"),
    # The group `state`: the runtime's part, and the kinds of sampler.
    "state": (saved.Saved, "identity sampler generator ncall layout probes seconds"),
    "probes": (probes.Probes, "fixed best noise kept checked changed wandering tried failed"),
    "loop": (
        loop.Loop,
        "classic stage bank modes unbiased finding_calls explorations plans nested replicas "
        "accounts explored_again past_top safety_net seeds learning measurement measurements "
        "draws_count idle",
    ),
    "split": (
        split.Split,
        "scout=exploration seeds points rung=level family counts visits trace traced depths "
        "per_rung=per_level allowance "
        "stride unsettled error spent_cap",
    ),
    "particles": (particles.MovingParticles, "z y theta optimised level errors found concluded"),
    "kriged evidence": (
        evidence.KrigedEvidence,
        "phase seen learnt peaks=modes cloud proposal floor estimates variances pilot wanted parts "
        "first_phase first",
    ),
    # What samplers are made of.
    "accounts": (efforts.Accounts, "began charged spent_cap"),
    "evidence": (targets.Evidence, "penalty"),
    "surrogate evidence": (targets.SurrogateEvidence, "penalty"),
    "event": (targets.Event, "thresholds"),
    "quantile": (targets.Quantile, "log_p"),
    "mean": (targets.Mean, "pivot side"),
    "points": (points.Points, "state x value extra label"),
    "level": (points.Contour, "value label"),
    "population": (population.Population, "points birth chain parent count"),
    "tally": (tally.Tally, "deaths families n_dead n_families log_volume log_integral"),
    "deaths": (tally.Deaths, "points birth n_live count family born"),
    "families": (tally.Families, "parent survivors span"),
    "scout": (
        exploration.Exploration,
        "target chains share tuning rungs=levels tally live peaks=modes first_spread ending "
        "penalty_tried sets summit",
    ),
    "tuning": (tuning.Tuning, "scales gains costs ages rate travel"),
    "ladder": (frozen.FrozenLevels, "rungs=levels share ending difficulty"),
    "rung": (frozen.Level, "level=contour kernel cut share plateau log_volume"),
    "kernel": (frozen.Kernel, "fit schedule scales cost"),
    "fit": (region.Fit, "chart=coordinates mixture ahead donors"),
    "chart": (parametrisation.Parametrisation, "kinds seams bend=shear warp=marginal"),
    "bend": (shear.Shear, "centre coefficients"),
    "mixture": (mixture.Mixture, "log_weights means factors inverses log_heights radial"),
    "radial": (mixture.Radial, "ndim a b log_radius"),
    "plan": (
        plan.Plan,
        "target ladder=frozen size floor tail_index log_total unit_variance beyond",
    ),
    "walk": (nested.NestedRun, "size stopping tally live rung=level rows ranks ending"),
    "classic": (classic.Classic, "size stopping tally points birth family ending"),
    "stopping": (stopping.Stopping, "cutoff now"),
    "bank": (bank.Bank, "states heights numbers"),
    "integrand": (targets.Integrand, "targets log_totals"),
    "learning": (
        learning.Learning,
        "integrand sample log_peak proposal trials rounds pilot uncovered found surprised "
        "schedule price tuned unsettled calls",
    ),
    "trial": (learning.Trial, "log_z variance divergence missed highest typical"),
    "measurement": (
        measurement.Measurement,
        "wanted parts first schedule forecast expected began chains log_weights launched stage",
    ),
    "schedule": (schedule.Schedule, "reference betas angles log_variance"),
    "reference": (path.Reference, "coordinates mixture switching kicked"),
    "chains": (path.Particles, "y order points excess squared gradient"),
    "weighted": (weighted.Weighted, "state weights size log_mass height"),
    "proposal": (
        proposal.Proposal,
        "charts=parametrisations mixtures shares twins=switching sorted_parts",
    ),
    "twins": (switching.LabelSwitching, "groups"),
    "peak": (mode.Mode, "chart=coordinates mixture"),
    "peaks": (
        modes.Modes,
        "found log_masses visits heights apart climbs=optimisations starts switching donors "
        "donor_heights met",
    ),
    "regression": (regression.Regression, "pairs grids means log_scales"),
    "rotation": (rotation.Rotation, "mean matrix marginal"),
    "warp": (marginals.MarginalTransform, "before after"),
    "copula": (copula.Copula, "order parents tables"),
    "visits": (visits.Visits, "value x extra rung=level chain"),
}

CLASSES = {name: cls for name, (cls, _) in _STRUCTURES.items()}
NAMES = {cls: name for name, cls in CLASSES.items()}
# For each structure, the attribute that each field on disk holds.
FIELDS = {
    name: {field.split("=")[0]: field.split("=")[-1] for field in fields.split()}
    for name, (_, fields) in _STRUCTURES.items()
}


def built(name: str, fields: dict[str, Any]) -> Any:
    """The structure of that name, from its fields on disk."""
    return CLASSES[name](**{FIELDS[name][field]: value for field, value in fields.items()})
