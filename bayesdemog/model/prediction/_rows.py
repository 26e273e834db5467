"""Labelled rates as a function of the coefficients, and weighted sums of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from bayesdemog.base import Flags, Floats, Integers
from bayesdemog.model.design import Rates, plain_table
from bayesdemog.model.fit import Results
from bayesdemog.model.prediction._estimates import (
    RatesFunction,
    fitted_flags,
    predicted_flags,
    scale_of,
    uncertainty_of,
)
from bayesdemog.quantities import Note, Quantity, Scale, passed_through

_MOST_CELLS = 5_000_000  # of draws x rates, in memory at once


class WeightedRates(NamedTuple):
    """Some rates of one parameter, and how much of each goes into each row."""

    parameter: str
    values: RatesFunction
    weights: sparse.csr_array
    is_fitted: bool = False  # they are its rows of the summary, in that order

    def flags(self, results: Results) -> dict[str, Flags]:
        """Give each row the notes of the rates that go into it."""
        if self.is_fitted:
            return passed_through(self.weights, fitted_flags(results, self.parameter))
        return passed_through(self.weights, predicted_flags(results, self.parameter, self.values))


@dataclass(frozen=True)
class Rows:
    """Weighted sums of rates, each plus a number.

    They are a quantity that is not yet evaluated: the draws of all the rates in a mean over
    animals would not fit in memory.
    """

    rates: Rates  # the parameter that they are about
    table: pd.DataFrame
    keys: list[str]  # the columns that tell them apart; the others follow from time
    offset: Floats
    sources: Sequence[WeightedRates]
    flags: Mapping[str, Flags] = field(default_factory=dict)  # besides those of the rates
    notes: tuple[Note, ...] = ()

    @property
    def name(self) -> str:
        """The name of the parameter."""
        return self.rates.name

    def values(self, coefficients: Floats) -> Floats:
        """Give them (draws, rows) for coefficients (draws, n)."""
        sums = np.tile(self.offset, (len(coefficients), 1))
        for source in self.sources:
            size = max(_MOST_CELLS // max(source.weights.shape[1], 1), 1)
            for start in range(0, len(sums), size):
                some = slice(start, start + size)
                sums[some] += (source.weights @ source.values(coefficients[some]).T).T
        return sums

    def quantity(
        self, results: Results, scale: Scale | None = None, most: int | None = None
    ) -> Quantity:
        """Evaluate them, with the notes of their rates and of the fit."""
        quantity = Quantity(
            labels=plain_table(self.table),
            uncertainty=uncertainty_of(results, lambda point, _: self.values(point), most),
            scale=scale or scale_of(results, self.name),
            unit=results.unit_of(self.name),
            flags=self.flags,
            notes=(*self.notes, *results.passed_on()),
        )
        for source in self.sources:
            for code, rows in source.flags(results).items():
                quantity = quantity.flagged(code, rows)
        return quantity

    def combined(self, weights: sparse.csr_array, table: pd.DataFrame) -> "Rows":
        """Give sums of these rows, with new labels."""
        return replace(
            self,
            table=table.reset_index(drop=True),
            keys=[key for key in self.keys if key in table],
            offset=weights @ self.offset,
            sources=[
                x._replace(weights=sparse.csr_array(weights @ x.weights)) for x in self.sources
            ],
            flags=passed_through(weights, self.flags),
        )

    def take(self, rows: Integers) -> "Rows":
        """Keep some of them."""
        return self.combined(picking(rows, len(self.table)), self.table.iloc[rows])

    def labelled(self, values: Floats, coords: Mapping[str, Any]) -> xr.DataArray:
        """Give values a dimension for each key, as `Rates.labelled` does."""
        layout = replace(self.rates, table=self.table, keys=self.keys, shown=np.zeros(0, int))
        return replace(layout, fixed=self.table.iloc[:0].assign(fixed=0.0)).labelled(values, coords)


@dataclass(frozen=True)
class DerivedRows:
    """Rates that the histories have no formula for, such as growth or fecundity, as `Rows`."""

    name: str
    evaluated: Quantity

    @property
    def table(self) -> pd.DataFrame:
        """Their labels."""
        return self.evaluated.labels

    @property
    def keys(self) -> list[str]:
        """The columns that tell them apart."""
        return list(self.table)

    def quantity(self, _: Results, scale: Scale | None = None) -> Quantity:
        """Give them, on their own scale or another."""
        return replace(self.evaluated, scale=scale or self.evaluated.scale)

    def combined(self, weights: sparse.csr_array, table: pd.DataFrame) -> "DerivedRows":
        """Give sums of these rows, with new labels."""
        return replace(self, evaluated=self.evaluated.summed(weights, table))

    def take(self, rows: Integers) -> "DerivedRows":
        """Keep some of them."""
        return replace(self, evaluated=self.evaluated.take(rows))


def picking(columns: Integers, n_columns: int) -> sparse.csr_array:
    """Give the matrix whose rows each take one column, or none where that is -1."""
    rows = np.flatnonzero(columns >= 0)
    return sparse.csr_array(
        (np.ones(len(rows)), (rows, columns[rows])), shape=(len(columns), n_columns)
    )


def fitted_rows(rates: Rates) -> Rows:
    """Give a parameter's rates as `Fit.rates` shows them: estimated, then fixed."""
    n = len(rates.table)
    fixed = rates.fixed.iloc[rates.shown if rates.on_grid else []]
    table = pd.concat([rates.table, fixed[list(rates.table)]], ignore_index=True)
    offset = np.append(np.zeros(n), fixed["fixed"].to_numpy(float))
    weights = picking(np.append(np.arange(n), np.full(len(fixed), -1)), n)
    sources = [WeightedRates(rates.name, rates.values, weights, is_fitted=True)] if n else []
    return Rows(rates, table, rates.keys, offset, sources)


def predicted_rows(rates: Rates, values: RatesFunction, table: pd.DataFrame) -> Rows:
    """Give a parameter's rates at other values of its variables, which `table` holds."""
    source = WeightedRates(rates.name, values, sparse.csr_array(sparse.eye_array(len(table))))
    return Rows(rates, table.reset_index(drop=True), list(table), np.zeros(len(table)), [source])
