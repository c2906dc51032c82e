"""Run the manual's code, and put what it prints and draws into the manual.

A `text` block straight after a `python` block holds that block's output.

    python -m benchmarks.tools.manual [PAGE ...]
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot
from scipy import stats

import unbiasedns as uns
from benchmarks import ROOT

BLOCK = re.compile(r"(```python\n(.*?)```\n)(\n```text\n.*?```\n)?", re.S)
FIGURES = ROOT / "docs" / "figures"


def refresh(page: Path) -> None:
    text, names = page.read_text(encoding="utf-8"), {"__name__": "page"}

    def run(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(block[2], names)
        return block[1] + (f"\n```text\n{printed.getvalue()}```\n" if block[3] else "")

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page.write_text(BLOCK.sub(run, text), encoding="utf-8")
        for figure in Path().glob("*.png"):
            if f"figures/{figure.name}" in text:
                shutil.copy(figure, FIGURES)


def draw_method() -> None:
    """The stages, on a bent peak with a small one beside it."""

    def loglike(x: np.ndarray) -> np.ndarray:
        bent = -0.5 * (
            ((x[..., 0] + 1) / 1.2) ** 2 + ((x[..., 1] + 2 - 0.4 * (x[..., 0] + 1) ** 2) / 0.3) ** 2
        )
        return np.logaddexp(bent, 1 - 0.5 * (((x - [3.5, -3]) / 0.2) ** 2).sum(axis=-1))

    result: Any = uns.evidence(loglike, [stats.uniform(-5, 10)] * 2, vectorized=True, seed=0)
    record, axis = result.record, np.linspace(-5, 5, 400)
    surface = loglike(np.stack(np.meshgrid(axis, axis), axis=-1))
    figure, axes = pyplot.subplots(1, 3, figsize=(10, 3.6), sharey=True, layout="constrained")
    levels = np.unique(result._run.findings.levels[1:, 0])
    axes[0].contour(axis, axis, surface, levels, colors="C0", linewidths=0.8, linestyles="-")
    axes[1].scatter(*record.x.T, c=-record.log_volume[1:], s=3, linewidths=0)
    axes[2].scatter(
        *result.samples.T,
        c="C1",
        s=30 * np.exp(result.log_weights - result.log_weights.max()) ** 0.5 / 6,
        linewidths=0,
    )
    titles = (
        "Nested sampling lays levels",
        "Its points find the mass",
        "Draws from a checked fit measure Z",
    )
    for panel, title in zip(axes, titles, strict=True):
        panel.set(title=title, xlim=(-5, 5), ylim=(-5, 5), xticks=[], yticks=[], aspect=1)
    figure.savefig(FIGURES / "method.png", dpi=90)


if __name__ == "__main__":
    draw_method()
    for path in [Path(name).resolve() for name in sys.argv[1:]] or [
        ROOT / "README.md",
        *ROOT.glob("docs/*.md"),
    ]:
        refresh(path)
