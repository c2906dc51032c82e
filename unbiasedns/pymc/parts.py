"""A model's variables as plain tensors, whether or not it was written with `pymc.dims`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.transforms import _default_transform
from pytensor.graph import rewrite_graph
from pytensor.tensor.elemwise import DimShuffle

from unbiasedns.core.errors import ModelError


@dataclass(frozen=True)
class Parts:
    free: dict[str, Any]
    transforms: dict[str, Any]  # of each free variable, or None
    data: dict[Any, Any]  # of each observed variable
    potentials: list[Any]
    deterministics: dict[str, Any]
    dims: dict[str, list[Any]]

    @staticmethod
    def of(model: Any) -> "Parts":
        given = [*model.basic_RVs, *model.potentials, *model.deterministics]
        given += [model.rvs_to_values[rv] for rv in model.observed_RVs]
        plain = dict(zip(given, _lowered(given) if _has_dims(model) else given, strict=True))
        dims = {name: list(dims) for name, dims in model.named_vars_to_dims.items()}
        free, transforms, data = {}, {}, {}
        for rv in model.basic_RVs:
            own, axes = _untransposed(plain[rv]) if _is_labelled(rv) else (plain[rv], None)
            if rv in model.observed_RVs:
                values = model.rvs_to_values[rv]
                order = [values.dims.index(rv.dims[i]) for i in axes or ()]
                data[own] = plain[values].transpose(order) if order else plain[values]
                continue
            free[rv.name], transforms[rv.name] = own, model.rvs_to_transforms[rv]
            if axes is not None:
                dims[rv.name] = [rv.dims[i] for i in axes]
                transforms[rv.name] = _plain_transform(rv.name, own, transforms[rv.name])
        derived = {variable.name: plain[variable] for variable in model.deterministics}
        return Parts(free, transforms, data, [plain[p] for p in model.potentials], derived, dims)


def _is_labelled(variable: Any) -> bool:
    return type(variable.type).__name__ == "XTensorType"


def _has_dims(model: Any) -> bool:
    return any(map(_is_labelled, model.named_vars.values()))


def _lowered(variables: list[Any]) -> list[Any]:
    tensors = [variable.values if _is_labelled(variable) else variable for variable in variables]
    lowered: Any = rewrite_graph(tensors, include=("lower_xtensor",), clone=True)
    return list(lowered)


def _untransposed(tensor: Any) -> tuple[Any, list[int]]:
    """The random variable beneath a transposition, and the tensor's axis for each of its own."""
    axes = list(range(tensor.ndim))
    while isinstance(tensor.owner.op, DimShuffle) and tensor.owner.inputs[0].ndim == tensor.ndim:
        axes = [axes[i] for i in np.argsort(tensor.owner.op.new_order)]
        tensor = tensor.owner.inputs[0]
    return tensor, axes


def _plain_transform(name: str, rv: Any, transform: Any) -> Any:
    """The counterpart for tensors of a transform of `pymc.dims`."""
    kind, known = getattr(transform, "name", None), pm.distributions.transforms
    usual = _default_transform(rv.owner.op, rv)
    if kind == "interval":
        ends = (float(end.data) for end in (transform.lower, transform.upper))
        return known.Interval(*(end if np.isfinite(end) else None for end in ends))
    if transform is None or kind == getattr(usual, "name", None):
        return usual
    if kind in ("log", "logodds"):
        return getattr(known, kind)
    raise ModelError(
        f"the transform of {name!r} is not known here; write that variable without pymc.dims"
    )
