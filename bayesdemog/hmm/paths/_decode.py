"""Hidden states given the histories: their probabilities, the best path, and drawn paths.

A backward pass weighs each state by how well it explains the rest of its history. Given the
history, the states are then a Markov chain, which every function here walks forwards.

numba's cache does not notice edits to other files, so all that these functions call
is in this one.
"""

import numpy as np
from numba import njit

from bayesdemog.base import Flags, Floats, Integers
from bayesdemog.hmm.chain import NO_SURVEY, NOT_SEEN
from bayesdemog.hmm.paths._matrices import Matrices

NOT_FOLLOWED = -1

_compile = njit(cache=True, error_model="numpy", fastmath=False)


@_compile
def _weigh(
    m: Matrices, c: int, events: Integers, best: bool, weight: Floats, total: Floats
) -> None:
    """Fill `weight[t]`, the scaled chance of the events from `t` on, by the state at `t`.

    `total[t]` sums the next weights by the state that leaves `t`; with `best`, it is the largest.
    """
    first = m.first[c]
    last = m.last[c]
    for t in range(last, first - 1, -1):
        total[t] = 1.0 if t == last else 0.0
        for k in range(len(m.rows) if t < last else 0):
            i = m.rows[k]
            onward = m.transition[m.moved[c, t], k] * weight[t + 1, m.columns[k]]
            total[t, i] = max(total[t, i], onward) if best else total[t, i] + onward
        scale = 0.0
        event = events[t]
        for s in range(len(m.after)):
            emitted = 1.0
            if t == first:
                cell = m.start_cell[s, event]
                emitted = m.start[m.started[c, t], cell] if cell >= 0 else 0.0
            elif event != NO_SURVEY:
                cell = m.observation_cell[s, event]
                emitted = m.observation[m.observed[c, t], cell] if cell >= 0 else 0.0
            weight[t, s] = emitted * total[t, m.after[s, max(event, NOT_SEEN)]]
            scale += weight[t, s]
        for s in range(len(m.after)):
            weight[t, s] /= scale


@_compile
def _advance(
    m: Matrices,
    c: int,
    t: int,
    event: int,
    weight: Floats,
    total: Floats,
    now: Floats,
    left: Floats,
) -> None:
    """Carry the probabilities `now` from occasion `t` to the next, given the history."""
    left[:] = 0.0
    for s in range(len(now)):
        left[m.after[s, max(event, NOT_SEEN)]] += now[s]
    now[:] = 0.0
    for k in range(len(m.rows)):
        i = m.rows[k]
        j = m.columns[k]
        if left[i] > 0.0:
            now[j] += left[i] * m.transition[m.moved[c, t], k] * weight[t + 1, j] / total[t, i]


@_compile
def add_smoothed(
    m: Matrices, classes: Integers, events: Integers, avoid: Flags, out: Floats
) -> None:
    """Add, by (history, occasion, state), P(that state, and none of `avoid` before | history)."""
    weight = np.empty(out.shape[1:])
    total = np.empty(out.shape[1:])
    left = np.empty(len(avoid))
    for h, c in enumerate(classes):
        _weigh(m, c, events[h], False, weight, total)
        now = weight[m.first[c]].copy()
        for t in range(m.first[c], m.last[c] + 1):
            for s in range(len(now)):
                out[h, t, s] += now[s]
                now[s] *= not avoid[s]
            if t < m.last[c]:
                _advance(m, c, t, events[h, t], weight, total, now, left)


@_compile
def choose_paths(m: Matrices, classes: Integers, events: Integers, uniforms: Floats) -> Integers:
    """Draw a path for each history with `uniforms` (histories, occasions); if empty, the best."""
    best = len(uniforms) == 0
    shape = events.shape[1], len(m.after)
    weight = np.empty(shape)
    total = np.empty(shape)
    now = np.empty(shape[1])
    left = np.empty(shape[1])
    paths = np.full(events.shape, NOT_FOLLOWED, np.int16)
    for h, c in enumerate(classes):
        _weigh(m, c, events[h], best, weight, total)
        now[:] = weight[m.first[c]]
        for t in range(m.first[c], m.last[c] + 1):
            chosen = int(np.argmax(now))
            rest = 0.0 if best else uniforms[h, t]
            for s in range(0 if best else len(now)):
                rest -= now[s]
                if rest < 0.0:
                    chosen = s
                    break
            paths[h, t] = chosen
            if t < m.last[c]:
                now[:] = 0.0
                now[chosen] = 1.0
                _advance(m, c, t, events[h, t], weight, total, now, left)
    return paths


@_compile
def add_drawn(
    m: Matrices, classes: Integers, events: Integers, counts: Integers, rows: Integers,
    rng: np.random.Generator, out: Floats,
) -> None:  # fmt: skip
    """Draw paths for `counts` animals of each history; count them by (row, occasion, state).

    Animals in one state move on together, so the work does not grow with their number.
    """
    shape = events.shape[1], len(m.after)
    weight = np.empty(shape)
    total = np.empty(shape)
    now = np.empty(shape[1])
    left = np.empty(shape[1])
    here = np.zeros(shape[1], np.int64)
    ahead = np.zeros(shape[1], np.int64)
    for h, c in enumerate(classes):
        if counts[h] == 0:
            continue
        _weigh(m, c, events[h], False, weight, total)
        _deal(counts[h], weight[m.first[c]], rng, ahead)
        for t in range(m.first[c], m.last[c] + 1):
            for s in range(len(here)):
                here[s] = ahead[s]
                ahead[s] = 0
                out[rows[h], t, s] += here[s]
            for s in range(len(here) if t < m.last[c] else 0):
                if here[s]:
                    now[:] = 0.0
                    now[s] = 1.0
                    _advance(m, c, t, events[h, t], weight, total, now, left)
                    _deal(here[s], now, rng, ahead)


@_compile
def _deal(n: int, shares: Floats, rng: np.random.Generator, out: Integers) -> None:
    """Add a multinomial draw to `out`."""
    rest = 1.0
    largest = np.argmax(shares)
    for s in range(len(shares)):
        if n and s != largest and shares[s] > 0.0:
            taken = rng.binomial(n, shares[s] / rest)
            out[s] = out[s] + taken
            n = n - taken
            rest = rest - shares[s]
    out[largest] += n


@_compile
def path_probabilities(m: Matrices, classes: Integers, events: Integers, paths: Integers) -> Floats:
    """Give the probability of one path for each history, given that history."""
    shape = events.shape[1], len(m.after)
    weight = np.empty(shape)
    total = np.empty(shape)
    now = np.empty(shape[1])
    left = np.empty(shape[1])
    out = np.empty(len(classes))
    for h, c in enumerate(classes):
        _weigh(m, c, events[h], False, weight, total)
        now[:] = weight[m.first[c]]
        for t in range(m.first[c], m.last[c] + 1):
            out[h] = now[paths[h, t]]
            if t < m.last[c]:
                now[:] = 0.0
                now[paths[h, t]] = out[h]
                _advance(m, c, t, events[h, t], weight, total, now, left)
    return out
