"""What tables with a row for each animal and date have in common."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, listing
from bayesdemog.data.formats import Events, HistoryOptions, event_code, make_records
from bayesdemog.data.histories import NOT_SEEN_CODE, Records
from bayesdemog.data.sightings._animals import pop_ids
from bayesdemog.data.sightings._options import DatedOptions, SightingOptions
from bayesdemog.data.sightings._times import Times, pop_times, time_names
from bayesdemog.data.tables import (
    MISSING,
    Column,
    Dates,
    Source,
    Table,
    as_table,
    matching,
    natural_order,
    open_source,
    parse_dates,
)


@dataclass
class Dated:
    """Rows with an animal and a date. Rows are never removed, only unmarked in `kept`."""

    table: Table  # the columns that are not yet interpreted
    ids: Column
    dated: Column
    dates: Dates
    times: Times  # as they were read
    animal: NDArray[np.intp]  # numbered in the order of their ids
    kept: NDArray[np.bool_]
    droppable: Collection[str]

    @classmethod
    def read(cls, source: Source, options: DatedOptions, droppable: Collection[str]) -> "Dated":
        """Open a source, and interpret its ids and dates."""
        wanted = time_names(options)
        table = as_table(
            open_source(source, options), options, lambda names: bool(matching(names, wanted))
        )
        ids = pop_ids(table, options)
        times = pop_times(table, options, ids)
        # A column that numbers the rows describes neither the animal nor the sighting.
        for column in [x for x in table.columns if options.id and x.name == "id"]:
            if len(column.texts) == len(column.codes) > len(ids.texts):
                table.columns.remove(column)
                table.notes.append("The column 'id' differs on every row, and was left out.")
        order = sorted(range(len(ids.texts)), key=lambda k: natural_order(str(ids.texts[k])))
        return cls(
            table,
            ids,
            times.column,
            times.dates,
            times,
            np.argsort(order)[ids.codes],
            np.ones(len(times.dates), bool),
            droppable,
        )

    @property
    def n_animals(self) -> int:
        """The number of ids, whether or not their rows are kept."""
        return len(self.ids.texts)

    def name(self, row: int) -> str:
        """Name a row's animal in a message."""
        return f"the animal '{self.ids.texts[self.ids.codes[row]]}'"

    def when(self, date: np.datetime64) -> str:
        """Spell a row's time in a message."""
        if (calendar := self.times.calendar) is None:
            return str(date)
        return f"occasion {calendar.label(int(date.astype(np.int64)))}"

    def exclude(self, bad: NDArray[np.bool_], kind: str, problem: Callable[[int], str]) -> None:
        """Refuse these rows, unless the user asked to drop their kind."""
        bad = bad & self.kept
        if bad.any() and kind not in self.droppable:
            row = int(bad.argmax())
            self.dated.fail(
                row,
                f"{self.name(row)} is seen on {self.when(self.dates[row])}, {problem(row)} "
                f'({bad.sum()} such rows in all). Correct them, or set drop=["{kind}"] to leave '
                "them out.",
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
        if calendar := self.times.calendar:
            found = [calendar.find(event_code(text)) for text in column.texts]
            column.refuse(
                [
                    k is None and x.lower() not in MISSING
                    for k, x in zip(found, column.texts, strict=True)
                ],
                lambda text: f"'{text[:40]}' is no occasion. Write it as in '{self.dated.name}'.",
            )
            dates = np.array(found, "datetime64[D]")[column.codes]
        else:
            dates, _ = parse_dates(column, self.times.order, allow_missing=True)
        return dates[self.agreed_rows(column, dates, remedy)]

    def extreme(self, which: Literal["min", "max"], rows: NDArray[np.bool_]) -> Dates:
        """Give each animal's earliest or latest date among these rows, or NaT."""
        found = np.full(self.n_animals, "NaT", "datetime64[D]")
        days = pd.Series(self.dates[rows].astype(np.int64)).groupby(self.animal[rows]).agg(which)
        found[days.index] = days.to_numpy().astype("datetime64[D]")
        return found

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
        no_survey: list[str] | None,
        source: str,
        intervals: list[float] | float | None = None,
    ) -> Records:
        """Give these animals' histories; a cell is 0, or 1 more than an index of `sightings`."""
        columns = self.table.columns
        if options.covariates is not None:
            columns = [self.table.pop(name, "covariates") for name in options.covariates]
            if unused := self.table.names:
                self.table.notes.append(f"The columns {listing(unused)} were not used.")
        _, first_rows = np.unique(self.animal, return_index=True)
        out = [replace(self.ids.take(first_rows[animals]), name="id")]
        for column in columns:
            agreed = self.agreed_rows(column, column.values(), _changing(column.name, options))
            out.append(column.take(agreed[animals]))
        shared = HistoryOptions(
            id="id", frequency=False, lost=False, age=0, intervals=intervals,
            recode=options.recode, factors=options.factors,
        )  # fmt: skip
        if no_survey is not None:
            shared = shared.model_copy(update={"no_survey": no_survey})
        notes = [*self.table.role_notes(), *self.table.notes]
        written = Events(cells, [NOT_SEEN_CODE, *sightings], labels, out[0])
        return make_records(written, Table(out, notes), shared, source)


def _changing(name: str, options: DatedOptions) -> str:
    """Give each thing that a column may be if it changes between an animal's rows."""
    others = (
        f'Set event="{name}" if it is what was observed, status="{name}" if some rows are misses '
        f'or carcasses, or lost="{name}" if it flags a death on capture. '
    )
    return (
        f"Correct one if it describes the animal. {others * isinstance(options, SightingOptions)}"
        "If it does not matter, leave it out of covariates=[...], which lists the columns to keep."
    )


def required(table: Table, option: str, stated: str | None, usual: tuple[str, ...]) -> Column:
    """Remove and give a column that must be there."""
    column = table.pop_role(option, stated, usual)
    if column is None:
        raise BayesdemogError(
            f"none of the columns {listing(table.names)} is called {listing(usual, 3)}. Name the "
            f'right one with {option}="...".'
        )
    return column
