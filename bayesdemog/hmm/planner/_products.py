"""Multiply a chain's steps, with symbols for their entries."""

from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bayesdemog.base import Integers
from bayesdemog.hmm.chain import ChainStep
from bayesdemog.hmm.planner import _trace


def int32(array: Integers) -> NDArray[np.int32]:
    """One type and layout for every model means one compiled, cached tracer."""
    return np.array(array, np.int32, order="C")


def sum_products(
    tape: _trace.Tape, left: Integers, right: Integers, terms: tuple[Integers, ...], n: int
) -> Integers:
    """For each variant, add `left[i] * right[j]` to cell `k` of `n`, for the terms `(i, j, k)`."""
    return tape.run(
        _trace.sum_products, int32(left), int32(right), int32(np.column_stack(terms)), n
    )


def multiply(tape: _trace.Tape, steps: tuple[ChainStep, ...]) -> ChainStep:
    """Give the matrix product of the steps."""

    def product(left: ChainStep, right: ChainStep) -> ChainStep:
        ends = _indicator(left.columns, left.shape[1])
        i, j = (ends @ _indicator(right.rows, right.shape[0]).T).nonzero()
        width = right.shape[1]
        cells, k = np.unique(left.rows[i] * width + right.columns[j], return_inverse=True)
        entries = sum_products(tape, left.entries, right.entries, (i, j, k), len(cells))
        return ChainStep((left.shape[0], width), cells // width, cells % width, entries)

    return reduce(product, steps)


def _indicator(labels: Integers, n_labels: int) -> sparse.csr_array:
    n = len(labels)
    return sparse.csr_array((np.ones(n), labels, np.arange(n + 1)), shape=(n, n_labels))
