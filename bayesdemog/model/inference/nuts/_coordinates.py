"""A change of variables, from the position that NUTS moves to a point of the table density.

The position is stretched along a few axes, and then each of its numbers is bent. Any such change
leaves the posterior as it is; a good one makes it nearly a standard normal.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from bayesdemog.base import Floats, Integers
from bayesdemog.hmm.kernel import LANES, add_log, compiled, inner
from bayesdemog.model.inference.nuts._prior_tables import SamplerUnknowns
from bayesdemog.model.inference.nuts._table_density import expand

CENTRE, SLOPE, RIGHT, LEFT = range(4)
_HALVINGS = 30


class Coordinates(NamedTuple):
    """The change, with the tables of the priors.

    Number `j` is the column `bends[:, j]` times `bend_terms`. Its slope is above 0, and right and
    left are at least 0. The `axes` are orthonormal rows, each followed by its stretch less 1.
    """

    unknowns: SamplerUnknowns
    bends: Floats
    axes: Floats

    @classmethod
    def plain(cls, unknowns: SamplerUnknowns) -> Self:
        """Give those in which the position is the point."""
        n = len(unknowns.kinds)
        return cls(unknowns, np.outer(np.arange(4) == SLOPE, np.ones(n)), np.zeros((0, n + 1)))

    def position_of(self, points: Floats) -> Floats:
        """Give the positions of points (..., n) of the table density as it is first tabulated."""
        straight = unbent(self.bends, points * self.unknowns.stretches(points))
        axes = self.axes[:, :-1]
        gains = self.axes[:, -1]
        return np.asarray(straight - (straight @ axes.T * gains / (1 + gains)) @ axes)


def bend_terms(z: Floats) -> Floats:
    """Give 1, z, and two terms that each grow as z squared on one side and vanish on the other.

    So a tail that falls exponentially, as that of a logit near 0 or 1 does, becomes normal.
    """
    radius = np.sqrt(z * z + 4)
    return np.array([np.ones_like(z), z, (radius + z) ** 2 / 4, -((radius - z) ** 2) / 4])


def unbent(bends: Floats, points: Floats) -> Floats:
    """Undo the bends of points (..., n)."""
    z = (points - bends[CENTRE]) / bends[SLOPE]
    bent = np.flatnonzero(bends[RIGHT] + bends[LEFT])
    curves = bends[:, bent]
    wanted = points[..., bent]
    # The answer lies between 0 and where the slope alone would lead from there.
    step = (wanted - curves[CENTRE] - curves[RIGHT] + curves[LEFT]) / curves[SLOPE] / 2
    guess = step.copy()
    for _ in range(_HALVINGS):
        step = np.abs(step) / 2
        is_above = np.einsum("k...j,kj->...j", bend_terms(guess), curves) > wanted
        guess += np.where(is_above, -step, step)
    z[..., bent] = guess
    return np.asarray(z)


@inner(LANES)
def _stretch(axes: Floats, x: Floats) -> None:
    """The matrix is symmetric, so this also carries a gradient back."""
    n = len(x)
    for k in range(len(axes)):
        along = 0.0
        for j in range(n):
            along += axes[k, j] * x[j]
        along *= axes[k, n]
        for j in range(n):
            x[j] += along * axes[k, j]


@inner()
def place(position: Floats, bends: Floats, axes: Floats) -> Floats:
    """Give three rows: the point, and the first and second derivatives of its bends."""
    n = len(position)
    out = np.empty((3, n))
    x = out[0]
    for j in range(n):
        x[j] = position[j]
    _stretch(axes, x)
    for j in range(n):
        z = x[j]
        radius = math.sqrt(z * z + 4)
        right = bends[RIGHT, j] * (radius + z) ** 2 / 4
        left = bends[LEFT, j] * (radius - z) ** 2 / 4
        x[j] = bends[CENTRE, j] + bends[SLOPE, j] * z + right - left
        near = 2 / radius
        out[1, j] = bends[SLOPE, j] + (right + left) * near
        out[2, j] = (right - left - (right + left) * z * near / 4) * near * near
    return out


@inner()
def carry_back(placed: Floats, axes: Floats, slopes: Floats) -> float:
    """Turn slopes in the point into those in the position; give the log of the Jacobian.

    That is NaN if a slope is not finite.
    """
    total = 0.0
    logs = (0.0, 1.0, 1.0)
    for j in range(len(slopes)):
        slopes[j] = slopes[j] * placed[1, j] + placed[2, j] / placed[1, j]
    for j in range(len(slopes)):
        total = total + 0 * slopes[j]
        logs = add_log(logs, placed[1, j], 1.0)
    _stretch(axes, slopes)
    return float(total + logs[0] + math.log(logs[1]))


def values_at(coordinates: Coordinates, positions: Floats) -> Floats:
    """Give the coefficients and sds at positions (..., n)."""
    flat = np.array(positions, float).reshape(-1, positions.shape[-1])
    _overwrite(flat, *coordinates.unknowns, coordinates.bends, coordinates.axes)
    return flat.reshape(positions.shape)


@compiled()
def _overwrite(
    rows: Floats, kinds: Integers, numbers: Floats, terms: Integers, bends: Floats, axes: Floats
) -> None:
    for k in range(len(rows)):
        values = expand(place(rows[k], bends, axes)[0], kinds, numbers, terms)
        for j in range(rows.shape[1]):
            rows[k, j] = values[0, j]
