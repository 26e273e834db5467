"""Run a program with an exponent for each value, so that nothing can underflow."""

import math

import numpy as np

from bayesdemog.base import Floats, Integers
from bayesdemog.hmm.kernel._compile import inner
from bayesdemog.hmm.planner import DIVIDE, RAISE, Program

# A value is mantissa * _RADIX ** exponent, with the mantissa within _LIMIT of 1.
_RADIX = 2.0**256
_LIMIT = 2.0**128


@inner()
def _rescale(mantissa: float, exponent: int) -> tuple[float, int]:
    while 0.0 < abs(mantissa) < 1.0 / _LIMIT:
        mantissa = mantissa * _RADIX
        exponent = exponent - 1
    while _LIMIT < abs(mantissa) < math.inf:
        mantissa = mantissa / _RADIX
        exponent = exponent + 1
    return mantissa, exponent


@inner()
def _add_rescaled(mantissas: Floats, exponents: Integers, k: int, term: float, power: int) -> None:
    """Add `term * _RADIX ** power` to value `k`."""
    if term == 0.0:
        return
    term, power = _rescale(term, power)
    gap = exponents[k] - power
    if mantissas[k] == 0.0 or gap < -1:
        mantissas[k] = term
        exponents[k] = power
    elif gap == -1:
        mantissas[k], exponents[k] = _rescale(term + mantissas[k] / _RADIX, power)
    elif gap <= 1:
        term = term if gap == 0 else term / _RADIX
        mantissas[k], exponents[k] = _rescale(mantissas[k] + term, exponents[k])


@inner()
def forward_rescaled(values: Floats, program: Program) -> tuple[Floats, Integers]:
    """Give the mantissa and exponent of every value."""
    base = len(values) - len(program.a)
    m = np.zeros(len(values))
    e = np.zeros(len(values), np.int64)
    for k in range(base):
        m[k], e[k] = _rescale(values[k], np.int64(0))
    for run in range(len(program.run_kind)):
        for k in range(program.run_bounds[run], program.run_bounds[run + 1]):
            a = program.a[k]
            b = program.b[k]
            c = program.c[k]
            out = base + np.int64(k)
            if program.run_kind[run] == RAISE:
                if m[a] > 0.0:
                    digits = m[b] * (math.log(m[a]) / math.log(_RADIX) + e[a])
                    whole = np.int64(np.rint(digits))
                    _add_rescaled(m, e, out, _RADIX ** (digits - whole), whole)
            elif program.run_kind[run] != DIVIDE:
                m[out] = m[c]
                e[out] = e[c]
                _add_rescaled(m, e, out, m[a] * m[b], e[a] + e[b])
            elif m[b] != 0.0:
                _add_rescaled(m, e, out, m[a] / m[b], e[a] - e[b])
    return m, e


@inner()
def backward_rescaled(m: Floats, e: Integers, program: Program) -> Floats:
    """Give the gradient, which begins with that in the probabilities."""
    base = len(m) - len(program.a)
    dm = np.zeros(len(m))
    de = np.zeros(len(m), np.int64)
    for k in range(len(program.piece)):
        piece = np.int64(program.piece[k])
        _add_rescaled(dm, de, piece, program.weight[k] / m[piece], -e[piece])
    for run in range(len(program.run_kind) - 1, -1, -1):
        for k in range(program.run_bounds[run], program.run_bounds[run + 1]):
            a = np.int64(program.a[k])
            b = np.int64(program.b[k])
            c = np.int64(program.c[k])
            out = base + np.int64(k)
            d = dm[out]
            power = de[out]
            if program.run_kind[run] == RAISE:
                if m[a] > 0.0:
                    _add_rescaled(dm, de, a, d * m[b] * m[out] / m[a], power + e[out] - e[a])
            elif program.run_kind[run] != DIVIDE:
                _add_rescaled(dm, de, a, d * m[b], power + e[b])
                _add_rescaled(dm, de, b, d * m[a], power + e[a])
                _add_rescaled(dm, de, c, d, power)
            elif m[b] != 0.0:
                _add_rescaled(dm, de, a, d / m[b], power - e[b])
                _add_rescaled(dm, de, b, -d * m[out] / m[b], power + e[out] - e[b])
    for k in range(base):
        dm[k] = math.ldexp(dm[k], 256 * de[k])
    return dm


@inner()
def log_rescaled(m: Floats, e: Integers, program: Program) -> Floats:
    """Give the logarithm of each piece."""
    logs = np.empty(len(program.piece))
    for k in range(len(logs)):
        logs[k] = np.log(m[program.piece[k]]) + e[program.piece[k]] * math.log(_RADIX)
    return logs
