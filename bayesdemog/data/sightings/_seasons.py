"""Make histories of sightings, by season or by any other occasion."""

from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, distinct, limits, listing, validate, within
from bayesdemog.data.formats import (
    LOST_NAMES,
    age_doubt,
    ages_in,
    check_codes,
    check_size,
    event_code,
    final_event_doubts,
    is_an_age,
    is_yes_or_no,
    pop_ages,
    with_age_unit_checked,
)
from bayesdemog.data.histories import NOT_SEEN_CODE, Histories, Records, as_read, pattern_name
from bayesdemog.data.keywords import SightingKeywords, shows_options
from bayesdemog.data.rows import by_rule
from bayesdemog.data.sightings import _haul_out
from bayesdemog.data.sightings._calendars import Calendar, Seasons, Spans
from bayesdemog.data.sightings._dated import Dated
from bayesdemog.data.sightings._options import SightingOptions
from bayesdemog.data.sightings._periods import assign_periods
from bayesdemog.data.sightings._secondary import place_visits, pop_secondary
from bayesdemog.data.sightings._status import event_doubts, leave_out_others, losses_in
from bayesdemog.data.sightings._study_period import limit_occasions, unsurveyed
from bayesdemog.data.tables import (
    MISSING,
    Choice,
    Dates,
    Question,
    Source,
    Window,
    ask,
    column_name,
    heading_key,
    matching,
    one_pass,
    position,
    source_name,
)
from bayesdemog.quantities import DAY, INTERVAL, MONTH, WEEK, YEAR, TimeUnit

Numbers = NDArray[np.integer]

_EVENT_NAMES = ("event", "state")
_LOST = "lost at its last capture"
_FLAGS = np.array(["0", "1"], object)
_UNITS = {unit.name: unit for unit in (DAY, WEEK, MONTH, YEAR)}


@shows_options(SightingOptions)
def read_sightings(source: Source, **options: Unpack[SightingKeywords]) -> Histories:
    """Make histories of a table with a row for each sighting or capture.

    A row has its animal, and a date, a year, or an occasion's number or label.

    The table may be CSV, TSV, spaced text, ``.xlsx``, ``.rds``, ``.rda`` or a data frame.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
    id : str or list of str, optional
        The column of the animal, if it has an unusual name; or several that name it together,
        as ``["tag", "site"]`` do where each site has its own numbers.
    unidentified : list of str, optional
        The ids that mean "not identified", whose rows are left out. ``""`` is an empty cell.
    date : str or list of str, optional
        The column of dates, or those of the year, the month and perhaps the day.
    occasion : str, optional
        The column with each row's occasion; or "month", "week" or "day", to make such
        occasions of the dates. By default, an occasion is a `season`.
    secondary : str or False, optional
        For a robust design, the column with the number or date of each row's visit within its
        occasion. False pools the visits.
    secondaries : list of int or int, optional
        The visits that each occasion has, if the last of some caught nothing.
    occasions : list, optional
        With a column of occasions, all its labels in the order of time.
    intervals : list of float or float, optional
        The time from each occasion to the next; 1 by default.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, if the dates themselves do not settle it.
    season : str, optional
        The part of the year that makes an occasion, as "Sep-Aug" or "15 Sep-20 Nov".
        One that spans New Year is labelled like 1997/98. By default, the calendar year.
    start, end : int or str, optional
        The first and last occasions. By default, those of the first and last rows.
    no_survey : list or "empty", optional
        The occasions on which nobody looked; "empty" means all that have no row, and
        an empty list that every one was surveyed.
    status : str or False, optional
        The column that tells a sighting from a miss or a carcass, which are left out
        with a note. It holds yes and no, or words such as "alive", "not seen" and "dead".
    statuses : dict, optional
        What other codes of `status` mean: "seen", "missed" or "dead".
    event : str or False, optional
        The column of what was observed; ``event`` or ``state`` by default. Without
        one, every sighting is the event "1".
    priority : list of str, optional
        All events, the strongest first. Of an animal's events in a season, the
        strongest counts. Without it they must agree.
    periods : dict or str, optional
        Capture periods by name, or the column that names them. Each has ``dates``,
        ``weeks`` ("odd" or "even"), both, or neither to take the rest. The event is
        the names of the periods in which the animal was seen, such as "MU".
    week : str, optional
        A column of survey weeks. By default, weeks count from a period's first date.
    haul_out : dict or "macquarie", optional
        Rules that make the events "juvenile", "adult" and "unknown" of ages and dates:
        ``mature_age``, and tables ``adult`` and ``juvenile`` from ages to dates.
    pup : str, optional
        With `haul_out`, the column that says whether the animal was seen with a pup.
    marked : str or False, optional
        A column with the date or occasion of marking, or that flags the row of marking.
    lost : str or False, optional
        A column that flags the capture at which an animal died or was removed.
    age : str or float, optional
        The age at marking, or the column that holds it.
    covariates : list of str or dict, optional
        The columns that describe the animal. By default, all the others. A dict says how to
        keep those that vary within an animal: its "first", "last" or "mean" value, the one
        that is "known" among cells such as U, or one "by occasion". Others that vary are then
        left out.
    drop : list of str, optional
        Rows to leave out with a note, which are otherwise an error:
        "outside_season", "before_marking", "after_loss".
    recode : dict, optional
        Event codes to replace, as in ``{"15": "1"}``.
    factors : dict, optional
        The levels of covariates, the reference first. Numbers listed here are labels.
    encoding, separator, decimal : str, optional
        A text file's encoding, field separator and decimal mark, if they cannot be told from it.
    sheet : str, optional
        The sheet of a workbook, or the table in an R file, if it has several.

    Returns
    -------
    Histories
        A record for each animal, in the order of their ids.

    Warns
    -----
    BayesdemogWarning
        Of whatever looks suspicious and could change the estimates, such as an
        occasion that has no row.

    Examples
    --------
    >>> import pandas as pd
    >>> seen = pd.DataFrame({"id": ["a", "a"], "date": ["25 Oct 1997", "2000-01-15"]})
    >>> read_sightings(seen, season="Sep-Aug", no_survey=["1998/99"]).to_frame()
      id occasion_1997/98 occasion_1998/99 occasion_1999/00  freq
    0  a                1                .                1     1
    >>> caught = pd.DataFrame({"id": ["a", "b", "a"], "trip": [1, 2, 3]})
    >>> read_sightings(caught, occasion="trip").to_frame()
      id occasion_1 occasion_2 occasion_3  freq
    0  a          1          0          1     1
    1  b          0          1          0     1
    """
    name = source_name(source)
    with one_pass(name):
        settings = validate(SightingOptions, options)
        records = _make(Dated.read(source, settings, settings.drop), settings, name)
    return as_read(records)


def _make(rows: Dated, settings: SightingOptions, source: str) -> Records:
    with within("season"):
        season = Window.parse(settings.season)
    calendar = _calendar(rows, season, settings)
    secondary = pop_secondary(rows, settings)
    if secondary:
        rows.moments = secondary.numbers
    is_miss = leave_out_others(rows, settings)
    marked = _marking_dates(rows, settings)
    _add_markings(rows, marked, calendar, settings)
    lost = _exclude_after_loss(rows, settings)
    is_inside = season.holds(rows.dates)
    rows.exclude(~is_inside, "outside_season", lambda _: f"outside the season {settings.season}")
    # A miss shows that somebody looked.
    is_miss = np.pad(is_miss, (0, len(is_inside) - len(is_miss))) & is_inside

    index = calendar.index(rows.dates)
    ages, settings = _ages_at_marking(rows, settings)
    marked_at = calendar.index(np.where(np.isnat(marked), rows.dates[0], marked))
    born_at = marked_at - ages
    event, names = _events(rows, settings, index - born_at[rows.animal])
    period = assign_periods(rows, settings, season) if settings.periods else None
    span = limit_occasions(rows, calendar, is_miss, settings)

    animals, record = np.unique(rows.animal[rows.kept], return_inverse=True)
    limits.check(len(animals), limits.ANIMALS, "animals", "Check the column of ids.")
    occasion = index - span.start
    labels = [calendar.label(k) for k in span]
    stated: dict[str, Any] = {"intervals": settings.intervals}
    if settings.intervals is None and isinstance(calendar, Spans):
        stated["intervals"] = 1.0
    if secondary:
        # In a robust design each visit has a column of its own, which `make_records` joins.
        visit, counts = place_visits(rows, secondary, occasion, len(span), settings)
        column = np.cumsum([0, *counts])[occasion.clip(0, len(span))] + visit
        n_columns = sum(counts)
        stated |= {"secondaries": counts, "occasions": labels}
    else:
        column = occasion
        n_columns = len(span)

    check_size(len(animals), n_columns)
    cells = np.zeros((len(animals), n_columns), np.int16)
    place = record * n_columns + column[rows.kept]
    places, codes, texts = _combine(rows, place, event, names, period, settings, calendar.unit)
    cells.flat[places] = codes + 1
    if rows.times.calendar is None:
        rows.table.notes.append(_occasion_note(calendar, settings, len(place) - len(places)))
    no_survey = unsurveyed(rows, calendar, span, is_miss, settings)
    if no_survey is not None:
        stated["no_survey"] = no_survey

    written = rows.events(animals, cells, texts, None if secondary else labels)
    is_lost = (lost == rows.extreme("max", rows.kept))[animals]
    losses = replace(written.column, name=_LOST, codes=is_lost.astype(np.uint8), texts=_FLAGS)
    visits = rows.visits(occasion, len(span))
    records = rows.histories(animals, written, visits, settings, source, stated, losses)
    waited = _since_marking(records, marked_at[animals] - span.start)
    records = replace(
        records,
        age=(ages[animals] + waited).round(9),
        time_unit=_time_unit(rows, calendar, labels, records.intervals),
    )
    records = with_age_unit_checked(records, rows.table)
    doubts = final_event_doubts(records, settings.recode) if settings.status is None else []
    return replace(records, notes=(*records.notes, *doubts))


def _calendar(rows: Dated, season: Window, settings: SightingOptions) -> Calendar:
    """Give what an occasion is, refusing the options that need finer times than the table has."""
    times = rows.times
    is_yearly = times.unit in ("year", "season")
    needs = {
        "haul_out": bool(settings.haul_out),
        "periods": isinstance(settings.periods, dict),
        "season": "season" in settings.model_fields_set
        and (bool(times.calendar) or (season.first % 100, season.last % 100) != (1, 31)),
        f'occasion="{times.unit}"': times.unit in ("week", "day"),
    }
    if times.calendar or not times.has_days:
        held = "occasions" if times.calendar else "months"
        if unmet := [option for option, is_set in needs.items() if is_set]:
            raise BayesdemogError(
                f"{unmet[0]} needs whole dates, but '{times.column.name}' holds {held}. Remove the "
                "option, or make the occasions of a column of dates."
            )
    if settings.haul_out and not is_yearly:
        raise BayesdemogError("haul_out counts ages in years. Remove it, or remove occasion.")
    return times.calendar or (Seasons(season) if is_yearly else Spans(times.unit))


def _occasion_note(calendar: Calendar, settings: SightingOptions, n_repeats: int) -> str:
    what = {"week": "week from Monday", "season": f"season, {settings.season}"}
    text = f"An occasion is a {what.get(calendar.unit, calendar.unit)}"
    if isinstance(calendar, Spans) and settings.intervals is None:
        text += f", so survival is per {calendar.unit}, and ages count {calendar.unit}s"
    if n_repeats:
        return f"{text}. Repeated sightings within one were merged ({n_repeats:,})."
    return f"{text}."


def _time_unit(
    rows: Dated, calendar: Calendar, labels: list[str], intervals: NDArray[np.float64]
) -> TimeUnit:
    """Give the unit of the intervals, where the occasions' own spacing shows it."""
    heading = heading_key(rows.dated.name)
    if isinstance(calendar, Spans):
        days = np.full(len(intervals), _UNITS[calendar.unit].days)
    elif isinstance(calendar, Seasons) or rows.times.are_years or heading in _UNITS:
        label_unit = (
            YEAR if isinstance(calendar, Seasons) or rows.times.are_years else _UNITS[heading]
        )
        days = label_unit.days * np.diff(np.array([position(label) for label in labels], float))
    elif rows.times.clock is not None and rows.times.clock.has_days and np.ptp(intervals):
        occasion = calendar.index(rows.dates[: len(rows.times.dates)])
        middles = pd.Series(rows.times.clock.dates.astype(np.int64)).groupby(occasion).median()
        days = np.diff(middles) if len(middles) == len(labels) else np.array([np.nan])
    else:
        return INTERVAL
    for unit in _UNITS.values():
        if np.allclose(days / unit.days, intervals, rtol=0.02):
            return unit
    return INTERVAL


def _since_marking(records: Records, marked: Numbers) -> NDArray[np.float64]:
    """Give the time from each animal's marking to its first sighting that was kept."""
    steps = records.intervals
    times = np.append(0.0, steps.cumsum())
    # Before the first occasion, only even intervals tell the time.
    before = np.where(marked < 0, -marked * (np.nan if np.ptp(steps) else steps[0]), 0)
    return times[records.first] - times[marked.clip(0, len(steps))] + before


def _marking_dates(rows: Dated, settings: SightingOptions) -> Dates:
    """Give each animal's date of marking: the stated one, or else its first sighting."""
    column = rows.table.pop_role(
        "marked", settings.marked, ("marked", "marking_date", "date_marked")
    )
    first = rows.extreme("min", rows.kept)
    if column is None:
        return first
    if rows.times.calendar:
        are_flags = is_yes_or_no(column)
    else:
        are_flags = all(len(x) < 6 and not (x.isdigit() and len(x) > 1) for x in column.texts)
    marked = rows.extreme("min", column.flags()) if are_flags else rows.date_by_animal(column)
    marked = np.where(np.isnat(marked), first, marked)
    marked_on = marked[rows.animal]
    rows.exclude(
        rows.dates < marked_on,
        "before_marking",
        lambda row: f"before its marking on {rows.when(marked_on[row])}",
    )
    return marked


def _add_markings(
    rows: Dated, marked: Dates, calendar: Calendar, settings: SightingOptions
) -> None:
    """Count a marking as a sighting, where its occasion has no row."""
    seen = rows.kept & (calendar.index(rows.dates) == calendar.index(marked)[rows.animal])
    lacking = np.bincount(rows.animal[seen], minlength=rows.n_animals) == 0
    lacking &= ~np.isnat(marked)
    if not lacking.any():
        return
    copied = np.unique(rows.animal, return_index=True)[1][lacking]
    described = [
        name
        for name in (settings.event, settings.periods, settings.week, settings.secondary)
        if isinstance(name, str)
    ]
    finds_events = settings.event is None and not settings.haul_out
    if described or (finds_events and matching(rows.table.names, _EVENT_NAMES)):
        is_lacking = np.isin(np.arange(len(rows.dates)), copied)
        row = int(is_lacking.argmax())
        text = (
            f"{rows.ids.place(is_lacking)}: {rows.name(row)} was marked on "
            f"{rows.when(marked[rows.animal[row]])}, but no row of that {calendar.unit} says what "
            "was observed then. Add the row if it is known."
        )
        choice = Choice({"marked": False}, "to begin at its first sighting")
        ask(Question("marking without a row", text, (choice,)))
        return
    rows.append(copied, marked[lacking])
    rows.table.notes.append(
        f"Markings without a row of their own were counted as sightings ({lacking.sum():,})."
    )


def _exclude_after_loss(rows: Dated, settings: SightingOptions) -> Dates:
    """Give each animal's date of loss, or NaT."""
    column = rows.table.pop_role("lost", settings.lost, LOST_NAMES)
    if column is None:
        return np.full(rows.n_animals, "NaT", "datetime64[D]")
    is_loss = losses_in(column)
    lost = rows.extreme("min", is_loss)
    lost_on = lost[rows.animal]
    is_later = rows.dates > lost_on
    if settings.secondary:
        when = rows.visits().when
        first_loss = np.full(rows.n_animals, np.iinfo(np.int64).max)
        np.minimum.at(first_loss, rows.animal[is_loss], when[is_loss])
        is_later = when > first_loss[rows.animal]
    rows.exclude(is_later, "after_loss", lambda row: f"after its loss on {rows.when(lost_on[row])}")
    return lost


def _ages_at_marking(
    rows: Dated, settings: SightingOptions
) -> tuple[NDArray[np.float64], SightingOptions]:
    """Give each animal's age, and the settings without any rule that this has used."""
    column = None if isinstance(settings.age, float) else pop_ages(rows.table, settings.age)
    covariates = settings.covariates
    if column is None:
        if settings.age is None:
            _doubt_unused_ages(rows, settings)
        return np.full(rows.n_animals, settings.age or 0.0), settings
    ages = ages_in(column)
    rules = covariates if isinstance(covariates, dict) else {}
    ruled = [name for name in rules if matching([column.name], [column_name(name)])]
    if ruled and rules[ruled[0]] == "first":
        first = by_rule(column, "first", rows.visits(), rows.table.notes)
        others = {name: rule for name, rule in rules.items() if name not in ruled}
        return ages_in(first), settings.model_copy(update={"covariates": others})
    if ruled:
        raise BayesdemogError(
            f"covariates: '{column.name}' is the age at marking, so its rule can only be \"first\"."
        )
    choice = Choice({"covariates": {column.name: "first"}}, "to take that of its first row")
    remedy = "It is the age at marking, so give one for each animal."
    return ages[rows.agreed_rows(column, ages, remedy, (choice,))], settings


def _doubt_unused_ages(rows: Dated, settings: SightingOptions) -> None:
    """Doubt each column that seems to hold ages, but would be an ordinary covariate."""
    listed = settings.covariates
    for column in rows.table.columns:
        is_kept = not isinstance(listed, list) or matching([column.name], map(column_name, listed))
        if is_kept and is_an_age(column):
            rows.table.notes.append(age_doubt(column.name))


def _events(
    rows: Dated, settings: SightingOptions, age: NDArray[np.float64]
) -> tuple[Numbers, list[str] | None]:
    """Give each row's index among the events, the strongest first, and those if there are any."""
    if settings.haul_out:
        if settings.event or settings.priority:
            raise BayesdemogError("haul_out makes the events itself; remove event and priority.")
        return _states(rows, settings, age), list(_haul_out.EVENTS)
    if settings.pup:
        raise BayesdemogError("pup serves haul_out alone; remove it, or name the column in event.")
    column = rows.table.pop_role("event", settings.event, _EVENT_NAMES)
    if column is None:
        if settings.priority:
            raise BayesdemogError('priority needs a column of events; name it with event="...".')
        return np.zeros(len(rows.dates), int), None
    if settings.secondary:
        text = f"on a secondary occasion an animal is seen or not, but '{column.name}' has events."
        ask(Question("events", text, (Choice({"event": False}, "to count each as seen"),)))
        return np.zeros(len(rows.dates), int), None
    every = np.zeros(len(rows.dates), int)
    kept = np.flatnonzero(rows.kept)
    if not len(kept):
        return every, None
    column = column.take(kept)
    codes = [event_code(text) for text in column.texts]
    column.refuse(
        [
            text.lower() in MISSING or settings.recode.get(text, text) == NOT_SEEN_CODE
            for text in codes
        ],
        lambda text: (
            f"the event is '{text}', but a row is a sighting. If the animal was seen, give "
            'it a code other than 0, such as "unknown". If it was not, set '
            f'event="{column.name}" and status="{column.name}", or remove the row.'
        ),
    )
    names = list(dict.fromkeys(settings.priority or codes))
    index = pd.Index(names).get_indexer(pd.Index(codes))
    column.refuse(
        index < 0,
        lambda text: (
            f"the event '{text}' is not in priority ({listing(names)}). Add it, or correct it."
        ),
    )
    for text in names:
        if settings.status is None and text not in settings.recode:
            rows.table.notes += event_doubts(column.name, text)
    every[kept] = index[column.codes]
    return every, names


def _states(rows: Dated, settings: SightingOptions, age: NDArray[np.float64]) -> Numbers:
    rules = _haul_out.MACQUARIE if isinstance(settings.haul_out, str) else settings.haul_out
    assert rules is not None
    column = rows.table.pop_role("pup", settings.pup, ("pup", "with_pup"))
    with_pup = column.flags() & rows.kept if column else np.zeros(len(age), bool)
    unknown = np.isnan(age) & rows.kept
    if unknown.any():
        rows.ids.fail(
            int(unknown.argmax()),
            "haul_out needs this animal's age at marking, which is missing. Fill it in.",
        )
    early = with_pup & (age < rules.mature_age)
    if column and early.any():
        row = int(early.argmax())
        column.fail(
            row,
            f"{rows.name(row)} has a pup at age {age[row]:g}, below mature_age. Correct the row, "
            "its age, or mature_age.",
        )
    states = np.zeros(len(age), int)
    kept = rows.kept
    if kept.any():
        states[kept] = _haul_out.assign_states(
            rules, rows.animal[kept], age[kept], rows.dates[kept], with_pup[kept]
        )
    return states


def _combine(
    rows: Dated,
    place: Numbers,
    event: Numbers,
    names: list[str] | None,
    period: tuple[Numbers, list[str]] | None,
    settings: SightingOptions,
    unit: str,
) -> tuple[Numbers, Numbers, list[str]]:
    """Make one event of the kept sightings that share a place in the histories."""
    kept = np.flatnonzero(rows.kept)
    group, firsts = distinct([place], len(kept))
    event = event[kept]
    strongest = event[firsts]
    if names and not settings.priority and not settings.haul_out:
        _ask_about_conflicts(rows, event, firsts[group], names, unit)
    np.minimum.at(strongest, group, event)
    bits = np.zeros(len(firsts), np.int64)
    if period:
        np.bitwise_or.at(bits, group, 1 << period[0][kept].astype(np.int64))
    codes, examples = distinct([bits, strongest], len(firsts))
    check_codes(len(examples))
    texts = []
    for k in examples:
        parts = []
        if period:
            parts.append(pattern_name(int(bits[k]), period[1]))
        if names:
            parts.append(names[strongest[k]])
        texts.append(":".join(filter(None, parts)) or "1")
    return place[firsts], codes, texts


def _ask_about_conflicts(
    rows: Dated, event: Numbers, first: Numbers, names: list[str], unit: str
) -> None:
    """Ask which event counts, if an animal has several on one occasion.

    For each kept row, `first` is the earliest kept row of that animal and occasion.
    """
    differs = event != event[first]
    if not differs.any():
        return
    kept = np.flatnonzero(rows.kept)
    k = int(differs.argmax())
    here = names[event[k]]
    there = names[event[first[k]]]
    is_conflicting = np.isin(np.arange(len(rows.dates)), kept[differs])
    text = (
        f"{rows.ids.place(is_conflicting)}: {rows.name(kept[k])} has conflicting rows in one "
        f"{unit}: '{here}' here, and '{there}' on {rows.ids.unit} "
        f"{rows.ids.lines[kept[first[k]]]}. Say which counts by listing all events, the strongest "
        "first."
    )
    others = [name for name in names if name not in (here, there)]
    choices = (
        Choice({"priority": [there, here, *others]}, f"if '{there}' counts most"),
        Choice({"priority": [here, there, *others]}, f"if '{here}' counts most"),
    )
    ask(Question("conflicting events", text, choices))
