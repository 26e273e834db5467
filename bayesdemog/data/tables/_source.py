"""From a file of any kind, or a data frame, to a table with its header found."""

import os
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from string import ascii_lowercase
from typing import Annotated, Literal, TypeAlias

import numpy as np
import pandas as pd
from pydantic import Field

from bayesdemog.base import BayesdemogError, Label, Settings
from bayesdemog.data.tables._dates import month_number
from bayesdemog.data.tables._delimited import read_delimited
from bayesdemog.data.tables._r_data import read_r
from bayesdemog.data.tables._table import MISSING, Column, Grid, Table, column_name
from bayesdemog.data.tables._text import Text, check_file, open_text
from bayesdemog.data.tables._workbook import read_workbook

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
DateOrder = Literal["dmy", "mdy", "ymd"] | None

_TOP = 30  # the rows among which a header is looked for
_WORD = re.compile(r"[^\W\d_]{3}")


class FileOptions(Settings):
    """How to get a table out of a file."""

    encoding: str | None = None
    separator: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    sheet: Label | None = None


def source_name(source: Source) -> str:
    """Name a source in messages."""
    if isinstance(source, pd.DataFrame):
        return "the data frame"
    if not isinstance(source, str | os.PathLike):
        raise BayesdemogError(f"Give the name of a file or a pandas DataFrame, not {source!r:.60}.")
    return str(source)


def open_source(source: Source, options: FileOptions) -> Table | Grid | Text:
    """Open a source as far as its kind allows without knowing what is in it."""
    if isinstance(source, pd.DataFrame):
        return Table.from_frame(source)
    path = Path(source)
    check_file(path)
    ending = path.suffix.lower()
    if ending in (".xls", ".ods", ".numbers"):
        raise BayesdemogError(f"{ending} files are not read. Save it as .xlsx or CSV.")
    if ending in (".xlsx", ".xlsm"):
        return read_workbook(path, options.sheet)
    if ending in (".rds", ".rda", ".rdata"):
        return Table.from_frame(read_r(path, options.sheet))
    if options.sheet is not None:
        raise BayesdemogError("sheet is for workbooks and R files; remove it.")
    return open_text(path, options.encoding)


def as_table(
    opened: Table | Grid | Text,
    options: FileOptions,
    is_header: Callable[[list[str]], bool],
    header: bool | None = True,
) -> Table:
    """Give the table under the first row whose names pass `is_header`.

    Failing that, the header is the first full row of words. If `header` is None there
    may be none; if it is False there is none.
    """
    if isinstance(opened, Text):
        opened = read_delimited(opened, options.separator)
    table = _split(opened, is_header, header) if isinstance(opened, Grid) else opened
    return tidy(table, options)


def tidy(table: Table, options: FileOptions) -> Table:
    """Drop columns that hold nothing, and check the names of the rest."""
    columns: list[Column] = []
    n_main = len(table.columns)  # those before an empty column, beyond which is a side table
    for position, column in enumerate(table.columns, 1):
        if options.decimal:
            column.decimal = options.decimal
            column.is_decimal_stated = True
        if not table.has_header:
            column.name = str(position)
            # An empty column between two others may be an occasion.
            if any(later.texts.any() for later in table.columns[position - 1 :]) and (
                columns or column.texts.any()
            ):
                columns.append(column)
            continue
        if not column.name or re.fullmatch(r"unnamed: \d+", column.name):
            is_empty = not column.texts.any()
            if columns and is_empty:
                n_main = min(n_main, len(columns))
            if is_empty or (not columns and _numbers_the_rows(column)):
                continue
            column.name = f"column{position}"
        columns.append(column)
    table.columns = columns
    for name, n in Counter(table.names).items():
        if n > 1:
            _number_repeats(table, name, n_main, options)
    return table


def _numbers_the_rows(column: Column) -> bool:
    """Say whether a column only counts the rows, from 0 or from 1."""
    if len(column.texts) != len(column.codes):
        return False
    rows = np.arange(len(column.texts))
    return any(np.array_equal(column.texts, (rows + start).astype(str)) for start in (0, 1))


def _number_repeats(table: Table, name: str, n_main: int, options: FileOptions) -> None:
    """Tell apart columns of one heading, unless more than one of them would be used."""
    alike = [column for column in table.columns if column.name == name]
    main = [column for column in alike if column in table.columns[:n_main]]
    n_full = sum(column.is_filled().all() for column in main)
    are_chosen = getattr(options, "covariates", None) is not None
    may_be_occasion = bool(re.search(r"\d", name)) or month_number(name) is not None
    if may_be_occasion or (n_full > 1 and not are_chosen):
        raise BayesdemogError(
            f"{len(alike)} columns are called '{name}', ignoring case. Rename all but one."
        )
    if len(main) != 1:
        table.repeated.add(name)
    for k, column in enumerate(alike[1:], 1):
        column.name = f"{name}_{ascii_lowercase[k % 26]}"
    table.notes.append(f"A second column '{name}' was named '{alike[1].name}'.")


def _without_hash(
    top: list[list[str]], width: int, is_header: Callable[[list[str]], bool]
) -> list[list[str]]:
    """Uncomment a header that is the last of the comments above the data, as secr writes it."""
    n = next((i for i, row in enumerate(top) if not row[0].startswith("#")), 0)
    if not n or top[n - 1][0] != "#" or len(top[n - 1]) != width + 1:
        return top
    names = top[n - 1][1:]
    if not is_header([column_name(name) for name in names]):
        return top
    return [*top[: n - 1], names, *top[n:]]


def _split(grid: Grid, is_header: Callable[[list[str]], bool], header: bool | None) -> Table:
    """Part a grid into its titles, its header if it has one, and its data."""
    blank_ends = grid.unit == "row"
    top = [grid.row(i) for i in range(min(_TOP, len(grid.lines)))]
    lengths = grid.lengths[:2000][::-1].tolist()
    width = max(lengths) if blank_ends else Counter(lengths).most_common(1)[0][0]
    top = _without_hash(top, width, is_header)

    at = None if header is False else _find_header(top, width, is_header)
    if at is None:
        at = _first_below_titles(top, width)
        is_data = not _is_wordy(top[at]) and not _stands_out(top[at], top[at + 1 :])
        if (header is None and is_data) or header is False:
            _note_titles(grid, at)
            table = grid.table(at, [""] * width, blank_ends)
            table.has_header = False
            return table

    _note_titles(grid, at)
    names = top[at]
    while len(names) > width and not names[-1]:
        names = names[:-1]
    if blank_ends:
        names += [""] * (width - len(names))
    elif len(names) == width - 1 and _has_row_numbers(grid, at + 1):
        names = ["", *names]  # R's write.table gives its row numbers no heading
    table = grid.table(at + 1, names, blank_ends)
    if any(map(_WORD.search, names)):
        _check_header_is_not_repeated(table)
    return table


def _is_wide(row: list[str], top: list[list[str]]) -> bool:
    """Say whether a row fills several cells, as a title does not, or the table has one column."""
    return sum(map(bool, row)) > 1 or sum(map(bool, top[-1])) == 1


def _is_wordy(row: list[str]) -> bool:
    """Say whether more than a third of a row's filled cells hold a word."""
    return sum(bool(_WORD.search(cell)) for cell in row) * 3 > sum(map(bool, row))


def _find_header(
    top: list[list[str]], width: int, is_header: Callable[[list[str]], bool]
) -> int | None:
    """Give the first row that passes `is_header`, and prefer one that is as wide as the data."""
    full_rows = (
        i for i, row in enumerate(top) if len(row) == width and all(row) and _is_wordy(row)
    )
    first_full = next(full_rows, _TOP)
    candidates = []
    for i, row in enumerate(top):
        if not (_is_wide(row, top) and is_header([column_name(cell) for cell in row])):
            continue
        below = top[i + 1 :]
        # Events such as A1 and A2 can look like a header, but they recur below.
        if not _is_wordy(row) and _recurs(row, below):
            continue
        # So can an animal's two tags, but the true header stands above them.
        if i > first_full and _is_like(row, top[first_full + 1 : i] + below):
            continue
        candidates.append(i)
    fitting = [i for i in candidates if len(top[i]) == width]
    return next(iter(fitting or candidates), None)


def _first_below_titles(top: list[list[str]], width: int) -> int:
    for i, row in enumerate(top):
        if not _is_wordy(row) or (len(row) == width and _is_wide(row, top)):
            return i
    return 0


def _has_row_numbers(grid: Grid, first: int) -> bool:
    """Say whether the rows from `first` on begin with 1, 2, 3 and so on."""
    cells = grid.texts[grid.cells[grid.starts[first:]]]
    return len(cells) > 1 and np.array_equal(cells, np.arange(1, len(cells) + 1).astype(str))


def _check_header_is_not_repeated(table: Table) -> None:
    first = table.columns[0]
    is_repeat = np.ones(len(first.lines), bool)
    for column in table.columns:
        is_heading = np.array([column_name(text) == column.name for text in column.texts])
        is_repeat &= is_heading[column.codes]
    if is_repeat.any():
        line = first.lines[is_repeat.argmax()]
        raise BayesdemogError(f"{first.unit} {line}: the header is repeated here. Remove this row.")


def _recurs(row: list[str], below: list[list[str]]) -> bool:
    cells = {cell for other in below if other != row for cell in other}
    return any(cell in cells for cell in row if re.fullmatch(r"[^\W\d]+\d+", cell))


def _shape(cell: str) -> str:
    return re.sub(r"\d", "9", re.sub(r"[^\W\d_]+", "a", cell))


def _is_like(row: list[str], others: list[list[str]]) -> bool:
    """Say whether a row's numbered cells, such as T100, are written as others of their columns."""
    numbered = [j for j, cell in enumerate(row) if len(cell) > 1 and re.search(r"\d", cell)]
    n_alike = sum(
        any(_shape(row[j]) == _shape(other[j]) for other in others if j < len(other))
        for j in numbered
    )
    return 2 * n_alike > len(numbered)


def _stands_out(row: list[str], below: list[list[str]]) -> bool:
    """Say whether most of a row's cells are names, above columns of single characters."""
    n_names = sum(
        len(cell) > 1
        and cell.lower() not in MISSING
        and not re.fullmatch(r"[-+]?\d+([.,]\d*)?", cell)
        and all(len(other[j]) < 2 or other[j].lower() in MISSING for other in below)
        for j, cell in enumerate(row)
        if all(j < len(other) for other in below)
    )
    return bool(below) and len(set(row)) == len(row) and 2 * n_names > len(row) > 1


def _note_titles(grid: Grid, n: int) -> None:
    for i in range(n):
        text = " ".join(filter(None, grid.row(i)))
        if not re.search(r"[^\W\d_]{2}|^#|^[-=_ ]+$", text) and sum(map(bool, grid.row(i))) > 1:
            raise BayesdemogError(
                f"{grid.unit} {grid.lines[i]}: this row looks like data, but stands above the "
                f"header on {grid.unit} {grid.lines[n]}. Move it or remove it."
            )
        grid.notes.append(
            f"{grid.unit.title()} {grid.lines[i]} was skipped as a title: {text[:80]}"
        )
