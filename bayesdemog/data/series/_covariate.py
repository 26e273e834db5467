"""Read a covariate of the occasions from a table with a row for each."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, listing, within
from bayesdemog.data.series._missing import checked, far_doubts
from bayesdemog.data.series._options import SeriesOptions
from bayesdemog.data.tables import (
    Column,
    FileOptions,
    as_table,
    cell_text,
    clean,
    column_name,
    likely_codes,
    matching,
    open_source,
    spelt_alike,
    warn_of,
)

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
            open_source(path, options), options, lambda names: bool(matching(names, wanted))
        )
        key = next(iter(matching(table.names, _OCCASION_NAMES)), None)
        if key is None:
            raise BayesdemogError(
                f"no column holds the occasions. Head it with one of: {listing(_OCCASION_NAMES)}."
            )
        occasions = table.pop(key, "occasion")
        if column is None and len(table.columns) == 1:
            column = table.names[0]
        labels = occasions.numbers() if occasions.is_numeric() else occasions.strings()
        covariate = table.pop(column or name, "column")
        if not (are_counts or covariate.is_numeric() or covariate.is_mostly_numeric()):
            values = covariate.values()
            if alike := spelt_alike(list(values.categories)):
                text = f"the levels {listing(alike)} of '{covariate.name}' differ only in spelling."
                warn_of([f"{path}: {text} If they are one, spell them in one way."])
            return pd.Series(values, labels)
        numbers = covariate.numbers(whole=are_counts)
        if not isinstance(options, SeriesOptions):  # no option could settle a question
            warn_of(far_doubts(str(path), covariate, numbers))
            return pd.Series(numbers, labels)
        return pd.Series(
            checked(str(path), covariate, numbers, options.missing, are_counts), labels
        )


def stated_covariate(
    name: str, values: pd.Series, missing: Sequence[float] | None = None, can_ask: bool = True
) -> pd.Series:
    """Give values that were typed as numbers or as a factor, and check them as a file's are.

    Without `can_ask` there is no option `missing`, and a likely code is only warned of.
    """
    source = f"The covariate '{name}'"
    is_text = not isinstance(values.dtype, pd.CategoricalDtype) and values.notna().any()
    is_text = is_text and all(isinstance(value, str) for value in values.dropna())
    if not is_text and not pd.api.types.is_any_real_numeric_dtype(values):
        return values
    codes, texts = pd.factorize(values.map(lambda value: clean(cell_text(value))).to_numpy(object))
    column = Column(name, codes, texts, values.index.to_numpy(), "occasion", ".")
    if is_text and not column.is_numeric():
        return values.astype("category")
    with within(source):
        numbers = column.numbers() if is_text else values.to_numpy(float, na_value=np.nan)
        if is_text and not (np.nan_to_num(numbers) % 1).any() and np.nanmin([0, *numbers]) >= 0:
            # Labels of periods recur; counts seldom do.
            if 2 * len(texts) > len(values):
                text = "holds whole numbers in quotes, which were read as a factor's labels."
                warn_of([f"{source} {text} Remove the quotes if they are numbers."])
            return values.astype("category")
        if is_text:
            text = "holds numbers in quotes, which were read as numbers. Remove the quotes, or "
            warn_of([f"{source} {text}begin each with a letter if they are labels."])
        if can_ask:
            numbers = checked(source, column, numbers, missing)
        elif likely_codes(numbers):
            warn_of(far_doubts(source, column, numbers))
    return pd.Series(numbers, values.index)
