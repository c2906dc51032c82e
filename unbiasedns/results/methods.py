"""A run's own paragraph for the methods section of a paper."""

import textwrap

import numpy as np

from unbiasedns.core.arrays import just_above, normalise
from unbiasedns.core.derived import FROM_RECORD, NEW_WEIGHTS, ONE_MODE
from unbiasedns.core.run import Run

PAPERS = {
    "Au & Beck 2001": "Probabilistic Engineering Mechanics 16, 193",
    "Birge, Chang & Polson 2013": "arXiv:1212.0534",
    "Horvitz & Thompson 1952": "Journal of the American Statistical Association 47, 663",
    "Neal 2001": "Statistics and Computing 11, 125",
    "Rue, Martino & Chopin 2009": "Journal of the Royal Statistical Society B 71, 319",
    "Skilling 2006": "Bayesian Analysis 1, 833",
    "Uria, Murray & Larochelle 2013": "Advances in Neural Information Processing Systems 26",
    "Walter 2016": "Using Poisson processes for rare event simulation, PhD thesis",
    "Walter 2017": "Statistics and Computing 27, 219",
}
SOUGHT = {
    "evidence": "the evidence and the posterior",
    "probability": "the probability of the event",
    "quantile": "the quantile",
    "expectation": "the mean",
}
# What a run did before its estimate, and what was special about its draws; by `Findings.used`.
BEFORE = {
    "exploration": "An adaptive nested-sampling run (Skilling 2006) located the mass.",
    "start": "It began from the points of an earlier fit.",
    "least squares": "The modes were located by Levenberg-Marquardt least squares.",
    "search": "Optimisations from independent draws of the prior searched for further modes.",
}
AFTER = {
    "design": "The proposal was built around the design points of the ways to fail (Au & Beck "
    "2001), which were sought from failures among widely spread inputs.",
    "hierarchy": "The proposal included a Gaussian that was conditional on the model's scale "
    "parameters (Rue, Martino & Chopin 2009).",
    "flow": "The proposal included a neural autoregressive density (Uria, Murray & Larochelle "
    "2013).",
    "emulator": "A neural emulator chose which draws were evaluated, and each was weighted by the "
    "inverse of that chance (Horvitz & Thompson 1952), so every weight is from a true call.",
    "annealing": "Each draw was annealed along a frozen schedule (Neal 2001).",
}


def paragraph(run: Run, ess: float, warnings: int) -> str:
    """With so many effective samples, or 0 if they have no meaning; and so many warnings."""
    if not run.finished:
        raise ValueError("the run has not finished, so nothing can be said of it yet; resume it")
    used = run.findings.used
    sentences = [
        f"We computed {SOUGHT[run.kind]} with unbiasedns {run.release}.",
        *(BEFORE[part] for part in used if part in BEFORE),
        _estimate(run),
        *(AFTER[part] for part in used if part in AFTER and run.findings.draws is not None),
        *_changes(run),
        f"The run made {run.ncall:,} calls"
        + (f", gave {ess:,.0f} effective samples," if ess else "")
        + f" and raised {warnings or 'no'} diagnostic warning{'s' * (warnings > 1)}.",
    ]
    text = " ".join(sentences)
    cited = [f"{key}, {place}" for key, place in PAPERS.items() if key in text]
    return "\n".join([textwrap.fill(text, 100), "", *cited]).strip()


def _changes(run: Run) -> list[str]:
    """Say what makes the result another than that of one plain run of the function."""
    findings, sentences = run.findings, []
    if run.system:
        which = "any" if run.system == "series" else "every"
        sentences.append(f"The event was that {which} margin of the system passed the threshold.")
    if run.surrogate:
        sentences.append("A surrogate ordered the points in the likelihood's place.")
    if "; factor " in run.prior:
        sentences.append("The prior was multiplied by a factor, and normalised numerically.")
    if run.nfailed:
        sentences.append(failed_calls(run))
    if "merged" in findings.used:
        sentences.append("Independent runs were merged, with weights that were fixed beforehand.")
    if NEW_WEIGHTS in findings.remarks:
        sentences.append(
            "The points were then reweighted to another likelihood or prior than the one that "
            "was sampled."
        )
    if any(remark.startswith(ONE_MODE) for remark in findings.remarks):
        sentences.append("The result is for one of the posterior's separate modes alone.")
    if findings.ordered.groups:
        sentences.append("Components that swap their labels were then put in order.")
    return sentences


def failed_calls(run: Run) -> str:
    """Say what `on_error` has done."""
    meaning = "forbidden points" if run.kind == "evidence" else "no event"
    meaning = "the event" if run.on_error == "event" else meaning
    line = (
        f"{run.nfailed:,} of the {run.ncall:,} calls raised an exception or returned NaN, and "
        f"count as {meaning} (on_error={run.on_error!r})."
    )
    if run.on_error == "event" and len(run.failed.value):
        crashed = run.failed.value == just_above(max(run.sought))
        line += f" They are {np.exp(normalise(run.failed.log_mass)) @ crashed:.1%} of p."
    return line


def _estimate(run: Run) -> str:
    draws = run.findings.draws
    if run.method == "split":
        return "The estimate is that of split sampling (Birge, Chang & Polson 2013)."
    if run.method == "kriging" and run.kind != "evidence":
        return (
            "The estimate is from a Gaussian-process emulator of the score, refined by Bayesian "
            "moving particles (Walter 2016), and its uncertainty includes the emulator's own."
        )
    if FROM_RECORD in run.findings.used:
        return (
            "The estimate is from the dead points of nested sampling, in which each death shrinks "
            "the prior volume by 1 - 1/N (Walter 2017)."
        )
    if draws is not None:
        return (
            f"The estimate is from {draws.total:,} importance draws of a heavy-tailed proposal "
            "that was frozen beforehand. Its uncertainty is the standard error of the weights' "
            "mean, with an allowance for their unsampled tail."
        )
    n = len(run.replicas()[0])
    return (
        f"The estimate is from {n} nested-sampling run{'s' * (n > 1)}, in which each death shrinks "
        "the prior volume by 1 - 1/N (Walter 2017)."
    )
