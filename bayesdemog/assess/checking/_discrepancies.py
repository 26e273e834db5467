"""What predictive checks measure in a set of histories."""

from typing import Any, NamedTuple

import numpy as np

from bayesdemog.base import Flags, Floats, Integers
from bayesdemog.data.histories import m_array_of

# What it suggests if the data lie above nearly all replicates, and if they lie below.
CHECKS = {
    "m_array": ("the times of recapture do not fit", ""),
    "events": ("the events by occasion do not fit", ""),
    "transience": (
        "new animals return too seldom: transients, or low survival when young",
        "new animals return too often: tag loss, or senescence",
    ),
    "trap_dependence": (
        "too many are seen again at once: trap-happiness, or unequal detection",
        "too few are seen again at once: trap-shyness, or breeding in alternate years",
    ),
    "time_since_marking": (
        "returns rise with time since marking: unequal survival, or transients",
        "returns fall with time since marking: tag loss, or senescence",
    ),
}
# Where no animal is recaptured alive, those causes cannot be the reason.
CHECKS_OF_DEATHS = {
    "m_array": ("the times of death do not fit", ""),
    "events": ("the deaths by occasion do not fit", ""),
    "transience": ("the share of animals found dead does not fit",) * 2,
    "trap_dependence": ("deaths soon after marking do not fit: a rate may change with age",) * 2,
    "time_since_marking": ("deaths by time since marking do not fit",) * 2,
}


class Counts(NamedTuple):
    """The parts of a data set that the checks look at."""

    m_array: Integers
    events: Any  # (occasions, events), after each animal's first
    scores: tuple[float, float, float]  # in the order of CHECKS


def count(events: Integers, last: Integers, frequency: Integers, n_events: int) -> Counts:
    """Summarise histories."""
    n, sightings = events.shape[1], np.flatnonzero(events > 0)
    record = sightings // n
    t, weight = sightings - record * n, frequency[record]
    returns = np.append(record[1:] == record[:-1], False)
    is_first = np.roll(~returns, 1)
    since = t - t[is_first][is_first.cumsum() - 1]
    by_event = np.bincount(
        t * n_events + events.ravel()[sightings], weight * ~is_first, n * n_events
    )
    m_array = m_array_of(record, t, last, frequency, n)
    # The releases by occasion, time since marking and return; few such cells have any.
    released = np.bincount((t * n + since) * 2 + returns, weight * (t < last[record]))
    cell = np.flatnonzero(released)
    t, since, returns, released = cell // (2 * n), cell // 2 % n, cell % 2 == 1, released[cell]
    # Of those seen both before and after an occasion, the missed and the seen, by whether they are
    # seen on the next.
    occasions = np.arange(1, n - 1)
    later = np.triu(m_array[:, :-1])
    missed = np.triu(later.cumsum(axis=0) - later)
    cells = [(x[occasions, occasions], x[occasions].sum(axis=1)) for x in (missed, later)]
    trap = _score(
        np.tile(occasions, 4),
        np.repeat([0, 0, 1, 1], len(occasions)),
        np.repeat([True, False, True, False], len(occasions)),
        np.concatenate([x for soon, total in cells for x in (soon, total - soon)]),
    )
    scores = _score(t, since > 0, returns, released), trap, _score(t, since, returns, released)
    return Counts(m_array, by_event.reshape(n, n_events), scores)


def _score(stratum: Integers, x: Integers | Flags, y: Flags, weight: Any) -> float:
    """Give Mantel's z for a rise of `y` with `x` within strata, or 0 if neither varies."""
    n, sum_x, sum_xx, sum_y, sum_xy = (
        np.bincount(stratum, weight * np.asarray(values, float))
        for values in (1, x, x * x, y, x * y)
    )
    size = n.clip(1)
    variance = ((sum_xx - sum_x**2 / size) * (sum_y - sum_y**2 / size) / (n - 1).clip(1)).sum()
    return (
        float((sum_xy - sum_x * sum_y / size).sum() / np.sqrt(variance)) if variance > 1e-9 else 0.0
    )


def measure(counts: Counts, m_array: Floats, events: Floats) -> list[float]:
    """Give the value of each check, against the expected m-array and events."""
    shares = m_array / m_array.sum(axis=1, keepdims=True).clip(1e-300)
    given_releases = shares * counts.m_array.sum(axis=1, keepdims=True)
    pairs = (counts.m_array, given_releases), (counts.events, events)
    return [*(float(((np.sqrt(a) - np.sqrt(b)) ** 2).sum()) for a, b in pairs), *counts.scores]
