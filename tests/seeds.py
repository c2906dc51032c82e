"""A pytest plug-in for randomised tests: other seeds on demand, and after a chance failure.

A test that is right still fails on some seeds, and on another processor every seed is a new one. So
a test marked `statistical` whose assertion fails is run on two other seeds, and must pass both. The
report lists each such first failure. An error, a time limit, a failed test of exact behaviour, or
any failure of an unmarked test gets no second chance.
"""

import os
from pathlib import Path

import numpy as np
import pytest
from _pytest.runner import runtestprotocol

from unbiasedns.core import stages

VARIABLE, FIRST_FAILURE = "UNBIASEDNS_SHIFT", "first failure"
# The reruns' shifts are so far from the first, and so from any that a person would choose.
RERUNS = 1_000_003, 2_000_003
BY_CHANCE = pytest.StashKey[bool]()


class NotExact(AssertionError):
    """What must hold for every seed did not."""


def pytest_addoption(parser):
    parser.addoption("--shift-seeds", type=int, default=0, help="run on other random numbers")


def pytest_configure(config):
    config.addinivalue_line("markers", "statistical: can fail by chance, and is then run again")
    folder = Path(__file__).with_name("shifted")
    os.environ[VARIABLE] = str(config.getoption("--shift-seeds"))
    paths = [str(folder), str(folder.parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    os.environ["PYTHONPATH"] = os.pathsep.join(paths)


def shift():
    return int(os.environ.get(VARIABLE, 0))


def generator(seed):
    """A test's own random numbers, which change with the shift as those of its runs do."""
    return np.random.default_rng([seed, shift()] if shift() else seed)


def shifted(entropy_of):
    """Wrap the one function through which every run's seed passes."""
    return lambda seed: (*entropy_of(seed), *[shift()] * bool(shift()))


@pytest.fixture(scope="session", autouse=True)
def shifted_seeds():
    """Give every seeded run other numbers, for as long as a shift is set."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stages, "entropy_of", shifted(stages.entropy_of))
        yield


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_makereport(item, call):
    if call.excinfo is not None:
        failure = call.excinfo.value
        by_chance = isinstance(failure, AssertionError) and not isinstance(failure, NotExact)
        item.stash[BY_CHANCE] = by_chance and call.when == "call"


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_protocol(item, nextitem):
    if item.get_closest_marker("statistical") is None:
        return None
    item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
    reports = runtestprotocol(item, log=False, nextitem=nextitem)
    failed = [report for report in reports if report.failed]
    if failed and item.stash.get(BY_CHANCE, False):
        reports = _on_other_seeds(item)
        cause = failed[0].longrepr.reprcrash.message.splitlines()[0]
        next(r for r in reports[::-1] if r.when != "teardown").user_properties.append(
            (FIRST_FAILURE, cause)
        )
    for report in reports:
        item.ihook.pytest_runtest_logreport(report=report)
    item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)
    return True


def _on_other_seeds(item):
    """The reports of the first rerun that fails, or else of the last."""
    first = os.environ[VARIABLE]
    item.session._setupstate.teardown_exact(None)  # shared fixtures hold runs on the old seeds
    try:
        for offset in RERUNS:
            os.environ[VARIABLE] = str(int(first) + offset)
            reports = runtestprotocol(item, log=False, nextitem=None)
            if any(report.failed for report in reports):
                break
    finally:
        os.environ[VARIABLE] = first
    return reports


def pytest_terminal_summary(terminalreporter):
    lines = [
        f"{report.nodeid} then {report.outcome} on other seeds: {cause}"
        for reports in terminalreporter.stats.values()
        for report in reports
        for name, cause in getattr(report, "user_properties", ())
        if name == FIRST_FAILURE
    ]
    if lines:
        terminalreporter.section("statistical tests that failed at first")
        for line in lines:
            terminalreporter.line(line)
