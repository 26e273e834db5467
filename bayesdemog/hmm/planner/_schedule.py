"""Simplify recorded instructions, and put them in the order in which they run fastest."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from bayesdemog.base import Floats, Integers
from bayesdemog.hmm.chain import ONE, ZERO
from bayesdemog.hmm.planner import _trace

MULTIPLY, MULTIPLY_ADD, DIVIDE, RAISE, REGULAR = range(5)
SHORTEST_VECTOR = 16  # a shorter loop is not worth starting
_LONGEST_PRODUCT = 1000  # of mantissas below 2, which must not overflow


class Program(NamedTuple):
    """Instructions `c + a * b`, and the results whose weighted logarithms are summed.

    Instruction `k` writes value `n_probabilities + k`. A run holds instructions of one
    kind that do not depend on each other, so its loop goes across animals, not time.
    Along a regular run, `b` rises by one and `a` and `c` each stay or rise by one, so
    that it needs no indices and takes vector instructions. Likewise the pieces begin with
    strips of neighbours that have one weight; the others are sorted by weight.
    """

    a: NDArray[np.uint32]
    b: NDArray[np.uint32]
    c: NDArray[np.uint32]
    run_bounds: NDArray[np.uint32]
    run_kind: NDArray[np.uint32]
    piece: NDArray[np.uint32]
    strip_bounds: NDArray[np.uint32]
    weight: Floats


def fuse(code: Integers, base: int) -> None:
    """Turn each sum that has a product as a term into one instruction, in place."""
    is_product = np.append(np.zeros(base, bool), code[:, 0] == ZERO)
    sums = np.flatnonzero((code[:, 1] == ONE) & (code[:, 0] > ZERO))
    c = code[sums, 0]
    b = code[sums, 2]
    product, other = np.where(is_product[c], [c, b], [b, c])
    can_fuse = is_product[product]
    code[sums[can_fuse], 1:] = code[product[can_fuse] - base, 1:]
    code[sums[can_fuse], 0] = other[can_fuse]


def factors(code: Integers, base: int, results: Integers) -> tuple[Integers, sparse.csr_array]:
    """Give the symbols of which the results are products, and their powers in each.

    The logarithm of a product is a sum, so the factors need only be counted.
    """
    is_product = np.append(np.zeros(base, bool), code[:, 0] == ZERO)
    owners = [np.arange(len(results))]
    symbols = [results]
    while (split := is_product[symbols[-1]]).any():
        owner = owners.pop()
        symbol = symbols.pop()
        owners += [owner[~split], owner[split].repeat(2)]
        symbols += [symbol[~split], code[symbol[split] - base, 1:].ravel()]
    distinct, column = np.unique(np.concatenate(symbols), return_inverse=True)
    cells = np.ones(len(column)), (np.concatenate(owners), column)
    return distinct, sparse.csr_array(cells, shape=(len(results), len(distinct)))


def stretches(pattern: Integers) -> tuple[Integers, Integers]:
    """Give the start and end of the long stretches of items whose steps are all alike.

    `pattern[k]` describes the step from item k to the next, and is 0 where it will not do.
    """
    edges = np.flatnonzero(np.diff(pattern, prepend=0, append=0))
    low = edges[:-1]
    high = edges[1:] + 1
    kept = (pattern[low] != 0) & (high - low > SHORTEST_VECTOR)
    low = low[kept]
    high = high[kept]
    low[1:] = np.maximum(low[1:], high[:-1])
    return low, high


def _stretches_first(pattern: Integers, n: int) -> tuple[Integers, Integers]:
    """Order `n` items so that the stretches come first, and give their ends."""
    low, high = stretches(pattern)
    depth = np.bincount(low, minlength=n + 1) - np.bincount(high, minlength=n + 1)
    return np.argsort(depth.cumsum()[:n] == 0, kind="stable"), (high - low).cumsum()


def _line_up(code: Integers) -> tuple[Integers, Integers]:
    """Order independent instructions into regular runs; their operands may swap in place."""
    c, a, b = code.T
    where, _ = pd.factorize(code[:, 1:].ravel())
    of_a, of_b = (np.bincount(where) > SHORTEST_VECTOR)[where].reshape(-1, 2).T
    swap = np.where(of_a == of_b, a > b, of_b)
    a[swap], b[swap] = b[swap], a[swap]
    order = np.lexsort((c, b, np.where(of_a | of_b, a, -1)))
    dc, da, db = np.diff(code[order], axis=0).T
    fits = (db == 1) & (da >= 0) & (da <= 1) & (dc >= 0) & (dc <= 1)
    regular_first, ends = _stretches_first(fits * (1 + da + 2 * dc), len(code))
    n_regular = ends[-1] if len(ends) else 0
    order = order[regular_first]
    order[n_regular:].sort()  # as they were recorded, they seldom wait for each other's sums
    return order, ends


def schedule(
    code: Integers, base: int, results: Integers, weight: Floats
) -> tuple[Program, Integers]:
    """Give the program for some results, and the place of each among its pieces."""
    depth = _trace.depths(np.array(code, np.int32), base, np.array(results, np.int32))
    kind = np.select(
        [code[:, 0] == x for x in (ZERO, _trace.QUOTIENT, _trace.POWER)],
        [MULTIPLY, DIVIDE, RAISE],
        MULTIPLY_ADD,
    )
    level = depth.astype(np.int64) * REGULAR + kind
    kept = np.flatnonzero(depth)
    kept = kept[np.argsort(level[kept], kind="stable")]
    ordered = np.maximum(code[kept], ZERO).astype(np.int64)
    renamed = np.arange(base + len(code))
    bounds = [0]
    kinds = []
    for low, high in pairwise(np.flatnonzero(np.diff(level[kept], prepend=-1, append=-1))):
        members = kept[low:high]
        run = renamed[ordered[low:high]]
        if high - low > SHORTEST_VECTOR and kind[members[0]] < DIVIDE:
            order, ends = _line_up(run)
            members = members[order]
            run = run[order]
            bounds += list(low + ends)
            kinds += [REGULAR for _ in ends]
        if bounds[-1] < high:
            bounds.append(int(high))
            kinds.append(kind[members[0]])
        ordered[low:high] = run
        renamed[base + members] = base + np.arange(low, high)

    piece = renamed[results]
    order = np.lexsort((piece, weight))
    follows = (np.diff(piece[order]) == 1) & (np.diff(weight[order]) == 0)
    follows[_LONGEST_PRODUCT - 1 :: _LONGEST_PRODUCT] = False
    strips_first, ends = _stretches_first(follows.astype(int), len(piece))
    order = order[strips_first]
    c, a, b = ordered.T
    tables = a, b, c, bounds, kinds, piece[order], np.append(0, ends)
    program = Program._make([*(np.array(x, np.uint32) for x in tables), weight[order]])
    return program, np.argsort(order)
