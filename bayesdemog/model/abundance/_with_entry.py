"""Count a population whose model follows the unmarked too."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesdemog.base import Floats, Integers, distinct
from bayesdemog.hmm.chain import CLOSED, NO_SURVEY, NOT_SEEN, Joining
from bayesdemog.hmm.paths import Matrices, add_drawn, add_smoothed, filled
from bayesdemog.model.abundance._counter import Counter, Counts, adder, draw_unseen
from bayesdemog.model.definition import Definition, FullLikelihood, Groups


class Flows(NamedTuple):
    """Expected numbers by (group, occasion)."""

    present: Floats  # if none is removed
    arrivals: Floats
    removed: Floats  # those lost before, that would still be there


class WithEntry(Counter):
    """Each animal seen stands for itself, and for those like it that were never seen."""

    def __init__(self, model: Definition, groups: Groups, joining: Joining) -> None:
        super().__init__(model, groups)
        data, self._joining, self._lives = model.histories, joining, model.likelihood.lives
        self._into = self.set_states(joining.is_alive)
        self.wanted[-1, -1] = True
        if joining.form == CLOSED and len(self.states) == 1 and not data.lost.any():
            self.wanted[:-1] = False
        self._alike = joining.group[model.likelihood.class_of[self.records]]
        self._is_lost, self._last = data.lost[self.records], data.last[self.records]

        # A cell is the animals of a group that share all matrices.
        keys = [self.group_of, self._alike]
        if isinstance(full := model.likelihood, FullLikelihood):
            keys.append(full.term_of[full.groups.of_record[self.records], 0])
        cell, firsts = distinct(keys, len(self.sizes))
        self._cell_group, self._cell_alike, *self._cell_term = (x[firsts] for x in keys)
        self._seen = np.bincount(cell, self.sizes)
        self._sum = adder(self._cell_group, len(groups.labels))

    def _sizes(self, coefficients: Floats, chance: Floats) -> tuple[Floats, Floats]:
        """Give the number in each cell, and its variance."""
        if isinstance(full := self.model.likelihood, FullLikelihood):
            unseen, variance = (x[self._cell_term[0]] for x in full.unseen(coefficients))
            share = self._seen / full.n_seen[self._cell_term[0]]
            return self._seen + share * unseen, share * variance
        chance = chance[self._cell_alike].clip(min=1e-100)
        return self._seen / chance, self._seen * (1 - chance) / chance**2

    def counts(self, coefficients: Floats) -> Counts:
        pieces = self._lives.at_coefficients(coefficients)
        expected = self._lives.expected(pieces)
        number, variance = self._sizes(coefficients, expected.seen)
        shares = np.zeros((len(number), *self.wanted.shape))
        shares[:, :-1], shares[:, -1, -1] = expected.present[self._cell_alike] @ self._into, 1
        number, variance, floor = (
            self._by_group(x[:, None, None] * y)
            for x, y in ((number, shares), (variance, shares**2), (self._seen, shares))
        )
        removed = self._removed(pieces)
        number[:, :-1], floor[:, :-1] = number[:, :-1] - removed, floor[:, :-1] - removed
        if self._joining.form != CLOSED or len(self.states) > 1:
            floor[:, :-1] = 0
        return Counts(number.clip(min=0), variance, floor)

    def flows(self, coefficients: Floats) -> Flows:
        """Give what the rates of entry are made of."""
        pieces = self._lives.at_coefficients(coefficients)
        expected = self._lives.expected(pieces)
        number = self._sizes(coefficients, expected.seen)[0][:, None]
        present, arrivals = (
            self._sum @ (number * x.sum(axis=2)[self._cell_alike])
            for x in (expected.present, expected.arrivals)
        )
        return Flows(present, arrivals, self._removed(pieces)[..., -1])

    def _by_group(self, by_cell: Floats) -> Floats:
        summed = self._sum @ by_cell.reshape(len(by_cell), -1)
        return np.asarray(summed.reshape(-1, *by_cell.shape[1:]))

    def _lives_of(self, units: Integers, to_the_end: bool) -> tuple[Matrices, Integers]:
        """Give the tables and events of some units, and then of the unseen of each cell."""
        data = self.model.histories
        records, t = self.records[units], np.arange(data.n_occasions)
        own = np.where(t < data.first[records, None], NOT_SEEN, data.events[records])
        own = np.where(t > self._last[units, None], NO_SURVEY, own)
        alike = np.append(self._alike[units], self._cell_alike)
        events = np.full((len(alike), len(t) + 1), NOT_SEEN, np.int16)
        events[: len(units), 1:] = own
        events[:, 1:][self._joining.observed[alike] < 0] = NO_SURVEY
        last = np.full(len(alike), t[-1])
        if not to_the_end:
            last[: len(units)] = np.where(self._is_lost[units], self._last[units], t[-1])
        return self._lives.tables(alike, last), events

    @cached_property
    def _lost(self) -> tuple[Integers, Matrices, Integers]:
        units = np.flatnonzero(self._is_lost)
        return units, *self._lives_of(units, to_the_end=True)

    def _removed(self, pieces: Floats) -> Floats:
        """Give, by (group, occasion, state), those lost before that would still be there."""
        n, n_states = self.model.histories.n_occasions, len(self._into)
        removed = np.zeros((len(self.groups.labels), n, self._into.shape[1]))
        if self._is_lost.any():
            units, tables, events = self._lost
            chances = np.zeros((len(units), n + 1, n_states + 1))
            classes, avoid = np.arange(len(units)), np.zeros(n_states + 1, bool)
            add_smoothed(filled(tables, pieces), classes, events, avoid, chances)
            weights = self.sizes[units, None] * (np.arange(n) > self._last[units, None])
            later = weights[..., None] * chances[:, 1:, :-1] @ self._into
            np.add.at(removed, self.group_of[units], later)
        return removed

    def _unseen(self, coefficients: Floats, seed: int) -> Iterator[tuple[int, Floats]]:
        """Draw the unseen of each cell for a few draws at a time, and say where those begin."""
        rng, size = np.random.default_rng([seed, 0]), 1 + 10**6 // len(self._seen)
        for low in range(0, len(coefficients), size):
            chance = self._lives.chances(coefficients[low : low + size])[:, self._cell_alike]
            yield low, draw_unseen(np.broadcast_to(self._seen, chance.shape), chance, rng)

    def ever(self, coefficients: Floats, seed: int) -> Floats:
        """Draw the number ever present, by (group, draw), for every draw."""
        parts = [self._sum @ (x + self._seen).T for _, x in self._unseen(coefficients, seed)]
        return np.concatenate(parts, axis=1)

    def drawn(self, coefficients: Floats, seed: int) -> Iterator[Floats]:
        kept, rng = set(self.kept(len(coefficients))), np.random.default_rng([seed, 1])
        tables, events = self._lives_of(np.arange(len(self.sizes)), to_the_end=False)
        classes, rows = np.arange(len(events)), np.append(self.group_of, self._cell_group)
        n_groups, n_states = len(self.groups.labels), len(self._into)
        for low, some in self._unseen(coefficients, seed):
            for k in (k for k in range(low, low + len(some)) if k in kept):
                cells = np.zeros((n_groups, *self.wanted.shape))
                cells[:, -1, -1] = self._sum @ (some[k - low] + self._seen)
                if self.wanted[:-1].any():
                    matrices = filled(tables, self._lives.at_coefficients(coefficients[k]))
                    sizes = np.append(self.sizes, some[k - low].astype(np.int64))
                    found = np.zeros((n_groups, len(self.wanted), n_states + 1))
                    add_drawn(matrices, classes, events, sizes, rows, rng, found)
                    cells[:, :-1] = found[:, 1:, :-1] @ self._into
                yield cells
