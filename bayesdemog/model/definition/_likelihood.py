"""A model compiled to arrays: its chain, its plan, its terms and its labelled rates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from bayesdemog.base import (
    BayesdemogError,
    Floats,
    Integers,
    distinct,
    label_text,
    listing,
    suggestion,
)
from bayesdemog.data.histories import NO_SURVEY_CODE, Records
from bayesdemog.families.grammar import Grammar
from bayesdemog.hmm.chain import GROWTH, Chain, Link, over_interval
from bayesdemog.hmm.kernel import Packed, Values, pack_in_blocks, value_and_gradient
from bayesdemog.hmm.paths import Lives
from bayesdemog.hmm.planner import ImpossibleHistoryError, Plan, make_plan
from bayesdemog.model.definition._sample_size import Looks, find_looks
from bayesdemog.model.design import Draft, Rates
from bayesdemog.model.priors import AS_GIVEN, Ordering, Term, find_orderings

_LARGE = 300_000  # integers in the kernel's tables
_MOST_EVENTS_SHOWN = 10  # of a history, before its impossible one


@dataclass(frozen=True)
class Likelihood:
    """All that fitting needs, with no trace of formulas."""

    chain: Chain
    link: Link
    members: Integers  # the predictors in each of the link's groups
    plan: Plan
    history_of: Integers  # by record, its distinct history in the plan
    counts: Floats  # by distinct history, its animals
    class_of: Integers  # by record
    first_events: Integers  # by record
    looks: Looks
    terms: list[Term]
    matrix: sparse.csr_array
    to_user: sparse.csr_array
    rates: dict[str, Rates]
    orderings: list[Ordering]

    @property
    def n_coefficients(self) -> int:
        """The number of coefficients, random effects included."""
        return int(self.matrix.shape[1])

    @property
    def given(self) -> list[Rates]:
        """The rates that stand among the coefficients, after those of the terms."""
        return [x for x in self.rates.values() if x.link is AS_GIVEN]

    @property
    def spread(self) -> Floats:
        """The typical size of what each coefficient multiplies."""
        parts = [term.spread for term in self.terms] + [np.ones(len(x.table)) for x in self.given]
        return np.concatenate(parts)

    @cached_property
    def packed(self) -> Packed:
        """The link and the program, as the kernel takes them."""
        return pack_in_blocks(self.chain, self.link, self.plan, self.counts)

    @property
    def is_large(self) -> bool:
        """Whether a gradient takes long, as it does where animals have covariates of their own."""
        return len(self.packed[0]) > _LARGE

    @cached_property
    def _values(self) -> Values:
        return Values(self.link, self.plan.program)

    @cached_property
    def lives(self) -> Lives:
        """The expected numbers of a model with entry."""
        assert self.chain.joining
        return Lives(self.chain, self.chain.joining, self.link)

    def value_and_gradient(self, coefficients: Floats) -> tuple[float, Floats]:
        """Give the log-likelihood and its gradient."""
        return value_and_gradient(coefficients, *self.packed)

    def with_room_to_grow(self, points: Floats, basis: Any) -> Floats:
        """Move weights on the columns of `basis` so that any growth is a little above 1.

        Below survival nobody joins. That hides the ridges of entry, and holds false optima.
        """
        rates = self.rates.get(GROWTH)
        if not (rates and rates.is_ratio and len(rates.table)) or rates.link is AS_GIVEN:
            return points
        rows = sparse.csr_array(rates.matrix[rates.predictors[:, 0]] @ basis)
        widest = np.ptp(rows @ points.T, axis=0).clip(min=0.5)
        points = np.where(abs(rows).sum(axis=0) > 0, points * 0.5 / widest[:, None], points)
        upwards = lsqr(rows, np.ones(rows.shape[0]))[0]
        return points + np.outer(0.1 - (rows @ points.T).min(axis=0), upwards)

    def pointwise(self, probabilities: Floats) -> Floats:
        """Give the log-likelihood of each distinct history."""
        is_growing = self.chain.joining and self.chain.joining.form == GROWTH
        if is_growing and not self.lives.can_grow_so(self.lives.at_probabilities(probabilities)):
            return np.full(len(self.counts), -np.inf)
        return self.plan.uses @ self._values.pieces(probabilities, as_logs=True)

    def pieces_at(self, coefficients: Floats) -> Floats:
        """Give the logarithms (..., pieces) that `plan.uses` sums into the distinct histories'."""
        return self._values.pieces(self._values.probabilities(coefficients), as_logs=True)

    def probabilities(self, stated: Mapping[str, Any]) -> Floats:
        """Give the vector of probabilities at stated rates, which may be exactly 0 or 1."""
        for name in stated:
            if name not in self.rates:
                raise BayesdemogError(
                    f"There is no parameter '{name}'. {suggestion(name, self.rates)}"
                )
        cells = over_interval(self._stated_cells(stated), self.link.cell_power)
        return np.concatenate([self.link.constants, cells, self._references(cells)])

    def _stated_cells(self, stated: Mapping[str, Any]) -> Floats:
        """Put the rates into the link's cells, refusing two values for one cell."""
        cells = np.empty(len(self.link.predictor))
        for name, rates in self.rates.items():
            if not len(rates.table):
                continue
            rows, slots = rates.slots
            values = _stated(name, stated, rates)[rows]
            cells[slots] = values
            if not np.allclose(cells[slots], values, rtol=1e-12, atol=0):
                raise BayesdemogError(
                    f"The formula makes some rates of {name} equal. Give them equal values."
                )
        return cells

    def _references(self, cells: Floats) -> Floats:
        """Give what the cells leave of each multinomial row, refusing a row that passes 1."""
        link = self.link
        group = np.repeat(np.arange(len(link.mass)), np.diff(link.group_bounds))
        references = link.mass - np.bincount(group, cells, len(link.mass))
        for rates in self.rates.values():
            if rates.is_ratio:
                references[group[rates.slots[1]]] = 0
        if (references < -1e-9).any():
            over = references[group] < -1e-9
            names = [name for name, rates in self.rates.items() if over[rates.slots[1]].any()]
            raise BayesdemogError(
                f"The rates of {listing(names)} in one row sum to more than 1. Lower them."
            )
        return np.asarray(references.clip(min=0))


def _stated(name: str, stated: Mapping[str, Any], rates: Rates) -> Floats:
    n = len(rates.table)
    try:
        values = np.broadcast_to(np.asarray(stated[name], float), n)
    except (KeyError, TypeError, ValueError):
        raise BayesdemogError(
            f"Give {name} one number, or one for each of the {n} rows of model.design('{name}')."
        ) from None
    if rates.is_ratio and not (np.isfinite(values) & (values >= 0)).all():
        raise BayesdemogError(f"The rates of {name} are ratios. Give finite values from 0 up.")
    if not rates.is_ratio and not ((values >= 0) & (values <= 1)).all():
        raise BayesdemogError(f"The rates of {name} are probabilities. Give values from 0 to 1.")
    return values


def plan_likelihood(grammar: Grammar, draft: Draft, data: Records) -> Likelihood:
    """Plan the likelihood of the histories."""
    first_events, variables, _, design, wiring, rates = draft
    history_of, records = distinct([variables.class_of, data.events], len(first_events))
    counts = np.bincount(history_of, data.frequency).astype(float)
    try:
        plan = make_plan(wiring.chain, data.events[records], variables.class_of[records], counts)
    except ImpossibleHistoryError as error:
        raise BayesdemogError(_impossible(data, records[error.history], error.occasion)) from None
    return Likelihood(
        chain=wiring.chain,
        link=wiring.link,
        members=wiring.members,
        plan=plan,
        history_of=history_of,
        counts=counts,
        class_of=variables.class_of,
        first_events=first_events,
        looks=find_looks(grammar, data),
        terms=design.terms,
        matrix=design.matrix,
        to_user=design.to_user,
        rates=rates,
        orderings=find_orderings(
            grammar.declaration.ordered or {},
            design.terms,
            design.matrix,
            [name for name, x in rates.items() if x.shares_a_row],
        ),
    )


def _impossible(records: Records, record: int, t: int) -> str:
    codes = [*records.codes, NO_SURVEY_CODE]
    events = [codes[event] for event in records.events[record, records.first[record] : t + 1]]
    earlier = events[:-1]
    if len(earlier) > _MOST_EVENTS_SHOWN:
        earlier = ["...", *earlier[-_MOST_EVENTS_SHOWN:]]
    before = f" after {' '.join(earlier)}" if earlier else ""
    return (
        f"The history of {records.describe(record)} is impossible on occasion "
        f"{label_text(records.occasions[t])}: no path of states gives the event "
        f"'{events[-1]}'{before}. Correct the history, or check the family's steps and the fixed "
        "values."
    )
