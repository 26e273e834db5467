"""The counts that a chain expects: the m-array, and each event on each occasion."""

import numpy as np
from numba import njit

from bayesdemog.base import Floats, Integers
from bayesdemog.hmm.chain import NOT_SEEN
from bayesdemog.hmm.paths._matrices import Matrices


@njit(cache=True, error_model="numpy", fastmath=False, nogil=True, no_cfunc_wrapper=True)
def expected_counts(
    m: Matrices, sizes: Floats, first_events: Integers, kept: Floats
) -> tuple[Floats, Floats]:
    """Give releases by (occasion, next sighting or never), and (occasion, event) after the first.

    The classes have `sizes` animals, and `first_events`, or -1 where the chain draws them. An
    animal seen on occasion `t` is released with chance `kept[0, t]` if new, else `kept[1, t]`.
    """
    n_occasions, (n_states, n_events) = m.moved.shape[1], m.after.shape
    m_array, events = np.zeros((n_occasions, n_occasions + 1)), np.zeros((n_occasions, n_events))
    # By occasion of release, the animals in each state that have not been seen since.
    unseen = np.empty((n_occasions, n_states))
    ahead, arrived = np.empty(n_states), np.empty(n_states)
    missed, seen = np.empty(n_states), np.empty(n_states)
    for c in range(len(sizes)):
        first, last = m.first[c], m.last[c]
        unseen[:] = 0.0
        total = 0.0  # below 1 where it holds the chance of a trait that is known
        for s in range(n_states):
            for e in range(n_events):
                if m.start_cell[s, e] >= 0 and (first_events[c] < 0 or first_events[c] == e):
                    share = m.start[m.started[c, first], m.start_cell[s, e]]
                    unseen[first, m.after[s, e]] += sizes[c] * share * kept[0, first]
                    total += share
        for s in range(n_states):
            unseen[first, s] /= max(total, 1e-300)
        for t in range(first + 1, last + 1):
            look = m.observed[c, t]
            for s in range(n_states):
                cell = m.observation_cell[s, NOT_SEEN]
                missed[s] = 1.0 if look < 0 else m.observation[look, cell] if cell >= 0 else 0.0
                seen[s], arrived[s] = max(1.0 - missed[s], 0.0), 0.0
            for release in range(first, t):
                ahead[:] = 0.0
                for k in range(len(m.rows)):
                    chance = m.transition[m.moved[c, t - 1], k]
                    ahead[m.columns[k]] += unseen[release, m.rows[k]] * chance
                unseen[release] = 0.0
                for s in range(n_states):
                    unseen[release, m.after[s, NOT_SEEN]] += ahead[s] * missed[s]
                    m_array[release, t] += ahead[s] * seen[s]
                    arrived[s] += ahead[s]
            for s in range(n_states if look >= 0 else 0):
                for e in range(NOT_SEEN + 1, n_events):
                    if m.observation_cell[s, e] >= 0:
                        count = arrived[s] * m.observation[look, m.observation_cell[s, e]]
                        events[t, e] += count
                        unseen[t, m.after[s, e]] += count * kept[1, t]
        for release in range(first, last):
            for s in range(n_states):
                m_array[release, n_occasions] += unseen[release, s]
    return m_array[:-1, 1:], events
