"""Format 2: the name on disk of every structure and of each of its fields.

These names never change. To rename a class or an attribute, change only the Python side of its
entry: a field written `disk=attribute` has two names. A new field needs a default.
"""

from unbiasedns.core import ancestry, draws, mixture, model, points, record, run, termination
from unbiasedns.runtime import evaluator, probes, saved
from unbiasedns.samplers import efforts, pipeline, targets
from unbiasedns.samplers.annealing import annealing, path
from unbiasedns.samplers.ascent import laplace, summits
from unbiasedns.samplers.check import twins
from unbiasedns.samplers.climb import ladder, population, tally
from unbiasedns.samplers.fit import bend, charts, copula, proposal, region, warp, weighted
from unbiasedns.samplers.importance import importance
from unbiasedns.samplers.kriging import evidence, particles
from unbiasedns.samplers.scout import scout, tuning
from unbiasedns.samplers.split import split, visits
from unbiasedns.samplers.walk import classic, plan, stopping, walk

_STRUCTURES: dict[str, tuple[type, str]] = {
    # The group `run`.
    "run": (
        run.Run,
        "kind method target=sought names prior periods layout surrogate fingerprint ncall finished "
        "findings bounds seconds",
    ),
    "findings": (
        run.Findings,
        "replicas draws notes tail_index upper_bound model_error visits live ladder remarks",
    ),
    "replica": (run.Replica, "record size sign pivot rounds"),
    "record": (record.Record, "value x extra birth n_live count cutoff ancestry"),
    "cutoff": (termination.Cutoff, "floor beta last"),
    "ancestry": (ancestry.Ancestry, "family born parent survivors span max_lag"),
    "rounds": (
        run.Rounds,
        "level log_volume scout_log_volume chains steps stuck drift drift_variance ranks",
    ),
    "draws": (draws.Draws, "value x extra log_ratio total"),
    # The group `journal`.
    "entry": (evaluator.Entry, "digest rows block"),
    "block": (model.Block, "x value extra layout"),
    # The group `state`: the runtime's part, and the kinds of sampler.
    "state": (saved.Saved, "identity sampler generator ncall layout probes seconds"),
    "probes": (probes.Probes, "fixed best noise repeated"),
    "pipeline": (
        pipeline.Pipeline,
        "classic stage scouts plans walk replicas accounts seeds importance finding_calls "
        "peaks annealing annealing_tried guide_failed scouted_again past_top",
    ),
    "split": (
        split.Split,
        "scout seeds points rung family counts visits trace traced depths per_rung allowance "
        "stride unsettled error spent_cap",
    ),
    "particles": (particles.MovingParticles, "z y theta optimised level errors found concluded"),
    "kriged evidence": (
        evidence.KrigedEvidence,
        "phase seen learnt peaks twins cloud proposal floor estimates variances pilot wanted parts "
        "first_phase",
    ),
    # What samplers are made of.
    "accounts": (efforts.Accounts, "began charged spent_cap"),
    "evidence": (targets.Evidence, "penalty"),
    "surrogate evidence": (targets.SurrogateEvidence, "penalty"),
    "event": (targets.Event, "thresholds"),
    "quantile": (targets.Quantile, "log_p"),
    "mean": (targets.Mean, "pivot side"),
    "points": (points.Points, "state x value extra label"),
    "level": (points.Level, "value label"),
    "population": (population.Population, "points birth chain parent count"),
    "tally": (tally.Tally, "deaths families n_dead n_families log_volume log_integral"),
    "deaths": (tally.Deaths, "points birth n_live count family born"),
    "families": (tally.Families, "parent survivors span"),
    "scout": (
        scout.Scout,
        "target chains share tuning rungs tally live peaks first_spread ending penalty_tried "
        "sets summit",
    ),
    "tuning": (tuning.Tuning, "scales gains costs ages rate travel curvature"),
    "ladder": (ladder.Ladder, "rungs share ending difficulty"),
    "rung": (ladder.Rung, "level kernel cut share plateau log_volume"),
    "kernel": (ladder.Kernel, "fit schedule scales cost"),
    "fit": (region.Fit, "chart mixture ahead donors"),
    "chart": (charts.Chart, "kinds seams bend warp"),
    "bend": (bend.Bend, "centre coefficients"),
    "mixture": (mixture.Mixture, "log_weights means factors inverses log_heights radial"),
    "radial": (mixture.Radial, "ndim a b log_radius"),
    "plan": (plan.Plan, "target ladder size floor tail_index log_total unit_variance beyond"),
    "walk": (walk.Walk, "size stopping tally live rung rows ranks ending"),
    "classic": (classic.Classic, "size stopping tally points birth family ending"),
    "stopping": (stopping.Stopping, "cutoff now"),
    "importance": (
        importance.ImportanceSampler,
        "targets walk_logs walk_errors ladder_fits log_peak pool finding_calls log_total twins "
        "peaks proposal final wanted began parts states variance failures checks checked missed "
        "late ended fault fringe clipped",
    ),
    "weighted": (weighted.Weighted, "state weights size log_mass"),
    "proposal": (proposal.Proposal, "charts mixtures shares twins sorted_parts"),
    "twins": (twins.Twins, "groups"),
    "peak": (laplace.Peak, "chart mixture"),
    "peaks": (summits.Peaks, "found log_masses visits climbs highest"),
    "warp": (warp.Warp, "before after"),
    "copula": (copula.Copula, "order parents tables"),
    "annealing": (
        annealing.Annealing,
        "gaussians finding_calls betas angles drift wanted particles stage parts",
    ),
    "gaussians": (path.Gaussians, "means factors log_shares"),
    "annealed": (path.Particles, "peak white points excess slope log_weight"),
    "visits": (visits.Visits, "value x extra rung chain"),
}

CLASSES = {name: cls for name, (cls, _) in _STRUCTURES.items()}
NAMES = {cls: name for name, cls in CLASSES.items()}
# For each structure, the attribute that each field on disk holds.
FIELDS = {
    name: {field.split("=")[0]: field.split("=")[-1] for field in fields.split()}
    for name, (_, fields) in _STRUCTURES.items()
}
