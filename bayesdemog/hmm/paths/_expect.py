"""The counts that a chain expects: the m-array, and each event on each occasion."""

import numpy as np
from numba import njit

from bayesdemog.base import Floats, Integers
from bayesdemog.hmm.chain import NOT_SEEN
from bayesdemog.hmm.paths._matrices import Matrices


@njit(cache=True, error_model="numpy", fastmath=False, nogil=True, no_cfunc_wrapper=True)
def expected_counts(
    m: Matrices, sizes: Floats, first_events: Integers, groups: Integers, kept: Floats,
    period: Integers, deaths: Integers,
) -> tuple[Floats, Floats]:  # fmt: skip
    """Give the m-array, and the events after each animal's first by (group, occasion, event).

    The classes have `sizes` animals, `groups`, and `first_events`, or -1 where the chain draws
    them. An animal is released with the chance `kept[group, is_old, occasion, event]`.

    The m-array has a row for each `period` of release. Its columns are the periods in which the
    animal is next met alive, then those in which it is met with one of `deaths`, and then never.
    """
    n_occasions = m.moved.shape[1]
    n_states, n_events = m.after.shape
    n_periods = period[-1] + 1
    m_array = np.zeros((n_periods, 2 * n_periods + 1))
    events = np.zeros((len(kept), n_occasions, n_events))
    # By period of release, the animals in each state that have not been seen since.
    unseen = np.empty((n_periods, n_states))
    ahead = np.empty(n_states)
    arrived = np.empty(n_states)
    missed = np.empty(n_states)
    met_alive = np.empty(n_states)
    met_dead = np.empty(n_states)
    for c in range(len(sizes)):
        first = m.first[c]
        last = m.last[c]
        if sizes[c] == 0 or first == last:
            continue
        group = groups[c]
        oldest = period[first]  # the first row that holds any animal
        unseen[:] = 0.0
        total = 0.0  # below 1 where it holds the chance of the first capture
        for s in range(n_states):
            for e in range(n_events):
                if m.start_cell[s, e] >= 0 and (first_events[c] < 0 or first_events[c] == e):
                    share = m.start[m.started[c, first], m.start_cell[s, e]]
                    unseen[oldest, m.after[s, e]] += sizes[c] * share * kept[group, 0, first, e]
                    total += share
        for s in range(n_states):
            unseen[oldest, s] /= max(total, 1e-300)
        for t in range(first + 1, last + 1):
            look = m.observed[c, t]
            for s in range(n_states):
                arrived[s] = 0.0
                met_dead[s] = 0.0
                missed[s] = 1.0
                if look >= 0:
                    cell = m.observation_cell[s, NOT_SEEN]
                    missed[s] = m.observation[look, cell] if cell >= 0 else 0.0
                    for e in deaths:
                        if m.observation_cell[s, e] >= 0:
                            met_dead[s] += m.observation[look, m.observation_cell[s, e]]
                met_alive[s] = max(1.0 - missed[s] - met_dead[s], 0.0)
            for release in range(oldest, period[t - 1] + 1):
                ahead[:] = 0.0
                for k in range(len(m.rows)):
                    chance = m.transition[m.moved[c, t - 1], k]
                    ahead[m.columns[k]] += unseen[release, m.rows[k]] * chance
                unseen[release] = 0.0
                left = 0.0
                for s in range(n_states):
                    unseen[release, m.after[s, NOT_SEEN]] += ahead[s] * missed[s]
                    left += ahead[s] * missed[s]
                    m_array[release, period[t]] += ahead[s] * met_alive[s]
                    m_array[release, n_periods + period[t]] += ahead[s] * met_dead[s]
                    arrived[s] += ahead[s]
                if left == 0.0 and release == oldest and release < period[t]:
                    oldest += 1
            for s in range(n_states if look >= 0 else 0):
                for e in range(NOT_SEEN + 1, n_events):
                    if m.observation_cell[s, e] >= 0:
                        count = arrived[s] * m.observation[look, m.observation_cell[s, e]]
                        events[group, t, e] += count
                        if t < last:
                            unseen[period[t], m.after[s, e]] += count * kept[group, 1, t, e]
        for release in range(oldest, period[last] + 1):
            for s in range(n_states):
                m_array[release, 2 * n_periods] += unseen[release, s]
    return m_array, events
