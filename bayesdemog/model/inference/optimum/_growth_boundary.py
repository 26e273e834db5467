"""Find a maximum at which growth equals survival, so that nobody joins in some intervals.

The likelihood has a kink there, at which a search stalls and a curvature means nothing. Along the
kink it is smooth, so the search goes on there.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from bayesdemog.base import Flags, Floats
from bayesdemog.hmm.paths import Lives
from bayesdemog.model.definition import Likelihood
from bayesdemog.model.inference.optimum._descent import SAME_OPTIMUM, descend, make_objective
from bayesdemog.model.marginal import IMPOSSIBLE

_NEAR = 1e-4  # a share of newcomers below which a point is on the boundary
_INSIDE = 1e-9  # the share that a point on the boundary is given
_STEP = 1e-5
_MOST_ROUNDS = 8
_MOST_SLID = 3


def _shares(lives: Lives, coefficients: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return lives.spare_growth(lives.at_coefficients(coefficients))


class GrowthBoundary:
    """The points at which the intervals that have no newcomers at `point` still have none.

    Attributes
    ----------
    is_touched : bool
        Whether there is any such interval.
    free : array
        The coordinates that move along it. The others follow.
    """

    def __init__(
        self, likelihood: Likelihood, basis: sparse.csc_array, point: Floats, lower: Floats
    ) -> None:
        self._lives = likelihood.lives
        self._basis = basis.toarray()
        self._point = point.copy()
        self._objective = make_objective(likelihood, basis)
        self._held = _shares(self._lives, self._basis @ point) < _NEAR
        slopes = self._slopes(point) * ~np.isfinite(lower)
        self.is_touched = bool(slopes.any())
        self._following: Flags = np.zeros(len(point), bool)
        if self.is_touched:
            _, sizes, order = qr(slopes, pivoting=True, mode="economic")
            rank = (np.abs(sizes.diagonal()) > 1e-6 * abs(sizes[0, 0])).sum()
            self._following[order[:rank]] = True
        self.free = np.flatnonzero(~self._following)

    def _spare(self, point: Floats) -> Floats:
        """Give the logarithm of growth over survival, which is nearly linear in the point."""
        shares = _shares(self._lives, self._basis @ point)[self._held]
        return np.asarray(-np.log1p(-shares.clip(max=0.999999)))

    def _slopes(self, point: Floats) -> Floats:
        steps = _STEP * np.eye(len(point))
        changes = [self._spare(point + x) - self._spare(point - x) for x in steps]
        return np.nan_to_num(np.transpose(changes)) / (2 * _STEP)

    def place(self, weights: Floats) -> tuple[Floats, Floats]:
        """Give the point for the free coordinates, and its changes (point, free) with them."""
        point = self._point.copy()
        point[self.free] = weights
        for _ in range(20):
            slopes = self._slopes(point)
            gap = np.nan_to_num(self._spare(point)) - _INSIDE
            inverse = np.linalg.pinv(slopes[:, self._following])
            step = inverse @ gap
            point[self._following] -= step.clip(-2, 2)
            if np.abs(step).max() < 1e-6:  # Newton's next would be below 1e-12
                break
        changes = np.eye(len(point))[:, self.free]
        changes[self._following] = -inverse @ self._slopes(point)[:, self.free]
        return point, changes

    def objective(self, weights: Floats) -> tuple[float, Floats]:
        """Give minus the log-likelihood along the boundary, and its gradient."""
        point, changes = self.place(weights)
        value, gradient = self._objective(point)
        return min(value, IMPOSSIBLE), gradient @ changes


def finish_stalled(
    likelihood: Likelihood, basis: sparse.csc_array, ends: list[Floats], lower: Floats
) -> tuple[list[Floats], Floats]:
    """Finish the best few searches that stalled, and drop the others, which found no optimum."""
    objective = make_objective(likelihood, basis)
    stalled = [k for k, x in enumerate(ends) if _shares(likelihood.lives, basis @ x).min() < _NEAR]
    best = sorted(stalled, key=lambda k: objective(ends[k])[0])[:_MOST_SLID]
    ends = [
        _slide(likelihood, basis, end, lower) if k in best else end
        for k, end in enumerate(ends)
        if k in best or k not in stalled
    ]
    return ends, np.array([objective(end)[0] for end in ends])


def _slide(likelihood: Likelihood, basis: sparse.csc_array, point: Floats, lower: Floats) -> Floats:
    """Go on from where a search has stalled: along the boundary, and off it if that is better."""
    objective = make_objective(likelihood, basis)
    for _ in range(_MOST_ROUNDS):
        boundary = GrowthBoundary(likelihood, basis, point, lower)
        value = objective(point)[0]
        if not boundary.is_touched or not len(boundary.free):
            break
        weights = descend(boundary.objective, point[boundary.free], lower[boundary.free])
        along = boundary.place(weights)[0]
        inside = likelihood.with_room_to_grow(along[None], basis)[0]
        off = descend(objective, along + 0.01 * (inside - along), lower)
        is_better = objective(off)[0] < objective(along)[0] - SAME_OPTIMUM
        point = min(point, off if is_better else along, key=lambda x: objective(x)[0])
        if objective(point)[0] > value - SAME_OPTIMUM:
            break
    return point
