"""Count on each occasion from a model without entry: each animal seen, over its chance of that."""

from collections.abc import Iterator

import numpy as np

from bayesdemog.base import BayesdemogError, Flags, Floats, distinct
from bayesdemog.data.fates import KNOWN_FATE, M_ARRAY, NEST, RECOVERIES
from bayesdemog.hmm.chain import NO_SURVEY
from bayesdemog.hmm.paths import Evaluator, add_drawn, add_smoothed
from bayesdemog.model.abundance._counter import Counter, Counts, adder, draw_unseen
from bayesdemog.model.abundance._detection import (
    Detection,
    check_detection,
    live_events,
    visible_states,
)
from bayesdemog.model.definition import Definition, FullLikelihood, Groups

MARKED_ONLY, PART_SURVEYED = "marked animals only", "some were not surveyed"
_NO_DETECTION = {
    KNOWN_FATE: "Known fates",
    NEST: "Nests",
    RECOVERIES: "Recoveries alone",
}


class HorvitzThompson(Counter):
    """`typical` coefficients show which states are uncertain, and which chances are known.

    Attributes
    ----------
    is_marked_only : bool
        Whether some kinds of animal are never newly marked, so that their unmarked are left out.
    """

    def __init__(self, model: Definition, groups: Groups, typical: Floats) -> None:
        check_countable(model)
        super().__init__(model, groups)
        data, likelihood, n = model.histories, model.likelihood, model.histories.n_occasions
        self._evaluator = Evaluator(likelihood.chain, likelihood.link)
        self._classes = likelihood.class_of[self.records].astype(np.int64)
        self._events = np.ascontiguousarray(data.events[self.records], np.int16)
        first, last = data.first[self.records, None], data.last[self.records, None]
        is_live = np.append(live_events(model.family), False)[self._events]
        self._sightings = unit, t = (is_live & (np.arange(n) <= last)).nonzero()
        self._detection = Detection(model, self._classes[unit], t)

        # A cell is the sightings of a group, on an occasion, that share their chances.
        keys = [self.group_of[unit], t, self._detection.row, t == first[unit, 0]]
        if isinstance(likelihood, FullLikelihood):
            keys.append(likelihood.term_of[likelihood.groups.of_record[self.records[unit]], t])
        self._cell, firsts = distinct(keys, len(t))
        group, when, self._row, is_new, *self._term = (x[firsts] for x in keys)
        self._gather = adder(self._cell, len(firsts))
        self._sum = adder(group * (n + 1) + when, len(groups.labels) * (n + 1))

        weights = self._smoothed(typical)
        self._certain = weights if (weights.max(axis=1) > 1 - 1e-12).all() else None
        is_there = self._gather @ weights > 0
        chances = self._detection.chances(typical)[self._row]
        is_known = chances > 0
        # Newly marked animals may be too young to have a detection. They then count as themselves.
        known_on = adder(when, n) @ is_known.any(axis=1) > 0
        self._is_itself = is_there & ~is_known & (is_new & known_on[when])[:, None]
        is_known |= self._is_itself
        # Dead young may be known through their mothers.
        is_alive = np.array([model.family.state_name(x) != "dead" for x in model.family.states])
        self._into = self.set_states(is_known.any(axis=0) & is_alive)
        self._is_used = is_there & is_known
        self._is_missing = self._by_group((is_there & ~is_known) @ self._into) > 0
        for k in range(len(self.states)):
            has_none = adder(when, n + 1) @ (is_known @ self._into[:, k]) == 0
            self._is_missing[:, has_none, k] = self._is_missing[:, has_none, -1] = True

        self.is_marked_only = bool(self._is_itself.any()) or self._marks_young(is_there[is_new])
        is_followed = (np.arange(n) > first) & (np.arange(n) <= last)
        self.remarks[:-1][((self._events == NO_SURVEY) & is_followed).any(axis=0)] = PART_SURVEYED
        self.remarks[self.is_marked_only & (self.remarks == "")] = MARKED_ONLY

    def _marks_young(self, begins: Flags) -> bool:
        model = self.model
        used = {name for x in model.parameters.values() for name in x.variables}
        is_by_age = "age" in used and not model.histories.age.any()
        return is_by_age or not (begins.any(axis=0) @ self._into).all()

    def _by_group(self, by_cell: Floats) -> Floats:
        return np.asarray((self._sum @ by_cell).reshape(-1, *self.wanted.shape))

    def _smoothed(self, coefficients: Floats) -> Floats:
        """Give the chance of each state at each sighting."""
        n_states = len(self.model.family.states)
        found = np.zeros((*self._events.shape, n_states))
        matrices = self._evaluator.matrices(coefficients)
        add_smoothed(matrices, self._classes, self._events, np.zeros(n_states, bool), found)
        return np.asarray(found[self._sightings])

    def _chances(self, coefficients: Floats) -> Floats:
        chances = self._detection.chances(coefficients)[self._row].clip(min=1e-100)
        return np.where(self._is_used & ~self._is_itself, chances, 1.0)

    def counts(self, coefficients: Floats) -> Counts:
        weights = self._smoothed(coefficients) if self._certain is None else self._certain
        sizes, chances = self.sizes[self._sightings[0], None], self._chances(coefficients)
        seen = self._gather @ (sizes * weights)
        number, variance = seen / chances, seen * (1 - chances) / chances**2
        if isinstance(full := self.model.likelihood, FullLikelihood):
            unseen, spread = (x[self._term[0], None] for x in full.unseen(coefficients))
            share = seen / full.n_seen[self._term[0], None]
            number, variance = seen + share * unseen, share * spread
        variance = variance @ self._into
        if self._certain is None:  # an animal stands for more in one state than in another
            mean, square = ((weights / chances[self._cell] ** k) @ self._into for k in (1, 2))
            variance += self._gather @ (sizes * (square - mean**2).clip(min=0))
        number = np.where(self._is_missing, np.nan, self._by_group(number @ self._into))
        return Counts(number, self._by_group(variance), self._by_group(seen @ self._into))

    def drawn(self, coefficients: Floats, seed: int) -> Iterator[Floats]:
        rng, units = np.random.default_rng(seed), np.arange(len(self.sizes))
        for draw in coefficients[self.kept(len(coefficients))]:
            if self._certain is None:
                found = np.zeros((*self._events.shape, len(self._into)))
                matrices = self._evaluator.matrices(draw)
                add_drawn(matrices, self._classes, self._events, self.sizes, units, rng, found)
                seen = self._gather @ found[self._sightings]
            else:
                seen = self._gather @ (self.sizes[self._sightings[0], None] * self._certain.round())
            number = seen + draw_unseen(seen, self._chances(draw), rng)
            yield np.where(self._is_missing, np.nan, self._by_group(number @ self._into))


def check_countable(model: Definition) -> None:
    """Refuse a model that does not give the chance of being seen."""
    kind = model.histories.kind
    if kind == M_ARRAY:
        raise BayesdemogError(
            "Abundance needs the animals seen on each occasion, and an m-array holds only "
            "releases. Use the full histories."
        )
    if kind in _NO_DETECTION or not visible_states(model.family).any():
        raise BayesdemogError(
            f"{_NO_DETECTION.get(kind, 'These histories')} say nothing of the chance that a living "
            "animal is seen, so they give no abundance. It needs live recaptures."
        )
    check_detection(model)
