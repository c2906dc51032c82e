"""What the runtime is asked to run."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from unbiasedns.core.model import Model
from unbiasedns.core.run import Findings, Run
from unbiasedns.core.settings import Settings
from unbiasedns.core.stages import Stages
from unbiasedns.runtime.checkpoint import Checkpoint
from unbiasedns.runtime.earlier import Earlier


@dataclass(frozen=True)
class Segment:
    """One of several calls that make a run. Unlike a budget, it leaves the run unchanged."""

    calls: float = np.inf  # after which it pauses
    earlier: Run | None = None  # where it goes on from, if there is no checkpoint yet
    labels: tuple[tuple[str, str], ...] = ()  # stored with the run's arguments, and never compared


@dataclass(frozen=True)
class Job:
    model: Model
    settings: Settings
    moves: list[tuple[str, float]]  # the name and the weight of each
    program: Callable[[Stages[Any]], Findings]
    context: Callable[[Any, Earlier | None], Any]  # what its stages get, given an evaluator
    seed: int | np.random.SeedSequence | None  # only an int is held against a checkpoint
    checkpoint: Checkpoint | None = None
    progress: bool = False
    time_limit: float = np.inf  # seconds, of this segment of the run
    segment: Segment | None = None
    callback: Callable[[Run], Any] | None = None  # it ends this segment by returning true

    def identity(self) -> dict[str, str]:
        """What a resumed run must repeat. The budget and the precision may change."""
        settings, prior = self.settings, self.model.prior
        arguments = {
            "kind": settings.kind,
            "target": settings.sought,
            "method": settings.method,
            "n_live": settings.n_live,
            "ties": settings.ties,
            "surrogate": settings.surrogate,
            "ndim": prior.ndim,
            "names": prior.names,
            "prior": prior.description,
            "periodic": prior.periodic,
            "moves": self.moves,
        }
        arguments["gradient"] = self.model.gradient is not None
        arguments["system"] = settings.system
        arguments["on_error"] = settings.on_error
        if isinstance(self.seed, int):
            arguments["seed"] = self.seed
        arguments["termination given"] = settings.named_termination
        objects = {"kriging": _text(settings.kriging), "termination": _text(settings.termination)}
        return {name: repr(value) for name, value in arguments.items()} | objects

    def shared_identity(self) -> dict[str, str]:
        """What all the ranks of one run must have in common."""
        effort = {
            name: repr(getattr(self.settings, name)) for name in ("budget", "precision", "ess")
        }
        path = {"checkpoint": repr(str(self.checkpoint.path))} if self.checkpoint else {}
        return self.identity() | effort | path


def _text(option: Any) -> str:
    """Like its repr, but with no class's name, since it is stored."""
    values = ", ".join(f"{f.name}={getattr(option, f.name)!r}" for f in fields(option))
    return f"{option.label}({values})"
