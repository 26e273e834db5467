"""Draw the sightings of many data sets quickly, for predictive checks.

It takes whole matrices in place of their steps, and leaves each animal once it is gone for good.
"""

import numpy as np
from numba import njit

from bayesdemog.base import Flags, Integers
from bayesdemog.hmm.chain import NOT_SEEN
from bayesdemog.hmm.paths._matrices import Matrices


def add_sightings(
    m: Matrices, classes: Integers, states: Integers, events: Integers, rng: np.random.Generator
) -> None:
    """Fill in `events` after the first captures, at which the animals are in `states`."""
    every = np.arange(len(m.after))
    is_seen = np.append(m.observation.any(axis=0), False)[m.observation_cell[:, NOT_SEEN + 1 :]]
    leaves = np.isin(every, m.rows[m.transition.any(axis=0) & (m.rows != m.columns)])
    is_gone = ~is_seen.any(axis=1) & ~leaves & (m.after[:, NOT_SEEN] == every)
    by_row = np.argsort(m.rows, kind="stable")
    bounds = np.searchsorted(m.rows[by_row], np.arange(len(every) + 1))
    _walk(
        m, by_row, bounds, is_gone, classes.astype(np.int64), states.astype(np.int64), events, rng
    )


@njit(cache=True, error_model="numpy", fastmath=False, nogil=True, no_cfunc_wrapper=True)
def _walk(
    m: Matrices, by_row: Integers, bounds: Integers, is_gone: Flags,
    classes: Integers, states: Integers, events: Integers, rng: np.random.Generator,
) -> None:  # fmt: skip
    for animal in range(len(classes)):
        c = classes[animal]
        state = states[animal]
        event = events[animal, m.first[c]]
        for t in range(m.first[c] + 1, m.last[c] + 1):
            left = m.after[state, event]
            rest = rng.random()
            for k in by_row[bounds[left] : bounds[left + 1]]:
                chance = m.transition[m.moved[c, t - 1], k]
                if chance > 0.0:  # the last of these takes what rounding leaves
                    state = m.columns[k]
                    rest = rest - chance
                    if rest < 0.0:
                        break
            if is_gone[state]:
                break
            event = NOT_SEEN
            rest = rng.random()
            for e in range(NOT_SEEN + 1, m.after.shape[1] if m.observed[c, t] >= 0 else 0):
                if m.observation_cell[state, e] >= 0:
                    rest -= m.observation[m.observed[c, t], m.observation_cell[state, e]]
                    if rest < 0.0:
                        event = events[animal, t] = e
                        break
