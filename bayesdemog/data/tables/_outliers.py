"""Find the numbers that do not belong with the rest of their column."""

import re

import numpy as np
from numpy.typing import NDArray

_RUN = re.compile(r"-9(\.9+)?|-?(9{2,}(\.9+)?|8{3,}|7{3,})|9\.9{2,}")
_FULL_INTEGERS = (2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31)
_HUGE = 1e15
_GAP = 20  # times the distance of all nearer values from the median


def likely_codes(values: NDArray[np.float64]) -> list[float]:
    """Give the values that are written like a code for "missing", and lie well outside the rest."""
    ordered = np.unique(values[np.isfinite(values)])
    is_code = np.abs(ordered) >= _HUGE
    # A code lies at one end, so the values between need no spelling.
    for k in {*range(min(10, len(ordered))), *range(max(0, len(ordered) - 10), len(ordered))}:
        is_code[k] |= abs(ordered[k]) in _FULL_INTEGERS or bool(
            _RUN.fullmatch(f"{ordered[k]:.12g}")
        )
    codes = ordered[is_code]
    rest = ordered[~is_code]
    if not len(rest):
        return []
    low = rest[0]
    high = rest[-1]
    reach = 2 * (max(high - low, abs(low), abs(high)) or 1)
    is_outside = (codes < low - reach) | (codes > high + reach) | ((codes <= -99) & (low >= 0))
    return [float(x) for x in codes[is_outside]]


def far_values(values: NDArray[np.float64]) -> list[float]:
    """Give the likely codes, or else the few values that a wide gap parts from all the others."""
    values = values[np.isfinite(values)]
    if (codes := likely_codes(values)) or len(values) < 5:
        return codes
    middle = np.median(values)
    distances = np.sort(np.abs(values - middle))[(3 * len(values) - 1) // 4 :]
    near = distances[:-1]
    far = distances[1:]
    # A tight column, such as 0.40, 0.41 and 0.42, does not make 0.7 a slip of the pen.
    is_gap = (near > 0) & (far > _GAP * near) & (far > 0.75 * (abs(middle) + near))
    if not is_gap.any():
        return []
    return [float(x) for x in np.unique(values[np.abs(values - middle) >= far[is_gap.argmax()]])]
