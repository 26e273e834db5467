"""A parameter's rates: their labels, and their values at given coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.special import expit, logsumexp, softmax

from bayesdemog.base import Floats, Integers, label_text
from bayesdemog.model.priors import AS_GIVEN, USUAL_LINK, LinkFunction, rates_under

_OFTEN_WHOLE = ("time", "cohort", "age", "trend", "since_marking")


@dataclass(frozen=True)
class Rates:
    """The estimated rates of one parameter. Survival is per unit of time.

    Rate `i` is `mass[i]` times the first share of a multinomial logit. Its logits are
    `matrix[predictors[i]] @ coefficients`, where -1 is padding, and a reference of 0. Under
    another `link` it is alone in its row, and only `values` and `slopes` apply.
    """

    name: str
    table: pd.DataFrame  # the labels of each rate
    keys: list[str]  # the columns that tell the rates apart; the others follow from time
    on_grid: bool
    dim: str  # what a saved fit calls the dimension along which they lie
    fixed: pd.DataFrame  # the labels of fixed rates, then `fixed` and `where`
    shown: Integers  # the fixed rates that have a place of their own on the grid
    matrix: sparse.csr_array
    predictors: Integers
    mass: Floats
    link: LinkFunction
    uses: Integers  # its estimated rows of `Layout.uses`
    slots: tuple[Integers, Integers]  # for each of those, its rate and its cell of the link
    is_ratio: bool = False  # no probability, so it may pass 1, and its scale is the logarithm

    @property
    def shares_a_row(self) -> bool:
        """Whether any of them shares its multinomial row with another estimated rate."""
        return bool((self.predictors[:, 1:] >= 0).any())

    def chunks(self, size: int = 500) -> list[slice]:
        """Cut the rates into runs whose draws fit in memory."""
        return [slice(start, start + size) for start in range(0, max(len(self.table), 1), size)]

    def logits(self, coefficients: Floats, rows: slice | Integers = slice(None)) -> Floats:
        """Give the logits (..., rates, width + 1) for coefficients (..., n), the reference last."""
        predictors = self.predictors[rows]
        logits = np.where(predictors >= 0, self._predicted(coefficients, predictors), -np.inf)
        return np.concatenate([logits, np.zeros((*logits.shape[:-1], 1))], axis=-1)

    def _predicted(self, coefficients: Floats, predictors: Integers) -> Floats:
        rows = self.matrix[predictors.ravel()]
        used = np.flatnonzero(np.bincount(rows.indices))
        flat = rows[:, used] @ coefficients.reshape(-1, coefficients.shape[-1])[:, used].T
        return np.asarray(flat.T.reshape(*coefficients.shape[:-1], *predictors.shape))

    def values(self, coefficients: Floats, rows: slice | Integers = slice(None)) -> Floats:
        """Give the rates (..., rates) for coefficients (..., n)."""
        if self.link is not USUAL_LINK:
            shares = rates_under(self.link, self.logits(coefficients, rows)[..., 0])
            return shares if self.link is AS_GIVEN else self.mass[rows] * shares
        if self.predictors.shape[1] == 1:
            return self.mass[rows] * expit(self._predicted(coefficients, self.predictors[rows, 0]))
        return self.mass[rows] * softmax(self.logits(coefficients, rows), axis=-1)[..., 0]

    def slopes(
        self, coefficients: Floats, directions: Floats, rows: slice | Integers = slice(None)
    ) -> tuple[Floats, Floats]:
        """Give each rate's own logit, and its changes (directions, rates) along some directions."""
        if self.link is USUAL_LINK and self.predictors.shape[1] == 1:
            predictor = self.predictors[rows, 0]
            return self._predicted(coefficients, predictor), self._predicted(directions, predictor)
        logits = self.logits(coefficients, rows)
        changes = np.nan_to_num(self.logits(directions, rows), neginf=0)
        if self.link is not USUAL_LINK:
            log_p, log_q, log_slope = self.link.logs(logits[:, 0])
            return log_p - log_q, changes[..., 0] * np.exp(log_slope - log_p - log_q)
        others = (changes[..., 1:] * softmax(logits[:, 1:], axis=1)).sum(axis=-1)
        return logits[:, 0] - logsumexp(logits[:, 1:], axis=1), changes[..., 0] - others

    def row_names(self, with_keys: bool = False) -> list[str]:
        """Spell each rate's labels, as "A, 1983" or as "state A, time 1983"."""
        if not self.keys:
            return [""] * len(self.table)
        columns = []
        for key in self.keys:
            prefix = f"{key} " if with_keys else ""
            columns.append(["" if pd.isna(x) else prefix + label_text(x) for x in self.table[key]])
        return [", ".join(filter(None, row)) for row in zip(*columns, strict=True)]

    def flat(self, values: Floats, dims: tuple[str, ...]) -> xr.DataArray:
        """Label values along one dimension, with no gaps, as ArviZ needs them."""
        if not self.keys:
            return xr.DataArray(values[..., 0], dims=dims, name=self.name)
        labels = (
            _plain(self.table[self.keys[0]]) if len(self.keys) == 1 else np.array(self.row_names())
        )
        return xr.DataArray(values, {self.dim: labels}, (*dims, self.dim), self.name)

    def unlabelled(self, array: xr.DataArray) -> Floats:
        """Undo `flat`. A KeyError says that a rate is missing."""
        if not self.keys:
            return array.values[..., None]
        wanted = self.flat(self.mass, ())[self.dim].values
        is_same = np.array_equal(wanted, array[self.dim].values)
        return (array if is_same else array.sel({self.dim: wanted})).values

    def labelled(self, values: Floats, coords: Mapping[str, Any]) -> xr.DataArray:
        """Label values with a dimension for each key, and put the fixed rates among them."""
        if not self.on_grid:
            columns = {str(name): ("row", _plain(column)) for name, column in self.table.items()}
            return xr.DataArray(values, {**coords, **columns}, (*coords, "row"), self.name)

        fixed = self.fixed.iloc[self.shown]
        table = pd.concat([self.table, fixed[list(self.table)]], ignore_index=True)
        axes = {key: pd.Categorical(table[key]).remove_unused_categories() for key in self.keys}
        # One more row of NaN stands for the combinations that no animal can reach.
        extra = np.broadcast_to([*fixed["fixed"], np.nan], (*values.shape[:-1], len(fixed) + 1))
        data = np.concatenate([values, extra], axis=-1)[..., _grid_of_rows(axes, len(table))]
        labels = self._grid_labels(table, axes)
        return xr.DataArray(data, {**coords, **labels}, (*coords, *self.keys), self.name)

    def _grid_labels(
        self, table: pd.DataFrame, axes: Mapping[str, pd.Categorical]
    ) -> dict[str, Any]:
        """Give a coordinate for each key, and one along `time` for each column that follows it."""
        labels = {key: _plain(pd.Series(axis.categories)) for key, axis in axes.items()}
        for name in self.table:
            if name not in self.keys:
                by_time = table.dropna(subset=name).drop_duplicates("time").set_index("time")[name]
                labels[str(name)] = ("time", _plain(by_time.reindex(axes["time"].categories)))
        return labels


def _grid_of_rows(axes: Mapping[str, pd.Categorical], n_rows: int) -> Integers:
    """Give the first row that has each combination of the axes' labels, or `n_rows` if none has."""
    grid = np.full([len(axis.categories) for axis in axes.values()], n_rows)
    codes = np.array([axis.codes for axis in axes.values()]).reshape(len(axes), n_rows).T
    for row in reversed(range(n_rows)):
        # A state whose formula lacks a variable has the same rate all along it.
        grid[tuple(slice(None) if code < 0 else code for code in codes[row])] = row
    return grid


def plain_table(table: pd.DataFrame) -> pd.DataFrame:
    """Give labels as numbers or text, so that they compare and print as users expect."""
    columns = {}
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            kind = column.dtype.categories.dtype
            is_numbers = kind in (np.int64, np.float64) and len(column) and not column.hasnans
            column = column.astype(kind) if is_numbers else column.astype(object).infer_objects()
        if pd.api.types.is_float_dtype(column) and name in _OFTEN_WHOLE:
            column = column.astype(np.int64) if (column % 1 == 0).all() else column
        columns[name] = column
    return pd.DataFrame(columns, index=table.index)


def stack_labels(tables: Mapping[str, pd.DataFrame], *last: str) -> pd.DataFrame:
    """Join the parameters' tables into one, with `parameter` first and some columns last."""
    filled = {parameter: plain_table(table) for parameter, table in tables.items() if len(table)}

    def is_of_one_type(name: Any) -> bool:  # such a column needs no object for each of its rows
        kinds = {str(x[name].dtype) if name in x else "float64" for x in filled.values()}
        return kinds in ({"float64"}, {"int64"})

    pieces = []
    for parameter, piece in filled.items():
        as_objects = {name: object for name in piece if not is_of_one_type(name)}
        pieces.append(piece.astype(as_objects).assign(parameter=parameter))
    table = pd.concat(pieces or [pd.DataFrame(columns=["parameter", *last])], ignore_index=True)
    for name, column in table.items():
        kind = pd.api.types.infer_dtype(column)
        is_count = name in _OFTEN_WHOLE and "float" in kind and (column.dropna() % 1 == 0).all()
        if (kind == "integer" or is_count) and column.isna().any():
            table[name] = column.astype("Int64")  # so that a year is not written 1981.0
    first = [name for name in ("parameter", "when") if name in table]
    return table[[*first, *table.columns.drop([*first, *last]), *last]].infer_objects()


def _plain(column: pd.Series) -> Any:
    values = plain_table(column.to_frame("time"))["time"]
    if pd.api.types.is_numeric_dtype(values):
        return values.to_numpy()
    return np.array(["" if pd.isna(x) else label_text(x) for x in values], str)
