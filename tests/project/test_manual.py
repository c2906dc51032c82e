"""The manual's code blocks and the examples, run as a user would run them."""

import re

import numpy as np
import pytest

from benchmarks import ROOT
from tests.cases import python, run
from tests.seeds import generator

PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text(encoding="utf-8")
]


NUMBER = r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?"


def assert_alike(printed, shown):
    """Other hardware takes another course, so wording must be equal, and estimates close."""
    first = [re.sub(NUMBER, "0", text.split("\n")[0]).split() for text in (printed, shown)]
    assert first[0] == first[1]
    assert ("Warning" in printed) == ("Warning" in shown), printed
    found = [re.search(rf"({NUMBER}) ± ({NUMBER})( %)?", text) for text in (printed, shown)]
    if found[1]:
        values, errors = np.array([each.groups()[:2] for each in found], float).T
        errors = errors * values / 100 if found[1][3] else errors
        assert abs(values[0] - values[1]) <= 5 * np.hypot(*errors), printed


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_of_the_manual(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    blocks = re.findall(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```\n)?", text, re.S)
    script = "".join(f"{code}\nprint(end='\\f')\n" for code, _ in blocks)
    (tmp_path / "page.py").write_text(script, encoding="utf-8")
    done = run(python("page.py"))
    assert done.returncode == 0, done.stderr
    for printed, (_, shown) in zip(done.stdout.split("\f")[:-1], blocks, strict=True):
        if shown:
            assert_alike(printed, shown)
    done = run(["bash", "-ec", "\n".join(re.findall(r"```sh\n(.*?)```", text, re.S))])
    assert done.returncode == 0, done.stderr


def run_example(name, *arguments):
    done = run(python(ROOT / "examples" / f"{name}.py", *arguments))
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize(
    "name", ["shortest_path", "beam", "double_well", "labyrinth", "sat", "flood"]
)
def test_an_example_agrees_with_its_known_answer(name):
    output = run_example(name)
    known = np.array(re.search(r"(?:exact|published): (.*)", output)[1].split(), float)
    if name == "flood":
        value, error = map(float, re.search(r"= (\S+) ± (\S+)", output).groups())
        assert abs(value - known[0]) < 4 * error < 0.4
        return
    low, high = np.log(
        np.array(re.findall(r"95 %: (\S+) to ([^)]+)\)", output)[-len(known) :], float)
    ).T
    assert (np.abs(np.log(known) - (low + high) / 2) < high - low).all() and (high - low < 1).all()


@pytest.mark.slow
@pytest.mark.statistical
def test_the_radial_velocity_example_finds_its_planet(tmp_path):
    output = run_example("radial_velocity")
    assert abs(float(re.search(r"period +(\S+)", output)[1]) - 42) < 0.5
    assert re.search(r"one planet +\S+ ± \S+ +0 +1 ±", output) and "Warning" not in output
    for ending in "", "_corner", "_fit":
        assert (tmp_path / f"radial_velocity{ending}.png").exists()


@pytest.mark.slow
@pytest.mark.statistical
def test_the_supernova_example_agrees_with_its_quadrature(tmp_path):
    from scipy import integrate

    z = np.geomspace(0.02, 1.5, 60)
    distance = [
        integrate.quad(lambda t: (0.3 * (1 + t) ** 3 + 0.7) ** -0.5, 0, end)[0] for end in z
    ]
    mb = 23.8 + 5 * np.log10((1 + z) * distance)
    rows = [f"sn{i} {z[i]} {z[i]} 0 {mb[i]} 0.05" for i in range(len(z))]
    (tmp_path / "table.txt").write_text("\n".join(["#name zcmb zhel dz mb dmb x1", *rows]))
    output = run_example("supernovae", "table.txt")
    figures = np.array(re.findall(r"quadrature, ln Z = (\S+)\nln Z = (\S+) ± (\S+)", output), float)
    assert len(figures) == 3 and (np.abs(figures[:, 0] - figures[:, 1]) < 4 * figures[:, 2]).all()
    assert abs(float(re.search(r"Ωm +(\S+)", output)[1]) - 0.3) < 0.01
    (wide, narrow), (before, after) = (
        map(float, re.findall(rf"ln {name} = (\S+)", output)) for name in "RS"
    )
    assert wide - narrow == pytest.approx(np.log(4), abs=0.02)
    assert before == pytest.approx(1, abs=0.1) == after  # d/2, as these data have no noise


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.long
def test_the_radial_velocity_example_gives_each_instrument_an_offset(tmp_path):
    rng = generator(0)
    day, shifts = rng.uniform(0, 900, 60), {"keck": 40.0, "apf": -25.0}
    rows = [
        f"{t},{shifts[n] + rng.normal()},1,{n}" for t, n in zip(day, [*shifts] * 30, strict=True)
    ]
    (tmp_path / "table.csv").write_text("\n".join(["time,mnvel,errvel,tel", *rows]))
    output = run_example("radial_velocity", "table.csv")
    for name, shift in shifts.items():
        assert abs(float(re.search(rf"offset {name} +(\S+)", output)[1]) - shift) < 2


@pytest.mark.slow
@pytest.mark.statistical
def test_the_cepheid_example_recovers_its_relation():
    output = run_example("cepheids", "--stars", 60)
    for name, truth in (("zero point", -5.9), ("slope", -3.3)):
        median, up = map(float, re.search(rf"  {name} +(\S+) (\S+)", output).groups())
        assert abs(median - truth) < 4 * up < 0.4
    assert "Warning" not in output


@pytest.mark.slow
@pytest.mark.statistical
def test_the_tie_rod_example_reports_both_ways_to_fail_and_its_crashes(tmp_path):
    output = run_example("tie_rod")
    shares = [float(share) for share in re.findall(r"(\S+)% of p, at β", output)]
    assert min(shares) > 5 and sum(shares) == pytest.approx(100, abs=1)
    assert "2 ways to fail" in output and "raised an exception" in output
    assert (tmp_path / "failures.png").exists() and "Warning" not in output


def test_the_package_its_citation_and_its_changelog_have_one_version():
    import unbiasedns

    version = re.escape(unbiasedns.__version__)
    assert re.search(f"^version: {version}$", (ROOT / "CITATION.cff").read_text("utf-8"), re.M)
    assert re.search(f"^## {version}$", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.M)
