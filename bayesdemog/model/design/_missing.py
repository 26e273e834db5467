"""Find the covariates under `mi` that lack values.

An animal's factor becomes a trait of the family, and is summed out. A number's gaps are marked in
its formula, and become coefficients.
"""

import ast
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, label_text, limits, within
from bayesdemog.data.histories import Records, Varying
from bayesdemog.data.tables import column_name
from bayesdemog.families.extensions import with_partly_known
from bayesdemog.families.grammar import Grammar
from bayesdemog.model.design._statement import Parameter, Part, parse_statement
from bayesdemog.model.formulas import BUILT_IN, Component, Formula

_MOST_LEVELS = 20


def covariate_values(name: str, data: Records, timed: pd.DataFrame) -> tuple[Any, tuple[str, ...]]:
    """Give a variable's values as a Series or `Varying`, and the variables that tell them apart."""
    if name in timed:
        return timed[name], ("time",)
    if column_name(name) in data.varying:
        return data.varying[column_name(name)], ("id", "time")
    return data.covariates.get(column_name(name)), ("id",)


def with_hidden_factors(
    grammar: Grammar, formulas: Any, data: Records, timed: pd.DataFrame
) -> Grammar:
    """Split the family by each factor of animals that has gaps and stands under `mi`."""
    if not isinstance(formulas, Mapping) or "mi" not in str(formulas):
        return grammar
    known = {name: text for name, text in formulas.items() if name in grammar.parameters}
    _, parameters = parse_statement(grammar, {"formulas": known})
    for parameter in parameters.values():
        for part in parameter.parts:
            for component in under_mi(part.formula):
                grammar = _with_hidden_factor(grammar, component, part.place, data, timed)
    return grammar


def under_mi(formula: Formula) -> list[Component]:
    """Give the components of a formula that are written `mi(...)`."""
    return [component for component in formula.components if component.function == "mi"]


def _with_hidden_factor(
    grammar: Grammar, component: Component, place: str, data: Records, timed: pd.DataFrame
) -> Grammar:
    """Split the family by one covariate under `mi`, if it is a factor of animals with gaps."""
    name = component.argument.variables[0]
    if name in grammar.traits or name in BUILT_IN:
        return grammar
    values, keys = covariate_values(name, data, timed)
    if keys != ("id",) or values is None or not values.isna().any():
        return grammar
    levels = pd.Categorical(values).remove_unused_categories().categories
    # Two numbers, such as 0 and 1, are codes: no normal distribution describes them.
    if not _is_factor(values) and len(levels) != 2:
        return grammar
    with within(f"{place}: {component.name}"):
        if len(levels) < 2:
            raise BayesdemogError("it has fewer than two known levels. Remove it.")
        limits.check(len(levels), _MOST_LEVELS, "levels to sum over", "Merge some.")
        return with_partly_known(grammar, name, list(map(label_text, levels)))


def _is_factor(values: pd.Series | Varying) -> bool:
    if isinstance(values, Varying):
        return values.levels is not None
    return isinstance(values.dtype, pd.CategoricalDtype)


def with_gaps(
    parameters: Mapping[str, Parameter], grammar: Grammar, data: Records, timed: pd.DataFrame
) -> dict[str, Parameter]:
    """Make each formula tell apart the places at which its covariates may be missing."""

    def marked(part: Part) -> Part:
        with within(part.place):
            gaps = _gaps(part.formula, grammar, data, timed)
            return replace(part, formula=replace(part.formula, gaps=gaps))

    return {
        name: replace(parameter, parts=tuple(map(marked, parameter.parts)))
        for name, parameter in parameters.items()
    }


def _gaps(formula: Formula, grammar: Grammar, data: Records, timed: pd.DataFrame) -> Any:
    """Pair each number under `mi` that has gaps with the variables that tell its gaps apart."""
    gaps = []
    for component in under_mi(formula):
        name = component.argument.variables[0]
        if name in BUILT_IN:
            raise BayesdemogError(f"{component.name}: mi is for covariates. Write {name} alone.")
        values, keys = covariate_values(name, data, timed)
        if values is None or name in grammar.traits:
            continue  # an unknown name has its own error
        is_varying = isinstance(values, Varying)
        if not np.any(pd.isna(values.numbers if is_varying else values)):
            continue
        if _is_factor(values):
            raise BayesdemogError(
                f"{component.name}: a factor that changes with time cannot be imputed. Make it a "
                "state of the family, or fill in its gaps."
            )
        if is_varying and pd.Index(data.names()).has_duplicates:
            raise BayesdemogError(f"{component.name} needs one record for each animal. Join them.")
        _check_uses(formula, component)
        gaps.append((component, tuple(Component.of(ast.Name(key, col_offset=0)) for key in keys)))
    return tuple(gaps)


def _check_uses(formula: Formula, component: Component) -> None:
    elsewhere: list[tuple[Any, ...]] = [(*x.effect, *x.grouping) for x in formula.random]
    elsewhere += [(x.variable, x.by) for x in formula.structured]
    if any(component in term for term in elsewhere):
        raise BayesdemogError(
            f"{component.name} cannot be part of a random effect or a smooth. Give it a slope."
        )
    for term in formula.terms:
        if component in term and sum(other.function == "mi" for other in term) > 1:
            raise BayesdemogError("a term can hold only one mi. Remove the interaction.")
