"""Average a parameter's rates over models."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from bayesdemog.assess.comparing._compare import compare
from bayesdemog.base import BayesdemogError, Floats, Integers
from bayesdemog.model import Fit, results_of
from bayesdemog.model.design import coarsen, plain_table
from bayesdemog.model.fit import Results

_CHUNK = 200


def average_rates(
    fits: Mapping[str, Fit], parameter: str, *, criterion: str | None = None, c_hat: float = 1.0
) -> pd.DataFrame:
    """Average one parameter's rates over models, with the weights of `compare`.

    Parameters
    ----------
    fits : dict
    parameter : str
    criterion, c_hat : optional
        As for `compare`. The standard errors are inflated by the root of `c_hat`.

    Returns
    -------
    pandas.DataFrame
        A row for each combination of the variables that any model uses, where all
        models have a rate. ``estimate``, ``sd``, ``lower`` and ``upper`` allow for the
        disagreement between models: after NUTS they are those of the mixture of the
        posteriors, and after maximum likelihood the interval is Wald's on the logit.
    """
    if np.ndim(c_hat):
        raise BayesdemogError("An average takes one c_hat. Choose it.")
    weights = compare(fits, criterion=criterion, c_hat=c_hat)["weight"][list(fits)].to_numpy()
    models = list(map(results_of, fits.values()))
    labels, rows, fixed = _align(models, parameter)
    if not len(labels):
        raise BayesdemogError(f"No rate of {parameter} is estimated, and is in all these models.")
    figures, is_ratio = [], models[0].model.rates_of(parameter).is_ratio
    for low in range(0, len(labels), _CHUNK):
        some = slice(low, low + _CHUNK)
        parts = [
            _values(fit, parameter, x[some], y[some])
            for fit, x, y in zip(models, rows, fixed, strict=True)
        ]
        figures.append(
            _mixture(parts, weights)
            if models[0].method == "nuts"
            else _wald(parts, weights, c_hat, is_ratio)
        )
    return labels.join(pd.concat(figures, ignore_index=True))


def _align(fits: Sequence[Results], name: str) -> tuple[pd.DataFrame, list[Integers], list[Floats]]:
    """Give common labels, and in each model the row of each rate, or -1 and its fixed value."""
    wanted: dict[str, None] = {}
    for fit in fits:
        keys = fit.model.rates_of(name).keys
        used = [*keys, *fit.model.parameters[name].variables]
        timed = ("trend", *fit.model.covariates)
        wanted |= dict.fromkeys("time" if x in timed else x for x in used if x != "when")
    parameters = [fit.model.parameters[name] for fit in fits]
    components = [c for x in parameters for part in x.parts for c in part.formula.components]
    conditions = [part.condition for x in parameters for part in x.parts if part.condition]
    conditions += [rule.condition for x in parameters for rule in x.rules]
    binned = {v for c in components for v in c.argument.variables} - {
        v for condition in conditions for v in condition.variables
    }

    tables = []
    for k, fit in enumerate(fits):
        model = fit.model
        # A trait that only other families have does not change this model's rate.
        foreign = {x for other in fits for x in other.model.family.traits} - {
            "state",
            *model.family.traits,
        }
        names = [x for x in wanted if x not in foreign]
        histories = model.histories.one_by_one() if "id" in names else None
        draft = model.draft(histories, {name: names})
        uses, rates = draft.layout.uses, draft.rates[name]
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


def _values(fit: Results, name: str, rows: Integers, fixed: Floats) -> Floats:
    """Give draws (draws, rates), or else estimates and standard errors (2, rates)."""
    rates = fit.model.rates_of(name)
    if fit.method == "nuts":
        draws = fit.coefficients.reshape(-1, fit.coefficients.shape[-1])
        out = np.tile(fixed, (len(draws), 1))
        out[:, rows >= 0] = rates.values(draws, rows[rows >= 0])
        return out
    own = fit.summary[fit.summary["parameter"] == name]
    out = np.array([fixed, np.zeros(len(fixed))])
    out[:, rows >= 0] = own[["estimate", "sd"]].to_numpy().T[:, rows[rows >= 0]]
    return out


def _mixture(parts: list[Floats], weights: Floats) -> pd.DataFrame:
    draws = np.concatenate(parts)
    each = np.repeat(weights / [len(x) for x in parts], [len(x) for x in parts])
    mean = np.average(draws, axis=0, weights=each)
    sd = np.sqrt(np.average((draws - mean) ** 2, axis=0, weights=each))
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0, weights=each, method="inverted_cdf")
    return pd.DataFrame({"estimate": mean, "sd": sd, "lower": lower, "upper": upper})


def _wald(parts: list[Floats], weights: Floats, c_hat: float, is_ratio: bool) -> pd.DataFrame:
    estimates, errors = np.array(parts).swapaxes(0, 1)
    mean = weights @ estimates
    # A model with next to no weight should not take away the standard error that the others have.
    errors[(weights < 1e-3)[:, None] & np.isnan(errors)] = 0
    sd = np.sqrt(weights @ (c_hat * errors**2 + (estimates - mean) ** 2))
    with np.errstate(divide="ignore", invalid="ignore"):
        half = ndtri(0.975) * sd / (mean * (1 - mean))
        lower, upper = expit(logit(mean) - half), expit(logit(mean) + half)
        if is_ratio:
            lower, upper = (mean * np.exp(z * sd / mean) for z in ndtri([0.025, 0.975]))
    return pd.DataFrame({"estimate": mean, "sd": sd, "lower": lower, "upper": upper})
