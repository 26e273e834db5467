"""Find when each row was: by a date, by year, month and day, or by its occasion."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, distinct, listing, suggestion, within
from bayesdemog.data.formats import event_code
from bayesdemog.data.rows import (
    YEAR_HEADING,
    check_years,
    full_years,
    is_counted,
    is_season,
    join_date_parts,
)
from bayesdemog.data.sightings._calendars import Calendar, Listed, Numbered
from bayesdemog.data.sightings._options import DatedOptions, SightingOptions
from bayesdemog.data.tables import (
    MISSING,
    Choice,
    Column,
    Dates,
    Question,
    QuestionsError,
    Table,
    Window,
    ask,
    check_occasions,
    column_name,
    doubt,
    first_day,
    heading_dates,
    heading_key,
    matching,
    parse_dates,
    position,
    which_column,
)
from bayesdemog.quantities import YEAR

_DATE_NAMES = ("date", "sighting_date", "sighting date", "capture_date")
_PARTS = (("year", "yr"), ("month", "mon", "mo"), ("day", "dy"))
_OCCASION_NAMES = ("occasion", "session")
SESSION_NAMES = ("session", "primary", "primary occasion", "primary period", "trip")
VISIT_NAMES = ("occasion", "secondary", "secondary occasion", "night", "visit", "day", "pass")
_YEARLY_NAMES = (*_PARTS[0], "season")
_UNITS = ("year", "season", "month", "week", "day")


@dataclass(frozen=True)
class SightingTimes:
    """Each row's time. With a `calendar`, a column gave the occasions, and there are no dates."""

    column: Column  # for the rows' places
    dates: Dates
    order: str = ""  # stated, or shown by the dates; other columns of dates follow it
    has_days: bool = True
    unit: str = "year"  # of the occasions that the dates are to make
    calendar: Calendar | None = None
    are_years: bool = False  # the occasions of that column
    clock: "SightingTimes | None" = None  # any dates beside that column


def time_names(options: DatedOptions) -> list[str]:
    """Give the headings by which the header of such a table is known."""
    stated = [options.date] if isinstance(options.date, str) else options.date
    occasion = [options.occasion or ""] if isinstance(options, SightingOptions) else []
    usual = [*_DATE_NAMES, *_OCCASION_NAMES, *_YEARLY_NAMES, *filter(None, occasion)]
    return [column_name(name) for name in stated or usual]


def pop_times(table: Table, ids: Column, options: DatedOptions) -> SightingTimes:
    """Remove the columns that say when each row was, and interpret them."""
    clock = _date_columns(table, options)
    if not isinstance(options, SightingOptions):
        return _pop_whole_dates(table, clock, options)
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
    true_dates = _pop_dates_beside(table, ids, column, clock, options)
    return _of_occasions(column, options, true_dates, table.notes)


def _pop_whole_dates(table: Table, clock: list[Column], options: DatedOptions) -> SightingTimes:
    """Read dates that must have their days, and ask for a column if there are none."""
    if clock:
        times = _pop_dates(table, clock, options)
        if times.has_days:
            return times
    text = (
        f"none of the columns {listing(table.names)} is known to hold whole dates. Name the right "
        'one with date="...".'
    )
    raise QuestionsError([Question("no date", text, tuple(_date_choices(table)))])


def _pop_dates_beside(
    table: Table, ids: Column, occasions: Column, clock: list[Column], options: SightingOptions
) -> SightingTimes | None:
    """Read any dates that a table has as well as its column of occasions."""
    clock = [column for column in clock if column is not occasions] or _changing_year(table, ids)
    if not clock:
        return None
    names = [column.name for column in clock]
    holds_visits = options.secondary and matching(names, [column_name(options.secondary)])
    if holds_visits and (len(clock) > 1 or is_counted(clock[0])):
        return None
    lacks_year = len(clock) < 3 and matching(names[:1], _PARTS[1])
    if lacks_year:
        return None
    return _pop_dates(table, clock, options)


def _date_columns(table: Table, options: DatedOptions) -> list[Column]:
    """Give the column of dates, or those of the year, the month and perhaps the day."""
    if isinstance(options.date, str):
        return [table.get(options.date, "date")]
    if options.date:
        stated = [column_name(name) for name in options.date]
        by_heading = [name for usual in _PARTS for name in matching(stated, usual)]
        in_order = by_heading if len(by_heading) == len(stated) else stated
        return [table.get(name, "date") for name in in_order]
    # Beside a date, a capture's date is as likely that of the marking.
    names = matching(table.names, _DATE_NAMES[:-1]) or matching(table.names, _DATE_NAMES)
    if len(names) > 1:
        raise QuestionsError([which_column("date", names)])
    year, month, day = (matching(table.names, usual)[:1] for usual in _PARTS)
    if not names and year and month:
        names = year + month + day
    return [table.get(name, "date") for name in names]


def _date_choices(table: Table) -> list[Choice]:
    """Offer the columns whose cells look like dates."""
    return [
        Choice({"date": column.name}, "if that is the day of the sighting")
        for column in table.columns
        if heading_dates([x for x in column.texts[:20] if x.lower() not in MISSING] or ["?"])[0]
    ]


def _occasion_column(table: Table, options: SightingOptions, clock: list[Column]) -> str | None:
    """Name the column that holds the occasions; None if the dates are to make them."""
    holds_numbers = len(clock) == 1 and is_counted(clock[0])
    if options.occasion is not None:
        return _stated_occasion(table, options, clock, holds_numbers)
    if holds_numbers:
        return clock[0].name
    if options.date or len(clock) == 1:
        return None
    years = matching(table.names, _YEARLY_NAMES)
    names = matching(table.names, _OCCASION_NAMES) + (years[:1] if clock else years)
    if options.secondary:
        names = [x for x in names if not matching([x], [column_name(options.secondary)])]
    # A column with one value, such as the name of a study, cannot hold the occasions.
    names = [name for name in names if len(table.get(name, "occasion").texts) > 1] or names[:1]
    if len(names) > 1:
        raise QuestionsError([_which_occasion(table, names)])
    if not names:
        raise QuestionsError([_no_occasion(table)])
    return None if clock else names[0]


def _stated_occasion(
    table: Table, options: SightingOptions, clock: list[Column], holds_numbers: bool
) -> str | None:
    stated = options.occasion or ""
    unit = heading_key(stated)
    names = matching(table.names, [column_name(stated)])
    if unit in _UNITS and clock and not holds_numbers:
        is_part = unit == "month" or (unit == "day" and matching(table.names, _PARTS[1]))
        if not names or is_part or options.date or names[0] in [x.name for x in clock]:
            return None
    if unit in ("year", "season") and not names and holds_numbers:
        return clock[0].name
    if not names:
        raise BayesdemogError(
            f"occasion: there is no column '{stated}'. {suggestion(stated, table.names)} With "
            f"dates, it may also be {listing(_UNITS[2:])}."
        )
    return names[0]


def pooling_choices(sessions: str, visits: str) -> tuple[Choice, ...]:
    """Offer the two ways to read sessions that have several visits each."""
    return (
        Choice({"occasion": sessions, "secondary": visits}, "for a robust design"),
        Choice({"occasion": sessions, "secondary": False}, "to pool the visits of each"),
    )


def _which_occasion(table: Table, names: list[str]) -> Question:
    """Ask which column holds the occasions. Labels that begin again in the other cannot."""
    question = which_column("occasion", names)
    if len(names) > 2:
        return question
    shorter_first = sorted(names, key=lambda name: not matching([name], VISIT_NAMES))
    inner, outer = (table.get(name, "occasion") for name in shorter_first)
    n_pairs = len(distinct([inner.codes, outer.codes], len(inner.codes))[1])
    if n_pairs == len(outer.texts) or matching([inner.name], _YEARLY_NAMES):
        return question
    choices = list(pooling_choices(outer.name, inner.name))
    if n_pairs == len(inner.texts):
        choices.append(Choice({"occasion": inner.name}, "to make each of those an occasion"))
    return replace(question, choices=tuple(choices))


def _no_occasion(table: Table) -> Question:
    counting = [
        Choice({"occasion": column.name}, "if that numbers the occasions")
        for column in table.columns
        if 1 < len(column.texts) <= 60 and column.is_filled().all() and is_counted(column)
    ]
    text = (
        f"none of the columns {listing(table.names)} is called date, year or occasion. Name the "
        'right one with date="...", or with occasion="..." if it holds numbers or labels.'
    )
    return Question("no date", text, tuple([*_date_choices(table), *counting][:4]))


def _changing_year(table: Table, ids: Column) -> list[Column]:
    """Give a column of years, unless it describes the animal, as a year of birth does."""
    names = matching(table.names, _PARTS[0])
    if not names:
        return []
    years = table.get(names[0], "date")
    n_animal_years = len(distinct([ids.codes, years.codes], len(years.codes))[1])
    return [years] if n_animal_years > len(ids.texts) else []


def _pop_dates(table: Table, columns: list[Column], options: DatedOptions) -> SightingTimes:
    table.columns = [column for column in table.columns if column not in columns]
    if options.date is None:
        table.roles["date"] = " + ".join(f"'{column.name}'" for column in columns)
    column = columns[0]
    if len(columns) == 1 and not matching([column.name], _PARTS[0]):
        whole = np.array([first_day(text) for text in column.texts], object)
        has_days = any(
            completed == text and text.lower() not in MISSING
            for completed, text in zip(whole, column.texts, strict=True)
        )
        dated = column if has_days else replace(column, texts=whole)
        return SightingTimes(column, *parse_dates(dated, options.date_order), has_days)
    if len(columns) == 1 and not all(position(text) for text in column.texts):
        return SightingTimes(column, *parse_dates(column, options.date_order))
    season = Window.parse("Jan-Dec")
    if isinstance(options, SightingOptions):
        with within("season"):
            season = Window.parse(options.season)
    if len(columns) > 1 and not season.spans_new_year:
        _check_no_seasons(column, options)
    joined = join_date_parts(columns, season)
    dates, _ = parse_dates(joined, "ymd")
    return SightingTimes(joined, dates, options.date_order or "", len(columns) == 3)


def _check_no_seasons(years: Column, options: DatedOptions) -> None:
    """Under a year such as 1997/98, only `season` tells which months come first."""
    labels = [text for text in years.texts if is_season(text)]
    if not labels:
        return
    text = f"'{years.name}' holds seasons such as {labels[0]}, so the year of a month is not known."
    if not isinstance(options, SightingOptions):
        raise BayesdemogError(f"{text} Give calendar years.")
    if heading_key(options.occasion or "") in _UNITS[2:]:
        choice = Choice({"season": "Jul-Jun"}, "if a season begins in July; or give its own months")
        ask(Question("season", text, (choice,)))


def _of_occasions(
    column: Column, options: SightingOptions, clock: SightingTimes | None, notes: list[str]
) -> SightingTimes:
    column.refuse(
        [text.lower() in MISSING for text in column.texts],
        lambda _: "the occasion is missing. Fill it in, or remove the row.",
    )
    texts = [event_code(text) for text in column.texts]
    check_occasions(len(set(texts)))
    if not options.occasions:
        texts = full_years(texts, notes, are_years=bool(YEAR_HEADING.search(column.name)))
    are_years = check_years(column, texts) or bool(matching([column.name], _PARTS[0]))
    calendar = _calendar_of(column, texts, options, clock, notes)
    places = [calendar.find(text) for text in texts]
    column.refuse(
        [place is None for place in places],
        lambda text: f"'{text[:40]}' is not among occasions. Add it, or correct it.",
    )
    index = np.array(places, np.int64)[column.codes]
    if clock:
        _check_order(column, calendar, index, clock, options, notes)
    dates = index.astype("datetime64[D]")
    return SightingTimes(column, dates, calendar=calendar, are_years=are_years, clock=clock)


def _calendar_of(
    column: Column,
    texts: list[str],
    options: SightingOptions,
    dates: SightingTimes | None,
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
    text = (
        f"the labels of '{column.name}' ({listing(texts)}) do not show their order. List them "
        "in occasions, in the order of time."
    )
    as_written = Choice({"occasions": list(dict.fromkeys(texts))}, "if that is their order")
    raise QuestionsError([Question("order of occasions", text, (as_written,))])


def _check_order(
    column: Column,
    calendar: Calendar,
    index: np.ndarray,
    dates: SightingTimes,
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
        is_common = overlaps.sum() * 2 >= len(overlaps)
        is_drawn_out = days["max"].iloc[k] - days["median"].iloc[k] > 150
        if is_common and is_drawn_out:
            raise BayesdemogError(f"column '{column.name}': {text[0].lower()}{text[1:]}")
        notes.append(doubt(text, "order of occasions"))
        return
    shows_gaps = len(days) > 2 and (dates.has_days or days["median"].is_unique)
    if options.intervals is None and shows_gaps:
        notes += _uneven_doubts(days["median"], dates.column.name, options)


def _uneven_doubts(middles: pd.Series, date_name: str, options: SightingOptions) -> list[str]:
    """Doubt equal intervals, if the occasions' median days lie unevenly."""
    gaps = np.diff(middles) / np.diff(middles.index)
    if gaps.max() <= 1.5 * gaps.min():
        return []
    text = (
        f"The occasions were taken as one unit apart, but by '{date_name}' the gaps are "
        f"{listing(gaps.round().astype(int))} days."
    )
    choices = [Choice({"intervals": 1}, "to count each as one step")]
    if options.start is None and options.end is None and not options.occasions:
        years = np.repeat(gaps / YEAR.days, np.diff(middles.index)).round(4)
        choices.insert(0, Choice({"intervals": years.tolist()}, "for yearly survival"))
    return [doubt(text, "uneven occasions", choices)]
