"""The compiled likelihood: one cached kernel that serves every model."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesdemog.base import Floats, Integers
from bayesdemog.hmm.chain import Link
from bayesdemog.hmm.kernel._compile import compiled, inlined, inner
from bayesdemog.hmm.kernel._probabilities import (
    Cells,
    arrange,
    fill_probabilities,
    n_probabilities,
    pull_back,
)
from bayesdemog.hmm.kernel._rescaled import backward_rescaled, forward_rescaled, log_rescaled
from bayesdemog.hmm.kernel._run import SMALLEST_PLAIN_RESULT, backward, forward, sum_logs
from bayesdemog.hmm.planner import Program

Packed = tuple[Integers, Floats]

_HEAD = 2
_BLOCK = 2 * len(Cells._fields + Program._fields)


def pack(blocks: Sequence[tuple[Cells, Program]]) -> Packed:
    """Join the tables of all blocks into two arrays, which are quick to pass to a kernel.

    The first begins with the number of blocks, the most values in one, and where each table lies.
    """
    head = [len(blocks), max(n_probabilities.py_func(x) + len(y.a) for x, y in blocks)]
    integers: list[Any] = []
    reals: list[Any] = []
    ends = {False: _HEAD + _BLOCK * len(blocks), True: 0}
    for table in (table for block in blocks for tables in block for table in tables):
        is_real = table.dtype.kind == "f"
        (reals if is_real else integers).append(table)
        head += [ends[is_real], ends[is_real] + len(table)]
        ends[is_real] += len(table)
    packed = np.concatenate([np.array(head, np.uint32), *integers]), np.concatenate(reals)
    for array in packed:  # as nutpie passes them, so that the kernel is compiled only once
        array.flags.writeable = False
    return packed


@inner()
def _unpack(i: Any, x: Floats, block: int) -> tuple[Cells, Program]:
    at = i[_HEAD + _BLOCK * block :]
    link = Cells(
        i[at[0] : at[1]], i[at[2] : at[3]], i[at[4] : at[5]], i[at[6] : at[7]],
        i[at[8] : at[9]],
        x[at[10] : at[11]], x[at[12] : at[13]], x[at[14] : at[15]], x[at[16] : at[17]],
    )  # fmt: skip
    program = Program(
        i[at[18] : at[19]], i[at[20] : at[21]], i[at[22] : at[23]], i[at[24] : at[25]],
        i[at[26] : at[27]], i[at[28] : at[29]], i[at[30] : at[31]], x[at[32] : at[33]],
    )  # fmt: skip
    return link, program


@inlined
def run_blocks(coefficients: Floats, integers: Integers, reals: Floats, gradient: Floats) -> float:
    """Give the log-likelihood and write its exact gradient, from tables that `pack` joined."""
    total = 0.0
    for k in range(len(gradient)):
        gradient[k] = 0.0
    eta = np.empty(integers[1])
    all_values = np.empty(integers[1])
    all_adjoint = np.empty(integers[1])
    for block in range(np.int64(integers[0])):
        link, program = _unpack(integers, reals, block)
        size = n_probabilities(link) + len(program.a)
        values = all_values[:size]
        adjoint = all_adjoint[:size]
        fill_probabilities(coefficients, link, eta, values)
        forward(values, program)
        part = sum_logs(values, program, adjoint)
        if math.isnan(part):
            m, e = forward_rescaled(values, program)
            logs = log_rescaled(m, e, program)
            adjoint = backward_rescaled(m, e, program)
            part = 0.0
            for k in range(len(logs)):
                part += program.weight[k] * logs[k]
        else:
            backward(values, program, adjoint)
        total += part
        pull_back(link, eta, values, adjoint, gradient)
    return total


@compiled()
def _probabilities(points: Floats, integers: Integers, reals: Floats, out: Floats) -> None:
    link, _ = _unpack(integers, reals, np.int64(0))
    eta = np.empty(out.shape[1])
    for row in range(len(points)):
        fill_probabilities(points[row], link, eta, out[row])


@compiled()
def _pieces(probabilities: Floats, integers: Integers, reals: Floats, out: Floats) -> None:
    _, program = _unpack(integers, reals, np.int64(0))
    values = np.empty(probabilities.shape[1] + len(program.a))
    for row in range(len(out)):
        for k in range(probabilities.shape[1]):
            values[k] = probabilities[row, k]
        forward(values, program)
        for k in range(out.shape[1]):
            out[row, k] = values[program.piece[k]]


@compiled()
def _tiny_pieces(values: Floats, integers: Integers, reals: Floats) -> Floats:
    _, program = _unpack(integers, reals, np.int64(0))
    m, e = forward_rescaled(values, program)
    return log_rescaled(m, e, program)


class Values:
    """Gives the probabilities of a whole link, and the pieces of a program over them.

    Each method takes one vector, or a row for each of several.
    """

    def __init__(self, link: Link, program: Program) -> None:
        cells, made = arrange(link, np.arange(len(link.mass)))
        self._packed = pack([(cells, program)])
        self._place = np.argsort(made)
        self._n_steps = len(program.a)
        self._n_pieces = len(program.piece)

    def _by_rows(self, kernel: Any, given: Floats, width: int) -> Floats:
        rows = np.array(given, float, order="C", ndmin=2)
        out = np.empty((len(rows), width))
        kernel(rows, *self._packed, out)
        return out if np.ndim(given) == 2 else out[0]

    def probabilities(self, coefficients: Floats) -> Floats:
        """Give the vector that a chain's steps index."""
        return self._by_rows(_probabilities, coefficients, len(self._place))[..., self._place]

    def pieces(self, probabilities: Floats, as_logs: bool) -> Floats:
        """Give the pieces. As logarithms they cannot underflow."""
        pieces = self._by_rows(_pieces, probabilities, self._n_pieces)
        if not as_logs:
            return pieces
        rows, given = np.atleast_2d(pieces, probabilities)
        is_safe = np.asarray((rows > SMALLEST_PLAIN_RESULT).all(axis=1))
        np.log(rows, out=rows, where=is_safe[:, None])
        for k in np.flatnonzero(~is_safe):
            rows[k] = _tiny_pieces(np.append(given[k], np.zeros(self._n_steps)), *self._packed)
        return pieces
