"""The rank test: which changes of the coefficients leave every history as likely as before.

It looks at points inside the parameter space, so an estimate on a boundary cannot pass for a ridge.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesdemog.base import Floats, Integers
from bayesdemog.model.definition import Likelihood

_STEP = 1e-3
_STENCIL = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}
_ZERO = 1e-8  # the differences are good to about 1e-11
_MOVES = 1e-5
_INSIDE = 3.0


class Rank(NamedTuple):
    """The number of fixed coefficients that can be estimated, and what the others do to rates."""

    n_coefficients: int
    rank: int
    moves: Floats  # (ridges, all rates), the change of each logit; 0 if it is identified
    ridges: Floats  # (ridges, coefficients)
    point: Floats | None = None  # at which the ridges run that way
    has_few_histories: bool = False  # no more than the rank, so the ridges may be their doing alone


def rank_test(
    likelihood: Likelihood, near: Floats | None = None, held: Collection[str] = ()
) -> Rank:
    """Take the highest rank of the histories' derivatives at random points, one `near` a fit.

    The coefficients of the parameters in `held`, and any rates among them, stay at the fit.
    """
    rng = np.random.default_rng(0)
    spread = likelihood.spread
    fixed = np.concatenate(
        [
            np.zeros(0, int),
            *(t.index for t in likelihood.terms if not t.is_random and t.parameter not in held),
        ]
    )
    points = rng.normal(0, 0.3, (2, len(spread)))
    if near is not None:
        points[0] += (near * spread).clip(-_INSIDE, _INSIDE)
        n_rates = sum(len(x.table) for x in likelihood.given)
        points[:, len(spread) - n_rates :] = near[len(spread) - n_rates :]
    points = likelihood.with_room_to_grow(points, sparse.diags_array(1 / spread))
    # Random sums of the histories have the same rank, and fit in memory however many there are.
    n, uses = likelihood.plan.uses.shape[0], likelihood.plan.uses
    if n > (rows := 8 * len(fixed) + 100):
        places = rng.integers(rows, size=3 * n), np.tile(np.arange(n), 3)
        uses = sparse.csr_array((rng.normal(size=3 * n), places), (rows, n)) @ uses

    if not len(fixed):
        n_rates = sum(len(x.table) for x in likelihood.rates.values())
        return Rank(0, 0, np.zeros((0, n_rates)), np.zeros((0, len(spread))))
    found = []
    for point in points:
        ridges = _ridges(likelihood, uses, point / spread, fixed, spread)
        found.append((len(ridges), point / spread, ridges))
        if not len(ridges):
            break
    n_ridges, point, ridges = min(found, key=lambda x: x[0])
    moves = np.concatenate(
        [np.zeros((n_ridges, 0))]
        + [x.slopes(point, ridges)[1] for x in likelihood.rates.values() if len(x.table)],
        axis=1,
    )
    moves[:, np.linalg.norm(moves, axis=0) < _MOVES] = 0
    rank, n_histories = (
        len(fixed) - n_ridges,
        np.count_nonzero(np.diff(likelihood.plan.uses.indptr)),
    )
    return Rank(len(fixed), rank, moves, ridges, point, bool(n_ridges and n_histories <= rank))


def _ridges(
    likelihood: Likelihood, uses: sparse.csr_array, point: Floats, fixed: Integers, spread: Floats
) -> Floats:
    """Give the directions (ridges, coefficients) in which no history changes."""
    derivatives = np.zeros((max(uses.shape[0], len(fixed)), len(fixed)))
    for column, j in enumerate(fixed):
        step = np.zeros(len(point))
        step[j] = _STEP / spread[j]
        change = sum(x * likelihood.pieces_at(point + k * step) for k, x in _STENCIL.items())
        derivatives[: uses.shape[0], column] = uses @ change / _STEP
    lengths = np.maximum(np.linalg.norm(derivatives, axis=0), 1.0)
    _, sizes, directions = np.linalg.svd(derivatives / lengths, full_matrices=False)
    ridges = np.zeros(((sizes < _ZERO).sum(), len(point)))
    ridges[:, fixed] = np.linalg.qr((directions[sizes < _ZERO] / lengths).T)[0].T
    return ridges / spread
