"""Whole lives in a population that animals join, from before their first capture."""

from typing import NamedTuple

import numpy as np

from bayesdemog.base import Floats, Integers
from bayesdemog.hmm.chain import NOT_SEEN, Chain, Joining, Link
from bayesdemog.hmm.kernel import Values
from bayesdemog.hmm.paths._matrices import Matrices
from bayesdemog.hmm.planner import lookup, plan_numbers


class Expected(NamedTuple):
    """By group, as shares of all who are ever present."""

    seen: Floats  # at least once
    arrivals: Floats  # (groups, occasions, states)
    present: Floats  # (groups, occasions, states), if none is removed


class Lives:
    """Gives expected numbers at any probabilities, and matrices for the paths of whole lives.

    Those have one more occasion, before the first, and one more state, of not having joined.
    """

    def __init__(self, chain: Chain, joining: Joining, link: Link | None = None) -> None:
        self._chain = chain
        self._joining = joining
        self._plan = plan_numbers(chain, joining)
        self._values = Values(link or _constants_alone(), self._plan.program)

    def at_coefficients(self, coefficients: Floats) -> Floats:
        """Give the pieces that the other methods take. This needs the link."""
        return self.at_probabilities(self._values.probabilities(coefficients))

    def at_probabilities(self, probabilities: Floats) -> Floats:
        """Give the pieces that the other methods take."""
        return self._values.pieces(probabilities, as_logs=False)

    def expected(self, pieces: Floats) -> Expected:
        """Give the chance of being seen, of joining and of being there."""
        plan = self._plan
        total = pieces[plan.ever_present]
        by_state = (pieces[x] / total[:, None, None] for x in (plan.arrivals, plan.present))
        return Expected(np.minimum(pieces[plan.ever_seen] / total, 1.0), *by_state)

    def chances(self, coefficients: Floats) -> Floats:
        """Give the chance of ever being seen, by (draw, group), for coefficients (draws, n)."""
        wanted = np.array([self._plan.ever_seen, self._plan.ever_present])
        totals = np.array([self.at_coefficients(draw)[wanted] for draw in coefficients])
        return np.minimum(totals[:, 0] / totals[:, 1], 1.0)

    def spare_growth(self, pieces: Floats) -> Floats:
        """Give the shares of newcomers that growth asks for; below 0 where that is impossible."""
        wanted, survivors = pieces[self._plan.growth]
        return np.asarray(1 - survivors / wanted.clip(min=1e-300))

    def can_grow_so(self, pieces: Floats) -> bool:
        """Say whether any growth is at least survival, but for rounding."""
        return bool((self.spare_growth(pieces) > -1e-12).all())

    def waiting(self, pieces: Floats, groups: Integers, t: Integers, events: Integers) -> Floats:
        """Weigh the states (animals, states) of those first caught with these events."""
        entries, cell = lookup(self._plan.observation)
        cells = cell[:, events].T
        emitted = pieces[entries[self._joining.observed[groups, t][:, None], cells]] * (cells >= 0)
        return np.asarray(pieces[self._plan.waiting[groups, t]] * emitted)

    def first_caught(self, pieces: Floats) -> Floats:
        """Give the shares (groups, occasions) in which those ever seen are first caught."""
        entries, cell = lookup(self._plan.observation)
        observed = self._joining.observed
        cells = cell[:, NOT_SEEN]
        missed = np.where(cells >= 0, pieces[entries[:, cells]], 0.0)  # (variants, states)
        seen = (1 - missed[observed]).clip(min=0)
        caught = (pieces[self._plan.waiting] * seen).sum(axis=2)
        caught = np.where(observed >= 0, caught, 0.0).clip(min=0)
        return np.asarray(caught / caught.sum(axis=1, keepdims=True).clip(min=1e-300))

    def tables(self, groups: Integers, last: Integers) -> Matrices:
        """Give matrices of indices for `filled`, with a class for each of these animals."""
        plan = self._plan
        joining = self._joining
        after = self._chain.after
        zero, one = plan.zero_and_one
        n_groups, n, n_states = plan.arrivals.shape
        moves = np.roll(plan.transition.entries[joining.moved], 1, axis=1)
        stays = np.broadcast_to(np.where(np.arange(n) < n - 1, one, zero), (n_groups, n))
        transition = np.concatenate([moves, plan.arrivals, stays[..., None]], axis=2)
        looks, cell = lookup(plan.observation)
        unborn = np.where(np.arange(after.shape[1]) == NOT_SEEN, 0, -1)
        tables = {
            "first": 0 * last,
            "last": last + 1,
            "after": np.vstack([after, np.full(after.shape[1], n_states)]),
            "start": [[one]],
            "start_cell": np.vstack([np.full(after.shape, -1), unborn]),
            "started": np.zeros((len(groups), n + 1)),
            "transition": transition.reshape(n_groups * n, -1),
            "rows": np.append(plan.transition.rows, np.full(n_states + 1, n_states)),
            "columns": np.append(plan.transition.columns, np.arange(n_states + 1)),
            "moved": groups[:, None] * n + np.arange(n + 1),
            "observation": np.column_stack([looks, np.full(len(looks), one)]),
            "observation_cell": np.vstack([cell, np.where(unborn == 0, looks.shape[1], -1)]),
            "observed": np.column_stack([0 * groups - 1, joining.observed[groups]]),
        }
        return Matrices._make(np.array(tables[x], np.int32, order="C") for x in Matrices._fields)


def filled(tables: Matrices, pieces: Floats) -> Matrices:
    """Put numbers in the place of the indices of `Lives.tables`."""
    return tables._replace(
        start=pieces[tables.start.astype(int)],
        transition=np.take(pieces, tables.transition.astype(int)),
        observation=np.take(pieces, tables.observation.astype(int)),
    )


def _constants_alone() -> Link:
    none = np.zeros(0, np.uint32)
    bounds = np.zeros(1, np.uint32)
    empty = np.zeros(0)
    return Link(bounds, none, empty, np.arange(2.0), bounds, none, empty, empty, none)
