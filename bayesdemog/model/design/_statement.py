"""What a user says about a model's parameters, checked and parsed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from pydantic import Field, model_serializer

from bayesdemog.base import (
    BayesdemogError,
    Expression,
    Flags,
    Label,
    Settings,
    suggestion,
    validate,
    within,
)
from bayesdemog.families.grammar import SWITCHES, FixedValue, Grammar, split_labels
from bayesdemog.model.design._variables import Variables
from bayesdemog.model.formulas import Formula, parse_formula
from bayesdemog.model.priors import LINKS, RATIO_LINKS, USUAL_LINK, LinkFunction

_COMPARISON = re.compile(r"[<>=]|\bin\s*[\[(]")


class ModelStatement(Settings):
    """Formulas, fixed values, priors and links as plain data, as a saved fit holds them."""

    formulas: dict[str, str | dict[Label, str]] = Field(default_factory=dict)
    fixed: list[FixedValue] = Field(default_factory=list)
    priors: dict[str, dict[str, dict[str, Any]]] = Field(default_factory=dict)
    links: dict[str, str] = Field(default_factory=dict)

    @model_serializer(mode="wrap")
    def _without_idle_keys(self, dump: Any) -> dict[str, Any]:
        """A job is known by this table, so a file that uses no link must spell none."""
        return {key: x for key, x in dump(self).items() if x or key != "links"}


@dataclass(frozen=True)
class Rule:
    """A parameter's value wherever a condition holds."""

    place: str
    where: str
    condition: Expression
    value: float
    is_the_familys: bool


@dataclass(frozen=True)
class Part:
    """A formula, and the rates that it serves: those of some states, or where a condition holds."""

    place: str
    key: str  # empty if it is the only formula
    states: tuple[str, ...]
    condition: Expression | None
    formula: Formula

    def serves(self, variables: Variables, uses: pd.DataFrame) -> Flags:
        """Say which rows of `Layout.uses` take this formula."""
        if self.condition is None:
            return variables.at(["state"], uses)["state"].isin(self.states).to_numpy()
        frame = variables.at(self.condition.variables, uses)
        with within(self.place):
            return self.condition.holds(frame, variables.levels)


@dataclass(frozen=True)
class Parameter:
    """All that is said about one parameter."""

    name: str
    states: tuple[str, ...]
    parts: tuple[Part, ...]
    rules: tuple[Rule, ...]
    priors: Mapping[str, Mapping[str, Any]]
    link: LinkFunction = USUAL_LINK
    further: tuple[tuple[str, str], ...] = ()  # demands besides those of parts and rules
    switches: tuple[str, ...] = ()  # covariates that say where it applies, but do not change it

    @property
    def demands(self) -> list[tuple[str, str]]:
        """Each variable that it needs, with the place that asks for it."""
        return self._own_demands + [(name, "the family") for name in self.switches]

    @property
    def _own_demands(self) -> list[tuple[str, str]]:
        demands = []
        for part in self.parts:
            demands += [(name, part.place) for name in part.formula.variables]
            if part.condition:
                demands += [(name, part.place) for name in part.condition.variables]
        for rule in self.rules:
            demands += [(name, rule.place) for name in rule.condition.variables]
        return [*demands, *self.further]

    @property
    def variables(self) -> list[str]:
        """The variables on which its rates depend."""
        return list(dict.fromkeys(variable for variable, _ in self._own_demands))

    @property
    def written_variables(self) -> list[str]:
        """Those that the user wrote, without the `id` and `time` that tell gaps under mi apart."""
        parts = [replace(part, formula=replace(part.formula, gaps=())) for part in self.parts]
        return replace(self, parts=tuple(parts)).variables


def parse_statement(
    grammar: Grammar, table: Mapping[str, Any]
) -> tuple[ModelStatement, dict[str, Parameter]]:
    """Check formulas, fixed values and priors against the family, and parse them."""
    statement = validate(
        ModelStatement, {key: value for key, value in table.items() if value is not None}
    )
    named = {
        "formulas": list(statement.formulas),
        "fixed": [rule.parameter for rule in statement.fixed],
        "priors": list(statement.priors),
        "links": list(statement.links),
    }
    for place, names in named.items():
        for name in names:
            if name not in grammar.parameters:
                raise BayesdemogError(
                    f"{place}: the {grammar.name} family has no parameter '{name}'. "
                    + suggestion(name, grammar.parameters)
                )
    return statement, {name: _parameter(name, grammar, statement) for name in grammar.parameters}


def _parameter(name: str, grammar: Grammar, statement: ModelStatement) -> Parameter:
    cells = [cell for cell in grammar.cells if cell.value == name]
    states = tuple(dict.fromkeys(grammar.state_name(cell.state) for cell in cells))
    # One value for all the states of newcomers would silently make their numbers equal.
    is_shares = name == "initial" and bool(grammar.declaration.joining) and len(states) > 1
    parts = _parts(name, states, statement.formulas.get(name, "state" if is_shares else "1"))
    # The family's come last, so that they hold whatever the user fixes.
    rules = [_rule(fixed, False) for fixed in statement.fixed if fixed.parameter == name]
    rules += [_rule(x, True) for x in grammar.declaration.fixed or () if x.parameter == name]
    link = _link(name, grammar, statement)
    priors = statement.priors.get(name, {})
    switches = tuple(sorted(filter(None, map(SWITCHES.get, grammar.switches))))
    return Parameter(name, states, parts, tuple(rules), priors, link, switches=switches)


def _parts(
    name: str, states: tuple[str, ...], formulas: str | Mapping[str, str]
) -> tuple[Part, ...]:
    """Parse a parameter's one formula, or its formulas by states or by conditions."""
    by_key = {"": formulas} if isinstance(formulas, str) else formulas
    parts: list[Part] = []
    for key, text in by_key.items():
        owner = f"{name} in {key}" if key else name
        place = f"the formula for {owner}, '{text[:200]}'"
        with within(place):
            served = states if isinstance(formulas, str) else tuple(split_labels(key))
            is_condition = _COMPARISON.search(key) and not set(served) <= set(states)
            if is_condition:
                parts.append(Part(place, key, (), Expression.parse(key), parse_formula(text)))
            else:
                _check_served(name, served, states, parts)
                parts.append(Part(place, key, served, None, parse_formula(text)))
    return tuple(parts)


def _check_served(
    name: str, served: tuple[str, ...], states: tuple[str, ...], earlier: list[Part]
) -> None:
    for state in served:
        if state not in states:
            raise BayesdemogError(f"{name} has no state '{state}'. {suggestion(state, states)}")
        if any(state in part.states for part in earlier):
            raise BayesdemogError(f"the state '{state}' has two formulas; keep one.")


def _link(name: str, grammar: Grammar, statement: ModelStatement) -> LinkFunction:
    link = statement.links.get(name, "logit")
    if link not in LINKS:
        raise BayesdemogError(
            f"links: there is no link '{link}' for {name}. {suggestion(link, LINKS)}"
        )
    is_ratio = name == grammar.declaration.joining and name in RATIO_LINKS
    if is_ratio and name in statement.links:
        raise BayesdemogError(f"links: {name} is no probability, and has the log link. Remove it.")
    return RATIO_LINKS[name] if is_ratio else LINKS[link]


def _rule(fixed: FixedValue, is_the_familys: bool) -> Rule:
    where = fixed.where or "True"
    place = f"the fixed value of {fixed.parameter}"
    place += f" where '{where[:200]}'" if fixed.where else ""
    with within(place):
        return Rule(place, where, Expression.parse(where), fixed.value, is_the_familys)
