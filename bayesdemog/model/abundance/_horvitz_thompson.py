"""Count on each occasion from a model without entry: each animal seen, over its chance of that."""

from collections.abc import Iterator

import numpy as np

from bayesdemog.base import BayesdemogError, Flags, Floats, Integers, distinct
from bayesdemog.data.fates import KNOWN_FATE, M_ARRAY, NEST, RECOVERIES
from bayesdemog.data.histories import Records
from bayesdemog.hmm.chain import NO_SURVEY, NOT_SEEN
from bayesdemog.hmm.paths import Evaluator, add_drawn, add_smoothed
from bayesdemog.model.abundance._counter import (
    MARKED_ONLY,
    PART_SURVEYED,
    Counter,
    adder,
    draw_unseen,
)
from bayesdemog.model.abundance._detection import (
    Detection,
    check_detection,
    live_events,
    variables_of_the_marked,
    visible_states,
)
from bayesdemog.model.abundance._uncertainty import AnimalNumbers
from bayesdemog.model.definition import CountingGroups, Definition, FullLikelihood

OF_THE_MARKED = "detection of the unmarked is assumed"
STEADY_SHARES = "shares of new animals are held constant"
_NO_DETECTION = {
    KNOWN_FATE: "Known fates",
    NEST: "Nests",
    RECOVERIES: "Recoveries alone",
}


class HorvitzThompson(Counter):
    """The Horvitz-Thompson estimator: each animal seen counts as 1 over its chance of being seen.

    The coefficients `typical` show which states are uncertain, and which chances are known.

    Attributes
    ----------
    steady_shares : list of str
        The parameters that deal new animals into states, and do not change with time.
    """

    def __init__(self, definition: Definition, groups: CountingGroups, typical: Floats) -> None:
        check_countable(definition)
        super().__init__(definition, groups)
        likelihood = definition.likelihood
        self._evaluator = Evaluator(likelihood.chain, likelihood.link)
        self._classes = likelihood.class_of[self.records].astype(np.int64)
        self._events = np.ascontiguousarray(definition.records.events[self.records], np.int16)
        self._sightings = self._live_sightings()
        when, is_new = self._gather_sightings()

        weights = self._smoothed(typical)
        are_states_certain = (weights.max(axis=1) > 1 - 1e-12).all()
        self._certain = weights if are_states_certain else None
        is_there = self._gather @ weights > 0
        self._choose_states(typical, is_there, when, is_new)
        self.steady_shares = _steady_shares(definition)
        self._add_remarks(typical, weights, is_there[is_new])

    def _add_remarks(self, typical: Floats, weights: Floats, begins: Flags) -> None:
        """Note what the numbers assume. `begins` has the states of each cell of new animals."""
        definition = self.definition
        self.remark(PART_SURVEYED, _part_surveyed(definition.records))
        if self._is_itself.any() or self._marks_young(begins):
            self.remark(MARKED_ONLY)
        if variables_of_the_marked(definition):
            self.remark(OF_THE_MARKED)
        if self._has_drifting_classes(typical, weights):
            self.remark(STEADY_SHARES)

    def _has_drifting_classes(self, typical: Floats, weights: Floats) -> bool:
        """Say whether steady shares deal animals into hidden classes that differ in detection."""
        of_states = {"initial"} if len(self.states) > 1 else set()
        if not set(self.steady_shares) - of_states:
            return False
        chances = self._chances(typical)[self._cell]
        mean = (weights * chances).sum(axis=1, keepdims=True)
        return bool((weights * np.abs(chances - mean) > 1e-6).any())

    def _live_sightings(self) -> tuple[Integers, Integers]:
        """Give the unit and the occasion of each time that an animal was seen alive."""
        data = self.definition.records
        is_live = np.append(live_events(self.definition.grammar), False)[self._events]
        is_followed = np.arange(data.n_occasions) <= data.last[self.records, None]
        unit, t = (is_live & is_followed).nonzero()
        return unit, t

    def _gather_sightings(self) -> tuple[Integers, Flags]:
        """Put the sightings into cells, each of a group on an occasion with the same chances.

        Give each cell's occasion, and whether its animals were new.
        """
        data = self.definition.records
        likelihood = self.definition.likelihood
        unit, t = self._sightings
        record = self.records[unit]
        self._detection = Detection(self.definition, self._classes[unit], t)

        is_first_capture = t == data.first[record]
        keys = [self.group_of[unit], t, self._detection.row, is_first_capture]
        if isinstance(likelihood, FullLikelihood):
            keys.append(likelihood.term_of[likelihood.groups.of_record[record], t])
        self._cell, firsts = distinct(keys, len(t))
        group, when, self._row, is_new, *self._term = (key[firsts] for key in keys)
        self._gather = adder(self._cell, len(firsts))
        width = data.n_occasions + 1
        self._sum = adder(group * width + when, len(self.groups.labels) * width)
        return when, is_new.astype(bool)

    def _choose_states(
        self, typical: Floats, is_there: Flags, when: Integers, is_new: Flags
    ) -> None:
        """Count the states that have a chance of being seen, and find the numbers that lack one."""
        grammar = self.definition.grammar
        n = self.definition.records.n_occasions
        is_known = self._detection.chances(typical)[self._row] > 0
        # Newly marked animals may be too young to have a detection. They then count as themselves.
        known_on = adder(when, n) @ is_known.any(axis=1) > 0
        self._is_itself = is_there & ~is_known & (is_new & known_on[when])[:, None]
        is_known |= self._is_itself
        # Dead young may be known through their mothers.
        is_alive = np.array([grammar.state_name(x) != "dead" for x in grammar.states])
        self._into = self.set_states(is_known.any(axis=0) & is_alive)
        self._is_used = is_there & is_known
        self._is_missing = self._without_detection(is_there, is_known, when)

    def _without_detection(self, is_there: Flags, is_known: Flags, when: Integers) -> Flags:
        """Mark the numbers (group, occasion, state) that lack an estimate of detection."""
        by_occasion = adder(when, self.definition.records.n_occasions + 1)
        is_missing = self._by_group((is_there & ~is_known) @ self._into) > 0
        for state in range(len(self.states)):
            has_none = by_occasion @ (is_known @ self._into[:, state]) == 0
            is_missing[:, has_none, state] = True
            is_missing[:, has_none, -1] = True
        return is_missing

    def _marks_young(self, begins: Flags) -> bool:
        """Say whether all animals were marked at one age that matters, or in some states only."""
        definition = self.definition
        used = {
            name for parameter in definition.parameters.values() for name in parameter.variables
        }
        ages = definition.records.age
        is_by_age = "age" in used and bool((ages == ages[0]).all())
        return is_by_age or not (begins.any(axis=0) @ self._into).all()

    def _by_group(self, by_cell: Floats) -> Floats:
        return np.asarray((self._sum @ by_cell).reshape(-1, *self.wanted.shape))

    def _smoothed(self, coefficients: Floats) -> Floats:
        """Give the chance of each state at each sighting."""
        n_states = len(self.definition.grammar.states)
        states = np.zeros((*self._events.shape, n_states))
        matrices = self._evaluator.matrices(coefficients)
        add_smoothed(matrices, self._classes, self._events, np.zeros(n_states, bool), states)
        return np.asarray(states[self._sightings])

    def _chances(self, coefficients: Floats) -> Floats:
        chances = self._detection.chances(coefficients)[self._row].clip(min=1e-100)
        return np.where(self._is_used & ~self._is_itself, chances, 1.0)

    def counts(self, coefficients: Floats) -> AnimalNumbers:
        weights = self._smoothed(coefficients) if self._certain is None else self._certain
        sizes = self.sizes[self._sightings[0], None]
        chances = self._chances(coefficients)
        seen = self._gather @ (sizes * weights)
        number, variance = self._with_unseen(coefficients, seen, chances)
        variance = variance @ self._into
        if self._certain is None:
            variance += self._gather @ (sizes * self._variance_over_states(weights, chances))
        number = np.where(self._is_missing, np.nan, self._by_group(number @ self._into))
        floor = self._by_group(seen @ self._into)
        variance = self._by_group(variance)
        # An estimated chance may round to 1, so the room is judged where none is extreme.
        is_missable = self._chances(np.zeros_like(coefficients)) < 1
        room = variance + self._by_group((seen * is_missable) @ self._into)
        return AnimalNumbers(number, variance, floor, room)

    def _with_unseen(
        self, coefficients: Floats, seen: Floats, chances: Floats
    ) -> tuple[Floats, Floats]:
        """Give the number (cell, hidden state) that those seen stand for, and its variance."""
        likelihood = self.definition.likelihood
        if not isinstance(likelihood, FullLikelihood):
            return seen / chances, seen * (1 - chances) / chances**2
        term = self._term[0]
        unseen, variance = likelihood.unseen(coefficients)
        share = seen / likelihood.n_seen[term, None]
        return seen + share * unseen[term, None], share * variance[term, None]

    def _variance_over_states(self, weights: Floats, chances: Floats) -> Floats:
        """Give each sighting's variance, as it stands for more in one state than in another."""
        chances = chances[self._cell]
        mean = (weights / chances) @ self._into
        mean_square = (weights / chances**2) @ self._into
        return np.asarray((mean_square - mean**2).clip(min=0))

    def drawn(self, coefficients: Floats, seed: int) -> Iterator[Floats]:
        rng = np.random.default_rng(seed)
        for draw in coefficients[self.kept(len(coefficients))]:
            seen = self._gather @ self._drawn_states(draw, rng)
            number = seen + draw_unseen(seen, self._chances(draw), rng)
            yield np.where(self._is_missing, np.nan, self._by_group(number @ self._into))

    def _drawn_states(self, coefficients: Floats, rng: np.random.Generator) -> Floats:
        """Draw how many of each sighting's animals were in each hidden state."""
        if self._certain is not None:
            return np.asarray(self.sizes[self._sightings[0], None] * self._certain.round())
        units = np.arange(len(self.sizes))
        states = np.zeros((*self._events.shape, len(self._into)))
        matrices = self._evaluator.matrices(coefficients)
        add_drawn(matrices, self._classes, self._events, self.sizes, units, rng, states)
        return np.asarray(states[self._sightings])


def _steady_shares(definition: Definition) -> list[str]:
    starts = (cell.parameter for step in definition.grammar.entry for cell in step.cells)
    names = dict.fromkeys(filter(None, starts))
    return [
        name
        for name in names
        if not {"time", "cohort"} & set(definition.parameters[name].variables)
    ]


def _part_surveyed(data: Records) -> Flags:
    """Mark the occasions on which some animals were not looked for, by dots or by censoring."""
    t = np.arange(data.n_occasions)
    is_dot = data.events == NO_SURVEY
    is_before = t < data.first[:, None]
    is_skipped = is_dot & ~is_before & (t <= data.last[:, None])
    is_given_up = (t > data.censored[:, None]) & ~data.lost[:, None]
    # Dots before a first capture may only mean "not yet marked", unless others have zeros there.
    has_early_dots = (is_dot & is_before).any(axis=0)
    has_early_zeros = ((data.events == NOT_SEEN) & is_before).any(axis=0)
    has_gaps = (is_skipped | is_given_up).any(axis=0) | (has_early_dots & has_early_zeros)
    # Where nobody was looked for there is no number, rather than that of a part.
    has_no_survey = (is_dot | (t > data.last[:, None])).all(axis=0) & is_dot.any(axis=0)
    return np.asarray(has_gaps & ~has_no_survey)


def check_countable(definition: Definition) -> None:
    """Refuse a model that does not give the chance of being seen."""
    kind = definition.records.kind
    if kind == M_ARRAY:
        raise BayesdemogError(
            "Abundance needs the animals seen on each occasion, and an m-array holds only "
            "releases. Use the full histories."
        )
    if kind in _NO_DETECTION or not visible_states(definition.grammar).any():
        raise BayesdemogError(
            f"{_NO_DETECTION.get(kind, 'These histories')} say nothing of the chance that a living "
            "animal is seen, so they give no abundance. It needs live recaptures."
        )
    check_detection(definition)
