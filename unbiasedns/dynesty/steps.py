"""What dynesty's generators yield, in the layout of its second release, which callers unpack.

Our run has ended or paused before the first of them. A field that it has no value for is None.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.dynesty.results import Results, shared_out


class Step(NamedTuple):
    worst: int
    ustar: None
    vstar: Array
    loglstar: float
    logvol: float
    logwt: float
    logz: float
    logzvar: float
    h: float
    nc: int
    worst_it: int
    boundidx: None
    bounditer: None
    eff: float
    delta_logz: float
    blob: Any


class BatchStep(NamedTuple):
    worst: int
    ustar: None
    vstar: Array
    loglstar: float
    nc: int
    worst_it: int
    boundidx: None
    bounditer: None
    eff: float
    blob: Any


def each_sample(res: Results, calls: int) -> Iterator[Step]:
    """By rising likelihood, with so many calls shared out among them."""
    shares = shared_out(calls, res.niter).tolist()
    totals = np.column_stack([res.logl, res.logvol, res.logwt, res.logz, res.logzerr**2])
    for i, (logl, logvol, logwt, logz, variance) in enumerate(totals.tolist()):
        head = i, None, res.samples[i], logl, logvol, logwt, logz, variance, res.information[i]
        yield Step(*head, shares[i], i, None, None, res.eff, res.logz[-1] - logz, res.blob[i])


def best_sample(res: Results, calls: int) -> BatchStep:
    """It stands for a whole batch of so many calls."""
    i = res.niter - 1
    return BatchStep(
        i, None, res.samples[i], res.logl[i], calls, i, None, None, res.eff, res.blob[i]
    )
