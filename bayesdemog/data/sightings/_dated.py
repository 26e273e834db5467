"""What tables with a row for each animal and date have in common."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, listing
from bayesdemog.data.formats import ID_NAMES, Events, HistoryOptions, make_records
from bayesdemog.data.histories import NOT_SEEN_CODE, Records
from bayesdemog.data.sightings._options import DatedOptions
from bayesdemog.data.tables import (
    MISSING,
    Column,
    Dates,
    Source,
    Table,
    as_table,
    column_name,
    natural_order,
    open_source,
    parse_dates,
)

_ID_NAMES = (*ID_NAMES, "tag", "ring", "band", "brand", "mother")
_DATE_NAMES = ("date", "sighting_date", "sighting date")


@dataclass
class Dated:
    """Rows with an animal and a date. Rows are never removed, only unmarked in `kept`."""

    table: Table  # the columns that are not yet interpreted
    ids: Column
    dated: Column
    dates: Dates
    date_order: str  # stated, or shown by the dates; other columns of dates follow it
    animal: NDArray[np.intp]  # numbered in the order of their ids
    kept: NDArray[np.bool_]
    droppable: Collection[str]

    @classmethod
    def read(cls, source: Source, options: DatedOptions, droppable: Collection[str]) -> "Dated":
        """Open a source, and interpret its ids and dates."""
        wanted = {column_name(options.date)} if options.date else set(_DATE_NAMES)
        table = as_table(
            open_source(source, options), options, lambda names: bool(wanted & set(names))
        )
        ids = required(table, "id", options.id, _ID_NAMES)
        dated = required(table, "date", options.date, _DATE_NAMES)
        ids.refuse(
            [text.lower() in MISSING for text in ids.texts],
            lambda _: "the id is missing. Fill it in, or remove the row.",
        )
        order = sorted(range(len(ids.texts)), key=lambda k: natural_order(str(ids.texts[k])))
        dates, date_order = parse_dates(dated, options.date_order)
        return cls(
            table,
            ids,
            dated,
            dates,
            date_order,
            np.argsort(order)[ids.codes],
            np.ones(len(dates), bool),
            droppable,
        )

    @property
    def n_animals(self) -> int:
        """The number of ids, whether or not their rows are kept."""
        return len(self.ids.texts)

    def name(self, row: int) -> str:
        """Name a row's animal in a message."""
        return f"the animal '{self.ids.texts[self.ids.codes[row]]}'"

    def exclude(self, bad: NDArray[np.bool_], kind: str, problem: Callable[[int], str]) -> None:
        """Refuse these rows, unless the user asked to drop their kind."""
        bad = bad & self.kept
        if bad.any() and kind not in self.droppable:
            row = int(bad.argmax())
            self.dated.fail(
                row,
                f"{self.name(row)} is seen on {self.dates[row]}, {problem(row)} ({bad.sum()} such "
                f'rows in all). Correct them, or set drop=["{kind}"] to leave them out.',
            )
        self.leave_out(bad, kind.replace("_", " "))

    def leave_out(self, rows: NDArray[np.bool_], why: str) -> None:
        """Unmark rows, with a note."""
        if (rows := rows & self.kept).any():
            where = f"{self.dated.unit}s {listing(self.dated.lines[rows], 5)}"
            self.table.notes.append(f"{rows.sum()} rows were left out ({why}): {where}.")
            self.kept &= ~rows

    def agreed_rows(
        self, column: Column, values: Any, remedy: str = "Correct one."
    ) -> NDArray[np.intp]:
        """Give, by animal, a row that holds its one value, or any row if it has none."""
        codes = pd.factorize(values)[0]
        rows = np.empty(self.n_animals, np.intp)
        rows[self.animal] = np.arange(len(codes))
        filled = np.flatnonzero(codes >= 0)
        animals, firsts = np.unique(self.animal[filled], return_index=True)
        rows[animals] = filled[firsts]
        conflicts = (codes >= 0) & (codes != codes[rows][self.animal])
        if conflicts.any():
            row = int(conflicts.argmax())
            other = rows[self.animal[row]]
            here, there = column.texts[column.codes[[row, other]]]
            column.fail(
                row,
                f"{self.name(row)} has conflicting rows: '{here}' here, and '{there}' on "
                f"{column.unit} {column.lines[other]}. {remedy}",
            )
        return rows

    def date_by_animal(self, column: Column, remedy: str = "Correct one.") -> Dates:
        """Give each animal's one date in a column, or NaT."""
        dates, _ = parse_dates(column, self.date_order, allow_missing=True)
        return dates[self.agreed_rows(column, dates, remedy)]

    def extreme(self, which: Literal["min", "max"], rows: NDArray[np.bool_]) -> Dates:
        """Give each animal's earliest or latest date among these rows, or NaT."""
        found = pd.Series(self.dates[rows]).groupby(self.animal[rows]).agg(which)
        return np.asarray(found.reindex(range(self.n_animals)), "datetime64[D]")

    def append(self, rows: NDArray[np.intp], dates: Dates) -> None:
        """Add sightings of these rows' animals on these dates, with all other cells empty."""
        every = np.append(np.arange(len(self.dates)), rows)
        self.ids, self.dated = self.ids.take(every), self.dated.take(every)
        self.table.columns = [column.padded(self.ids.lines) for column in self.table.columns]
        self.dates, self.animal = np.append(self.dates, dates), self.animal[every]
        self.kept = np.append(self.kept, np.ones(len(rows), bool))

    def histories(
        self,
        animals: NDArray[np.intp],
        cells: NDArray[np.int16],
        sightings: list[str],
        labels: list[str],
        options: DatedOptions,
        no_survey: list[str],
        source: str,
    ) -> Records:
        """Give these animals' histories; a cell is 0, or 1 more than an index of `sightings`."""
        columns = self.table.columns
        if options.covariates is not None:
            columns = [self.table.pop(name, "covariates") for name in options.covariates]
        remedy = (
            "Correct one, or list in covariates=[...] only the columns that describe the animal."
        )
        _, first_rows = np.unique(self.animal, return_index=True)
        out = [replace(self.ids.take(first_rows[animals]), name="id")]
        for column in columns:
            out.append(column.take(self.agreed_rows(column, column.values(), remedy)[animals]))
        shared = HistoryOptions(
            id="id", frequency=False, lost=False, age=0,
            no_survey=no_survey, recode=options.recode, factors=options.factors,
        )  # fmt: skip
        written = Events(cells, [NOT_SEEN_CODE, *sightings], labels, out[0])
        return make_records(written, Table(out, self.table.notes), shared, source)


def required(table: Table, option: str, stated: str | None, usual: tuple[str, ...]) -> Column:
    """Remove and give a column that must be there."""
    column = table.pop_role(option, stated, usual)
    if column is None:
        raise BayesdemogError(
            f"none of the columns {listing(table.names)} is called {listing(usual, 3)}. Name the "
            f'right one with {option}="...".'
        )
    return column
