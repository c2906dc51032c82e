"""The sampler for Cobaya, at its key `unbiasedns.cobaya.Unbiasedns`."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml  # type: ignore[import-untyped,unused-ignore]
from cobaya import mpi
from cobaya.collection import SampleCollection
from cobaya.output import load_samples
from cobaya.sampler import Sampler

import unbiasedns
from unbiasedns.core.arrays import resample
from unbiasedns.core.posterior import LIGHTEST
from unbiasedns.results import EvidenceResult

CHECKPOINT, EVIDENCE = ".unbiasedns.h5", ".logZ"
EFFORT = "precision", "budget", "ess", "search_budget", "time_limit"
MAY_CHANGE = *EFFORT, "checkpoint_interval", "pool", "progress"
# A block of parameters is fast if a step in it is so many times as quick as the slowest.
FAST = 8


class LabelledResult(EvidenceResult):
    """A result whose table and corner plot take the `latex:` labels of Cobaya's input."""

    def __init__(self, result: EvidenceResult, labels: Mapping[str, str]) -> None:
        super().__init__(result._run)
        known = result._posterior.columns[0]
        self._labels = {name: f"${text}$" for name, text in labels.items() if name in known}

    def to_latex(
        self, level: float = 0.68, labels: Mapping[str, str] | None = None, limits: bool = True
    ) -> str:
        return super().to_latex(level, {**self._labels, **(labels or {})}, limits)

    def plot(self, kind: str | None = None, *args: Any, **options: Any) -> Any:
        if kind in (None, "corner"):
            options.setdefault("labels", self._labels)
        return super().plot(kind, *args, **options)


class Unbiasedns(Sampler):
    """Its options are the keywords of `unbiasedns.evidence` of the same names.

    The evidence is that of the normalised prior, the external priors included.
    """

    sampler_type: str = "nested"
    supports_periodic_params = True
    file_base_name = "unbiasedns"
    _at_resume_prefer_new = [*Sampler._at_resume_prefer_new, *MAY_CHANGE, "seed", "slow"]

    precision: float | None = None
    budget: int | None = None
    ess: int | None = None
    time_limit: float | None = None
    search: int | None = None
    search_budget: int | None = None
    start: Any = None
    slow: list[str] | None = None  # by default, from the speeds that Cobaya measures
    n_live: int | None = None
    method: str = "nested"
    termination: str | None = None
    checkpoint_interval: float | None = None
    pool: int | None = None
    progress: bool = True
    seed: int | None = None

    def initialize(self) -> None:
        self._result: Any = None
        self._collection: Any = None

    def run(self) -> None:
        model, names = self.model, list(self.model.parameterization.sampled_params())

        derived, path = self._derived(), self._path(CHECKPOINT) if self.output else None
        # A checkpoint of an earlier release holds them as one vector, and must go on so.
        as_vector = bool(path and path.exists() and "derived" in unbiasedns.load(path).blobs)

        def loglike(x: np.ndarray) -> Any:
            point = model.logposterior(x)
            if point.logpost == -np.inf:  # its lists may be short
                return -np.inf
            kept = {name: getattr(point, name) for name in ("logpriors", "loglikes")}
            kept |= (
                {"derived": point.derived}
                if as_vector
                else dict(zip(derived, point.derived, strict=True))
            )
            return float(point.loglike), kept

        def external(x: np.ndarray) -> float:
            """The first of the log priors is that of the one-dimensional distributions."""
            logs = model.logpriors(x)
            return -np.inf if logs[0] == -np.inf else float(np.sum(logs[1:]))

        options = {
            name: getattr(self, name)
            for name in (*MAY_CHANGE, "search", "n_live", "method", "termination")
        }
        options["pool"] = "mpi" if mpi.more_than_one_process() else self.pool or 1
        result = unbiasedns.evidence(
            loglike,
            dict(zip(names, model.prior.pdf, strict=True)),
            periodic=list(model.prior._periodic_bounds),
            prior_factor=external if model.prior.external else None,
            start=self._start(names),
            slow=self._slow(),
            checkpoint=path,
            seed=self.random_state,
            **options,
        )
        self._result = LabelledResult(result, self._labels())
        if mpi.is_main_process():
            self._write()

    def _labels(self) -> dict[str, str]:
        given = self.model.info()["params"]
        return {name: info["latex"] for name, info in given.items() if info.get("latex")}

    def _slow(self) -> list[str]:
        """Return the slow parameters; none if no block is much faster than the rest."""
        if self.slow is not None:
            return self.slow
        model = self.model
        if len({frozenset(map(id, each)) for each in model.sampled_dependence.values()}) == 1:
            return []
        model.measure_and_set_speeds(random_state=np.random.default_rng(0))
        blocks, speeds = model.get_param_blocking_for_sampler(oversample_power=1)
        if max(speeds) < FAST:
            return []
        slow = [
            name
            for block, speed in zip(blocks, speeds, strict=True)
            if speed < FAST
            for name in block
        ]
        self.mpi_info("Slow parameters: %r", slow)
        return slow

    def _start(self, names: list[str]) -> Any:
        """Return `start` as `evidence` takes it. It may also be the prefix of Cobaya's output."""
        if not isinstance(self.start, str) or Path(self.start).is_file():
            return self.start
        if (checkpoint := Path(self.start + CHECKPOINT)).is_file():
            return checkpoint
        chain = load_samples(self.start, combined=True).data
        rows = resample(np.log(chain["weight"].to_numpy()), len(chain), np.random.default_rng(0))
        return {name: chain[name].to_numpy()[rows] for name in names if name in chain}

    def _derived(self) -> list[str]:
        return list(self.model.parameterization.derived_params())

    def _path(self, ending: str) -> Path:
        return Path(self.output.folder, self.output.prefix + ending)

    def _write(self) -> None:
        result, self._collection = (
            self._result,
            SampleCollection(self.model, self.output, name="1", sample_type="nested"),
        )
        weights, kept = np.exp(result.log_weights), result.blobs
        for i in np.flatnonzero(weights > LIGHTEST * weights.max(initial=0)):
            row = {name: kept[name][i] for name in ("logpriors", "loglikes")}
            row["derived"] = (
                kept["derived"][i]
                if "derived" in kept
                else [kept[name][i] for name in self._derived()]
            )
            self._collection.add(result.samples[i], weight=weights[i], **row)
        self._collection.out_update()
        self.log.info("%s", result.summary())
        for text in result.warnings:
            self.log.warning("%s", text)
        if self.output:
            figures = {"logZ": result.logz, "logZstd": result.logz_err, "warnings": result.warnings}
            self._path(EVIDENCE).write_text(yaml.safe_dump(figures), encoding="utf-8")

    def samples(
        self, combined: bool = False, skip_samples: float = 0, to_getdist: bool = False
    ) -> Any:
        """On the first rank; with `combined` or `to_getdist`, on all. None are ever skipped."""
        found = self._collection
        if to_getdist and found is not None:
            found = found.to_getdist()
        return mpi.share_mpi(found) if combined or to_getdist else found

    def products(
        self, combined: bool = False, skip_samples: float = 0, to_getdist: bool = False
    ) -> dict[str, Any]:
        """`sample`, `logZ` and `logZstd`; and `result`, which is unbiasedns' own."""
        sample, result = self.samples(combined, skip_samples, to_getdist), self._result
        return {"sample": sample, "logZ": result.logz, "logZstd": result.logz_err, "result": result}

    @classmethod
    def output_files_regexps(
        cls, output: Any, info: Any = None, minimal: bool = False
    ) -> list[tuple[re.Pattern[str], None]]:
        endings = [CHECKPOINT] if minimal else [CHECKPOINT, f"{CHECKPOINT}.partial", EVIDENCE]
        patterns = [re.compile(re.escape(output.prefix + ending) + "$") for ending in endings]
        return [(p, None) for p in patterns + [output.collection_regexp(name=None)] * (not minimal)]

    @classmethod
    def get_version(cls) -> str:
        return unbiasedns.__version__
