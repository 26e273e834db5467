"""The plain tables in which people keep recoveries, known fates and nests, with dates."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, Flags, Integers, listing, validate, within
from bayesdemog.data.fates._assemble import (
    ALIVE,
    DEAD,
    assemble,
    blank_cells,
    column_of,
    refuse_rows,
    stated,
    whole_numbers,
)
from bayesdemog.data.fates._names import (
    AGE_FOUND,
    DATE,
    ENTERED,
    FATE,
    FOUND_DEAD,
    ID,
    LAST_ALIVE,
    LAST_CHECKED,
    NEST,
    NEST_FOUND,
    RELEASED,
    deaths_in,
    holds,
    layout_of,
    pop_column,
    pop_needed,
)
from bayesdemog.data.fates._options import (
    DatedTableOptions,
    KnownFateOptions,
    NestOptions,
    RecoveryOptions,
    SpellOptions,
)
from bayesdemog.data.fates._pairs import with_known_fates
from bayesdemog.data.fates._spells import nest_records
from bayesdemog.data.fates._steps import Spells, lay_out, occasion_days, unit_of
from bayesdemog.data.fates._summaries import as_recoveries
from bayesdemog.data.fates._times import NO_TIME, as_dates, read_times
from bayesdemog.data.histories import KNOWN_FATE, Histories, Records, as_read, with_shares
from bayesdemog.data.tables import (
    MISSING,
    Column,
    Source,
    Table,
    Window,
    as_table,
    doubt,
    open_source,
    position,
    season_label,
    source_name,
)
from bayesdemog.quantities import INTERVAL, YEAR

_LONGEST_NEST = 150  # days; few birds but albatrosses take longer


def read_recoveries(source: Source, **options: Any) -> Histories:
    """Read a table with a row for each marked animal: when it was released, and found dead.

    The two columns hold dates or years, and the second is empty if the animal was never found.
    An occasion is the start of a season, so an animal found in the season of its release died
    in its first interval. Other columns become covariates.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
    released, found : str, optional
        Those columns, unless they have usual names such as ``ringed`` and ``found_dead``.
    season : str
        The year from one marking to the next, such as "Jun-May".
    end : int or str, optional
        The last season whose recoveries are all in. By default, the last in the table.
    id, frequency, age, factors, date_order, encoding, separator, decimal, sheet : optional
        As for `read_histories` and `read_sightings`.

    Returns
    -------
    Histories
        For the family ``"recovery"``.

    Examples
    --------
    >>> import pandas as pd
    >>> table = {"released": ["2001-06-20", "2002-06-25"], "found_dead": ["2003-02-11", None]}
    >>> list(read_recoveries(pd.DataFrame(table), season="Jun-May").occasions)
    ['2001/02', '2002/03', '2003/04']
    """
    name = source_name(source)
    with within(name):
        settings = validate(RecoveryOptions, options)
        records = _recoveries(_open(source, settings), settings, name)
    return as_read(records)


def read_known_fates(source: Source, **options: Any) -> Histories:
    """Read a table with a row for each spell at risk: entered, last alive and fate.

    The times are dates, or the numbers of occasions. An animal that is lost and found again has
    a row for each spell, and the gap says nothing of its survival. A death falls in the interval
    after the animal was last alive, or anywhere up to `last_checked`.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
    entered, last_alive, last_checked, fate : str, optional
        Those columns, unless they have these or other usual names.
    fates : dict, optional
        "alive" or "dead" for each fate that is not a usual word, as in ``{"shot": "dead"}``.
        Of numbers, 1 is dead.
    step : {"day", "week", "month", "year"} or int
        The length of an interval, for which survival is reported; a number is of days.
    start : date, optional
        The first occasion. By default, the first entry.
    id, frequency, age, factors, date_order, encoding, separator, decimal, sheet : optional
        As for `read_histories` and `read_sightings`. Age is at entry, in steps.

    Returns
    -------
    Histories
        For the family ``"known_fate"``.

    Examples
    --------
    >>> import pandas as pd
    >>> table = {"entered": "2020-11-02", "last_alive": ["2020-11-09", "2020-11-23"]}
    >>> ducks = pd.DataFrame(table | {"fate": ["dead", "alive"]})
    >>> read_known_fates(ducks, step="week").n_occasions
    4
    """
    name = source_name(source)
    with within(name):
        settings = validate(KnownFateOptions, options)
        records = _known_fates(_open(source, settings), settings, name)
    return as_read(records)


def read_nests(source: Source, **options: Any) -> Histories:
    """Read a table of visits to nests, or one with a row for each nest.

    A visit has the ``nest``, a ``date`` and a ``status`` such as active, fledged or failed. A
    nest's row has the days ``found``, ``last_alive`` and ``last_checked``, and a ``fate`` of 1
    for a failure; RMark's names are known too. Days are dates or numbers. An occasion is a day
    of the season, so that several years lie side by side, with a covariate ``year``.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
    id, date, entered, last_alive, last_checked, fate : str, optional
        Those columns, unless they have usual names. `entered` is the day found, and `fate`
        is a visit's status too.
    fates : dict, optional
        "alive" or "dead" for each status that is not a usual word.
    season : str
        The part of the year in which birds nest, if it spans New Year, as in "Sep-Mar".
    frequency, age, factors, date_order, encoding, separator, decimal, sheet : optional
        As for `read_histories` and `read_sightings`. Age is when found, in days.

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
    with within(name):
        settings = validate(NestOptions, options)
        records = _nests(_open(source, settings), settings, name)
    return as_read(records)


def _open(source: Source, options: DatedTableOptions) -> Table:
    table = as_table(open_source(source, options), options, lambda x: bool(layout_of(x)))
    for column in table.columns:
        if re.fullmatch(r"(?i)(grand )?(totals?|sum)\W*", column.texts[column.codes[-1]]):
            column.fail(len(column.codes) - 1, "this row seems to hold totals. Remove it.")
    return table


def _roles(table: Table, options: DatedTableOptions, ids: Column | None) -> dict[str, Any]:
    """Give the options of `assemble`, with the ids back in the table."""
    given = {"frequency": options.frequency} | stated(options, "factors", "age")
    if ids:
        table.columns.append(ids)
        given["id"] = ids.name
    count = table.pop_role("frequency", options.frequency, ("freq", "frequency"))
    if count:
        count.counts("Correct it, or set frequency=False if it is a transmitter's.")
        whole_numbers(count, "a frequency", 1)
        table.columns.append(count)
    return given


def _recoveries(table: Table, options: RecoveryOptions, source: str) -> Records:
    place = pop_needed(table, "released", options.released, RELEASED)
    found = pop_needed(table, "found", options.found, FOUND_DEAD)
    ids = pop_column(table, "id", options.id, ID)
    (marked, died), are_dates = read_times([place, found], options.date_order, 1, table.notes)
    is_found = died != NO_TIME
    problem = "the animal is found dead before it is released. Correct one."
    refuse_rows(place, is_found & (died < marked), problem)
    if is_found.all() and len(is_found) > 2:
        table.notes.append(
            doubt(
                "Every animal is found dead, so reporting will be near 1, and survival too low. "
                "Add the animals that were marked and never found; a row with a frequency will do "
                "for each year."
            )
        )
    if ids:
        repeats = pd.Series(ids.codes).duplicated().to_numpy()
        problem = "an earlier row has this id, and an animal is marked and dies once. Keep one."
        refuse_rows(place, repeats, problem)
    with within("season"):
        season = Window.parse(options.season)
    died = np.where(is_found, died, marked)
    if are_dates:
        marked, died = (season.year(as_dates(x)) for x in (marked, died))
    start, end = int(marked.min()), position(options.end or died.max())
    if end is None or end % 1 or end < marked.max():
        raise BayesdemogError("end should be a season no earlier than the last release.")
    if n_late := int((is_found & (died > end)).sum()):
        table.notes.append(f"{n_late:,} rows found dead after {options.end} count as not found.")
    is_found &= died <= end
    cells = blank_cells(len(marked), int(end) - start + 2)
    cells[np.arange(len(marked)), marked - start] = ALIVE
    cells[is_found, died[is_found] - start + 1] = DEAD
    spell = season_label if are_dates and season.spans_new_year else str
    if are_dates:
        table.notes.append(
            f"A year is {options.season}. Survival is from one year's start to the next, so set "
            "season to begin when the animals are marked."
        )
    if options.end is None:
        table.notes.append(
            f"The recoveries were taken as complete to the end of {spell(int(end))}; end= "
            "overrides that."
        )
    given = _roles(table, options, ids) | {"start": spell(start)}
    records = as_recoveries(assemble(cells, table, place, given, source))
    return replace(records, time_unit=YEAR if are_dates or start > 1800 else INTERVAL)


def _spells(
    table: Table, options: SpellOptions, entered: Sequence[str]
) -> tuple[Column, list[Integers], Flags, bool]:
    """Give the rows' places, their three times, whether they die, and whether times are dates."""
    columns = [
        pop_needed(table, "entered", options.entered, entered),
        pop_needed(table, "last_alive", options.last_alive, LAST_ALIVE),
    ]
    checked = pop_column(table, "last_checked", options.last_checked, LAST_CHECKED)
    died = deaths_in(pop_needed(table, "fate", options.fate, FATE), options.fates, table.notes)
    times, are_dates = read_times(
        [*columns, *filter(None, [checked])], options.date_order, 2, table.notes
    )
    return columns[0], [*times, np.full(len(died), NO_TIME)][:3], died, are_dates


def _known_fates(table: Table, options: KnownFateOptions, source: str) -> Records:
    ids = pop_column(table, "id", options.id, ID)
    place, (i, j, k), died, are_dates = _spells(table, options, ENTERED)
    refuse_rows(place, j < i, "the animal is last alive before it enters. Correct one.")
    problem = "the animal is found dead before it is last alive. Correct one."
    refuse_rows(place, (k != NO_TIME) & (k < j), problem)
    animal = ids.codes if ids else np.arange(len(i))
    order = np.lexsort((died, j, i, animal))
    follows, before, after = np.diff(animal[order]) == 0, order[:-1], order[1:]
    problems = {
        "the animal has died in an earlier row. Remove one, or correct its fate.": died[before],
        "this spell overlaps another of the same animal. Merge them.": i[after] < j[before],
    }
    for problem, is_bad in problems.items():
        refuse_rows(place, np.isin(np.arange(len(i)), after[follows & is_bad]), problem)

    k = np.where(died & (k != NO_TIME), k, j)
    unit, given = INTERVAL, {}
    if are_dates:
        unit = unit_of(options.step)
        origin = options.start or as_dates(i.min()).item()
        edges = occasion_days(origin, int(k.max()), unit)
        table.notes.append(
            f"Occasion 1 is {origin}, and survival is per {unit.name}; step= overrides that."
        )
        refuse_rows(place, i < edges[0], "the animal enters before start. Correct one.")
    elif options.model_fields_set & {"step", "start"}:
        raise BayesdemogError("step and start are for dates, and these are numbers. Remove them.")
    else:
        edges, given = np.arange(i.min(), k.max() + 2), {"start": int(i.min())}
    starts = np.flatnonzero(np.append(True, ~follows))
    laid = lay_out(Spells(i[order], j[order], k[order], died[order], starts), edges)
    rows = order[starts]
    _keep_constant(table, animal, rows, options)
    given |= _roles(table, options, ids and ids.take(rows))
    records = replace(assemble(laid.cells, table, place.take(rows), given, source), time_unit=unit)
    if laid.shares is None:
        return with_known_fates(records, laid.at_risk, KNOWN_FATE)
    return with_shares(with_known_fates(records, None, KNOWN_FATE), laid.shares)


def _keep_constant(
    table: Table, animal: Integers, rows: NDArray[np.intp], options: DatedTableOptions
) -> None:
    """Keep a row for each animal: its first age, and the columns on which its rows agree."""
    kept, changing = [], []
    needed = [*options.factors, options.frequency or "freq", "frequency"]
    for column in table.columns:
        if column.name in (str(options.age).lower(), *AGE_FOUND):
            kept.append(column.take(rows))
            continue
        is_filled = np.array([text.lower() not in MISSING for text in column.texts])[column.codes]
        chosen = rows.copy()
        chosen[animal[is_filled]] = np.flatnonzero(is_filled)
        differs = is_filled & (column.codes != column.codes[chosen][animal])
        if not differs.any():
            kept.append(column.take(chosen))
        elif column.name in map(str.lower, needed):
            column.fail(int(differs.argmax()), "another row of this id differs. Correct one.")
        else:
            changing.append(column.name)
    if changing:
        table.notes.append(f"{listing(changing)}: left out, as the rows of one id differ in it.")
    table.columns = kept


def _nests(table: Table, options: NestOptions, source: str) -> Records:
    ids = pop_column(table, "id", options.id, (*NEST, *ID))
    if options.last_alive or (not options.date and holds(table.names, LAST_ALIVE)):
        place, (i, j, k), failed, are_dates = _spells(table, options, NEST_FOUND)
        problem = "the nest fails, so give the day on which that was seen, as last_checked."
        refuse_rows(place, failed & (k == NO_TIME), problem)
        k = np.where(k == NO_TIME, j, k)
    else:
        if not ids:
            raise BayesdemogError("no column names the nest of each visit. Name it with id=.")
        place, (i, j, k), failed, are_dates = _visits(table, options, ids)
        ids = column_of(ids.name, ids.texts, place.lines, place.unit)
    if (is_long := k - i > max(_LONGEST_NEST, 5 * np.median(k - i))).any():
        row = int(is_long.argmax())
        text = f"The nest on {place.unit} {place.lines[row]} lasts {k[row] - i[row]} days"
        table.notes.append(doubt(f"{text}, far longer than the others. Check its dates."))
    if are_dates:
        origin = _season_origins(i, table, place, options)
    else:
        refuse_rows(place, i < 1, "the days are counted from 1. Correct it.")
        origin = np.ones(len(i), np.int64)
    given = _roles(table, options, ids)
    if options.age is None:
        given["age"] = next((x for x in AGE_FOUND if x in table.names), None)
    i, j, k = i - origin, j - origin, k - origin
    return nest_records(i, j, k, failed, max(int(k.max()) + 1, 2), table, place, given, source)


def _visits(
    table: Table, options: NestOptions, ids: Column
) -> tuple[Column, list[Integers], Flags, bool]:
    """Give what `_spells` does, from the visits, and leave the table a row for each nest."""
    place = pop_needed(table, "date", options.date, DATE)
    status = pop_needed(table, "fate", options.fate, FATE)
    if not options.fates and {"0", "1"} & set(status.texts):
        raise BayesdemogError(
            f"in '{status.name}', 1 could be active or failed. Say which, as in "
            'fates={"1": "alive", "0": "dead"}.'
        )
    ids.refuse([not text for text in ids.texts], lambda _: "the nest is missing. Fill it in.")
    is_failed, nest = deaths_in(status, options.fates, table.notes), ids.codes.astype(np.int64)
    (day,), are_dates = read_times([place], options.date_order, 1, table.notes)
    beyond = int(day.max()) + 1
    by_nest = pd.DataFrame({"day": day, "alive": np.where(is_failed, NO_TIME, day)})
    by_nest = by_nest.assign(dead=np.where(is_failed, day, beyond)).groupby(nest)
    i, j, k = (
        x.to_numpy() for x in (by_nest["day"].min(), by_nest["alive"].max(), by_nest["dead"].min())
    )
    problem = "this nest is never seen active, so it says nothing of survival. Remove it."
    refuse_rows(place, (j == NO_TIME)[nest], problem)
    problem = (
        "the nest is active on or after a visit at which it had failed. Correct one, or give a "
        "new attempt its own name."
    )
    refuse_rows(place, ~is_failed & (day >= k[nest]), problem)
    if are_dates:
        year = Window.parse(options.season).year(as_dates(day))
        problem = (
            "this nest is visited in two seasons. Give each attempt its own name, or set season, "
            'as in season="Sep-Mar".'
        )
        refuse_rows(
            place, year != pd.Series(year).groupby(nest).transform("min").to_numpy(), problem
        )
    if n_later := int((day > k[nest]).sum()):
        table.notes.append(f"{n_later:,} visits after a nest's failure add nothing.")
    rows, failed = by_nest["day"].idxmin().to_numpy(np.int64), k < beyond
    _keep_constant(table, nest, rows, options)
    return place.take(rows), [i, j, np.where(failed, k, j)], failed, are_dates


def _season_origins(found: Integers, table: Table, place: Column, options: NestOptions) -> Integers:
    """Give day 1 of each nest's season: the earliest day of the year on which any was found."""
    with within("season"):
        season = Window.parse(options.season)
    year = season.year(as_dates(found))
    # By month and day, so that a leap year does not shift its season.
    months = as_dates(found).astype("datetime64[M]")
    day = found - as_dates(months).astype(np.int64)
    month, day = divmod(((months.astype(np.int64) - 12 * year) * 31 + day).min(), 31)
    origin = as_dates((12 * year + month).astype("datetime64[M]")).astype(np.int64) + day
    table.notes.append(f"Day 1 is {listing(as_dates(np.unique(origin)))}.")
    if len(set(year)) > 1 and "year" not in table.names:
        column = column_of("year", year, place.lines, place.unit)
        table.columns.append(replace(column, levels=np.unique(year).tolist()))
    return origin
