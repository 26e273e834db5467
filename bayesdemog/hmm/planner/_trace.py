"""Run the forward algorithm on symbols, and record the arithmetic that it needs.

A symbol is an index: first the probabilities, then one for each recorded instruction
`c + a * b`. Instructions are kept in a hash table, so that asking for the same one
twice gives the same symbol. That alone shares common beginnings and ends of pieces, the
"never seen again" recursion and equal matrix cells, across all classes of animal.

numba's cache does not notice edits to other files, so all that these functions call
is in this one.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import njit

from bayesdemog.base import Flags, Integers
from bayesdemog.hmm.chain import NO_SURVEY, NOT_SEEN, ONE, ZERO

QUOTIENT = -1  # in place of c: the instruction is a / b
POWER = -2  # likewise a ** b, for a constant b; it is 0 unless a is positive

# The instructions; a hash table of their numbers plus 1; and the numbers that `_COUNT` begins.
Record = tuple[Integers, Integers, Integers]
# Symbols by (variant, cell), and the cell by (state, event).
Lookup = tuple[Integers, Integers]
# Symbols by (variant, cell), and the row and column of each cell.
Sparse = tuple[Integers, Integers, Integers]

_NONE = -1
_SEVERAL = -2
_COUNT, _BASE, _IS_FULL = range(3)
_LEAST_ROOM = 2**16
_GROWTH = 4
_MIXER = 0x2545F4914F6CDD1D  # any odd number with well-mixed bits
# Without it, numba compiles a copy for each mix of integer types and constants.
_SIGNATURE = "i8(Tuple((i4[:, ::1], i4[::1], i8[::1])), i8, i8, i8)"
_outer = partial(njit, cache=True, no_cfunc_wrapper=True)
_inner = partial(_outer, no_cpython_wrapper=True)  # Python must not call these


class Tape:
    """A record of instructions, whose symbols follow the probabilities.

    numba's own dictionary would take longer to compile than all that uses it.
    """

    def __init__(self, n_probabilities: int) -> None:
        self._record = _empty(max(_LEAST_ROOM, 2 * n_probabilities), n_probabilities)

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        """Let a kernel record. If it fills the tape, it starts again on a longer one."""
        while True:
            result = kernel(self._record, *arguments)
            code, _, state = self._record
            if not state[_IS_FULL]:
                return result
            self._record = _empty(_GROWTH * len(code), state[_BASE])
            _record_all(self._record, code)

    def instructions(self) -> Integers:
        """List the recorded `(c, a, b)` in order."""
        code, _, state = self._record
        return code[: state[_COUNT]].copy()


def _empty(room: int, base: int) -> Record:
    room = 1 << int(room - 1).bit_length()
    return (
        np.empty((room, 3), np.int32),
        np.zeros(2 * room, np.int32),
        np.array([0, base, 0], np.int64),
    )


@_inner(_SIGNATURE)
def _record(tape: Record, c: int, a: int, b: int) -> int:
    code, slots, state = tape
    slot = ((c * _MIXER + a) * _MIXER + b) * _MIXER >> 32
    while not state[_IS_FULL]:
        slot &= len(slots) - 1
        k = slots[slot] - 1
        if k < 0:
            k = state[_COUNT]
            code[k, 0] = c
            code[k, 1] = a
            code[k, 2] = b
            slots[slot] = state[_COUNT] = k + 1
            state[_IS_FULL] = k + 1 == len(code)
        if code[k, 0] == c and code[k, 1] == a and code[k, 2] == b:
            return state[_BASE] + k
        slot += 1
    return ONE


@_outer
def _record_all(tape: Record, code: Integers) -> None:
    for k in range(len(code)):
        _record(tape, code[k, 0], code[k, 1], code[k, 2])


@_inner(_SIGNATURE)
def _add_product(tape: Record, c: int, a: int, b: int) -> int:
    low = min(a, b)
    high = max(a, b)
    if low == ZERO:
        return c
    if low == ONE and c == ZERO:
        return high
    return _record(tape, c, low, high)


@_outer
def sum_products(
    tape: Record, left: Integers, right: Integers, terms: Integers, n: int
) -> Integers:
    """For each variant, add `left[i] * right[j]` to cell `k` for all terms `(i, j, k)`."""
    out = np.zeros((len(left), n), np.int32)
    for variant in range(len(left)):
        for term in range(len(terms)):
            i = terms[term, 0]
            j = terms[term, 1]
            k = terms[term, 2]
            out[variant, k] = _add_product(
                tape, out[variant, k], left[variant, i], right[variant, j]
            )
    return out


@_outer
def quotients(tape: Record, above: Integers, below: Integers) -> Integers:
    """Divide two vectors of symbols. Nothing divided by nothing is zero."""
    out = np.zeros(len(above), np.int32)
    for k in range(len(above)):
        if above[k] != ZERO:
            out[k] = ONE if above[k] == below[k] else _record(tape, QUOTIENT, above[k], below[k])
    return out


@_outer
def powers(tape: Record, bases: Integers, exponents: Integers) -> Integers:
    """Raise a vector of symbols to constants."""
    out = np.zeros(len(bases), np.int32)
    for k in range(len(bases)):
        out[k] = bases[k] if bases[k] <= ONE else _record(tape, POWER, bases[k], exponents[k])
    return out


@_inner
def _emission(matrices: Lookup, variant: int, state: int, event: int) -> int:
    symbols, cell = matrices
    if event == NO_SURVEY:
        return ONE
    return ZERO if cell[state, event] < 0 else symbols[variant, cell[state, event]]


@_inner
def _released(after: Integers, state: int, event: int) -> int:
    """Give the state in which an event leaves the animal; no survey is as not seen."""
    return after[state, max(event, NOT_SEEN)]


@_inner
def _only(possible: Flags) -> int:
    """Give the one possible state, or say that there are none or several."""
    only = _NONE
    for state in range(len(possible)):
        if possible[state]:
            only = state if only == _NONE else _SEVERAL
    return only


@_inner
def _extend_tail(
    tape: Record, tail: Integers, t: int, event: int,
    transition: Sparse, moved: int, observation: Lookup, observed: int, after: Integers,
) -> None:  # fmt: skip
    """Fill `tail[t]`: the chance of never being seen again, by the state that leaves `t`."""
    symbols, rows, columns = transition
    tail[t] = ZERO
    for k in range(len(rows)):
        i = rows[k]
        j = columns[k]
        if symbols[moved, k] != ZERO:
            unseen = _emission(observation, observed, j, event)
            onward = _add_product(tape, ZERO, unseen, tail[t + 1, _released(after, j, event)])
            tail[t, i] = _add_product(tape, tail[t, i], symbols[moved, k], onward)


@_inner
def _mark_reachable(
    possible: Flags, events: Integers, first: int, last: int,
    transition: Sparse, moved: Integers, observation: Lookup, observed: Integers, after: Integers,
) -> int:  # fmt: skip
    """Mark the states that agree with the past; give the occasion that has none, or -1."""
    symbols, rows, columns = transition
    leaves = np.empty(possible.shape[1], np.bool_)
    for t in range(first, last + 1):
        if t > first:
            leaves[:] = False
            for state in range(len(leaves)):
                leaves[_released(after, state, events[t - 1])] |= possible[t - 1, state]
            possible[t] = False
            for k in range(len(rows)):
                if leaves[rows[k]] and symbols[moved[t - 1], k] != ZERO:
                    j = columns[k]
                    possible[t, j] = _emission(observation, observed[t], j, events[t]) != ZERO
        if _only(possible[t]) == _NONE:
            return t
    return -1


@_inner
def _keep_continuable(
    possible: Flags, events: Integers, first: int, last: int,
    transition: Sparse, moved: Integers, after: Integers,
) -> None:  # fmt: skip
    """Unmark the states that disagree with the future."""
    symbols, rows, columns = transition
    continues = np.empty(possible.shape[1], np.bool_)
    for t in range(last - 1, first - 1, -1):
        continues[:] = False
        for k in range(len(rows)):
            if possible[t + 1, columns[k]] and symbols[moved[t], k] != ZERO:
                continues[rows[k]] = True
        for state in range(len(continues)):
            possible[t, state] &= continues[_released(after, state, events[t])]


@_inner
def _piece(
    tape: Record, alpha: Integers, beta: Integers, low: int, high: int, is_cut: bool,
    events: Integers, possible: Flags, transition: Sparse, moved: Integers,
    observation: Lookup, observed: Integers, after: Integers,
) -> int:  # fmt: skip
    """Join `alpha`, by the state that leaves `low`, to `beta`, by the state that leaves `high`.

    Distinct halves are far fewer than distinct wholes, so both ends work towards the middle.
    A move is first multiplied by the chance of its event, as other histories share that product.
    The event at a cut is a piece of its own.
    """
    symbols, rows, columns = transition
    for step in range(high - low):
        is_forward = step < (high - low) // 2
        t = low + step + 1 if is_forward else high - step + (high - low) // 2
        leaves = np.zeros(len(alpha), np.bool_)
        ahead = np.zeros(len(alpha), np.int32)
        for s in range(len(alpha)):
            leaves[_released(after, s, events[t - 1])] |= possible[t - 1, s]
        for k in range(len(rows)):
            i = rows[k]
            arrival = columns[k]
            move = symbols[moved[t - 1], k]
            if not (leaves[i] and possible[t, arrival]):
                continue
            if not (is_cut and t == high):
                emitted = _emission(observation, observed[t], arrival, events[t])
                move = _add_product(tape, ZERO, move, emitted)
            j = _released(after, arrival, events[t])
            if is_forward:
                ahead[j] = _add_product(tape, ahead[j], alpha[i], move)
            else:
                ahead[i] = _add_product(tape, ahead[i], move, beta[j])
        for s in range(len(alpha)):
            (alpha if is_forward else beta)[s] = ahead[s]
    piece = ZERO
    for s in range(len(alpha)):
        piece = _add_product(tape, piece, alpha[s], beta[s])
    return piece


@_outer
def trace_histories(
    tape: Record, events: Integers, classes: Integers, firsts: Integers, lasts: Integers,
    start: Lookup, started: Integers,
    transition: Sparse, moved: Integers,
    observation: Lookup, observed: Integers, after: Integers,
) -> tuple[Integers, Integers, int, int]:  # fmt: skip
    """Write each history's likelihood as a product of symbols, called its pieces.

    Histories should come sorted by class. Returns the pieces, their bounds by
    history, and the first impossible history with its occasion, or -1 and -1.
    """
    n_histories, n_occasions = events.shape
    n_states = len(start[1])
    capacity = 0
    for h in range(n_histories):
        capacity += 2 * (lasts[classes[h]] - firsts[classes[h]]) + 3
    pieces = np.empty(capacity, np.int32)
    bounds = np.zeros(n_histories + 1, np.int64)
    tail = np.empty((n_occasions, n_states), np.int32)
    possible = np.empty((n_occasions, n_states), np.bool_)
    alpha = np.empty(n_states, np.int32)
    beta = np.empty(n_states, np.int32)
    n_pieces = 0
    tail_from = 0

    for h in range(n_histories):
        c = classes[h]
        # Adding 0 widens them to the type of numba's counters.
        first = firsts[c] + 0
        last = lasts[c] + 0
        history = events[h]
        moves = moved[c]
        looks = observed[c]
        seen = last
        while history[seen] <= NOT_SEEN:
            seen -= 1

        if h == 0 or c != classes[h - 1]:
            tail_from = last
            tail[last] = ONE
        while tail_from > seen:
            tail_from -= 1
            t = tail_from
            _extend_tail(
                tape, tail, t, history[t + 1], transition, moves[t], observation, looks[t + 1],
                after,
            )  # fmt: skip

        for s in range(n_states):
            beta[s] = _emission(start, started[c, first], s, history[first])
            possible[first, s] = beta[s] != ZERO
        failed = _mark_reachable(
            possible, history, first, seen, transition, moves, observation, looks, after
        )
        if failed >= 0:
            return pieces, bounds, h, failed
        ending = False
        for s in range(n_states):
            ending |= possible[seen, s] and tail[seen, _released(after, s, history[seen])] != ZERO
        if not ending:
            failed = _mark_reachable(
                possible, history, seen, last, transition, moves, observation, looks, after
            )
            return pieces, bounds, h, failed
        for s in range(n_states):
            possible[seen, s] &= tail[seen, _released(after, s, history[seen])] != ZERO
        _keep_continuable(possible, history, first, seen, transition, moves, after)

        alpha[:] = ZERO
        for s in range(n_states):
            left = _released(after, s, history[first])
            alpha[left] = _add_product(tape, alpha[left], ONE, beta[s] * possible[first, s])
        low = first
        for high in range(first, seen + 1):
            # Where the state is known, past and future are independent, so the history is cut.
            known = _only(possible[high])
            is_cut = known >= 0
            if not is_cut and high < seen:
                continue
            for s in range(n_states):
                beta[s] = ONE if is_cut else tail[seen, s]
            pieces[n_pieces] = _piece(
                tape, alpha, beta, low, high, is_cut, history, possible, transition, moves,
                observation, looks, after,
            )  # fmt: skip
            n_pieces += 1
            if is_cut:
                left = _released(after, known, history[high])
                low = high
                alpha[:] = ZERO
                alpha[left] = ONE
                if high > first:
                    pieces[n_pieces] = _emission(observation, looks[high], known, history[high])
                    n_pieces += 1
                if high == seen:
                    pieces[n_pieces] = tail[seen, left]
                    n_pieces += 1
        bounds[h + 1] = n_pieces
    return pieces[:n_pieces], bounds, -1, -1


@_outer
def depths(code: Integers, base: int, results: Integers) -> Integers:
    """Give each instruction's distance from the probabilities, or 0 if no result needs it."""
    needed = np.zeros(base + len(code), np.bool_)
    for symbol in results:
        needed[symbol] = True
    for k in range(len(code) - 1, -1, -1):
        if needed[base + k]:
            for field in range(3):
                needed[max(code[k, field], ZERO)] = True
    depth = np.zeros(base + len(code), np.int32)
    for k in range(len(code)):
        if needed[base + k]:
            for field in range(3):
                depth[base + k] = max(depth[base + k], depth[max(code[k, field], ZERO)] + 1)
    return depth[base:]
