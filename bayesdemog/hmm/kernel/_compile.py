"""Compile kernels that call each other across files, and cache them safely."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import cfunc, njit

# Sums may be regrouped into vector lanes, and a product fused with a sum.
LANES = {"reassoc", "contract"}
FUSED = {"contract"}

_ENGINE = Path(__file__).parents[1]
_SOURCES = [
    _ENGINE / "chain" / "_chain.py",
    _ENGINE / "planner" / "_schedule.py",
    *sorted((_ENGINE / "kernel").glob("_[a-z]*.py")),
]
VERSION = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:15]


@cache
def _hash_of(folder: Path) -> str:
    sources = sorted(folder.glob("_[a-z]*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]


def _versioned(function: Callable[..., Any]) -> Callable[..., Any]:
    """Name a kernel after the sources of the engine and of its own folder, which it may call.

    numba's cache notices edits to a function's own file only, but is named after the function.
    """
    function.__qualname__ += f"_{VERSION}_{_hash_of(Path(inspect.getfile(function)).parent)}"
    return function


def compiled(fastmath: set[str] | None = None, **more: Any) -> Callable[[Callable[..., Any]], Any]:
    """Give a decorator for a cached kernel.

    Unless fastmath is stated, it is inherited from the first caller, and the draws for a seed
    would depend on whether NUTS or the optimiser ran first.
    """
    options = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True} | more
    return lambda x: njit(cache=True, fastmath=fastmath or False, **options)(_versioned(x))


def inner(fastmath: set[str] | None = None) -> Callable[[Callable[..., Any]], Any]:
    """Give a decorator for a kernel that only kernels call. Python must use its `py_func`.

    The way in from Python would take as long to compile as the kernel itself.
    """
    return compiled(fastmath, no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """Write a kernel into its callers, as each level of calls optimises all below it again."""
    return compiled(inline="always")(function)


@cache
def as_c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function now, or load it from the cache."""
    return cfunc(signature, cache=True, error_model="numpy")(_versioned(function))


def is_cached(kernel: Any) -> bool:
    """Say whether some process has compiled this version of a kernel."""
    name = f"*.{kernel.py_func.__qualname__}-*.py{sys.version_info[0]}{sys.version_info[1]}*.nbi"
    return any(Path(kernel.stats.cache_path).glob(name))
