"""Can this run be believed? Each check returns a sentence that says what to change, or None."""

from collections.abc import Callable

import numpy as np

from unbiasedns.core.arrays import Array, normalise
from unbiasedns.core.cautions import Caution
from unbiasedns.core.data.goodness import POOR
from unbiasedns.core.draws import pareto_k, weights_unreliable
from unbiasedns.core.posterior import Posterior
from unbiasedns.core.record import Estimate
from unbiasedns.core.returned import is_named
from unbiasedns.core.run import Replica, Rounds, Run

# A relative error of this size is itself unreliable.
MAX_ERROR = 1.0
# Chains may change their mean rank by so many standard deviations.
MAX_DRIFT = 4.5
# This many kept states is the longest autocorrelation time that passes. Chains that never move show
# 4, give or take 0.4.
MAX_AUTOCORRELATION = 3.5
# A function rises with the score if no more than this share of its integral is out of place.
MAX_DISORDER = 0.1
# Rounding matters once its steps are this share of a nat, or of a standard deviation.
COARSE = 0.05


def warnings_for(run: Run) -> list[Caution]:
    """Apply every check to a run, and return their warnings with the sampler's own.

    Parameters
    ----------
    run
        Finished or not.
    """
    if not run.finished:
        return [UNFINISHED, *run.findings.notes]
    checks = CHECKS + (NESTED_CHECKS if run.findings.draws is None else ())
    unseen = run.findings.upper_bound <= 0  # an event that was never hit has no estimate to check
    found = [] if unseen else [check(run) for check in checks]
    broken = [ALL_FAILED] * (run.nfailed >= run.ncall > 0)
    return [*broken, *run.findings.notes, *filter(None, found)]


ALL_FAILED = Caution(
    "every-call-failed",
    "Every call raised an exception or returned NaN, so the function is probably broken. Run it "
    "with on_error='raise' to see why.",
)
UNFINISHED = Caution(
    "unfinished",
    "This run has not finished, so its figures are provisional and may be far off. The same call "
    "with the same checkpoint= goes on with it. If it had no checkpoint, write one with "
    "result.save(path).",
)


def threshold_of(run: Run) -> float | None:
    """Return the level whose survival is a run's main estimate; None for an evidence.

    Parameters
    ----------
    run
        Of any kind.
    """
    if run.kind == "quantile":
        return float(np.nextafter(run.level_at(np.log(run.sought[0])), -np.inf))
    return max(run.sought, default=None)


def replica_estimates(run: Run) -> list[Estimate]:
    """Of Z, of p, or for a mean, of the upward replicas' excess over the median."""
    threshold = threshold_of(run)

    def log_f(replica: Replica) -> Array:
        if run.kind != "expectation":
            return run.log_integrand(replica.record, threshold)
        pivot = run.curve.value[0] if np.isnan(replica.pivot) else replica.pivot
        return np.log(np.maximum(replica.record.value - pivot, 1e-300))

    return [replica.record.integrate(log_f(replica)) for replica in run.replicas()[0]]


def _rounds(run: Run) -> list[Rounds]:
    return [replica.rounds for replica in run.findings.replicas if replica.rounds is not None]


def error_size(run: Run) -> Caution | None:
    if run.kind == "expectation":
        return None
    error = run.integral(threshold_of(run)).relative_error
    if error < MAX_ERROR:
        return None
    return Caution(
        "large-error",
        f"The relative error is {error:.2g}. At that size most runs fall short of the mean and the "
        "error bar is itself unreliable. Raise n_live or budget.",
    )


def angles_in_radians(run: Run) -> Caution | None:
    if not run.angles or run.kind != "evidence":
        return None
    posterior = Posterior.of(run)
    for i, column in enumerate(posterior.columns[0]):
        if i not in posterior.periods[:, 0] and any(is_named(column, name) for name in run.angles):
            return Caution(
                "not-radians",
                f"periodic names {column!r}, whose values are too large for an angle in radians, "
                "so its interval is that of an ordinary number. Return it in radians.",
            )
    return None


def poor_fit(run: Run) -> Caution | None:
    goodness = Posterior.of(run).goodness if run.ndata else None
    if goodness is None or goodness.p >= POOR:
        return None
    return Caution(
        "poor-fit",
        f"The fit is poor: {goodness}. Either the model or the errors are wrong, or a mode has "
        "been missed. Look at plot('fit'), and add what is lacking to the model, or a jitter to "
        "the errors.",
    )


def rank_drift(run: Run) -> Caution | None:
    """A chain that keeps its law ends, on average, at the rank at which it began."""
    rounds = _rounds(run)
    drift, variance = (
        sum(r.drift.sum() for r in rounds),
        sum(r.drift_variance.sum() for r in rounds),
    )
    if abs(drift) <= MAX_DRIFT * np.sqrt(variance):
        return None
    return Caution(
        "rank-drift",
        f"Moved points rank {'higher' if drift > 0 else 'lower'} than the points that they came "
        f"from ({abs(drift) / np.sqrt(variance):.0f} standard deviations), so a move does not "
        "preserve the prior, or the chains cannot reach part of it. If you gave a move, check that "
        "it is reversible; otherwise raise n_live.",
    )


def autocorrelation_time(run: Run) -> float:
    """emcee's estimate for the ranks along the chains, in kept states; 1 if independent."""
    from emcee.autocorr import integrated_time

    rounds = _rounds(run)
    if not rounds or not rounds[0].ranks.std():
        return np.nan
    # End to end, since each chain is far too short by itself.
    return float(integrated_time(rounds[0].ranks.T.ravel(), c=1, tol=0)[0])


def autocorrelation(run: Run) -> Caution | None:
    rounds = _rounds(run)
    if not rounds or rounds[0].ranks.size < 200:
        return None
    # Importing emcee takes longer than many runs, so it is asked only if neighbours look alike.
    ranks = rounds[0].ranks - rounds[0].ranks.mean()
    if (ranks[1:] * ranks[:-1]).sum() <= 0.62 * (ranks**2).sum():
        return None
    time = autocorrelation_time(run)
    if not time > MAX_AUTOCORRELATION:
        return None
    return Caution(
        "autocorrelation",
        f"The chains barely change rank: the autocorrelation time is {time:.1f} of the 4 states "
        "that each keeps. Let the exploration choose the moves, give it a larger budget, or use "
        "parameters that are less entangled.",
    )


def ancestry(run: Run) -> Caution | None:
    """Too few lines of descent leave a variance that is large, and that cannot be measured."""
    stuck = [np.sort(r.stuck)[-3:].mean() for r in _rounds(run) if r.chains.min() >= 16]
    if not stuck or np.median(stuck) < 0.75:
        return None
    return Caution(
        "stuck-chains",
        f"On the worst levels {np.median(stuck):.0%} of the chains never moved, so the points "
        "descend from a few ancestors and the error may be too small. Let the exploration choose "
        "the moves, or use parameters in which the posterior is simpler.",
    )


def exploration_against_nested(run: Run) -> Caution | None:
    departures = [r.departure() for r in _rounds(run)]
    if not departures or np.median(departures) <= 1:
        return None
    return Caution(
        "levels-disagree",
        "The nested run and the exploration disagree on how fast the volume shrinks, so one of "
        "them lost a mode or stalled. Raise n_live and compare several seeds, or try "
        "method='split'.",
    )


def replicas_agree(run: Run) -> Caution | None:
    if len(run.replicas()[0]) < 2:
        return None
    estimates = [e for e in replica_estimates(run) if e.total > 0 and 0 < e.relative_error < 0.7]
    if len(estimates) < 2:
        return None
    from scipy.special import chdtri

    logs, errors = np.array([(e.log, e.relative_error) for e in estimates]).T
    logs, variances = logs - logs[0], errors**2 + np.median(errors) ** 2
    scatter = 2 * ((logs - np.average(logs, weights=1 / variances)) ** 2 / variances).sum()
    degrees = len(estimates) - 1
    if scatter <= 1.5 * chdtri(degrees, 0.001):
        return None
    return Caution(
        "replicas-scatter",
        f"The {len(estimates)} replicas scatter {np.sqrt(scatter / degrees):.1f} times more than "
        "their errors allow, so some have missed part of the mass. Raise n_live.",
    )


def tail(run: Run) -> Caution | None:
    index = run.findings.tail_index
    if index < 1.08:
        what = "mean" if run.kind == "expectation" else "evidence"
        return Caution(
            "infinite-integral",
            f"The tail index is {index:.2f}, so the {what} looks infinite and the estimate means "
            "little. Check the model for a singularity, or bound it.",
        )
    if index < 2.05 and run.kind == "expectation":
        return Caution(
            "infinite-variance",
            f"The tail index is {index:.2f}, so the score's variance looks infinite. The mean and "
            "its error hold, but do not use moment(k) for k above the index.",
        )
    return None


def importance_weights(run: Run) -> Caution | None:
    draws = run.findings.draws
    if draws is None:
        return None
    log_weights = run.log_integrand(draws, threshold_of(run)) + draws.log_ratio
    log_weights = log_weights[log_weights > -np.inf]
    if not weights_unreliable(log_weights):
        return None
    return Caution(
        "heavy-weights",
        f"The importance weights are heavy-tailed (Pareto k = {pareto_k(log_weights):.2f}), so the "
        "estimate is probably low and its error too small. Ask for a finer precision.",
    )


def few_samples(run: Run) -> Caution | None:
    if not run.fewest_samples or (ess := Posterior.of(run).ess) >= run.fewest_samples:
        return None
    if len(run.curve) and not np.ptp(run.curve.value):  # the prior, which has its own warning
        return None
    return Caution(
        "few-samples",
        f"The posterior has only {ess:.0f} effective samples, too few for its intervals, its modes "
        "or the error of ln Z to be trusted. Ask for more with ess=, compare several seeds, or use "
        "parameters in which the posterior is simpler.",
    )


def no_structure(run: Run) -> Caution | None:
    """A mean with no error has seen one value only, and a rare other one would leave no trace."""
    records = [replica.record for replica in run.findings.replicas]
    if run.kind != "expectation" or not records:
        return None
    sides = [r for r in run.findings.replicas if not np.isnan(r.pivot)]
    if not all(r.record.value[-1] <= r.sign * r.pivot for r in sides) or (
        not sides and np.ptp(run.curve.value)
    ):
        return None
    return Caution(
        "no-structure",
        f"No structure was seen: the score did not vary in the runs that count, so the mean has no "
        f"error. That is right if the score really is constant. Otherwise it changes on too small "
        f"a part of the prior for {run.ncall:,} calls: take expectation of a score that rises "
        "toward that part, and give this one to that result's integrate.",
    )


def single_precision(run: Run) -> Caution | None:
    """JAX and torch compute in it by default. It matters once its steps are felt."""
    if run.kind != "evidence" or len((rows := run.rows).value) < 2:
        return None
    logl, weights = run.logl(rows), np.exp(normalise(run.logl(rows) + rows.log_mass))
    bulk = weights > weights.max() / len(weights)
    logl, x, weights = (
        logl[bulk],
        rows.x[bulk].reshape(bulk.sum(), -1),
        weights[bulk] / weights[bulk].sum(),
    )
    if np.abs(logl).max() > np.finfo(np.float32).max or (logl.astype(np.float32) != logl).any():
        return None
    step, spread = np.finfo(np.float32).eps, np.sqrt(weights @ (x - weights @ x) ** 2)
    coarse = step * np.abs(weights @ x) > COARSE * np.where(np.ptp(x, axis=0), spread, np.inf)
    if not coarse.any() and step * np.abs(logl).max() < COARSE:
        return None
    what = run.names[coarse.argmax()] if coarse.any() else "ln L"
    return Caution(
        "single-precision",
        f"The likelihood seems to be computed in single precision, which is too coarse for {what}. "
        "Switch to double precision (in JAX, jax.config.update('jax_enable_x64', True)), or "
        "subtract a constant.",
    )


def disorder(log_f: Array, log_mass: Array) -> float:
    """Return the share of a function's integral that keeps it from rising along a record.

    It is the distance from the nearest rising function, found by isotonic regression.

    Parameters
    ----------
    log_f, log_mass
        (n,) ln f at each dead point, and ln of its prior mass.
    """
    log_terms = log_f + log_mass
    if log_terms.max(initial=-np.inf) == -np.inf:
        return 0.0
    weights = np.exp(normalise(log_terms))
    peak = log_mass[weights.argmax()]
    near = np.abs(log_mass - peak) < 300
    mass = np.exp(log_mass[near] - peak)
    return float(np.abs(weights[near] - _rising(weights[near], mass) * mass).sum() / 2)


def _rising(integral: Array, mass: Array) -> Array:
    """The rising function nearest to integral / mass, by pooling neighbours that are out of order.

    SciPy has this from version 1.12 only.
    """
    pools: list[tuple[float, float, int]] = []
    for total, size in zip(integral.tolist(), mass.tolist(), strict=True):
        count = 1
        while pools and pools[-1][0] / pools[-1][1] > total / size:
            last = pools.pop()
            total, size, count = total + last[0], size + last[1], count + last[2]
        pools.append((total, size, count))
    totals, sizes, counts = np.array(pools).T
    return np.repeat(totals / sizes, counts.astype(int))


def surrogate_order(run: Run) -> Caution | None:
    if not run.surrogate:
        return None
    share = disorder(run.logl(run.record), run.record.log_mass)
    if share <= MAX_DISORDER:
        return None
    return Caution(
        "surrogate-order",
        f"The surrogate and the likelihood order the points differently ({share:.0%} of the "
        "evidence is out of place), so the nested run may have passed the mass by. Use a surrogate "
        "whose level sets are the likelihood's, or none.",
    )


CHECKS: tuple[Callable[[Run], Caution | None], ...] = (
    angles_in_radians,
    poor_fit,
    error_size,
    rank_drift,
    tail,
    importance_weights,
    few_samples,
    no_structure,
    surrogate_order,
    single_precision,
)
# These matter only where the nested run is the estimate.
NESTED_CHECKS = autocorrelation, ancestry, exploration_against_nested, replicas_agree
