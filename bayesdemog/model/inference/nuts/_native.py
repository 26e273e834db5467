"""Hand a log-posterior to nutpie as a C function. That of the tables serves every model.

nutpie's public way in calls Python for each gradient, and its chains then wait for each other.
Its way for PyMC takes C functions. That one is not a promise of nutpie's, so it is used with
the releases that it is known to fit. Both give the same draws.
"""

import ctypes
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np
from numba import carray, types

from bayesdemog.base import Floats
from bayesdemog.hmm.kernel import (
    OUT_OF_MEMORY,
    Packed,
    as_c_function,
    call_likelihood,
    likelihood_address,
    pointer,
)
from bayesdemog.model.inference.nuts._coordinates import Coordinates, carry_back, place
from bayesdemog.model.inference.nuts._table_density import add_priors, expand

POSITION = "position"
KNOWN_RELEASES = ("0.16.",)

DONE = 0
FAILED = 1
NOT_FINITE = 4
_VECTOR = types.CPointer(types.float64)
GRADIENT = types.int64(types.uint64, _VECTOR, _VECTOR, _VECTOR, types.voidptr)
_EXPANSION = types.int64(types.uint64, types.uint64, _VECTOR, _VECTOR, types.voidptr)
_FROM_PYTHON = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)


def _gradient(n: int, position: Any, slopes: Any, value: Any, places: Any) -> int:
    at = carray(places, (8, 3), np.int64)
    try:
        kinds = carray(pointer(at[0, 0]), (at[0, 1], at[0, 2]), np.int64)
        numbers = carray(pointer(at[1, 0]), (at[1, 1], at[1, 2]), np.float64)
        terms = carray(pointer(at[2, 0]), (at[2, 1], at[2, 2]), np.int64)
        bends = carray(pointer(at[3, 0]), (at[3, 1], at[3, 2]), np.float64)
        axes = carray(pointer(at[4, 0]), (at[4, 1], at[4, 2]), np.float64)
        placed = place(carray(position, n), bends, axes)
        out = carray(slopes, n)
        both = expand(placed[0], kinds, numbers, terms)
        gradient = np.empty(len(kinds) - len(terms))
        total = call_likelihood(
            at[7, 0],
            (
                len(gradient), np.int64(both.ctypes.data), np.int64(gradient.ctypes.data),
                at[5, 0], at[5, 1], at[6, 0], at[6, 1],
            ),
        )  # fmt: skip
        if total == OUT_OF_MEMORY:
            return FAILED
        total += add_priors(placed[0], both, kinds, numbers, terms, gradient, out)
        value[0] = total + carry_back(placed, axes, out)
    except Exception:
        return FAILED
    return DONE if math.isfinite(value[0]) else NOT_FINITE


def _copy(n: int, n_values: int, position: Any, values: Any, places: Any) -> int:
    for j in range(n):
        values[j] = position[j]
    return DONE


class CFunction:
    """A log-density in C. It gets a row for each of its tables: address, length and width."""

    def __init__(self, compiled: Any, n: int, tables: Sequence[Any], *addresses: int) -> None:
        self.compiled = compiled
        self.n = n
        self.tables = tables
        places = [(x.ctypes.data, (*x.shape, 1)[0], (1, *x.shape)[-1]) for x in tables]
        self.places = np.array([*places, *((x, 0, 0) for x in addresses)], np.int64)
        self._function = _FROM_PYTHON(compiled.address)

    def __call__(self, position: Floats) -> tuple[float, Floats]:
        """Give it and its gradient; NaN if either is not finite."""
        position = np.ascontiguousarray(position, float)
        out = np.full(self.n + 1, np.nan)
        start = out.ctypes.data
        self._function(self.n, position.ctypes.data, start + 8, start, self.places.ctypes.data)
        return float(out[0]), out[1:]


class Density(CFunction):
    """The table density, in some coordinates."""

    def __init__(self, coordinates: Coordinates, packed: Packed) -> None:
        self.coordinates = coordinates
        self.packed = packed
        unknowns, bends, axes = coordinates
        tables = [np.ascontiguousarray(x) for x in (*unknowns, bends, axes, *packed)]
        compiled = as_c_function(_gradient, GRADIENT)
        super().__init__(compiled, bends.shape[1], tables, likelihood_address())


def _as_c_functions(nutpie: Any, density: CFunction, start: Callable[[int], Floats]) -> Any:
    n = density.n
    kind = nutpie.compile_pymc.CompiledPyMCModel
    known = {
        "compiled_logp_func": density.compiled,
        "compiled_expand_func": as_c_function(_copy, _EXPANSION),
        "initial_point_func": start,
        "shared_data": dict(enumerate(density.tables)),  # which keeps them alive
        "user_data": density.places,
        "n_expanded": n,
        "shape_info": ([POSITION], [slice(0, n)], [(n,)]),
        "_n_dim": n,
        "_shapes": {POSITION: (n,)},
        "_coords": {},
    }
    model = kind(**{field.name: None for field in fields(kind)} | known)
    # A change in nutpie should show here, not while sampling.
    model._make_model(None)  # noqa: SLF001
    return model


def for_nutpie(density: CFunction, start: Callable[[int], Floats], nutpie: Any) -> Any:
    """Give a model whose draws are under `POSITION`."""
    if nutpie.__version__.startswith(KNOWN_RELEASES):
        with suppress(AttributeError, TypeError):
            return _as_c_functions(nutpie, density, start)
    return nutpie.compiled_pyfunc.from_pyfunc(
        density.n,
        lambda: density,
        lambda *_: lambda position: {POSITION: position.copy()},
        [np.dtype(float)],
        [(density.n,)],
        [POSITION],
        make_initial_point_fn=start,
    )
