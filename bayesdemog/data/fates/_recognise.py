"""Tell from the top of a file whether it holds one of these kinds of data."""

import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pandas as pd

from bayesdemog.base import BayesdemogError
from bayesdemog.data.fates._m_arrays import has_a_row_for_each_cell, total_of
from bayesdemog.data.fates._mark_files import HEADING
from bayesdemog.data.fates._names import layout_of
from bayesdemog.data.tables import (
    FileOptions,
    Grid,
    Source,
    Table,
    cell_text,
    column_name,
    matching,
    open_source,
)

SUMMARY = "summary"

_TOP_BYTES = 1 << 16
_TOP_ROWS = 10
_SEPARATOR = re.compile(r"[,;\t|]")
_PACKED = (".xlsx", ".xlsm", ".rds", ".rda", ".rdata")
_SMALL_BYTES = 200_000  # of a workbook, which can then be opened twice


def recognise(source: Source, sheet: object, is_sure: bool) -> str | None:
    """Give SUMMARY for a MARK file with a heading, the layout of a table, or None.

    A table with dates may be one of live histories if it has numbered columns too. It is passed
    over if three of them share a stem. Unless the caller `is_sure` that there are no live
    histories, any two numbered columns are enough for that, and no large workbook is opened.
    Nothing is refused here: the reader that follows knows better what is wrong.
    """
    if _is_a_summary(source):
        return SUMMARY
    for names in top_rows(source, sheet, is_sure):
        stems = Counter(name.rstrip("0123456789") for name in names if name[-1:].isdigit())
        may_be_live = max(stems.values(), default=0) > 2 or (stems.total() > 1 and not is_sure)
        layout = _array(names)
        if layout is None and not may_be_live:
            layout = layout_of(names)
        if layout:
            return layout
    return None


def layout_by_headings(source: Source, sheet: object) -> str | None:
    """Give the layout of a table that is known to hold no histories, whatever else it has."""
    layouts = (_array(names) or layout_of(names) for names in top_rows(source, sheet, True))
    return next(filter(None, layouts), None)


def top_rows(source: Source, sheet: object, opens_any: bool) -> list[list[str]]:
    """Give the rows among which a header would be, spelt as names; none if that fails."""
    rows: list[list[str]] = []
    with suppress(OSError, BayesdemogError, ValueError):
        if isinstance(source, pd.DataFrame):
            rows = [[*map(cell_text, source.index.names), *map(cell_text, source.columns)]]
        elif not (path := Path(source)).is_file():
            return []
        elif path.suffix.lower() not in _PACKED:
            lines = _top(path).replace('"', "").splitlines()[:_TOP_ROWS]
            rows = [_split(line) for line in lines]
        elif opens_any or path.stat().st_size < _SMALL_BYTES:
            opened = open_source(path, FileOptions.model_validate({"sheet": sheet}))
            if isinstance(opened, Grid):
                rows = [opened.row(i) for i in range(min(_TOP_ROWS, len(opened.lines)))]
            elif isinstance(opened, Table):
                rows = [opened.names]
    return [[column_name(cell) for cell in row] for row in rows]


def _split(line: str) -> list[str]:
    return _SEPARATOR.split(line) if _SEPARATOR.search(line) else line.split()


def _top(path: Path) -> str:
    with path.open("rb") as file:
        top = file.read(_TOP_BYTES).replace(b"\0", b"").decode("latin-1")
    return top.lstrip("\xef\xbb\xbf\xfe\xff")


def _is_a_summary(source: Source) -> bool:
    if isinstance(source, pd.DataFrame) or Path(source).suffix.lower() in _PACKED:
        return False
    with suppress(OSError, ValueError):
        if Path(source).is_file():
            bare = re.sub(r"/\*.*?(\*/|$)", " ", _top(Path(source)), flags=re.DOTALL)
            statements = bare.split(";")[:-1][:_TOP_ROWS]
            return any(HEADING.fullmatch(statement.strip()) for statement in statements)
    return False


def _array(names: list[str]) -> str | None:
    if has_a_row_for_each_cell(names):
        return "m-array"
    totals = set(map(total_of, names))
    # R gives the names of a matrix's rows an empty heading.
    if names[:1] == [""] and totals & {"never", "released"}:
        names = ["release", *names[1:]]
    has_total = "never" in totals or ("release" in names and any("released" in x for x in names))
    has_release = "released" in totals or matching(names, ("release", "occasion", "year", "cohort"))
    has_occasions = any(re.search(r"\d\W*$", name) for name in names)
    is_history = {"ch", "history", "id", "freq"} & set(names)
    return "m-array" if has_total and has_release and has_occasions and not is_history else None
