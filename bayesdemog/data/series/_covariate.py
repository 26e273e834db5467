"""Read a covariate of the occasions from a table with a row for each."""

from pathlib import Path

import pandas as pd

from bayesdemog.base import BayesdemogError, listing, within
from bayesdemog.data.tables import FileOptions, as_table, column_name, open_source

_OCCASION_NAMES = ("occasion", "time", "year", "season")


def read_covariate(
    path: Path, name: str, column: str | None, options: FileOptions, are_counts: bool = False
) -> pd.Series:
    """Give the values of `column`, or else of the only or the like-named column, by occasion.

    Among counts, 14.046 may be in thousands, and needs a stated decimal mark.
    """
    with within(path):
        wanted = {*_OCCASION_NAMES, column_name(column or name)}
        table = as_table(
            open_source(path, options), options, lambda names: bool(wanted.intersection(names))
        )
        key = next((key for key in _OCCASION_NAMES if key in table.names), None)
        if key is None:
            raise BayesdemogError(
                f"no column holds the occasions. Head it with one of: {listing(_OCCASION_NAMES)}."
            )
        occasions = table.pop(key, "occasion")
        if column is None and len(table.columns) == 1:
            column = table.names[0]
        labels = occasions.numbers() if occasions.is_numeric() else occasions.strings()
        found = table.pop(column or name, "column")
        is_numeric = are_counts or found.is_mostly_numeric()
        return pd.Series(found.numbers(whole=are_counts) if is_numeric else found.values(), labels)
