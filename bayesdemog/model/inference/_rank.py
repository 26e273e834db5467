"""The rank test: which changes of the coefficients leave every possible history as likely.

It looks at points inside the parameter space, and at histories that no animal happened to have.
So an estimate on a boundary, such as survival in an interval without a death, is no ridge.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesdemog.base import Floats, Integers
from bayesdemog.model.definition import Likelihood
from bayesdemog.model.inference._possible_histories import PossibleHistories

_STEP = 1e-3
_STENCIL = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}
_ZERO = 1e-8  # the differences are good to about 1e-11
_MOVES = 1e-5
_SHOWS = 1e-5  # a change in possible histories, along ridges that are themselves good to _ZERO
_INSIDE = 3.0


class Rank(NamedTuple):
    """The number of fixed coefficients that can be estimated, and what the others do to rates."""

    n_coefficients: int
    rank: int
    moves: Floats  # (ridges, all rates), the change of each logit; 0 if it is identified
    ridges: Floats  # (ridges, coefficients)
    point: Floats | None = None  # at which the ridges run that way


def rank_test(
    likelihood: Likelihood, near: Floats | None = None, held: Collection[str] = ()
) -> Rank:
    """Take the highest rank of the histories' derivatives at random points, one `near` a fit.

    The coefficients of the parameters in `held`, and any rates among them, stay at the fit.
    """
    rng = np.random.default_rng(0)
    free = [x.index for x in likelihood.terms if not x.is_random and x.parameter not in held]
    fixed = np.concatenate([np.zeros(0, int), *free])
    if not len(fixed):
        n_rates = sum(len(x.table) for x in likelihood.rates.values())
        return Rank(0, 0, np.zeros((0, n_rates)), np.zeros((0, likelihood.n_coefficients)))

    points = _inner_points(likelihood, near, rng)
    uses = likelihood.plan.uses
    uses = _random_sums(uses.shape[0], len(fixed), rng) @ uses
    trials = []
    for point in points:
        ridges = _observed_ridges(likelihood, uses, point, fixed)
        ridges = _lasting_ridges(likelihood, point, ridges, rng)
        trials.append((point, ridges))
        if not len(ridges):
            break
    point, ridges = min(trials, key=lambda trial: len(trial[1]))

    slopes = [x.slopes(point, ridges)[1] for x in likelihood.rates.values() if len(x.table)]
    moves = np.concatenate([np.zeros((len(ridges), 0)), *slopes], axis=1)
    moves[:, np.linalg.norm(moves, axis=0) < _MOVES] = 0
    return Rank(len(fixed), len(fixed) - len(ridges), moves, ridges, point)


def _inner_points(likelihood: Likelihood, near: Floats | None, rng: np.random.Generator) -> Floats:
    """Give two random points (2, coefficients), at which no rate is close to 0 or 1."""
    spread = likelihood.spread
    points = rng.normal(0, 0.3, (2, len(spread)))
    if near is not None:
        points[0] += (near * spread).clip(-_INSIDE, _INSIDE)
        n_rates = sum(len(x.table) for x in likelihood.given)
        points[:, len(spread) - n_rates :] = near[len(spread) - n_rates :]
    return likelihood.with_room_to_grow(points, sparse.diags_array(1 / spread)) / spread


def _random_sums(n_rows: int, n_columns: int, rng: np.random.Generator) -> sparse.csr_array:
    """Give a matrix that sums many rows into few. They keep their rank, and fit in memory."""
    n_sums = 8 * n_columns + 100
    if n_rows <= n_sums:
        return sparse.eye_array(n_rows, format="csr")
    places = (rng.integers(n_sums, size=3 * n_rows), np.tile(np.arange(n_rows), 3))
    return sparse.csr_array((rng.normal(size=3 * n_rows), places), (n_sums, n_rows))


def _slope(function: Callable[[Floats], Floats], point: Floats, direction: Floats) -> Floats:
    changes = [weight * function(point + k * _STEP * direction) for k, weight in _STENCIL.items()]
    return np.asarray(np.sum(changes, axis=0) / _STEP)


def _observed_ridges(
    likelihood: Likelihood, uses: sparse.csr_array, point: Floats, fixed: Integers
) -> Floats:
    """Give the directions (ridges, coefficients) in which no history of the data changes."""
    spread = likelihood.spread
    derivatives = np.zeros((max(uses.shape[0], len(fixed)), len(fixed)))
    for column, j in enumerate(fixed):
        direction = np.zeros(len(point))
        direction[j] = 1 / spread[j]
        derivatives[: uses.shape[0], column] = uses @ _slope(likelihood.pieces_at, point, direction)
    lengths = np.maximum(np.linalg.norm(derivatives, axis=0), 1.0)
    _, sizes, directions = np.linalg.svd(derivatives / lengths, full_matrices=False)
    ridges = np.zeros(((sizes < _ZERO).sum(), len(point)))
    ridges[:, fixed] = np.linalg.qr((directions[sizes < _ZERO] / lengths).T)[0].T
    return ridges / spread


def _lasting_ridges(
    likelihood: Likelihood, point: Floats, ridges: Floats, rng: np.random.Generator
) -> Floats:
    """Keep the directions, within these ridges, in which no possible history changes either."""
    if not len(ridges):
        return ridges
    log_chances = PossibleHistories(likelihood, point, rng).log_chances
    # Usually all the ridges last, and one random direction among them shows it.
    mixed = rng.normal(size=len(ridges)) @ ridges / np.sqrt(len(ridges))
    change = _slope(log_chances, point, mixed)
    if np.linalg.norm(change) < _SHOWS:
        return ridges
    sums = _random_sums(len(change), len(ridges), rng)
    derivatives = np.zeros((max(sums.shape[0], len(ridges)), len(ridges)))
    for column, ridge in enumerate(ridges):
        derivatives[: sums.shape[0], column] = sums @ _slope(log_chances, point, ridge)
    _, sizes, directions = np.linalg.svd(derivatives, full_matrices=False)
    return np.asarray(directions[sizes < _SHOWS] @ ridges)
