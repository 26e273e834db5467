"""Read a square table of numbers whose rows and columns are the same stages."""

from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, limits, listing
from bayesdemog.data.tables._delimited import read_delimited
from bayesdemog.data.tables._source import FileOptions, open_source
from bayesdemog.data.tables._table import Grid, Table, column_name
from bayesdemog.data.tables._text import Text


def read_matrix(path: Path, options: FileOptions | None = None) -> pd.DataFrame:
    """Read a matrix that has the stages' names above it, beside it, both or neither."""
    options = options or FileOptions()
    opened = open_source(path, options)
    if isinstance(opened, Text):
        opened = read_delimited(opened, options.separator)
    try:
        return _matrix(opened, options)
    except BayesdemogError:
        _check_no_text(opened)
        raise


def _check_no_text(opened: Grid | Table) -> None:
    """Name a column of text that is not the first, which is the cause of whatever else failed."""
    if isinstance(opened, Grid):
        rows = [opened.row(i) for i in range(min(len(opened.lines), limits.STATES + 30))]
    else:
        rows = [list(row) for row in zip(*(c.strings() for c in opened.columns), strict=True)]
    rows = [row for row in rows if sum(map(_is_number, row)) > 1]
    columns = [[cell for cell in cells if cell] for cells in zip_longest(*rows, fillvalue="")]
    for j, cells in [(j, cells) for j, cells in enumerate(columns, 1) if cells][1:]:
        if not any(map(_is_number, cells)):
            raise BayesdemogError(
                f"column {j} holds text ({listing(cells, 3)}), not rates. If it names the "
                "stages, make it the first column; if it holds remarks, remove it."
            ) from None


def _matrix(opened: Grid | Table, options: FileOptions) -> pd.DataFrame:
    if isinstance(opened, Grid):
        table, names = _below_header(opened)
    else:
        table = opened
        names = opened.names if opened.has_header else None
    columns = [column for column in table.columns if column.texts.any()]
    n = len(columns[0].codes)
    if len(columns) == n + 1:
        beside = list(columns.pop(0).strings())
        is_counted = beside == [str(k + 1) for k in range(n)]
        if (
            names
            and not is_counted
            and [*map(column_name, beside)] != [*map(column_name, names[-n:])]
        ):
            raise BayesdemogError(
                f"the rows are {listing(beside)}, but the columns {listing(names[-n:])}. Give both "
                "the same stages, in one order."
            )
        names = names if names and is_counted else beside
    if len(columns) != n:
        raise BayesdemogError(
            f"it has {n} rows and {len(columns)} columns of numbers. Make it square."
        )
    stages = names[-n:] if names else [str(k + 1) for k in range(n)]
    if len(set(stages) - {""}) < n:
        raise BayesdemogError(
            f"the stages {listing(stages)} need {n} different names. Correct them."
        )
    values = []
    for stage, column in zip(stages, columns, strict=True):
        column.name = stage
        # A matrix has decimals, and no thousands.
        column.decimal = options.decimal or ("," if any("," in x for x in column.texts) else ".")
        column.is_decimal_stated = True
        values.append(column.numbers())
        if (missing := np.isnan(values[-1])).any():
            column.fail(int(missing.argmax()), "the cell is empty. Write 0 if it is zero.")
    return pd.DataFrame(np.column_stack(values), stages, stages)


def _below_header(grid: Grid) -> tuple[Table, list[str] | None]:
    """Count the stages in the last row; whatever stands above that many rows is header or title."""
    last = grid.row(len(grid.lines) - 1)
    cells = [cell for cell in last if cell]
    # A label beside the last row is text, or its number.
    is_labelled = not _is_number(cells[0]) or (
        len(grid.lines) == len(cells)
        and not grid.row(0)[0]
        and cells[0] in (str(len(cells) - 1), str(len(cells) - 2))
    )
    n = len(cells) - is_labelled
    if not 0 < n <= len(grid.lines):
        raise BayesdemogError(
            f"its last row has {n} numbers, and there are {len(grid.lines)} rows. Make it square."
        )
    first = len(grid.lines) - n
    header = [cell for cell in grid.row(first - 1) if cell] if first else []
    is_numbered = header[-n:] in ([str(k + start) for k in range(n)] for start in (0, 1))
    if header and _is_number(header[-1]) and not (is_numbered and is_labelled):
        raise BayesdemogError(
            f"{grid.unit} {grid.lines[first - 1]}: it has more rows than columns. Make it square."
        )
    table = grid.table(first, [""] * len(last), grid.unit == "row")
    return table, header if len(header) in (n, n + 1) else None


def _is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text.replace(",", "."))))
    except ValueError:
        return False
