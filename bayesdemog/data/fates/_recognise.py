"""Tell from the top of a file whether it holds one of these kinds of data."""

import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

import pandas as pd

from bayesdemog.base import BayesdemogError
from bayesdemog.data.fates._arrays import total_of
from bayesdemog.data.fates._names import layout_of
from bayesdemog.data.fates._summaries import HEADING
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

_TOP_BYTES, _TOP_ROWS = 1 << 16, 10
_PACKED = (".xlsx", ".xlsm", ".rds", ".rda", ".rdata")
_SMALL_BYTES = 200_000  # of a workbook, which can then be opened twice


def recognise(source: Source, sheet: object, is_sure: bool) -> str | None:
    """Give SUMMARY for a MARK file with a heading, the layout of a table, or None.

    Unless it `is_sure` that these are no live histories, it opens no large workbook, and passes
    over a table with dates that has numbered columns too; one with a series of them, it always
    does. Nothing is refused here: the reader that follows knows better what is wrong.
    """
    rows: list[list[str]] = []
    with suppress(OSError, BayesdemogError, ValueError):
        if isinstance(source, pd.DataFrame):
            rows = [[*map(cell_text, source.index.names), *map(cell_text, source.columns)]]
        elif not (path := Path(source)).is_file():
            return None
        elif path.suffix.lower() not in _PACKED:
            with path.open("rb") as file:
                top = file.read(_TOP_BYTES).replace(b"\0", b"").decode("latin-1")
            top = top.lstrip("\xef\xbb\xbf\xfe\xff")
            bare = re.sub(r"/\*.*?(\*/|$)", " ", top, flags=re.DOTALL)
            if any(HEADING.fullmatch(part.strip()) for part in bare.split(";")[:-1][:_TOP_ROWS]):
                return SUMMARY
            for line in top.replace('"', "").splitlines()[:_TOP_ROWS]:
                rows.append(
                    re.split(r"[,;\t|]", line) if re.search(r"[,;\t|]", line) else line.split()
                )
        elif is_sure or path.stat().st_size < _SMALL_BYTES:
            opened = open_source(path, FileOptions.model_validate({"sheet": sheet}))
            if isinstance(opened, Grid):
                rows = [opened.row(i) for i in range(min(_TOP_ROWS, len(opened.lines)))]
            elif isinstance(opened, Table):
                rows = [opened.names]
    headers = [[column_name(cell) for cell in row] for row in rows]
    for names in headers:
        stems = Counter(name.rstrip("0123456789") for name in names if name[-1:].isdigit())
        may_be_live = max(stems.values(), default=0) > 2 or (stems.total() > 1 and not is_sure)
        if layout := _array(names) or (None if may_be_live else layout_of(names)):
            return layout
    return None


def _array(names: list[str]) -> str | None:
    totals = set(map(total_of, names))
    has_total = "never" in totals or ("release" in names and any("released" in x for x in names))
    has_release = "released" in totals or matching(names, ("release", "occasion", "year", "cohort"))
    has_occasions = any(name[-1:].isdigit() for name in names)
    is_history = {"ch", "history", "id", "freq"} & set(names)
    return "m-array" if has_total and has_release and has_occasions and not is_history else None
