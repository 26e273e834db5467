"""Read a table with a row for each spell in which a tracked animal was at risk."""

import datetime
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Flags, Integers, validate
from bayesdemog.data.fates._assemble import BadRows, Rows, assemble
from bayesdemog.data.fates._dated import (
    SpellRows,
    by_animal,
    keep_rows,
    open_table,
    pop_spells,
    under_main_names,
    with_covariates,
)
from bayesdemog.data.fates._names import DAY_OF_DEATH, ENTERED, holds
from bayesdemog.data.fates._options import KnownFateOptions
from bayesdemog.data.fates._spells import Spells, lay_out, occasion_days, with_known_fates
from bayesdemog.data.formats import with_age_unit_checked
from bayesdemog.data.histories import KNOWN_FATE, Histories, Records, as_read, with_shares
from bayesdemog.data.keywords import KnownFateKeywords, shows_options
from bayesdemog.data.rows import (
    ALIVE,
    CENSORED,
    DEAD,
    FOLLOWED,
    NO_TIME,
    Visits,
    as_dates,
    check_restarts,
    flag_meanings,
    id_choices,
    meaning_of,
    pop_ids,
)
from bayesdemog.data.tables import (
    Choice,
    Column,
    Question,
    Source,
    Table,
    ask,
    one_pass,
    season_label,
    source_name,
)
from bayesdemog.quantities import INTERVAL, YEAR, TimeUnit


@shows_options(KnownFateOptions)
def read_known_fates(source: Source, **options: Unpack[KnownFateKeywords]) -> Histories:
    """Read a table with a row for each spell at risk: entered, last alive and fate.

    The times are dates, or the numbers of occasions. Every day at risk counts, whatever the
    `step`. An animal that is lost and found again has a row for each spell, and the gap says
    nothing of its survival. A death falls anywhere from when the animal was last alive to
    `last_checked`. With no `last_checked` it falls on the next day, or in the next step if every
    date is the date of an occasion.

    Parameters
    ----------
    source : str, path or pandas.DataFrame
    entered, last_alive, last_checked, fate : str, optional
        The columns with the first day at risk, the last day known alive, the day on which a
        death was found, and the fate. By default they are found by their usual names. `status`
        is another name for `fate`.
    fates : dict, optional
        "alive" or "dead" for each fate that is not a usual word, as in ``{"shot": "dead"}``.
        Of numbers, 1 is dead.
    censored : str or False, optional
        A column of yes and no. An animal with yes leaves alive, whatever its fate.
    step : {"day", "week", "month", "year"} or int
        The length of an interval, for which survival is reported; a number is of days.
    start : date, optional
        The first occasion. By default, the first entry.
    drop : list of str, optional
        ``["impossible"]`` leaves out the animals whose rows cannot be true.
    id : str, list of str or False, optional
        The column that names the animal, or several that do so together. False says that each
        row is another animal.
    unidentified : list of str, optional
        The ids that mean "not identified", whose rows are left out. ``""`` is an empty cell.
    covariates : list of str or dict, optional
        The columns that describe the animal; by default, all the others. A dict gives a rule for
        each that varies between its rows: "first", "last", "mean", "known" or "by occasion".
        A value by occasion holds until the animal's next spell.
    factors : dict, optional
        The levels of covariates, the reference first. Numbers listed here are labels.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, if the dates themselves do not settle it.
    frequency : str or False, optional
        The column with the number of animals that a row stands for; ``freq`` by default.
    age : str or float, optional
        The age in the step of entry, counted in steps, or the column that holds it.
    encoding, separator, decimal : str, optional
        A text file's encoding, field separator and decimal mark, if they cannot be told from it.
    sheet : str, optional
        The sheet of a workbook, or the table in an R file, if it has several.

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
    with one_pass(name):
        settings = under_main_names(validate(KnownFateOptions, options), {"status": "fate"})
        records = _known_fates(open_table(source, settings), settings, name)
    return as_read(records)


def _known_fates(table: Table, options: KnownFateOptions, source: str) -> Records:
    ids = pop_ids(table, options, FOLLOWED)
    written = pop_spells(table, options, ENTERED, options.fates)
    has_repeats = ids is not None and len(ids.texts) < len(ids.codes)
    if ids and has_repeats and check_restarts(table, ids, options, FOLLOWED):
        ids = None  # so as to go on, and find the other questions
    spells, place, ids = _possible_spells(table, written, ids, options)

    animal = ids.codes if ids else np.arange(len(spells.died))
    order = _in_order(spells, animal)
    starts = np.flatnonzero(np.diff(animal[order].astype(np.int64), prepend=-1))
    if written.times.kind == "dates":
        edges, unit = _dated_occasions(spells, place, options, table.notes)
        calendar = {}
    else:
        edges = _numbered_occasions(spells, options)
        unit = INTERVAL if written.times.kind == "numbers" else YEAR
        first = int(edges[0])
        calendar = {"start": season_label(first) if written.times.kind == "seasons" else first}
    laid = lay_out(spells.take(order), starts, edges)
    if laid.shares:
        table.notes += _notes_on_days(spells, len(starts))

    visits = Visits(
        animal=animal,
        when=spells.entered,
        name=lambda row: f"the animal '{ids.strings()[row]}'" if ids else "the animal",
        occasion=edges.searchsorted(spells.entered, side="right") - 1,
        n_occasions=laid.cells.shape[1],
    )
    firsts = order[starts]
    roles, by_occasion = by_animal(table, options, ids, visits, firsts)
    records = assemble(laid.cells, table, place.take(firsts), calendar | roles, source)
    records = with_age_unit_checked(replace(records, time_unit=unit), table)
    records = with_covariates(records, by_occasion)
    if laid.shares is None:
        return with_known_fates(records, laid.at_risk, KNOWN_FATE)
    return with_shares(with_known_fates(records, None, KNOWN_FATE), laid.shares)


def _dated_occasions(
    spells: Spells, place: Column, options: KnownFateOptions, notes: list[str]
) -> tuple[Integers, TimeUnit]:
    """Give the occasions as days since 1970, one `step` apart, and that step as a unit of time."""
    step = options.step
    unit = TimeUnit.named(f"{step} days" if isinstance(step, int) else step)
    origin = _origin(spells, place, unit, options.start)
    edges = occasion_days(origin, int(spells.last_checked.max()), unit)
    notes.append(f"Occasion 1 is {origin}, and survival is per {unit.name}; step= overrides that.")
    return edges, unit


def _numbered_occasions(spells: Spells, options: KnownFateOptions) -> Integers:
    """Give every number from the first entry to one after the last check."""
    if options.model_fields_set & {"step", "start"}:
        raise BayesdemogError("step and start are for dates, and these are numbers. Remove them.")
    return np.arange(int(spells.entered.min()), spells.last_checked.max() + 2)


def _in_order(spells: Spells, animal: Integers) -> Rows:
    """Sort the rows by animal, and then by time. Animals are numbered as they first appear."""
    if int(animal.max()) + 1 == len(animal):
        return np.arange(len(animal))
    return np.lexsort((spells.died, spells.last_alive, spells.entered, animal))


def _possible_spells(
    table: Table,
    written: SpellRows,
    ids: Column | None,
    options: KnownFateOptions,
) -> tuple[Spells, Column, Column | None]:
    """Ask about all the rows that cannot be true; give the others, with their places and ids."""
    entered, alive, checked, died = written.spells
    spells = Spells(entered, alive, np.where(died & (checked != NO_TIME), checked, alive), died)

    bad = BadRows(written.entered, options.drop)
    bad.mark(alive < entered, "the animal is last alive before it enters. Correct one.")
    problem = "the animal is found dead before it is last alive. Correct one."
    bad.mark((checked != NO_TIME) & (checked < alive), problem)
    column = written.last_checked
    may_have_died = died
    if column and _is_day_of_death(column.name):
        may_have_died = died | (~_may_die_later(written, options) & (checked != NO_TIME))
        bad.mark(
            may_have_died & ~died,
            f"the animal's fate is to live, but it has a day in '{column.name}'. Correct one, or "
            "write 'censored' if it died when it was no longer followed.",
        )
    if ids and len(ids.texts) < len(ids.codes):
        _check_sequence(table, spells, ids, bad)

    kept = bad.settle(may_have_died, table.notes, ids.codes if ids else None)
    if not bad.rows.any():
        return spells, written.entered, ids
    keep_rows(table, kept)
    return spells.take(kept), written.entered.take(kept), ids and ids.take(kept)


def _may_die_later(written: SpellRows, options: KnownFateOptions) -> Flags:
    """Mark the censored animals, which may well be found dead when no longer followed."""
    stated = {word.lower() for word in options.fates}
    censors = [
        meaning_of(text) == CENSORED or (text.lower() in stated and not text.isdigit())
        for text in written.fate.texts
    ]
    return written.is_censored | np.array(censors)[written.fate.codes]


def _is_day_of_death(heading: str) -> bool:
    return holds([heading], DAY_OF_DEATH) or flag_meanings(heading) == (DEAD, ALIVE)


def _check_sequence(table: Table, spells: Spells, ids: Column, bad: BadRows) -> None:
    """Mark the spells that follow their animal's death, or overlap its last."""
    order = _in_order(spells, ids.codes)
    follows = ids.codes[order[1:]] == ids.codes[order[:-1]]
    before = order[:-1][follows]
    after = order[1:][follows]
    choices = id_choices(table, ids, FOLLOWED)
    choices.append(Choice({"id": False}, "if each row is another animal, as with reused collars"))
    overlaps = spells.entered[after] < spells.last_alive[before]
    has_died = spells.died[before]
    problems = (
        (has_died, "the animal has died in an earlier row. Remove one, or correct its fate."),
        (overlaps, "this spell overlaps another of the same animal. Merge them."),
    )
    for is_bad, problem in problems:
        rows = np.zeros(len(order), bool)
        rows[after[is_bad]] = True
        bad.mark(rows, problem, choices)


def _origin(
    spells: Spells, place: Column, unit: TimeUnit, start: datetime.date | None
) -> datetime.date:
    """Give the date of the first occasion, and ask about a `start` that follows an entry."""
    first: datetime.date = as_dates(spells.entered.min()).item()
    if start is None or start <= first:
        return start or first
    n_steps = int(np.ceil((start - first).days / unit.days)) - 1
    earlier = start
    while earlier > first:
        if unit.period in ("day", "week"):
            earlier = start - datetime.timedelta(n_steps * unit.days)
        else:
            months = n_steps if unit.period == "month" else 12 * n_steps
            earlier = (pd.Timestamp(start) - pd.DateOffset(months=months)).date()
        n_steps += 1
    is_early = as_dates(spells.entered) < np.datetime64(start)
    text = f"{place.place(is_early)}: the animal enters before start. Correct one."
    outcome = "to begin whole steps earlier, and so keep all the days at risk"
    ask(Question("before start", text, (Choice({"start": earlier.isoformat()}, outcome),)))
    return earlier


def _notes_on_days(spells: Spells, n_animals: int) -> list[str]:
    """Say how dates between the occasions were used."""
    notes = ["Some dates fall between the occasions, so each animal counts for its days at risk."]
    if (spells.died & (spells.last_checked == spells.last_alive)).any():
        notes.append("A death with no later last_checked falls on the day after last_alive.")
    if n_animals < len(spells.died):
        notes.append("A gap between two spells of an animal says nothing of its survival.")
    return notes
