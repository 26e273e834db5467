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
    parameter : str
    criterion, c_hat : optional
        As for `compare`. The standard errors are inflated by the root of `c_hat`.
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
        rates = [
            replace(_rates(fit, parameter, own[some], values[some]), notes=fit.passed_on(name))
            for name, fit, own, values in zip(results, models, rows, fixed, strict=True)
        ]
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
        own = results.definition.records.intervals
        if untimed and not np.allclose(own, 1):
            raise BayesdemogError(
                f"In '{name}' {parameter} is per unit of time, and in '{untimed[0]}' it is for a "
                "whole interval, so they cannot be averaged. Give both the same per_unit_time."
            )
        others = first.definition.records.intervals
        if len(own) == len(others) and not np.allclose(own, others):
            raise BayesdemogError(
                f"'{first_name}' and '{name}' have different intervals between their occasions, so "
                f"their rates of {parameter} are in different units of time. Read the data with "
                "the same intervals, and fit them again."
            )


def aligned(
    fits: Sequence[Results], name: str
) -> tuple[pd.DataFrame, list[Integers], list[Floats]]:
    """Give common labels, and in each model the row of each rate, or -1 and its fixed value."""
    wanted: dict[str, None] = {}
    for results in fits:
        keys = results.definition.rates_of(name).keys
        used = [*keys, *results.definition.parameters[name].variables]
        timed = ("trend", *results.definition.covariates)
        wanted |= dict.fromkeys("time" if x in timed else x for x in used if x != "when")
    parameters = [results.definition.parameters[name] for results in fits]
    components = [c for x in parameters for part in x.parts for c in part.formula.components]
    conditions = [part.condition for x in parameters for part in x.parts if part.condition]
    conditions += [rule.condition for x in parameters for rule in x.rules]
    binned = {v for c in components for v in c.argument.variables} - {
        v for condition in conditions for v in condition.variables
    }

    tables = []
    for k, results in enumerate(fits):
        definition = results.definition
        # A trait that only other families have does not change this model's rate.
        foreign = {x for other in fits for x in other.definition.grammar.traits} - {
            "state",
            *definition.grammar.traits,
        }
        names = [x for x in wanted if x not in foreign]
        records = definition.records.one_by_one() if "id" in names else None
        draft = definition.draft(records, {name: names})
        uses = draft.layout.uses
        rates = draft.rates[name]
        uses = uses[uses["parameter"] == name]
        frame = draft.variables.at(names, uses)
        frame = frame.assign(**{x: coarsen(frame[x], components) for x in names if x in binned})
        row = pd.Series(rates.slots[0], rates.uses).reindex(uses.index, fill_value=-1)
        tables.append(
            frame.assign(
                **{"": 0, f" row {k}": row, f" fixed {k}": uses["fixed"]}
            ).drop_duplicates()
        )

    def join(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
        return left.merge(right, on=[x for x in right if x in left])

    table = reduce(join, tables)
    table = table[(table.filter(regex="^ row ") >= 0).any(axis=1)]
    table = table.sort_values(list(wanted)).reset_index(drop=True)
    rows, fixed = (
        [table[f" {x} {k}"].to_numpy() for k in range(len(fits))] for x in ("row", "fixed")
    )
    return plain_table(table[list(wanted)]), rows, fixed


def _rates(results: Results, name: str, rows: Integers, fixed: Floats) -> Quantity:
    """Give a model's estimated rates at some rows, and its fixed values where a row is -1."""
    every = fitted_rows(results.definition.rates_of(name))
    chosen = every.combined(picking(rows, len(every.table)), pd.DataFrame(index=range(len(rows))))
    return replace(chosen, offset=np.where(rows < 0, fixed, 0.0)).quantity(results)
