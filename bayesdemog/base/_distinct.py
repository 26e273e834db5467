"""Number the distinct rows of a table."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def distinct(columns: Iterable[Any], n_rows: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Give each row's number, in order of appearance, and the first row with each number.

    A column may itself be a two-dimensional array. Missing values equal each other.
    """
    numbers = np.zeros(n_rows, np.intp)
    for column in columns:
        if np.ndim(column) == 2:
            column = np.array([row.tobytes() for row in column], object)
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        numbers, _ = pd.factorize(numbers * len(levels) + codes)
    is_new = np.diff(np.maximum.accumulate(numbers), prepend=-1) > 0
    return numbers, np.flatnonzero(is_new)
