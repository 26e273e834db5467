"""Compile kernels that call each other across files, and cache them safely."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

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


def compiled(fastmath: set[str] | None = None) -> Callable[[Callable[..., Any]], Any]:
    """Give a decorator for a cached kernel, which may call any kernel of this folder.

    numba's cache notices edits to a function's own file only, but is named after the function.
    Unless fastmath is stated, it is inherited from the first caller, and the draws for a seed
    would depend on whether NUTS or the optimiser ran first.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{VERSION}"
        options = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
        return njit(cache=True, fastmath=fastmath or False, **options)(function)

    return decorate
