"""Count a population whose model follows the unmarked too."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesdemog.base import Flags, Floats, Integers, distinct
from bayesdemog.hmm.chain import CLOSED, NO_SURVEY, NOT_SEEN, Joining
from bayesdemog.hmm.paths import Matrices, add_drawn, add_smoothed, filled
from bayesdemog.model.abundance._counter import PART_SURVEYED, Counter, adder, draw_unseen
from bayesdemog.model.abundance._uncertainty import AnimalNumbers
from bayesdemog.model.definition import CountingGroups, Definition, FullLikelihood

_NEVER_MISSED = 1e-12  # a chance of never being seen that is only rounding


class EntryFlows(NamedTuple):
    """Expected numbers by (group, occasion)."""

    present: Floats  # if none is removed
    arrivals: Floats
    removed: Floats  # those lost before, that would still be there


class WithEntry(Counter):
    """Each animal seen stands for itself, and for those like it that were never seen."""

    def __init__(self, definition: Definition, groups: CountingGroups, joining: Joining) -> None:
        super().__init__(definition, groups)
        data = definition.records
        self._joining = joining
        self._lives = definition.likelihood.lives
        self._into = self.set_states(joining.is_alive)
        self.wanted[-1, -1] = True
        is_constant = joining.form == CLOSED and len(self.states) == 1 and not data.lost.any()
        if is_constant:
            self.wanted[:-1] = False
        self._alike = joining.group[definition.likelihood.class_of[self.records]]
        self._is_lost = data.lost[self.records]
        self._last = data.last[self.records]

        self._gather_cells()
        # A life is that of a unit, or that of the animals of a cell that were never seen.
        self._life_group = np.append(self.group_of, self._cell_group)
        self._sum_lives = adder(self._life_group, len(groups.labels))
        if self._is_part_surveyed():
            self.remark(PART_SURVEYED)

    def _gather_cells(self) -> None:
        """Put the units into cells: the animals of a group that share all matrices."""
        likelihood = self.definition.likelihood
        keys = [self.group_of, self._alike]
        if isinstance(likelihood, FullLikelihood):
            keys.append(likelihood.term_of[likelihood.groups.of_record[self.records], 0])
        cell, firsts = distinct(keys, len(self.sizes))
        self._cell_group, self._cell_alike, *self._cell_term = (key[firsts] for key in keys)
        self._seen = np.bincount(cell, self.sizes)
        self._sum = adder(self._cell_group, len(self.groups.labels))

    def _is_part_surveyed(self) -> bool:
        """Say whether any animal has no survey when others like it were looked for."""
        data = self.definition.records
        is_followed = np.arange(data.n_occasions) <= self._last[:, None]
        is_skipped = (data.events[self.records] == NO_SURVEY) & is_followed
        return bool((is_skipped & (self._joining.observed[self._alike] >= 0)).any())

    def _sizes(self, coefficients: Floats, chance: Floats) -> tuple[Floats, Floats]:
        """Give the number in each cell, and its variance."""
        likelihood = self.definition.likelihood
        if isinstance(likelihood, FullLikelihood):
            term = self._cell_term[0]
            unseen, variance = likelihood.unseen(coefficients)
            share = self._seen / likelihood.n_seen[term]
            return self._seen + share * unseen[term], share * variance[term]
        chance = chance[self._cell_alike].clip(min=1e-100)
        return self._seen / chance, self._seen * (1 - chance) / chance**2

    def values(self, coefficients: Floats) -> Floats:
        pieces = self._lives.at_coefficients(coefficients)
        animals, _ = self._animals(coefficients, pieces)
        return self.rows(self._over_lives(animals, self._shares(pieces)))

    def counts(self, coefficients: Floats) -> AnimalNumbers:
        """Count the animals that were there: each life by its chance of that, given its history.

        Nothing is left to chance for an animal on an occasion when it was seen, or between two.
        """
        pieces = self._lives.at_coefficients(coefficients)
        animals, variance = self._animals(coefficients, pieces)
        shares = self._shares(pieces)
        of_presence = self._over_lives(animals, (shares * (1 - shares)).clip(min=0))
        of_the_unseen = self._over_lives(variance, shares**2)
        may_be_in, is_certain = self._possible_and_certain(pieces)
        return AnimalNumbers(
            number=self._over_lives(animals, shares),
            variance=of_presence + of_the_unseen,
            floor=self._over_lives(animals, is_certain),
            room=self._over_lives(np.ones(len(animals)), may_be_in & ~is_certain),
        )

    def _possible_and_certain(self, pieces: Floats) -> tuple[Flags, Flags]:
        """Mark, by (life, occasion, state), where a life may have been, and where it must have."""
        # With every possible step equally likely, the chances show which paths are possible.
        is_possible = self._smoothed((pieces > 0).astype(float), self._all_lives) > 0
        may_be_in = self._with_ever(is_possible[..., :-1] @ self._into, 1) > 0
        outside = np.vstack([1 - self._into, np.ones(self._into.shape[1])])
        is_certain = may_be_in & (self._with_ever(is_possible @ outside, 0) == 0)
        is_certain[len(self.sizes) :] = False  # the lives that were never seen
        return may_be_in, is_certain

    def _animals(self, coefficients: Floats, pieces: Floats) -> tuple[Floats, Floats]:
        """Give the number of animals with each life, and its variance."""
        chance = self._lives.expected(pieces).seen
        number, variance = self._sizes(coefficients, chance)
        is_ever_missed = 1 - chance[self._cell_alike] > _NEVER_MISSED
        unseen = np.where(is_ever_missed, number - self._seen, 0.0)
        return np.append(self.sizes, unseen), np.append(np.zeros(len(self.sizes)), variance)

    def _shares(self, pieces: Floats) -> Floats:
        """Give each life's chance of being in each cell, by (life, occasion, state)."""
        return self._with_ever(self._smoothed(pieces, self._all_lives)[..., :-1] @ self._into, 1)

    def _smoothed(self, pieces: Floats, lives: tuple[Matrices, Integers]) -> Floats:
        """Give the chances (life, occasion, hidden state). The last state is not having joined."""
        tables, events = lives
        n_states = len(self._into) + 1
        chances = np.zeros((*events.shape, n_states))
        if self.wanted[:-1].any():
            classes = np.arange(len(events))
            add_smoothed(filled(tables, pieces), classes, events, np.zeros(n_states, bool), chances)
        # Where detection is 1, a life without a sighting is impossible, and has no chances.
        return np.nan_to_num(chances[:, 1:], copy=False)

    def _with_ever(self, by_occasion: Floats, value: float) -> Floats:
        cells = np.zeros((len(by_occasion), *self.wanted.shape))
        cells[:, :-1] = by_occasion
        cells[:, -1, -1] = value
        return cells

    def _over_lives(self, weights: Floats, by_life: Floats | Flags) -> Floats:
        summed = self._sum_lives @ (weights[:, None] * by_life.reshape(len(by_life), -1))
        return np.asarray(summed.reshape(-1, *self.wanted.shape))

    @cached_property
    def _all_lives(self) -> tuple[Matrices, Integers]:
        return self._lives_of(np.arange(len(self.sizes)), to_the_end=False)

    def flows(self, coefficients: Floats) -> EntryFlows:
        """Give what the rates of entry are made of."""
        pieces = self._lives.at_coefficients(coefficients)
        expected = self._lives.expected(pieces)
        number = self._sizes(coefficients, expected.seen)[0][:, None]
        present = self._sum @ (number * expected.present.sum(axis=2)[self._cell_alike])
        arrivals = self._sum @ (number * expected.arrivals.sum(axis=2)[self._cell_alike])
        return EntryFlows(present, arrivals, self._removed(pieces)[..., -1])

    def _by_group(self, by_cell: Floats) -> Floats:
        summed = self._sum @ by_cell.reshape(len(by_cell), -1)
        return np.asarray(summed.reshape(-1, *by_cell.shape[1:]))

    def _lives_of(self, units: Integers, to_the_end: bool) -> tuple[Matrices, Integers]:
        """Give the tables and events of some units, and then of the unseen of each cell."""
        data = self.definition.records
        records = self.records[units]
        t = np.arange(data.n_occasions)
        histories = np.where(t < data.first[records, None], NOT_SEEN, data.events[records])
        histories = np.where(t > self._last[units, None], NO_SURVEY, histories)
        alike = np.append(self._alike[units], self._cell_alike)
        events = np.full((len(alike), len(t) + 1), NOT_SEEN, np.int16)
        events[: len(units), 1:] = histories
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
        n = self.definition.records.n_occasions
        n_states = len(self._into)
        removed = np.zeros((len(self.groups.labels), n, self._into.shape[1]))
        if self._is_lost.any():
            units, tables, events = self._lost
            chances = np.zeros((len(units), n + 1, n_states + 1))
            classes = np.arange(len(units))
            avoid = np.zeros(n_states + 1, bool)
            add_smoothed(filled(tables, pieces), classes, events, avoid, chances)
            weights = self.sizes[units, None] * (np.arange(n) > self._last[units, None])
            later = weights[..., None] * chances[:, 1:, :-1] @ self._into
            np.add.at(removed, self.group_of[units], later)
        return removed

    def _unseen(self, coefficients: Floats, seed: int) -> Iterator[tuple[int, Floats]]:
        """Draw the unseen of each cell for a few draws at a time, and say where those begin."""
        rng = np.random.default_rng([seed, 0])
        size = 1 + 10**6 // len(self._seen)
        for low in range(0, len(coefficients), size):
            chance = self._lives.chances(coefficients[low : low + size])[:, self._cell_alike]
            yield low, draw_unseen(np.broadcast_to(self._seen, chance.shape), chance, rng)

    def ever(self, coefficients: Floats, seed: int) -> Floats:
        """Draw the number ever present, by (group, draw), for every draw."""
        batches = self._unseen(coefficients, seed)
        parts = [self._sum @ (unseen + self._seen).T for _, unseen in batches]
        return np.concatenate(parts, axis=1)

    def drawn(self, coefficients: Floats, seed: int) -> Iterator[Floats]:
        kept = set(self.kept(len(coefficients)))
        rng = np.random.default_rng([seed, 1])
        for low, batch in self._unseen(coefficients, seed):
            for draw, unseen in enumerate(batch, start=low):
                if draw not in kept:
                    continue
                cells = np.zeros((len(self.groups.labels), *self.wanted.shape))
                cells[:, -1, -1] = self._sum @ (unseen + self._seen)
                if self.wanted[:-1].any():
                    cells[:, :-1] = self._drawn_present(coefficients[draw], unseen, rng)
                yield cells

    def _drawn_present(
        self, coefficients: Floats, unseen: Floats, rng: np.random.Generator
    ) -> Floats:
        """Draw a path for every animal, seen or not, and count by (group, occasion, state)."""
        tables, events = self._all_lives
        classes = np.arange(len(events))
        matrices = filled(tables, self._lives.at_coefficients(coefficients))
        sizes = np.append(self.sizes, unseen.astype(np.int64))
        present = np.zeros((len(self.groups.labels), len(self.wanted), len(self._into) + 1))
        add_drawn(matrices, classes, events, sizes, self._life_group, rng, present)
        return present[:, 1:, :-1] @ self._into


class ExpectedNumbers(WithEntry):
    """The number ever present times the chance of being there, as MARK derives its numbers.

    That ignores who was caught on the occasion, so it can lie below the catch.
    """

    @property
    def subject(self) -> str:
        return f"{super().subject}, as expected from the rates"

    def values(self, coefficients: Floats) -> Floats:
        return self.rows(self.counts(coefficients).number)

    def counts(self, coefficients: Floats) -> AnimalNumbers:
        pieces = self._lives.at_coefficients(coefficients)
        expected = self._lives.expected(pieces)
        ever, variance = self._sizes(coefficients, expected.seen)
        shares = self._with_ever(expected.present[self._cell_alike] @ self._into, 1)
        number = self._by_group(ever[:, None, None] * shares)
        number[:, :-1] -= self._removed(pieces)
        floor = np.zeros_like(number)
        floor[:, -1, -1] = self._sum @ self._seen
        variance = self._by_group(variance[:, None, None] * shares**2)
        return AnimalNumbers(number.clip(min=0), variance, floor, np.ones_like(number))
