"""A benchmark can change each tuned number of the samplers."""

from pathlib import Path

from tests.cases import python, run

SHOWN = """
from unbiasedns.samplers.learning import missed, walkers
print(walkers.BOOST, missed.UNKNOWN)
"""


def test_a_change_reaches_the_modules_that_import_it_and_the_numbers_derived_from_it():
    Path("shown.py").write_text(SHOWN)
    changes = "--set", "learning.region.BOOST=1.5", "--set", "learning.missed.SERIOUS=0.25"
    assert run(python("-m", "benchmarks.tools.tuning", *changes, "shown")).stdout == "1.5 0.5\n"


def test_a_name_that_is_no_tuned_number_is_refused():
    refused = run(
        python("-m", "benchmarks.tools.tuning", "--set", "learning.walkers.BOOST=1", "shown")
    )
    assert refused.returncode and "no tuned number" in refused.stderr
