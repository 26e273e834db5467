"""Intervals from the profile of the likelihood."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve
from scipy.special import chdtri, logsumexp, softmax

from bayesdemog.base import BayesdemogError, Floats
from bayesdemog.model import Fit, results_of
from bayesdemog.model.design import Rates, plain_table
from bayesdemog.model.fit import Results, check_c_hat
from bayesdemog.model.inference import descend, make_objective, search_space
from bayesdemog.model.marginal import Objective
from bayesdemog.model.priors import rates_under
from bayesdemog.quantities import (
    CI_PROB,
    MAXIMUM_LIKELIHOOD,
    attributes,
    beside,
    check_ci_prob,
    warn,
)

_EDGE = 16.0  # a logit beyond this is a probability of 0 or 1
_STIFFNESS = 30.0

# From a measure, its standard error and the edge of its range, to its lower and upper limit.
_Limits = Callable[[Objective, float, float], list[float]]


def profile(
    fit: Fit,
    parameter: str,
    *,
    coefficients: bool = False,
    c_hat: float = 1.0,
    ci_prob: float = CI_PROB,
) -> pd.DataFrame:
    """Give profile-likelihood intervals, which hold near a boundary where Wald's fail.

    Parameters
    ----------
    fit : Fit
        By maximum likelihood.
    parameter : str
    coefficients : bool
        Whether to profile its coefficients in place of its rates.
    c_hat : float
        A variance inflation factor, which widens the intervals.
    ci_prob : float
        The probability of the intervals.

    Returns
    -------
    pandas.DataFrame
        The labels, ``estimate``, ``lower`` and ``upper``, and for rates the summary's ``note``.
        Where the likelihood never falls far enough, a limit is the end of the range: 0, 1
        or infinite. ``estimate`` is by maximum likelihood, as ``attrs["estimate"]`` says.
    """
    check_c_hat(c_hat)
    check_ci_prob(ci_prob)
    if not isinstance(fit, Fit) or fit.method != "ml":
        raise BayesdemogError("A profile needs a fit by maximum likelihood. Use model.maximize().")
    results = results_of(fit)
    likelihood = results.definition.likelihood
    rates = results.definition.rates_of(parameter)
    random_terms = [term for term in likelihood.terms if term.is_random]
    if random_terms:
        term = random_terms[0]
        raise BayesdemogError(
            f"There is no profile for a model with a random effect, here ({term.name}) of "
            f"{term.parameter}. Use the Wald intervals of the fit, or NUTS."
        )
    basis, lowest = search_space(likelihood)
    objective = make_objective(likelihood, basis)
    best = np.maximum(np.atleast_1d(spsolve(basis, results.coefficients)), lowest)
    target = objective(best)[0] + c_hat * chdtri(1, 1 - ci_prob) / 2

    def limits(measure: Objective, error: float, edge: float) -> list[float]:
        step = min(error, 1.0) if np.isfinite(error) else 1.0
        limit = partial(_limit, objective, measure, best, lowest, target, step, edge)
        return [limit(-1), limit(1)]

    if coefficients:
        intervals = _coefficient_intervals(results, parameter, basis, limits)
    else:
        intervals = _rate_intervals(results, parameter, rates, basis, limits)
    notes = results.passed_on()
    intervals.attrs = {"ci_prob": ci_prob, "estimate": MAXIMUM_LIKELIHOOD}
    intervals.attrs |= attributes(results.unit_of(parameter), "", notes)
    warn(notes)
    return intervals


def _coefficient_intervals(
    results: Results, parameter: str, basis: Any, limits: _Limits
) -> pd.DataFrame:
    """Profile each coefficient of a parameter."""
    likelihood = results.definition.likelihood
    table = results.coefficient_table()
    spread = likelihood.spread
    rows = np.flatnonzero(table["parameter"] == parameter)
    bounds = []
    for j in rows:
        weights = (likelihood.to_user[[j]] @ basis).toarray()[0] * spread[j]
        # An intercept at covariates of zero may lie far outside the usual range of a logit.
        scale = max(np.abs(weights).max(), 1.0)
        line = partial(_linear, weights / scale)
        ends = limits(line, table["sd"][j] * spread[j] / scale, 2 * _EDGE)
        bounds.append(np.array(ends) * scale / spread[j])
    figures = pd.DataFrame(bounds, columns=["lower", "upper"])
    figures.insert(0, "estimate", table["estimate"].iloc[rows].to_numpy())
    return beside(table.iloc[rows][["term"]], figures)


def _rate_intervals(
    results: Results, parameter: str, rates: Rates, basis: Any, limits: _Limits
) -> pd.DataFrame:
    """Profile each rate of a parameter, on the scale of its link."""
    summary = results.rows_of(parameter).reset_index(drop=True)
    share = summary["estimate"] / rates.mass
    errors = summary["sd"] / rates.mass / (share * (1 if rates.is_ratio else 1 - share))
    links = [limits(_logit_of(rates, i, basis), errors[i], _EDGE) for i in range(len(summary))]
    lower, upper = _as_rates(rates, np.reshape(links, (-1, 2)).T)
    figures = summary[["estimate"]].assign(lower=lower, upper=upper, note=summary["note"])
    return beside(plain_table(rates.table), figures)


def _as_rates(rates: Rates, measures: Floats) -> Floats:
    """Turn values (..., rates) of `_logit_of` back into rates, through their own link."""
    shares = rates_under(rates.link, measures)
    return shares if rates.is_ratio else rates.mass * shares


def _linear(weights: Floats, point: Floats) -> tuple[float, Floats]:
    return float(weights @ point), weights


def _logit_of(rates: Rates, row: int, basis: Any) -> Objective:
    """Give the function from the optimiser's point to one rate's link, and its gradient."""
    predictors = rates.predictors[row]
    weights, *others = (rates.matrix[predictors[predictors >= 0]] @ basis).toarray()
    if not others:
        return partial(_linear, weights)
    rest = np.array([*others, np.zeros(len(weights))])
    return lambda x: (weights @ x - logsumexp(rest @ x), weights - softmax(rest @ x) @ rest)


def _limit(
    objective: Objective, measure: Objective, best: Floats, lowest: Floats,
    target: float, step: float, edge: float, side: int,
) -> float:  # fmt: skip
    """Follow the profile of `measure` to one side, until the objective reaches `target`.

    A spring pulls the measure towards an anchor. Wherever that comes to rest is exactly on the
    profile, so no constraint need be solved.
    """
    start = best
    stiffness = _STIFFNESS / step**2
    rested: dict[float, Floats] = {}

    def excess(anchor: float) -> float:
        def pulled(point: Floats) -> tuple[float, Floats]:
            (value, gradient) = objective(point)
            (place, slope) = measure(point)
            stretch = place - anchor
            return value + stiffness * stretch**2 / 2, gradient + stiffness * stretch * slope

        if anchor not in rested:
            rested[anchor] = descend(pulled, start, lowest)
        return objective(rested[anchor])[0] - target

    inner = measure(best)[0]
    rested[inner] = best
    while side * inner < edge:
        # From an estimate on the far boundary, the walk begins at that edge.
        outer = side * max(side * inner + step, -edge)
        if excess(outer) > 0:
            anchor = brentq(excess, inner, outer, xtol=1e-5 * step)
            excess(anchor)
            return measure(rested[anchor])[0]
        inner = outer
        start = rested[outer]
        step = step * 1.5
    return side * np.inf
