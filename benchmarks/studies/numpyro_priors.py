"""Every continuous law of NumPyro as a prior, against NumPyro's own draws, at scales far from 1."""

import inspect
from collections import Counter
from typing import Any

import jax
import numpy as np
import numpyro
from numpyro import distributions as dist

import unbiasedns as uns
from benchmarks.tools.store import Row, repeat, show
from unbiasedns.core.priors.reference import same_law
from unbiasedns.numpyro import BATCH_SIZE
from unbiasedns.numpyro.sites import Sites, double_precision

SCALES = 1.0, 1e-30, 1e30
N = 3000
RING = np.array([[0.0, 1, 1], [1, 0, 1], [1, 1, 0]])


def arguments(law: type, s: float) -> dict[str, Any]:
    """Valid values for the parameters of a law, by their names, at the scale s."""
    name, matrix = law.__name__, np.array([[1.0, 0.3], [0.3, 2.0]])
    usual: dict[str, Any] = {
        "loc": 0.3 * s,
        "scale": s,
        "rate": 1 / s,
        "low": 0.5 * s,
        "high": 2 * s,
    }
    usual |= dict.fromkeys(["concentration", "concentration1", "concentration0", "alpha"], 1.5)
    usual |= {"df": 4.0, "asymmetry": 0.7, "quantile": 0.3, "dimension": 3, "num_steps": 3}
    usual |= {"temperature": 0.7, "logits": 0.4, "event_shape": (3,), "mean": 0.3, "gate": 0.3}
    wanted = inspect.signature(law.__init__).parameters  # type: ignore[misc]
    found = {key: value for key, value in usual.items() if key in wanted}
    vector, root = np.array([0.3, -1]) * s, np.linalg.cholesky(matrix) * s
    halves = dist.Categorical(np.array([0.4, 0.6]))
    own: dict[str, dict[str, Any]] = {
        "CAR": {
            "loc": np.zeros(3),
            "correlation": 0.5,
            "conditional_precision": s**-2,
            "adj_matrix": RING,
        },
        "CirculantNormal": {
            "loc": np.zeros(4),
            "covariance_row": np.array([2, 0.5, 0.2, 0.5]) * s**2,
        },
        "Dirichlet": {"concentration": np.array([0.5, 1, 3])},
        "GaussianCopula": {
            "marginal_dist": dist.Exponential(np.ones(2) / s),
            "correlation_matrix": np.eye(2) / 2 + 0.5,
        },
        "GaussianCopulaBeta": {"correlation_matrix": np.eye(2) / 2 + 0.5},
        "GaussianStateSpace": {"transition_matrix": matrix / 3, "scale_tril": root},
        "LogNormal": {"loc": np.log(s), "scale": 1.0},
        "LowRankMultivariateNormal": {
            "loc": vector,
            "cov_factor": root[:, :1],
            "cov_diag": np.ones(2) * s**2,
        },
        "MatrixNormal": {
            "loc": np.zeros((2, 2)),
            "scale_tril_row": root,
            "scale_tril_column": root / s,
        },
        "MixtureSameFamily": {
            "mixing_distribution": halves,
            "component_distribution": dist.Normal(5 * vector, s),
        },
        "MixtureGeneral": {
            "mixing_distribution": halves,
            "component_distributions": [dist.Normal(0, s), dist.StudentT(3, 9 * s, s)],
        },
        "MultivariateNormal": {"loc": vector, "scale_tril": root},
        "MultivariateStudentT": {"loc": vector, "scale_tril": root},
        "FoldedDistribution": {"base_dist": dist.StudentT(3, s, s)},
        "ProjectedNormal": {"concentration": np.array([1.0, 2])},
        "SineBivariateVonMises": {
            "phi_loc": 0.0,
            "psi_loc": 1.0,
            "phi_concentration": 2.0,
            "psi_concentration": 3.0,
            "correlation": 0.5,
        },
        "SineSkewed": {
            "base_dist": dist.VonMises(np.zeros(1), 2.0).to_event(1),
            "skewness": np.array([0.4]),
        },
        "VonMises": {"loc": 0.3},
        "LowerTruncatedPowerLaw": {"alpha": -2.5},
        "ImproperUniform": {"support": dist.constraints.real, "batch_shape": ()},
        "HurdleLogNormal": {"loc": np.log(s), "scale": 1.0},
        "Dagum": {"sharpness": 2.0},
        "EulerMaruyama": {
            "t": np.arange(3.0),
            "sde_fn": lambda x, t: (-x / 2, s),
            "init_dist": dist.Normal(0, s),
        },
    }
    if "Wishart" in name:
        return {"concentration": 4.0, "scale_matrix": matrix * s}
    if "base_dist" in wanted and "Truncated" in name:
        found["base_dist"] = dist.Gamma(2, 1 / s) if "Gamma" in name else dist.Normal(0, s)
    return found | own.get(name, {})


def laws() -> list[type]:
    """Those that are continuous and stand alone; wrappers are left to the laws they wrap."""
    wrappers = (
        "Distribution Independent Delta Unit TransformedDistribution Masked Expanded Censored"
    )
    every = [law for _, law in inspect.getmembers(dist, inspect.isclass)]
    every = [law for law in every if issubclass(law, dist.Distribution)]
    return [
        law
        for law in every
        if not getattr(vars(law).get("support"), "__class__", object).__name__.startswith(
            "_Integer"
        )
        and not law.__module__.endswith(("discrete", "conjugate", "censored"))
        and not law.__name__.startswith(tuple(wrappers.split()))
    ]


def outcome(law: type, scale: float, seed: int) -> Row:
    def model() -> None:
        numpyro.sample("x", law(**arguments(law, scale)))

    try:
        sites = Sites(model, BATCH_SIZE, ())
    except uns.ModelError as error:
        return {"outcome": "refused by name" if "'x'" in str(error) else "fails"}
    state = np.random.default_rng(seed).uniform(-0.5, 0.5, (N, sites.ndim))
    with double_precision():
        theirs = np.asarray(law(**arguments(law, scale)).sample(jax.random.PRNGKey(seed + 1), (N,)))
    log_factor = sites.log_factor(state)
    allowed = log_factor > -np.inf
    same = same_law(sites.transform(state[allowed]), log_factor[allowed], theirs.reshape(N, -1))
    return {
        "outcome": ("by its density" if sites.factored else "by quantiles") if same else "differs"
    }


if __name__ == "__main__":
    counts, named = Counter[str](), dict[str, dict[str, None]]()
    for law in laws():
        with double_precision():
            scaled = len({repr(sorted(arguments(law, s).items(), key=str)) for s in SCALES}) > 1
        for scale in SCALES if scaled else SCALES[:1]:
            key = {"law": law.__name__, "scale": scale}
            (row,) = repeat(
                "numpyro_priors", key, 1, lambda seed, k=(law, scale): outcome(*k, seed)
            )  # type: ignore[misc]
            counts[row["outcome"]] += 1
            named.setdefault(row["outcome"], {})[law.__name__] = None
        jax.clear_caches()
    lines = [[key, n, ", ".join(named[key]) * (key != "by quantiles")] for key, n in counts.items()]
    show("numpyro priors", ["outcome", "laws and scales", "which"], lines)
