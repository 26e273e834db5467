"""Read a monthly climate index, in the layouts that its publishers use."""

import re
from dataclasses import replace
from difflib import SequenceMatcher
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, listing, validate, within
from bayesdemog.data.keywords import ClimateKeywords, shows_options
from bayesdemog.data.series._missing import checked
from bayesdemog.data.series._options import ClimateOptions
from bayesdemog.data.tables import (
    MONTHS,
    Column,
    Grid,
    Source,
    Table,
    Text,
    as_table,
    cell_text,
    first_day,
    heading_key,
    matching,
    month_number,
    open_source,
    parse_dates,
    read_delimited,
    source_name,
    warn_of,
)

_YEAR = re.compile(r"(1[6-9]|2[0-2])[0-9]{2}(\.0+)?")
_VALUE = re.compile(r"-?[0-9]+[.,]?[0-9]*([eE][-+]?[0-9]+)?")
_YEAR_NAMES = ("year", "yr")
_MONTH_NAMES = ("month", "mon", "mo")
_DATE_NAMES = ("date", "time", "month")
_MISSING_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, 99.9, 99.99, 999.9, 9999)
_DOUBTFUL_CODES = (-9.9, -9.99, -9.999)
_HUGE = 1e20  # NOAA's -0.999E+34 and its like

# Months since the year 0, the column that holds their values, and a declared missing code.
_Found = tuple[NDArray[np.int64], Column, list[float]]


@shows_options(ClimateOptions)
def read_climate(source: Source, **options: Unpack[ClimateKeywords]) -> pd.Series:
    """Read a monthly climate index.

    The file may have a row for each year and a column for each month (the Marshall
    SAM table, NOAA's tables), or a row for each month, with a year and a month or
    with a date.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
    column : str, optional
        With a row for each month, the column of values, if there are several.
    missing : list of float, optional
        The codes of a missing value, in place of the usual ones: -99, -99.9, -999
        and their like. A code that the file declares always counts. Without it, any
        other number that looks like a code is asked about.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, if the dates themselves do not settle it.
    encoding, separator, decimal : str, optional
        A text file's encoding, field separator and decimal mark, if they cannot be told from it.
    sheet : str, optional
        The sheet of a workbook, or the table in an R file, if it has several.

    Returns
    -------
    pandas.Series
        Indexed by month, with NaN for a month that is missing.

    Examples
    --------
    >>> import pandas as pd
    >>> read_climate(pd.DataFrame({"year": 1997, "month": [4, 5], "sam": [0.5, -999]})).tolist()
    [0.5, nan]
    """
    name = source_name(source)
    with within(name):
        settings = validate(ClimateOptions, options)
        opened = open_source(source, settings)
        if isinstance(opened, Text):
            opened = read_delimited(opened, settings.separator)
        grid = opened if isinstance(opened, Grid) else _as_grid(opened)
        months, column, declared = _by_year(grid, name) or _by_month(grid, settings)
        if settings.decimal:
            column = replace(column, decimal=settings.decimal, is_decimal_stated=True)
        if (twice := pd.Series(months).duplicated().to_numpy()).any():
            column.fail(
                int(twice.argmax()), "this month has a value already. Give one for each month."
            )
        values = _without_codes(column, declared, settings.missing)
        if settings.missing is None:
            values = checked(name, column, values, None)
        if np.isnan(values).all():
            raise BayesdemogError("every value is missing. Check the column and the missing codes.")
        span = np.arange(months.min(), months.max() + 1)
        index = pd.PeriodIndex.from_ordinals(span - 1970 * 12, freq="M", name="month")
        return pd.Series(values, months).reindex(span).set_axis(index)


def _as_grid(table: Table) -> Grid:
    rows = zip(
        table.columns[0].lines, zip(*(c.strings() for c in table.columns), strict=True), strict=True
    )
    header = [(0, table.names)] * table.has_header
    return replace(Grid.from_rows([*header, *rows]), unit="row", decimal=".")


def _by_year(grid: Grid, source: str) -> _Found | None:
    """Read a table with a row for each year, or give None if it is not one."""
    top = [_cells(grid, i) for i in range(min(len(grid.lines), 40))]
    headers = [i for i, row in enumerate(top) if sum(bool(month_number(x)) for x in row) >= 12]
    if headers:
        named = [month_number(cell) for cell in top[headers[0]]]
        if (
            1 not in named
            or named[named.index(1) :][:12] != list(range(1, 13))
            or named.index(1) > 1
        ):
            raise BayesdemogError(
                f"{grid.unit} {grid.lines[headers[0]]}: the columns must be the year, then "
                "January to December. Reorder them."
            )
        first = headers[0] + 1
        width = len(named) - named.index(1) + 1
    else:
        first = next(
            (i for i, row in enumerate(top) if len(row) == 13 and _YEAR.fullmatch(row[0])), -1
        )
        width = 13
        if first < 0 or any(name.lower() in _MONTH_NAMES for row in top[:first] for name in row):
            return None
    for i in range(first):
        if (
            _YEAR.fullmatch(top[i][0])
            and len(top[i]) > 2
            and not re.search("[a-z]", "".join(top[i]).lower())
        ):
            raise _ragged(grid, i, len(top[i]))
    if not headers and first and len(top[first - 1]) in (12, 13):
        _check_months(top[first - 1][-12:], f"{grid.unit} {grid.lines[first - 1]}", source)

    rows = [_cells(grid, i) for i in range(first, len(grid.lines))]
    n = next((k for k, row in enumerate(rows) if not _YEAR.fullmatch(row[0])), len(rows))
    # NOAA's PSL files end with their missing code on a line of its own, and then free text.
    is_declared = n < len(rows) and len(rows[n]) == 1 and _VALUE.fullmatch(rows[n][0])
    has_more = any(sum(bool(_VALUE.fullmatch(x)) for x in row) * 2 > len(row) for row in rows[n:])
    if not n or (has_more and not is_declared):
        at = first + min(n, len(rows) - 1)
        raise BayesdemogError(
            f"{grid.unit} {grid.lines[at]}: a row should begin with its year. Correct or remove it."
        )
    cells = []
    for k, row in enumerate(rows[:n]):
        # Where only spaces separate values, a short row does not say which months it lacks.
        is_placed = k == n - 1 or grid.unit == "row" or grid.lengths[first + k] >= 13
        if len(row) > width or (len(row) < 13 and not is_placed):
            raise _ragged(grid, first + k, len(row))
        cells += (row[1:13] + [""] * 12)[:12]
    years = np.array([int(row[0][:4]) for row in rows[:n]])
    codes, texts = pd.factorize(np.array(cells, object))
    column = Column(
        "months",
        codes,
        texts,
        np.repeat(grid.lines[first : first + n], 12),
        grid.unit,
        grid.decimal,
    )
    return (
        (12 * years[:, None] + np.arange(12)).ravel(),
        column,
        [float(rows[n][0].replace(",", "."))] if is_declared else [],
    )


def _check_months(names: list[str], place: str, source: str) -> None:
    """Check that twelve headings, as numbers or in any language, run from January to December."""
    numbered = [re.fullmatch(r"\D*([0-9]{1,2})(\.0)?\D*", name) for name in names]
    if all(numbered):
        is_known = True
        is_ordered = (np.diff([int(x[1]) for x in numbered if x]) == 1).all()
    else:
        # The months' names are alike enough in most languages to show where the year begins.
        keys = [heading_key(name)[:3] for name in names]
        likeness = np.array(
            [[SequenceMatcher(None, key, x[: len(key)]).ratio() for x in MONTHS] for key in keys]
        )
        fits = [np.trace(np.roll(likeness, -shift, axis=1)) / 12 for shift in range(12)]
        is_known = max(fits) > 0.6 or np.trace(likeness[::-1]) / 12 > 0.6
        is_ordered = fits[0] == max(fits) > 0.6
    if is_known and not is_ordered:
        raise BayesdemogError(
            f"{place}: the columns {listing(names, 3)} do not run from January to December, so it "
            "is not known in which year each month lies. Reorder them by calendar year, or give "
            "a row to each year and month."
        )
    if not is_known:
        text = f"the columns {listing(names, 3)} were taken as January to December."
        warn_of([f"{source}: {place}: {text} If they are, head them Jan to Dec or 1 to 12."])


def _cells(grid: Grid, i: int) -> list[str]:
    """Give a row without its empty end, parting values that run together as in -999.9-999.9."""
    row = [part for cell in grid.row(i) for part in re.split(r"(?<=[0-9])(?=-[0-9]+\.)", cell)]
    while len(row) > 1 and not row[-1]:
        row.pop()
    return row


def _ragged(grid: Grid, i: int, n_cells: int) -> BayesdemogError:
    return BayesdemogError(
        f"{grid.unit} {grid.lines[i]}: this year has {n_cells - 1} values, not 12. Only the last "
        "row may be short; write -999 for a missing month."
    )


def _by_month(grid: Grid, settings: ClimateOptions) -> _Found:
    keys = {*_YEAR_NAMES, *_DATE_NAMES}
    table = as_table(grid, settings, lambda names: bool(matching(names, keys)), header=None)
    if not table.has_header:
        if len(table.columns) not in (2, 3):
            raise BayesdemogError(
                "this is no layout of a monthly index. Give it the header year, month, value."
            )
        for column, name in zip(
            table.columns,
            ("year", "month", "value") if len(table.columns) == 3 else ("date", "value"),
            strict=True,
        ):
            column.name = name
    year = table.pop_role("year", None, _YEAR_NAMES)
    when = table.pop_role("month", None, _MONTH_NAMES if year else _DATE_NAMES)
    if when is None:
        raise BayesdemogError(
            "no column holds the months. Head the columns year, month and the index, or date and "
            "the index."
        )
    if year:
        year.refuse(
            [not _YEAR.fullmatch(x) for x in year.texts],
            lambda x: f"'{x}' is not a year. Write four digits.",
        )
        numbers = np.array(
            [
                month_number(x)
                or (int(re.split("[.,]", x)[0]) if re.fullmatch("[0-9]{1,2}([.,]0+)?", x) else 0)
                for x in when.texts
            ]
        )
        when.refuse(
            (numbers < 1) | (numbers > 12), lambda x: f"'{x}' is not a month. Write 1 to 12."
        )
        months = 12 * year.numbers().astype(np.int64) + numbers[when.codes] - 1
    else:
        whole = np.array([first_day(text) for text in when.texts], object)
        dates, _ = parse_dates(replace(when, texts=whole), settings.date_order)
        months = dates.astype("datetime64[M]").astype(np.int64) + 1970 * 12
    if settings.column is None and len(table.columns) > 1:
        table.columns = [c for c in table.columns if c.is_mostly_numeric()] or table.columns
    if settings.column is None and len(table.columns) != 1:
        raise BayesdemogError(
            f'name the column of values with column="...". The others are: {listing(table.names)}.'
        )
    return months, table.pop(settings.column or table.names[0], "column"), []


def _without_codes(
    column: Column, declared: list[float], stated: list[float] | None
) -> NDArray[np.float64]:
    values = column.numbers()
    values[
        np.isin(values, [*declared, *(_MISSING_CODES if stated is None else stated)])
        | (np.abs(values) > _HUGE)
    ] = np.nan
    is_doubtful = np.isin(values, _DOUBTFUL_CODES)
    if (
        stated is None
        and not declared
        and is_doubtful.any()
        and not (np.abs(values[~is_doubtful]) > 9).any()
    ):
        row = int(is_doubtful.argmax())
        code = cell_text(values[row])
        column.fail(
            row,
            f"{code} could be a value or a code for a missing one. Set missing=[{code}] or "
            "missing=[].",
        )
    return values
