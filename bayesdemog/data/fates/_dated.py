"""What the tables of recoveries, known fates and nests share: finding and keeping their columns."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Flags, counted, listing
from bayesdemog.data.fates._assemble import Rows, stated, whole_numbers
from bayesdemog.data.fates._names import (
    AGE_FOUND,
    FATE,
    LAST_ALIVE,
    LAST_CHECKED,
    layout_of,
    pop_column,
)
from bayesdemog.data.fates._options import DatedTableOptions, SpellOptions
from bayesdemog.data.fates._spells import Spells
from bayesdemog.data.formats import is_yes_or_no
from bayesdemog.data.histories import Records, Varying
from bayesdemog.data.rows import (
    ALIVE,
    CENSORED,
    DEAD,
    NO_TIME,
    RowTimes,
    Visits,
    agreed_rows,
    animal_columns,
    deaths_in,
    flag_meanings,
    is_counted,
    read_times,
    status_of,
    unused_statuses,
)
from bayesdemog.data.tables import (
    MISSING,
    Choice,
    Column,
    Question,
    Source,
    Table,
    as_table,
    ask,
    doubt,
    heading_words,
    open_source,
    stop_if_asked,
)

Options = TypeVar("Options", bound=DatedTableOptions)

_FREQUENCY = ("freq", "frequency")
_MEANINGS = {
    "released": "when the animal was marked",
    "found": "when it was found dead",
    "entered": "the first day at risk",
    "last_alive": "the last day known alive",
    "date": "the day of the visit",
    "fate": "the fate",
}
_DATE = re.compile(r"\w+[-/., ]+\w+[-/., ]+\d+.*|[0-9]{5}([.,][0-9]+)?|[0-9]{8}")
_TIME_WORDS = {"date", "day", "year", "time", "week", "occasion", "season"}
_TIME_WORDS |= {"start", "begin", "end", "stop", "first", "last", "exit", "from", "to", "until"}
_ENDINGS = {"failed", "failure", "found", "recovered", "recovery"}


def open_table(source: Source, options: DatedTableOptions) -> Table:
    """Open a table, and look for its header by the usual names."""
    return as_table(open_source(source, options), options, lambda names: bool(layout_of(names)))


def under_main_names(options: Options, other_names: Mapping[str, str]) -> Options:
    """Move the values of options that have two names to the main one."""
    moved = {}
    for other, main in other_names.items():
        if getattr(options, other) is None:
            continue
        if getattr(options, main) is not None:
            raise BayesdemogError(f"{other} and {main} name the same column. Remove one.")
        moved[main] = getattr(options, other)
    return options.model_copy(update=moved)


def pop_needed(
    table: Table, options: DatedTableOptions, usual: Mapping[str, Sequence[str]]
) -> list[Column]:
    """Remove and give a column for each of some options, and ask about all that have none."""
    headings = listing(table.names)
    columns: dict[str, Column | None] = {}
    # A column that an option names is not to be taken for another role by its heading.
    for key in sorted(usual, key=lambda key: getattr(options, key) is None):
        columns[key] = pop_column(table, key, getattr(options, key), usual[key])
    missing = [key for key in usual if columns[key] is None]
    times = [column for column in table.columns if _may_hold_times(column)]
    for place, key in enumerate(missing):
        if key == "fate":
            likely = [column for column in table.columns if status_of(column)]
        else:
            likely = times[place:] + times[:place]
        text = f"none of the columns {headings} is clearly '{key}'. Name it, as in {key}=\"...\"."
        outcome = f"if that is {_MEANINGS[key]}"
        choices = [Choice({key: column.name}, outcome) for column in likely[:3]]
        ask(Question("no column", text, tuple(choices)))
    if missing:
        stop_if_asked()
    return [column for key in usual if (column := columns[key])]


def _holds_dates(column: Column) -> bool:
    texts = [text for text in column.texts[:50] if text.lower() not in MISSING]
    return bool(texts) and all(map(_DATE.fullmatch, texts))


def _may_hold_times(column: Column) -> bool:
    if _holds_dates(column) and not column.is_numeric():
        return True
    is_headed = not _TIME_WORDS.isdisjoint(heading_words(column.name))
    return is_headed and (is_counted(column) or _holds_dates(column))


@dataclass(frozen=True)
class SpellRows:
    """A table's spells as they are written: `last_checked` is NO_TIME where it is not given."""

    spells: Spells
    times: RowTimes
    entered: Column
    last_checked: Column | None
    fate: Column
    is_censored: Flags  # by a column that overrules the fate


def pop_spells(
    table: Table, options: SpellOptions, entered: Sequence[str], fates: Mapping[str, str]
) -> SpellRows:
    """Remove and read the columns of entry, last alive, last checked and fate."""
    checked = None
    if options.last_checked:
        checked = table.pop(options.last_checked, "last_checked")
    usual = {"entered": entered, "last_alive": LAST_ALIVE, "fate": FATE}
    begun, alive, fate = pop_needed(table, options, usual)
    if options.last_checked is None:
        checked = pop_column(table, "last_checked", None, LAST_CHECKED)
    died = deaths_in(fate, fates, table.notes)
    is_censored = pop_censored(table, died, options)
    died = died & ~is_censored
    doubt_other_fates(table, died, is_censored, options)
    columns = [begun, alive] if checked is None else [begun, alive, checked]
    times = read_times(columns, options.date_order, 2, table.notes)
    ends = np.full(len(died), NO_TIME) if checked is None else times.values[2]
    spells = Spells(times.values[0], times.values[1], ends, died)
    if options.last_checked is None and not (died & (ends != NO_TIME)).any():
        _ask_about_days_of_death(table, spells, times.kind == "dates")
    return SpellRows(spells, times, begun, checked, fate, is_censored)


def pop_censored(table: Table, died: Flags, options: SpellOptions) -> Flags:
    """Mark the rows that a column of yes and no censors. Ask about one that disputes a death."""
    if options.censored:
        column = table.pop(options.censored, "censored")
        is_censored = column.flags()
        if n_deaths := int((died & is_censored).sum()):
            table.notes.append(
                f"'{column.name}' censors {counted(n_deaths, 'death')}. Such a history ends when "
                "last alive."
            )
        return is_censored
    if options.censored is not None:
        return np.zeros(len(died), bool)
    for column in table.columns:
        status = status_of(column) if _asks_of_censoring(column) else None
        if status is None:
            continue
        disputed = status.rows(CENSORED) & died
        if disputed.any():
            text = f"{status.example(disputed)}, but the fate there is a death."
            choices = (
                Choice({"censored": column.name}, "to end such histories when last alive"),
                Choice({"censored": False}, "to count their deaths"),
            )
            ask(Question("unused status", text, choices))
        return status.rows(CENSORED)
    return np.zeros(len(died), bool)


def _asks_of_censoring(column: Column) -> bool:
    meanings = flag_meanings(column.name)
    return meanings is not None and meanings[0] == CENSORED and is_yes_or_no(column)


def doubt_other_fates(
    table: Table, died: Flags, may_die_later: Flags, options: SpellOptions
) -> None:
    """Hold the fates against the columns that speak of them too, unless `covariates` is given."""
    if options.covariates is not None:
        return
    for status in unused_statuses(table):
        if _asks_of_censoring(status.column):
            continue
        name = status.column.name
        disputed = status.rows(CENSORED) & died
        if flag_meanings(name):
            disputed |= status.rows(ALIVE) & died
        disputed |= status.rows(DEAD) & ~died & ~may_die_later
        if disputed.any():
            text = (
                f"{status.example(disputed)}, which does not agree with the fate there. The fate "
                "was used; correct it if it is wrong."
            )
            unlisted = {name, *_role_names(options)}
            others = [other for other in table.names if other not in unlisted]
            choice = Choice({"covariates": others}, "to leave that column out")
            table.notes.append(doubt(text, "unused status", [choice]))


def _role_names(options: DatedTableOptions) -> set[str]:
    """Give the names of the columns of frequencies and ages, which are no covariates."""
    counts = _FREQUENCY if options.frequency is None else (options.frequency,)
    ages = (options.age,) if isinstance(options.age, str) else AGE_FOUND
    return {str(name).lower() for name in (*counts, *ages)}


def _ask_about_days_of_death(table: Table, spells: Spells, are_dates: bool) -> None:
    """Ask about a column that would be a covariate, but seems to say when the dead were found."""
    for column in table.columns:
        rows = column.is_filled() & spells.died
        if rows.any() and _seems_day_of_death(column, spells, are_dates):
            text = f"{column.place(rows)}: this seems to say when a death was found."
            outcome = "if each death lies between then and the last time alive"
            choices = (
                Choice({"last_checked": column.name}, outcome),
                Choice({"last_checked": False}, "if it is something else"),
            )
            ask(Question("day of death", text, choices))


def _seems_day_of_death(column: Column, spells: Spells, are_dates: bool) -> bool:
    """Judge a column that is filled for some of the dead, by its heading and its cells."""
    is_filled = column.is_filled()
    rows = is_filled & spells.died
    meanings = flag_meanings(column.name)
    asks_of_death = meanings is not None and meanings[0] == DEAD
    is_headed = asks_of_death or not _ENDINGS.isdisjoint(heading_words(column.name))
    if are_dates:
        is_only_for_the_dead = (rows == is_filled).all() and not spells.died.all()
        return bool(is_headed or is_only_for_the_dead) and _holds_dates(column)
    if is_headed and is_counted(column) and column.is_numeric():
        days = column.numbers()[rows]
        return bool(days.max() > 1 and (days >= spells.last_alive[rows]).all())
    return False


def keep_rows(table: Table, rows: Rows) -> None:
    """Keep these rows of the table's remaining columns, where they are not all its rows."""
    if table.columns and len(rows) < len(table.columns[0].codes):
        table.columns = [column.take(rows) for column in table.columns]


def by_animal(
    table: Table, options: DatedTableOptions, ids: Column | None, visits: Visits, firsts: Rows
) -> tuple[dict[str, Any], dict[str, Varying]]:
    """Leave the table one row for each animal; `firsts` has the earliest row of each.

    Give the options of `assemble`, and the covariates that are kept by occasion.
    """
    history_options: dict[str, Any] = {"frequency": options.frequency} | stated(options, "age")
    role_columns = []
    if ids is not None:
        history_options["id"] = ids.name
        role_columns.append(ids.take(firsts))
    role_columns += [column.take(firsts) for column in _pop_ages(table, options)]
    frequency = _pop_frequency(table, options, visits)
    if frequency:
        role_columns.append(frequency)

    by_occasion: dict[str, Varying] = {}
    history_options["factors"] = options.factors
    has_one_row_each = len(firsts) == len(visits.animal) and (np.diff(firsts) == 1).all()
    if options.covariates is not None or not has_one_row_each:
        kept = animal_columns(table, visits, options, asks=False, carries_on=True)
        if not isinstance(options.covariates, list):
            names = {*(column.name for column in kept.constant), *kept.by_occasion}
            left_out = [column for column in table.columns if column.name not in names]
            _doubt_slips(left_out, visits, table.notes)
        table.columns = kept.constant
        history_options["factors"] = kept.factors
        by_occasion = kept.by_occasion
    if by_occasion:
        table.notes.append(f"A value of {listing(by_occasion)} holds until the id's next one.")
    table.columns += role_columns
    return history_options, by_occasion


def _pop_ages(table: Table, options: DatedTableOptions) -> list[Column]:
    """Remove and give the column that `age` names, or else all that are headed as ages."""
    if isinstance(options.age, str):
        return [table.pop(options.age, "age")]
    return [table.pop(name, "age") for name in AGE_FOUND if name in table.names]


def _pop_frequency(table: Table, options: DatedTableOptions, visits: Visits) -> Column | None:
    """Remove any column of frequencies, and give it with one row for each animal."""
    column = table.pop_role("frequency", options.frequency, _FREQUENCY)
    if not column:
        return None
    column.counts("Correct it, or set frequency=False if it is a transmitter's.")
    rows, conflict = agreed_rows(column, whole_numbers(column, "a frequency", 1), visits)
    if conflict:
        raise BayesdemogError(f"{conflict} Correct one, or set frequency=False.")
    return column.take(rows.astype(np.intp))


def _doubt_slips(left_out: Sequence[Column], visits: Visits, notes: list[str]) -> None:
    """Doubt the loss of a full column in which the rows of only a few ids differ."""
    n_with_several = int((np.bincount(visits.animal) > 1).sum())
    for column in left_out:
        is_filled = column.is_filled()
        cells = pd.Series(np.where(is_filled, column.codes, np.nan))
        n_differing = int((cells.groupby(visits.animal).nunique() > 1).sum())
        if is_filled.mean() >= 0.9 and 3 * n_differing <= n_with_several:
            conflict = agreed_rows(column, cells.to_numpy(), visits)[1]
            text = f"A covariate was left out. On {conflict} Correct one if it is a slip."
            choice = Choice({"covariates": {column.name: "first"}}, "to keep each id's first value")
            notes.append(doubt(text, "changing column", [choice]))


def with_covariates(records: Records, by_occasion: Mapping[str, Varying]) -> Records:
    """Add the covariates that `by_animal` kept by occasion."""
    return replace(records, varying={**records.varying, **by_occasion})


def repeated(ids: Column) -> Flags:
    """Mark the rows whose id an earlier row has."""
    if len(ids.texts) == len(ids.codes):
        return np.zeros(len(ids.codes), bool)
    return np.asarray(pd.Series(ids.codes).duplicated())
