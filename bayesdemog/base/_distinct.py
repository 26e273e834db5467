"""Number the distinct rows of a table."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_SPARSEST = 4


def distinct(columns: Iterable[Any], n_rows: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Give each row's number, in order of appearance, and the first row with each number.

    A column may itself be a two-dimensional array. Missing values equal each other.
    """
    numbers = np.zeros(n_rows, np.intp)
    count = 1
    for column in columns:
        if count == n_rows:
            continue
        if np.ndim(column) == 2:
            column = np.array([row.tobytes() for row in column], object)
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        if count == 1:
            numbers = codes
            count = len(levels)
        elif len(levels) > 1:
            numbers, count = _renumbered(numbers * len(levels) + codes, count * len(levels))
    is_new = np.diff(np.maximum.accumulate(numbers), prepend=-1) > 0
    return numbers, np.flatnonzero(is_new)


def _renumbered(keys: NDArray[np.intp], size: int) -> tuple[NDArray[np.intp], int]:
    """Number keys below `size` in order of appearance. A plain table is quicker than a hash."""
    if size > _SPARSEST * len(keys):
        numbers, distinct_keys = pd.factorize(keys)
        return numbers, len(distinct_keys)
    rows = np.arange(len(keys))
    first = np.full(size, len(keys))
    np.minimum.at(first, keys, rows)
    counts = (first[keys] == rows).cumsum()
    return counts[first[keys]] - 1, int(counts.max(initial=0))
