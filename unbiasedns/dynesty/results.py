"""Our result, laid out as dynesty's: samples by rising likelihood, with running totals."""

from typing import Any

import numpy as np

from unbiasedns.core.arrays import Array, normalise, resample
from unbiasedns.results import EvidenceResult


class Results(dict[str, Any]):
    """Read by key or by attribute. `unbiasedns` holds our own result, with its warnings."""

    @staticmethod
    def of(result: EvidenceResult, nlive: int) -> "Results":
        order = np.argsort(result.logl, kind="stable")
        logl, logwt, n = result.logl[order], result.log_weights[order] + result.logz, len(order)
        logz, rows = np.logaddexp.accumulate(logwt), np.arange(n)
        logz[-1:] = result.logz
        gathered = np.exp(logz - result.logz)
        # The prior volume above each sample, from the mass that each of those stands for.
        logvol = np.minimum(np.logaddexp.accumulate((logwt - logl)[::-1])[::-1], 0)
        blobs = [values[order] for values in result.blobs.values()]
        return Results(
            samples=result.samples[order],
            logl=logl,
            logwt=logwt,
            logz=logz,
            logzerr=result.logz_err * np.sqrt(gathered),
            logvol=logvol - np.finfo(np.float32).eps * (rows + 1),  # plots need it strictly falling
            information=result.information * gathered,
            niter=n,
            nlive=nlive,
            ncall=np.diff(np.arange(n + 1) * result.ncall // max(n, 1)),
            eff=100 * n / max(result.ncall, 1),
            samples_n=np.full(n, nlive),
            samples_id=rows % nlive,
            samples_it=rows,
            blob=blobs[0] if blobs else np.full(n, None),
            unbiasedns=result,
        )

    def __getattr__(self, name: str) -> Any:
        if name in self:
            return self[name]
        raise AttributeError(f"these results have no {name!r}; they have {', '.join(self)}")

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
