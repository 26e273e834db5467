"""Run a program on the natural scale: forwards for the value, backwards for the gradient.

No value is much above 1, so an underflow on the way changes a result by about 1e-308 at most.
Offsets are unsigned, as numba would otherwise check each for a negative index.
"""

import math

import numpy as np

from bayesdemog.base import Floats
from bayesdemog.hmm.chain import ZERO
from bayesdemog.hmm.kernel._arithmetic import add_log, bits_of, from_bits
from bayesdemog.hmm.kernel._compile import FUSED, LANES, inner
from bayesdemog.hmm.planner import MULTIPLY, MULTIPLY_ADD, RAISE, REGULAR, Program

SMALLEST_PLAIN_RESULT = 1e-250
_NEXT = np.uint64(1)
_MANTISSA = 2**52 - 1
_ONE_AS_BITS = 1023 << 52


@inner(FUSED)
def forward(values: Floats, program: Program) -> None:
    """Fill in the values that follow the probabilities."""
    a = program.a
    b = program.b
    c = program.c
    out = values[len(values) - len(a) :]
    for run in range(len(program.run_kind)):
        low = np.uint64(program.run_bounds[run])
        high = np.uint64(program.run_bounds[run + 1])
        if program.run_kind[run] == MULTIPLY:
            for k in range(low, high):
                out[k] = values[a[k]] * values[b[k]]
        elif program.run_kind[run] == MULTIPLY_ADD:
            for k in range(low, high):
                out[k] = values[c[k]] + values[a[k]] * values[b[k]]
        elif program.run_kind[run] == REGULAR:
            i = np.uint64(a[low])
            j = np.uint64(b[low])
            h = np.uint64(c[low])
            second = low + _NEXT
            x = values[i]
            z = values[h]
            if a[second] == i and c[second] == h:
                for k in range(high - low):
                    out[low + k] = z + x * values[j + k]
            elif a[second] == i:
                for k in range(high - low):
                    out[low + k] = values[h + k] + x * values[j + k]
            elif c[second] == h:
                for k in range(high - low):
                    out[low + k] = z + values[i + k] * values[j + k]
            else:
                for k in range(high - low):
                    out[low + k] = values[h + k] + values[i + k] * values[j + k]
        elif program.run_kind[run] == RAISE:
            for k in range(low, high):
                out[k] = values[a[k]] ** values[b[k]] if values[a[k]] > 0.0 else 0.0
        else:
            for k in range(low, high):
                out[k] = values[a[k]] / values[b[k]] if values[b[k]] != 0.0 else 0.0


@inner(LANES)
def _sum_strips(values: Floats, program: Program, adjoint: Floats) -> float:
    """Multiply the mantissas of a strip and add its exponents, to take one logarithm for all."""
    total = 0.0
    bounds = program.strip_bounds
    for strip in range(len(bounds) - 1):
        low = np.uint64(program.piece[bounds[strip]])
        weight = program.weight[bounds[strip]]
        product = 1.0
        twos = np.int64(0)
        unsafe = 0
        for k in range(low, low + np.uint64(bounds[strip + 1] - bounds[strip])):
            bits = bits_of(values[k])
            product *= from_bits(bits & _MANTISSA | _ONE_AS_BITS)
            twos += (bits >> 52) - 1023
            unsafe += not values[k] > SMALLEST_PLAIN_RESULT
            adjoint[k] = weight / values[k]
        total += math.nan if unsafe else weight * (math.log(product) + twos * math.log(2))
    return total


@inner()
def sum_logs(values: Floats, program: Program, adjoint: Floats) -> float:
    """Give the weighted sum of the pieces' logarithms, and start `adjoint` with its gradient.

    It is NaN if a piece is small enough for an underflow to matter.
    """
    for k in range(len(adjoint)):
        adjoint[k] = 0.0
    logs = _sum_strips(values, program, adjoint), 1.0, 0.0
    for k in range(np.uint64(program.strip_bounds[-1]), np.uint64(len(program.piece))):
        value = values[program.piece[k]]
        if not value > SMALLEST_PLAIN_RESULT:
            return math.nan
        logs = add_log(logs, value, program.weight[k])
        adjoint[program.piece[k]] = program.weight[k] / value
    return float(logs[0] + logs[2] * math.log(logs[1]))


@inner(LANES)
def backward(values: Floats, program: Program, adjoint: Floats) -> None:
    """Carry the gradient from the pieces back to the probabilities."""
    a = program.a
    b = program.b
    c = program.c
    out = values[len(values) - len(a) :]
    d_out = adjoint[len(values) - len(a) :]
    for run in range(len(program.run_kind) - 1, -1, -1):
        low = np.uint64(program.run_bounds[run])
        high = np.uint64(program.run_bounds[run + 1])
        if program.run_kind[run] == MULTIPLY:
            for k in range(low, high):
                i = a[k]
                j = b[k]
                d = d_out[k]
                adjoint[i] += d * values[j]
                adjoint[j] += d * values[i]
        elif program.run_kind[run] == MULTIPLY_ADD:
            for k in range(low, high):
                i = a[k]
                j = b[k]
                d = d_out[k]
                adjoint[i] += d * values[j]
                adjoint[j] += d * values[i]
                adjoint[c[k]] += d
        elif program.run_kind[run] == REGULAR:
            p = np.uint64(a[low])
            q = np.uint64(b[low])
            h = np.uint64(c[low])
            second = low + _NEXT
            if a[second] == p:
                x = values[p]
                total = 0.0
                for k in range(high - low):
                    total += d_out[low + k] * values[q + k]
                    adjoint[q + k] += d_out[low + k] * x
                adjoint[p] += total
            else:
                for k in range(high - low):
                    adjoint[p + k] += d_out[low + k] * values[q + k]
                for k in range(high - low):
                    adjoint[q + k] += d_out[low + k] * values[p + k]
            if c[second] != h:
                for k in range(high - low):
                    adjoint[h + k] += d_out[low + k]
            elif h != ZERO:
                total = 0.0
                for k in range(low, high):
                    total += d_out[k]
                adjoint[h] += total
        elif program.run_kind[run] == RAISE:
            for k in range(low, high):
                if values[a[k]] > 0.0:
                    adjoint[a[k]] += d_out[k] * values[b[k]] * out[k] / values[a[k]]
        else:
            for k in range(low, high):
                if values[b[k]] != 0.0:
                    adjoint[a[k]] += d_out[k] / values[b[k]]
                    adjoint[b[k]] -= d_out[k] * out[k] / values[b[k]]
