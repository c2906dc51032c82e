"""A run's options, checked once and then passed around as one frozen value."""

import math
import numbers
from dataclasses import dataclass, field
from typing import Any, ClassVar

from unbiasedns.core.arrays import just_above
from unbiasedns.core.termination import Dlogz, Geometric, Shifted, Termination

MAX_N_LIVE = 1_000_000
MAX_SEARCH = 100_000
MAX_ESS = 5_000_000
# A run whose stored points reach this size ends early, with a warning.
MAX_BYTES = 2**30
# A default run with fewer effective samples than this warns. It aims at SHORTFALL times as many.
FEWEST_SAMPLES, SHORTFALL = 500, 5
# A smaller budget than this asks for little, as a default run may take more.
AMPLE_BUDGET = 1_000_000
METHODS = {
    "evidence": ("nested", "classic", "split", "kriging"),
    "probability": ("nested", "classic", "split", "kriging"),
    "quantile": ("nested", "classic", "kriging"),
    "expectation": ("nested", "classic"),
}
TERMINATIONS = {"shifted": Shifted(), "geometric": Geometric(), "dlogz": Dlogz()}
# What an exception or a NaN may mean, for each kind of run.
ON_ERROR = {
    "evidence": ("raise", "reject"),
    "probability": ("raise", "reject", "event"),
    "quantile": ("raise", "reject"),
    "expectation": ("raise",),
}
TIES = ("strict", "nonstrict", "poisson")


@dataclass(frozen=True)
class Kriging:
    """`method="kriging"` with its settings.

    Parameters
    ----------
    batch
        So many true calls are chosen at a time, so that a pool has work for that many.
    criterion
        For an event: "integrated", over all the levels up to the threshold, or "threshold", at that
        level alone.
    """

    batch: int = 1
    criterion: str = "integrated"
    label: ClassVar[str] = "Kriging"  # in a checkpoint

    def __post_init__(self) -> None:
        object.__setattr__(self, "batch", _integer("batch", self.batch, 1, 100))
        _choice("criterion", self.criterion, ("integrated", "threshold"))


@dataclass(frozen=True)
class Settings:
    kind: str  # evidence, probability, quantile or expectation
    sought: tuple[float, ...] = ()  # the thresholds, or the quantile's probability
    method: str = "nested"
    kriging: Kriging = field(default_factory=Kriging)
    n_live: int | None = None
    budget: int | None = None
    precision: float | None = None
    termination: Termination = Shifted()
    ties: str = "strict"
    surrogate: bool = False
    named_termination: bool = False  # which asks for the nested run's own estimate
    ess: int | None = None
    batch_size: int | None = None
    time_limit: float | None = None
    search: int | None = None
    search_budget: float = math.inf
    stated: tuple[float, ...] = ()  # the thresholds as given, if the event includes them
    system: str = ""
    on_error: str = "raise"

    @property
    def fewest_samples(self) -> float:
        """The effective samples below which a posterior is poorer than was asked for."""
        chosen = self.method != "nested" or self.named_termination
        if self.kind != "evidence" or chosen or (self.budget or math.inf) < AMPLE_BUDGET:
            return 0.0
        implied = self.precision**-2 / SHORTFALL if self.precision else math.inf
        return float(min(FEWEST_SAMPLES, implied, (self.ess or math.inf) / 2))


def check_settings(kind: str, sought: tuple[float, ...], options: dict[str, Any]) -> Settings:
    """Check the user's keywords, and return them as settings.

    Parameters
    ----------
    kind
        The function that was called, such as "evidence".
    sought
        Its thresholds or probabilities, if it has any.
    options
        The keywords, with their defaults.
    """
    given = options["method"]
    method, kriging = ("kriging", given) if isinstance(given, Kriging) else (given, Kriging())
    _choice(f"method, for {kind},", method, METHODS[kind])
    termination: Any = "shifted" if options["termination"] is None else options["termination"]
    if not isinstance(termination, Termination):
        termination = TERMINATIONS[_choice("termination", termination, tuple(TERMINATIONS))]
    if termination != Shifted() and (
        kind in ("probability", "quantile") or method in ("split", "kriging")
    ):
        raise ValueError(
            f"termination has no effect on {kind} with method={method!r}, which ends at a level "
            "or a budget; leave it out"
        )
    n_live, budget, precision = options["n_live"], options["budget"], options["precision"]
    if precision is not None and not (_is_real(precision) and 0 < precision < math.inf):
        raise ValueError(f"precision must be a positive standard error, not {precision!r}")
    ess, size, seconds = options.get("ess"), options["batch_size"], options["time_limit"]
    search, cap = options.get("search"), options["search_budget"]
    if size is not None and not options["vectorized"]:
        raise ValueError("batch_size is for a function with vectorized=True; give both or neither")
    if seconds is not None and not (_is_real(seconds) and seconds > 0):
        raise ValueError(f"time_limit must be a positive number of seconds, not {seconds!r}")
    stated, system = sought if options.get("inclusive") else (), options.get("system")
    return Settings(
        kind,
        tuple(-just_above(-threshold) for threshold in stated) or sought,
        method,
        kriging,
        None if n_live is None else _integer("n_live", n_live, 4, MAX_N_LIVE),
        None if budget is None else _integer("budget", budget, 1, 10**15),
        None if precision is None else float(precision),
        termination,
        _choice("ties", options["ties"], TIES),
        options.get("surrogate") is not None,
        options["termination"] is not None,
        None if ess is None else _integer("ess", ess, 1, MAX_ESS),
        None if size is None else _integer("batch_size", size, 1, MAX_N_LIVE),
        seconds,
        None if search is None else _integer("search", search, 0, MAX_SEARCH),
        math.inf if cap is None else _integer("search_budget", cap, 0, 10**15),
        stated,
        "" if system is None else _choice("system", system, ("series", "parallel")),
        _choice(f"on_error, for {kind},", options["on_error"], ON_ERROR[kind]),
    )


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _integer(name: str, value: Any, low: int, high: int) -> int:
    if not (_is_real(value) and low <= value <= high and value == int(value)):
        raise ValueError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}")
    return int(value)


def _choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value
