"""Turn a chain and its histories, once, into the flat program that the kernel runs."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bayesdemog.base import Floats, Integers
from bayesdemog.hmm.chain import NOT_SEEN, ONE, Chain, Step
from bayesdemog.hmm.planner import _trace
from bayesdemog.hmm.planner._schedule import Program, factors, fuse, schedule


class ImpossibleHistoryError(Exception):
    """No path of states gives this history, up to this occasion."""

    def __init__(self, history: int, occasion: int) -> None:
        super().__init__(f"history {history} is impossible at occasion {occasion}")
        self.history = history
        self.occasion = occasion


@dataclass(frozen=True)
class Plan:
    """A program, and how often each history uses each of its pieces."""

    program: Program
    uses: sparse.csr_array  # (histories, pieces)
    order: Integers  # the histories, so that neighbours take the same arithmetic


def make_plan(chain: Chain, events: Integers, classes: Integers, counts: Floats) -> Plan:
    """Plan the likelihood of `events` (histories, occasions), each seen `counts` times.

    Raises `ImpossibleHistoryError` if a history has probability zero at any values.
    """
    tape = _trace.new_tape(chain.n_probabilities)
    transition = _multiply(tape, chain.transition.steps)
    order = np.argsort(classes, kind="stable")
    pieces, bounds, failed, occasion = _trace.trace_histories(
        tape,
        np.ascontiguousarray(events[order], np.int16),
        _int32(classes[order]),
        _int32(chain.first),
        _int32(chain.last),
        lookup(_start(tape, chain)),
        _int32(chain.start.variant),
        (_int32(transition.entries), _int32(transition.rows), _int32(transition.columns)),
        _int32(chain.transition.variant),
        lookup(_multiply(tape, chain.observation.steps)),
        _int32(chain.observation.variant),
        _int32(chain.after),
    )
    if failed >= 0:
        raise ImpossibleHistoryError(int(order[failed]), int(occasion))
    code = _trace.instructions(tape)
    del tape

    base = chain.n_probabilities
    fuse(code, base)
    is_used = np.bincount(pieces, minlength=ONE + 1) > 0
    is_used[ONE] = False
    column = (is_used.cumsum() - 1).astype(np.int32)
    results, powers = factors(code, base, np.flatnonzero(is_used))
    kept = pieces != ONE
    bounds = np.append(0, kept.cumsum(dtype=np.int64))[bounds]
    shape = len(events), powers.shape[0]
    uses = sparse.csr_array((np.ones(bounds[-1]), column[pieces[kept]], bounds), shape=shape)
    del pieces, kept
    uses = (uses @ powers)[np.argsort(order)]
    program, place = schedule(code, base, results, counts @ uses)
    uses = sparse.csr_array((uses.data, place[uses.indices], uses.indptr), shape=uses.shape)

    last_seen = (events[:, ::-1] > NOT_SEEN).argmax(axis=1)
    alike = np.lexsort((chain.first[classes], last_seen, chain.last[classes]))
    return Plan(program, uses, alike)


def plan_matrices(chain: Chain) -> tuple[Program, list[Step]]:
    """Plan the products of the steps; give start, transition and observation, as its pieces.

    The start is by (state, first event).
    """
    tape = _trace.new_tape(chain.n_probabilities)
    steps = [_multiply(tape, process.steps) for process in (chain.transition, chain.observation)]
    steps.insert(0, _start(tape, chain))
    results = np.unique(np.concatenate([step.entries.ravel() for step in steps]))
    program, place = schedule(
        _trace.instructions(tape), chain.n_probabilities, results, np.ones(len(results))
    )
    return program, [x._replace(entries=place[np.searchsorted(results, x.entries)]) for x in steps]


def _int32(array: Integers) -> NDArray[np.int32]:
    # One type and layout for every model means one compiled, cached tracer.
    return np.array(array, np.int32, order="C")


def lookup(step: Step) -> _trace.Lookup:
    """Give the entries, and the cell at each row and column, or -1."""
    cell = np.full(step.shape, -1, np.int32)
    cell[step.rows, step.columns] = np.arange(len(step.rows))
    return _int32(step.entries), cell


def _sum_products(
    tape: _trace.Tape, left: Integers, right: Integers, terms: tuple[Integers, ...], n: int
) -> Integers:
    return _trace.sum_products(tape, _int32(left), _int32(right), _int32(np.column_stack(terms)), n)


def _multiply(tape: _trace.Tape, steps: tuple[Step, ...]) -> Step:
    """Give the matrix product of the steps, with symbols for its entries."""

    def product(left: Step, right: Step) -> Step:
        ends = _indicator(left.columns, left.shape[1])
        i, j = (ends @ _indicator(right.rows, right.shape[0]).T).nonzero()
        width = right.shape[1]
        cells, k = np.unique(left.rows[i] * width + right.columns[j], return_inverse=True)
        entries = _sum_products(tape, left.entries, right.entries, (i, j, k), len(cells))
        return Step((left.shape[0], width), cells // width, cells % width, entries)

    return reduce(product, steps)


def _indicator(labels: Integers, n_labels: int) -> sparse.csr_array:
    n = len(labels)
    return sparse.csr_array((np.ones(n), labels, np.arange(n + 1)), shape=(n, n_labels))


def _start(tape: _trace.Tape, chain: Chain) -> Step:
    """Give the weight of each state on the first occasion, by (state, first event)."""
    head = _multiply(tape, chain.entry)
    if not chain.first_sighting:
        return Step((head.shape[1], head.shape[0]), head.columns, head.rows, head.entries)

    emission = _multiply(tape, chain.first_sighting)
    share = np.full(head.shape[1], -1)
    share[head.columns] = np.arange(len(head.columns))
    keep = (emission.columns != NOT_SEEN) & (share[emission.rows] >= 0)
    states, entries = emission.rows[keep], emission.entries[:, keep]
    cells = np.arange(len(states))
    ones = np.full((len(entries), 1), ONE)
    seen = _sum_products(tape, entries, ones, (cells, 0 * cells, states), emission.shape[0])
    given_seen = _trace.quotients(tape, _int32(entries).ravel(), _int32(seen[:, states]).ravel())
    weights = _sum_products(
        tape,
        head.entries,
        given_seen.reshape(entries.shape),
        (share[states], cells, cells),
        len(cells),
    )
    return Step(emission.shape, states, emission.columns[keep], weights)
