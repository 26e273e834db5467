"""Make yearly histories of dated sightings."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, distinct, listing, validate, within
from bayesdemog.data.formats import (
    AGE_NAMES,
    LOST_NAMES,
    ages_in,
    check_codes,
    check_size,
    event_code,
)
from bayesdemog.data.histories import NOT_SEEN_CODE, Histories, Records, pattern_name
from bayesdemog.data.sightings import _haul_out
from bayesdemog.data.sightings._dated import Dated
from bayesdemog.data.sightings._options import SightingOptions
from bayesdemog.data.sightings._periods import assign_periods
from bayesdemog.data.tables import (
    MISSING,
    Dates,
    Source,
    Window,
    position,
    season_label,
    source_name,
)

Numbers = NDArray[np.integer]

_EVENT_NAMES = ("event", "state")


def read_sightings(source: Source, **options: Any) -> Histories:
    """Make histories of a table with a row for each animal and date. A season is an occasion.

    The table may be in any form that `read_histories` takes, and its ``encoding``,
    ``separator``, ``decimal``, ``sheet``, ``factors``, ``no_survey`` and ``recode``
    apply here too.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
    id, date : str, optional
        The columns of the animal and the date, if they have unusual names.
    date_order : {"dmy", "mdy", "ymd"}, optional
        Needed only if the dates themselves do not settle it.
    season : str, optional
        The part of the year that makes an occasion, as "Sep-Aug" or "15 Sep-20 Nov".
        One that spans New Year is labelled like 1997/98. By default, the calendar year.
    start, end : int or str, optional
        The first and last seasons. By default, those of the first and last sightings.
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
        With `haul_out`, the column that says whether she was seen with a pup.
    marked : str or False, optional
        A column with the date of marking, or that flags the row of marking.
    lost : str or False, optional
        A column that flags the capture at which an animal died or was removed.
    age : str or float, optional
        The age at marking, or the column that holds it.
    covariates : list of str, optional
        The columns that describe the animal. By default, all the others.
    drop : list of str, optional
        Rows to leave out with a note, which are otherwise an error:
        "outside_season", "before_marking", "after_loss".

    Returns
    -------
    Histories
        A record for each animal, in the order of their ids.

    Examples
    --------
    >>> import pandas as pd
    >>> seen = pd.DataFrame({"id": ["a", "a"], "date": ["25 Oct 1997", "2000-01-15"]})
    >>> read_sightings(seen, season="Sep-Aug").to_frame()
      id occasion_1997/98 occasion_1998/99 occasion_1999/00  freq
    0  a                1                0                1     1
    """
    name = source_name(source)
    with within(name):
        settings = validate(SightingOptions, options)
        return Histories(_make(Dated.read(source, settings, settings.drop), settings, name))


def _make(rows: Dated, settings: SightingOptions, source: str) -> Records:
    with within("season"):
        season = Window.parse(settings.season)
    marked = _marking_dates(rows, settings)
    _add_markings(rows, marked, season, settings)
    lost = _exclude_after_loss(rows, settings)
    outside = f"outside the season {settings.season}"
    rows.exclude(~season.holds(rows.dates), "outside_season", lambda _: outside)

    year = season.year(rows.dates)
    birth_year = season.year(marked) - _ages_at_marking(rows, settings)
    event, names = _events(rows, settings, year - birth_year[rows.animal])
    period = assign_periods(rows, settings, season) if settings.periods else None
    start, end = _limit_seasons(rows, year, settings)

    animals, record = np.unique(rows.animal[rows.kept], return_inverse=True)
    check_size(len(animals), end - start + 1)
    cells = np.zeros((len(animals), end - start + 1), np.int16)
    place = record * cells.shape[1] + year[rows.kept] - start
    places, codes, texts = _combine(rows, place, event, names, period, settings)
    cells.flat[places] = codes + 1

    labels = [season_label(y) if season.spans_new_year else str(y) for y in range(start, end + 1)]
    histories = rows.histories(animals, cells, texts, labels, settings, settings.no_survey, source)
    return replace(
        histories,
        age=(start + histories.first - birth_year[animals]).round(9),
        lost=(lost == rows.extreme("max", rows.kept))[animals],
    )


def _marking_dates(rows: Dated, settings: SightingOptions) -> Dates:
    """Give each animal's date of marking: the stated one, or else its first sighting."""
    column = rows.table.pop_role(
        "marked", settings.marked, ("marked", "marking_date", "date_marked")
    )
    first = rows.extreme("min", rows.kept)
    if column is None:
        return first
    if all(len(text) < 6 and not (text.isdigit() and len(text) > 1) for text in column.texts):
        marked = rows.extreme("min", column.flags())
    else:
        marked = rows.date_by_animal(column)
    marked = np.where(np.isnat(marked), first, marked)
    own = marked[rows.animal]
    rows.exclude(
        rows.dates < own, "before_marking", lambda row: f"before its marking on {own[row]}"
    )
    return marked


def _add_markings(rows: Dated, marked: Dates, season: Window, settings: SightingOptions) -> None:
    """Count a marking as a sighting, where its season has no row."""
    seen = rows.kept & (season.year(rows.dates) == season.year(marked)[rows.animal])
    lacking = np.bincount(rows.animal[seen], minlength=rows.n_animals) == 0
    if not lacking.any():
        return
    copied = np.unique(rows.animal, return_index=True)[1][lacking]
    described = [
        name for name in (settings.event, settings.periods, settings.week) if isinstance(name, str)
    ]
    if described or (
        settings.event is None
        and set(_EVENT_NAMES) & set(rows.table.names)
        and not settings.haul_out
    ):
        row = int(copied[0])
        rows.ids.fail(
            row,
            f"{rows.name(row)} was marked on {marked[rows.animal[row]]}, but no row of that "
            "season says what was observed then. Add the row, or set marked=False to begin at its "
            "first sighting.",
        )
    rows.append(copied, marked[lacking])
    rows.table.notes.append(
        f"{lacking.sum()} markings had no row of their own, and were counted as sightings."
    )


def _exclude_after_loss(rows: Dated, settings: SightingOptions) -> Dates:
    """Give each animal's date of loss, or NaT."""
    column = rows.table.pop_role("lost", settings.lost, LOST_NAMES)
    lost = rows.extreme("min", column.flags() if column else np.zeros(len(rows.dates), bool))
    own = lost[rows.animal]
    rows.exclude(rows.dates > own, "after_loss", lambda row: f"after its loss on {own[row]}")
    return lost


def _limit_seasons(rows: Dated, year: Numbers, settings: SightingOptions) -> tuple[int, int]:
    """Give the years in which the first and last seasons begin, and exclude the rest."""
    start, end = _year_of("start", settings.start), _year_of("end", settings.end)
    outside = (year < (start or 0)) | (year > (end or 9999))
    rows.exclude(outside, "outside_season", lambda _: "outside the seasons from start to end")
    found = year[rows.kept]
    if not len(found) or (end or found.max()) <= (start or found.min()):
        raise BayesdemogError(
            "the sightings cover fewer than two seasons. Check season, start and end."
        )
    return start or int(found.min()), end or int(found.max())


def _year_of(key: str, label: str | None) -> int | None:
    if label is None:
        return None
    year = position(label)
    if year is None or year % 1 or not 1000 < year < 3000:
        raise BayesdemogError(
            f'{key} should be a year, or a season such as "1997/98", not {label}.'
        )
    return int(year)


def _ages_at_marking(rows: Dated, settings: SightingOptions) -> NDArray[np.float64]:
    column = (
        None
        if isinstance(settings.age, float)
        else rows.table.pop_role("age", settings.age, AGE_NAMES)
    )
    if column is None:
        return np.full(rows.n_animals, settings.age or 0.0)
    ages = ages_in(column)
    return ages[
        rows.agreed_rows(column, ages, "It is the age at marking, so give one for each animal.")
    ]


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
    found = [event_code(text) for text in column.texts]
    column.refuse(
        [
            text.lower() in MISSING or settings.recode.get(text, text) == NOT_SEEN_CODE
            for text in found
        ],
        lambda text: (
            f"the event is '{text}', but a row is a sighting. Give it a code other than 0 (such "
            'as "unknown"), or remove the row.'
        ),
    )
    names = list(dict.fromkeys(settings.priority or found))
    index = pd.Index(names).get_indexer(pd.Index(found))
    column.refuse(
        index < 0,
        lambda text: (
            f"the event '{text}' is not in priority ({listing(names)}). Add it, or correct it."
        ),
    )
    return index[column.codes], names


def _states(rows: Dated, settings: SightingOptions, age: NDArray[np.float64]) -> Numbers:
    rules = _haul_out.MACQUARIE if isinstance(settings.haul_out, str) else settings.haul_out
    assert rules is not None
    column = rows.table.pop_role("pup", settings.pup, ("pup", "with_pup"))
    with_pup = column.flags() & rows.kept if column else np.zeros(len(age), bool)
    if (unknown := np.isnan(age) & rows.kept).any():
        rows.ids.fail(
            int(unknown.argmax()),
            "haul_out needs this animal's age at marking, which is missing. Fill it in.",
        )
    if column and (early := with_pup & (age < rules.mature_age)).any():
        row = int(early.argmax())
        column.fail(
            row,
            f"{rows.name(row)} has a pup at age {age[row]:g}, below mature_age. Correct the row, "
            "its age, or mature_age.",
        )
    states = np.zeros(len(age), int)
    if (kept := rows.kept).any():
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
) -> tuple[Numbers, Numbers, list[str]]:
    """Make one event of the kept sightings that share a place in the histories."""
    kept = np.flatnonzero(rows.kept)
    group, firsts = distinct([place], len(kept))
    event = event[kept]
    strongest = event[firsts]
    if (
        names
        and not (settings.priority or settings.haul_out)
        and (differs := event != strongest[group]).any()
    ):
        k = int(differs.argmax())
        here, there = names[event[k]], names[strongest[group[k]]]
        rows.ids.fail(
            kept[k],
            f"{rows.name(kept[k])} has conflicting rows in one season: '{here}' here, and "
            f"'{there}' on {rows.ids.unit} {rows.ids.lines[kept[firsts[group[k]]]]}. Say which "
            f'counts by listing all events, the strongest first, as in priority=["{there}", '
            f'"{here}"].',
        )
    np.minimum.at(strongest, group, event)
    bits = np.zeros(len(firsts), np.int64)
    if period:
        np.bitwise_or.at(bits, group, 1 << period[0][kept].astype(np.int64))
    codes, examples = distinct([bits, strongest], len(firsts))
    check_codes(len(examples))
    texts = []
    for k in examples:
        parts = [period and pattern_name(int(bits[k]), period[1]), names and names[strongest[k]]]
        texts.append(":".join(part for part in parts if part) or "1")
    return place[firsts], codes, texts
