"""The rule by which a statistical test gets a second chance."""

from pathlib import Path

from tests.cases import python, run

TESTS = """
import os
import numpy as np
import pytest
from tests.seeds import NotExact

def attempt():
    return int(os.environ["UNBIASEDNS_SHIFT"]) // 1_000_000

@pytest.fixture(scope="session")
def shared():
    return attempt()

@pytest.mark.statistical
def test_unlucky(shared):
    assert shared > 0

def test_later_tests_have_the_first_seeds_again(shared):
    assert shared == 0

@pytest.mark.statistical
@pytest.mark.parametrize("good", [1, 2])
def test_passing_one_rerun(good):
    assert attempt() == good

def test_unmarked():
    assert attempt()

@pytest.mark.statistical
@pytest.mark.parametrize("error", [NotExact, ZeroDivisionError])
def test_no_chance(error):
    if not attempt():
        raise error
"""


def test_only_a_marked_test_that_passes_on_two_other_seeds_is_forgiven():
    Path("test_some.py").write_text(TESTS)
    output = run(python("-m", "pytest", "-p", "tests.seeds", "-rp", "-n", "1")).stdout
    assert "5 failed, 2 passed" in output
    assert "PASSED test_some.py::test_unlucky" in output
    assert "test_unlucky then passed on other seeds: assert 0 > 0" in output
    assert output.count("then failed on other seeds") == 2
