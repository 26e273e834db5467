"""Read a table with a row for each marked animal: when it was released, and found dead."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from bayesdemog.base import BayesdemogError, Flags, Integers, counted, validate, within
from bayesdemog.data.fates._assemble import ALIVE as MARKED
from bayesdemog.data.fates._assemble import DEAD as RECOVERED
from bayesdemog.data.fates._assemble import BadRows, assemble, blank_cells
from bayesdemog.data.fates._dated import (
    by_animal,
    keep_rows,
    open_table,
    pop_needed,
    repeated,
    with_covariates,
)
from bayesdemog.data.fates._mark_files import as_recoveries
from bayesdemog.data.fates._names import FOUND_DEAD, RELEASED
from bayesdemog.data.fates._options import RecoveryOptions
from bayesdemog.data.formats import with_age_unit_checked
from bayesdemog.data.histories import Histories, Records, as_read
from bayesdemog.data.keywords import RecoveryKeywords, shows_options
from bayesdemog.data.rows import (
    ALIVE,
    DEAD,
    FOLLOWED,
    NO_TIME,
    Visits,
    as_dates,
    check_restarts,
    deaths_in,
    flag_meanings,
    id_choices,
    is_status_heading,
    pop_ids,
    read_times,
    status_of,
    unused_statuses,
)
from bayesdemog.data.tables import (
    Choice,
    Column,
    Question,
    Source,
    Table,
    Window,
    ask,
    doubt,
    one_pass,
    position,
    season_label,
    source_name,
)
from bayesdemog.quantities import YEAR

_ALL_FOUND = (
    "Every animal is found dead, so reporting will be near 1, and survival too low. Add the "
    "animals that were marked and never found; a row with a frequency will do for each year."
)


@shows_options(RecoveryOptions)
def read_recoveries(source: Source, **options: Unpack[RecoveryKeywords]) -> Histories:
    """Read a table with a row for each marked animal: when it was released, and found dead.

    The two columns hold dates, years or seasons such as 2001/02, and the second is empty if the
    animal was never found. An occasion is the start of a season, so an animal found in the season
    of its release died in its first interval. Other columns become covariates.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
    released, found : str, optional
        The columns with the times of release and of being found dead, unless they have usual
        names such as ``ringed`` and ``found_dead``.
    status : str or False, optional
        The column that says whether an animal was found dead or alive. Only the dead are
        recoveries. False says that all were dead.
    fates : dict, optional
        "alive" or "dead" for each status that is not a usual word.
    season : str
        The year from one marking to the next, such as "Jun-May".
    end : int or str, optional
        The last season whose recoveries are all in. By default, the last in the table.
    drop : list of str, optional
        ``["impossible"]`` leaves out the animals whose rows cannot be true.
    id : str, list of str or False, optional
        The column that names the animal, or several that do so together. False says that each
        row is another animal.
    unidentified : list of str, optional
        The ids that mean "not identified", whose rows are left out. ``""`` is an empty cell.
    covariates : list of str or dict, optional
        The columns that describe the animal; by default, all the others. A dict gives a rule for
        each that varies between its rows: "first", "last", "mean" or "known".
    factors : dict, optional
        The levels of covariates, the reference first. Numbers listed here are labels.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, if the dates themselves do not settle it.
    frequency : str or False, optional
        The column with the number of animals that a row stands for; ``freq`` by default.
    age : str or float, optional
        The age at marking, or the column that holds it.
    encoding, separator, decimal : str, optional
        A text file's encoding, field separator and decimal mark, if they cannot be told from it.
    sheet : str, optional
        The sheet of a workbook, or the table in an R file, if it has several.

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
    with one_pass(name):
        settings = validate(RecoveryOptions, options)
        records = _recoveries(open_table(source, settings), settings, name)
    return as_read(records)


def _recoveries(table: Table, options: RecoveryOptions, source: str) -> Records:
    with within("season"):
        season = Window.parse(options.season)
    ids = pop_ids(table, options, FOLLOWED)
    if ids and repeated(ids).any() and check_restarts(table, ids, options, FOLLOWED):
        ids = None  # so as to go on, and find the other questions
    place, finds = pop_needed(table, options, {"released": RELEASED, "found": FOUND_DEAD})
    times = read_times([place, finds], options.date_order, 1, table.notes, are_yearly=True)
    marked, met = times.values
    bad = BadRows(place, options.drop)
    is_dead = _checked_deaths(table, ids, marked, met, options, bad)
    kept = bad.settle(is_dead, table.notes, ids.codes if ids else None)
    keep_rows(table, kept)
    if bad.rows.any():
        place = place.take(kept)
        ids = ids and ids.take(kept)

    animal = ids.codes if ids else np.arange(len(kept))
    is_dead = is_dead[kept]
    marked = marked[kept]
    met = met[kept]
    row_times = np.where(met == NO_TIME, marked, met)
    died = np.where(is_dead, met, marked)
    if times.kind == "dates":
        marked = season.year(as_dates(marked))
        died = season.year(as_dates(died))
        table.notes.append(
            f"A year is {options.season}. Survival is from one year's start to the next, so set "
            "season to begin when the animals are marked."
        )
    has_seasons = times.kind == "seasons" or (times.kind == "dates" and season.spans_new_year)
    spell = season_label if has_seasons else str
    start = int(marked.min())
    end = _end(options, marked, died)
    if options.end is None:
        table.notes.append(
            f"The recoveries were taken as complete to the end of {spell(end)}; end= overrides "
            "that."
        )
    firsts = np.flatnonzero(~repeated(ids)) if ids else np.arange(len(kept))
    if is_dead.sum() == len(firsts) > 2:
        table.notes.append(doubt(_ALL_FOUND, "all found"))
    if n_late := int((is_dead & (died > end)).sum()):
        late = counted(n_late, "row")
        table.notes.append(f"A death after {options.end} counts as not found ({late}).")
    is_dead &= died <= end

    cells = blank_cells(len(firsts), end - start + 2)
    cells[animal, marked - start] = MARKED
    cells[animal[is_dead], died[is_dead] - start + 1] = RECOVERED
    visits = Visits(
        animal=animal,
        when=row_times,
        name=lambda row: f"the animal '{ids.strings()[row]}'" if ids else "the animal",
    )
    history_options, by_occasion = by_animal(table, options, ids, visits, firsts)
    if len(firsts) < len(animal):
        place = place.take(firsts)
    records = assemble(cells, table, place, history_options | {"start": spell(start)}, source)
    if times.kind != "numbers":
        records = with_age_unit_checked(replace(records, time_unit=YEAR), table)
    return as_recoveries(with_covariates(records, by_occasion))


def _checked_deaths(
    table: Table,
    ids: Column | None,
    marked: Integers,
    met: Integers,
    options: RecoveryOptions,
    bad: BadRows,
) -> Flags:
    """Say which rows are of animals found dead, and mark the rows that cannot be true."""
    is_met = met != NO_TIME
    is_dead = _found_dead(table, is_met, options, bad)
    problem = "the animal is found dead before it is released. Correct one."
    bad.mark(is_dead & (met < marked), problem)
    if ids:
        _check_repeats(table, ids, marked, is_met, is_dead, bad)
    return is_dead


def _found_dead(table: Table, is_met: Flags, options: RecoveryOptions, bad: BadRows) -> Flags:
    """Say which of the animals that were met again were dead."""
    if not options.status:
        if options.fates:
            raise BayesdemogError('fates explains a column. Name that with status="...".')
        return is_met if options.status is False else _ask_about_status(table, is_met)
    column = table.pop(options.status, "status")
    is_dead = np.zeros(len(is_met), bool)
    if is_met.any():
        is_dead[is_met] = _deaths(column.take(np.flatnonzero(is_met)), options, table.notes)
    if status := status_of(column):
        problem = "the animal is dead, but nothing says when it was found. Fill that in."
        bad.mark(status.rows(DEAD) & ~is_met, problem)
    if n_alive := int((is_met & ~is_dead).sum()):
        table.notes.append(
            f"A find alive is no recovery, and was not used ({counted(n_alive, 'row')})."
        )
    return is_dead


def _deaths(column: Column, options: RecoveryOptions, notes: list[str]) -> Flags:
    """Read the status of finds. Under a heading such as "Dead?", yes and no need no `fates`."""
    fates: dict[str, str] = {}
    status = status_of(column)
    if status and flag_meanings(column.name):
        meanings = zip(column.texts, status.meanings, strict=True)
        fates = {text: fate for text, fate in meanings if fate in (DEAD, ALIVE)}
    return deaths_in(column, fates | options.fates, notes)


def _ask_about_status(table: Table, is_met: Flags) -> Flags:
    """Ask about a column by which some finds are alive, or some of the dead never found."""
    for status in unused_statuses(table):
        is_alive = status.rows(ALIVE)
        is_dead = status.rows(DEAD)
        # Without any death, and beside animals never found, it tells of their release.
        if (is_alive & ~is_met).any() and not is_dead.any():
            continue
        if (is_alive & is_met).any():
            text = f"{status.example(is_alive & is_met)}, but each find would count as a death."
        elif (is_dead & ~is_met).any() and is_status_heading(status.column.name):
            text = f"{status.example(is_dead & ~is_met)}, but that animal is never found."
        else:
            continue
        choices = (
            Choice({"status": status.column.name}, "to count the finds that it says are dead"),
            Choice({"status": False}, "if all the finds are dead, and no others"),
        )
        ask(Question("unused status", text, choices))
        return is_met & ~is_alive
    return is_met


def _check_repeats(
    table: Table, ids: Column, marked: Integers, is_met: Flags, is_dead: Flags, bad: BadRows
) -> None:
    """Mark an id's further rows. Only finds alive may add to its one release and death."""
    is_repeat = repeated(ids)
    if not is_repeat.any():
        return
    is_extra = np.zeros(len(marked), bool)
    only_once = np.flatnonzero(is_dead | ~is_met)
    if len(only_once):
        is_extra[only_once] = repeated(ids.take(only_once))
    first = np.flatnonzero(~is_repeat)[ids.codes]
    choices = id_choices(table, ids, FOLLOWED)
    choices.append(Choice({"id": False}, "if each row is another animal"))
    bad.mark(
        is_extra | (marked != marked[first]),
        "an earlier row has this id, and an animal is marked and dies once. Keep one.",
        choices,
    )


def _end(options: RecoveryOptions, marked: Integers, died: Integers) -> int:
    """Give the last season whose recoveries count."""
    if options.end is None:
        return int(died.max())
    last = int(marked.max())
    short = options.end.split("/")[0]
    end = position(options.end)
    if last > 1000 and short.isdecimal() and len(short) <= 2:  # as the table may write its years
        end = last + (int(short) - last + 50) % 100 - 50
    if end is None or end % 1 or end < last:
        raise BayesdemogError("end should be a season no earlier than the last release.")
    return int(end)
