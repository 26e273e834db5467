"""Find when each row was: by a date, by year, month and day, or by its occasion."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, distinct, listing, suggestion
from bayesdemog.data.formats import event_code
from bayesdemog.data.sightings._calendars import Calendar, Listed, Numbered
from bayesdemog.data.sightings._options import DatedOptions, SightingOptions
from bayesdemog.data.tables import (
    MISSING,
    Column,
    Dates,
    Table,
    check_occasions,
    column_name,
    doubt,
    first_day,
    heading_dates,
    heading_key,
    matching,
    parse_dates,
    position,
    whole_years,
)

_DATE_NAMES = ("date", "sighting_date", "sighting date", "capture_date")
_PARTS = (("year", "yr"), ("month", "mon", "mo"), ("day", "dy"))
_OCCASION_NAMES = ("occasion", "session")
_YEARLY_NAMES = (*_PARTS[0], "season")
_UNITS = ("year", "season", "month", "week", "day")


@dataclass(frozen=True)
class Times:
    """Each row's time. With a `calendar`, a column gave the occasions, and there are no dates."""

    column: Column  # for the rows' places
    dates: Dates
    order: str = ""  # stated, or shown by the dates; other columns of dates follow it
    has_days: bool = True
    unit: str = "year"  # of the occasions that the dates are to make
    calendar: Calendar | None = None


def time_names(options: DatedOptions) -> list[str]:
    """Give the headings by which the header of such a table is known."""
    stated = [options.date] if isinstance(options.date, str) else options.date
    occasion = [options.occasion or ""] if isinstance(options, SightingOptions) else []
    usual = [*_DATE_NAMES, *_OCCASION_NAMES, *_YEARLY_NAMES, *filter(None, occasion)]
    return [column_name(name) for name in stated or usual]


def pop_times(table: Table, options: DatedOptions, ids: Column) -> Times:
    """Remove the columns that say when each row was, and interpret them."""
    clock = _date_columns(table, options)
    if not isinstance(options, SightingOptions):
        if not clock or not (times := _pop_dates(table, clock, options)).has_days:
            raise BayesdemogError(
                f"none of the columns {listing(table.names)} is known to hold whole dates. Name "
                'the right one with date="...".'
            )
        return times
    name = _occasion_column(table, options, clock)
    if name is None:
        if options.occasions:
            raise BayesdemogError(
                "occasions lists the labels of a column of occasions. Name that in occasion; or "
                "with dates, use start, end and no_survey."
            )
        return replace(
            _pop_dates(table, clock, options), unit=heading_key(options.occasion or "year")
        )

    column = table.pop(name, "occasion")
    if options.occasion is None:
        table.roles["occasion"] = f"'{column.name}'"
    clock = [x for x in clock if x is not column] or _changing_year(table, ids)
    is_clock = bool(clock) and not (len(clock) < 3 and matching([clock[0].name], _PARTS[1]))
    true_dates = _pop_dates(table, clock, options) if is_clock else None
    return _of_occasions(column, options, true_dates, table.notes)


def _date_columns(table: Table, options: DatedOptions) -> list[Column]:
    """Give the column of dates, or those of the year, the month and perhaps the day."""
    if isinstance(options.date, str):
        return [table.get(options.date, "date")]
    if options.date:
        stated = [column_name(name) for name in options.date]
        by_heading = [name for usual in _PARTS for name in matching(stated, usual)]
        return [
            table.get(x, "date") for x in (by_heading if len(by_heading) == len(stated) else stated)
        ]
    # Beside a date, a capture's date is as likely that of the marking.
    found = matching(table.names, _DATE_NAMES[:-1]) or matching(table.names, _DATE_NAMES)
    if len(found) > 1:
        raise BayesdemogError(
            f"the columns '{found[0]}' and '{found[1]}' could both be the date. Choose one, as in "
            f'date="{found[0]}".'
        )
    year, month, day = (matching(table.names, usual)[:1] for usual in _PARTS)
    return [table.get(name, "date") for name in found or (year and month and year + month + day)]


def _occasion_column(table: Table, options: SightingOptions, clock: list[Column]) -> str | None:
    """Name the column that holds the occasions; None if the dates are to make them."""
    is_counted = len(clock) == 1 and all(
        re.fullmatch(r"[0-9]{1,4}(\.0+)?", x)
        or (not x[:5].isdigit() and position(x) and "." not in x)
        for x in clock[0].texts
        if x.lower() not in MISSING
    )
    if options.occasion is not None:
        unit, found = (
            heading_key(options.occasion),
            matching(table.names, [column_name(options.occasion)]),
        )
        if unit in _UNITS and clock and not is_counted:
            is_part = unit == "month" or (unit == "day" and matching(table.names, _PARTS[1]))
            if not found or is_part or options.date or found[0] in [x.name for x in clock]:
                return None
        if unit in _UNITS and not found and is_counted and unit in _UNITS[:2]:
            return clock[0].name
        if not found:
            units = f" With dates, it may also be {listing(_UNITS[2:])}."
            raise BayesdemogError(
                f"occasion: there is no column '{options.occasion}'. "
                f"{suggestion(options.occasion, table.names)}{units}"
            )
        return found[0]
    if is_counted:
        return clock[0].name
    if options.date or len(clock) == 1:
        return None
    sessions, years = matching(table.names, _OCCASION_NAMES), matching(table.names, _YEARLY_NAMES)
    found = sessions + years[: 1 if clock else None]
    if len(found) > 1:
        raise BayesdemogError(
            f"the columns '{found[0]}' and '{found[1]}' could both be the occasion. Choose one, as "
            f'in occasion="{found[0]}".'
        )
    if not found:
        raise BayesdemogError(
            f"none of the columns {listing(table.names)} is called date, year or occasion. Name "
            'the right one with date="...", or with occasion="..." if it holds numbers or labels.'
        )
    return None if clock else found[0]


def _changing_year(table: Table, ids: Column) -> list[Column]:
    """Give a column of years, unless it describes the animal, as a year of birth does."""
    columns = [table.get(name, "date") for name in matching(table.names, _PARTS[0])[:1]]
    return [
        x for x in columns if len(distinct([ids.codes, x.codes], len(x.codes))[1]) > len(ids.texts)
    ]


def _pop_dates(table: Table, columns: list[Column], options: DatedOptions) -> Times:
    table.columns = [column for column in table.columns if column not in columns]
    if options.date is None:
        table.roles["date"] = " + ".join(f"'{column.name}'" for column in columns)
    column = columns[0]
    if len(columns) == 1 and not matching([column.name], _PARTS[0]):
        whole = np.array([first_day(text) for text in column.texts], object)
        has_days = not all(
            a != b or a.lower() in MISSING for a, b in zip(whole, column.texts, strict=True)
        )
        dated = column if has_days else replace(column, texts=whole)
        return Times(column, *parse_dates(dated, options.date_order), has_days)
    if len(columns) == 1 and not all(position(text) for text in column.texts):
        return Times(column, *parse_dates(column, options.date_order))
    for part in columns:
        part.refuse(
            [x.lower() in MISSING for x in part.texts], lambda _: "it is missing. Fill it in."
        )
    codes, firsts = distinct([part.codes for part in columns], len(column.codes))
    parts = [[event_code(text) for text in part.texts[part.codes[firsts]]] for part in columns]
    parts[0] = [x[:4] if "/" in x else x.zfill(2) for x in parts[0]]
    texts = ["-".join([*date, "1", "1"][:3]) for date in zip(*parts, strict=True)]
    name = ", ".join(part.name for part in columns)
    joined = Column(name, codes, np.array(texts, object), column.lines, column.unit)
    dates, _ = parse_dates(joined, "ymd")
    return Times(joined, dates, options.date_order or "", len(columns) == 3)


def _of_occasions(
    column: Column, options: SightingOptions, true_dates: Times | None, notes: list[str]
) -> Times:
    column.refuse(
        [text.lower() in MISSING for text in column.texts],
        lambda _: "the occasion is missing. Fill it in, or remove the row.",
    )
    texts = [event_code(text) for text in column.texts]
    check_occasions(len(set(texts)))
    if not options.occasions and (years := whole_years(texts)):
        notes.append(f"The occasions were read as the years {min(years)} to {max(years)}.")
        texts = years
    calendar = _calendar_of(column, texts, options, true_dates, notes)
    found = [calendar.find(text) for text in texts]
    column.refuse(
        [index is None for index in found],
        lambda text: f"'{text[:40]}' is not among occasions. Add it, or correct it.",
    )
    index = np.array(found, np.int64)[column.codes]
    if true_dates:
        _check_order(column, calendar, index, true_dates, options, notes)
    return Times(column, index.astype("datetime64[D]"), calendar=calendar)


def _calendar_of(
    column: Column,
    texts: list[str],
    options: SightingOptions,
    dates: Times | None,
    notes: list[str],
) -> Calendar:
    """Put a column's labels in the order of time, by the options or by what the table shows."""
    if options.occasions:
        return Listed(tuple(options.occasions))
    places = [position(text) for text in texts]
    ways, _ = heading_dates(texts)
    if None not in places and not (ways and all(text.isdigit() for text in texts)):
        if not any((place or 0) % 1 for place in places):
            return Numbered(are_seasons=any(re.search(r"\d[/-]", text) for text in texts))
        return Listed(tuple(sorted(set(texts), key=lambda text: position(text) or 0)))
    numbered = [re.fullmatch(r"(\D+)([0-9]{1,6})", text) for text in texts]
    if all(numbered) and len({x[1].casefold() for x in numbered if x}) == 1:
        shortest = min((x for x in numbered if x), key=lambda x: len(x[2]))
        return Numbered(shortest[1], len(shortest[2]))
    orders = {tuple(np.argsort(way, kind="stable")) for way in ways}
    if len(orders) == 1:
        return Listed(tuple(dict.fromkeys(texts[k] for k in orders.pop())))
    if dates:
        middles = pd.Series(dates.dates.astype(np.int64)).groupby(column.codes).median()
        if middles.is_unique:
            notes.append("The occasions were put in the order of their rows' dates.")
            return Listed(tuple(dict.fromkeys(texts[k] for k in middles.sort_values().index)))
    column.refuse(
        [place is None and 2 * places.count(None) < len(places) for place in places],
        lambda text: (
            f"'{text[:40]}' is not a number, as most occasions are. Correct it, or list all the "
            "labels in occasions, in the order of time."
        ),
    )
    raise BayesdemogError(
        f"the labels of '{column.name}' ({listing(texts)}) do not show their order. List them "
        "in occasions, in the order of time."
    )


def _check_order(
    column: Column,
    calendar: Calendar,
    index: np.ndarray,
    dates: Times,
    options: SightingOptions,
    notes: list[str],
) -> None:
    """Hold the occasions against the dates: numbers may begin again each year, or be uneven."""
    days = pd.Series(dates.dates.astype(np.int64)).groupby(index).agg(["median", "max"])
    overlaps = days["max"].to_numpy()[:-1] > days["median"].to_numpy()[1:]
    if overlaps.any():
        k = int(overlaps.argmax())
        early, late = (calendar.label(int(x)) for x in days.index[k : k + 2])
        row = int(np.where(index == days.index[k], dates.dates.astype(np.int64), -(2**62)).argmax())
        text = (
            f"By '{dates.column.name}', {column.unit} {column.lines[row]} of occasion {early} is "
            f"later than half of occasion {late}. Correct it if it is a slip. If the labels "
            "begin again, as each year, give every occasion its own."
        )
        if (
            overlaps.sum() * 2 >= len(overlaps)
            and days["max"].iloc[k] - days["median"].iloc[k] > 150
        ):
            raise BayesdemogError(f"column '{column.name}': {text[0].lower()}{text[1:]}")
        notes.append(doubt(text))
    elif (
        options.intervals is None and len(days) > 2 and (dates.has_days or days["median"].is_unique)
    ):
        gaps = np.diff(days["median"]) / np.diff(days.index)
        if gaps.max() > 1.5 * gaps.min():
            notes.append(
                doubt(
                    f"The occasions were taken as one unit apart, but by '{dates.column.name}' "
                    f"the gaps are {listing(gaps.round().astype(int))} days. Give them in "
                    "intervals, in the unit that survival should have, or set intervals=1."
                )
            )
