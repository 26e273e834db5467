"""Make records of events that a reader has worked out, and of the columns that go with them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, Flags, Integers, Settings, counted, listing, validate
from bayesdemog.data.formats import Events, HistoryOptions, check_size, make_records
from bayesdemog.data.histories import DEATH_CODE, NO_SURVEY_CODE, NOT_SEEN_CODE, Records
from bayesdemog.data.tables import (
    Choice,
    Column,
    Question,
    Table,
    ask,
    cell_text,
    column_name,
    doubt,
    stop_if_asked,
)

# The cells that `assemble` takes are indices of these.
UNSEEN, ALIVE, DEAD, UNCHECKED = range(4)
TEXTS = (NOT_SEEN_CODE, "1", DEATH_CODE, NO_SURVEY_CODE)
IMPOSSIBLE = "impossible"  # under `drop`, the rows that contradict themselves
_MOST_LINES = 40
Rows = NDArray[np.intp]
_NO_ROLES = dict.fromkeys(("id", "frequency", "lost", "censored"), False)


def column_of(name: str, values: Any, lines: Integers, unit: str = "line") -> Column:
    """Spell some values as a column of a file."""
    codes, distinct = pd.factorize(np.asarray(values), use_na_sentinel=False)
    merged, texts = pd.factorize(np.array([cell_text(value) for value in distinct], object))
    return Column(column_name(name), merged[codes], texts, np.asarray(lines, np.int64), unit, ".")


def blank_cells(n_rows: int, n_occasions: int) -> Integers:
    """Give the cells of histories with no event yet, unless they are past the limits."""
    check_size(n_rows, n_occasions)
    return np.zeros((n_rows, n_occasions), np.int16)


def assemble(
    cells: Integers, table: Table, place: Column, options: Mapping[str, Any], source: str,
    texts: Sequence[str] = TEXTS,
) -> Records:  # fmt: skip
    """Read the table's columns as `read_histories` would, with only the roles that are named."""
    settings = validate(HistoryOptions, _NO_ROLES | dict(options))
    events = Events(np.asarray(cells, np.int16), list(texts), None, place)
    return make_records(events, table, settings, source)


def stated(options: Settings, *keys: str) -> dict[str, Any]:
    """Give those of some options that the user set."""
    return {key: getattr(options, key) for key in keys if key in options.model_fields_set}


def refuse_options(options: Settings, keys: Iterable[str], what: str) -> None:
    """Refuse options that mean nothing for this kind of data."""
    for key in keys:
        if key in options.model_fields_set and getattr(options, key) not in (None, False, [], {}):
            raise BayesdemogError(f"{key} does not apply to {what}. Remove it.")


def refuse_rows(place: Column | Records, bad: Flags, problem: str) -> None:
    """Raise an error that names the bad rows, if there are any."""
    if bad.any():
        raise BayesdemogError(f"{_lines(place, bad)}: {problem}")


def _lines(place: Column | Records, rows: Flags) -> str:
    lines = np.unique(place.lines[rows])
    if len(lines) == 1:
        return f"{place.unit} {lines[0]}"
    total = f" ({len(lines):,} in all)" if len(lines) > _MOST_LINES else ""
    return f"{place.unit}s {listing(lines, _MOST_LINES)}{total}"


class BadRows:
    """Gathers the rows that cannot be true, to ask about them all at once or to leave them out.

    `drop` is the reader's option, and `noun` says what a row is about.
    """

    def __init__(self, place: Column | Records, drop: Collection[str], noun: str = "animal"):
        self.rows = np.zeros(len(place.lines), bool)
        self._place = place
        self._may_drop = IMPOSSIBLE in drop
        self._noun = noun
        self._problems: list[str] = []
        self._choices: list[Choice] = []

    def mark(self, rows: Flags, problem: str, choices: Iterable[Choice] = ()) -> None:
        """Add some rows, with their cause and remedy. Each is named for its first problem only."""
        rows = rows & ~self.rows
        if rows.any():
            self.rows |= rows
            self._problems.append(f"{_lines(self._place, rows)}: {problem}")
            self._choices += [choice for choice in choices if choice not in self._choices]

    def settle(self, died: Flags, notes: list[str], animal: Integers | None = None) -> Rows:
        """Ask about the bad rows or note them, and give the others.

        With `animal`, which numbers each row's, all the rows of such an animal go.
        """
        if not self.rows.any():
            return np.arange(len(self.rows))
        if animal is None:
            animal = np.arange(len(self.rows))
        is_dropped = np.isin(animal, animal[self.rows])
        what = counted(len(np.unique(animal[is_dropped])), self._noun)
        n_deaths = len(np.unique(animal[is_dropped & died]))
        risk = f"that loses {counted(n_deaths, 'death')}, so survival may come out too high"
        if is_dropped.all():
            self._ask()
            stop_if_asked()
        elif not self._may_drop:
            outcome = f"to leave out {what} ({risk})" if n_deaths else f"to leave out {what}"
            self._ask(Choice({"drop": [IMPOSSIBLE]}, outcome))
        else:
            text = f"Left out {what} whose rows cannot be true ({_lines(self._place, self.rows)})"
            notes.append(doubt(f"{text}; {risk}.", "deaths left out") if n_deaths else f"{text}.")
        return np.flatnonzero(~is_dropped)

    def _ask(self, *last_choices: Choice) -> None:
        first, *others = self._problems
        sentences = [problem[0].upper() + problem[1:] for problem in others]
        text = " ".join([first, *sentences])
        ask(Question("impossible rows", text, (*self._choices, *last_choices)))


def fail(place: Column | Records, row: int, problem: str) -> NoReturn:
    """Raise an error that names a row."""
    raise BayesdemogError(f"{place.unit} {place.lines[row]}: {problem}")


def whole_numbers(column: Column, what: str, lowest: int = 0) -> Integers:
    """Give a column's counts or days."""
    values = column.numbers(whole=True)
    is_valid = (values % 1 == 0) & (values >= lowest) & (values < 2**40)
    if not is_valid.all():
        row = int(is_valid.argmin())
        column.fail(row, f"{what} is a whole number from {lowest} up. Correct it.")
    return values.astype(np.int64)


def group_columns(
    groups: Mapping[str, Sequence[str]] | None, group: Integers, n: int, lines: Integers
) -> list[Column]:
    """Give the columns that name each row's group, of `n`."""
    if groups is None:
        groups = {"group": [str(k + 1) for k in range(n)]} if n > 1 else {}
    columns = []
    for name, levels in groups.items():
        if len(levels) != n:
            raise BayesdemogError(
                f"groups: '{name}' has {len(levels)} levels, but the file has {n} groups. Give "
                "one for each."
            )
        column = column_of(name, np.array(levels, object)[group], lines)
        columns.append(replace(column, levels=list(dict.fromkeys(levels))))
    return columns
