"""Numbers that begin again at each site or in each year, so that several animals share one."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdemog.base import Integers, distinct
from bayesdemog.data.rows._covariates import without_unknown
from bayesdemog.data.rows._headings import Subject
from bayesdemog.data.rows._options import RowOptions
from bayesdemog.data.tables import (
    Choice,
    Column,
    Question,
    Table,
    ask,
    column_name,
    doubt,
    heading_key,
    matching,
)

_YEARS = re.compile(r"(study|breeding|nesting)?(year|yr|season)")
_PLACES = re.compile(
    r"(study)?(site|plot|grid|colony|area|island|location|locality|region|population|pop|study|"
    r"field|farm|wood|forest|lake|pond|river|beach|transect|block|herd|species)(id|no|name|code)?"
)
_SERIAL = re.compile(r"\D*([0-9]{1,6})")
_SHORTEST_RUN = 4
_MOST_NUMBERED = 20_000  # nobody numbers more afresh


def id_choices(table: Table, ids: Column, subject: Subject) -> list[Choice]:
    """Offer to add to the id each column of sites or years that differs within one."""
    return [_adding(ids, column, subject) for column in _splitting(table, ids)]


def check_restarts(
    table: Table,
    ids: Column,
    options: RowOptions,
    subject: Subject,
    when: Integers | None = None,
    states: Sequence[str] = (),
) -> bool:
    """Ask whether the ids begin again by a column of sites or years, and say if that was asked.

    A nest has one of each, so any difference counts. An animal may move, so its numbers must run
    from 1 in each. `when` is each row's time. The columns of `states` are known to change, so
    they raise only a doubt, unless an id is in two at once. An `id` that is a list is taken as
    checked.
    """
    if isinstance(options.id, list) and (len(options.id) == 1 or not subject.stays):
        return False
    rules = options.covariates if isinstance(options.covariates, dict) else {}
    ruled = [heading for name in rules for heading in matching(table.names, [column_name(name)])]
    columns = [column for column in _splitting(table, ids) if column.name not in ruled]
    if not subject.stays:
        columns = [column for column in columns if _runs_in_each(ids, column)]
    if not columns:
        return False
    id_names = options.id if isinstance(options.id, list) else [ids.name]
    names = [column.name for column in columns]
    choices = [Choice({"id": [*id_names, *names]}, f"if those are different {subject.noun}s")]
    if len(id_names) == 1:
        choices.append(Choice({"id": id_names}, f"if '{ids.name}' alone names the {subject.noun}"))
    row, other = _two_rows(ids, columns[0])
    values = columns[0].strings()
    text = (
        f"{subject.noun} '{ids.strings()[row]}' has the {names[0]} '{values[other]}' on "
        f"{ids.unit} {ids.lines[other]}, and '{values[row]}' on {ids.unit} {ids.lines[row]}. The "
        f"numbers in '{ids.name}' seem to begin again for each {' and '.join(names)}."
    )
    if names[0] not in states or _is_in_two_at_once(ids, columns[0], when):
        ask(Question("ids restart", f"the {text}", tuple(choices)))
        return True
    table.notes.append(doubt(f"The {text}", "ids restart", choices))
    return False


def yearly_doubts(ids: Column, year: Integers) -> list[str]:
    """Doubt sightings whose numbers run from 1 in every year, as those of new animals would."""
    if len(ids.texts) > _MOST_NUMBERED:
        return []
    codes, labels = pd.factorize(year)
    years = replace(ids, codes=codes, texts=labels.astype(str).astype(object))
    if not _runs_in_each(ids, years):
        return []
    sizes = _pairs(ids, years)["group"].value_counts()
    # Animals that are numbered as they are marked, and never missed, give runs that only grow.
    if sizes.set_axis(labels[sizes.index]).sort_index().is_monotonic_increasing:
        return []
    text = (
        f"In every year the numbers in '{ids.name}' run from 1 with none left out, and were read "
        "as the same animals. If they begin again each year, name the lasting marks in id."
    )
    return [doubt(text, "ids restart", [Choice({"id": [ids.name]}, "if they do last")])]


def _adding(ids: Column, column: Column, subject: Subject) -> Choice:
    outcome = f"if the {subject.noun}s are numbered afresh for each {column.name}"
    return Choice({"id": [ids.name, column.name]}, outcome)


def _splitting(table: Table, ids: Column) -> list[Column]:
    """Give the columns of sites or years in which the rows of some id differ."""
    columns = []
    for column in table.columns:
        key = heading_key(column.name)
        if not (_YEARS.fullmatch(key) or _PLACES.fullmatch(key)):
            continue
        known = without_unknown(column)
        if _pairs(ids, known)["id"].duplicated().any():
            columns.append(known)
    return columns


def _pairs(ids: Column, column: Column) -> pd.DataFrame:
    """Give each id and group that occur together, by the first row that has them."""
    _, firsts = distinct([ids.codes, column.codes], len(ids.codes))
    firsts = firsts[column.is_filled()[firsts]]
    return pd.DataFrame({"id": ids.codes[firsts], "group": column.codes[firsts]}, index=firsts)


def _two_rows(ids: Column, column: Column) -> tuple[int, int]:
    """Give a row whose id has another value on an earlier row, and that one."""
    pairs = _pairs(ids, column)
    row = int(pairs["id"].duplicated().idxmax())
    return row, int((pairs["id"] == ids.codes[row]).idxmax())


def _runs_in_each(ids: Column, column: Column) -> bool:
    """Say whether every group has the numbers from 0 or 1 up, with none left out."""
    serials = [_SERIAL.fullmatch(text) for text in ids.texts]
    if not all(serials):
        return False
    numbers = np.array([int(serial[1]) for serial in serials if serial])
    pairs = _pairs(ids, column)
    runs = pd.Series(numbers[pairs["id"]]).groupby(pairs["group"].to_numpy())
    sizes = runs.nunique()
    is_run = (runs.min() <= 1) & (runs.max() - runs.min() + 1 == sizes)
    return bool(is_run.all() and sizes.nlargest(2).min() >= _SHORTEST_RUN)


def _is_in_two_at_once(ids: Column, column: Column, when: Integers | None) -> bool:
    if when is None:
        return False
    n_rows = len(when)
    n_meetings = len(distinct([ids.codes, when], n_rows)[1])
    return len(distinct([ids.codes, when, column.codes], n_rows)[1]) > n_meetings
