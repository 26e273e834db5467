"""Refuse a family or a formula that needs what this kind of data does not hold."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Expression, label_text, within
from bayesdemog.data.fates import (
    AT_RISK,
    DEATH_CODE,
    KINDS_WITH_DEATHS,
    KNOWN_FATE,
    LIVE_SURVEY,
    M_ARRAY,
    NEST,
    deaths,
)
from bayesdemog.data.histories import Records
from bayesdemog.families import PLAIN_FAMILY
from bayesdemog.families.extensions import gone_states
from bayesdemog.families.grammar import SWITCHES, Grammar
from bayesdemog.model.design import Draft, Parameter
from bayesdemog.model.formulas import Component

_FULL_HISTORIES = "Use the full histories."


def check_family(grammar: Grammar, data: Records) -> None:
    """Refuse a family that would misread these data."""
    if data.kind in KINDS_WITH_DEATHS and DEATH_CODE not in grammar.events:
        if data.kind in PLAIN_FAMILY:
            remedy = f'family = "{PLAIN_FAMILY[data.kind]}"'
        else:
            remedy = f'family = {{ name = "{grammar.name}", recovery = true }}'
        raise BayesdemogError(
            f"{data.source} holds deaths, for which this family has no event. Write {remedy}."
        )
    if not grammar.declaration.deaths:
        _check_m_array(grammar, data)
        return
    _check_kind_of_deaths(grammar, data, grammar.declaration.deaths)
    if grammar.has_only_recoveries:
        _check_no_resightings(grammar, data, grammar.declaration.deaths)
    else:
        _check_gaps_are_read(grammar, data)


def _check_m_array(grammar: Grammar, data: Records) -> None:
    if data.kind == M_ARRAY and len(grammar.states) - len(gone_states(grammar)) > 1:
        raise BayesdemogError(
            "An m-array has lost each animal's past, which hidden states, mixtures, tag loss "
            f'and trap dependence need. Use family = "cjs". Or: {_FULL_HISTORIES.lower()}'
        )


def _check_kind_of_deaths(grammar: Grammar, data: Records, death_codes: Sequence[str]) -> None:
    """Refuse known fates in place of recoveries or the reverse, and data with no deaths."""
    has_deaths = data.kind in KINDS_WITH_DEATHS
    if has_deaths and (data.kind in (KNOWN_FATE, NEST)) != grammar.has_known_fates:
        raise BayesdemogError(
            f"{data.source} was read as {data.kind} data, which the {grammar.name} family would "
            'misread. The families "known_fate" and "nest" take format="known-fate" and nests; '
            'those with recoveries take format="live-dead" and recoveries.'
        )
    if not has_deaths and not set(death_codes) & set(data.codes):
        raise BayesdemogError(
            f"The {grammar.name} family expects deaths, but {data.source} was read as live "
            'sightings alone. Read pairs with format="live-dead" or format="known-fate", and an '
            f"m-array of recoveries with dead=True; or recode a death to '{death_codes[0]}'."
        )


def _check_no_resightings(grammar: Grammar, data: Records, death_codes: Sequence[str]) -> None:
    is_seen_alive = (data.events > 0) & ~deaths(data, death_codes)
    is_seen_again = is_seen_alive.sum(axis=1) > 1
    if is_seen_again.any():
        raise BayesdemogError(
            f"The {grammar.name} family has no live sightings after marking, but "
            f"{data.describe(int(is_seen_again.argmax()))} has one. Write family = "
            '{ name = "cjs", recovery = true }.'
        )


def _check_gaps_are_read(grammar: Grammar, data: Records) -> None:
    needed = AT_RISK if grammar.has_known_fates else LIVE_SURVEY
    if needed in data.varying and needed not in map(SWITCHES.get, grammar.switches):
        raise BayesdemogError(
            f"This Family was made for data with no gaps, and would ignore '{needed}'. Give its "
            "name and options again, in its place."
        )


def check_variables(parameters: Mapping[str, Parameter], data: Records, timed: pd.Index) -> None:
    """Refuse the variables that an array has lost. `timed` names the occasions' covariates."""
    lost = _lost_variables(data, timed)
    for parameter in parameters.values():
        for name, place in parameter.demands:
            if name in lost:
                raise BayesdemogError(
                    f"{place}: {lost[name]}, so '{name}' is not known. Remove it, or "
                    f"{_FULL_HISTORIES.lower()}"
                )


def _lost_variables(data: Records, timed: pd.Index) -> dict[str, str]:
    """Give the reason why each variable that these data lack is not known."""
    lost: dict[str, str] = {}
    if data.kind == M_ARRAY:
        lost |= dict.fromkeys(("cohort", "id"), "an m-array does not say who was released again")
    if data.facts.get("counts"):
        lost |= dict.fromkeys(("cohort", "id", "age"), "counts do not say who was at risk before")
    if data.facts.get("pooled"):
        reason = "this array pools its cohorts by years since marking"
        lost |= dict.fromkeys(("time", "trend", "cohort", *timed), reason)
    if data.kind == M_ARRAY:
        reason = "an m-array does not say when an animal was marked"
        for name in ("since_marking", "age_at_marking"):
            if name not in data.covariates and name not in timed:
                lost[name] = reason
    return lost


def check_ages(
    grammar: Grammar, parameters: Mapping[str, Parameter], data: Records, draft: Draft
) -> None:
    """Refuse to tell apart ages that the oldest block of an m-array pools."""
    if data.kind != M_ARRAY:
        return
    oldest = data.facts["oldest"]
    uses = draft.layout.uses
    variables = draft.variables
    on_arrival = {cell.parameter for step in grammar.observation for cell in step.cells}
    for name, parameter in parameters.items():
        its_uses = uses[uses["parameter"] == name]
        if "age" not in parameter.variables or not len(its_uses):
            continue
        limit = oldest + (data.intervals.min() if name in on_arrival else 0)
        frame = _at_three_ages(variables.at(parameter.variables, its_uses), limit)
        for place, reader in _readers_of_age(parameter):
            with within(place):
                values = np.asarray(reader.evaluate(frame, variables.levels)).reshape(3, -1)
                if (values != values[0]).any():
                    raise BayesdemogError(
                        f"the oldest block of this m-array holds all animals released at age "
                        f"{label_text(oldest)} or more, so {name} cannot differ among the ages "
                        f"from {label_text(limit)} on. Use classes that end there, as in "
                        f"bins(age, [0, 1]), add blocks, or {_FULL_HISTORIES.lower()}"
                    )


def _at_three_ages(frame: pd.DataFrame, limit: float) -> pd.DataFrame:
    """Stack three copies, with the ages from `limit` on at their least, as they are, and vast."""
    is_pooled = frame["age"] >= limit
    # An animal of the oldest block may be of any age, even one that the study cannot reach.
    ages = [np.where(is_pooled, age, frame["age"]) for age in (limit, frame["age"], limit + 1000)]
    return pd.concat([frame.assign(age=age) for age in ages], ignore_index=True)


def _readers_of_age(parameter: Parameter) -> Iterator[tuple[str, Component | Expression]]:
    """Give each component and condition that uses age, after its place."""
    for part in parameter.parts:
        for component in part.formula.components:
            if "age" in component.argument.variables:
                yield part.place, component
        if part.condition and "age" in part.condition.variables:
            yield part.place, part.condition
    for rule in parameter.rules:
        if "age" in rule.condition.variables:
            yield rule.place, rule.condition
