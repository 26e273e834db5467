"""Read on past the rows that must be corrected, so that one pass finds every question."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from bayesdemog.data.tables import BadCellsError, Column, Table, ask

T = TypeVar("T")


def without_bad_rows(
    table: Table, ids: Column, read: Callable[[Table, Column], T]
) -> tuple[Table, Column, T]:
    """Read some of a table's columns. Ask about any bad cells, and read again without their rows.

    Gives the table and the ids that are left, and what `read` made of them.
    """
    while True:
        copy = replace(
            table, columns=list(table.columns), notes=list(table.notes), roles=dict(table.roles)
        )
        try:
            return copy, ids, read(copy, ids)
        except BadCellsError as error:
            rows = np.flatnonzero(~np.isin(ids.lines, error.lines))
            # With many bad cells, it is more likely the column that is wrong.
            if not len(ids.lines) / 2 < len(rows) < len(ids.lines):
                raise
            ask(error.questions[0])
        table = replace(table, columns=[column.take(rows) for column in table.columns])
        ids = ids.take(rows)
