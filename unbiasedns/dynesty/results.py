"""Our result, laid out as dynesty's: samples by rising likelihood, with running totals."""

from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, normalise, resample
from unbiasedns.results import EvidenceResult
from unbiasedns.standins.in_cube import in_cube


class Results(dict[str, Any]):
    """Read by key or by attribute. `unbiasedns` holds our own result, with its warnings."""

    @staticmethod
    def of(result: EvidenceResult, nlive: int) -> "Results":
        order = np.argsort(result.logl, kind="stable")
        logl, logwt, n = result.logl[order], result.log_weights[order] + result.logz, len(order)
        rows = np.arange(n)
        # The prior volume above each sample, from the mass that each of those stands for.
        logvol = np.minimum(np.logaddexp.accumulate((logwt - logl)[::-1])[::-1], 0)
        logvol -= np.finfo(np.float32).eps * (rows + 1)  # plots need it strictly falling
        return Results(
            samples=result.samples[order],
            logl=logl,
            logwt=logwt,
            logmass=logwt - logl,
            **running_totals(logwt, result),
            logvol=logvol,
            niter=n,
            nlive=nlive,
            ncall=shared_out(result.ncall, n),
            eff=100 * n / max(result.ncall, 1),
            samples_n=1 / np.expm1(np.minimum(-np.diff(logvol, prepend=0), 700)),
            samples_id=rows % nlive,
            samples_it=rows,
            blob=_blobs({name: values[order] for name, values in result.blobs.items()}, n),
            unbiasedns=result,
        )

    def __missing__(self, name: str) -> Any:
        """`samples_u` is found when it is first asked for, by inverting the transform."""
        if name != "samples_u":
            raise KeyError(name)
        return self.setdefault(name, in_cube(self["unbiasedns"]._run.space, self["samples"], name))

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(
                f"these results, from unbiasedns's stand-in for dynesty, have no {name!r}; "
                f"they have {', '.join(self)}"
            ) from None

    def importance_weights(self) -> Array:
        return np.exp(normalise(self.logwt))

    def samples_equal(self, rstate: Any = None) -> Array:
        """As many equally weighted draws as there are samples."""
        return self.samples[resample(self.logwt, self.niter, np.random.default_rng(rstate))]

    def summary(self) -> None:
        print(self.unbiasedns.summary())

    def asdict(self) -> dict[str, Any]:
        return dict(self)

    def copy(self) -> "Results":
        return Results(self)

    def isdynamic(self) -> bool:
        return True  # which tells dynesty's plots to read `samples_n`


def running_totals(logwt: Array, result: EvidenceResult) -> dict[str, Array]:
    """Return ln Z, its error and the information up to each sample, which end on the result's."""
    logz = np.logaddexp.accumulate(logwt)
    logz[-1:] = result.logz
    gathered = np.exp(logz - result.logz)
    logzerr = result.logz_err * np.sqrt(np.maximum(gathered, np.finfo(float).tiny))
    return {"logz": logz, "logzerr": logzerr, "information": result.information * gathered}


def shared_out(calls: int, n: int) -> Array:
    """(n,) whole numbers, as equal as can be, that add up to the calls."""
    return np.diff(np.arange(n + 1) * calls // max(n, 1))


def _blobs(named: dict[str, Array], n: int) -> Array:
    """What the likelihood returned beside each value: an array, a dict, or nothing."""
    if "blob0" in named:
        return named["blob0"]
    blobs = np.full(n, None)
    if named:
        blobs[:] = [dict(zip(named, row, strict=True)) for row in zip(*named.values(), strict=True)]
    return blobs


def print_fn(results: Any, niter: int, ncall: int, *args: Any, **kwargs: Any) -> None:
    """For packages that pass it as `print_func`, which is never called."""
    print(f"iter: {niter} | ncall: {ncall}")
