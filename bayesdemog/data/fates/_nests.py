"""Read a table of visits to nests, or one with a row for each nest."""

from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd

from bayesdemog.base import (
    BayesdemogError,
    Flags,
    Integers,
    counted,
    distinct,
    listing,
    validate,
    within,
)
from bayesdemog.data.fates._assemble import BadRows, Rows, column_of
from bayesdemog.data.fates._dated import (
    SpellRows,
    by_animal,
    doubt_other_fates,
    keep_rows,
    open_table,
    pop_censored,
    pop_needed,
    pop_spells,
    repeated,
    under_main_names,
    with_covariates,
)
from bayesdemog.data.fates._names import AGE_FOUND, DATE, FATE, LAST_ALIVE, NEST_FOUND, holds
from bayesdemog.data.fates._options import NestOptions
from bayesdemog.data.fates._spells import Spells, checked_nests, nest_records
from bayesdemog.data.formats import with_age_unit_checked
from bayesdemog.data.histories import Histories, Records, as_read
from bayesdemog.data.keywords import NestKeywords, shows_options
from bayesdemog.data.rows import (
    ALIVE,
    NESTS,
    NO_TIME,
    Visits,
    as_dates,
    check_restarts,
    deaths_in,
    id_choices,
    id_headings,
    pop_ids,
    read_times,
)
from bayesdemog.data.tables import (
    MONTHS,
    Choice,
    Column,
    Question,
    Source,
    Table,
    Window,
    ask,
    column_name,
    doubt,
    one_pass,
    source_name,
    stop_if_asked,
)

_LONGEST_NEST = 150  # days; few birds but albatrosses take longer
_FLEDGED = ("fledged", "success", "successful")
_NEVER = np.iinfo(np.int64).max


@shows_options(NestOptions)
def read_nests(source: Source, **options: Unpack[NestKeywords]) -> Histories:
    """Read a table of visits to nests, or one with a row for each nest.

    A visit has the ``nest``, a ``date`` and a ``status`` such as active, fledged or failed. A
    nest ends at the first visit at which it has fledged or failed. A nest's row has the days
    ``found``, ``last_alive`` and ``last_checked``, and a ``fate`` of 1 for a failure; RMark's
    names are known too. Days are dates or numbers. An occasion is a day of the season, so that
    several years lie side by side, with a covariate ``year``.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
    nest, id : str or list of str, optional
        Two names for the column that names the nest. Where numbers begin again each year or at
        each site, give several columns, as in ``id=["nest", "year"]``.
    date : str, optional
        With a row for each visit, the column with the day of the visit.
    found, entered : str, optional
        With a row for each nest, two names for the column with the day on which it was found.
    last_alive, last_checked : str, optional
        With a row for each nest, the columns with its last day active and its last check.
    status, fate : str, optional
        Two names for the column with the status at a visit, or the nest's fate. Every column is
        found by its usual names unless it is named.
    fates : dict, optional
        "alive", "dead" or "fledged" for each status that is not a usual word.
    censored : str or False, optional
        A column of yes and no. A failure with yes does not count: the nest ends when last alive.
    season : str
        The part of the year in which birds nest, if it spans New Year, as in "Sep-Mar".
    drop : list of str, optional
        ``["impossible"]`` leaves out the nests whose rows cannot be true.
    unidentified : list of str, optional
        The ids that mean "not identified", whose rows are left out. ``""`` is an empty cell.
    covariates : list of str or dict, optional
        The columns that describe the nest; by default, all the others. A dict gives a rule for
        each that varies between its rows: "first", "last", "mean", "known" or "by occasion".
        A value by occasion holds until the next visit.
    factors : dict, optional
        The levels of covariates, the reference first. Numbers listed here are labels.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, if the dates themselves do not settle it.
    frequency : str or False, optional
        The column with the number of nests that a row stands for; ``freq`` by default.
    age : str or float, optional
        The nest's age in days when it was found, or the column that holds it.
    encoding, separator, decimal : str, optional
        A text file's encoding, field separator and decimal mark, if they cannot be told from it.
    sheet : str, optional
        The sheet of a workbook, or the table in an R file, if it has several.

    Returns
    -------
    Histories
        For the family ``"nest"``.

    Examples
    --------
    >>> import pandas as pd
    >>> visits = {"nest": "a", "date": [1, 4, 7], "status": ["active", "active", "failed"]}
    >>> read_nests(pd.DataFrame(visits)).to_frame().filter(like="occasion").iloc[0].tolist()
    ['1', '1', '1', '1', '.', '.', 'dead']
    """
    name = source_name(source)
    with one_pass(name):
        other_names = {"nest": "id", "found": "entered", "status": "fate"}
        settings = under_main_names(validate(NestOptions, options), other_names)
        records = _nests(open_table(source, settings), settings, name)
    return as_read(records)


@dataclass(frozen=True)
class _Nests:
    """The nests of a table, and the rows that are left in it."""

    spells: Spells  # by nest
    are_dates: bool
    ids: Column | None  # by row, as are the rest
    place: Column
    nest: Integers
    day: Integers
    firsts: Rows  # each nest's earliest row


def _nests(table: Table, options: NestOptions, source: str) -> Records:
    with within("season"):
        season = Window.parse(options.season)
    if options.last_alive or (not options.date and holds(table.names, LAST_ALIVE)):
        nests = _one_row_each(table, options, season)
    else:
        nests = _from_visits(table, options, season)
    spells = nests.spells
    place = nests.place.take(nests.firsts)
    _doubt_long_nests(spells, place, table.notes)

    origin: Integers = np.ones(len(spells.died), np.int64)
    if nests.are_dates:
        origin = _season_origins(spells.entered, season)
        table.notes.append(f"Day 1 is {listing(as_dates(np.unique(origin)))}.")
    days = spells.since(origin)
    n_days = max(int(days.last_checked.max()) + 1, 2)
    ids = nests.ids
    visits = Visits(
        animal=nests.nest,
        when=nests.day,
        name=lambda row: f"the nest '{ids.strings()[row]}'" if ids else "the nest",
        occasion=nests.day - origin[nests.nest],
        n_occasions=n_days,
    )
    history_options, by_occasion = by_animal(table, options, ids, visits, nests.firsts)
    if options.age is None:
        history_options["age"] = next((name for name in AGE_FOUND if name in table.names), None)
    if len(np.unique(origin)) > 1 and "year" not in [*table.names, *by_occasion]:
        table.columns.append(_years(spells.entered, place, season))
    records = nest_records(days, n_days, table, place, history_options, source)
    return with_covariates(with_age_unit_checked(records, table), by_occasion)


def _fates(options: NestOptions) -> dict[str, str]:
    return {word: ALIVE if fate == "fledged" else fate for word, fate in options.fates.items()}


def _one_row_each(table: Table, options: NestOptions, season: Window) -> _Nests:
    _add_year_for_id(table, options, options.entered, NEST_FOUND, season)
    ids = pop_ids(table, _with_own_id(table, options), NESTS)
    if ids and repeated(ids).any() and check_restarts(table, ids, options, NESTS):
        ids = None  # so as to go on, and find the other questions
    written = pop_spells(table, options, NEST_FOUND, _fates(options))
    spells = written.spells
    are_dates = written.times.kind == "dates"

    _check_not_reversed(written, options)

    bad = BadRows(written.entered, options.drop, "nest")
    is_unchecked = spells.last_checked == NO_TIME
    problem = "the nest fails, so give the day on which that was seen, as last_checked."
    bad.mark(spells.died & is_unchecked, problem)
    if not are_dates:
        bad.mark(spells.entered < 1, "the days are counted from 1. Correct it.")
    checked = np.where(is_unchecked, spells.last_alive, spells.last_checked)
    spells = checked_nests(spells._replace(last_checked=checked), bad, table.notes)
    if ids:
        choice = Choice({"id": False}, "if each row is another nest or attempt")
        bad.mark(repeated(ids), "an earlier row has this nest. Keep one.", [choice])
    kept = bad.settle(spells.died, table.notes, ids.codes if ids else None)
    place = written.entered
    if bad.rows.any():
        keep_rows(table, kept)
        spells = spells.take(kept)
        place = place.take(kept)
        ids = ids and ids.take(kept)
    rows = np.arange(len(kept))
    return _Nests(spells, are_dates, ids, place, rows, spells.entered, rows)


def _check_not_reversed(written: SpellRows, options: NestOptions) -> None:
    """Ask whether 1 is a success, where no such nest has a check after its last day alive."""
    spells = written.spells
    is_numbered = {text.removesuffix(".0") for text in written.fate.texts} == {"0", "1"}
    has_later_check = spells.last_checked > spells.last_alive
    if is_numbered and not options.fates and (has_later_check != spells.died).all():
        text = (
            f"in '{written.fate.name}', 1 was read as a failure, but only the nests with 0 are "
            "checked after their last day alive. Correct the days if they are wrong."
        )
        choice = Choice({"fates": {"1": "alive", "0": "dead"}}, "if 1 is a success")
        ask(Question("fate numbers", text, (choice,)))
        stop_if_asked()


def _with_own_id(table: Table, options: NestOptions) -> NestOptions:
    """Of several columns that are headed as ids, take one that differs on every row."""
    names = id_headings(table.names, NESTS)
    if options.id is not None or len(names) < 2:
        return options
    for name in sorted(names, key=lambda name: name != "id"):
        column = table.get(name, "id")
        if len(column.texts) == len(column.codes) and column.is_filled().all():
            table.roles["id"] = f"'{name}'"
            return options.model_copy(update={"id": name})
    return options


def _add_year_for_id(
    table: Table, options: NestOptions, stated: str | None, usual: tuple[str, ...], season: Window
) -> None:
    """Make a column of the dates' seasons, where the id has a year and the table has none."""
    parts = map(column_name, options.id if isinstance(options.id, list) else ())
    names = [stated] if stated else [name for name in table.names if holds([name], usual)]
    if "year" not in parts or holds(table.names, ("year",)) or len(names) != 1:
        return
    column = table.get(names[0], "date")
    times = read_times([column], options.date_order, 1, [])
    if times.kind == "dates":
        table.columns.append(_years(times.values[0], column, season))


def _years(days: Integers, place: Column, season: Window) -> Column:
    years = season.year(as_dates(days))
    column = column_of("year", years, place.lines, place.unit)
    return replace(column, levels=np.unique(years).tolist())


def _from_visits(table: Table, options: NestOptions, season: Window) -> _Nests:
    _add_year_for_id(table, options, options.date, DATE, season)
    ids = pop_ids(table, options, NESTS)
    if ids is None:
        raise BayesdemogError("no column names the nest of each visit. Name it with id=.")
    nest = _nest_of_each_visit(table, ids, options)
    place, status = pop_needed(table, options, {"date": DATE, "fate": FATE})
    is_failed = _failures(status, options, table.notes)
    times = read_times([place], options.date_order, 1, table.notes)
    day = times.values[0]
    are_dates = times.kind == "dates"
    is_censored = pop_censored(table, is_failed, options)
    is_void = is_failed & is_censored
    if is_void.any():  # such a visit says no more than the nest's first
        day = np.where(is_void, _first_days(nest, day)[nest], day)
        is_failed = is_failed & ~is_void

    bad = BadRows(place, options.drop, "nest")
    if are_dates:
        _check_seasons(nest, day, ids, season, options, bad)
    else:
        bad.mark(day < 1, "the days are counted from 1. Correct it.")
    is_over = _has_fledged(status, nest, day, options)
    spells = _spells_of_visits(nest, day, is_failed, is_over, bad, table.notes)
    doubt_other_fates(table, is_failed, is_censored | spells.died[nest], options)
    was_active = spells.last_alive >= spells.entered
    kept = bad.settle(is_failed & was_active[nest], table.notes, nest)
    if bad.rows.any():
        keep_rows(table, kept)
        nests, nest = np.unique(nest[kept], return_inverse=True)
        spells = spells.take(nests)
        day = day[kept]
        place = place.take(kept)
        ids = ids.take(kept)
    firsts = pd.Series(day).groupby(nest).idxmin().to_numpy(np.int64)
    if len(ids.texts) < len(firsts):  # a question is open, and its nests have no names yet
        stop_if_asked()
    return _Nests(spells, are_dates, ids, place, nest, day, firsts)


def _nest_of_each_visit(table: Table, ids: Column, options: NestOptions) -> Integers:
    """Number the nests, and ask if their ids seem to begin again at each site or in each year."""
    nest = ids.codes.astype(np.int64)
    if not check_restarts(table, ids, options, NESTS):
        return nest
    # Go on as if the numbers do begin again, to find the other questions.
    names = [choice.options["id"][-1] for choice in id_choices(table, ids, NESTS)]
    parts = [table.get(name, "id").codes for name in names]
    return distinct([nest, *parts], len(nest))[0]


def _failures(status: Column, options: NestOptions, notes: list[str]) -> Flags:
    """Say at which visits the nest had failed."""
    fates = _fates(options)
    numbers = {"0", "1"}
    if numbers.isdisjoint(fates) and numbers & {text.removesuffix(".0") for text in status.texts}:
        choices = (
            Choice({"fates": {"1": "alive", "0": "dead"}}, "if it is active"),
            Choice({"fates": {"1": "dead", "0": "alive"}}, "if it has failed"),
        )
        ask(Question("fate numbers", f"in '{status.name}', 1 could be active or failed.", choices))
        stop_if_asked()
    return deaths_in(status, fates, notes)


def _earliest(nest: Integers, day: Integers, rows: Flags) -> Integers:
    """Give each nest's first day among some rows, or _NEVER."""
    days = np.full(int(nest.max()) + 1, _NEVER)
    np.minimum.at(days, nest[rows], day[rows])
    return days


def _first_days(nest: Integers, day: Integers) -> Integers:
    """Give the day of each nest's first visit."""
    return _earliest(nest, day, np.ones(len(day), bool))


def _has_fledged(status: Column, nest: Integers, day: Integers, options: NestOptions) -> Flags:
    """Mark the visits at which the young had left.

    Hatching counts as that if no nest is anything else later, as where chicks leave at once.
    """
    stated = {word.lower(): meaning for word, meaning in options.fates.items()}
    words = [text.lower().removesuffix(".0") for text in status.texts]
    is_over = np.array([stated.get(word, word) in _FLEDGED for word in words])[status.codes]
    means_hatched = [word == "hatched" and word not in stated for word in words]
    is_hatched = np.array(means_hatched)[status.codes]
    is_after_hatching = day > _earliest(nest, day, is_hatched)[nest]
    if (is_after_hatching & ~is_hatched).any():
        return is_over
    return is_over | is_hatched


def _spells_of_visits(
    nest: Integers, day: Integers, is_failed: Flags, is_over: Flags, bad: BadRows, notes: list[str]
) -> Spells:
    """Give each nest's three days, and mark the visits that contradict others."""
    entered = _first_days(nest, day)
    failed_by = _earliest(nest, day, is_failed)
    over_by = _earliest(nest, day, is_over)
    last_unfailed = -_earliest(nest, -day, ~is_failed)  # -_NEVER if there is no such visit
    last_alive = np.minimum(last_unfailed, over_by)
    bad.mark(
        (last_alive == -_NEVER)[nest],
        "this nest is never seen active, so it says nothing of survival. Remove it.",
    )
    remedy = "Correct one, or give a new attempt its own name."
    bad.mark(
        ~is_failed & (day >= failed_by[nest]),
        f"the nest is active on or after a visit at which it had failed. {remedy}",
    )
    bad.mark(
        ~is_over & (day > over_by[nest]),
        f"the nest is active or fails after a visit at which it had fledged. {remedy}",
    )
    failed = failed_by < _NEVER
    last_checked = np.where(failed, failed_by, last_alive)
    if n_later := int((day > last_checked[nest]).sum()):
        notes.append(f"Left out {counted(n_later, 'visit')} after a nest's failure or success.")
    return Spells(entered, last_alive, last_checked, failed)


def _check_seasons(
    nest: Integers, day: Integers, ids: Column, season: Window, options: NestOptions, bad: BadRows
) -> None:
    """Mark the visits in another season than their nest's first."""
    first = _first_days(nest, day)[nest]
    is_later = season.year(as_dates(day)) != season.year(as_dates(first))
    if not is_later.any():
        return
    choices = []
    if (day - first)[is_later].min() < _LONGEST_NEST:
        if quiet := _quiet_season(day):
            choices.append(Choice({"season": quiet}, "if the nesting season spans New Year"))
    elif not isinstance(options.id, list):
        outcome = "if the nests are named afresh each year"
        choices.append(Choice({"id": [ids.name, "year"]}, outcome))
    problem = "this nest is visited in two seasons. Give each attempt its own name, or set season."
    bad.mark(is_later, problem, choices)


def _quiet_season(day: Integers) -> str | None:
    """Give a year that begins after the longest run of months without a visit, if there is one."""
    months = np.unique(as_dates(day).astype("datetime64[M]").astype(np.int64) % 12)
    gaps = np.diff(months, prepend=months[-1] - 12)
    if gaps.max() < 2:
        return None
    first = int(months[gaps.argmax()])
    return f"{MONTHS[first][:3].title()}-{MONTHS[first - 1][:3].title()}"


def _doubt_long_nests(spells: Spells, place: Column, notes: list[str]) -> None:
    lengths = spells.last_checked - spells.entered
    is_long = lengths > max(_LONGEST_NEST, 5 * np.median(lengths))
    if is_long.any():
        row = int(is_long.argmax())
        text = (
            f"The nest on {place.unit} {place.lines[row]} lasts {lengths[row]} days, far longer "
            "than the others. Check its dates."
        )
        notes.append(doubt(text, "long nest"))


def _season_origins(entered: Integers, season: Window) -> Integers:
    """Give day 1 of each nest's season: the earliest day of the year on which any was found."""
    year = season.year(as_dates(entered))
    # By month and day, so that a leap year does not shift its season.
    months = as_dates(entered).astype("datetime64[M]")
    day_in_month = entered - as_dates(months).astype(np.int64)
    month_in_season = months.astype(np.int64) - 12 * year
    month, day = divmod((month_in_season * 31 + day_in_month).min(), 31)
    first_months = (12 * year + month).astype("datetime64[M]")
    return np.asarray(as_dates(first_months).astype(np.int64) + day)
