"""What a user says about a model's parameters, checked and parsed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from bayesdemog._errors import BayesdemogError, suggestion
from bayesdemog._schema import Label, Number, Settings, validate, within
from bayesdemog.families._grammar import Family, split_labels
from bayesdemog.model._expression import Expression
from bayesdemog.model._formula import Formula, parse_formula


class _Fixed(Settings):
    parameter: str
    where: str | None = None
    value: Annotated[Number, Field(ge=0, le=1)]


class Statement(Settings):
    """Formulas, fixed values and priors as plain data, as a saved fit holds them."""

    formulas: dict[str, str | dict[Label, str]] = Field(default_factory=dict)
    fixed: list[_Fixed] = Field(default_factory=list)
    priors: dict[str, dict[str, dict[str, Any]]] = Field(default_factory=dict)


@dataclass(frozen=True)
class Rule:
    """A parameter's value wherever a condition holds."""

    place: str
    where: str
    condition: Expression
    value: float


@dataclass(frozen=True)
class Part:
    """A formula, and the states that it serves: all of them, if `key` is empty."""

    place: str
    key: str
    states: tuple[str, ...]
    formula: Formula


@dataclass(frozen=True)
class Parameter:
    """All that is said about one parameter."""

    name: str
    states: tuple[str, ...]
    parts: tuple[Part, ...]
    rules: tuple[Rule, ...]
    priors: Mapping[str, Mapping[str, Any]]

    @property
    def demands(self) -> list[tuple[str, str]]:
        """Each variable that it needs, with the place that asks for it."""
        return [(v, part.place) for part in self.parts for v in part.formula.variables] + [
            (v, rule.place) for rule in self.rules for v in rule.condition.variables
        ]

    @property
    def variables(self) -> list[str]:
        """The variables that it needs."""
        return list(dict.fromkeys(variable for variable, _ in self.demands))


def parse_statement(
    family: Family, table: Mapping[str, Any]
) -> tuple[Statement, dict[str, Parameter]]:
    """Check formulas, fixed values and priors against the family, and parse them."""
    statement = validate(
        Statement, {key: value for key, value in table.items() if value is not None}
    )
    named = {
        "formulas": list(statement.formulas),
        "fixed": [rule.parameter for rule in statement.fixed],
        "priors": list(statement.priors),
    }
    for place, names in named.items():
        for name in names:
            if name not in family.parameters:
                raise BayesdemogError(
                    f"{place}: the {family.name} family has no parameter '{name}'. "
                    + suggestion(name, family.parameters)
                )
    return statement, {name: _parameter(name, family, statement) for name in family.parameters}


def _parameter(name: str, family: Family, statement: Statement) -> Parameter:
    steps = (family._start[0], *family._transition, *family._observation)
    states = tuple(dict.fromkeys(c.state for step in steps for c in step.cells if c.value == name))
    formulas = statement.formulas.get(name, "1")
    parts: list[Part] = []
    for key, text in ({"": formulas} if isinstance(formulas, str) else formulas).items():
        place = f"the formula for {name}{f' in {key}' if key else ''}, '{text[:200]}'"
        with within(place):
            served = states if isinstance(formulas, str) else tuple(split_labels(key))
            for state in served:
                if state not in states:
                    raise BayesdemogError(
                        f"{name} has no state '{state}'. {suggestion(state, states)}"
                    )
                if any(state in part.states for part in parts):
                    raise BayesdemogError(f"the state '{state}' has two formulas; keep one.")
            parts.append(Part(place, key, served, parse_formula(text)))

    rules = []
    for fixed in statement.fixed:
        if fixed.parameter == name:
            where = fixed.where or "True"
            place = f"the fixed value of {name}" + (
                f" where '{where[:200]}'" if fixed.where else ""
            )
            with within(place):
                rules.append(Rule(place, where, Expression.parse(where), fixed.value))
    return Parameter(name, states, tuple(parts), tuple(rules), statement.priors.get(name, {}))


def holds(rule: Rule, frame: pd.DataFrame, levels: Mapping[str, Any]) -> Any:
    """Say in which rows a rule applies."""
    with within(rule.place):
        result = rule.condition.evaluate(frame, levels)
        if result.dtype != bool:
            raise BayesdemogError(
                "this is not a condition. Write a comparison, as in time == 1985."
            )
    return result.to_numpy()
