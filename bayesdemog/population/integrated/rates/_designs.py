"""The variables that the formulas for fecundity and immigration may use."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Integers, label_text, listing, suggestion, within
from bayesdemog.data.tables import natural_order
from bayesdemog.model.definition import DENSITY, Definition
from bayesdemog.model.formulas import parse_formula
from bayesdemog.population.integrated.inputs import Breeding, IntegratedStatement, YearlyCounts
from bayesdemog.population.integrated.rates._linear import RESIDENTS
from bayesdemog.population.integrated.rates._log_linear import Design, LogLinear
from bayesdemog.population.integrated.rates._unknowns import Unknowns

IMMIGRATION = "immigration"
_USUAL_YOUNG = 10.0


def _covariates(definition: Definition, statement: IntegratedStatement) -> pd.DataFrame:
    return definition.covariates.drop(columns=[DENSITY] * statement.awaits_density)


def _by_occasion(
    names: Sequence[str], latent: Sequence[str], t: Integers, covariates: pd.DataFrame,
    occasions: pd.Index, census: YearlyCounts, others: Sequence[str] = (),
) -> pd.DataFrame:  # fmt: skip
    """Give variables on the occasions `t`. The counts stand in for the true sizes."""
    columns: dict[str, Any] = {"time": pd.Categorical.from_codes(t, occasions), "trend": t * 1.0}
    columns |= dict.fromkeys(latent, census.typical[(t - census.first).clip(min=0)])
    for name in (name for name in names if name not in columns):
        if name not in covariates:
            known = [*columns, *covariates, *others]
            raise BayesdemogError(f"there is no variable '{name}'. {suggestion(name, known)}")
        columns[name] = covariates[name].array[t]
        if (is_missing := pd.isna(columns[name])).any():
            raise BayesdemogError(
                f"the covariate '{name}' has no value for "
                f"{listing(occasions[np.unique(t[is_missing])], 6)}. Add it."
            )
    return pd.DataFrame({name: columns[name] for name in dict.fromkeys(["time", *names])})


def immigration_rate(
    definition: Definition, statement: IntegratedStatement, census: YearlyCounts, unknowns: Unknowns
) -> LogLinear:
    """A number goes by the year of arrival, and a rate by the year that is left."""
    assert statement.immigration
    text, is_number = statement.immigration.formula, statement.arrive_as == "number"
    covariates, occasions = _covariates(definition, statement), definition.records.occasions
    year = np.arange(len(census.years) - (not is_number))
    latent = [name for name in (DENSITY, RESIDENTS) if name not in covariates]
    with within(f"the formula for {IMMIGRATION}, '{text[:200]}'"):
        names = parse_formula(text).variables
        frame = _by_occasion(names, latent, census.first + year, covariates, occasions, census)
    usual = float(census.typical.mean()) if is_number else 1.0
    design = Design(frame, year, (1, len(year)), latent, usual)
    return LogLinear(IMMIGRATION, text, design, statement.priors.get(IMMIGRATION, {}), unknowns)


def fecundity_rate(
    name: str, stated: Breeding, definition: Definition, statement: IntegratedStatement,
    census: YearlyCounts, unknowns: Unknowns,
) -> LogLinear:  # fmt: skip
    """Beyond the oldest mothers among the broods, age changes nothing."""
    covariates, occasions = _covariates(definition, statement), definition.records.occasions
    broods = pd.DataFrame(stated.broods or {"time": [], "broods": [], "young": []})
    names, own = stated.variables, list(broods.columns[3:])
    n_ages, n_years = int(broods["age"].max()) if "age" in own else 1, len(census.years)
    year = np.append(np.tile(np.arange(n_years), n_ages), broods["time"] - census.first).astype(int)
    latent = [DENSITY] * (DENSITY not in (*covariates, *own))
    with within(name):
        if "age" in names and "age" not in own:
            raise BayesdemogError("a formula with age needs broods with a column age. Add it.")
        for key in (key for key in own if key in (*covariates, "trend")):
            raise BayesdemogError(f"'{key}' is a column of the broods and a covariate. Keep one.")
        rest, t = [x for x in names if x not in own], census.first + year
        frame = _by_occasion(rest, latent, t, covariates, occasions, census, own)
        for key in own:
            if key == "age":
                grid = list(np.repeat(np.arange(1.0, n_ages + 1), n_years))
            else:
                grid = _for_population(key, broods, statement.at, census) * n_ages
            frame[key] = _typed([*grid, *broods[key]])
    most = 3 * broods["young"].sum() / broods["broods"].sum() if len(broods) else 0
    design = Design(frame, year, (n_ages, n_years), latent, max(_USUAL_YOUNG, most))
    priors = statement.priors.get("fecundity", {}) | statement.priors.get(name, {})
    return LogLinear(name, stated.formula, design, priors, unknowns)


def _for_population(
    key: str, broods: pd.DataFrame, at: Mapping[str, Any], census: YearlyCounts
) -> list[Any]:
    """Give a column's value in each year: the one that is chosen, or else the year's own."""
    column = broods[key]
    if key in at:
        is_number = pd.api.types.is_numeric_dtype(column)
        if isinstance(at[key], str) if is_number else label_text(at[key]) not in set(column):
            hint = "Give a number." if is_number else suggestion(at[key], column.unique())
            raise BayesdemogError(f"at: {key} is never '{at[key]}' among the broods. {hint}")
        return [at[key] if is_number else label_text(at[key])] * len(census.years)
    by_year = column.groupby(broods["time"].astype(int) - census.first)
    if (by_year.nunique() > 1).any():
        raise BayesdemogError(
            f"it depends on {key}. Choose one of {listing(column.unique(), 6)} with "
            f"at = {{ {key} = ... }}."
        )
    values = by_year.first().reindex(range(len(census.years)))
    if values.isna().any():
        raise BayesdemogError(
            f"{key} has no value for {listing(census.years[values.isna().to_numpy()], 6)}, which "
            "have no broods. Give it to the model as a covariate instead."
        )
    return list(values)


def _typed(values: list[Any]) -> Any:
    if isinstance(values[0], str):
        return pd.Categorical(values, sorted(set(values), key=natural_order))
    return np.array(values, float)
