"""The kernel as a C function, which Python and the sampler's density both call by its address.

numba would otherwise copy the whole kernel into each caller, and compile it again there.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic

from bayesdemog.base import Floats, Integers
from bayesdemog.hmm.kernel._compile import as_c_function, is_cached
from bayesdemog.hmm.kernel._likelihood import run_blocks
from bayesdemog.hmm.kernel._probabilities import pull_back

_N_ARGUMENTS = 7
OUT_OF_MEMORY = 1e300  # no log-likelihood is so high


@intrinsic
def pointer(typing_context: Any, address: Any) -> Any:
    """Give what `carray` takes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), emit


@intrinsic
def read_only(typing_context: Any, array: Any) -> Any:
    """Give an array the type that the kernel's parts are already compiled for."""
    return array.copy(readonly=True)(array), lambda context, builder, signature, given: given[0]


@intrinsic
def call_likelihood(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Call the function at the address that `likelihood_address` gave, with a tuple of int64."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.IntType(64)] * _N_ARGUMENTS)
        function = builder.inttoptr(given[0], kind.as_pointer())
        return builder.call(
            function, [builder.extract_value(given[1], k) for k in range(_N_ARGUMENTS)]
        )

    return types.float64(types.int64, types.UniTuple(types.int64, _N_ARGUMENTS)), emit


def _likelihood(
    n: int, coefficients: int, gradient: int, integers: int, n_integers: int, reals: int,
    n_reals: int,
) -> float:  # fmt: skip
    try:
        return float(
            run_blocks(
                carray(pointer(coefficients), n, np.float64),
                read_only(carray(pointer(integers), n_integers, np.uint32)),
                read_only(carray(pointer(reals), n_reals, np.float64)),
                carray(pointer(gradient), n, np.float64),
            )
        )
    except Exception:  # C would take it for a zero
        return OUT_OF_MEMORY


def likelihood_address() -> int:
    """Give the place of the C function."""
    return int(as_c_function(_likelihood, types.float64(*[types.int64] * _N_ARGUMENTS)).address)


@cache
def _from_python() -> Callable[..., float]:
    return ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_int64] * _N_ARGUMENTS)(likelihood_address())


def value_and_gradient(
    coefficients: Floats, integers: Integers, reals: Floats
) -> tuple[float, Floats]:
    """Give the log-likelihood and its exact gradient, from tables that `pack` joined."""
    point = np.ascontiguousarray(coefficients, float)
    reals = np.ascontiguousarray(reals, float)
    integers = np.ascontiguousarray(integers, np.uint32)
    gradient = np.empty(len(point))
    value = _from_python()(
        len(point), point.ctypes.data, gradient.ctypes.data,
        integers.ctypes.data, len(integers), reals.ctypes.data, len(reals),
    )  # fmt: skip
    if value == OUT_OF_MEMORY:
        raise MemoryError
    return value, gradient


def is_compiled() -> bool:
    """Say whether the kernel is in numba's cache. Its last part stands for the whole."""
    return is_cached(pull_back)
