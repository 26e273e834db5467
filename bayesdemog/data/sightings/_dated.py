"""What tables with a row for each animal and date have in common."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdemog.base import Integers, listing
from bayesdemog.data.formats import Events, HistoryOptions, event_code, is_yes_or_no, make_records
from bayesdemog.data.histories import NOT_SEEN_CODE, Records
from bayesdemog.data.rows import (
    SIGHTED,
    Visits,
    agreed_rows,
    animal_columns,
    check_restarts,
    pop_ids,
    without_bad_rows,
    yearly_doubts,
)
from bayesdemog.data.sightings._options import DatedOptions, SightingOptions
from bayesdemog.data.sightings._times import SESSION_NAMES, SightingTimes, pop_times, time_names
from bayesdemog.data.tables import (
    MISSING,
    Choice,
    Column,
    Dates,
    Question,
    QuestionsError,
    Source,
    Table,
    as_table,
    ask,
    column_name,
    heading_words,
    matching,
    natural_order,
    open_source,
    parse_dates,
    stop_if_asked,
)

_MOST_EVENTS = 12
_MOST_NUMBERS = 4  # more are measurements


@dataclass
class Dated:
    """Rows with an animal and a date. Rows are never removed, only unmarked in `kept`."""

    table: Table  # the columns that are not yet interpreted
    ids: Column
    dated: Column
    dates: Dates
    times: SightingTimes  # as they were read
    animal: NDArray[np.intp]  # numbered in the order of their ids
    kept: NDArray[np.bool_]
    moments: Integers  # the finest order in time that the table gives
    droppable: Collection[str]

    @classmethod
    def read(cls, source: Source, options: DatedOptions, droppable: Collection[str]) -> "Dated":
        """Open a source, and interpret its ids and dates."""
        wanted = time_names(options)
        table = as_table(
            open_source(source, options), options, lambda names: bool(matching(names, wanted))
        )
        ids = pop_ids(table, options, SIGHTED)
        assert ids is not None
        table, ids, times = without_bad_rows(table, ids, partial(pop_times, options=options))
        when = (times.clock or times).dates.astype(np.int64)
        _check_numbering(table, ids, times, when, options)
        order = sorted(range(len(ids.texts)), key=lambda k: natural_order(str(ids.texts[k])))
        return cls(
            table,
            ids,
            times.column,
            times.dates,
            times,
            np.argsort(order)[ids.codes],
            np.ones(len(times.dates), bool),
            when,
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
        calendar = self.times.calendar
        if calendar is None:
            return str(date)
        return f"occasion {calendar.label(int(date.astype(np.int64)))}"

    def exclude(self, bad: NDArray[np.bool_], kind: str, problem: Callable[[int], str]) -> None:
        """Refuse these rows, unless the user asked to drop their kind."""
        bad = bad & self.kept
        if bad.any() and kind not in self.droppable:
            row = int(bad.argmax())
            text = (
                f"{self.dated.place(bad)}: {self.name(row)} is seen on "
                f"{self.when(self.dates[row])}, {problem(row)}. Correct it if it is a slip."
            )
            choice = Choice({"drop": [kind]}, "to leave such rows out")
            ask(Question(kind.replace("_", " "), text, (choice,)))
        self.leave_out(bad, kind.replace("_", " "))

    def leave_out(self, rows: NDArray[np.bool_], why: str) -> None:
        """Unmark rows, with a note."""
        rows = rows & self.kept
        if rows.any():
            self.table.notes.append(self.dated.left_out(rows, why))
            self.kept &= ~rows

    def visits(self, occasion: Integers | None = None, n_occasions: int = 0) -> Visits:
        """Say whose each row is, and when."""
        when = self.dates.astype(np.int64) * 2**32 + (self.moments - self.moments.min())
        return Visits(self.animal, when, self.name, self.kept, occasion, n_occasions)

    def agreed_rows(
        self, column: Column, values: Any, remedy: str, choices: tuple[Choice, ...] = ()
    ) -> Integers:
        """Give, by animal, a row that holds its one value, or any row if it has none."""
        rows, conflict = agreed_rows(column, values, self.visits())
        if conflict:
            ask(Question("conflicting rows", f"{conflict} {remedy}", choices))
        return rows

    def date_by_animal(self, column: Column, remedy: str = "Correct one.") -> Dates:
        """Give each animal's one date in a column, or NaT."""
        if calendar := self.times.calendar:
            places = [calendar.find(event_code(text)) for text in column.texts]
            is_unknown = [
                place is None and text.lower() not in MISSING
                for place, text in zip(places, column.texts, strict=True)
            ]
            column.refuse(
                is_unknown,
                lambda text: f"'{text[:40]}' is no occasion. Write it as in '{self.dated.name}'.",
            )
            dates = np.array(places, "datetime64[D]")[column.codes]
        else:
            dates, _ = parse_dates(column, self.times.order, allow_missing=True)
        return dates[self.agreed_rows(column, dates, remedy)]

    def extreme(self, which: Literal["min", "max"], rows: NDArray[np.bool_]) -> Dates:
        """Give each animal's earliest or latest date among these rows, or NaT."""
        extremes = np.full(self.n_animals, "NaT", "datetime64[D]")
        days = pd.Series(self.dates[rows].astype(np.int64)).groupby(self.animal[rows]).agg(which)
        extremes[days.index] = days.to_numpy().astype("datetime64[D]")
        return extremes

    def append(self, rows: NDArray[np.intp], dates: Dates) -> None:
        """Add sightings of these rows' animals on these dates, with all other cells empty."""
        every = np.append(np.arange(len(self.dates)), rows)
        self.ids = self.ids.take(every)
        self.dated = self.dated.take(every)
        self.table.columns = [column.padded(self.ids.lines) for column in self.table.columns]
        self.dates = np.append(self.dates, dates)
        self.animal = self.animal[every]
        self.moments = np.append(self.moments, np.full(len(rows), self.moments.min()))
        self.kept = np.append(self.kept, np.ones(len(rows), bool))

    def _parts_of_the_date(self) -> list[str]:
        """Name the columns that only repeat the year, the month or the day of each row's date."""
        if self.times.calendar or not self.times.has_days:
            return []
        months = self.dates.astype("datetime64[M]")
        parts = {
            "year": 1970 + self.dates.astype("datetime64[Y]").astype(np.int64),
            "month": 1 + months.astype(np.int64) % 12,
            "day": 1 + (self.dates - months).astype(np.int64),
        }
        names = []
        for column in self.table.columns:
            if column.name in parts:
                numbers = pd.to_numeric(pd.Series(column.texts), errors="coerce").to_numpy(float)
                agrees = numbers[column.codes] == parts[column.name]
                if agrees[column.is_filled()].all():
                    names.append(column.name)
        return names

    def histories(
        self,
        animals: NDArray[np.intp],
        written: Events,
        visits: Visits,
        options: DatedOptions,
        source: str,
        stated: dict[str, Any],
        lost: Column | None = None,
    ) -> Records:
        """Give these animals' histories, with their covariates.

        `stated` has further options of `read_histories`.
        """
        roles = partial(_roles_for, options)
        repeats = self._parts_of_the_date()
        kept = animal_columns(
            self.table, visits, options, other_choices=roles, of_the_visit=repeats
        ).take(animals)
        stop_if_asked()
        columns = [written.column, *kept.constant]
        if lost is not None:
            columns.append(lost)
        shared = HistoryOptions(
            id="id",
            frequency=False,
            lost=False if lost is None else lost.name,
            age=0,
            recode=options.recode,
            factors=kept.factors,
            **stated,
        )
        notes = [*self.table.role_notes(), *self.table.notes]
        records = make_records(written, Table(columns, notes), shared, source)
        return replace(records, varying={**records.varying, **kept.by_occasion})

    def events(
        self,
        animals: NDArray[np.intp],
        cells: NDArray[np.int16],
        sightings: list[str],
        labels: list[str] | None,
    ) -> Events:
        """Give these animals' events; a cell is 0, or 1 more than an index of `sightings`."""
        _, first_rows = np.unique(self.animal, return_index=True)
        ids = replace(self.ids.take(first_rows[animals]), name="id")
        return Events(cells, [NOT_SEEN_CODE, *sightings], labels, ids)


def _check_numbering(
    table: Table, ids: Column, times: SightingTimes, when: Integers, options: DatedOptions
) -> None:
    """Look for numbers that begin again at each site or in each year."""
    event = options.event if isinstance(options, SightingOptions) else None
    states = matching(table.names, [column_name(event)]) if event else []
    if check_restarts(table, ids, options, SIGHTED, when, states):
        stop_if_asked()
    if isinstance(options.id, list):
        return
    if times.are_years:
        table.notes += yearly_doubts(ids, times.dates.astype(np.int64))
    elif times.calendar is None:
        table.notes += yearly_doubts(ids, times.dates.astype("datetime64[Y]").astype(np.int64))


def _roles_for(options: DatedOptions, column: Column) -> list[Choice]:
    """Give what else a column of a few codes may be, if it changes between an animal's rows."""
    is_session = matching([column.name], ("occasion", *SESSION_NAMES))
    if is_session and isinstance(options, SightingOptions) and options.occasion is None:
        return [Choice({"occasion": column.name}, "if that holds the occasions")]
    most = _MOST_NUMBERS if column.is_numeric() else _MOST_EVENTS
    if not isinstance(options, SightingOptions) or len(column.texts) > most:
        return []
    if "sex" in heading_words(column.name):
        return []
    choices = []
    if options.event is None and not (options.secondary or options.haul_out):
        choices.append(Choice({"event": column.name}, "if that is the state that was observed"))
    if options.status is None:
        choices.append(Choice({"status": column.name}, "if it tells misses or carcasses"))
    if options.lost is None and is_yes_or_no(column):
        choices.append(Choice({"lost": column.name}, "if it flags a death on capture"))
    return choices


def required(table: Table, option: str, stated: str | None, usual: tuple[str, ...]) -> Column:
    """Remove and give a column of flags that must be there."""
    column = table.pop_role(option, stated, usual)
    if column is None:
        text = (
            f"none of the columns {listing(table.names)} is called {listing(usual, 3)}. Name the "
            f'right one with {option}="...".'
        )
        flags = [x.name for x in table.columns if is_yes_or_no(x)]
        choices = [Choice({option: name}, "to use that one") for name in flags[:3]]
        raise QuestionsError([Question("no column", text, tuple(choices))])
    return column
