"""Put each capture on its visit within a session, for a robust design."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Integers, distinct, limits, listing
from bayesdemog.data.formats import event_code
from bayesdemog.data.histories import MOST_PERIODS
from bayesdemog.data.sightings._dated import Dated
from bayesdemog.data.sightings._options import SightingOptions
from bayesdemog.data.sightings._times import SESSION_NAMES, VISIT_NAMES, pooling_choices
from bayesdemog.data.tables import (
    MISSING,
    Choice,
    Column,
    Question,
    ask,
    column_name,
    doubt,
    matching,
    natural_order,
    parse_dates,
)


@dataclass(frozen=True)
class Secondary:
    """Each row's visit, by a number that sorts as time does."""

    column: Column
    numbers: Integers
    are_counted: bool  # so a number without a row is a visit that caught nothing


def pop_secondary(rows: Dated, options: SightingOptions) -> Secondary | None:
    """Remove and read the column of visits; or ask about a column that seems to be one."""
    if not options.secondary:
        if options.secondaries is not None:
            raise BayesdemogError(
                'secondaries counts visits; name their column with secondary="...".'
            )
        _check_unused(rows, options)
        return None
    for key in ("event", "priority", "periods", "haul_out"):
        if getattr(options, key):
            raise BayesdemogError(
                f"on a secondary occasion an animal is seen or not, so {key} does not apply. "
                "Remove it, or remove secondary."
            )
    clock = rows.times.clock or rows.times
    is_date = column_name(options.secondary) in (clock.column.name, "date")
    if is_date and clock.calendar is None and clock.has_days:
        return Secondary(clock.column, clock.dates.astype(np.int64), are_counted=False)
    column = rows.table.pop(options.secondary, "secondary")
    column.refuse(
        [text.lower() in MISSING for text in column.texts],
        lambda _: "the visit is missing. Fill it in, or remove the row.",
    )
    texts = [event_code(text) for text in column.texts]
    numbered = [re.fullmatch(r"(\D*)([0-9]{1,4})", text) for text in texts]
    if all(numbered) and len({x[1].casefold() for x in numbered if x}) == 1:
        numbers = np.array([int(x[2]) for x in numbered if x])
        return Secondary(column, numbers[column.codes], are_counted=True)
    if any(re.search(r"\d[-/. ]\w+[-/. ]\d|\d{5}", text) for text in texts):
        dates, _ = parse_dates(column, options.date_order)
        return Secondary(column, dates.astype(np.int64), are_counted=False)
    labels = sorted(set(texts), key=natural_order)
    rows.table.notes.append(f"The visits were taken in the order {listing(labels)}.")
    ranks = pd.Index(labels).get_indexer(pd.Index(texts))
    return Secondary(column, ranks[column.codes], are_counted=False)


def place_visits(
    rows: Dated, secondary: Secondary, session: Integers, n_sessions: int, options: SightingOptions
) -> tuple[Integers, list[int]]:
    """Give each row's visit within its session, from 0, and each session's number of visits."""
    inside = np.flatnonzero((session >= 0) & (session < n_sessions))
    numbers = pd.Series(secondary.numbers[inside])
    by_session = numbers.groupby(session[inside])
    if not secondary.are_counted:
        rank = by_session.rank(method="dense") - 1
    elif _begin_again(by_session.min().tolist(), by_session.max().tolist()):
        rank = numbers - min(int(numbers.min()), 1)
    else:
        rank = numbers - by_session.transform("min")
    visit = np.zeros(len(session), np.int64)
    visit[inside] = rank
    counts = np.ones(n_sessions, np.int64)
    np.maximum.at(counts, session[inside], visit[inside] + 1)
    remedy = f"Check the column '{secondary.column.name}', or pool some."
    limits.check(int(counts.max()), MOST_PERIODS, "secondary occasions in a row", remedy)
    if options.secondaries is None:
        rows.table.notes.append(
            f"The sessions have {listing(counts, 20)} visits, as far as the rows show; "
            "secondaries= adds any last ones that caught nothing."
        )
        return visit, counts.tolist()
    stated = options.secondaries
    stated = stated if isinstance(stated, list) else [stated] * n_sessions
    if len(stated) != n_sessions or (counts > stated).any():
        raise BayesdemogError(
            f"secondaries gives {listing(stated)}, but the rows show {n_sessions} sessions of "
            f"{listing(counts)} visits. Correct it."
        )
    return visit, stated


def _begin_again(firsts: Sequence[int], lasts: Sequence[int]) -> bool:
    """Say whether each session counts its visits from the start, and not on from the one before."""
    runs_on = all(last < first for last, first in zip(lasts, firsts[1:], strict=False))
    return min(firsts) <= 1 and not runs_on


def _check_unused(rows: Dated, options: SightingOptions) -> None:
    """Look at the columns that are headed as visits, or as the sessions that hold them."""
    if rows.times.calendar is None:
        return
    stated = (options.event, options.periods, options.week, options.marked)
    taken = [column_name(name) for name in stated if isinstance(name, str)]
    varying = [x for x in rows.table.columns if x.name not in taken and _varies(rows, x)]
    occasion_name = rows.dated.name
    for column in varying:
        is_visit = matching([column.name], VISIT_NAMES) or rows.times.are_years
        if matching([occasion_name], VISIT_NAMES) and matching([column.name], SESSION_NAMES):
            if _crosses(rows, column):
                text = (
                    f"The labels of '{occasion_name}' begin again in each '{column.name}', so "
                    "different times were read as one occasion."
                )
                choices = pooling_choices(column.name, occasion_name)
                rows.table.notes.append(doubt(text, "occasions restart", choices))
        elif is_visit and options.secondary is False:
            rows.table.notes.append(f"The visits in '{column.name}' were pooled.")
            _order_by_visit(rows, column)
            rows.table.columns.remove(column)
        elif is_visit and options.covariates is None:
            choices = (
                Choice({"secondary": column.name}, "for a robust design"),
                Choice({"secondary": False}, f"to pool the visits of each '{occasion_name}'"),
            )
            ask(Question("visits", f"'{column.name}' seems to number visits.", choices))
            rows.table.columns.remove(column)


def _order_by_visit(rows: Dated, column: Column) -> None:
    """Let numbered visits say which of an animal's rows is first, if the table has no dates."""
    numbered = [re.fullmatch(r"\D*([0-9]{1,4})", event_code(text)) for text in column.texts]
    if rows.times.clock is None and all(numbered):
        rows.moments = np.array([int(x[1]) for x in numbered if x])[column.codes]


def _varies(rows: Dated, column: Column) -> bool:
    if not matching([column.name], (*VISIT_NAMES, *SESSION_NAMES)):
        return False
    return len(distinct([rows.animal, column.codes], len(rows.animal))[1]) > rows.n_animals


def _crosses(rows: Dated, column: Column) -> bool:
    """Say whether an occasion's label occurs under several values of a column."""
    n_pairs = len(distinct([rows.dated.codes, column.codes], len(rows.animal))[1])
    return n_pairs > len(rows.dated.texts)
