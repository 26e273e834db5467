"""The mean and variance of a rate over the distribution of its random effects."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesdemog.base import BayesdemogError, Floats, suggestion
from bayesdemog.hmm.chain import POPAN
from bayesdemog.model.design import plain_table
from bayesdemog.model.fit import Results
from bayesdemog.model.formulas import Tagged
from bayesdemog.model.marginal import normal_rule
from bayesdemog.model.prediction._contrasts import averaged
from bayesdemog.model.prediction._estimates import estimates
from bayesdemog.model.prediction._rows import Rows, fitted_rows
from bayesdemog.model.priors import Term

_QUANTITIES = ("mean", "variance", "sd")
_MOST_DRAWS = 1000
_NODES = {1: 31, 2: 13, 3: 7}  # along each of so many terms


def variation(fit: Results, parameter: str, over: str) -> pd.DataFrame:
    """See `Fit.variation`."""
    likelihood, rates = fit.model.likelihood, fit.model.rates_of(parameter)
    fit.model.require_formula(parameter, "The variation of a random effect")
    if parameter == "entry" and fit.model.family.declaration.joining == POPAN:
        raise BayesdemogError(
            "The shares of entry sum to 1 over the occasions, so no variance describes further "
            'ones. Write entry = "recruits".'
        )
    random = [term for term in likelihood.terms if term.is_random]
    read = np.unique(rates.matrix[rates.predictors[rates.predictors >= 0]].indices)
    own = [term for term in random if np.isin(term.index, read).any()]
    terms = [term for term in own if over in term.variables and over in rates.keys]
    if not terms:
        known = dict.fromkeys(v for term in own for v in term.variables if v in rates.keys)
        hint = (
            suggestion(over, known) if known else f"For a plain mean, use predict(mean={over!r})."
        )
        raise BayesdemogError(f"{parameter} has no random effect by '{over}'. {hint}")
    for term in terms:
        if not _is_steady(term, terms):
            raise BayesdemogError(
                f"The effects of {term.name} wander or depend on others, so no one variance "
                f"describes them. For the mean of the fitted rates, use predict(mean={over!r})."
            )
    silenced = [x for x in own if "id" in x.variables and x not in terms]
    rows = fitted_rows(rates).take(np.arange(len(rates.table)))
    means = averaged(rows, [over, *(["id"] if silenced else [])])
    moments = partial(_moments, means, terms, [random.index(x) for x in terms], silenced, rows)
    found = estimates(fit, moments, is_share=not rates.is_ratio, most=_MOST_DRAWS)
    labels = plain_table(means.table).iloc[np.repeat(means.table.index, len(_QUANTITIES))]
    quantity = np.tile(_QUANTITIES, len(means.table))
    return labels.reset_index(drop=True).assign(quantity=quantity).join(found)


def _is_steady(term: Term, terms: list[Term]) -> bool:
    """Say whether each level has one same distribution, apart from those of the other terms."""
    if isinstance(term.structure, Tagged):
        return sum(getattr(x.structure, "tag", None) == term.structure.tag for x in terms) == 1
    return term.structure is None or term.name.startswith("ar1(")


def _moments(
    means: Rows, terms: list[Term], places: list[int], silenced: list[Term], rows: Rows,
    coefficients: Floats, sds: Floats,
) -> Floats:  # fmt: skip
    """Give every level the same effect in turn, and weight the rates that result."""
    ((_, weights),) = means.sources
    point, first, second = coefficients.copy(), 0.0, 0.0
    for term in silenced:
        point[:, term.index] = 0
    for node, weight in zip(*_rule(len(terms)), strict=True):
        for term, place, z in zip(terms, places, node, strict=True):
            point[:, term.index] = 0 if term.prior.is_beta else z * sds[:, [place]]
        values = rows.values(point)
        first += weight * (weights @ values.T).T
        second += weight * (weights @ values.T**2).T
    variance = np.maximum(second - first**2, 0)
    for term, place in zip(terms, places, strict=True):
        if term.prior.is_beta:  # its intercept gives its mean, and its dispersion the rest
            is_its = np.diff(rows.rates.matrix[rows.rates.predictors[:, 0]][:, term.index].indptr)
            mass, squared = weights @ rows.rates.mass, sds[:, [place]] ** 2
            variance += (weights @ is_its) * first * (mass - first) * squared / (1 + squared)
    return np.stack([first, variance, np.sqrt(variance)], axis=-1).reshape(len(point), -1)


def _rule(n_terms: int) -> tuple[Floats, Floats]:
    if n_terms in _NODES:
        return normal_rule(_NODES[n_terms], n_terms)
    from scipy.stats import qmc  # slow to import

    points = ndtri(qmc.Sobol(n_terms, seed=0).random(512))
    return points, np.full(len(points), 1 / len(points))
