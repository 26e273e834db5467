"""Choose the first and last occasions, and look at those that the table has no row for."""

import datetime

import numpy as np
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, Flags, Integers, listing
from bayesdemog.data.sightings._calendars import Calendar, Listed, Spans
from bayesdemog.data.sightings._dated import Dated
from bayesdemog.data.sightings._options import SightingOptions
from bayesdemog.data.tables import (
    DAY,
    Choice,
    Question,
    QuestionsError,
    Window,
    doubt,
    doubts_in,
    stop_if_asked,
)

_FAR = "far from all the others"
_EXAMPLES = {
    "season": 'a year, or a season such as "1997/98"',
    "month": 'a month such as "1997-10"',
    "week": 'a week such as "1997-W43", or a date in it',
    "day": 'a date such as "1997-10-25"',
    "occasion": "the label of an occasion",
}


def index_of(calendar: Calendar, key: str, label: str) -> int:
    """Give the number of the occasion that an option names."""
    if (index := calendar.find(label)) is None:
        raise BayesdemogError(f"{key} should be {_EXAMPLES[calendar.unit]}, not {label}.")
    return index


def limit_occasions(
    rows: Dated, calendar: Calendar, is_listed: NDArray[np.bool_], options: SightingOptions
) -> range:
    """Give the study's occasions, and exclude the rows outside; misses too are `is_listed`."""
    index = calendar.index(rows.dates)
    unit = calendar.unit
    start = None
    end = None
    outside = np.zeros(len(index), bool)
    if options.start is not None:
        start = index_of(calendar, "start", options.start)
        outside |= index < start
    if options.end is not None:
        end = index_of(calendar, "end", options.end)
        outside |= index > end
    rows.exclude(outside, "outside_season", lambda _: f"outside the {unit}s from start to end")
    counted = (rows.kept | is_listed) & ~outside
    occupied = index[counted]
    if isinstance(calendar, Listed):
        occupied = np.arange(len(calendar.labels))
    if rows.kept.any():
        first = int(occupied.min()) if start is None else start
        last = int(occupied.max()) if end is None else end
        if first < last:
            _check_strays(rows, calendar, counted, start is None, end is None)
            return range(first, last + 1)
    stop_if_asked()
    text = f"the sightings cover fewer than two {unit}s."
    if unit != "season":
        raise BayesdemogError(f"{text} Check start and end.")
    choices = [Choice({"occasion": x}, f"for survival per {x}") for x in ("month", "week", "day")]
    text += " A season comes once a year. Check season, start and end."
    raise QuestionsError([Question("one occasion", text, tuple(choices))])


def _check_strays(
    rows: Dated, calendar: Calendar, counted: Flags, has_open_start: bool, has_open_end: bool
) -> None:
    """Ask about a few rows far before or after all others, where no option has set that end."""
    strays = np.zeros(len(counted), bool)
    if not isinstance(calendar, Listed):
        strays = _far_rows(calendar.index(rows.dates), counted, has_open_start, has_open_end)
    is_future = np.zeros(len(counted), bool)
    if rows.times.calendar is None and has_open_end:
        is_future = counted & (rows.dates > np.datetime64(datetime.date.today()) + DAY)
    if (strays & is_future).any():
        row = int((strays & is_future).argmax())
        rows.dated.fail(
            row,
            f"{rows.dates[row]} is in the future, and far from the other dates. Correct it, or "
            "state the last occasion in end if it is meant.",
        )
    if counted.sum() < 10:  # among so few rows, any gap may be chance
        strays[:] = False
    for bad, why in ((strays, _FAR), (is_future, "in the future")):
        if bad.any():
            row = int(bad.argmax())
            text = (
                f"{rows.dated.unit.title()} {rows.dated.lines[row]} has "
                f"{rows.when(rows.dates[row])}, which is {why} ({bad.sum()} such rows in all). "
                "Correct it if it is a slip. If not, state start and end"
            )
            if why == _FAR:
                text += ", and list any occasions without a survey in no_survey"
            rows.table.notes.append(doubt(f"{text}.", why))


def _far_rows(index: Integers, counted: Flags, has_open_start: bool, has_open_end: bool) -> Flags:
    """Mark the few rows, at an open end, that lie beyond a gap over three times any other."""
    is_far = np.zeros(len(index), bool)
    occupied, n_rows = np.unique(index[counted], return_counts=True)
    if len(occupied) <= 2:
        return is_far
    gaps = np.diff(occupied)
    k = int(gaps.argmax())
    if gaps[k] <= 3 * np.delete(gaps, k).max():
        return is_far
    few = max(1, min(n_rows.sum() // 10, 5))
    if has_open_start and n_rows[: k + 1].sum() <= few:
        is_far |= index <= occupied[k]
    if has_open_end and n_rows[k + 1 :].sum() <= few:
        is_far |= index > occupied[k]
    return is_far & counted


def unsurveyed(
    rows: Dated,
    calendar: Calendar,
    span: range,
    is_listed: NDArray[np.bool_],
    options: SightingOptions,
) -> list[str] | None:
    """Label the occasions on which nobody looked, and doubt the others that have no row."""
    empty = np.setdiff1d(span, calendar.index(rows.dates[rows.kept | is_listed])).tolist()
    if options.no_survey == "empty":
        chosen = empty
        if empty:
            text = f"Nobody looked on {listing(map(calendar.label, empty))}, which have no row."
            rows.table.notes.append(text)
    else:
        chosen = [index_of(calendar, "no_survey", label) for label in options.no_survey or ()]
    if isinstance(calendar, Spans):
        chosen += _out_of_season(calendar, span, Window.parse(options.season))
        _check_not_split(rows, calendar)
    # The gap that a mistyped date makes must not be put down to a lack of surveys.
    has_strays = any(question.code == _FAR for question in doubts_in(rows.table.notes))
    unexplained = sorted(set(empty) - set(chosen))
    if unexplained and options.no_survey != [] and not has_strays:
        text = (
            f"No animal is seen on {listing(map(calendar.label, unexplained))}, which no row has. "
            "Each counts as a survey that missed them all, unless no_survey lists it."
        )
        choices = [Choice({"no_survey": "empty"}, "if nobody looked on any of them")]
        if options.no_survey is None:
            choices.append(Choice({"no_survey": []}, "if all were surveyed"))
        rows.table.notes.append(doubt(text, "empty occasions", choices))
    labels = [calendar.label(index) for index in dict.fromkeys(chosen)]
    return labels if labels or options.no_survey == [] else None


def _out_of_season(calendar: Spans, span: range, season: Window) -> list[int]:
    length = {"month": 31, "week": 7, "day": 1}[calendar.unit]
    first = np.datetime64(span[0], "M") if length == 31 else np.datetime64(span[0] * length, "D")
    days = first.astype("datetime64[D]") + np.arange(-7, length * len(span)) * DAY
    return np.setdiff1d(span, calendar.index(days[season.holds(days)])).tolist()


def _check_not_split(rows: Dated, calendar: Spans) -> None:
    """Doubt a session of a few days that lies across the end of a month or a week."""
    if calendar.unit == "day" or not rows.times.has_days:
        return
    days = np.unique(rows.dates[rows.kept])
    starts = np.flatnonzero(np.diff(days, prepend=days[0] - 2 * DAY) > DAY)
    first = days[starts]
    last = days[np.append(starts[1:], len(days)) - 1]
    # Only separate bouts, about one to an occasion, are sessions.
    are_sessions = (last - first).max() < 7 * DAY and (last > first).mean() > 0.5
    is_split = calendar.index(first) != calendar.index(last)
    if are_sessions and is_split.any():
        k = int(is_split.argmax())
        rows.table.notes.append(
            doubt(
                f"The days from {first[k]} to {last[k]} fall in two {calendar.unit}s, and so "
                "count as two occasions. If they are one session, number the sessions in a "
                "column, and name it in occasion."
            )
        )
