"""The MARK files that name their own kind: recovery matrices, nests, and counts of known fates."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesdemog.base import BayesdemogError, Integers, limits
from bayesdemog.data.fates._assemble import (
    ALIVE,
    DEAD,
    BadRows,
    assemble,
    blank_cells,
    column_of,
    fail,
    group_columns,
    refuse_options,
    refuse_rows,
    stated,
    whole_numbers,
)
from bayesdemog.data.fates._deaths import with_flags
from bayesdemog.data.fates._options import FateOptions
from bayesdemog.data.fates._spells import Spells, checked_nests, nest_records, with_known_fates
from bayesdemog.data.histories import KNOWN_FATE, LIVE_SURVEY, RECOVERIES, Records
from bayesdemog.data.tables import Column, Grid, Table, Text, column_name, position, split_comments
from bayesdemog.quantities import YEAR

HEADING = re.compile(
    r"(recovery\s+matrix|nest\s+survival|known\s+fates?)(?:\s+groups?\s*=\s*([0-9]{1,4}))?\s*",
    re.IGNORECASE,
)
_CALENDAR = ("start", "occasions", "intervals")
_OF_HISTORIES = ("secondaries", "no_survey", "history", "frequency", "lost", "censored", "recode")
_NEST_COLUMNS = ("id", "found", "last alive", "last checked", "fate", "freq")  # then covariates


class InpRecord(NamedTuple):
    """The fields before a semicolon."""

    line: int
    comment: str
    fields: list[str]


def inp_records(text: Text) -> Iterator[InpRecord]:
    """Give each record, with a comment that stands on its first line."""
    record = InpRecord(0, "", [])
    for number, line, comments in split_comments(text):
        parts = line.split(";")
        for i, part in enumerate(parts):
            if not record.fields:
                record = InpRecord(number, comments[0] if comments and not i else "", [])
            record.fields.extend(part.split())
            limits.check(
                len(record.fields), limits.COLUMNS, "numbers in a record", "Check its ';'."
            )
            if record.fields and i < len(parts) - 1:
                yield record
                record = InpRecord(0, "", [])
    if record.fields:
        raise BayesdemogError(f"line {record.line}: this record does not end with ';'. Add it.")


def read_summary(text: Text, options: FateOptions, source: str) -> Records:
    """Read a file whose records follow a heading for each group."""
    kind, groups = _groups(text)
    suited_format = "live-dead" if kind == "recovery" else "known-fate"
    if options.format not in (None, suited_format):
        raise BayesdemogError("the file's heading says that it is of another kind. Remove format.")
    refuse_options(options, _OF_HISTORIES, "this kind of file")
    if kind == "nest":
        return _nests(groups, options, list(text.notes), source)
    refuse_options(options, ("covariates", "id", "varying", "drop"), "a table of counts")
    if kind == "recovery":
        tallies = [_recovery_matrix(group) for group in groups]
        return in_years(as_recoveries(_from_tallies(groups, tallies, options, text, source)))
    tallies = [_fate_counts(group) for group in groups]
    records = _from_tallies(groups, tallies, options, text, source)
    note = "These are counts for each interval, so an animal is counted once in each."
    records = replace(records, facts={"counts": True}, notes=(*records.notes, note))
    return with_known_fates(records, None, KNOWN_FATE)


class _GroupCounts(NamedTuple):
    """One group's animals, counted by their history."""

    rows: Integers  # each is (first occasion, occasion of an event, event, count, line)
    n_intervals: int


def _from_tallies(
    groups: list[list[InpRecord]],
    tallies: list[_GroupCounts],
    options: FateOptions,
    text: Text,
    source: str,
) -> Records:
    """Make a history of each count above zero, in all the groups."""
    n_intervals = tallies[0].n_intervals
    for records, tally in zip(groups, tallies, strict=True):
        if tally.n_intervals != n_intervals or options.n_occasions not in (None, tally.n_intervals):
            raise BayesdemogError(
                f"line {records[0].line}: this group has {tally.n_intervals} intervals, where "
                f"{options.n_occasions or n_intervals} are expected. Correct it."
            )
    group = np.repeat(np.arange(len(tallies)), [len(tally.rows) for tally in tallies])
    rows = np.concatenate([tally.rows for tally in tallies])
    has_animals = rows[:, 3] > 0
    if not has_animals.any():
        raise BayesdemogError("every count is zero, so there are no animals. Check the file.")
    first, met, event, counts, lines = rows[has_animals].T
    cells = blank_cells(len(first), n_intervals + 1)
    cells[np.arange(len(first)), met] = event
    cells[np.arange(len(first)), first] = ALIVE
    frequency = column_of("freq", counts, lines)
    columns = [frequency, *group_columns(options.groups, group[has_animals], len(groups), lines)]
    history_options = stated(options, *_CALENDAR, "factors", "age") | {"frequency": "freq"}
    return assemble(cells, Table(columns, list(text.notes)), frequency, history_options, source)


def as_recoveries(records: Records) -> Records:
    """Say that no animal was looked for alive."""
    never = np.zeros(records.n_occasions, bool)
    return with_flags(replace(records, kind=RECOVERIES), LIVE_SURVEY, never)


def in_years(records: Records) -> Records:
    """Say that the unit of time is a year, if the occasions are years that lie so far apart."""
    places = np.array([position(label) for label in records.occasions], float)
    are_years = ((places > 1800) & (places < 2300)).all()
    if are_years and np.allclose(np.diff(places), records.intervals):
        return replace(records, time_unit=YEAR)
    return records


def _groups(text: Text) -> tuple[str, list[list[InpRecord]]]:
    """Give the first word of the headings, and the records under each, in their numbers' order."""
    kind = ""
    groups: dict[int, list[InpRecord]] = {}
    lines = {}
    for record in inp_records(text):
        heading = HEADING.fullmatch(" ".join(record.fields))
        if not heading:
            if not groups:
                raise BayesdemogError(
                    f"line {record.line}: this stands before the first heading. Put it between /* "
                    "and */."
                )
            groups[next(reversed(groups))].append(record)
            continue
        word = heading[1].split()[0].lower()
        number = int(heading[2] or len(groups) + 1)
        if kind not in ("", word) or number in groups:
            raise BayesdemogError(
                f"line {record.line}: each heading must be of the same kind, with a group number "
                "of its own. Correct it."
            )
        kind = word
        groups[number] = []
        lines[number] = record.line
    if not groups:
        raise BayesdemogError("there are no records outside the comments. Check the file.")
    for number, records in groups.items():
        if not records or not 1 <= number <= len(groups):
            raise BayesdemogError(
                f"line {lines[number]}: the groups must be numbered from 1 to {len(groups)}, and "
                "each must have records. Correct it."
            )
    return kind, [groups[number] for number in sorted(groups)]


def _counts(record: InpRecord) -> Integers:
    for field in record.fields:
        if not re.fullmatch("[0-9]{1,12}", field):
            raise BayesdemogError(f"line {record.line}: '{field[:40]}' is not a count. Correct it.")
    return np.array(record.fields, np.int64)


def _recovery_matrix(records: list[InpRecord]) -> _GroupCounts:
    """Read a record of recoveries for each cohort, and a last one of the numbers marked."""
    *cohorts, totals = records
    marked = _counts(totals)
    n_years = len(records[0].fields)
    is_padded = len(marked) == n_years and not marked[len(cohorts) :].any()
    if not 0 < len(cohorts) <= n_years or not (is_padded or len(marked) == len(cohorts)):
        raise BayesdemogError(
            f"line {totals.line}: the last record of a matrix has the numbers marked, one for each "
            f"of the {len(cohorts)} cohorts above it, but this has {len(marked)}. Correct it."
        )
    limits.check(
        n_years**2 * len(cohorts) // 2, limits.CELLS, "cells of history", "Pool the years."
    )
    rows = []
    for i, record in enumerate(cohorts):
        recovered = _counts(record)
        if len(recovered) == n_years and not recovered[:i].any():
            recovered = recovered[i:]
        if len(recovered) != n_years - i:
            raise BayesdemogError(
                f"line {record.line}: cohort {i + 1} has {len(recovered)} counts, but "
                f"{n_years - i} years are left from its own on. Correct it."
            )
        if recovered.sum() > marked[i]:
            raise BayesdemogError(
                f"line {record.line}: {recovered.sum():,} of this cohort are found dead, but line "
                f"{totals.line} says that {marked[i]:,} were marked. Correct one."
            )
        rows += [(i, i + 1 + k, DEAD, count, record.line) for k, count in enumerate(recovered)]
        rows.append((i, i, ALIVE, marked[i] - recovered.sum(), record.line))
    return _GroupCounts(np.array(rows, np.int64), n_years)


def _fate_counts(records: list[InpRecord]) -> _GroupCounts:
    """Read a record for each interval: the animals at risk, and the deaths among them."""
    rows = []
    for t, record in enumerate(records):
        counts = _counts(record)
        if len(counts) != 2 or counts[1] > counts[0]:
            raise BayesdemogError(
                f"line {record.line}: a record has the number at risk, then the deaths among "
                "them. Correct it."
            )
        rows.append((t, t + 1, DEAD, counts[1], record.line))
        rows.append((t, t + 1, ALIVE, counts[0] - counts[1], record.line))
    return _GroupCounts(np.array(rows, np.int64), len(records))


def _nests(
    groups: list[list[InpRecord]], options: FateOptions, notes: list[str], source: str
) -> Records:
    columns = _nest_columns(groups, options.covariates, notes)
    ids, *days, fate, frequency = columns[: len(_NEST_COLUMNS)]
    covariates = columns[len(_NEST_COLUMNS) :]
    for column in covariates:
        column.numbers()  # raises at the first cell that is not a number
    group = np.repeat(np.arange(len(groups)), [len(records) for records in groups])
    grouping = group_columns(options.groups, group, len(groups), fate.lines)
    table = Table([frequency, *covariates, *grouping], notes)

    history_options = stated(options, *_CALENDAR, "factors", "varying", "id")
    history_options["frequency"] = "freq"
    comments_are_ids = all(ids.texts) and len(ids.texts) == len(ids.codes)
    if comments_are_ids and "id" not in history_options and "id" not in table.names:
        table.columns.append(ids)
        history_options["id"] = "id"
    if len(set(table.names)) < len(table.names):
        raise BayesdemogError("two covariates or groups have one name, or are called freq. Rename.")
    whole_numbers(frequency, "a nest's frequency")

    bad = BadRows(fate, options.drop, "nest")
    nests, n_days = _nest_spells(days, fate, options.n_occasions, bad)
    nests = checked_nests(nests, bad, table.notes)
    kept = bad.settle(nests.died, table.notes)
    table.columns = [column.take(kept) for column in table.columns]
    nests = nests.take(kept)
    if isinstance(options.age, str) and not _is_at_finding(options.age):
        _to_age_when_found(table, options.age, nests.entered)
    history_options |= stated(options, "age")
    return nest_records(nests, n_days, table, fate.take(kept), history_options, source)


def _nest_columns(
    groups: list[list[InpRecord]], covariates: list[str] | None, notes: list[str]
) -> list[Column]:
    """Give `_NEST_COLUMNS` and then the covariates. A record's comment is its id."""
    records = [record for group in groups for record in group]
    grid = Grid.from_rows((record.line, [record.comment, *record.fields]) for record in records)
    if covariates is None:
        usual_length = int(np.bincount(grid.lengths).argmax())
        n_extra = usual_length - len(_NEST_COLUMNS)
        covariates = [f"covariate{j + 1}" for j in range(n_extra)]
        if covariates:
            notes.append(
                f"The last {n_extra} numbers were read as covariates; covariates= names them."
            )
    is_ragged = grid.lengths != len(_NEST_COLUMNS) + len(covariates)
    if is_ragged.any():
        row = int(is_ragged.argmax())
        raise BayesdemogError(
            f"line {grid.lines[row]}: a nest has the days found, last alive and last checked, its "
            f"fate, a frequency and {len(covariates)} covariates, but this record has "
            f"{grid.lengths[row] - 1} numbers. Correct it, or the names in covariates."
        )
    return grid.table(0, [*_NEST_COLUMNS, *covariates]).columns


def _nest_spells(
    days: list[Column], fate: Column, n_occasions: int | None, bad: BadRows
) -> tuple[Spells, int]:
    """Give the nests' days, counted from 0, and the number of days in the season."""
    fates = whole_numbers(fate, "a fate")
    bad.mark(fates > 1, "the fate is 1 for a failure, and otherwise 0. Correct it.")
    entered, alive, checked = (whole_numbers(column, "a day", 1) - 1 for column in days)
    n_days = n_occasions or int(checked.max()) + 1
    if n_days <= checked.max():
        problem = f"this nest is checked after day {n_days}. Raise n_occasions."
        fail(fate, int(checked.argmax()), problem)
    return Spells(entered, alive, checked, fates == 1), n_days


def _is_at_finding(name: str) -> bool:
    return column_name(name) == "age_at_marking" or "found" in column_name(name)


def _to_age_when_found(table: Table, name: str, day_found: Integers) -> None:
    """MARK's nests have their age on day 1 of the season, which is negative if laid later."""
    column: Column = table.pop(name, "age")
    ages = column.numbers() + day_found
    refuse_rows(
        column,
        ages < 0,
        f"'{name}' is read as the age on day 1, so this nest is found before it is laid. Correct "
        "it, or use the column as a covariate, with no age=.",
    )
    table.columns.append(column_of(column.name, ages, column.lines))
    table.notes.append(
        f"'{name}' was read as the age on day 1 of the season. If it is the age when found, call "
        "it age_at_marking."
    )
