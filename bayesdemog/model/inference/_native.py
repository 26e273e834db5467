"""Hand the log-posterior to nutpie, with no compilation for the model at hand.

nutpie's public way in calls Python for each gradient, and its chains then wait for each other.
Its way for PyMC takes C functions. That one is not a promise of nutpie's, so it is used with
the releases that it is known to fit. Both give the same draws.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba import carray, cfunc, types
from numba.extending import intrinsic

from bayesdemog.base import Floats
from bayesdemog.hmm.kernel import VERSION, Packed
from bayesdemog.model.inference import _table_density
from bayesdemog.model.inference._prior_tables import Unknowns
from bayesdemog.model.inference._table_density import expand, log_posterior

VALUES = "values"
KNOWN_RELEASES = ("0.16.",)

_DONE, _FAILED, _NOT_FINITE = 0, 1, 4
_VECTOR = types.CPointer(types.float64)


@intrinsic
def _pointer(typing_context: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), emit


@intrinsic
def _read_only(typing_context: Any, array: Any) -> Any:
    """Give an array the type that the kernel is already compiled for."""
    return array.copy(readonly=True)(array), lambda context, builder, signature, given: given[0]


def _gradient(n: int, point: Any, slopes: Any, value: Any, places: Any) -> int:
    at = carray(places, (5, 3), np.int64)
    try:
        value[0], found = log_posterior(
            carray(point, n),
            carray(_pointer(at[0, 0]), (at[0, 1], at[0, 2]), np.int64),
            carray(_pointer(at[1, 0]), (at[1, 1], at[1, 2]), np.float64),
            carray(_pointer(at[2, 0]), (at[2, 1], at[2, 2]), np.int64),
            _read_only(carray(_pointer(at[3, 0]), at[3, 1], np.uint32)),
            _read_only(carray(_pointer(at[4, 0]), at[4, 1], np.float64)),
        )
        for j in range(len(found)):
            slopes[j] = found[j]
    except Exception:
        return _FAILED
    return _DONE if np.isfinite(value[0]) else _NOT_FINITE


def _values(n: int, n_values: int, point: Any, values: Any, places: Any) -> int:
    at = carray(places, (5, 3), np.int64)
    try:
        found = expand(
            carray(point, n),
            carray(_pointer(at[0, 0]), (at[0, 1], at[0, 2]), np.int64),
            carray(_pointer(at[1, 0]), (at[1, 1], at[1, 2]), np.float64),
            carray(_pointer(at[2, 0]), (at[2, 1], at[2, 2]), np.int64),
        )
        for j in range(found.shape[1]):
            values[j] = found[0, j]
    except Exception:
        return _FAILED
    return _DONE


@cache
def _in_c(function: Callable[..., int], *arguments: Any) -> Any:
    # As in `compiled`, the name tells the cache which kernels it calls.
    density = hashlib.sha256(Path(_table_density.__file__).read_bytes()).hexdigest()[:8]
    function.__qualname__ += f"_{VERSION}_{density}"
    return cfunc(types.int64(*arguments, types.voidptr), cache=True)(function)


def _as_c_functions(nutpie: Any, tables: tuple[Any, ...], start: Callable[[int], Floats]) -> Any:
    n, kind = len(tables[0]), nutpie.compile_pymc.CompiledPyMCModel
    known = {
        "compiled_logp_func": _in_c(_gradient, types.uint64, _VECTOR, _VECTOR, _VECTOR),
        "compiled_expand_func": _in_c(_values, types.uint64, types.uint64, _VECTOR, _VECTOR),
        "initial_point_func": start,
        "shared_data": dict(enumerate(tables)),  # which keeps them alive
        "user_data": np.array([(x.ctypes.data, len(x), x.shape[-1]) for x in tables], np.int64),
        "n_expanded": n,
        "shape_info": ([VALUES], [slice(0, n)], [(n,)]),
        "_n_dim": n,
        "_shapes": {VALUES: (n,)},
        "_coords": {},
    }
    model = kind(**{field.name: None for field in fields(kind)} | known)
    # A change in nutpie should show here, not while sampling.
    model._make_model(None)  # noqa: SLF001
    return model


def for_nutpie(
    unknowns: Unknowns, packed: Packed, start: Callable[[int], Floats], nutpie: Any
) -> Any:
    """Give a model whose draws hold the coefficients and sds under `VALUES`."""
    tables, n = (*unknowns, *packed), len(unknowns.kinds)
    if nutpie.__version__.startswith(KNOWN_RELEASES):
        with suppress(AttributeError, TypeError):
            return _as_c_functions(nutpie, tables, start)
    return nutpie.compiled_pyfunc.from_pyfunc(
        n,
        lambda: lambda point: log_posterior(point, *tables),
        lambda *_: lambda point: {VALUES: expand(point, *unknowns)[0].copy()},
        [np.dtype(float)],
        [(n,)],
        [VALUES],
        make_initial_point_fn=start,
    )
