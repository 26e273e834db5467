"""Read the columns of a table that hold dates, years or the numbers of occasions."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesdemog.base import Integers
from bayesdemog.data.fates._assemble import column_of
from bayesdemog.data.tables import MISSING, Column, doubt, parse_dates

NO_TIME = np.iinfo(np.int64).min  # what NaT is, as a number of days


def as_dates(days: Any) -> Any:
    """Give the dates of days since 1970."""
    return np.asarray(days).astype("datetime64[D]")


def read_times(
    columns: Sequence[Column], order: str | None, n_required: int, notes: list[str]
) -> tuple[list[Integers], bool]:
    """Give whole numbers or days since 1970, and say if they are dates. All share one order."""
    present = [x for column in columns for x in column.texts if x.lower() not in MISSING]
    are_dates = not all(re.fullmatch(r"[0-9]{1,4}([.,]0+)?", text) for text in present)
    for column in columns[:n_required]:
        is_missing = [text.lower() in MISSING for text in column.texts]
        column.refuse(is_missing, lambda _: "the date is missing. Fill it in.")
    place, today = columns[0], datetime.date.today()
    together = column_of(
        "' or '".join(column.name for column in columns),
        np.concatenate([column.strings() for column in columns]),
        np.tile(place.lines, len(columns)),
        place.unit,
    )
    if are_dates:
        dates, _ = parse_dates(together, order, allow_missing=True)
        times, now = dates.astype(np.int64), int(np.datetime64(today).astype(np.int64)) + 1
    else:
        numbers = np.concatenate([column.numbers() for column in columns])
        times = np.where(np.isnan(numbers), NO_TIME, np.nan_to_num(numbers).astype(np.int64))
        now = today.year if np.nanmin(numbers) > 1800 else int(times.max())
    notes += _stray_doubts(together, times, now)
    return np.split(times, len(columns)), are_dates


def _stray_doubts(column: Column, times: Integers, now: int) -> list[str]:
    """Doubt times in the future, or a few that lie further from the rest than those spread."""
    found, is_stray, why = np.sort(times[times != NO_TIME]), times > now, "in the future"
    if not is_stray.any() and len(found) >= 10:
        k, few = int(np.diff(found).argmax()) + 1, min(len(found) // 10, 5)
        rest, others = sorted((found[:k], found[k:]), key=len, reverse=True)
        if len(others) <= few and found[k] - found[k - 1] > np.ptp(rest) > 2:
            is_stray, why = np.isin(times, others), "far from all the others"
    if not is_stray.any():
        return []
    row = int(is_stray.argmax())
    text = f"{column.unit.title()} {column.lines[row]} has {column.strings()[row]}, which is {why}"
    return [doubt(f"{text} ({is_stray.sum()} such in all). Correct it if it is a slip.")]
