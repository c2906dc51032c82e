"""Problems and assertions that several test files share."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy import stats

import unbiasedns as uns
from benchmarks import ROOT
from benchmarks.problems.events import first
from benchmarks.problems.posteriors import SUITE
from tests.seeds import NotExact, generator
from unbiasedns.core.model import Model
from unbiasedns.core.priors import as_prior
from unbiasedns.runtime.evaluator import Evaluator, Serial
from unbiasedns.samplers.context import Context
from unbiasedns.samplers.estimands import Evidence
from unbiasedns.samplers.mcmc import as_moves
from unbiasedns.samplers.stopping_rules import StoppingRule

QUIET = {"vectorized": True, "progress": False}
WALK = {"termination": "shifted"}  # the nested run's own estimate, with no importance sampling
NORMAL = [stats.norm()]
BOX = [stats.uniform(-5, 10)] * 2
BIN = Path(sys.executable).parent
for name, folder in ("PYTHONPATH", ROOT), ("PATH", BIN):
    os.environ[name] = os.pathsep.join(filter(None, [str(folder), os.environ.get(name)]))
ENV = os.environ  # itself, so that a process has the seeds of the test that starts it


def bowl(x):
    """A unit Gaussian in two dimensions. Over BOX, ln Z = BOWL."""
    return -0.5 * (x**2).sum(axis=-1)


BOWL = np.log(2 * np.pi / 100)


def solve(problem, seed=0, **options):
    """A posterior of the benchmarks, or the name of one in their suite."""
    problem = SUITE[problem] if isinstance(problem, str) else problem
    options = QUIET | {"periodic": problem.periodic, "seed": seed} | options
    return uns.evidence(problem.loglike, problem.transform, problem.ndim, **options)


def fit_bowl(function=bowl, prior=BOX, seed=0, **options):
    return uns.evidence(function, prior, seed=seed, **QUIET | options)


def normal_tail(threshold, seed=0, **options):
    return uns.probability(first, NORMAL, threshold, seed=seed, **QUIET | options)


def assert_close(estimate, error, truth, largest):
    """Within four quoted errors, which must themselves be small enough to mean something."""
    assert error <= largest
    assert abs(estimate - truth) <= 4 * error + 1e-9 * max(abs(truth), 1)


def z_score(values, truth):
    return (np.mean(values) - truth) / stats.sem(values)


def walks(result, at_least):
    """The records of a budget's replicas: independent nested runs that share one exploration."""
    records = [replica.record for replica in result._run.findings.replicas]
    assert len(records) >= at_least
    return records


def assert_identical(one, other):
    """This holds for every seed, so its failure gets no second chance in a statistical test."""
    try:
        assert one.ncall == other.ncall
        assert one.summary() == other.summary()
        for column in ("value", "x", "n_live", "extra"):
            ours, theirs = getattr(one.record, column), getattr(other.record, column)
            np.testing.assert_array_equal(ours, theirs)
        np.testing.assert_array_equal(getattr(one, "samples", 0), getattr(other, "samples", 0))
    except AssertionError as failure:
        raise NotExact(str(failure)) from failure


def python(*arguments, ranks=None):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks else []
    return [*launcher, sys.executable, *map(str, arguments)]


def run(command, **options):
    return subprocess.run(command, capture_output=True, text=True, env=ENV, **options)


def wait_for(path, process):
    """Until the process has made that file."""
    while not Path(path).exists():
        assert process.poll() is None
        time.sleep(0.01)


class Coins:
    """Twelve fair bits, moved by drawing one of them again."""

    def draw(self, n, rng):
        return rng.random((n, 12)) < 0.5

    def move(self, states, levels, rng):
        states[np.arange(len(states)), rng.integers(12, size=len(states))] = (
            rng.random(len(states)) < 0.5
        )
        return states


def heads(states):
    return states.sum(axis=-1)


def context_of(loglike, prior, estimand=None, rule=None, cap=np.inf, gradient=None):
    """What the runtime gives a sampler, for tests of its parts."""
    space = as_prior(prior, None, True, None, ())
    model, rng = Model(loglike, space, True, gradient=gradient), generator(0)
    calls = Evaluator(model, Serial(model), cap)
    return Context(
        calls, rng, space, as_moves(None, space), estimand or Evidence(), rule or StoppingRule()
    )
