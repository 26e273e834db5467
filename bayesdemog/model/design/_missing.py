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
    own = {name: x for name, x in formulas.items() if name in grammar.parameters}
    for parameter in parse_statement(grammar, {"formulas": own})[1].values():
        for place, x in ((p.place, c) for p in parameter.parts for c in p.formula.components):
            if x.function != "mi" or (name := x.argument.variables[0]) in grammar.traits:
                continue
            values, keys = covariate_values(name, data, timed)
            if name in BUILT_IN or keys != ("id",) or values is None or not values.isna().any():
                continue
            levels = pd.Categorical(values).remove_unused_categories().categories
            # Two numbers, such as 0 and 1, are codes: no normal distribution describes them.
            if isinstance(values.dtype, pd.CategoricalDtype) or len(levels) == 2:
                with within(f"{place}: {x.name}"):
                    if len(levels) < 2:
                        raise BayesdemogError("it has fewer than two known levels. Remove it.")
                    limits.check(len(levels), _MOST_LEVELS, "levels to sum over", "Merge some.")
                    grammar = with_partly_known(grammar, name, list(map(label_text, levels)))
    return grammar


def with_gaps(
    parameters: Mapping[str, Parameter], grammar: Grammar, data: Records, timed: pd.DataFrame
) -> dict[str, Parameter]:
    """Make each formula tell apart the places at which its covariates may be missing."""

    def marked(part: Part) -> Part:
        with within(part.place):
            return replace(
                part, formula=replace(part.formula, gaps=_gaps(part.formula, grammar, data, timed))
            )

    return {name: replace(x, parts=tuple(map(marked, x.parts))) for name, x in parameters.items()}


def _gaps(formula: Formula, grammar: Grammar, data: Records, timed: pd.DataFrame) -> Any:
    found = []
    for component in (x for x in formula.components if x.function == "mi"):
        name = component.argument.variables[0]
        if name in BUILT_IN:
            raise BayesdemogError(f"{component.name}: mi is for covariates. Write {name} alone.")
        values, keys = covariate_values(name, data, timed)
        if values is None or name in grammar.traits:
            continue  # an unknown name has its own error
        is_varying = isinstance(values, Varying)
        if not np.any(pd.isna(values.numbers if is_varying else values)):
            continue
        if (
            values.levels is not None
            if is_varying
            else isinstance(values.dtype, pd.CategoricalDtype)
        ):
            raise BayesdemogError(
                f"{component.name}: a factor that changes with time cannot be imputed. Make it a "
                "state of the family, or fill in its gaps."
            )
        if is_varying and pd.Index(data.names()).has_duplicates:
            raise BayesdemogError(f"{component.name} needs one record for each animal. Join them.")
        _check_uses(formula, component)
        found.append((component, tuple(Component.of(ast.Name(key, col_offset=0)) for key in keys)))
    return tuple(found)


def _check_uses(formula: Formula, component: Component) -> None:
    elsewhere: list[tuple[Any, ...]] = [(*x.effect, *x.grouping) for x in formula.random]
    elsewhere += [(x.variable, x.by) for x in formula.structured]
    if any(component in term for term in elsewhere):
        raise BayesdemogError(
            f"{component.name} cannot be part of a random effect or a smooth. Give it a slope."
        )
    if any(component in x and sum(y.function == "mi" for y in x) > 1 for x in formula.terms):
        raise BayesdemogError("a term can hold only one mi. Remove the interaction.")
