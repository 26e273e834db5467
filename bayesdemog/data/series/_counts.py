"""Yearly counts, by the year in which their season begins."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, listing
from bayesdemog.data.tables import position


def by_year(counts: pd.Series | Mapping[Any, float]) -> pd.Series:
    """Give counts in order, by the year in which their season begins. Empty ones are missing."""
    if not isinstance(counts, pd.Series | Mapping):
        raise BayesdemogError("counts should be a Series or a dict, by year.")
    series = pd.Series(counts).dropna()
    years = pd.Index([position(label) for label in series.index], float)
    values = pd.to_numeric(series, errors="coerce").to_numpy(float)
    is_count = (values >= 0) & np.isfinite(values)
    is_bad = years.isna() | years.duplicated() | ~is_count
    if is_bad.any():
        label = series.index[is_bad].tolist()[0]
        raise BayesdemogError(
            f"counts: '{label}' should be a year or season, listed once, with a number from 0 up."
        )
    return pd.Series(values, years).sort_index()


def counts_at(counts: pd.Series | Mapping[Any, float], times: Sequence[Any]) -> NDArray[np.float64]:
    """Give the count at each time, or NaN; refuse fewer than three."""
    values = by_year(counts).reindex([position(time) for time in times]).to_numpy()
    if np.isfinite(values).sum() < 3:
        raise BayesdemogError(
            f"counts: fewer than three are for the years {listing(times, 4)}. Match their labels."
        )
    return values
