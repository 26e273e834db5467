"""Read a monthly climate index, in the layouts that its publishers use."""

import re
from dataclasses import replace
from difflib import SequenceMatcher
from typing import Any, NamedTuple, Unpack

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


class _MonthlyValues(NamedTuple):
    """A file's values, in whichever layout it has."""

    months: NDArray[np.int64]  # since the year 0
    column: Column
    declared: list[float]  # the code for a missing value, if the file names one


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
        twice = pd.Series(months).duplicated().to_numpy()
        if twice.any():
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
    cells = zip(*(column.strings() for column in table.columns), strict=True)
    rows: list[tuple[Any, Any]] = list(zip(table.columns[0].lines, cells, strict=True))
    if table.has_header:
        rows.insert(0, (0, table.names))
    return replace(Grid.from_rows(rows), unit="row", decimal=".")


def _by_year(grid: Grid, source: str) -> _MonthlyValues | None:
    """Read a table with a row for each year, or give None if it is not one."""
    start = _start_of_years(grid, source)
    if start is None:
        return None
    first, width = start
    rows = [_cells(grid, i) for i in range(first, len(grid.lines))]
    n_years, declared = _end_of_years(grid, first, rows)
    cells = []
    for k, row in enumerate(rows[:n_years]):
        # Where only spaces separate values, a short row does not say which months it lacks.
        is_placed = k == n_years - 1 or grid.unit == "row" or grid.lengths[first + k] >= 13
        if len(row) > width or (len(row) < 13 and not is_placed):
            raise _ragged(grid, first + k, len(row))
        cells += (row[1:13] + [""] * 12)[:12]
    years = np.array([int(row[0][:4]) for row in rows[:n_years]])
    months = (12 * years[:, None] + np.arange(12)).ravel()
    codes, texts = pd.factorize(np.array(cells, object))
    lines = np.repeat(grid.lines[first : first + n_years], 12)
    column = Column("months", codes, texts, lines, grid.unit, grid.decimal)
    return _MonthlyValues(months, column, declared)


def _start_of_years(grid: Grid, source: str) -> tuple[int, int] | None:
    """Give the first row that is a year's, and the most cells that such a row may have."""
    top = [_cells(grid, i) for i in range(min(len(grid.lines), 40))]
    header = next((i for i, row in enumerate(top) if _names_the_months(row)), None)
    if header is not None:
        first = header + 1
        width = _width_under(top[header], f"{grid.unit} {grid.lines[header]}")
    else:
        full_years = [i for i, row in enumerate(top) if len(row) == 13 and _YEAR.fullmatch(row[0])]
        if not full_years:
            return None
        first = full_years[0]
        width = 13
        if any(name.lower() in _MONTH_NAMES for row in top[:first] for name in row):
            return None
    for i, row in enumerate(top[:first]):
        has_words = re.search("[a-z]", "".join(row).lower())
        if _YEAR.fullmatch(row[0]) and len(row) > 2 and not has_words:
            raise _ragged(grid, i, len(row))
    if header is None and first and len(top[first - 1]) in (12, 13):
        _check_months(top[first - 1][-12:], f"{grid.unit} {grid.lines[first - 1]}", source)
    return first, width


def _names_the_months(row: list[str]) -> bool:
    return sum(bool(month_number(cell)) for cell in row) >= 12


def _width_under(header: list[str], place: str) -> int:
    """Count the columns under a header of months, with the year's, which may have no heading."""
    months = [month_number(cell) for cell in header]
    if 1 in months[:2]:
        from_january = months[months.index(1) :]
        if from_january[:12] == list(range(1, 13)):
            return len(from_january) + 1
    raise BayesdemogError(
        f"{place}: the columns must be the year, then January to December. Reorder them."
    )


def _end_of_years(grid: Grid, first: int, rows: list[list[str]]) -> tuple[int, list[float]]:
    """Count the rows of years, and give any missing code that the file declares after them."""
    n_years = next((k for k, row in enumerate(rows) if not _YEAR.fullmatch(row[0])), len(rows))
    rest = rows[n_years:]
    # NOAA's PSL files end with their missing code on a line of its own, and then free text.
    is_declared = bool(rest) and len(rest[0]) == 1 and _VALUE.fullmatch(rest[0][0])
    if not n_years or (any(map(_is_mostly_values, rest)) and not is_declared):
        line = grid.lines[first + min(n_years, len(rows) - 1)]
        raise BayesdemogError(
            f"{grid.unit} {line}: a row should begin with its year. Correct or remove it."
        )
    if is_declared:
        return n_years, [float(rest[0][0].replace(",", "."))]
    return n_years, []


def _is_mostly_values(row: list[str]) -> bool:
    return 2 * sum(bool(_VALUE.fullmatch(cell)) for cell in row) > len(row)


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


def _by_month(grid: Grid, settings: ClimateOptions) -> _MonthlyValues:
    keys = {*_YEAR_NAMES, *_DATE_NAMES}
    table = as_table(grid, settings, lambda names: bool(matching(names, keys)), header=None)
    if not table.has_header:
        if len(table.columns) not in (2, 3):
            raise BayesdemogError(
                "this is no layout of a monthly index. Give it the header year, month, value."
            )
        headings = ("year", "month", "value") if len(table.columns) == 3 else ("date", "value")
        for column, name in zip(table.columns, headings, strict=True):
            column.name = name
    year = table.pop_role("year", None, _YEAR_NAMES)
    when = table.pop_role("month", None, _MONTH_NAMES if year else _DATE_NAMES)
    if when is None:
        raise BayesdemogError(
            "no column holds the months. Head the columns year, month and the index, or date and "
            "the index."
        )
    if year:
        months = _months_since_year_0(year, when)
    else:
        whole = np.array([first_day(text) for text in when.texts], object)
        dates, _ = parse_dates(replace(when, texts=whole), settings.date_order)
        months = dates.astype("datetime64[M]").astype(np.int64) + 1970 * 12
    return _MonthlyValues(months, _pop_values(table, settings.column), [])


def _months_since_year_0(year: Column, month: Column) -> NDArray[np.int64]:
    year.refuse(
        [not _YEAR.fullmatch(text) for text in year.texts],
        lambda text: f"'{text}' is not a year. Write four digits.",
    )
    numbers = np.array([_month_of(text) for text in month.texts])
    month.refuse(
        (numbers < 1) | (numbers > 12), lambda text: f"'{text}' is not a month. Write 1 to 12."
    )
    return 12 * year.numbers().astype(np.int64) + numbers[month.codes] - 1


def _month_of(text: str) -> int:
    """Read a month's name or number; anything else is 0."""
    if number := month_number(text):
        return number
    digits = re.fullmatch("([0-9]{1,2})([.,]0+)?", text)
    return int(digits[1]) if digits else 0


def _pop_values(table: Table, name: str | None) -> Column:
    """Remove and give the column that is named, or else the only one of numbers."""
    if name is None and len(table.columns) > 1:
        numeric = [column for column in table.columns if column.is_mostly_numeric()]
        table.columns = numeric or table.columns
    if name is None and len(table.columns) != 1:
        raise BayesdemogError(
            f'name the column of values with column="...". The others are: {listing(table.names)}.'
        )
    return table.pop(name or table.names[0], "column")


def _without_codes(
    column: Column, declared: list[float], stated: list[float] | None
) -> NDArray[np.float64]:
    """Give the values, with NaN for the codes of a missing one."""
    values = column.numbers()
    codes = [*declared, *(_MISSING_CODES if stated is None else stated)]
    values[np.isin(values, codes) | (np.abs(values) > _HUGE)] = np.nan
    if stated is not None or declared:
        return values
    is_doubtful = np.isin(values, _DOUBTFUL_CODES)
    has_others_as_large = (np.abs(values[~is_doubtful]) > 9).any()
    if is_doubtful.any() and not has_others_as_large:
        row = int(is_doubtful.argmax())
        code = cell_text(values[row])
        column.fail(
            row,
            f"{code} could be a value or a code for a missing one. Set missing=[{code}] or "
            "missing=[].",
        )
    return values
