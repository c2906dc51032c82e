"""The migration from format 1, which named each structure after a class and had no checksums.

It rewrites the JSON of a group as that of format 2; the datasets are read where they lie.
"""

from collections.abc import Callable
from typing import Any

Node = dict[str, Any]

RENAMED = {
    "Goal": "evidence",
    "Surrogate": "surrogate evidence",
    "Exceedance": "event",
    "Depth": "quantile",
    "Excess": "mean",
    "Nested": "pipeline",
    "MovingParticles": "particles",
}
RENAMED_FIELDS = {
    "scout": {"goal": "target", "ladder": "rungs"},
    "split": {"level": "rung", "per_level": "per_rung", "spent_budget": "spent_cap"},
    "visits": {"level": "rung"},
    "importance": {"goals": "targets"},
}


def migrate(node: Any) -> Any:
    if isinstance(node, list):
        return [migrate(item) for item in node]
    if not isinstance(node, dict):
        return node
    if "class" not in node:
        return {key: migrate(value) for key, value in node.items()}
    name = RENAMED.get(node["class"], node["class"].lower())
    renamed = RENAMED_FIELDS.get(name, {})
    fields = {renamed.get(key, key): migrate(value) for key, value in node["fields"].items()}
    if fields.get("ending") == "":
        fields["ending"] = None
    return _node(name, **fields | CHANGES.get(name, lambda _: {})(fields))


def _node(name: str, /, **fields: Any) -> Node:
    return {"type": name, "fields": fields}


def _plan(old: Node) -> Node:
    scout = old["scout"]["fields"]
    rungs = {"tuple": scout["rungs"]}
    ladder = _node("ladder", rungs=rungs, share=scout["share"], ending=scout["ending"])
    return {"target": scout["target"], "ladder": ladder}


def _pipeline(old: Node) -> Node:
    """The stage was not stored, and is read off what had been done."""
    plans = [plan["fields"] for plan in old["plans"]]
    for plan in plans if len(plans) == 2 else ():
        plan["target"]["fields"]["side"] = plan["sign"]
    planned = bool(plans and plans[0]["size"])
    if not plans:
        stage = "start"
    elif not all(plan["scout"]["fields"]["ending"] for plan in plans):
        stage = "extend" if planned else "scout"
    elif not planned:
        stage = "scout"  # whose next step finds that it has ended
    elif old["importance"] is None or old["importance"]["fields"]["ended"]:
        stage = "review"
    elif old["importance"]["fields"]["proposal"] is None:
        stage = "twins"
    else:
        stage = "draw" if old["importance"]["fields"]["final"] else "pilot"
    return {
        "stage": stage,
        "scouts": [plan["scout"] for plan in plans],
        "plans": old["plans"] if planned else [],
        "accounts": _node(
            "accounts", began=old["began"], charged=old["charged"], spent_cap=old["spent_budget"]
        ),
    }


def _importance(old: Node) -> Node:
    verdict = old["verdict"]
    for states, mass in zip(old["states"], old["masses"], strict=True):
        states["fields"]["log_mass"] = mass
    return {"ended": bool(verdict), "fault": None if verdict in ("", "passed") else verdict}


def _state(old: Node) -> Node:
    identity = dict(pair["tuple"] for pair in old["identity"]["tuple"])
    if old["sampler"]["type"] == "pipeline":
        old["sampler"]["fields"]["classic"] = identity["method"] == "'classic'"
    if identity["kind"] == "'probability'":
        thresholds = [float(s) for s in identity["target"].strip("(,)").split(",")]
        sampler = old["sampler"]["fields"]
        for scout in filter(None, sampler.get("scouts", [sampler.get("scout")])):
            scout["fields"]["target"]["fields"]["thresholds"] = {"tuple": thresholds}
    return {}


CHANGES: dict[str, Callable[[Node], Node]] = {
    "event": lambda old: {"thresholds": {"tuple": [old["threshold"]]}},
    "plan": _plan,
    "pipeline": _pipeline,
    "importance": _importance,
    "state": _state,
}
