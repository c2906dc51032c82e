"""The user's gradient, held against finite differences before any sampling."""

import numpy as np

from unbiasedns.core import cube
from unbiasedns.core.errors import ModelError
from unbiasedns.core.model import Model
from unbiasedns.runtime.evaluator import Evaluator, Serial

# So many points are tried, within about NEAR deviations of the prior's middle, where values are
# moderate.
TRIED, NEAR = 8, 0.3
# If those are forbidden, so many are drawn from the whole prior.
MORE_TRIED = 500
# Differences are taken over these shares of the prior's width; agreement at any of them will do.
STEPS = 1e-4, 1e-2, 1e-6
# A slope may be off by this share.
RELATIVE = 0.01
# A value in single precision, or in double, may be off by these shares.
SINGLE_ROUNDING, ROUNDING = 1e-6, 1e-13
# The error names at most so many parameters.
NAMED = 3


def has_usable_gradient(model: Model) -> bool:
    """Say whether a gradient that a library has derived is finite and right.

    It may be NaN where a branch that is not taken is, or lack the derivative of a special function.

    Parameters
    ----------
    model
        One that can as well be run without it.
    """
    evaluate = Evaluator(model, Serial(model))
    points = evaluate(model.prior.draw(8 * TRIED, np.random.default_rng(0)))
    try:
        slopes = evaluate.gradient(points.state[points.value > -np.inf])
        require_right_gradient(evaluate)
    except (NotImplementedError, TypeError, ValueError):
        return False
    return bool(np.isfinite(slopes).all(axis=1).sum() >= 0.9 * len(slopes))


def require_right_gradient(evaluate: Evaluator) -> None:
    prior, rng = evaluate.model.prior, np.random.default_rng(0)
    points = evaluate(cube.from_normal(NEAR * rng.standard_normal((TRIED, prior.ndim))))
    if points.value.max() == -np.inf:
        points = evaluate(prior.draw(MORE_TRIED, rng))
    best = points[points.value.argsort()[-1:]]
    if best.value[0] == -np.inf:
        return  # the run will say so
    z, claimed = cube.to_normal(best.state), evaluate.gradient(best.state)[0]
    single = np.abs(best.value) < np.finfo(np.float32).max and best.value.astype("f") == best.value
    noise = (SINGLE_ROUNDING if single else ROUNDING) * abs(best.value[0])
    doubted, found = np.arange(prior.ndim), np.zeros(prior.ndim)
    for step in STEPS:
        shifts = step * np.eye(prior.ndim)[doubted]
        up, down = (evaluate(cube.from_normal(z + s * shifts)).value for s in (1, -1))
        walled = np.minimum(up, down) == -np.inf
        slopes = (np.where(walled, 0, up) - np.where(walled, 0, down)) / (2 * step)
        if step == STEPS[0]:
            found = slopes
        allowed = RELATIVE * np.abs(slopes) + noise / max(step, STEPS[0])
        doubted = doubted[~walled & ~(np.abs(claimed[doubted] - slopes) <= allowed)]
    if len(doubted):
        # A wrong term shows in the parameters that its own depends on too, which come before it.
        names = [repr(prior.names[prior.columns_of_coordinates[i]]) for i in doubted]
        more = f" and {len(names) - NAMED} more" * (len(names) > NAMED)
        i = doubted[-1]
        ratio = f"{claimed[i] / found[i]:.3g} times" if found[i] else "not 0, which is"
        raise ModelError(
            f"the gradient is wrong for {', '.join(names[-NAMED:])}{more}: for {names[-1]} it is "
            f"{ratio} what differences of the likelihood give, at "
            f"{evaluate.model.describe(best.x[0]):.300}. It must return ∂ ln L/∂x, with no prior"
        )
