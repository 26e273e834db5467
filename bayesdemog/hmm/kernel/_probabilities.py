"""From coefficients to probabilities, and a gradient back: the tables, and their kernels."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesdemog.base import Floats, Integers
from bayesdemog.hmm.chain import APART, IDENTITY, LOGIT, Link
from bayesdemog.hmm.kernel._arithmetic import bits_of, from_bits
from bayesdemog.hmm.kernel._compile import FUSED, LANES, compiled, inner
from bayesdemog.hmm.kernel._other_links import (
    as_given,
    fill_apart,
    log_logistic,
    other_link,
    pull_apart,
)
from bayesdemog.hmm.planner import stretches

_LOG_2_HEAD = 6.93147180369123816490e-01
_LOG_2_REST = 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number, and leaves that in the low bits


class Cells(NamedTuple):
    """Some groups of a `Link`, laid out for loops across animals. Each cell has a predictor.

    A strip is five numbers: its first cell, its length, its coefficient, the place of its
    first multiplier, and 1 if each cell has a multiplier of its own. The terms that are in
    no strip have a `cell` and `coefficient`, and the first multipliers. Plain logistic cells
    come first, up to `group_bounds[0]`; the other groups each have a kind, mass and power.
    """

    strips: NDArray[np.uint32]
    cell: NDArray[np.uint32]
    coefficient: NDArray[np.uint32]
    group_bounds: NDArray[np.uint32]
    kind: NDArray[np.uint32]
    multiplier: Floats
    constants: Floats
    mass: Floats
    power: Floats


def _members(bounds: Integers, chosen: Integers) -> tuple[Integers, Integers]:
    """Give the indices within some ranges, one range after another, and the ranges' sizes."""
    low = bounds[chosen].astype(np.int64)
    sizes = bounds[chosen + 1] - low
    return np.repeat(low - sizes.cumsum() + sizes, sizes) + np.arange(sizes.sum()), sizes


def arrange(link: Link, groups: Integers) -> tuple[Cells, Integers]:
    """Lay out some groups; give, for each probability that they make, its index in `link`."""
    is_plain = link.group_bounds[groups + 1] - link.group_bounds[groups] == 1
    is_plain &= (link.mass[groups] == 1) & (link.power[groups] == 1) & (link.kind[groups] == LOGIT)
    others = groups[~is_plain]
    groups = np.append(groups[is_plain], others)
    cells, widths = _members(link.group_bounds, groups)
    terms, counts = _members(link.row_bounds, link.predictor[cells])

    by_column = np.argsort(link.coefficient[terms], kind="stable")
    cell = np.repeat(np.arange(len(cells)), counts)[by_column]
    coefficient = link.coefficient[terms][by_column]
    multiplier = link.multiplier[terms][by_column]
    follows = (np.diff(cell) == 1) & (coefficient[1:] == coefficient[:-1])
    is_loose = np.ones(len(cell), bool)
    strips = []
    lined_up = []
    for low, high in zip(*stretches(follows.astype(int)), strict=True):
        is_loose[low:high] = False
        varies = np.ptp(multiplier[low:high]) > 0
        strips.append((cell[low], high - low, coefficient[low], 0, varies))
        lined_up.append(multiplier[low : high if varies else low + 1])
    table = np.array(strips, np.uint32).reshape(-1, 5)
    table[:, 3] = np.cumsum([is_loose.sum(), *map(len, lined_up)])[:-1]
    loose = np.flatnonzero(is_loose)[np.argsort(cell[is_loose], kind="stable")]

    n_constants = len(link.constants)
    made = Cells(
        strips=table.ravel(),
        cell=cell[loose].astype(np.uint32),
        coefficient=coefficient[loose],
        group_bounds=np.append(0, widths.cumsum())[is_plain.sum() :].astype(np.uint32),
        kind=link.kind[others],
        multiplier=np.concatenate([multiplier[loose], *lined_up]),
        constants=link.constants,
        mass=link.mass[others],
        power=link.power[others],
    )
    references = n_constants + len(link.predictor) + groups
    return made, np.concatenate([np.arange(n_constants), n_constants + cells, references])


@inner()
def n_probabilities(link: Cells) -> np.int64:
    """Count the constants, the cells and the references."""
    bounds = link.group_bounds
    return len(link.constants) + np.int64(bounds[-1]) + np.int64(bounds[0]) + len(link.mass)


@compiled(FUSED)
def logistic(eta: Floats, cells: Floats, references: Floats) -> None:
    """The C library's exp does not run in vector lanes. This is as exact, to a digit or so."""
    for k in range(len(eta)):
        x = -746.0 if abs(eta[k]) > 746.0 else -abs(eta[k])
        rounded = x * (1 / math.log(2)) + _ROUNDER
        twos = rounded - _ROUNDER
        r = x - twos * _LOG_2_HEAD - twos * _LOG_2_REST
        # exp(r) is (even + odd) / (even - odd), its Padé approximant of order 6.
        even = 1 + r * r * (5 / 44 + r * r * (1 / 792 + r * r * (1 / 665280)))
        odd = r * (1 / 2 + r * r * (1 / 66 + r * r * (1 / 15840)))
        # The power of two is built 2 ** 64 too high, so that it is never subnormal.
        scale = from_bits((bits_of(rounded) + 1023 + 64) << 52)
        larger = (even - odd) * 2.0**64
        smaller = (even + odd) * scale
        share = 1.0 / (larger + smaller)
        # The complement has its own expression, as 1 - p loses all digits near 1.
        cells[k] = share * (larger if eta[k] > 0 else smaller)
        references[k] = share * (smaller if eta[k] > 0 else larger)


@inner(FUSED)
def _predict(coefficients: Floats, link: Cells, eta: Floats) -> None:
    for k in range(link.group_bounds[-1]):
        eta[k] = 0.0
    for k in range(len(link.cell)):
        eta[link.cell[k]] += link.multiplier[k] * coefficients[link.coefficient[k]]
    strips = link.strips
    multiplier = link.multiplier
    for s in range(0, len(strips), 5):
        low = np.uint64(strips[s])
        at = np.uint64(strips[s + 3])
        x = coefficients[strips[s + 2]]
        if strips[s + 4]:
            for j in range(np.uint64(strips[s + 1])):
                eta[low + j] += x * multiplier[at + j]
        else:
            x *= multiplier[at]
            for j in range(np.uint64(strips[s + 1])):
                eta[low + j] += x


@inner()
def fill_probabilities(coefficients: Floats, link: Cells, eta: Floats, out: Floats) -> None:
    """Write the predictors into `eta`, and the probabilities into the start of `out`."""
    _predict(coefficients, link, eta)
    for k in range(len(link.constants)):
        out[k] = link.constants[k]
    cells = out[len(link.constants) :]
    references = cells[link.group_bounds[-1] :]
    logistic(eta[: link.group_bounds[0]], cells, references)
    references = references[link.group_bounds[0] :]
    for group in range(len(link.mass)):
        low = link.group_bounds[group]
        high = link.group_bounds[group + 1]
        if link.kind[group] == IDENTITY:
            references[group] = as_given(eta[low:high], link.power[group], cells[low:high])
            references[group] = max(link.mass[group] - references[group], 0.0)
        elif link.kind[group] == APART:
            power = link.power[group]
            mass = link.mass[group]
            references[group] = fill_apart(eta[low:high], power, mass, cells[low:high])
        elif link.kind[group] != LOGIT:
            share, rest, _ = other_link(link.kind[group], eta[low], link.power[group])
            cells[low] = link.mass[group] * share
            references[group] = link.mass[group] * rest
        elif link.power[group] < 0.0:
            log_reference = -link.power[group] * log_logistic(-eta[low])
            cells[low] = -math.expm1(log_reference)
            references[group] = math.exp(log_reference)
        elif link.power[group] != 1.0:
            log_cell = link.power[group] * log_logistic(eta[low])
            cells[low] = math.exp(log_cell)
            references[group] = -math.expm1(log_cell)
        else:
            top = 0.0
            for k in range(low, high):
                top = max(top, eta[k])
            total = references[group] = math.exp(-top)
            for k in range(low, high):
                cells[k] = math.exp(eta[k] - top)
                total += cells[k]
            references[group] *= link.mass[group] / total
            for k in range(low, high):
                cells[k] *= link.mass[group] / total


@inner(LANES)
def _add_slopes(link: Cells, d_eta: Floats, gradient: Floats) -> None:
    for k in range(len(link.cell)):
        gradient[link.coefficient[k]] += link.multiplier[k] * d_eta[link.cell[k]]
    strips = link.strips
    multiplier = link.multiplier
    for s in range(0, len(strips), 5):
        low = np.uint64(strips[s])
        at = np.uint64(strips[s + 3])
        total = 0.0
        if strips[s + 4]:
            for j in range(np.uint64(strips[s + 1])):
                total += d_eta[low + j] * multiplier[at + j]
        else:
            for j in range(np.uint64(strips[s + 1])):
                total += d_eta[low + j]
            total *= multiplier[at]
        gradient[strips[s + 2]] += total


@inner()
def pull_back(link: Cells, eta: Floats, values: Floats, adjoint: Floats, gradient: Floats) -> None:
    """Add to `gradient` what a gradient in the probabilities gives; `eta` is overwritten."""
    n_plain = link.group_bounds[0]
    n_cells = link.group_bounds[-1]
    cells = values[len(link.constants) :]
    d_cells = adjoint[len(link.constants) :]
    references = cells[n_cells:]
    d_references = d_cells[n_cells:]
    for k in range(np.uint64(n_plain)):
        eta[k] = cells[k] * references[k] * (d_cells[k] - d_references[k])
    references = references[n_plain:]
    d_references = d_references[n_plain:]
    for group in range(len(link.mass)):
        low = link.group_bounds[group]
        high = link.group_bounds[group + 1]
        if link.kind[group] == IDENTITY:
            power = abs(link.power[group])
            for k in range(low, high):
                base = eta[k] if link.power[group] > 0.0 else 1.0 - eta[k]
                slope = 1.0 if power == 1.0 or k > low else power * base ** (power - 1.0)
                eta[k] = slope * (d_cells[k] - d_references[group])
        elif link.kind[group] == APART:
            pull_apart(
                eta[low:high], link.power[group], link.mass[group], cells[low:high],
                d_cells[low:high], d_references[group],
            )  # fmt: skip
        elif link.kind[group] != LOGIT:
            slope = link.mass[group] * other_link(link.kind[group], eta[low], link.power[group])[2]
            eta[low] = slope * (d_cells[low] - d_references[group])
        elif high - low == 1:
            if link.power[group] == 1.0:
                slope = references[group] / link.mass[group] * cells[low]
            elif link.power[group] < 0.0:
                slope = -link.power[group] * math.exp(log_logistic(eta[low])) * references[group]
            else:
                slope = link.power[group] * math.exp(log_logistic(-eta[low])) * cells[low]
            eta[low] = slope * (d_cells[low] - d_references[group])
        else:
            mean = references[group] * d_references[group]
            for k in range(low, high):
                mean += cells[k] * d_cells[k]
            for k in range(low, high):
                eta[k] = cells[k] * (d_cells[k] - mean / link.mass[group])
    _add_slopes(link, eta, gradient)
