"""Whether two models are one: another processor's rounding must pass, and changed data must not.

This one comparison serves workers, MPI ranks, resumed runs and merges.
"""

import re
from collections.abc import Mapping

import numpy as np

from unbiasedns.core.arrays import Array
from unbiasedns.core.returned import FORBIDDEN

# An ill-conditioned solve, as in a Gaussian process, loses half of a float's digits or so.
ROUNDING = 1e-7
# Values that were computed in single precision may differ by this share.
SINGLE_ROUNDING = 1e-5
# Any value may differ by this share.
LAST_DIGITS = 1e-13
# A difference this small in ln L, or this share of a score's spread, is none.
NEGLIGIBLE = 1e-6
# A large constant in the values excuses no more than this, in the same units.
HARMLESS = 1e-3
NUMBER = re.compile(r"(?<= )-?\d[\d.]*(?:e[-+]?\d+)?(?= |$)")


def same_values(new: Array, old: Array, known: Array, logarithmic: bool) -> Array:
    """Say whether (n,) each value of ln L, or of a score, is the old one.

    Parameters
    ----------
    new, old
        (n,).
    known
        Other values of the function, which give its range.
    logarithmic
        True for ln L, whose unit is then a nat.
    """
    known = np.append(known, old)
    known = known[known > FORBIDDEN]
    top, unit = known.max(initial=FORBIDDEN), 1.0
    if not logarithmic and len(known):
        unit = np.ptp(known) or abs(top)
    with np.errstate(over="ignore", invalid="ignore"):
        size = np.abs(old)
        allowed = np.minimum(ROUNDING * size, HARMLESS * unit + ROUNDING * (top - old))
        single = (new.astype(np.float32) == new) & (old.astype(np.float32) == old)
        allowed += NEGLIGIBLE * unit + np.where(single, SINGLE_ROUNDING, LAST_DIGITS) * size
        return (new == old) | (np.isfinite(old) & (np.abs(new - old) <= allowed))


def same_points(new: Array, old: Array) -> bool:
    """Say whether parameters are the old ones, to a small part of their spread.

    Parameters
    ----------
    new, old
        (n, ...).
    """
    if new.shape != old.shape:
        return False
    new, old = new.astype(float), old.astype(float)
    with np.errstate(invalid="ignore"):
        spread = np.ptp(old, axis=0)
        allowed = ROUNDING * np.where(spread > 0, spread, np.abs(old)) + LAST_DIGITS * np.abs(old)
        return bool(((new == old) | (np.abs(new - old) <= allowed)).all())


def same_description(new: str, old: str) -> bool:
    """Say whether two descriptions of a prior differ only in the rounding of their numbers.

    Parameters
    ----------
    new, old
        As `Prior.description` gives them.
    """
    news, olds = (text.strip("'").split(";") for text in (new, old))
    if [NUMBER.sub("", part) for part in news] != [NUMBER.sub("", part) for part in olds]:
        return False
    for parts in zip(news, olds, strict=True):
        one, other = (np.array(NUMBER.findall(part), float) for part in parts)
        if len(one) and not same_points(one, other):
            return False
    return True


def differences(old: Mapping[str, str], new: Mapping[str, str]) -> list[tuple[str, str, str]]:
    """Return the name and both values of each argument that differs. One left out matches any.

    Parameters
    ----------
    old, new
        The arguments of two runs, as text by name.
    """
    return [
        (name, old[name], value)
        for name, value in new.items()
        if name in old
        and old[name] != value
        and not (name == "prior" and same_description(value, old[name]))
    ]
