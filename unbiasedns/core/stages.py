"""How a sampler can be a plain function, and yet be stopped and resumed.

A program does all that calls the user's function, or draws a random number, inside a *stage*. Each
stage gets a generator of its own, and what it returns is stored. To resume, the program runs again
from its top: finished stages return from the store, and the one that was in hand is served its
calls from the log. So the program's state is its local variables.

A program must keep three rules:

- A stage changes none of its arguments, and returns arrays, numbers, lists and our dataclasses.
- Between stages, nothing is called and nothing is drawn.
- A choice that depends on the effort goes through `decided` or `goes_on`, since the user may
  resume with another budget or precision.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from unbiasedns.core.errors import OutOfBudget
from unbiasedns.core.log import Calls
from unbiasedns.core.run import Findings
from unbiasedns.core.snapshots import snapshot


class HasCalls(Protocol):
    """A frozen dataclass with a field `rng`, and an evaluator that has `ncall` and `cap`."""

    @property
    def calls(self) -> Any: ...


Context = TypeVar("Context", bound=HasCalls)
Result = TypeVar("Result")
# What the run is doing, in a few words, and the calls to come if they can be foreseen.
Status = tuple[str, float | None]

DECISION, GOING_ON = "decision", "going on"


@dataclass(frozen=True)
class Stage:
    name: str
    result: Any
    ncall: int  # made by its end
    rounds: int = 1  # that a repeated stage has had
    exhausted: float | None = None  # the cap on calls that cut it short, if one did


def entropy_of(seed: Any) -> tuple[int, ...]:
    """Return the numbers from which all the generators of a run spring.

    Parameters
    ----------
    seed
        An int, a SeedSequence, or None for a fresh one.
    """
    sequence = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
    return tuple(sequence.generate_state(4).tolist())


class Stages(Generic[Context]):
    """What a program is given. This class stores nothing, which suits a run on an emulator.

    Parameters
    ----------
    context
        What each stage is given, with its `rng` replaced.
    entropy
        From `entropy_of`.
    stored
        The stages that an earlier segment of the run has finished.
    """

    def __init__(
        self, context: Context, entropy: Sequence[int], stored: Sequence[Stage] = ()
    ) -> None:
        self.context, self._entropy, self._stored = context, entropy, stored
        self._slot = 0  # the number of the next stage
        self.live = False  # whether the program has got past what was stored

    def stage(self, name: str, function: Callable[..., Result], *arguments: Any) -> Result:
        """Return `function(context, *arguments)`, which is computed once in the life of a run.

        Its calls are counted under `name`. It raises OutOfBudget if they would pass the cap.
        """
        slot, stage = self._take(name)
        if stage is None or self._has_more_budget(stage):
            stage = self._make(slot, name, 0, lambda context: function(context, *arguments), None)
        if stage.exhausted is not None:
            raise OutOfBudget
        result: Result = stage.result
        return result

    def repeated(
        self, name: str, advance: Callable[[Result, Context], None], state: Result
    ) -> Iterator[Result]:
        """Yield the state after each of a row of stages, until the caller or the budget ends it.

        Each stage calls `advance(state, context)` on a copy. Only the last state is stored, so a
        resumed run begins with that one.
        """

        def advanced(context: Context) -> Result:
            copy: Result = snapshot(state)
            advance(copy, context)
            return copy

        slot, stage = self._take(name)
        if stage is not None:
            yield (state := stage.result)
        while stage is None or stage.exhausted is None or self._has_more_budget(stage):
            stage = self._make(slot, name, stage.rounds if stage else 0, advanced, state)
            if stage.exhausted is None:
                yield (state := stage.result)

    def decided(self, answer: bool | np.bool_) -> bool:
        """Return the answer that the run gave when it first came to this question."""
        return self.stage(DECISION, lambda _: bool(answer))

    def goes_on(self, wanted: bool | np.bool_) -> bool:
        """Say whether a loop goes round again: if that is wanted now, or an earlier segment did."""
        if not wanted and self._next_stored(GOING_ON) is None:
            return False
        return self.stage(GOING_ON, lambda _: True)

    def publish(self, findings: Callable[[], Findings], status: Callable[[], Status]) -> None:
        """Offer the provisional result and the line of progress, to be computed if need be."""

    @property
    def log(self) -> Sequence[Calls]:
        """The calls of the stages so far."""
        return ()

    def _next_stored(self, name: str) -> Stage | None:
        if self.live or self._slot >= len(self._stored):
            return None
        stage = self._stored[self._slot]
        return stage if stage.name == name else None

    def _take(self, name: str) -> tuple[int, Stage | None]:
        """Claim the next stage's number, and return it with the stage that is stored there."""
        slot, stage = self._slot, self._next_stored(name)
        self._slot += 1
        if stage is not None:
            self.context.calls.ncall = stage.ncall
        return slot, stage

    def _has_more_budget(self, stage: Stage) -> bool:
        return stage.exhausted is not None and self.context.calls.cap > stage.exhausted

    def _make(
        self, slot: int, name: str, rounds: int, function: Callable[[Context], Any], otherwise: Any
    ) -> Stage:
        """Run a stage. If the budget ends it, it has `otherwise` and can be run again."""
        self._begin(name)
        self.live = True
        rng = np.random.default_rng(np.random.SeedSequence(self._entropy, spawn_key=(slot, rounds)))
        calls, context = self.context.calls, replace(self.context, rng=rng)  # type: ignore[type-var]
        try:
            stage = Stage(name, function(context), calls.ncall, rounds + 1)
        except OutOfBudget:
            stage = Stage(name, otherwise, calls.ncall, rounds, calls.cap)
        self._end(slot, stage)
        return stage

    def _begin(self, name: str) -> None:
        """Hear that a stage is about to be run."""

    def _end(self, slot: int, stage: Stage) -> None:
        """Hear that it has been, and that it replaces any stored stages from this slot on."""
