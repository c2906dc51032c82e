"""PyTensor's graphs of one point, as NumPy functions of many."""

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile.mode import Mode
from pytensor.graph import FunctionGraph, rewrite_graph, vectorize_graph
from pytensor.graph.rewriting.basic import in2out

from unbiasedns.core.arrays import Array
from unbiasedns.core.priors.reference import DRAWS
from unbiasedns.core.returned import Layout

# A batch runs as fast through NumPy as through compiled code, and needs no minutes of compiling.
MODE = Mode("py", "fast_run").excluding("fusion", "inplace", "cxx_only", "BlasOpt")
# This rewrite fails on a batch of determinants.
MODE = MODE.excluding("slogdet_specialization")


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """PyTensor would compile C for constants and inner graphs even so, and PyMC warns of much."""
    with pytensor.config.change_flags(cxx=""), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def stable(outputs: Sequence[Any]) -> list[Any]:
    """Safe from overflow, and -inf where PyMC would raise for a parameter out of its range."""
    graph = FunctionGraph(outputs=list(outputs), copy_inputs=False, copy_orphans=False)
    in2out(local_check_parameter_to_ninf_switch, ignore_newtrees=True).rewrite(graph)
    # Known shapes become constants: older PyTensor cannot batch the arithmetic on them.
    rewrite_graph(graph, include=("ShapeOpt", "canonicalize", "stabilize"))
    return list(graph.outputs)


def batched(inputs: Sequence[Any], outputs: Sequence[Any]) -> Callable[..., list[Array]]:
    """The inputs are vectors, and the function takes a matrix (n, ...) for each."""
    many = [pt.matrix(dtype="float64", shape=(None, one.type.shape[0])) for one in inputs]
    graphs = vectorize_graph(list(outputs), dict(zip(inputs, many, strict=True)))
    function = pytensor.function(many, graphs, mode=MODE, on_unused_input="ignore")

    def call(*arrays: Array) -> list[Array]:
        with np.errstate(all="ignore"):
            found = zip(function(*arrays), outputs, strict=True)
        n = len(arrays[0])
        return [
            np.array(np.broadcast_to(a, (n, *a.shape[a.ndim - o.ndim :])), float) for a, o in found
        ]

    return call


def draws(variables: Sequence[Any], n: int = DRAWS) -> list[Array]:
    """PyMC's own, (n, ...) of each, which are always the same."""
    with quietly(), np.errstate(all="ignore"):
        found = pm.draw(list(variables), n, random_seed=0, mode=MODE)
    return [np.asarray(each) for each in found]


def vector(size: int) -> Any:
    return pt.vector(dtype="float64", shape=(size,))


def split(flat: Any, layout: Layout) -> list[Any]:
    edges = np.cumsum([0, *(int(np.prod(shape)) for _, shape in layout)]).tolist()
    return [
        flat[start:stop].reshape(shape) if shape else flat[start]
        for (_, shape), start, stop in zip(layout, edges, edges[1:], strict=False)
    ]
