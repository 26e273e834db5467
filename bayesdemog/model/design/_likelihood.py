"""A model compiled to arrays: its chain, its plan, its terms and its labelled rates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayesdemog.base._distinct import distinct
from bayesdemog.base._errors import BayesdemogError, listing, suggestion
from bayesdemog.base._settings import label_text
from bayesdemog.data.histories._records import NO_SURVEY, NO_SURVEY_CODE, NOT_SEEN_CODE, Histories
from bayesdemog.families.grammar._grammar import Family
from bayesdemog.hmm.chain._chain import Chain, Floats, Integers, Link, over_interval
from bayesdemog.hmm.kernel._blocks import pack_in_blocks
from bayesdemog.hmm.kernel._likelihood import Packed, Values, value_and_gradient
from bayesdemog.hmm.planner._plan import ImpossibleHistoryError, Plan, make_plan
from bayesdemog.model.design._cell_layout import Layout
from bayesdemog.model.design._labelling import label_rates
from bayesdemog.model.design._linear_predictors import Design, Term
from bayesdemog.model.design._multinomial_rows import Wiring, wire
from bayesdemog.model.design._rates import Rates
from bayesdemog.model.design._statement import Parameter
from bayesdemog.model.design._variables import Variables
from bayesdemog.model.priors._ordering import Ordering, find_orderings


@dataclass(frozen=True)
class Structure:
    """All that fitting needs, with no trace of formulas."""

    chain: Chain
    link: Link
    members: Integers  # the predictors in each of the link's groups
    plan: Plan
    history_of: Integers  # by record, its distinct history in the plan
    counts: Floats  # by distinct history, its animals
    class_of: Integers  # by record
    first_events: Integers  # by record
    terms: list[Term]
    matrix: sparse.csr_array
    to_user: sparse.csr_array
    rates: dict[str, Rates]
    orderings: list[Ordering]

    @property
    def n_coefficients(self) -> int:
        """The number of coefficients, random effects included."""
        return int(self.matrix.shape[1])

    @cached_property
    def packed(self) -> Packed:
        """The link and the program, as the kernel takes them."""
        return pack_in_blocks(self.chain, self.link, self.plan, self.counts)

    @cached_property
    def _values(self) -> Values:
        return Values(self.link, self.plan.program)

    def value_and_gradient(self, coefficients: Floats) -> tuple[float, Floats]:
        """Give the log-likelihood and its gradient."""
        return value_and_gradient(np.array(coefficients, float), *self.packed)

    def pointwise(self, probabilities: Floats) -> Floats:
        """Give the log-likelihood of each distinct history."""
        return self.plan.uses @ self._values.pieces(probabilities, as_logs=True)

    def pieces_at(self, coefficients: Floats) -> Floats:
        """Give the logarithms that `plan.uses` sums into those of the distinct histories."""
        return self._values.pieces(self._values.probabilities(coefficients), as_logs=True)

    def probabilities(self, given: Mapping[str, Any]) -> Floats:
        """Give the vector of probabilities at stated rates, which may be exactly 0 or 1."""
        link = self.link
        for name in given:
            if name not in self.rates:
                raise BayesdemogError(
                    f"There is no parameter '{name}'. {suggestion(name, self.rates)}"
                )
        cells = np.empty(len(link.predictor))
        for name, rates in self.rates.items():
            if len(rates.table):
                rows, slots = rates.slots
                cells[slots] = values = _stated(name, given, rates)[rows]
                if not np.allclose(cells[slots], values, rtol=1e-12, atol=0):
                    raise BayesdemogError(
                        f"The formula makes some rates of {name} equal. Give them equal values."
                    )
        group = np.repeat(np.arange(len(link.mass)), np.diff(link.group_bounds))
        cells = over_interval(cells, link.power[group])
        references = link.mass - np.bincount(group, cells, len(link.mass))
        if (references < -1e-9).any():
            over = references[group] < -1e-9
            names = [name for name, rates in self.rates.items() if over[rates.slots[1]].any()]
            raise BayesdemogError(
                f"The rates of {listing(names)} in one row sum to more than 1. Lower them."
            )
        return np.concatenate([link.constants, cells, references.clip(min=0)])


def _stated(name: str, given: Mapping[str, Any], rates: Rates) -> Floats:
    n = len(rates.table)
    try:
        values = np.broadcast_to(np.asarray(given[name], float), n)
    except (KeyError, TypeError, ValueError):
        raise BayesdemogError(
            f"Give {name} one number, or one for each of the {n} rows of model.design('{name}')."
        ) from None
    if not ((values >= 0) & (values <= 1)).all():
        raise BayesdemogError(f"The rates of {name} are probabilities. Give values from 0 to 1.")
    return values


def in_family_codes(histories: Histories, family: Family) -> Histories:
    """Number the events as the family does, refusing a code that it lacks."""
    number = {code: i for i, code in enumerate(family.events)}
    if number.setdefault(NOT_SEEN_CODE, 0) != 0 or NO_SURVEY_CODE in number:
        raise BayesdemogError(
            f"In histories, '{NOT_SEEN_CODE}' means not seen and '{NO_SURVEY_CODE}' means no "
            "survey. Give the family's sightings other codes."
        )
    lookup = np.array([*(number.get(code, -2) for code in histories.codes), NO_SURVEY], np.int16)
    events = lookup[histories._events]
    if (events == -2).any():
        record, t = np.argwhere(events == -2)[0]
        code = histories.codes[histories._events[record, t]]
        raise BayesdemogError(
            f"The {family.name} family has no event '{code}', which {histories._describe(record)} "
            f"has on occasion {label_text(histories.occasions[t])}. Its events are "
            f"{listing(family.events, 20)}. Correct the code, choose another family, or read the "
            f'data with recode={{"{code}": "{family.events[1]}"}}.'
        )
    if not (events > 0).any(axis=1).all():
        record = int((events > 0).any(axis=1).argmin())
        raise BayesdemogError(f"There is no sighting of {histories._describe(record)}. Remove it.")
    return replace(histories, codes=(NOT_SEEN_CODE, *family.events[1:]), _events=events)


class Draft(NamedTuple):
    """A model laid out over its animals. Of their histories, only the first events count."""

    first_events: Integers
    variables: Variables
    layout: Layout
    design: Design
    wiring: Wiring
    rates: dict[str, Rates]


def draft_structure(
    family: Family,
    histories: Histories,
    covariates: pd.DataFrame,
    parameters: Mapping[str, Parameter],
) -> Draft:
    """Lay out a model whose histories are in the family's codes."""
    demands = [demand for parameter in parameters.values() for demand in parameter.demands]
    variables = Variables(family, histories, covariates, demands)
    first_events = histories._first_events
    _check_first_events(family, histories, first_events)
    layout = Layout(
        family, parameters, variables, histories.intervals, first_events[variables.record_of]
    )
    design = Design(parameters, variables, layout.uses)
    wiring = wire(layout, design)
    rates = label_rates(parameters, variables, layout.uses, design, wiring)
    return Draft(first_events, variables, layout, design, wiring, rates)


def build_structure(family: Family, draft: Draft, histories: Histories) -> Structure:
    """Plan the likelihood of the histories."""
    first_events, variables, _, design, wiring, rates = draft
    history_of, records = distinct([variables.class_of, histories._events], len(first_events))
    counts = np.bincount(history_of, histories._frequency).astype(float)
    try:
        plan = make_plan(
            wiring.chain, histories._events[records], variables.class_of[records], counts
        )
    except ImpossibleHistoryError as error:
        raise BayesdemogError(
            _impossible(histories, records[error.history], error.occasion)
        ) from None
    return Structure(
        chain=wiring.chain,
        link=wiring.link,
        members=wiring.members,
        plan=plan,
        history_of=history_of,
        counts=counts,
        class_of=variables.class_of,
        first_events=first_events,
        terms=design.terms,
        matrix=design.matrix,
        to_user=design.to_user,
        rates=rates,
        orderings=find_orderings(family, design, rates),
    )


def _check_first_events(family: Family, histories: Histories, first_events: Integers) -> None:
    allowed = family._declaration.first_state
    if allowed:
        is_allowed = np.array([event in allowed for event in family.events])[first_events]
        if not is_allowed.all():
            record = int(is_allowed.argmin())
            occasion = label_text(histories.occasions[histories._first[record]])
            raise BayesdemogError(
                f"The history of {histories._describe(record)} is impossible on occasion "
                f"{occasion}: it begins with '{family.events[first_events[record]]}', but the "
                f"family's first_state lists only {listing(allowed)}. Correct the history, or add "
                "the event there."
            )


def _impossible(histories: Histories, record: int, t: int) -> str:
    codes = [*histories.codes, NO_SURVEY_CODE]
    events = [codes[event] for event in histories._events[record, histories._first[record] : t + 1]]
    before = (
        f" after {'... ' * (len(events) > 11)}{' '.join(events[-11:-1])}" if len(events) > 1 else ""
    )
    return (
        f"The history of {histories._describe(record)} is impossible on occasion "
        f"{label_text(histories.occasions[t])}: no path of states gives the event "
        f"'{events[-1]}'{before}. Correct the history, or check the family's steps and the fixed "
        "values."
    )
