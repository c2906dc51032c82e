"""Is there dark energy? Compare three cosmologies on type Ia supernovae.

    python examples/supernovae.py lcparam_full_long_zhel.txt
    python examples/supernovae.py lcparam_DS17f.txt --systematics sys_DS17f.txt

The table is one of Pantheon's (Scolnic et al. 2018, github.com/dscolnic/Pantheon), with the
columns name, zcmb, zhel, dz, mb and dmb. Each evidence is checked against a quadrature.
"""

import argparse
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from columns import TableError, read_columns
from scipy import interpolate, linalg, special, stats

import unbiasedns as uns

MAX_ROWS = 5000
COLUMNS = {1: ("zcmb",), 2: ("zhel",), 4: ("mb",), 5: ("dmb",)}
OFFSET = stats.uniform(22.8, 2)  # absolute magnitude and Hubble constant, which cannot be parted
MODELS = {
    "flat ΛCDM": {"offset": OFFSET, "Ωm": stats.uniform(0, 1)},
    "wCDM": {"offset": OFFSET, "Ωm": stats.uniform(0, 1), "w": stats.uniform(-2.5, 2.5)},
    "no dark energy": {"offset": OFFSET, "Ωm": stats.uniform(0, 1)},
}


def modulus(model: str, x: np.ndarray, z: np.ndarray) -> np.ndarray:
    """5 log10 of the comoving distance over z, in Hubble lengths: (n, z) for parameters (n, d)."""
    matter, a = x[:, 1:2], 1 + z
    if model == "no dark energy":  # an open universe of matter alone: Mattig's relation
        root = np.sqrt(1 + matter * z)
        return 5 * np.log10(2 * (1 + z + root) / ((1 + root) ** 2 * a))
    w = x[:, 2:3] if model == "wCDM" else -1
    slowness = (matter * a**3 + (1 - matter) * a ** (3 + 3 * w)) ** -0.5
    distance = interpolate.CubicSpline(z, slowness, axis=1).antiderivative()(z[1:])
    return 5 * np.log10(np.hstack([np.ones_like(matter), distance / z[1:]]))


@dataclass
class Hubble:
    """The modulus is smooth, so it is computed on a grid and carried to the data by a spline."""

    grid: np.ndarray
    design: np.ndarray  # (supernovae, grid) that spline, in units of the errors
    data: np.ndarray
    log_norm: float

    @staticmethod
    def of(table: np.ndarray, systematics: np.ndarray | float) -> "Hubble":
        zcmb, zhel, mb, dmb = table
        grid = np.linspace(0, zcmb.max(), 65)
        factor = np.linalg.cholesky(np.diag(dmb**2) + systematics)
        spline = interpolate.CubicSpline(grid, np.eye(len(grid)))(zcmb)
        design = linalg.solve_triangular(factor, spline, lower=True)
        data = linalg.solve_triangular(factor, mb - 5 * np.log10((1 + zhel) * zcmb), lower=True)
        return Hubble(grid, design, data, -np.log(np.sqrt(2 * np.pi) * factor.diagonal()).sum())

    def residuals(self, model: str, x: np.ndarray) -> np.ndarray:
        return self.data - (x[:, :1] + modulus(model, x, self.grid)) @ self.design.T

    def loglike(self, model: str, x: np.ndarray) -> np.ndarray:
        return self.log_norm - 0.5 * (self.residuals(model, x) ** 2).sum(axis=1)

    def evidence(self, model: str, seed: int) -> Any:
        loglike = partial(self.loglike, model)
        return uns.evidence(loglike, MODELS[model], vectorized=True, precision=0.01, seed=seed)

    def quadrature(self, model: str) -> float:
        """ln Z, with the offset integrated exactly and the rest by Gauss-Legendre."""
        shape = list(MODELS[model].values())[1:]
        nodes, weights = special.roots_sh_legendre(160)
        index = np.indices([len(nodes)] * len(shape)).reshape(len(shape), -1)
        x = np.column_stack(
            [np.zeros(index.shape[1])]
            + [p.ppf(nodes[i]) for p, i in zip(shape, index, strict=True)]
        )
        ones, parts = self.design.sum(axis=1), []
        for chunk in np.array_split(x, len(x) // 2000 + 1):
            residuals = self.residuals(model, chunk)
            best, width = residuals @ ones / (ones @ ones), (ones @ ones) ** -0.5
            low, high = (special.ndtr((end - best) / width) for end in OFFSET.support())
            chi2 = ((residuals - np.outer(best, ones)) ** 2).sum(axis=1)
            parts.append(np.log(np.sqrt(2 * np.pi) * width * (high - low) / 2 + 1e-300) - chi2 / 2)
        return self.log_norm + special.logsumexp(
            np.concatenate(parts), b=weights[index].prod(axis=0)
        )


def read(path: Path, systematics: Path | None) -> tuple[np.ndarray, Hubble]:
    table = read_columns(path, COLUMNS)
    n = table.shape[1]
    if n > MAX_ROWS:
        raise TableError(f"{path} has {n} rows; the limit is {MAX_ROWS}")
    if (table <= 0).any() or table[:2].max() > 10:
        raise TableError(f"{path}: zcmb, zhel, mb and dmb must be positive, and redshifts below 10")
    if systematics is None:
        return table, Hubble.of(table, 0.0)
    (numbers,) = read_columns(systematics, {0: ("covariance",)})
    if numbers[0] != n or len(numbers) != n * n + 1:
        raise TableError(f"{systematics} must hold {n}, then the {n * n} entries of a covariance")
    return table, Hubble.of(table, numbers[1:].reshape(n, n))


def near_and_far(table: np.ndarray, seed: int) -> None:
    """Do the halves of the table agree? They must be independent, so systematics are left out."""
    model, halves = "flat ΛCDM", np.array_split(table[:, table[0].argsort()], 2, axis=1)
    near, far = (partial(Hubble.of(half, 0.0).loglike, model) for half in halves)
    results = [
        uns.evidence(loglike, MODELS[model], vectorized=True, ess=10_000, seed=seed + i)
        for i, loglike in enumerate([near, far, lambda x: near(x) + far(x)])
    ]
    print(f"\nThe near half against the far half, in {model}:\n{uns.tension(*results)}")
    name, middle = results[2].names[0], results[2].samples_equal()[:, 0].mean()
    narrower = MODELS[model] | {name: stats.uniform(middle - 0.25, 0.5)}
    again = uns.tension(*(result.reweight(prior=narrower) for result in results))
    print(f"With a quarter of the range for {name}, ln R falls by ln 4 and ln S stays:\n{again}")


def plot(table: np.ndarray, hubble: Hubble, results: dict[str, Any], path: Path) -> None:
    from matplotlib import pyplot

    zcmb, zhel, mb, dmb = table
    curves = {}
    for model, result in results.items():
        best = result.samples[[result.logl.argmax()]]
        curves[model] = best[0, 0] + modulus(model, best, hubble.grid)[0]
    base = curves["flat ΛCDM"]
    excess = mb - 5 * np.log10((1 + zhel) * zcmb) - np.interp(zcmb, hubble.grid, base)
    figure, panel = pyplot.subplots(figsize=(7, 4), layout="constrained")
    panel.errorbar(zcmb, excess, dmb, fmt=".", color="0.7", markersize=3, linewidth=0.3, zorder=0)
    z = np.geomspace(zcmb.min(), zcmb.max())
    for model, curve in curves.items():
        panel.plot(z, np.interp(z, hubble.grid, curve - base), label=model)
    panel.set(xscale="log", xlabel="redshift", ylabel="magnitude, less flat ΛCDM", ylim=(-0.6, 0.6))
    panel.legend()
    figure.savefig(path)
    results["wCDM"].plot("corner")[0, 0].figure.savefig(path.with_stem(f"{path.stem}_corner"))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("table", type=Path)
    parser.add_argument("--systematics", type=Path, help="the covariance to add to the errors")
    parser.add_argument("--plot", type=Path, default=Path("supernovae.png"))
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    try:
        table, hubble = read(args.table, args.systematics)
    except (TableError, np.linalg.LinAlgError) as error:
        raise SystemExit(f"error: {error}") from None
    print(f"{table.shape[1]} supernovae")
    results = {model: hubble.evidence(model, args.seed) for model in MODELS}
    for model, result in results.items():
        print(f"\n{model}: by quadrature, ln Z = {hubble.quadrature(model):.4f}\n{result}")
    print(f"\n{uns.compare(results)}")
    if table.shape[1] >= 8:
        near_and_far(table, args.seed)
    plot(table, hubble, results, args.plot)
    print(f"\nPlots are in {args.plot} and beside it.")


if __name__ == "__main__":
    main()
