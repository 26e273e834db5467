"""Lay a model out over its animals: every step from variables to labelled rates, in order."""

from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayesdemog.base import BayesdemogError, Integers, label_text, listing
from bayesdemog.data.histories import NO_SURVEY, NO_SURVEY_CODE, NOT_SEEN_CODE, Records
from bayesdemog.families.extensions import MARKED
from bayesdemog.families.grammar import Grammar
from bayesdemog.model.design._cell_layout import Layout
from bayesdemog.model.design._entry_layout import EntryLayout, check_unmarked, surveys
from bayesdemog.model.design._labelling import label_rates
from bayesdemog.model.design._linear_predictors import LinearPredictors
from bayesdemog.model.design._multinomial_rows import Wiring, wire
from bayesdemog.model.design._rates import Rates
from bayesdemog.model.design._statement import Parameter
from bayesdemog.model.design._variables import Variables
from bayesdemog.model.priors import AS_GIVEN, Term

_UNKNOWN_EVENT = -2


class WithRates(NamedTuple):
    """Linear predictors whose vector of coefficients goes on with some parameters' rates."""

    terms: list[Term]
    matrix: sparse.csr_array
    to_user: sparse.csr_array
    given: list[Rates]


class Draft(NamedTuple):
    """A model laid out over its animals. Of their histories, only the first events count."""

    first_events: Integers
    variables: Variables
    layout: Layout
    design: LinearPredictors | WithRates
    wiring: Wiring
    rates: dict[str, Rates]


def in_family_codes(records: Records, grammar: Grammar) -> Records:
    """Number the events as the family does, refusing a code that it lacks."""
    number = {code: i for i, code in enumerate(grammar.events)}
    if number.setdefault(NOT_SEEN_CODE, 0) != 0 or NO_SURVEY_CODE in number:
        raise BayesdemogError(
            f"In histories, '{NOT_SEEN_CODE}' means not seen and '{NO_SURVEY_CODE}' means no "
            "survey. Give the family's sightings other codes."
        )
    numbers = [number.get(code, _UNKNOWN_EVENT) for code in records.codes]
    events = np.array([*numbers, NO_SURVEY], np.int16)[records.events]
    if (events == _UNKNOWN_EVENT).any():
        record, t = np.argwhere(events == _UNKNOWN_EVENT)[0]
        code = records.codes[records.events[record, t]]
        raise BayesdemogError(
            f"The {grammar.name} family has no event '{code}', which {records.describe(record)} "
            f"has on occasion {label_text(records.occasions[t])}. Its events are "
            f"{listing(grammar.events, 20)}. Correct the code, or choose another family. "
            + _meanings(records, code, grammar.events[1])
        )
    is_sighted = (events > 0).any(axis=1)
    if not is_sighted.all():
        record = int(is_sighted.argmin())
        raise BayesdemogError(f"There is no sighting of {records.describe(record)}. Remove it.")
    return replace(records, codes=(NOT_SEEN_CODE, *grammar.events[1:]), events=events)


def _meanings(records: Records, code: str, sighting: str) -> str:
    """Give each thing that an unknown code may mean, with the option that says so."""
    text = (
        f'Or say what it means when you read the data: recode={{"{code}": "{sighting}"}} makes it '
        f'a sighting of the live animal, recode={{"{code}": "0"}} makes it "not seen", and '
        f'recode={{"{code}": "."}} makes it "no survey".'
    )
    record, t = (records.events == records.codes.index(code)).nonzero()
    if (t == records.last_seen[record]).all() and (t > records.first[record]).all():
        text += (
            f" No animal is seen after a '{code}'. If it means \"found dead\", it is no live "
            'sighting: make it "0", or model the recoveries with family = { name = "cjs", '
            f'recovery = {{ event = "{code}" }} }}.'
        )
    return text


def draft_model(
    grammar: Grammar,
    records: Records,
    covariates: pd.DataFrame,
    parameters: Mapping[str, Parameter],
) -> Draft:
    """Lay out a model whose histories are in the family's codes."""
    demands = [demand for parameter in parameters.values() for demand in parameter.demands]
    has_entry = bool(grammar.declaration.joining)
    if has_entry:
        check_unmarked(parameters, records, covariates)
        if MARKED in (*records.covariates, *records.varying, *covariates):  # the user's wins
            grammar = copy(grammar)
            grammar.traits = {name: x for name, x in grammar.traits.items() if name != MARKED}
    variables = Variables(grammar, records, covariates, demands)
    first_events = records.first_events
    _check_first_events(grammar, records, first_events)
    intervals = records.intervals
    class_events = first_events[variables.record_of]
    layout: Layout
    if has_entry:
        used = list(dict.fromkeys(name for name, _ in demands))
        surveyed = surveys(records, variables, used)
        layout = EntryLayout(grammar, parameters, variables, intervals, class_events, surveyed)
    else:
        layout = Layout(grammar, parameters, variables, intervals, class_events)
    design = LinearPredictors(parameters, variables, layout.uses)
    links = {name: parameter.link for name, parameter in parameters.items()}
    wiring = wire(layout, design.predictor, design.matrix, links)
    rates = label_rates(parameters, variables, layout.uses, design, wiring)
    return Draft(first_events, variables, layout, design, wiring, rates)


def _check_first_events(grammar: Grammar, records: Records, first_events: Integers) -> None:
    allowed = grammar.declaration.first_state
    if allowed:
        is_allowed = np.array([event in allowed for event in grammar.events])[first_events]
        if not is_allowed.all():
            record = int(is_allowed.argmin())
            occasion = label_text(records.occasions[records.first[record]])
            raise BayesdemogError(
                f"The history of {records.describe(record)} is impossible on occasion "
                f"{occasion}: it begins with '{grammar.events[first_events[record]]}', but the "
                f"family's first_state lists only {listing(allowed)}. Correct the history, or add "
                "the event there."
            )


def on_rates(draft: Draft, replaced: Collection[str]) -> Draft:
    """Make the rates of some parameters further coefficients, in the order of the family.

    `replaced` must hold all the parameters of any multinomial row that it touches.
    """
    design = draft.design
    predictor = np.full(len(draft.layout.uses), -1)
    by_name = {}
    n_predictors = design.matrix.shape[0]
    for name, rates in draft.rates.items():
        if name in replaced:
            places = n_predictors + np.arange(len(rates.table))
            rates = replace(rates, predictors=places[:, None], link=AS_GIVEN)
            n_predictors += len(places)
        predictor[rates.uses] = rates.predictors[rates.slots[0], 0]
        by_name[name] = rates

    added = sparse.eye_array(n_predictors - design.matrix.shape[0])
    matrix = sparse.csr_array(sparse.block_diag([design.matrix, added]))
    to_user = sparse.csr_array(sparse.block_diag([design.to_user, added]))
    as_coefficients = [rates for name, rates in by_name.items() if name in replaced]

    links = {name: rates.link for name, rates in by_name.items()}
    wiring = wire(draft.layout, predictor, matrix, links)
    slots = wiring.link.group_bounds[wiring.group] + wiring.position
    rewired = {
        name: replace(rates, matrix=matrix, slots=(rates.slots[0], slots[rates.uses]))
        for name, rates in by_name.items()
    }
    extended = WithRates(design.terms, matrix, to_user, as_coefficients)
    return draft._replace(design=extended, wiring=wiring, rates=rewired)
