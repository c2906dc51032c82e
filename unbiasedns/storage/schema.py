"""Format 5: the name on disk of every public structure and of each of its fields.

These names never change. To rename a class or an attribute, change only the Python side of its
entry: a field written `disk=attribute` has two names. A new field needs a default.
The samplers' own structures are no part of this; see `private`.
"""

from typing import Any

from unbiasedns.core import (
    ancestry,
    draws,
    failures,
    log,
    model,
    points,
    record,
    run,
    switching,
    termination,
)
from unbiasedns.runtime import earlier, evaluator, probes, saved

_STRUCTURES: dict[str, tuple[type, str]] = {
    # The group `run`.
    "run": (
        run.Run,
        "kind method target=sought names prior periods layout surrogate fingerprint ncall finished "
        "findings bounds seconds log_prior prior_quantiles by_name arrays probed sampled highest "
        "fewest_samples stated system on_error nfailed inputs angles release spent ndata "
        "batch_rows nfast",
    ),
    "findings": (
        run.Findings,
        "replicas draws notes tail_index upper_bound model_error visits live ladder=levels "
        "remarks unbiased adaptive switching corrected optima ordered peaks failures used",
    ),
    "failures": (failures.Failures, "shares z x located moments errors betas"),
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
    "twins": (switching.LabelSwitching, "groups"),
    # The group `log`.
    "calls": (log.Calls, "first value rows state extra"),
    # The group `journal`.
    "entry": (evaluator.Entry, "digest rows block"),
    "block": (model.Block, "x value extra layout failed residuals"),
    # The group `state`.
    "state": (
        saved.Saved,
        "identity entropy ncall layout probes seconds earlier nfailed spent nfast",
    ),
    "probes": (probes.Probes, "fixed best noise kept checked changed wandering tried failed"),
    "earlier": (earlier.Earlier, "calls charged start known replicas unbiased"),
    "points": (points.Points, "state x value extra label"),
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


def described(node: Any) -> tuple[str, dict[str, str]] | None:
    """A structure's name on disk, and the attribute in each field; None if it is none of these."""
    name = NAMES.get(type(node))
    return None if name is None else (name, FIELDS[name])
