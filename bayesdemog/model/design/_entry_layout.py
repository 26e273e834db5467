"""Lay out a family with entry, whose matrices also apply before an animal's first capture."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Flags, Floats, Integers, distinct, label_text
from bayesdemog.data.histories import NO_SURVEY, SECONDARIES, Records
from bayesdemog.data.tables import column_name
from bayesdemog.families.extensions import gone_states
from bayesdemog.families.grammar import Grammar, Step
from bayesdemog.hmm.chain import CLOSED, POPAN, Chain, Joining
from bayesdemog.model.design._cell_layout import Layout, Phase
from bayesdemog.model.design._missing import covariate_values, under_mi
from bayesdemog.model.design._statement import Parameter, Part
from bayesdemog.model.design._variables import Variables

_OF_THE_MARKED = ("age", "cohort", "id")
_UNLESS_TAKEN = ("since_marking", "age_at_marking")
_WITHOUT_ENTRY = "or fit the model without entry and take fit.abundance() from that."
_USE_MIXTURE = " For hidden differences between animals, use mixture."
# The tables of `Joining` that hold entries, in the order of `EntryLayout._places`.
_RATE, _REST, _LENGTH, _INVERSE_LENGTH, _MINUS_ONE = range(5)


def check_unmarked(parameters: Mapping[str, Parameter], data: Records, timed: pd.DataFrame) -> None:
    """Refuse what the unmarked cannot have. `timed` has the occasions' covariates."""
    if data.kind != "live":
        raise BayesdemogError(
            f"entry needs the full histories of live animals, but {data.source} holds "
            f"{data.kind} data. Remove entry."
        )
    if data.has_late_entry:
        raise BayesdemogError(
            "entry cannot be combined with late entry, since the sightings that were left out "
            "would count as misses. Remove entry and entry_events from the selection of the "
            f"data, {_WITHOUT_ENTRY}"
        )
    for parameter in parameters.values():
        for part in parameter.parts:
            _check_no_imputed_animals(part, data, timed)
    for parameter in parameters.values():
        for name, place in parameter.demands:
            if _is_of_the_marked(name, data, timed):
                hint = _USE_MIXTURE if name == "id" else ""
                raise BayesdemogError(
                    f"{place}: with entry the model follows unmarked animals too, and their "
                    f"'{name}' is not known. Remove it, {_WITHOUT_ENTRY}{hint}"
                )


def _check_no_imputed_animals(part: Part, data: Records, timed: pd.DataFrame) -> None:
    for component in under_mi(part.formula):
        values, keys = covariate_values(component.argument.variables[0], data, timed)
        if keys == ("id",) and values is not None and values.isna().any():
            raise BayesdemogError(
                f"{part.place}: entry cannot be combined with {component.name}, since each animal "
                f"seen stands for unmarked ones with its own value. Fill in the gaps, "
                f"{_WITHOUT_ENTRY}"
            )


def _is_of_the_marked(name: str, data: Records, timed: pd.DataFrame) -> bool:
    """Say whether an animal has this variable only once it is marked."""
    is_the_users = name in data.covariates or name in timed
    if name in _OF_THE_MARKED or (name in _UNLESS_TAKEN and not is_the_users):
        return True
    return name != SECONDARIES and name not in timed and column_name(name) in data.varying


def surveys(data: Records, variables: Variables, names: list[str]) -> Flags:
    """Say, by class and occasion, whether an unmarked animal could have been caught."""
    individual = [name for name in names if variables.is_individual(name) and name != SECONDARIES]
    frame = variables.frame(individual, variables.class_of, np.zeros(len(data.events), int))
    group, firsts = distinct((frame[name] for name in frame), len(frame))
    t = np.arange(data.n_occasions)
    is_dot = data.events == NO_SURVEY
    is_before = t < data.first[:, None]
    is_followed = t <= data.last[:, None]
    has_dot = np.zeros((len(firsts), len(t)), bool)
    has_look = np.zeros_like(has_dot)
    np.logical_or.at(has_dot, group, is_dot & is_followed)
    np.logical_or.at(has_look, group, ~is_dot & ~is_before & is_followed)
    surveyed = (has_look | ~has_dot)[group]
    is_late = is_dot & is_before & surveyed
    if is_late.any():
        record, when = np.argwhere(is_late)[0]
        raise BayesdemogError(
            f"entry cannot be combined with late entry: {data.describe(record)} has no survey on "
            f"occasion {label_text(data.occasions[when])}, before its first capture, when others "
            "were looked for. Write 0 there, or put the covariate that tells those animals apart "
            "in a formula."
        )
    return np.asarray(surveyed[variables.record_of])


def _join_intervals(variant: Integers, values: Floats) -> tuple[Integers, Floats]:
    """Make one multinomial row of each class's intervals, as POPAN has it.

    The row's rest lies with its first variant, and is set in `values` (variant, 2). Give, for each
    variant, that first one and the mass that the fixed values leave.
    """
    rows = np.unique(variant, axis=0)
    left = 1 - np.nansum(values[rows, 0], axis=1)
    is_open = np.isnan(values[rows, 0]).any(axis=1)
    if (left < 1e-9).any():
        raise BayesdemogError(
            "The fixed values of entry are shares of all animals, and leave none for the "
            "first occasion. Lower them, so that their sum over the occasions is below 1."
        )
    values[rows[:, 0], 1] = np.where(is_open, np.nan, left)
    row_of = np.empty(len(values), int)
    row_of[rows] = np.arange(len(rows))[:, None]
    return rows[row_of, 0], left[row_of]


class EntryLayout(Layout):
    """A layout whose phases cover all occasions, followed by the rates of joining."""

    def __init__(
        self,
        grammar: Grammar,
        parameters: Mapping[str, Parameter],
        variables: Variables,
        intervals: Floats,
        first_events: Integers,
        surveyed: Flags,
    ) -> None:
        self._form = str(grammar.declaration.joining)
        self._surveyed = surveyed
        self._is_alive = ~np.isin(grammar.states, gone_states(grammar))
        # By class and interval, the entries of `Joining.rate` and of the tables that follow it.
        self._places = np.zeros((5, len(surveyed), len(intervals)), int)
        self._is_complete = False
        super().__init__(grammar, parameters, variables, intervals, first_events)

        if self._form != CLOSED:
            self._add_rates(len(intervals))
        self._is_complete = True
        self._check_rules_matched()
        self._add_constants(intervals)

    def _add_constants(self, intervals: Floats) -> None:
        """Append the numbers that `Joining` needs: 0, -1, the intervals and their inverses."""
        zero = len(self.values)
        self.values = np.concatenate([self.values, [0.0, -1.0], intervals, 1 / intervals])
        lengths = zero + 2 + np.arange(len(intervals))
        self._places[_MINUS_ONE] = zero + 1
        self._places[_LENGTH] = lengths
        self._places[_INVERSE_LENGTH] = lengths + len(intervals)
        if self._form == CLOSED:
            self._places[[_RATE, _REST]] = zero

    def _check_rules_matched(self) -> None:
        if self._is_complete:
            super()._check_rules_matched()

    def _phase(self, steps: tuple[Step, ...], applies: Flags, intervals: Floats) -> Phase:
        grammar = self._grammar
        t = np.arange(applies.shape[1])
        if steps is grammar.observation:
            return super()._phase(steps, self._surveyed, intervals)
        when = t < t[-1]
        if steps is grammar.start:
            steps = grammar.entry
            when = (t == 0) | (self._form != CLOSED)
        return super()._phase(steps, np.broadcast_to(when, applies.shape), intervals)

    def _add_rates(self, n_intervals: int) -> None:
        # Under POPAN each interval has a cell of its own in one row, whatever the formula.
        keys = np.arange(n_intervals + 1.0) if self._form == POPAN else np.zeros(n_intervals + 1)
        phase = self._phase(self._grammar.joining, self._surveyed, keys)
        table = self._table(phase, 0)
        offset = len(self.values)
        uses = self._uses(phase, phase.steps[0], table, np.ones(table.value.shape, bool), offset)
        values = table.value.copy()
        variant = phase.variant[:, :-1]
        self._places[_RATE] = offset + 2 * variant
        self._places[_REST] = offset + 2 * variant + 1
        if self._form == POPAN:
            leader, mass = _join_intervals(variant, values)
            uses = uses.assign(rest=offset + 2 * leader + 1, mass=mass)
        self.values = np.append(self.values, values)
        self.uses = pd.concat([self.uses, uses], ignore_index=True)

    def chain(self, entries: Integers, n_probabilities: int) -> Chain:
        whole = super().chain(entries, n_probabilities)
        variants = [x.variant for x in (whole.start, whole.transition, whole.observation)]
        group, kept = distinct([*variants, self._places[_RATE]], len(whole.first))
        started, moved, observed = (x[kept] for x in variants)
        rate, rest, length, inverse, minus_one = entries[self._places[:, kept]]
        joining = Joining(
            self._form, group, self._is_alive, started, moved, observed,
            rate, rest, length, inverse, int(minus_one[0, 0]),
        )  # fmt: skip
        t = np.arange(started.shape[1])
        moves = (t >= whole.first[:, None]) & (t < whole.last[:, None])
        looks = self._variables.surveyed
        return replace(
            whole,
            transition=whole.transition._replace(variant=np.where(moves, variants[1], -1)),
            observation=whole.observation._replace(variant=np.where(looks, variants[2], -1)),
            joining=joining,
        )
