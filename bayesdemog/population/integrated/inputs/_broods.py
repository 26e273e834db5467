"""Read a table of broods and their young."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, label_text, listing, validate, within
from bayesdemog.data.tables import (
    Column,
    FileOptions,
    as_table,
    column_name,
    open_source,
    position,
    source_name,
)

_NEEDED = ("time", "broods", "young")
_MOST = 1e12
_OLDEST = 150


def read_broods(
    source: Any, variables: Collection[str], occasions: pd.Index
) -> dict[str, list[float | str]]:
    """Give `time` as the occasion's place, `broods`, `young`, and any of the variables.

    `source` is a data frame, a path, or a table with a `path` and a reader's options. A row with
    neither broods nor young is a year without data.
    """
    stated = {}
    if isinstance(source, Mapping) and "path" in source:
        stated = dict(source)
        source = stated.pop("path")
    options = validate(FileOptions, stated)
    with within(source_name(source)):
        table = as_table(open_source(source, options), options, set(_NEEDED).issubset)
        if missing := [name for name in _NEEDED if name not in table.names]:
            raise BayesdemogError(
                f"it needs the columns {listing(_NEEDED)}, and lacks {listing(missing)}. Its "
                f"columns are {listing(table.names)}."
            )
        broods, young = (table.get(name, name).numbers(whole=True) for name in _NEEDED[1:])
        rows = np.flatnonzero((np.nan_to_num(broods, nan=0) != 0) | (np.nan_to_num(young) != 0))
        if not len(rows):
            raise BayesdemogError("it has no broods. Check that it is the right table.")

        def column(name: str) -> Column:
            return table.get(name, name).take(rows)

        broods = broods[rows]
        young = young[rows]
        _require(column("broods"), (broods > 0) & (broods < _MOST), "a number above 0")
        is_whole = (young >= 0) & (young < _MOST) & (young % 1 == 0)
        _require(column("young"), is_whole, "a whole number from 0 up")
        columns = {"time": _places(column("time"), occasions), "broods": broods, "young": young}
        for name in (x for x in variables if x != "time" and column_name(x) in table.names):
            values = column(name).numbers() if name == "age" else column(name).values()
            _require(column(name), ~pd.isna(values), "a value")
            if name == "age":
                is_age = (values >= 1) & (values <= _OLDEST) & (values % 1 == 0)
                _require(column(name), is_age, "the mother's age in whole years, from 1 up")
            columns[name] = values
    return {name: list(map(_plain, values)) for name, values in columns.items()}


def _plain(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    return float(value) if np.isreal(value) else str(value)


def _require(column: Column, is_fine: Any, what: str) -> None:
    if not is_fine.all():
        column.fail(int(is_fine.argmin()), f"this should be {what}. Correct it.")


def _places(column: Column, occasions: pd.Index) -> Any:
    known = {position(occasion): k for k, occasion in enumerate(occasions)}
    places = np.array([known.get(position(text), -1) for text in column.texts])
    first, last = map(label_text, occasions[[0, -1]])
    column.refuse(
        places < 0,
        lambda text: (
            f"'{text[:40]}' is not among the occasions, which run from {first} to {last}. Correct "
            "it, or leave the row out."
        ),
    )
    return places[column.codes]
