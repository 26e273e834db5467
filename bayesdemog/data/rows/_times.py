"""Read the columns that hold dates, years, seasons or the numbers of occasions."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesdemog.base import Flags, Integers, distinct
from bayesdemog.data.formats import event_code
from bayesdemog.data.tables import (
    MISSING,
    Column,
    Window,
    doubt,
    month_number,
    parse_dates,
    position,
    whole_years,
)

NO_TIME = np.iinfo(np.int64).min  # what NaT is, as a number of days
YEAR_HEADING = re.compile(r"year|season|\byr\b")

_NUMBER = re.compile(r"[0-9]{1,4}")
_SHORT_SEASON = re.compile(r"([0-9]{2})[/-]([0-9]{2})")
_YEARS = range(1701, 2300)


@dataclass(frozen=True)
class RowTimes:
    """Each column's times: days since 1970, years, the first years of seasons, or plain numbers."""

    values: list[Integers]  # NO_TIME where a cell is empty
    kind: Literal["dates", "years", "seasons", "numbers"]


def as_dates(days: Any) -> Any:
    """Give the dates of days since 1970."""
    return np.asarray(days).astype("datetime64[D]")


def read_times(
    columns: Sequence[Column],
    order: str | None,
    n_required: int,
    notes: list[str],
    are_yearly: bool = False,
) -> RowTimes:
    """Read columns that follow one another in time, and share one way of writing it.

    The first `n_required` may have no empty cell. With `are_yearly`, numbers count years.
    """
    for column in columns[:n_required]:
        is_missing = [text.lower() in MISSING for text in column.texts]
        column.refuse(is_missing, lambda _: "the date is missing. Fill it in.")
    together = _stacked(columns)
    today = datetime.date.today()
    if not is_counted(together):
        dates, _ = parse_dates(together, order, allow_missing=True)
        times: Integers = dates.astype(np.int64)
        notes += _stray_doubts(together, times, int(np.datetime64(today).astype(np.int64)) + 1)
        return RowTimes(np.split(times, len(columns)), "dates")

    are_yearly = are_yearly or all(YEAR_HEADING.search(column.name) for column in columns)
    texts = [event_code(text) for text in together.texts]
    if are_yearly or any(map(_SHORT_SEASON.fullmatch, texts)):
        texts = full_years(texts, notes, are_years=True)
    elif _needs_centuries(together, texts, len(columns)):
        texts = full_years(texts, notes)
    times = _numbers(together, texts)
    values = np.split(times, len(columns))
    if not check_years(together, texts):
        notes += _stray_doubts(together, times, int(times.max()))
        return RowTimes(values, "numbers")
    notes += _stray_doubts(together, times, today.year)
    return RowTimes(values, "seasons" if any(map(is_season, texts)) else "years")


def is_season(text: str) -> bool:
    """Say whether a label is that of a season, such as 1997/98."""
    return bool(re.search(r"\d[/-]", text)) and position(text) is not None


def is_counted(column: Column) -> bool:
    """Say whether a column holds numbers, years or seasons, and so no dates."""
    return all(
        _NUMBER.fullmatch(event_code(text)) or is_season(text) or _is_short_season(text)
        for text in column.texts
        if text.lower() not in MISSING
    )


def _is_short_season(text: str) -> bool:
    season = _SHORT_SEASON.fullmatch(text)
    return season is not None and (int(season[1]) + 1) % 100 == int(season[2])


def full_years(texts: Sequence[str], notes: list[str], are_years: bool = False) -> list[str]:
    """Give their century to years such as 98, 99, 00 that cross one, and to seasons such as 98/99.

    Unless they `are_years` for certain, the numbers themselves must show it.
    """
    present = [text for text in texts if text.lower() not in MISSING]
    if present and all(map(_is_short_season, present)):
        years = [f"{_latest_year(int(text[:2]))}/{text[3:]}" for text in present]
    elif present and all(re.fullmatch("[0-9]{1,2}", text) for text in present):
        numbers = np.unique(np.array(present, int))
        has_gap = np.diff(numbers).max(initial=0) > 50
        is_padded = any(len(text) == 2 and text[0] == "0" for text in present)
        if has_gap and (are_years or is_padded):
            last = numbers[np.diff(numbers).argmax()]
            years = [str(int(text) + (2000 if int(text) <= last else 1900)) for text in present]
        else:
            years = whole_years(present) or []
    else:
        years = []
    if not years:
        return list(texts)
    notes.append(f"The occasions were read as the years {min(years)} to {max(years)}.")
    spelt = dict(zip(present, years, strict=True))
    return [spelt.get(text, text) for text in texts]


def _latest_year(short: int) -> int:
    now = datetime.date.today().year
    return now - (now - short) % 100


def check_years(column: Column, texts: Sequence[str]) -> bool:
    """Say whether a column's numbers are years, and refuse any slip among them, such as 9003."""
    numbers = np.array([position(text) for text in texts], float)
    is_year = (numbers >= _YEARS.start) & (numbers < _YEARS.stop)
    is_slip = ~is_year & ~np.isnan(numbers)
    n_rows = np.bincount(column.codes, minlength=len(texts))
    if n_rows[is_year].sum() <= n_rows[is_slip].sum():
        return False
    if is_slip.any():
        # The days of a long study pass through the years' numbers, and leave no such gap.
        distances = np.abs(
            numbers[is_slip, None] - [numbers[is_year].min(), numbers[is_year].max()]
        )
        if distances.min() < 100 or np.ptp(numbers[is_year]) > 150:
            return False
        column.refuse(
            is_slip,
            lambda text: (
                f"'{text}' is not a year, as the others are. Write it with its four digits, or "
                "empty it if it stands for none."
            ),
        )
    return True


def join_date_parts(columns: Sequence[Column], season: Window) -> Column:
    """Make dates, year first, of the columns of the year, the month and perhaps the day.

    Under a year such as 1997/98, the months before the start of `season` are those of 1998.
    """
    for part in columns:
        is_missing = [text.lower() in MISSING for text in part.texts]
        part.refuse(is_missing, lambda _: "it is missing. Fill it in.")
    codes, firsts = distinct([part.codes for part in columns], len(columns[0].codes))
    parts = [[event_code(text) for text in part.texts[part.codes[firsts]]] for part in columns]
    if any(map(_is_short_season, parts[0])):
        parts[0] = full_years(parts[0], [])
    texts = [_date_text(season, *date) for date in zip(*parts, strict=True)]
    name = ", ".join(part.name for part in columns)
    return Column(name, codes, np.array(texts, object), columns[0].lines, columns[0].unit)


def _date_text(season: Window, year: str, month: str = "", day: str = "") -> str:
    if is_season(year):
        year = year[:4]
        number = int(month) if month.isdecimal() else month_number(month)
        if number is None and not month and season.spans_new_year:
            number = season.first // 100
            month = str(number)
        day_of_year = 100 * (number or 0) + (int(day) if day.isdecimal() else 31)
        if season.spans_new_year and day_of_year < season.first:
            year = str(int(year) + 1)
    return f"{year.zfill(2)}-{month or 1}-{day or 1}"


def _stacked(columns: Sequence[Column]) -> Column:
    """Put columns end to end, as one."""
    merged, texts = pd.factorize(np.concatenate([column.texts for column in columns]))
    offsets = np.cumsum([0, *(len(column.texts) for column in columns)])
    codes = [merged[offset:][x.codes] for offset, x in zip(offsets, columns, strict=False)]
    return replace(
        columns[0],
        name="' or '".join(column.name for column in columns),
        codes=np.concatenate(codes),
        texts=texts,
        lines=np.concatenate([column.lines for column in columns]),
    )


def _numbers(column: Column, texts: Sequence[str]) -> Integers:
    places = [position(text) for text in texts]
    numbers = [NO_TIME if place is None else int(place) for place in places]
    return np.array(numbers, np.int64)[column.codes]


def _needs_centuries(column: Column, texts: list[str], n_columns: int) -> bool:
    """Numbers of days can look like short years, so take them so only if that mends their order."""
    if _is_in_order(_numbers(column, texts), n_columns):
        return False
    return _is_in_order(_numbers(column, full_years(texts, [])), n_columns)


def _is_in_order(times: Integers, n_columns: int) -> bool:
    first, *later = np.split(times, n_columns)
    return not any(((values != NO_TIME) & (values < first)).any() for values in later)


def _stray_doubts(column: Column, times: Integers, now: int) -> list[str]:
    """Doubt times in the future, or a few that lie further from the rest than those spread."""
    is_stray = times > now
    why = "in the future"
    if not is_stray.any():
        is_stray = _are_far(times)
        why = "far from all the others"
    if not is_stray.any():
        return []
    row = int(is_stray.argmax())
    text = (
        f"{column.unit.title()} {column.lines[row]} has {column.texts[column.codes[row]]}, which "
        f"is {why} ({is_stray.sum()} such in all). Correct it if it is a slip."
    )
    return [doubt(text, "stray time")]


def _are_far(times: Integers) -> Flags:
    ordered = np.sort(times[times != NO_TIME])
    if len(ordered) >= 10:
        cut = int(np.diff(ordered).argmax()) + 1
        rest, others = sorted((ordered[:cut], ordered[cut:]), key=len, reverse=True)
        are_few = len(others) <= min(len(ordered) // 10, 5)
        if are_few and ordered[cut] - ordered[cut - 1] > np.ptp(rest) > 2:
            return np.isin(times, others)
    return np.zeros(len(times), bool)
