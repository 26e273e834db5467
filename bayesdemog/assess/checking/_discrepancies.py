"""What predictive checks measure in a set of histories."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesdemog.base import Flags, Floats, Integers

# In the order of `Tally.measure`.
MEASURES = ("m_array", "events", "transience", "trap_dependence", "time_since_marking")


class Sightings(NamedTuple):
    """The events of some animals, in the order of the animals and then of time."""

    record: Integers
    t: Integers
    event: Integers
    is_released: Flags  # alive, and followed further

    @classmethod
    def of(cls, events: Integers, last: Integers, is_death: Flags) -> "Sightings":
        """List the events (records, occasions) of animals that are followed until `last`."""
        places = np.flatnonzero(events > 0)
        record = places // events.shape[1]
        t = places - record * events.shape[1]
        event = events.ravel()[places].astype(np.intp)
        return cls(record, t, event, (t < last[record]) & ~is_death[event])

    @property
    def is_first(self) -> Flags:
        """Whether each is its animal's first."""
        return np.asarray(np.diff(self.record, prepend=-1) != 0)


class SightingCounts(NamedTuple):
    """The parts of a data set that the checks look at."""

    m_array: Floats  # laid out as `expected_counts` has it
    events: Floats  # (occasions, events), after each animal's first
    scores: tuple[float, float, float]


@dataclass(frozen=True)
class Tally:
    """How the events of one study are counted."""

    period: Integers  # by occasion; those of a long study are pooled
    pool: Integers  # by event; those that share a number are counted together
    is_death: Flags  # by event

    def count(self, sightings: Sightings, frequency: Integers) -> SightingCounts:
        """Summarise histories."""
        record, t, event, is_released = sightings
        n_occasions = len(self.period)
        n_events = len(self.pool)
        is_first = sightings.is_first
        weight = frequency[record].astype(float)
        by_event = np.bincount(t * n_events + event, weight * ~is_first, n_occasions * n_events)

        since_marking = t - t[is_first][is_first.cumsum() - 1]
        released = weight * is_released
        is_met = ~np.roll(is_first, -1)
        next_t = np.roll(t, -1)
        is_met_dead = is_met & self.is_death[np.roll(event, -1)]
        is_met_alive = is_met & ~is_met_dead

        n_periods = int(self.period[-1]) + 1
        width = 2 * n_periods + 1
        column = np.where(is_met, self.period[next_t] + n_periods * is_met_dead, width - 1)
        m_array = np.bincount(self.period[t] * width + column, released, n_periods * width)

        met = np.flatnonzero(is_met)
        scores = (
            _score(t, since_marking > 0, is_met_alive, released),
            _trap_score(t[met], next_t[met], weight[met], n_occasions),
            _score(t, since_marking, is_met_alive, released),
        )
        events = by_event.reshape(-1, n_events).astype(float)
        return SightingCounts(m_array.reshape(-1, width).astype(float), events, scores)

    def measure(self, counts: SightingCounts, m_array: Floats, events: Floats) -> list[float]:
        """Give the value of each of `MEASURES`, against the expected m-array and events."""
        shares = m_array / m_array.sum(axis=1, keepdims=True).clip(1e-300)
        given_releases = shares * counts.m_array.sum(axis=1, keepdims=True)
        return [
            freeman_tukey(counts.m_array, given_releases),
            freeman_tukey(self._pooled(counts.events), self._pooled(events)),
            *counts.scores,
        ]

    def _pooled(self, events: Floats) -> Floats:
        cell = self.period[:, None] * len(self.pool) + self.pool
        return np.asarray(np.bincount(cell.ravel(), events.ravel()), float)


def freeman_tukey(observed: Any, expected: Any) -> float:
    """Give the Freeman-Tukey distance between counts and their expectations."""
    return float(((np.sqrt(observed) - np.sqrt(expected)) ** 2).sum())


def _trap_score(released: Integers, met: Integers, weight: Floats, n_occasions: int) -> float:
    """Compare those seen on an occasion with those missed, by whether they are met on the next.

    Only the animals that are met both up to that occasion and after it take part, as in 2.CT.
    """

    def total(occasions: Integers, weights: Floats) -> Floats:
        return np.asarray(np.bincount(occasions, weights, n_occasions), float)

    is_at_once = met == released + 1
    seen = total(released, weight)
    seen_and_next = total(released, weight * is_at_once)
    missed = (total(released + 1, weight) - total(met, weight)).cumsum()
    missed_and_next = total(met - 1, weight * ~is_at_once)
    return _mantel(seen + missed, seen, seen, seen_and_next + missed_and_next, seen_and_next)


def _score(stratum: Integers, x: Integers | Flags, y: Flags, weight: Floats) -> float:
    """Give Mantel's z for a rise of `y` with `x` within strata."""
    weighted_x = weight * x
    terms = (weight, weighted_x, weighted_x * x, weight * y, weighted_x * y)
    return _mantel(*(np.bincount(stratum, term) for term in terms))


def _mantel(n: Any, sum_x: Any, sum_xx: Any, sum_y: Any, sum_xy: Any) -> float:
    """Give z from the sums of each stratum, or 0 if x or the outcome y never varies."""
    size = n.clip(1)
    spread_x = (n * sum_xx - sum_x**2) / size
    spread_y = (n * sum_y - sum_y**2) / size
    variance = (spread_x * spread_y / (n - 1).clip(1)).sum()
    if variance <= 1e-9:
        return 0.0
    return float((sum_xy - sum_x * sum_y / size).sum() / np.sqrt(variance))
