"""Complete known fates and nests, so that simulated ones can be set beside them.

Such a history stops at its death, and only a death comes after unchecked days. Replicates that
kept those ends and gaps would hold the outcome that they are meant to draw.
"""

from dataclasses import replace

import numpy as np

from bayesdemog.base import Flags, Floats, Integers
from bayesdemog.data.fates import KNOWN_FATE, NEST, deaths
from bayesdemog.data.histories import Records


def with_follow_up(data: Records, rng: np.random.Generator) -> Records:
    """Draw each death's day, and how long the animal would have been followed had it lived.

    Other data come back as they are.
    """
    if data.kind not in (KNOWN_FATE, NEST) or data.facts.get("counts"):
        return data
    died, t = deaths(data), np.arange(data.n_occasions)
    is_cut = died[np.arange(len(died)), data.last]
    if not is_cut.any():
        return data
    alive_until = np.where((data.events > 0) & ~died, t, 0).max(axis=1)
    # A nest leaves the study when it hatches, and an animal on some date.
    origin = data.first * (data.kind == NEST)
    is_censored = died.sum(axis=1) == 0
    kept = _chance_still_followed(alive_until - origin, is_censored, data.frequency, len(t))
    is_watched = ((t >= data.first[:, None]) & (t < data.last[:, None])).any(axis=0)
    walls = np.flatnonzero(~is_watched)  # no rate is known beyond these

    events, censored = data.events.copy(), data.censored.copy()
    for record in np.flatnonzero(is_cut):
        j, k, since = alive_until[record], data.last[record], origin[record]
        day = rng.integers(j, k) + 1
        events[record, j + 1 :] = 0
        events[record, j + 1 : day] = data.events[record, j]
        events[record, day] = data.events[record, k]
        end = since + (kept > rng.random() * kept[day - since]).sum() - 1
        censored[record] = np.clip(end, day, walls[walls.searchsorted(day)])
    return replace(data, events=events, censored=censored)


def _chance_still_followed(ends: Integers, is_censored: Flags, weights: Integers, n: int) -> Floats:
    """Give the chance of being followed to each time, by Kaplan-Meier with the roles reversed."""
    leaving, all_ends = (np.bincount(ends, weights * x, n) for x in (is_censored, 1))
    present = all_ends[::-1].cumsum()[::-1]
    return np.append(1.0, np.cumprod(1 - leaving / present.clip(1))[:-1])
