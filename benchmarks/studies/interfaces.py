"""What each stand-in and plug-in adds to our own CPU, beside `uns.evidence` on the same fit.

    python -m benchmarks.studies.interfaces

Those that keep a checkpoint are held against a run that keeps one too. The time in the likelihood
is left out, with what bilby and Cobaya do around each call of it.
"""

import contextlib
import io
import logging
import tempfile
import time
from collections.abc import Callable
from functools import partial, wraps
from typing import Any
from unittest import mock

import numpy as np
from scipy import stats

import unbiasedns as uns
from benchmarks.tools.store import Row, repeat, show, stored
from unbiasedns import dynesty, nautilus, pymultinest, pypolychord, ultranest
from unbiasedns.core import stages

SIZES = {"small": 2, "large": 20}
# The least time of so many runs is taken.
REPEATS = 3


class Clock:
    """It adds up the CPU time inside the functions that it has wrapped."""

    seconds = began = 0.0

    def timed(self, function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def wrapper(*args: Any, **kwargs: Any) -> Any:
            start, output = time.thread_time(), function(*args, **kwargs)
            self.seconds += time.thread_time() - start
            return output

        return wrapper


def bowl(x: Any) -> float:
    return float(-0.5 * np.square(x).sum())


def box(u: Any) -> Any:
    return 10 * np.asarray(u) - 5


def direct(d: int, clock: Clock, **options: Any) -> None:
    print(uns.evidence(clock.timed(bowl), clock.timed(box), d, progress=False, **options).warnings)


def direct_on_laws(d: int, clock: Clock) -> None:
    laws = [stats.uniform(-5, 10)] * d
    print(uns.evidence(clock.timed(bowl), laws, progress=False, checkpoint="run.h5").warnings)


def by_dynesty(d: int, clock: Clock) -> None:
    dynesty.NestedSampler(clock.timed(bowl), clock.timed(box), d).run_nested(print_progress=False)


def by_ultranest(d: int, clock: Clock) -> None:
    names = [f"x{i}" for i in range(d)]
    ultranest.ReactiveNestedSampler(names, clock.timed(bowl), clock.timed(box)).run(
        show_status=False
    )


def by_nautilus(d: int, clock: Clock) -> None:
    nautilus.Sampler(clock.timed(box), clock.timed(bowl), d).run(n_eff=0)


def by_pymultinest(d: int, clock: Clock) -> None:
    def prior(cube: Any, ndim: int, _: int) -> None:
        cube[:ndim] = box(cube[:ndim])

    pymultinest.run(clock.timed(lambda cube, ndim, _: bowl(cube[:ndim])), clock.timed(prior), d)


def by_pypolychord(d: int, clock: Clock) -> None:
    settings = pypolychord.PolyChordSettings(d, 0, feedback=0)
    pypolychord.run_polychord(clock.timed(bowl), d, 0, settings, clock.timed(box))


def by_bilby(d: int, clock: Clock) -> None:
    import bilby

    from unbiasedns.bilby_plugin import Unbiasedns

    class Bowl(bilby.Likelihood):
        def log_likelihood(self, parameters: Any = None) -> float:
            return bowl(list(parameters.values()))

    priors = bilby.core.prior.PriorDict(
        {f"x{i}": bilby.core.prior.Uniform(-5, 5) for i in range(d)}
    )
    sampler = Unbiasedns(Bowl(), priors, progress=False)
    sampler.log_likelihood, clock.seconds = clock.timed(sampler.log_likelihood), 0
    clock.began = time.thread_time()
    sampler.run_sampler()


def by_cobaya(d: int, clock: Clock) -> None:
    import cobaya
    from cobaya.output import get_output

    from unbiasedns.cobaya import Unbiasedns

    names = [f"x{i}" for i in range(d)]
    like = {"external": lambda **x: bowl(list(x.values())), "input_params": names}
    params = {name: {"prior": [-5, 5]} for name in names}
    model = cobaya.get_model({"likelihood": {"bowl": like}, "params": params})
    model.logposterior = clock.timed(model.logposterior)
    output = get_output("out/fit", force=True)
    clock.began = time.thread_time()
    Unbiasedns({"progress": False}, model, output).run()


WITH_FILES = partial(direct, checkpoint="run.h5")
# Each interface, and the direct run that it is held against.
INTERFACES = {
    "dynesty": (by_dynesty, direct),
    "UltraNest": (by_ultranest, direct),
    "nautilus": (by_nautilus, direct),
    "PyMultiNest": (by_pymultinest, WITH_FILES),
    "PolyChord": (by_pypolychord, WITH_FILES),
    "bilby": (by_bilby, direct_on_laws),
    "Cobaya": (by_cobaya, direct_on_laws),
}


def own_seconds(fit: Callable[[int, Clock], None], d: int) -> float:
    """Every run has the same random numbers, whatever seed its interface makes."""
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
        mock.patch.object(stages, "entropy_of", lambda seed: (1, 2, 3, 4)),
    ):
        clock = Clock()
        clock.began = time.thread_time()
        fit(d, clock)
        return time.thread_time() - clock.began - clock.seconds


def measure(name: str, _: int) -> Row:
    row = {}
    for size, d in SIZES.items():
        times = np.min(
            [[own_seconds(fit, d) for fit in INTERFACES[name]] for _ in range(REPEATS)], 0
        )
        row |= {size: times[0], f"{size}_direct": times[1]}
    return row


if __name__ == "__main__":
    logging.disable(logging.INFO)
    for name in INTERFACES:
        repeat("interfaces", {"name": name}, 1, partial(measure, name))
    lines = [
        [
            row["name"],
            *(
                figure
                for size in SIZES
                for figure in (row[size], row[size] / row[f"{size}_direct"])
            ),
        ]
        for row in stored("interfaces")
    ]
    header = (
        "through",
        "2 parameters: own CPU s",
        "over a direct run",
        "20: own CPU s",
        "over a direct run",
    )
    show("interfaces", header, lines)
