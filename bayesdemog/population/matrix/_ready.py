"""Read a ready projection matrix, and tell its births from its survival."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Expression, label_text, limits, listing, suggestion
from bayesdemog.data.tables import read_matrix
from bayesdemog.population.matrix._cycle import Cycle, Entry, Rate


def ready_cycle(
    matrix: Any, newborn: Sequence[str] | None, stasis: bool | None
) -> tuple[Cycle, dict[str, float], list[str]]:
    """Give a cycle with a rate for each cell that is not zero, those rates, and a note."""
    table = read_matrix(Path(matrix)) if isinstance(matrix, str | Path) else _checked(matrix)
    stages, cells = [label_text(x) for x in table.columns], table.to_numpy(float)
    limits.check(len(stages), limits.STATES, "stages", "Merge some.")
    for to, origin in np.argwhere(~((cells >= 0) & np.isfinite(cells))):
        raise BayesdemogError(
            f"the cell from {stages[origin]} to {stages[to]} is {cells[to, origin]}. Give a "
            "number from 0 up."
        )
    rows = [label_text(x) for x in newborn or stages[:1]]
    for name in (name for name in rows if name not in stages):
        raise BayesdemogError(f"newborn: there is no stage '{name}'. {suggestion(name, stages)}")
    is_birth = np.repeat(np.isin(stages, rows)[:, None], len(stages), axis=1)
    stays = (
        (np.where(is_birth, 0, cells).sum(axis=0) + cells.diagonal() <= 1)
        if stasis is None
        else stasis
    )
    is_birth[np.diag_indices(len(stages))] &= ~np.asarray(stays)

    entries, rates = [], {}
    for origin, to in np.argwhere(cells.T > 0):
        name = f"{stages[origin]} to {stages[to]}"
        rates[name] = cells[to, origin]
        entries.append(
            Entry(bool(is_birth[to, origin]), to, origin, Expression.parse("x"), {"x": name})
        )
    births = [name for name, entry in zip(rates, entries, strict=True) if entry.is_birth]
    note = (
        f"R0 and the generation time take these cells as births: {listing(births)}. The options "
        "newborn and stasis change that."
    )
    return (
        Cycle(tuple(stages), tuple(entries), {x: Rate(x, 0) for x in rates}, "ready"),
        rates,
        [note],
    )


def _checked(matrix: Any) -> pd.DataFrame:
    try:
        table = pd.DataFrame(matrix).astype(float)
    except (TypeError, ValueError):
        raise BayesdemogError(
            "the matrix should be a square table of numbers, or a file of one."
        ) from None
    if table.shape[0] != table.shape[1] or table.empty or table.columns.has_duplicates:
        raise BayesdemogError("the matrix needs one row and one column for each stage. Correct it.")
    if not isinstance(table.index, pd.RangeIndex) and list(table.index) != list(table.columns):
        raise BayesdemogError("the rows and the columns should name the same stages, in one order.")
    return (
        table.set_axis(range(1, len(table) + 1), axis=1)
        if isinstance(table.columns, pd.RangeIndex)
        else table
    )
