"""Find the column, or the columns, that name each row's animal."""

import re
from dataclasses import replace

import numpy as np

from bayesdemog.base import BayesdemogError, distinct, listing
from bayesdemog.data.rows._headings import (
    Subject,
    could_be_names,
    id_headings,
    is_id_heading,
    is_of_a_device,
    is_of_an_animal,
)
from bayesdemog.data.rows._options import RowOptions
from bayesdemog.data.rows._unidentified import check_not_rounded, unidentified_rows
from bayesdemog.data.tables import Choice, Column, Question, QuestionsError, Table, ask, doubt

_TOTAL = re.compile(r"(grand )?(totals?|sum)\W*", re.IGNORECASE)
_JOINTS = ("/", "|", "~", "#", "\\")


def pop_ids(table: Table, options: RowOptions, subject: Subject) -> Column | None:
    """Remove and give the ids. Rows that name nobody leave the table, so call this first.

    Of an id of several columns, those such as the site or the year stay in the table too. A table
    of sightings always has ids; another may have none.
    """
    _check_no_totals(table)
    parts = _id_columns(table, options, subject)
    if not parts:
        return None
    names = [part for part in parts if is_id_heading(part.name, subject)] or parts[:1]
    is_nobody = unidentified_rows(parts, names, options, subject, table.notes)
    if is_nobody.any():
        rows = np.flatnonzero(~is_nobody)
        table.columns = [column.take(rows) for column in table.columns]
    parts = [table.get(part.name, "id") for part in parts]
    for name in names:
        check_not_rounded(table.pop(name.name, "id"))
    ids = _joined(parts)
    if subject.is_sighted and options.id is None:
        _check_not_row_numbers(table, ids, subject)
    elif options.id:
        _drop_row_numbers(table, ids)
    if options.id is None and is_of_a_device(ids.name):
        _check_not_reused(table, ids, subject)
    return ids


def _check_not_reused(table: Table, ids: Column, subject: Subject) -> None:
    """Ask about a collar or a tag that another column gives to several animals."""
    for column in table.columns:
        if not is_of_an_animal(column.name) or len(column.texts) < len(ids.texts):
            continue
        filled = np.flatnonzero(column.is_filled())
        n_pairs = len(distinct([ids.codes[filled], column.codes[filled]], len(filled))[1])
        if n_pairs > len(np.unique(ids.codes[filled])):
            text = (
                f"'{ids.name}' was read as the {subject.noun}, but has several of '{column.name}'."
            )
            choices = (
                Choice({"id": column.name}, f"if a {ids.name} went on to another {subject.noun}"),
                Choice({"id": ids.name}, f"if each {ids.name} is one {subject.noun}"),
            )
            ask(Question("reused marks", text, choices))


def _check_no_totals(table: Table) -> None:
    """Refuse a last row that sums the others, and would pass for an animal."""
    for column in table.columns:
        last = column.codes[-1]
        if _TOTAL.fullmatch(column.texts[last]) and (column.codes == last).sum() == 1:
            column.fail(len(column.codes) - 1, "this row seems to hold totals. Remove it.")


def _id_columns(table: Table, options: RowOptions, subject: Subject) -> list[Column]:
    if options.id is False:
        if subject.is_sighted:
            raise BayesdemogError('a sighting needs its animal. Name that column with id="...".')
        if options.unidentified:
            raise BayesdemogError("unidentified lists ids, but id is False. Remove one.")
        return []
    if options.id is not None:
        stated = [options.id] if isinstance(options.id, str) else options.id
        return list(dict.fromkeys(table.get(name, "id") for name in stated))
    name = table.choose_role("id", id_headings(table.names, subject))
    if name is not None:
        return [table.get(name, "id")]
    if subject.is_sighted or options.unidentified:
        raise QuestionsError([_which_column(table, subject)])
    return []


def _which_column(table: Table, subject: Subject) -> Question:
    likely = [column for column in table.columns if could_be_names(column)]
    likely.sort(key=lambda x: (len(x.texts) == len(x.codes), -len(x.texts)))
    text = (
        f"none of the columns {listing(table.names)} is called {listing(subject.headings, 3)}. "
        'Name the right one with id="...".'
    )
    choices = [Choice({"id": x.name}, f"if that names the {subject.noun}") for x in likely[:3]]
    return Question("no id", text, tuple(choices))


def _joined(parts: list[Column]) -> Column:
    """Make one id of several columns, such as 12/2019."""
    if len(parts) == 1:
        return parts[0]
    codes, firsts = distinct([part.codes for part in parts], len(parts[0].codes))
    used = "".join("".join(part.texts) for part in parts)
    joint = next((mark for mark in _JOINTS if mark not in used), "\t")
    texts = parts[0].texts[parts[0].codes[firsts]]
    for part in parts[1:]:
        texts = texts + joint + part.texts[part.codes[firsts]]
    name = "+".join(part.name for part in parts)
    return replace(parts[0], name=name, codes=codes, texts=texts, levels=None)


def _check_not_row_numbers(table: Table, ids: Column, subject: Subject) -> None:
    """Ask about an id that never or hardly repeats, beside a column that does as animals do."""
    n_rows = len(ids.codes)
    if len(ids.texts) <= 0.9 * n_rows:
        return
    repeating = [x for x in table.columns if 1 < len(x.texts) < n_rows]
    headed = [x for x in repeating if is_id_heading(x.name, subject)]
    if len(ids.texts) < n_rows:
        for rival in headed:
            if rival.name != "mother" and 3 < len(rival.texts) < 0.8 * rival.is_filled().sum():
                text = (
                    f"'{ids.name}' was read as the animal, but it hardly repeats, and "
                    f"'{rival.name}' does."
                )
                table.notes.append(doubt(text, "row numbers", _id_choices(ids, [rival])))
        return
    rivals = headed or [
        x for x in repeating if len(x.texts) >= max(4, n_rows / 50) and could_be_names(x)
    ]
    if rivals:
        text = (
            f"no value of '{ids.name}' occurs twice, so no animal would be seen again, but those "
            f"of {listing((repr(x.name) for x in rivals), 4)} do."
        )
        ask(Question("row numbers", text, _id_choices(ids, rivals[:3])))


def _id_choices(ids: Column, rivals: list[Column]) -> tuple[Choice, ...]:
    others = [Choice({"id": x.name}, "if that names the animal") for x in rivals]
    return (*others, Choice({"id": ids.name}, "if it does more than number the rows"))


def _drop_row_numbers(table: Table, ids: Column) -> None:
    """Leave out a column `id` that only numbers the rows, as it describes no animal."""
    if "id" not in table.names:
        return
    column = table.get("id", "id")
    if len(column.texts) == len(column.codes) > len(ids.texts):
        table.columns.remove(column)
        table.notes.append("The column 'id' differs on every row, and was left out.")
