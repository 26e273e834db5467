"""Refuse a family or a formula that needs what this kind of data does not hold."""

from collections.abc import Iterator, Mapping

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
    is_known = grammar.has_known_fates
    if data.kind in KINDS_WITH_DEATHS and DEATH_CODE not in grammar.events:
        if data.kind in PLAIN_FAMILY:
            remedy = f'family = "{PLAIN_FAMILY[data.kind]}"'
        else:
            remedy = f'family = {{ name = "{grammar.name}", recovery = true }}'
        raise BayesdemogError(
            f"{data.source} holds deaths, for which this family has no event. Write {remedy}."
        )
    if not grammar.declaration.deaths:
        if data.kind == M_ARRAY and len(grammar.states) - len(gone_states(grammar)) > 1:
            raise BayesdemogError(
                "An m-array has lost each animal's past, which hidden states, mixtures, tag loss "
                f'and trap dependence need. Use family = "cjs". Or: {_FULL_HISTORIES.lower()}'
            )
        return
    if (data.kind in (KNOWN_FATE, NEST)) != is_known and data.kind in KINDS_WITH_DEATHS:
        raise BayesdemogError(
            f"{data.source} was read as {data.kind} data, which the {grammar.name} family would "
            'misread. The families "known_fate" and "nest" take format="known-fate" and nests; '
            'those with recoveries take format="live-dead" and recoveries.'
        )
    died = deaths(data, grammar.declaration.deaths)
    if data.kind not in KINDS_WITH_DEATHS and not set(grammar.declaration.deaths) & set(data.codes):
        raise BayesdemogError(
            f"The {grammar.name} family expects deaths, but {data.source} was read as live "
            'sightings alone. Read pairs with format="live-dead" or format="known-fate", and an '
            f"m-array of recoveries with dead=True; or recode a death to "
            f"'{grammar.declaration.deaths[0]}'."
        )
    if grammar.has_only_recoveries:
        again = ((data.events > 0) & ~died).sum(axis=1) > 1
        if again.any():
            raise BayesdemogError(
                f"The {grammar.name} family has no live sightings after marking, but "
                f"{data.describe(int(again.argmax()))} has one. Write family = "
                '{ name = "cjs", recovery = true }.'
            )
        return
    needed = AT_RISK if is_known else LIVE_SURVEY
    if needed in data.varying and needed not in map(SWITCHES.get, grammar.switches):
        raise BayesdemogError(
            f"This Family was made for data with no gaps, and would ignore '{needed}'. Give its "
            "name and options again, in its place."
        )


def check_variables(parameters: Mapping[str, Parameter], data: Records, timed: pd.Index) -> None:
    """Refuse the variables that an array has lost. `timed` names the occasions' covariates."""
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
        own = {*data.covariates, *timed}
        lost |= {name: reason for name in ("since_marking", "age_at_marking") if name not in own}
    for name, place in (x for parameter in parameters.values() for x in parameter.demands):
        if name in lost:
            raise BayesdemogError(
                f"{place}: {lost[name]}, so '{name}' is not known. Remove it, or "
                f"{_FULL_HISTORIES.lower()}"
            )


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
        own = uses[uses["parameter"] == name]
        if "age" not in parameter.variables or not len(own):
            continue
        frame = variables.at(parameter.variables, own)
        limit = oldest + data.intervals.min() * (name in on_arrival)
        pooled = frame["age"] >= limit
        # An animal of the oldest block may be of any age, even one that the study cannot reach.
        ages = (np.where(pooled, x, frame["age"]) for x in (limit, frame["age"], limit + 1000))
        both = pd.concat([frame.assign(age=x) for x in ages], ignore_index=True)
        for place, reader in _readers_of_age(parameter):
            with within(place):
                values = np.asarray(reader.evaluate(both, variables.levels)).reshape(3, -1)
                if (values != values[0]).any():
                    raise BayesdemogError(
                        f"the oldest block of this m-array holds all animals released at age "
                        f"{label_text(oldest)} or more, so {name} cannot differ among the ages "
                        f"from {label_text(limit)} on. Use classes that end there, as in "
                        f"bins(age, [0, 1]), add blocks, or {_FULL_HISTORIES.lower()}"
                    )


def _readers_of_age(parameter: Parameter) -> Iterator[tuple[str, Component | Expression]]:
    for part in parameter.parts:
        yield from (
            (part.place, x) for x in part.formula.components if "age" in x.argument.variables
        )
        if part.condition and "age" in part.condition.variables:
            yield part.place, part.condition
    yield from ((x.place, x.condition) for x in parameter.rules if "age" in x.condition.variables)
