"""The point that killed a pool's worker, found by trying the points again in a spare process."""

from collections.abc import Callable, Iterable
from typing import Any

from unbiasedns.core.errors import ModelError
from unbiasedns.core.model import Model, Slopes

DIED = "a pool worker died while evaluating the {}"
AT_POINT = (
    " at {}, and so did a fresh one at that point alone. Look for a crash or a lack of memory in "
    "compiled code there; return -inf before it is reached, or narrow the prior"
)
NO_POINT = (
    ", but none of its {:,} points kills a fresh one. The likely cause is a lack of memory, or a "
    "leak: use fewer workers, and resume from the checkpoint"
)


def crash_report(
    model: Model, blocks: Iterable[Any], survives: Callable[[Any], bool]
) -> ModelError:
    """`survives` evaluates a block in the spare process, and says whether that is still alive."""
    tried = 0
    for block in blocks:
        slopes = isinstance(block, Slopes)
        rows: Any = () if block is None else block.x if slopes else block
        for row in range(len(rows)):
            alone, tried = rows[row : row + 1], tried + 1
            if not survives(Slopes(alone) if slopes else alone):
                x = alone if slopes or model.prior.in_bulk else model.prior.transform(alone)
                role = "gradient" if slopes else model.role
                return ModelError(DIED.format(role) + AT_POINT.format(model.describe(x[0])))
    return ModelError(DIED.format(model.role) + NO_POINT.format(tried))
