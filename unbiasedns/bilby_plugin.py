"""`bilby.run_sampler(likelihood, priors, sampler="unbiasedns")`."""

import datetime
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from bilby.core import likelihood as bilbys
from bilby.core.prior import ConditionalPriorDict, JointPrior, PriorDict
from bilby.core.result import Result, read_in_result
from bilby.core.sampler.base_sampler import NestedSampler, signal_wrapper
from bilby.core.utils import logger
from pandas import DataFrame

from unbiasedns.api import DEFAULTS, evidence
from unbiasedns.core.data.likelihoods import DataLikelihood, GaussianLikelihood, PoissonLikelihood
from unbiasedns.core.priors import Prior, as_prior, bilby
from unbiasedns.core.priors.marginals import Marginal
from unbiasedns.runtime import launch

# A result file describes a start in at most so many characters.
DESCRIBED = 80
PASSED_ON = (
    "n_live",
    "seed",
    "budget",
    "precision",
    "ess",
    "search",
    "search_budget",
    "start",
    "on_error",
    "time_limit",
    "method",
    "termination",
    "ties",
    "moves",
    "checkpoint_interval",
    "pool",
    "progress",
)


class Unbiasedns(NestedSampler):
    """Takes the keywords of `unbiasedns.evidence`, and bilby's `nlive`, `npool` and `resume`."""

    sampler_name = "unbiasedns"
    sampling_seed_key = "seed"
    default_kwargs = {name: DEFAULTS.get(name) for name in PASSED_ON} | {"resume": True}

    def _translate_kwargs(self, kwargs: dict[str, Any]) -> dict[str, Any]:
        super()._translate_kwargs(kwargs)
        aliases = {
            "n_live": self.npoints_equiv_kwargs,
            "checkpoint_interval": self.check_point_equiv_kwargs,
        }
        for name, others in aliases.items():
            for other in set(others) & set(kwargs) - {name}:
                kwargs[name] = kwargs.pop(other)
        for other in set(self.npool_equiv_kwargs) & set(kwargs):
            self._npool = kwargs.pop(other)
        return kwargs

    @classmethod
    def get_expected_outputs(
        cls, outdir: Any = None, label: Any = None
    ) -> tuple[list[str], list[str]]:
        return [str(Path(outdir) / f"{label}_unbiasedns.h5")], []

    @signal_wrapper
    def run_sampler(self) -> Any:
        options, keys = dict(self.kwargs), self.search_parameter_keys
        checkpoint = Path(self.get_expected_outputs(self.outdir, self.label)[0][0])
        checkpoint.parent.mkdir(parents=True, exist_ok=True)
        if options["pool"] is None and (self.npool or 1) > 1:
            options["pool"] = self.npool
        world = launch.world(options["pool"])
        follower = world is not None and world.Get_rank() > 0
        if not options.pop("resume") and not follower:
            checkpoint.unlink(missing_ok=True)
        # bilby_pipe draws a new seed for each restart. Unlike an int, this one matches any run.
        if isinstance(options["seed"], int | np.integer):
            options["seed"] = np.random.SeedSequence(int(options["seed"]))
        for name, value in self.kwargs.items():  # which bilby writes into its result file
            if not isinstance(value, str | int | float | None):
                self.kwargs[name] = repr(value)[:DESCRIBED] if name == "start" else repr(value)

        options["start"] = _start(options["start"], keys)
        prior = self._prior()
        order = [prior.names.index(key) for key in keys]
        loglike = self._of_data(prior.names) or partial(_in_order, self.log_likelihood, order)
        found = evidence(loglike, prior, checkpoint=checkpoint, **options)
        samples = found.samples[:, order]
        for text in found.warnings:
            logger.warning(text)
        if (
            not found.finished
        ):  # as at a signal, so that bilby stores no result and a queue resumes it
            logger.warning(f"The time limit was reached; the run is kept in {checkpoint}.")
            sys.exit(self.exit_code)

        # bilby's priors, and its default sampler, are normalised over what the constraints allow.
        constrained = self.constraint_parameter_keys
        gain = np.log(self.priors.normalize_constraint_factor(tuple(keys))) if constrained else 0.0
        result, rows = self.result, found._posterior.equal_rows()
        result.samples, result.log_likelihood_evaluations = samples[rows], found.logl[rows]
        result.nested_samples = DataFrame(samples, columns=keys).assign(
            weights=np.exp(found.log_weights), log_likelihood=found.logl
        )
        result.log_evidence, result.log_evidence_err = found.logz + gain, found.logz_err
        result.information_gain = found.information - gain
        result.num_likelihood_evaluations = found.ncall
        result.sampling_time = datetime.timedelta(seconds=found._run.seconds)
        notes = {"warnings": found.warnings, "log_evidence_unnormalised": found.logz}
        if isinstance(loglike, DataLikelihood):
            notes["goodness_of_fit"] = asdict(found.goodness_of_fit())
        result.meta_data = (result.meta_data or {}) | {"unbiasedns": notes}
        if follower:  # bilby would have every rank write the same files at once
            result.save_to_file = result.plot_corner = _left_to_the_first_rank
        return result

    def _of_data(self, names: Sequence[str]) -> DataLikelihood | None:
        """Return bilby's own Gaussian or Poisson likelihood as ours, of these parameters in order.

        A subclass may compute anything. A ratio or a constraint is left to bilby too.
        """
        theirs = self.likelihood
        known = type(theirs) in (bilbys.GaussianLikelihood, bilbys.PoissonLikelihood)
        if not known or self.use_ratio or self.constraint_parameter_keys:
            return None
        fixed = {key: self.priors[key].peak for key in self.fixed_parameter_keys}
        model = partial(_prediction, theirs, names, fixed)
        if type(theirs) is bilbys.PoissonLikelihood:
            return PoissonLikelihood(model, theirs.y)
        if "sigma" in names:
            return GaussianLikelihood(model, theirs.y, partial(_size, names.index("sigma")))
        return GaussianLikelihood(model, theirs.y, np.abs(fixed.get("sigma", theirs.sigma)))

    def _prior(self) -> Prior:
        """Read bilby's priors one by one, since its `rescale` loses their tails."""
        keys, priors = self.search_parameter_keys, self.priors
        periodic = [key for key in keys if priors[key].boundary == "periodic"]
        if type(priors).rescale not in (PriorDict.rescale, ConditionalPriorDict.rescale):
            return as_prior(self.prior_transform, len(keys), False, keys, periodic)
        fixed = {key: priors[key].peak for key in self.fixed_parameter_keys}
        laws: dict[Any, Any] = {}
        for key in keys:
            if isinstance(priors[key], JointPrior):
                if (names := tuple(priors[key].dist.names)) not in laws:
                    laws[names] = bilby.Joint(priors[key].dist)
            else:
                laws[key] = bilby.law_of(key, priors[key], fixed)
        periodic = [key for key in periodic if isinstance(laws.get(key), Marginal)]
        prior = as_prior(laws, None, False, None, periodic)
        prior.description = Prior.description  # by which a checkpoint knows any of bilby's priors
        return prior

    def write_current_state_and_exit(self, signum: int | None = None, frame: Any = None) -> None:
        """The checkpoint has every call already, and gets its result as this exit passes."""
        self._log_interruption(signum=signum)
        sys.exit(self.exit_code)


def _in_order(loglike: Callable[[Any], float], order: list[int], x: Any) -> float:
    """Call bilby's likelihood with the parameters in the order of its keys."""
    return loglike(x[order])


def _prediction(likelihood: Any, names: Sequence[str], fixed: dict[str, Any], x: Any) -> Any:
    """Call the function of one of bilby's analytical likelihoods, which may return a constant."""
    parameters = likelihood.model_parameters(fixed | dict(zip(names, x, strict=True)))
    mean = likelihood.func(likelihood.x, **parameters, **likelihood.kwargs)
    return np.broadcast_to(mean, np.shape(likelihood.y))


def _size(column: int, x: Any) -> float:
    """bilby squares its sigma, and so allows it either sign."""
    return abs(float(x[column]))


def _start(start: Any, keys: list[str]) -> Any:
    """A bilby result, or its file, as its posterior's columns; anything else as it is."""
    if isinstance(start, str | os.PathLike) and not _is_ours(Path(start)):
        if Path(start).suffix in (".pkl", ".pickle"):
            raise ValueError(f"start={str(start)!r} is a pickle; give the result as JSON or HDF5")
        start = read_in_result(str(start))
    if not isinstance(start, Result):
        return start
    shared = [key for key in keys if key in start.posterior]
    if not shared:
        raise ValueError(f"start is a bilby result with none of the parameters {keys}")
    return {key: start.posterior[key].to_numpy() for key in shared}


def _is_ours(path: Path) -> bool:
    import h5py

    if not h5py.is_hdf5(path):
        return not path.exists()  # so that the error is ours
    with h5py.File(path, "r") as file:
        return bool(file.attrs.get("format") == "unbiasedns")


def _left_to_the_first_rank(*args: Any, **kwargs: Any) -> None:
    pass
