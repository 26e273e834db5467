"""Known fates and nests, from the occasions found, last alive and last checked."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesdemog.base import Flags, Integers
from bayesdemog.data.fates._assemble import (
    ALIVE,
    DEAD,
    UNCHECKED,
    assemble,
    blank_cells,
    refuse_rows,
)
from bayesdemog.data.fates._pairs import with_known_fates
from bayesdemog.data.histories import NEST, Records
from bayesdemog.data.tables import Column, Table
from bayesdemog.quantities import DAY


def spell_cells(i: Integers, j: Integers, k: Integers, died: Flags, n: int) -> Integers:
    """Give the events of spells: alive from `i` to `j`, and perhaps dead by `k`."""
    cells, t = blank_cells(len(i), n), np.arange(n)
    cells[(t >= i[:, None]) & (t <= j[:, None])] = ALIVE
    cells[(t > j[:, None]) & (t < k[:, None]) & died[:, None]] = UNCHECKED
    cells[died, k[died]] = DEAD
    return cells


def nest_records(
    i: Integers, j: Integers, k: Integers, failed: Flags, n_days: int, table: Table, place: Column,
    options: Mapping[str, Any], source: str,
) -> Records:  # fmt: skip
    """Check the three days of each nest, counted from 0, and make its history."""
    problems = {
        "the nest is last alive before it is found. Correct the days.": j < i,
        "the nest is last checked before it is last alive. Correct the days.": k < j,
        "the nest fails, but is alive on its last check. Give the day on which it was found to "
        "have failed.": failed & (j == k),
        "the nest does not fail, so it is alive on its last check. Make the two days equal, or "
        "correct its fate.": ~failed & (j < k),
    }
    for problem, is_bad in problems.items():
        refuse_rows(place, is_bad, problem)
    records = assemble(spell_cells(i, j, k, failed, n_days), table, place, options, source)
    if options.get("intervals") is None:
        records = replace(records, time_unit=DAY)
    return with_known_fates(records, None, NEST)
