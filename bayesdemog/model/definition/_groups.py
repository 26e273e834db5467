"""The groups of animals that are counted apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Integers, distinct, suggestion
from bayesdemog.data.tables import column_name
from bayesdemog.model.definition._definition import Definition
from bayesdemog.model.design import coarsen
from bayesdemog.model.formulas import BUILT_IN


class CountingGroups(NamedTuple):
    """The labels of each group, and the group of each record."""

    labels: pd.DataFrame
    of_record: Integers


def own_covariates(definition: Definition) -> dict[str, pd.Series]:
    """Give the animals' lasting covariates that the model uses, in classes if it sees no more."""
    parameters = definition.parameters.values()
    columns = definition.records.covariates
    formulas = [part.formula for parameter in parameters for part in parameter.parts]
    components = [component for formula in formulas for component in formula.components]
    others = (*BUILT_IN, *definition.covariates, *definition.grammar.partly_known)
    covariates = {}
    for name in dict.fromkeys(name for parameter in parameters for name in parameter.variables):
        key = column_name(name)
        if name in others or key not in columns:
            continue
        column = columns[key].rename(name)
        is_read = any(name in component.argument.variables for component in components)
        is_coarse = is_read and not _is_factor(column)
        covariates[key] = coarsen(column, components) if is_coarse else column
    return covariates


def find_groups(definition: Definition, by: Sequence[str] | None = None) -> CountingGroups:
    """Group the records by some covariates; by default, by the factors that the model uses."""
    used = own_covariates(definition)
    columns = definition.records.covariates
    chosen = {name: x for name, x in used.items() if _is_factor(x)} if by is None else {}
    for name in by or ():
        key = column_name(name)
        if key not in columns:
            raise BayesdemogError(
                f"The animals have no covariate '{name}' to group by. {suggestion(name, columns)}"
            )
        chosen[key] = used[key] if key in used and _is_factor(used[key]) else columns[key]
    table = pd.DataFrame(chosen, index=columns.index)
    number, firsts = distinct((table[name] for name in table), len(table))
    labels = table.iloc[firsts].reset_index(drop=True).sort_values(list(table))
    return CountingGroups(labels.reset_index(drop=True), np.argsort(labels.index)[number])


def _is_factor(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)
