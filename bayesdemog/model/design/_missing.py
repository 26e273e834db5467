"""Find the covariates under `mi` that lack values, and by what each gap is known."""

import ast
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, within
from bayesdemog.data.histories import Records, Varying
from bayesdemog.data.tables import column_name
from bayesdemog.model.design._statement import Parameter, Part
from bayesdemog.model.formulas import BUILT_IN, Component, Formula


def covariate_values(name: str, data: Records, timed: pd.DataFrame) -> tuple[Any, tuple[str, ...]]:
    """Give a variable's values as a Series or `Varying`, and the variables that tell them apart."""
    if name in timed:
        return timed[name], ("time",)
    if column_name(name) in data.varying:
        return data.varying[column_name(name)], ("id", "time")
    return data.covariates.get(column_name(name)), ("id",)


def with_gaps(
    parameters: Mapping[str, Parameter], data: Records, timed: pd.DataFrame
) -> dict[str, Parameter]:
    """Make each formula tell apart the places at which its covariates may be missing."""

    def marked(part: Part) -> Part:
        with within(part.place):
            return replace(
                part, formula=replace(part.formula, gaps=_gaps(part.formula, data, timed))
            )

    return {name: replace(x, parts=tuple(map(marked, x.parts))) for name, x in parameters.items()}


def _gaps(formula: Formula, data: Records, timed: pd.DataFrame) -> Any:
    found = []
    for component in (x for x in formula.components if x.function == "mi"):
        name = component.argument.variables[0]
        if name in BUILT_IN:
            raise BayesdemogError(f"{component.name}: mi is for covariates. Write {name} alone.")
        values, keys = covariate_values(name, data, timed)
        if values is None:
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
