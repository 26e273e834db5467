"""Make daily histories of mothers and pups, aligned on the day of birth."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from bayesdemog.base import BayesdemogError, Flags, Integers, listing, validate
from bayesdemog.data.formats import check_size
from bayesdemog.data.histories import BY_AGE, NO_SURVEY, Histories, Records, as_read
from bayesdemog.data.keywords import DailyKeywords, shows_options
from bayesdemog.data.rows import DEAD, MISSED, unused_statuses
from bayesdemog.data.sightings._dated import Dated, required
from bayesdemog.data.sightings._options import DailyOptions
from bayesdemog.data.tables import (
    DAY,
    Choice,
    Dates,
    Source,
    doubt,
    one_pass,
    source_name,
    stop_if_asked,
)
from bayesdemog.quantities import TimeUnit

_WITH_PUP = 1
_ALONE = 2
_ONE_SEASON = "Read one season at a time."


@shows_options(DailyOptions)
def read_daily_sightings(source: Source, **options: Unpack[DailyKeywords]) -> Histories:
    """Make histories by the pup's age in days, of one season's sightings of mothers.

    The table has a row for each day on which a mother was seen. It may be CSV, TSV,
    spaced text, ``.xlsx``, ``.rds``, ``.rda`` or a data frame.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
    days : int
        The greatest age to follow. The occasions are the days 0 (birth) to `days`.
    pup : str, optional
        The column that says whether the pup was seen too; ``pup`` by default.
    birth : str or False, optional
        The column with the date of birth; ``birth`` by default. Where there is none,
        it is the day on which the pup was first seen.
    end : date or str, optional
        The last day of observation, at which younger pups are censored. By default,
        the last date in the table.
    no_survey : list of date or str, optional
        The dates on which nobody looked. An empty list says that every day was surveyed.
    drop : list of str, optional
        Rows to leave out with a note, which are otherwise an error: "no_pup" (a mother
        never seen with one), "before_birth" (a pup), "outside_season" (after `end`).
    id : str or list of str, optional
        The column that names the mother, or several that do so together.
    unidentified : list of str, optional
        The ids that mean "not identified", whose rows are left out. ``""`` is an empty cell.
    date : str or list of str, optional
        The column of dates, or the columns of the year, the month and the day.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, if the dates themselves do not settle it.
    covariates : list of str or dict, optional
        The columns that describe the mother; by default, all the others. A dict gives a rule for
        each that varies between its rows: "first", "last", "mean", "known" or "by occasion".
    recode : dict, optional
        Event codes to replace, as in ``{"2": "1"}``.
    factors : dict, optional
        The levels of covariates, the reference first. Numbers listed here are labels.
    encoding, separator, decimal : str, optional
        A text file's encoding, field separator and decimal mark, if they cannot be told from it.
    sheet : str, optional
        The sheet of a workbook, or the table in an R file, if it has several.

    Returns
    -------
    Histories
        The events are "1" for mother and pup, "2" for the mother alone, and "0" for
        neither. A history begins when the pup is first seen, and ``age`` is in days.

    Examples
    --------
    >>> import pandas as pd
    >>> dates = ["2004-12-01", "2004-12-02", "2004-12-04"]
    >>> seen = pd.DataFrame({"id": "a", "date": dates, "pup": [1, 0, 1]})
    >>> read_daily_sightings(seen, days=3, no_survey=[]).to_frame()
      id occasion_0 occasion_1 occasion_2 occasion_3  freq
    0  a          1          2          0          1     1
    """
    name = source_name(source)
    with one_pass(name):
        settings = validate(DailyOptions, options)
        records = _make(Dated.read(source, settings, settings.drop), settings, name)
    return as_read(records)


def _make(rows: Dated, settings: DailyOptions, source: str) -> Records:
    if np.ptp(rows.dates.astype(np.int64)) > max(365, 2 * settings.days):
        raise BayesdemogError(
            f"the dates run from {rows.dates.min()} to {rows.dates.max()}. {_ONE_SEASON}"
        )
    with_pup = _pop_pup_flags(rows, settings)
    if settings.covariates is None:
        _doubt_statuses(rows)
    end = np.datetime64(settings.end or rows.dates.max(), "D")
    rows.exclude(rows.dates > end, "outside_season", lambda _: f"after the end, {end}")
    birth = _births(rows, with_pup, settings)
    day = (rows.dates - birth[rows.animal]).astype(np.int64)
    _keep_days_followed(rows, with_pup, birth, day, settings.days)

    animals, record = np.unique(rows.animal[rows.kept], return_inverse=True)
    check_size(len(animals), settings.days + 1)
    cells = np.zeros((len(animals), settings.days + 1), np.int16)
    for event, chosen in ((_ALONE, ~with_pup), (_WITH_PUP, with_pup)):  # the pup counts most
        cells[record[chosen[rows.kept]], day[chosen & rows.kept]] = event
    unsurveyed = _unsurveyed(rows, settings, birth[animals].min(), end)
    labels = [str(age) for age in range(settings.days + 1)]
    written = rows.events(animals, cells, ["1", "2"], labels)
    visits = rows.visits(day, settings.days + 1)
    records = rows.histories(animals, written, visits, settings, source, {})

    # The occasions are ages, which no_survey cannot list; the empty dates were looked at above.
    records = replace(records, notes=(*records.notes, BY_AGE))
    events = records.events
    for date in unsurveyed:
        age = (date - birth[animals]).astype(np.int64)
        affected = np.flatnonzero((age > records.first) & (age <= settings.days))
        events[affected, age[affected]] = NO_SURVEY
    last = np.minimum(np.asarray(end - birth[animals], np.int64), settings.days)
    return replace(
        records,
        events=events,
        censored=last,
        age=records.first.astype(float),
        time_unit=TimeUnit("day"),
    )


def _pop_pup_flags(rows: Dated, settings: DailyOptions) -> Flags:
    """Remove the column of pups, and mark the rows on which the pup was seen."""
    pups = required(rows.table, "pup", settings.pup, ("pup", "with_pup", "pup_seen"))
    pups.refuse(
        [not text for text in pups.texts],
        lambda _: "it is empty. Write 1 if the pup was seen, and 0 if not.",
    )
    with_pup = pups.flags()
    is_unknown = ~pups.is_filled()
    if is_unknown.any():
        text = "was read as no pup. Write 1 if the pup was seen, and 0 if not."
        rows.table.notes.append(doubt(f"NA on {pups.place(is_unknown)} {text}", "missing flag"))
    return with_pup


def _keep_days_followed(
    rows: Dated, with_pup: Flags, birth: Dates, day: Integers, last_day: int
) -> None:
    """Keep each mother's rows from the first with her pup, up to the pup's age `last_day`."""
    has_birth = ~np.isnat(birth[rows.animal])
    rows.leave_out(has_birth & (day > last_day), f"after day {last_day}")
    first = rows.extreme("min", with_pup & rows.kept)[rows.animal]
    rows.exclude(
        np.isnat(first), "no_pup", lambda _: f"but never with a pup of up to {last_day} days"
    )
    rows.leave_out(rows.dates < first, "before the pup was first seen")
    if not rows.kept.any():
        stop_if_asked()
        raise BayesdemogError("no pup is ever seen. Check the column of pups.")


def _doubt_statuses(rows: Dated) -> None:
    """Doubt a column by which some rows are of dead or unseen animals."""
    for status in unused_statuses(rows.table):
        if (marked := status.rows(DEAD, MISSED)).any():
            text = (
                f"Every row was read as a sighting of a live mother, but {status.example(marked)}. "
                "Remove any rows that are not."
            )
            choice = Choice({"covariates": {}}, "if they all are")
            rows.table.notes.append(doubt(text, "ignored status", [choice]))


def _births(rows: Dated, with_pup: Flags, settings: DailyOptions) -> Dates:
    """Give each mother's date of giving birth, or NaT."""
    first = rows.extreme("min", with_pup & rows.kept)
    column = rows.table.pop_role("birth", settings.birth, ("birth", "birth_date", "born"))
    if column is None:
        rows.table.notes.append(
            "Each pup's day of birth is taken as the day on which it was first seen."
        )
        return first
    stated = rows.date_by_animal(column, f"Correct one. {_ONE_SEASON}")
    if n_unstated := int((np.isnat(stated) & ~np.isnat(first)).sum()):
        rows.table.notes.append(
            f"For pups without a date of birth ({n_unstated:,}), the first sighting is taken."
        )
    born = stated[rows.animal]
    rows.exclude(
        with_pup & (rows.dates < born),
        "before_birth",
        lambda row: f"with a pup that is born on {born[row]}",
    )
    return np.where(np.isnat(stated), first, stated)


def _unsurveyed(
    rows: Dated, settings: DailyOptions, start: np.datetime64, end: np.datetime64
) -> Dates:
    """Give the dates in `no_survey`, and note other days on which nothing is recorded."""
    dates = np.array(settings.no_survey or [], "datetime64[D]")
    if (seen := np.isin(rows.dates, dates)).any():
        row = int(seen.argmax())
        rows.dated.fail(
            row, f"there is a sighting on {rows.dates[row]}, which no_survey lists. Correct one."
        )
    span = np.arange(start, min(end, rows.dates.max() + settings.days * DAY) + DAY, DAY)
    empty = np.setdiff1d(span, np.append(rows.dates, dates))
    if len(empty) and settings.no_survey != []:
        unsurveyed = [str(date) for date in np.union1d(dates, empty)]
        choices = []
        if len(empty) <= 12:
            choices.append(Choice({"no_survey": unsurveyed}, "if nobody looked"))
        if not len(dates):
            choices.append(Choice({"no_survey": []}, "if every day was surveyed"))
        text = f"No mother is seen on {listing(empty, 6)}. List days of no survey in no_survey."
        rows.table.notes.append(doubt(text, "empty occasions", choices))
    return dates
