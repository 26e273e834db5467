"""Labelled rates as a function of the coefficients, and weighted sums of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from bayesdemog.base import Floats, Integers
from bayesdemog.model.design import Rates

# From coefficients (draws, n) to some rates (draws, rates), and how much of each goes in each row.
Source = tuple[Callable[[Floats], Floats], sparse.csr_array]

_MOST_CELLS = 5_000_000  # of draws x rates, in memory at once


@dataclass(frozen=True)
class Rows:
    """Quantities that are each a number plus a weighted sum of rates."""

    rates: Rates  # the parameter that they are about
    table: pd.DataFrame
    keys: list[str]  # the columns that tell them apart; the others follow from time
    offset: Floats
    sources: Sequence[Source]

    def values(self, coefficients: Floats) -> Floats:
        """Give them (draws, rows) for coefficients (draws, n)."""
        out = np.tile(self.offset, (len(coefficients), 1))
        for values, weights in self.sources:
            size = max(_MOST_CELLS // max(weights.shape[1], 1), 1)
            for start in range(0, len(out), size):
                out[start : start + size] += (weights @ values(coefficients[start:][:size]).T).T
        return out

    def combined(self, weights: sparse.csr_array, table: pd.DataFrame) -> "Rows":
        """Give sums of these rows, with new labels."""
        sources = [(values, sparse.csr_array(weights @ own)) for values, own in self.sources]
        keys = [key for key in self.keys if key in table]
        return Rows(self.rates, table.reset_index(drop=True), keys, weights @ self.offset, sources)

    def take(self, rows: Integers) -> "Rows":
        """Keep some of them."""
        return self.combined(picking(rows, len(self.table)), self.table.iloc[rows])

    def labelled(self, values: Floats, coords: Mapping[str, Any]) -> xr.DataArray:
        """Give values a dimension for each key, as `Rates.labelled` does."""
        layout = replace(self.rates, table=self.table, keys=self.keys, shown=np.zeros(0, int))
        return replace(layout, fixed=self.table.iloc[:0].assign(fixed=0.0)).labelled(values, coords)


def picking(columns: Integers, n_columns: int) -> sparse.csr_array:
    """Give the matrix whose rows each take one column, or none where that is -1."""
    rows = np.flatnonzero(columns >= 0)
    return sparse.csr_array(
        (np.ones(len(rows)), (rows, columns[rows])), shape=(len(columns), n_columns)
    )


def fitted_rows(rates: Rates) -> Rows:
    """Give a parameter's rates as `Fit.rates` shows them: estimated, then fixed."""
    n, fixed = len(rates.table), rates.fixed.iloc[rates.shown if rates.on_grid else []]
    table = pd.concat([rates.table, fixed[list(rates.table)]], ignore_index=True)
    offset = np.append(np.zeros(n), fixed["fixed"].to_numpy(float))
    own = picking(np.append(np.arange(n), np.full(len(fixed), -1)), n)
    return Rows(rates, table, rates.keys, offset, [(rates.values, own)] if n else [])
