"""Lay spells at risk out over the steps in which survival is reported."""

import datetime
from typing import NamedTuple

import numpy as np

from bayesdemog.base import Flags, Integers
from bayesdemog.data.fates._assemble import UNCHECKED
from bayesdemog.data.fates._spells import spell_cells
from bayesdemog.data.histories import Shares
from bayesdemog.quantities import TimeUnit


class Spells(NamedTuple):
    """Times at risk, in days or the numbers of occasions, sorted by animal and then by time."""

    entered: Integers
    last_alive: Integers
    last_checked: Integers  # when a death was found; otherwise the same as `last_alive`
    died: Flags
    starts: Integers  # each animal's first spell


class LaidOut(NamedTuple):
    """The animals' events, and when they were at risk."""

    cells: Integers  # (animals, occasions)
    at_risk: Flags  # (animals, intervals)
    shares: Shares | None  # None if all the times are those of occasions


def unit_of(step: str | int) -> TimeUnit:
    """Give the unit of time of the option `step`, where a number is of days."""
    return TimeUnit.named(f"{step} days" if isinstance(step, int) else step)


def occasion_days(origin: datetime.date, last: int, unit: TimeUnit) -> Integers:
    """Give each occasion in days since 1970, up to one after the day `last`."""
    first = int(np.datetime64(origin, "D").astype(np.int64))
    span = max(last - first, 0)
    if unit.period in ("day", "week"):
        length = int(unit.days)
        return first + length * np.arange(span // length + 2)
    months = 1 if unit.period == "month" else 12
    offsets = months * np.arange(span // (28 * months) + 2)
    month = np.datetime64(origin, "M") + offsets
    begins = month.astype("datetime64[D]").astype(np.int64)
    ends = (month + 1).astype("datetime64[D]").astype(np.int64) - 1
    return np.asarray(np.minimum(begins + origin.day - 1, ends))


def lay_out(spells: Spells, edges: Integers) -> LaidOut:
    """Give the histories of spells, for occasions at the times `edges`.

    A death that was not found later than the animal was last alive falls in the next interval, if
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

    cells = spell_cells(entry, np.where(died, alive, end), end, died, n_occasions)
    t = np.arange(n_occasions - 1)
    at_risk = (t >= entry[:, None]) & (t < end[:, None])
    if len(spells.starts) < len(died):
        cells = np.maximum.reduceat(cells, spells.starts)
        at_risk = np.maximum.reduceat(at_risk, spells.starts)
        cells[(cells == 0) & np.logical_or.accumulate(cells > 0, axis=1)] = UNCHECKED
    if is_on_grid:
        return LaidOut(cells, at_risk, None)
    return LaidOut(cells, at_risk, _shares(spells, edges[:n_occasions], at_risk, entry, alive, end))


def _shares(
    spells: Spells, edges: Integers, at_risk: Flags, entry: Integers, alive: Integers, end: Integers
) -> Shares:
    """Count the days at risk in each interval. `entry`, `alive` and `end` are occasions."""
    lengths = np.append(np.diff(edges), 1)
    sizes = np.diff(spells.starts, append=len(entry))
    animal = np.repeat(np.arange(len(sizes)), sizes)
    stop = np.maximum(spells.last_checked, spells.last_alive + spells.died)

    # Only a spell's first and last interval can be partial, and several spells may share one.
    has_days = end > entry
    has_two = end > entry + 1
    rows = np.append(animal[has_days], animal[has_two])
    steps = np.append(entry[has_days], end[has_two] - 1)
    begun = np.append(spells.entered[has_days], edges[end[has_two] - 1])
    ended = np.minimum(np.append(stop[has_days], stop[has_two]), edges[steps + 1])
    share = np.zeros((len(sizes), len(edges)))
    share[:, :-1] = at_risk
    share[rows, steps] = 0
    np.add.at(share, (rows, steps), (ended - begun).astype(float))

    dead = animal[spells.died]
    step = alive[spells.died]
    window = np.minimum(stop[spells.died], edges[step + 1]) - spells.last_alive[spells.died]
    is_partial = (step == entry[spells.died]) | (step == end[spells.died] - 1)
    days = np.where(is_partial, share[dead, step], lengths[step])
    survived = np.zeros(share.shape)
    survived[dead, step] = (days - window) / lengths[step]
    share[rows, steps] = share[rows, steps] / lengths[steps]
    return Shares(share, survived)
