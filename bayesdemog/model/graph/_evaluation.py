"""Work out a graph's variables at many draws, in NumPy: that is not worth compiling."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.custom import CustomDistRV
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.type_other import NoneTypeT

# Canonical products have many factors, and Python then multiplies them one number at a time.
IN_PYTHON = pytensor.compile.get_mode("FAST_COMPILE").excluding("canonicalize")
_AT_ONCE = 250


def sources(graph: pm.Model, variable: Any) -> set[str]:
    """Name the free variables on which one depends."""
    return {x.name for x in set(ancestors([variable])).intersection(graph.free_RVs)}


def plain_function(graph: pm.Model, inputs: list[Any], outputs: list[Any]) -> Any:
    """Give a function in which observed variables stand for their data."""
    data = {x: graph.rvs_to_values[x] for x in graph.observed_RVs}
    return pytensor.function(inputs, outputs, IN_PYTHON, givens=data, on_unused_input="ignore")


def at_draws(graph: pm.Model, outputs: list[Any], free: xr.Dataset) -> list[Any]:
    """Give the outputs (chain, draw, ...) at draws of the free variables."""
    return at_inputs(graph, outputs, {x: free[x.name].values for x in graph.free_RVs})


def at_inputs(graph: pm.Model, outputs: list[Any], inputs: Mapping[Any, Any]) -> list[Any]:
    """Give the outputs (chain, draw, ...) at draws of any variables."""
    shape = next(iter(inputs.values())).shape[:2]
    columns = [x.reshape(shape[0] * shape[1], *x.shape[2:]) for x in inputs.values()]
    batches = {x: pt.tensor(dtype=x.dtype, shape=(None, *x.type.shape)) for x in inputs}
    data = {x: graph.rvs_to_values[x] for x in graph.observed_RVs}
    evaluate = plain_function(
        graph, list(batches.values()), vectorize_graph(outputs, batches | data)
    )
    parts = []
    for low in range(0, len(columns[0]), _AT_ONCE):
        some = [x[low : low + _AT_ONCE] for x in columns]
        parts.append(_stacked(outputs, evaluate(*some), len(some[0])))
    return [np.concatenate(x).reshape(shape + x[0].shape[1:]) for x in zip(*parts, strict=True)]


def from_priors(graph: pm.Model, outputs: list[Any], n: int, seed: Any) -> list[Any]:
    """Draw the outputs (1, draw, ...). A flat prior raises NotImplementedError."""
    upstream = set(ancestors(outputs))
    random = [x for x in graph.basic_RVs if x in upstream]
    roots = [x for x in random if not sources(graph, x) - {x.name}]
    # Only PyTensor's own distributions are sure to take many values of their parameters at once.
    if any(isinstance(x.owner.op, CustomDistRV) for x in random) or not all(
        isinstance(x.owner.op, RandomVariable) for x in random if x not in roots
    ):
        return [x[None, :n] for x in pm.draw(outputs, max(n, 2), random_seed=seed, mode=IN_PYTHON)]
    batches = {x: change_dist_size(x, n, expand=True) for x in roots}
    later = (x for x in random if x not in roots)
    for variable in sorted(later, key=lambda x: len(list(ancestors([x])))):
        batches[variable] = _given_many(variable, batches, n)
    many = vectorize_graph(outputs, batches)
    return [x[None] for x in _stacked(outputs, pm.draw(many, random_seed=seed, mode=IN_PYTHON), n)]


def _given_many(variable: Any, batches: dict[Any, Any], n: int) -> Any:
    """Give `n` draws, each at its own parameters. PyTensor 2 cannot, if a size is stated."""
    generator, size, *parameters = variable.owner.inputs
    size = None if isinstance(size.type, NoneTypeT) else (n, *size)
    parameters = vectorize_graph(parameters, batches)
    return variable.owner.op.make_node(generator, size, *parameters).outputs[1]


def _stacked(outputs: Sequence[Any], values: Sequence[Any], n: int) -> list[Any]:
    """Give the axis of draws to outputs that depend on none, too."""
    return [
        np.broadcast_to(x, (n, *x.shape[x.ndim - variable.ndim :])).copy()
        for variable, x in zip(outputs, map(np.asarray, values), strict=True)
    ]


def labelled_array(
    graph: pm.Model, name: str, values: Any, leading: tuple[str, ...]
) -> xr.DataArray:
    """Give a variable's values the dimensions and labels that the graph has for it."""
    stated = graph.named_vars_to_dims.get(name) or [None] * (values.ndim - len(leading))
    dims = [dim or f"{name}_dim_{k}" for k, dim in enumerate(stated)]
    coords = {}
    for dim in dims:
        if graph.coords.get(dim):
            labels = pd.Index(graph.coords[dim], tupleize_cols=False)
            is_text = labels.dtype.kind == "O"
            coords[dim] = np.array(labels.map(str), str) if is_text else labels.to_numpy()
    return xr.DataArray(values, coords, (*leading, *dims))
