"""Small steps that several kernels share."""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from bayesdemog.hmm.kernel._compile import inner

_SMALLEST_RUNNING_PRODUCT = 1e-50

# A sum so far, and the product whose logarithm, times a weight, is still to be added.
Logs = tuple[float, float, float]


@inner()
def add_log(logs: Logs, value: float, weight: float) -> Logs:
    """Add `weight * log(value)`. Values with one weight are multiplied, and share a logarithm."""
    total, product, last = logs
    if weight != last or not _SMALLEST_RUNNING_PRODUCT <= product <= 1 / _SMALLEST_RUNNING_PRODUCT:
        return total + last * math.log(product), value, weight
    return total, product * value, weight


def _reinterpreted(source: Any, target: Any) -> Any:
    """A scalar's `view` does the same, but takes half a second to compile."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda typing_context, value: (target(source), emit))


bits_of = _reinterpreted(types.float64, types.int64)
from_bits = _reinterpreted(types.int64, types.float64)
