"""Rank fits of the same data by one criterion."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import softmax

from bayesdemog.assess.comparing._known_levels import Lacking, lacking
from bayesdemog.assess.comparing._same_data import all_results, pair_animals
from bayesdemog.base import BayesdemogError, BayesdemogWarning, Floats, listing, suggestion
from bayesdemog.model import Fit
from bayesdemog.model.fit import (
    FLATTERING,
    Loo,
    Maximum,
    Results,
    Waic,
    akaike,
    check_c_hat,
    standard_error,
)
from bayesdemog.quantities import attributes, warn

_CRITERIA = {"nuts": ("loo", "waic", "dic"), "ml": ("aic", "aicc")}


def compare(
    fits: Mapping[str, Fit], *, criterion: str | None = None, c_hat: float | Sequence[float] = 1.0
) -> pd.DataFrame:
    """Rank fits of the same data, the best first.

    Parameters
    ----------
    fits : dict
        Fits by name, all by NUTS or all by maximum likelihood.
    criterion : str, optional
        After NUTS, "loo" (the default), "waic" or "dic". After maximum likelihood,
        "aic" (the default) or "aicc".
    c_hat : float or list of float
        A variance inflation factor, which turns AIC and AICc into QAIC and QAICc. A list
        gives a ranking for each value.

    Returns
    -------
    pandas.DataFrame
        Indexed by ``model``, and by ``c_hat`` first if that is a list. It has the
        ``rank``, the criterion and its effective parameters, the ``difference`` by which
        a model is worse than the best, the ``difference_se`` over animals, and a
        ``weight``: by stacking for LOO and WAIC, and Akaike's for the others.

    Raises
    ------
    BayesdemogError
        If the fits are of different histories, or by different methods.

    Warns
    -----
    BayesdemogWarning
        If a fit has not converged, or a criterion is unreliable or is
        conditional on an effect for each animal.

    Examples
    --------
    >>> import bayesdemog as bd
    >>> values = {"survival": {"by": "age", "value": {0: 0.4, 1: 0.9}}, "detection": 0.7}
    >>> birds, _ = bd.simulate("cjs", [{"numbers": {1: 400}}], values, n_occasions=6, seed=1)
    >>> formulas = {"constant": "1", "by age": "bins(age, [0, 1])"}
    >>> fits = {k: bd.Model("cjs", birds, {"survival": x}).maximize() for k, x in formulas.items()}
    >>> list(compare(fits).index)
    ['by age', 'constant']
    """
    results = all_results(fits)
    records = pair_animals(results)
    method = next(iter(fits.values())).method
    inflations: list[Any] = list(c_hat) if np.ndim(c_hat) else [c_hat]  # type: ignore[arg-type]
    criterion = choose_criterion(method, criterion, *inflations)
    akaike_name = criterion if inflations == [1] else f"q{criterion}"

    tables = {}
    added = {name: lacking(name, results) for name in results}
    for value in inflations:
        scored = [
            _posterior_score(name, fit, criterion, added[name])
            if method == "nuts"
            else _akaike_score(fit, akaike_name, value, added[name])
            for name, fit in results.items()
        ]
        rows, losses, by_record = zip(*scored, strict=True)
        by_animal = np.array([x[order] for x, order in zip(by_record, records, strict=True)])
        table = pd.DataFrame(rows, pd.Index(list(fits), name="model"))
        tables[value] = _ranked(table, np.array(losses), by_animal, criterion in ("loo", "waic"))
    ranking = pd.concat(tables, names=["c_hat"]) if np.ndim(c_hat) else tables[inflations[0]]
    notes = [note for name, fit in results.items() for note in fit.passed_on(name)]
    ranking.attrs = attributes(None, "", notes)
    warn(notes)
    return ranking


def choose_criterion(method: str, criterion: str | None, *c_hats: Any) -> str:
    """Give the criterion, having checked that it and any inflation suit the method."""
    criterion = criterion or _CRITERIA[method][0]
    if criterion not in _CRITERIA[method]:
        raise BayesdemogError(
            f"Fits by {method} have no criterion '{criterion}'. "
            f"{suggestion(criterion, _CRITERIA[method])}"
        )
    for value in c_hats or [None]:
        check_c_hat(value)
    if method == "nuts" and c_hats != (1,):
        raise BayesdemogError("c_hat is for fits by maximum likelihood. Leave it out.")
    return criterion


# A row of the table, the criterion such that less is better, and one animal's part by record.
_Score = tuple[dict[str, Any], float, Floats]


def _posterior_score(name: str, results: Results, criterion: str, added: Lacking) -> _Score:
    loo, waic, dic = results.criteria
    if criterion == "dic":
        _warn_of_criterion(name, dic.warnings, dic.conditional_on)
        added_deviance = -2 * added.total
        row = {
            "dic": dic.dic + added_deviance,
            "p_d": dic.p_d + added.n_parameters,
            "dic_v": dic.dic_v + added_deviance,
            "p_v": dic.p_v + added.n_parameters,
        }
        return row, row["dic"], dic.pointwise - 2 * added.by_record

    chosen: Loo | Waic = loo if criterion == "loo" else waic
    _warn_of_criterion(name, chosen.warnings, chosen.conditional_on)
    elpd = chosen.elpd + added.total
    pointwise = chosen.pointwise + added.by_record
    se = chosen.se
    if added.n_parameters:
        se = standard_error(pointwise, results.definition.records.frequency.astype(float))
    row = {f"elpd_{criterion}": elpd, "se": se, f"p_{criterion}": chosen.p + added.n_parameters}
    return row, -elpd, -pointwise


def _warn_of_criterion(name: str, texts: Sequence[str], conditional_on: str) -> None:
    """Repeat a criterion's warnings, and what it is conditional on if that flatters the model."""
    if conditional_on.endswith(FLATTERING):
        texts = [*texts, conditional_on]
    for text in texts:
        warnings.warn(f"{name}: {text}", BayesdemogWarning, stacklevel=5)


def _akaike_score(results: Results, name: str, c_hat: float, added: Lacking) -> _Score:
    plain = results.aic(c_hat)
    minus2loglik = results.statistics["minus2loglik"] - 2 * added.total
    criteria = akaike(
        minus2loglik, plain.n_parameters + added.n_parameters, plain.n_releases, c_hat
    )
    value = getattr(criteria, name)
    row = {"minus2loglik": minus2loglik, "n_parameters": criteria.n_parameters}
    assert isinstance(results, Maximum)
    by_record = results.by_history()[results.definition.likelihood.history_of] + added.by_record
    return row | {name: value}, value, -2 / c_hat * by_record


def _ranked(table: pd.DataFrame, losses: Floats, by_animal: Floats, stack: bool) -> pd.DataFrame:
    if not np.isfinite(losses).any():
        raise BayesdemogError(
            f"There are too few releases for the corrected criterion of {listing(table.index)}. "
            "Use aic."
        )
    best = int(losses.argmin())
    table = table.assign(
        difference=losses - losses[best],
        difference_se=[standard_error(x - by_animal[best]) for x in by_animal],
        weight=_stacking(-by_animal) if stack else softmax(-losses / 2),
    ).sort_values("difference", kind="stable")
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    return table


def _stacking(log_densities: Floats) -> Floats:
    """Give the weights of the mixture that best predicts the animals left out."""
    distinct, counts = np.unique(log_densities, axis=1, return_counts=True)
    densities = np.exp(distinct - distinct.max(axis=0))
    n = len(distinct)

    # With its second term the free optimum sums to 1, so bounds are the only constraint.
    def loss(weights: Floats) -> tuple[float, Floats]:
        mixed = weights @ densities
        value = counts.sum() * (weights.sum() - 1) - counts @ np.log(mixed)
        return value, counts.sum() - densities @ (counts / mixed)

    options = {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 10_000}
    optimum = minimize(
        loss,
        np.full(n, 1 / n),
        jac=True,
        method="L-BFGS-B",
        bounds=[(1e-12, None)] * n,
        options=options,
    )
    return np.asarray(optimum.x / optimum.x.sum()).round(9)
