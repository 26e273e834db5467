"""Data sets simulated with the design of the real one, and what a model expects of them."""

from typing import NamedTuple

import numpy as np

from bayesdemog.assess.checking._discrepancies import SightingCounts, Sightings, Tally
from bayesdemog.assess.checking._follow_up import (
    as_if_released,
    with_follow_up,
    with_removals_as_losses,
    with_traits_unknown,
    within_known_ages,
)
from bayesdemog.assess.checking._losses import Losses, has_patterns_of_the_data
from bayesdemog.base import BayesdemogError, Floats, Integers, distinct, within
from bayesdemog.data.histories import Records
from bayesdemog.data.tables import column_name
from bayesdemog.families.grammar import Grammar
from bayesdemog.hmm.paths import Evaluator, Matrices, add_sightings, expected_counts, first_captures
from bayesdemog.model.definition import Definition, labelled, unlabelled
from bayesdemog.model.design import Draft

# More occasions are pooled into periods. Known fates are often daily, with few deaths in each.
_MOST_PERIODS = 100
_MOST_PERIODS_OF_FATES = 24
_MOST_GROUPS = 50  # with losses of their own


class Expectation(NamedTuple):
    """The model at one draw of its coefficients."""

    probabilities: Floats
    matrices: Matrices
    m_array: Floats
    events: Floats


class Replicator:
    """Simulates a model's animals again, from their first captures.

    With `share` below 1 it takes that part of the animals, at random.
    """

    def __init__(
        self, definition: Definition, rng: np.random.Generator, share: float = 1.0
    ) -> None:
        grammar = definition.grammar
        self._definition = definition
        self._rng = rng
        if grammar.has_known_fates:
            data = with_follow_up(grammar, definition.records, rng)
        else:
            data = with_removals_as_losses(grammar, definition.records)
        groups = _groups(definition, data)
        is_drawn = data.lost
        if not definition.likelihood.chain.first_sighting:
            # The first capture is then part of the design, and so is a loss on it.
            is_drawn = data.lost & (data.last > data.first)
        self._losses = Losses(grammar, data, groups, is_drawn)
        design = with_traits_unknown(grammar, as_if_released(data, is_drawn, groups))
        if {"age", "since_marking"} & set(_used(definition)):
            design = within_known_ages(design, definition.records)
        self._lay_out(design)

        frequency = data.frequency if share >= 1 else rng.binomial(data.frequency, share)
        self.n_animals = int(frequency.sum())
        self.tally = _tally(grammar, data)
        sightings = Sightings.of(data.events, data.last, self.tally.is_death)
        self.observed = self.tally.count(sightings, frequency)

        n_classes = len(self._chain.first)
        self._sizes = np.bincount(self._class_of, frequency, n_classes).astype(float)
        self._class_events = np.full(n_classes, -1)
        if not self._chain.first_sighting:
            self._class_events[self._class_of] = data.first_events
        self._class_groups = np.zeros(n_classes, int)
        self._class_groups[self._class_of] = groups
        self._classes = np.repeat(self._class_of, frequency)
        self._first_events = np.repeat(data.first_events, frequency)

    def _lay_out(self, design: Records) -> None:
        likelihood = self._definition.likelihood
        self._draft: Draft | None = None
        self._chain = likelihood.chain.for_simulating
        self._class_of = likelihood.class_of
        link = likelihood.link
        if design is not self._definition.records:
            with within("To replicate losses or deaths, the model must follow animals further"):
                self._draft = self._definition.draft(design)
                _require_same_terms(self._definition, self._draft)
            self._chain = self._draft.wiring.chain.for_simulating
            self._class_of = self._draft.variables.class_of
            link = self._draft.wiring.link
        self._evaluator = Evaluator(self._chain, link)

    def carried_over(self, coefficients: Floats) -> Floats:
        """Turn the model's coefficients (draws, n) into those that `expect` takes."""
        if self._draft is None:
            return coefficients
        likelihood = self._definition.likelihood
        sds = np.zeros((len(coefficients), sum(term.is_random for term in likelihood.terms)))
        return unlabelled(self._draft.design, labelled(likelihood, coefficients, sds, ("draw",)))

    def expect(self, coefficients: Floats) -> Expectation:
        """Work the model out at one draw."""
        matrices = self._evaluator.matrices(coefficients)
        m_array, events = expected_counts(
            matrices, self._sizes, self._class_events, self._class_groups, self._losses.kept,
            self.tally.period, np.flatnonzero(self.tally.is_death),
        )  # fmt: skip
        probabilities = self._evaluator.probabilities(coefficients)
        return Expectation(probabilities, matrices, m_array, self._losses.recorded(events))

    def replicate(self, expectation: Expectation) -> SightingCounts:
        """Simulate one data set, and count it."""
        classes = self._classes
        events, states = first_captures(
            self._chain, expectation.probabilities, classes, self._first_events, self._rng
        )
        add_sightings(expectation.matrices, classes, states, events, self._rng)
        sightings = Sightings.of(events, self._chain.last[classes], self.tally.is_death)
        sightings = self._losses.applied(sightings, self._class_groups[classes], self._rng)
        return self.tally.count(sightings, np.ones(len(classes), np.int64))


def _tally(grammar: Grammar, data: Records) -> Tally:
    most = _MOST_PERIODS_OF_FATES if grammar.has_known_fates else _MOST_PERIODS
    length = -(-data.n_occasions // most)
    is_death = np.isin(grammar.events, grammar.declaration.deaths or ())
    pool = np.arange(len(grammar.events))
    if has_patterns_of_the_data(grammar):
        pool = np.where(is_death, pool, 0)
    return Tally(np.arange(data.n_occasions) // length, pool, is_death)


def _used(definition: Definition) -> list[str]:
    """Name the variables that the model uses."""
    return list(dict.fromkeys(name for x in definition.parameters.values() for name in x.variables))


def _groups(definition: Definition, data: Records) -> Integers:
    """Give each record a group, by the covariates with few values that the formulas use."""
    used = _used(definition)
    columns = [
        data.covariates[column_name(name)]
        for name in used
        if column_name(name) in data.covariates and name not in definition.grammar.traits
    ]
    if "age" in used or "age_at_marking" in used:
        columns.append(data.age)
    groups = np.zeros(len(data.events), np.intp)
    for column in columns:
        finer, firsts = distinct([groups, column], len(groups))
        if len(firsts) <= _MOST_GROUPS:
            groups = finer
    return groups


def _require_same_terms(definition: Definition, draft: Draft) -> None:
    """Refuse a layout whose coefficients would not mean what the fit's do."""
    likelihood = definition.likelihood
    for name, parameter in definition.parameters.items():
        formulas = [part.formula for part in parameter.parts]
        has_basis = any(x.structured or x.gaps for x in formulas) or any(
            component.function in ("poly", "bs") for x in formulas for component in x.components
        )
        old = [term.labels for term in likelihood.terms if term.parameter == name]
        new = [term.labels for term in draft.design.terms if term.parameter == name]
        has_more_rates = len(likelihood.rates[name].table) != len(draft.rates[name].table)
        if old != new or (has_basis and has_more_rates):
            raise BayesdemogError(
                f"they would reach rates of {name} that the fit does not define. Use wider "
                "classes, or powers in place of poly and bs."
            )
