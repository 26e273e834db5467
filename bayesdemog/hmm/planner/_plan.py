"""Turn a chain and its histories, once, into the flat program that the kernel runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesdemog.base import Floats, Integers
from bayesdemog.hmm.chain import NOT_SEEN, ONE, WALL, Chain, ChainStep, Joining
from bayesdemog.hmm.planner import _trace
from bayesdemog.hmm.planner._products import int32, multiply, sum_products
from bayesdemog.hmm.planner._schedule import Program, factors, fuse, schedule
from bayesdemog.hmm.planner._unmarked import Unmarked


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
    tape = _trace.Tape(chain.n_probabilities)
    transition = multiply(tape, chain.transition.steps)
    order = np.argsort(classes, kind="stable")
    unmarked = chain.joining and Unmarked(tape, chain, chain.joining)
    if unmarked:
        start, started = unmarked.start(chain.first, given_event=False)
    else:
        start = _start(tape, chain)
        started = chain.start.variant
    pieces, bounds, failed, occasion = tape.run(
        _trace.trace_histories,
        np.ascontiguousarray(events[order], np.int16),
        int32(classes[order]),
        int32(chain.first),
        int32(chain.last),
        lookup(start),
        int32(started),
        (int32(transition.entries), int32(transition.rows), int32(transition.columns)),
        int32(chain.transition.variant),
        lookup(multiply(tape, chain.observation.steps)),
        int32(chain.observation.variant),
        int32(chain.after),
    )
    if failed >= 0:
        raise ImpossibleHistoryError(int(order[failed]), int(occasion))
    times = np.ones(len(pieces))
    if unmarked and chain.joining:
        group = chain.joining.group[classes[order]]
        shared, weights = _pieces_of_groups(unmarked)
        ends = np.repeat(bounds[1:], len(weights))
        pieces = np.insert(pieces, ends, shared[group].ravel())
        times = np.insert(times, ends, np.tile(weights, len(group)))
        bounds = bounds + len(weights) * np.arange(len(bounds))
    code = tape.instructions()
    del tape, unmarked

    base = chain.n_probabilities
    fuse(code, base)
    is_used = np.bincount(pieces, minlength=ONE + 1) > 0
    is_used[ONE] = False
    column = (is_used.cumsum() - 1).astype(np.int32)
    results, powers = factors(code, base, np.flatnonzero(is_used))
    kept = pieces != ONE
    bounds = np.append(0, kept.cumsum(dtype=np.int64))[bounds]
    shape = len(events), powers.shape[0]
    uses = sparse.csr_array((times[kept], column[pieces[kept]], bounds), shape=shape)
    del pieces, kept, times
    uses = (uses @ powers)[np.argsort(order)]
    program, place = schedule(code, base, results, counts @ uses)
    uses = sparse.csr_array((uses.data, place[uses.indices], uses.indptr), shape=uses.shape)

    last_seen = (events[:, ::-1] > NOT_SEEN).argmax(axis=1)
    alike = np.lexsort((chain.first[classes], last_seen, chain.last[classes]))
    return Plan(program, uses, alike)


def _pieces_of_groups(unmarked: Unmarked) -> tuple[Integers, list[float]]:
    """Give the pieces (groups, pieces) that all histories of a group have, and their powers.

    Each history is divided by the chance of ever being seen, and is penalised wherever growth
    is less than survival.
    """
    pieces = [unmarked.ever_seen]
    powers = [-1.0]
    for above, below in unmarked.walls:
        pieces += [above, below]
        powers += [WALL, -WALL]
    return np.column_stack(pieces), powers


def plan_matrices(chain: Chain) -> tuple[Program, list[ChainStep], Integers]:
    """Plan the products of the steps; give start, transition and observation, as its pieces.

    The start is by (state, first event), and its variants by (class, occasion) come last.
    """
    tape = _trace.Tape(chain.n_probabilities)
    steps = [multiply(tape, process.steps) for process in (chain.transition, chain.observation)]
    if chain.joining:
        start, started = Unmarked(tape, chain, chain.joining).start(chain.first, given_event=True)
    else:
        start = _start(tape, chain)
        started = chain.start.variant
    steps.insert(0, start)
    program, tables = _program_for(tape, chain, [step.entries for step in steps])
    return program, [x._replace(entries=y) for x, y in zip(steps, tables, strict=True)], started


class Numbers(NamedTuple):
    """A program, and which of its pieces hold the tables of `Unmarked`."""

    program: Program
    transition: ChainStep
    observation: ChainStep
    arrivals: Integers
    present: Integers
    waiting: Integers
    ever_seen: Integers
    ever_present: Integers
    zero_and_one: Integers
    growth: Integers


def plan_numbers(chain: Chain, joining: Joining) -> Numbers:
    """Plan the expected numbers in a population that animals join."""
    tape = _trace.Tape(chain.n_probabilities)
    unmarked = Unmarked(tape, chain, joining)
    wanted = [
        unmarked.transition.entries,
        unmarked.observation.entries,
        unmarked.arrivals,
        unmarked.present,
        unmarked.waiting,
        unmarked.ever_seen,
        unmarked.ever_present,
        np.arange(ONE + 1),
        unmarked.growth,
    ]
    program, (moves, looks, *others) = _program_for(tape, chain, wanted)
    steps = (
        unmarked.transition._replace(entries=moves),
        unmarked.observation._replace(entries=looks),
    )
    return Numbers(program, *steps, *others)


def plan_chances(chain: Chain, classes: Integers, t: Integers) -> Plan:
    """Plan, as if each were a history, the chance that an animal of these classes is seen.

    With joining that is ever. Otherwise it is on occasion `t`, and only one state may be visible.
    """
    tape = _trace.Tape(chain.n_probabilities)
    if chain.joining:
        unmarked = Unmarked(tape, chain, chain.joining)
        groups = chain.joining.group[classes]
        symbols = tape.run(
            _trace.quotients,
            int32(unmarked.ever_seen[groups]),
            int32(unmarked.ever_present[groups]),
        )
    else:
        symbols = np.zeros(len(t), int)
        is_first = chain.first[classes] == t
        for steps, variant, here in (
            (chain.first_sighting, chain.start.variant, is_first),
            (chain.observation.steps, chain.observation.variant, ~is_first),
        ):
            look = multiply(tape, steps)
            entries = look.entries[variant[classes[here], t[here]]]
            cells = np.flatnonzero(look.columns != NOT_SEEN)
            ones = np.full((len(entries), 1), ONE)
            sums = sum_products(tape, entries, ones, (cells, 0 * cells, 0 * cells), 1)
            symbols[here] = sums[:, 0]
    program, (places,) = _program_for(tape, chain, [symbols])
    rows = np.arange(len(places))
    uses = sparse.csr_array((np.ones(len(rows)), (rows, places)), (len(rows), len(program.piece)))
    return Plan(program, uses, rows)


def _program_for(
    tape: _trace.Tape, chain: Chain, tables: Sequence[Integers]
) -> tuple[Program, list[Integers]]:
    results = np.unique(np.concatenate([table.ravel() for table in tables]))
    program, place = schedule(
        tape.instructions(), chain.n_probabilities, results, np.ones(len(results))
    )
    return program, [place[np.searchsorted(results, table)] for table in tables]


def lookup(step: ChainStep) -> _trace.Lookup:
    """Give the entries, and the cell at each row and column, or -1."""
    cell = np.full(step.shape, -1, np.int32)
    cell[step.rows, step.columns] = np.arange(len(step.rows))
    return int32(step.entries), cell


def _start(tape: _trace.Tape, chain: Chain) -> ChainStep:
    """Give the weight of each state on the first occasion, by (state, first event)."""
    head = multiply(tape, chain.entry)
    if not chain.first_sighting:
        return ChainStep((head.shape[1], head.shape[0]), head.columns, head.rows, head.entries)

    emission = multiply(tape, chain.first_sighting)
    share = np.full(head.shape[1], -1)
    share[head.columns] = np.arange(len(head.columns))
    keep = (emission.columns != NOT_SEEN) & (share[emission.rows] >= 0)
    states = emission.rows[keep]
    entries = emission.entries[:, keep]
    cells = np.arange(len(states))
    ones = np.full((len(entries), 1), ONE)
    seen = sum_products(tape, entries, ones, (cells, 0 * cells, states), emission.shape[0])
    given_seen = tape.run(_trace.quotients, int32(entries).ravel(), int32(seen[:, states]).ravel())
    weights = sum_products(
        tape,
        head.entries,
        given_seen.reshape(entries.shape),
        (share[states], cells, cells),
        len(cells),
    )
    return ChainStep(emission.shape, states, emission.columns[keep], weights)
