"""Average a parameter's rates over models."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from bayesdemog.assess.comparing._compare import compare
from bayesdemog.assess.comparing._same_data import all_results
from bayesdemog.base import BayesdemogError, Floats, Integers
from bayesdemog.model import Fit
from bayesdemog.model.design import coarsen, plain_table
from bayesdemog.model.fit import Maximum, Results, check_c_hat
from bayesdemog.model.prediction import fitted_rows, picking
from bayesdemog.quantities import CI_PROB, Quantity, check_ci_prob, common_unit, mixed

_CHUNK = 200


def average_rates(
    fits: Mapping[str, Fit],
    parameter: str,
    *,
    criterion: str | None = None,
    c_hat: float = 1.0,
    ci_prob: float = CI_PROB,
) -> pd.DataFrame:
    """Average one parameter's rates over models, with the weights of `compare`.

    Parameters
    ----------
    fits : dict
        Fits of the same data by name, all by NUTS or all by maximum likelihood.
    parameter : str
    criterion : str, optional
        What the weights come from. After NUTS, "loo" (the default), "waic" or "dic". After
        maximum likelihood, "aic" (the default) or "aicc".
    c_hat : float
        A variance inflation factor, for fits by maximum likelihood. The weights are then by
        QAIC or QAICc, and the standard errors are inflated by its root.
    ci_prob : float
        The probability of the intervals.

    Returns
    -------
    pandas.DataFrame
        A row for each combination of the variables that any model uses, where all
        models have a rate. ``estimate``, ``sd``, ``lower`` and ``upper`` allow for the
        disagreement between models: after NUTS they are those of the mixture of the
        posteriors, and after maximum likelihood the interval is Wald's on the logit.
        ``note`` is that of the rate in any model with a weight of 0.001 or more.
        ``attrs["estimate"]`` says what ``estimate`` is: the "mean" of that mixture, or the
        weighted mean of the "maximum likelihood" estimates.

    Raises
    ------
    BayesdemogError
        If the fits have different intervals or units of time, so that their rates are not
        the same thing.
    """
    if np.ndim(c_hat):
        raise BayesdemogError("An average takes one c_hat. Choose it.")
    check_ci_prob(ci_prob)
    check_c_hat(c_hat)
    results = all_results(fits)
    _check_one_calendar(results, parameter)
    weights = compare(fits, criterion=criterion, c_hat=c_hat)["weight"][list(fits)].to_numpy()
    models = [x.widened(c_hat) if isinstance(x, Maximum) else x for x in results.values()]
    labels, rows, fixed = aligned(models, parameter)
    if not len(labels):
        raise BayesdemogError(f"No rate of {parameter} is estimated, and is in all these models.")
    tables = []
    for low in range(0, len(labels), _CHUNK):
        some = slice(low, low + _CHUNK)
        rates = []
        for name, fit, its_rows, its_fixed in zip(results, models, rows, fixed, strict=True):
            quantity = _rates(fit, parameter, its_rows[some], its_fixed[some])
            rates.append(replace(quantity, notes=fit.passed_on(name)))
        tables.append(replace(mixed(rates, weights), labels=labels[some]).table(ci_prob))
    return pd.concat(tables, ignore_index=True)


def _check_one_calendar(fits: Mapping[str, Results], parameter: str) -> None:
    """Refuse rates that are per different lengths of time."""
    timed = {
        name: results for name, results in fits.items() if results.unit_of(parameter) is not None
    }
    common_unit(
        (results.unit_of(parameter) for results in timed.values()), f"The rates of {parameter}"
    )
    first_name, first = next(iter(fits.items()))
    untimed = [x for x in fits if x not in timed and parameter in fits[x].definition.parameters]
    for name, results in timed.items():
        lengths = results.definition.records.intervals
        if untimed and not np.allclose(lengths, 1):
            raise BayesdemogError(
                f"In '{name}' {parameter} is per unit of time, and in '{untimed[0]}' it is for a "
                "whole interval, so they cannot be averaged. Give both the same per_unit_time."
            )
        first_lengths = first.definition.records.intervals
        if len(lengths) == len(first_lengths) and not np.allclose(lengths, first_lengths):
            raise BayesdemogError(
                f"'{first_name}' and '{name}' have different intervals between their occasions, so "
                f"their rates of {parameter} are in different units of time. Read the data with "
                "the same intervals, and fit them again."
            )


def aligned(
    fits: Sequence[Results], name: str
) -> tuple[pd.DataFrame, list[Integers], list[Floats]]:
    """Give common labels, and in each model the row of each rate, or -1 and its fixed value."""
    wanted = _variables_used(fits, name)
    tables = []
    for k, results in enumerate(fits):
        labels, row, value = _labelled_uses(results, fits, name, wanted)
        # The column "" gives the tables something to join on, if they have no labels.
        tables.append(labels.assign(**{"": 0, f" row {k}": row, f" fixed {k}": value}))

    def join(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
        return left.merge(right, on=[column for column in right if column in left])

    table = reduce(join, [table.drop_duplicates() for table in tables])
    is_estimated = (table.filter(regex="^ row ") >= 0).any(axis=1)
    table = table[is_estimated].sort_values(wanted).reset_index(drop=True)
    rows = [table[f" row {k}"].to_numpy() for k in range(len(fits))]
    fixed = [table[f" fixed {k}"].to_numpy() for k in range(len(fits))]
    return plain_table(table[wanted]), rows, fixed


def _variables_used(fits: Sequence[Results], name: str) -> list[str]:
    """Name the variables of a parameter in any model. A covariate of time counts as time."""
    variables = []
    for results in fits:
        definition = results.definition
        timed = ("trend", *definition.covariates)
        for variable in (*definition.rates_of(name).keys, *definition.parameters[name].variables):
            if variable != "when":
                variables.append("time" if variable in timed else variable)
    return list(dict.fromkeys(variables))


def _labelled_uses(
    results: Results, fits: Sequence[Results], name: str, wanted: Sequence[str]
) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    """Give each use of a parameter in one of `fits` its labels, its row or -1, and fixed value."""
    definition = results.definition
    # A trait that only other families have does not change this model's rate.
    all_traits = {trait for fit in fits for trait in fit.definition.grammar.traits}
    foreign = all_traits - {"state", *definition.grammar.traits}
    variables = [variable for variable in wanted if variable not in foreign]

    records = definition.records.one_by_one() if "id" in variables else None
    draft = definition.draft(records, {name: variables})
    uses = draft.layout.uses
    uses = uses[uses["parameter"] == name]
    labels = _in_classes(draft.variables.at(variables, uses), fits, name)
    rates = draft.rates[name]
    row = pd.Series(rates.slots[0], rates.uses).reindex(uses.index, fill_value=-1)
    return labels, row, uses["fixed"]


def _in_classes(labels: pd.DataFrame, fits: Sequence[Results], name: str) -> pd.DataFrame:
    """Coarsen each variable to the classes that the formulas make, unless a condition uses it."""
    parameters = [results.definition.parameters[name] for results in fits]
    parts = [part for parameter in parameters for part in parameter.parts]
    components = [component for part in parts for component in part.formula.components]
    conditions = [part.condition for part in parts if part.condition]
    conditions += [rule.condition for parameter in parameters for rule in parameter.rules]
    in_formulas = {x for component in components for x in component.argument.variables}
    in_conditions = {x for condition in conditions for x in condition.variables}
    binned = [str(column) for column in labels if column in in_formulas - in_conditions]
    return labels.assign(**{column: coarsen(labels[column], components) for column in binned})


def _rates(results: Results, name: str, rows: Integers, fixed: Floats) -> Quantity:
    """Give a model's estimated rates at some rows, and its fixed values where a row is -1."""
    every = fitted_rows(results.definition.rates_of(name))
    chosen = every.combined(picking(rows, len(every.table)), pd.DataFrame(index=range(len(rows))))
    return replace(chosen, offset=np.where(rows < 0, fixed, 0.0)).quantity(results)
