"""Compile a PyMC model's density to a C function, and keep that for later processes.

PyTensor caches the function of a graph, but nutpie wraps it anew in each process, which takes
seconds. Here the wrapper is cached too, under PyTensor's own key for the graph. This module imports
PyMC, so it is loaded only when a graph is sampled.
"""

import hashlib
import secrets
import threading
import warnings
from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from numba.core.bytecode import FunctionIdentity
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import join_nonshared_inputs
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS, compile_numba_function_src

from bayesdemog.base import Floats
from bayesdemog.hmm.kernel import pointer, read_only
from bayesdemog.model.graph import IN_PYTHON, at_inputs, labelled_array
from bayesdemog.model.inference.nuts._native import DONE, FAILED, GRADIENT, NOT_FINITE, CFunction

# Two processes may give different functions the same number, and so the same symbol. A third that
# loads both from the cache then runs the wrong one. PyTensor 3 prevents that itself.
if isinstance(FunctionIdentity._unique_ids, count):  # noqa: SLF001
    FunctionIdentity._unique_ids = count(secrets.randbits(62))  # noqa: SLF001

_WRAPPER = """
def NAME(n, position, slopes, value, places):
    try:
        at = carray(places, ({n_tables}, 3), np.int64)
        total, gradient = function(carray(position, n).copy(), {tables})
        value[0] = total.item()
        is_finite = np.isfinite(value[0])
        for j in range(len(gradient)):
            slopes[j] = gradient[j]
            is_finite &= np.isfinite(gradient[j])
    except Exception:
        return {failed}
    return {done} if is_finite else {not_finite}
"""


class CompiledGraph:
    """A model's density, its starting points, and the way back from positions to its variables."""

    def __init__(self, graph: pm.Model, starts: Mapping[Any, Any], steady: Sequence[Any]) -> None:
        self._graph = graph
        self._lock = threading.Lock()
        self._start = make_initial_point_fn(
            model=graph,
            overrides=dict(starts),
            jitter_rvs=set(graph.free_RVs) - set(steady),
            return_transformed=True,
        )
        point = self._start(0)
        self._shapes = {x: point[x.name].shape for x in graph.value_vars}
        rewrites = ["canonicalize", "stabilize"]
        if not graph.check_bounds:
            rewrites.append("local_remove_check_parameter")
        logp = pytensor.graph.rewrite_graph(graph.logp(), include=rewrites)
        slopes = [x.ravel() for x in pytensor.grad(logp, graph.value_vars)]
        outputs, position = join_nonshared_inputs(
            point, [logp, pytensor.tensor.concatenate(slopes)], graph.value_vars
        )
        start = self.start(0)
        with graph:
            self.density = _in_c(position, outputs, len(start))
            # A cache that gave the function of another graph would be wrong in silence.
            with np.errstate(all="ignore"):
                expected = pytensor.function([position], outputs[0], IN_PYTHON)(start)
            if np.isfinite(expected) and not np.isclose(
                self.density(start)[0], expected, 1e-8, 1e-6
            ):
                with pytensor.config.change_flags(numba__cache=False):
                    self.density = _in_c(position, outputs, len(start))

    def start(self, seed: int) -> Floats:
        """Give a chain's first position."""
        with self._lock:
            point = self._start(seed)
            return np.concatenate([point[x.name].ravel() for x in self._shapes], dtype=float)

    def variables(self, names: Sequence[str], positions: Floats) -> xr.Dataset:
        """Give some of the model's variables at positions (chain, draw, n)."""
        graph = self._graph
        leading = positions.shape[:2]
        ends = np.cumsum([int(np.prod(shape)) for shape in self._shapes.values()])
        parts = zip(self._shapes.items(), np.split(positions, ends[:-1], axis=-1), strict=True)
        inputs = {x: part.reshape(leading + shape).astype(x.dtype) for (x, shape), part in parts}
        values = at_inputs(graph, graph.replace_rvs_by_values([graph[x] for x in names]), inputs)
        dims = "chain", "draw"
        arrays = {k: labelled_array(graph, k, x, dims) for k, x in zip(names, values, strict=True)}
        return xr.Dataset(arrays, dict(zip(dims, map(np.arange, leading), strict=True)))


def _in_c(position: Any, outputs: list[Any], n: int) -> CFunction:
    compiled = pm.pytensorf.compile([position], outputs, mode="NUMBA")
    function = compiled.vm.jit_fn
    tables = [np.array(x.get_value(), order="C") for x in compiled.get_shared()]
    source = _WRAPPER.format(
        n_tables=len(tables),
        tables=", ".join(_table_source(k, x) for k, x in enumerate(tables)),
        done=DONE,
        failed=FAILED,
        not_finite=NOT_FINITE,
    )
    graph_key = CACHED_SRC_FUNCTIONS.get(function.py_func)
    key = hashlib.sha256(f"{graph_key} {pytensor.__version__} {source}".encode()).hexdigest()
    name = f"bayesdemog_density_{key[:16]}"
    known = {"function": function, "np": np, "carray": numba.carray, "__name__": __name__}
    known |= {"pointer": pointer, "read_only": read_only}
    wrapper = compile_numba_function_src(
        source.replace("NAME", name), name, known, cache_key=graph_key and key
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Cannot cache compiled function")  # of very large data
        warnings.simplefilter("ignore", numba.NumbaPerformanceWarning)  # of PyTensor's own code
        return CFunction(numba.cfunc(GRADIENT, cache=bool(graph_key))(wrapper), n, tables)


def _table_source(k: int, table: Any) -> str:
    """Spell a shared variable. A vector's length stays out of the code, which other data reuse."""
    shape = f"at[{k}, 1]" if table.ndim == 1 else table.shape
    kind = "bool_" if table.dtype == bool else table.dtype.name
    return f"read_only(carray(pointer(at[{k}, 0]), {shape}, np.{kind}))"
