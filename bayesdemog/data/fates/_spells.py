"""Lay spells at risk out over the occasions, for known fates and nests."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesdemog.base import Flags, Integers, counted
from bayesdemog.data.fates._assemble import ALIVE, DEAD, UNCHECKED, BadRows, assemble, blank_cells
from bayesdemog.data.fates._deaths import with_flags
from bayesdemog.data.histories import AT_RISK, NEST, Records, Shares
from bayesdemog.data.tables import Column, Table
from bayesdemog.quantities import DAY, TimeUnit


class Spells(NamedTuple):
    """Times at risk, as days or the numbers of occasions."""

    entered: Integers
    last_alive: Integers
    last_checked: Integers  # when a death was found; without one, the same as `last_alive`
    died: Flags

    def take(self, rows: Integers) -> "Spells":
        """Keep these spells, in this order."""
        return Spells(
            self.entered[rows], self.last_alive[rows], self.last_checked[rows], self.died[rows]
        )

    def since(self, origin: Integers | int) -> "Spells":
        """Count the times from another origin."""
        return Spells(
            self.entered - origin, self.last_alive - origin, self.last_checked - origin, self.died
        )


class LaidOut(NamedTuple):
    """The animals' events, and when they were at risk."""

    cells: Integers  # (animals, occasions)
    at_risk: Flags  # (animals, intervals)
    shares: Shares | None  # None if all the times are those of occasions


def occasion_days(origin: datetime.date, last: int, unit: TimeUnit) -> Integers:
    """Give each occasion in days since 1970, up to one after the day `last`."""
    first = int(np.datetime64(origin, "D").astype(np.int64))
    span = max(last - first, 0)
    if unit.period in ("day", "week"):
        length = int(unit.days)
        return first + length * np.arange(span // length + 2)
    months = 1 if unit.period == "month" else 12
    offsets = months * np.arange(span // (28 * months) + 2)
    month = np.datetime64(origin, "M") + offsets.astype("timedelta64[M]")
    begins = month.astype("datetime64[D]").astype(np.int64)
    ends = (month + np.timedelta64(1, "M")).astype("datetime64[D]").astype(np.int64) - 1
    return np.asarray(np.minimum(begins + origin.day - 1, ends))


def lay_out(spells: Spells, starts: Integers, edges: Integers) -> LaidOut:
    """Give the histories of spells, for occasions at the times `edges`.

    The spells are sorted by animal and then by time, and `starts` has each animal's first. A
    death that was not found later than the animal was last alive falls in the next interval, if
    all times are those of occasions. Otherwise it falls on the next day.
    """
    died = spells.died
    entry = edges.searchsorted(spells.entered, side="right") - 1
    alive = edges.searchsorted(spells.last_alive, side="right") - 1
    end = edges.searchsorted(spells.last_checked)
    is_on_grid = (
        (edges[entry] == spells.entered).all()
        and (edges[alive] == spells.last_alive).all()
        and (edges[end] == spells.last_checked).all()
    )
    end = np.where(died, np.maximum(end, alive + 1), end)
    end = np.where(~died & (spells.entered == spells.last_alive), entry, end)
    n_occasions = max(int(end.max()) + 1, 2)

    cells = _cells(Spells(entry, np.where(died, alive, end), end, died), n_occasions)
    t = np.arange(n_occasions - 1)
    at_risk = (t >= entry[:, None]) & (t < end[:, None])
    if len(starts) < len(died):
        cells = np.maximum.reduceat(cells, starts)
        at_risk = np.maximum.reduceat(at_risk, starts)
        cells[(cells == 0) & np.logical_or.accumulate(cells > 0, axis=1)] = UNCHECKED
    if is_on_grid:
        return LaidOut(cells, at_risk, None)
    steps = Spells(entry, alive, end, died)
    return LaidOut(cells, at_risk, _shares(spells, steps, starts, edges[:n_occasions], at_risk))


def _shares(
    spells: Spells, occasions: Spells, starts: Integers, edges: Integers, at_risk: Flags
) -> Shares:
    """Count the days at risk in each interval. `occasions` are those about each spell."""
    entry, alive, end, _ = occasions
    lengths = np.append(np.diff(edges), 1)
    sizes = np.diff(starts, append=len(entry))
    animal = np.repeat(np.arange(len(sizes)), sizes)
    stop = np.maximum(spells.last_checked, spells.last_alive + spells.died)

    # Only a spell's first and last interval can be partial, and several spells may share one.
    has_days = end > entry
    has_two = end > entry + 1
    rows = np.append(animal[has_days], animal[has_two])
    steps = np.append(entry[has_days], end[has_two] - 1)
    begun = np.append(spells.entered[has_days], edges[end[has_two] - 1])
    ended = np.minimum(np.append(stop[has_days], stop[has_two]), edges[steps + 1])

    # A whole interval has its share of 1 at once. The first and last gather days for now.
    share = np.zeros((len(sizes), len(edges)))
    share[:, :-1] = at_risk
    share[rows, steps] = 0
    np.add.at(share, (rows, steps), (ended - begun).astype(float))

    # In the interval in which an animal was last alive, part the days that it surely lived.
    died = spells.died
    dead = animal[died]
    step = alive[died]
    days_in_doubt = np.minimum(stop[died], edges[step + 1]) - spells.last_alive[died]
    is_partial = (step == entry[died]) | (step == end[died] - 1)
    days_at_risk = np.where(is_partial, share[dead, step], lengths[step])
    survived = np.zeros(share.shape)
    survived[dead, step] = (days_at_risk - days_in_doubt) / lengths[step]

    share[rows, steps] = share[rows, steps] / lengths[steps]
    return Shares(share, survived)


def _cells(spells: Spells, n_occasions: int) -> Integers:
    """Give the events of spells whose times are occasions, counted from 0."""
    cells = blank_cells(len(spells.died), n_occasions)
    t = np.arange(n_occasions)
    is_later = t > spells.last_alive[:, None]
    cells[(t >= spells.entered[:, None]) & ~is_later] = ALIVE
    cells[is_later & (t < spells.last_checked[:, None])] = UNCHECKED
    cells[spells.died, spells.last_checked[spells.died]] = DEAD
    return cells


def checked_nests(nests: Spells, bad: BadRows, notes: list[str]) -> Spells:
    """Mark the nests whose days cannot be, and end each that does not fail when last alive."""
    found_on, alive, checked, failed = nests
    bad.mark(alive < found_on, "the nest is last alive before it is found. Correct the days.")
    bad.mark(checked < alive, "the nest is last checked before it is last alive. Correct the days.")
    bad.mark(
        failed & (checked == alive),
        "the nest fails, but is alive on its last check. Give the day on which it was found to "
        "have failed.",
    )
    if n_later := int((~failed & (checked > alive)).sum()):
        notes.append(
            f"{counted(n_later, 'nest')} did not fail, and had a check after the last day alive. "
            "Such a nest ends on that day, as in MARK."
        )
    return nests._replace(last_checked=np.where(failed, checked, alive))


def nest_records(
    nests: Spells, n_days: int, table: Table, place: Column, options: Mapping[str, Any], source: str
) -> Records:
    """Make the histories of checked nests, whose days are counted from 0."""
    records = assemble(_cells(nests, n_days), table, place, options, source)
    if options.get("intervals") is None:
        records = replace(records, time_unit=DAY)
    return with_known_fates(records, None, NEST)


def with_known_fates(records: Records, at_risk: Flags | None, kind: str) -> Records:
    """End each history at its last check, and mark the gaps between its spells at risk."""
    t = np.arange(records.n_occasions)
    last = records.last_seen.astype(np.int64)
    records = replace(
        records,
        events=np.where(t > last[:, None], np.int16(0), records.events),
        lost=np.zeros(len(last), bool),
        censored=last,
        kind=kind,
    )
    if at_risk is None:
        return records
    is_gap = (
        ~np.pad(at_risk, ((0, 0), (0, 1))) & (t >= records.first[:, None]) & (t < last[:, None])
    )
    if not is_gap.any():
        return records
    n = int(records.frequency[is_gap.any(axis=1)].sum())
    note = f"The gaps between the spells of {counted(n, 'animal')} say nothing of survival."
    return with_flags(replace(records, notes=(*records.notes, note)), AT_RISK, ~is_gap)
