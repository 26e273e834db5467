"""The mean and variance of a rate over the distribution of its random effects."""

from functools import partial

import numpy as np
from scipy.special import ndtri

from bayesdemog.base import BayesdemogError, Floats, suggestion
from bayesdemog.hmm.chain import POPAN
from bayesdemog.model.design import Rates, plain_table
from bayesdemog.model.fit import Maximum, Results
from bayesdemog.model.formulas import Tagged
from bayesdemog.model.marginal import normal_rule
from bayesdemog.model.prediction._contrasts import averaged
from bayesdemog.model.prediction._estimates import scale_of, uncertainty_of, unidentified
from bayesdemog.model.prediction._rows import Rows, fitted_rows
from bayesdemog.model.priors import Term
from bayesdemog.quantities import BOUNDARY, Quantity

_QUANTITIES = ("mean", "variance", "sd")
_MOST_DRAWS = 1000
_NODES = {1: 31, 2: 13, 3: 7}  # along each of so many terms


def variation(results: Results, parameter: str, over: str) -> Quantity:
    """See `Fit.variation`."""
    likelihood = results.definition.likelihood
    rates = results.definition.rates_of(parameter)
    results.definition.require_formula(parameter, "The variation of a random effect")
    if parameter == "entry" and results.definition.grammar.declaration.joining == POPAN:
        raise BayesdemogError(
            "The shares of entry sum to 1 over the occasions, so no variance describes further "
            'ones. Write entry = "recruits".'
        )
    random = [term for term in likelihood.terms if term.is_random]
    read = np.unique(rates.matrix[rates.predictors[rates.predictors >= 0]].indices)
    acting = [term for term in random if np.isin(term.index, read).any()]
    terms = _grouped_by(over, acting, rates)
    silenced = [term for term in acting if "id" in term.variables and term not in terms]
    rows = fitted_rows(rates).take(np.arange(len(rates.table)))
    means = averaged(rows, [over, "id"] if silenced else [over])
    places = [random.index(term) for term in terms]
    moments = partial(_moments, means, terms, places, silenced, rows)
    each = np.repeat(means.table.index, len(_QUANTITIES))
    labels = plain_table(means.table).iloc[each].rename(columns={"quantity": "quantity_"})
    labels = labels.reset_index(drop=True).assign(quantity=np.tile(_QUANTITIES, len(means.table)))
    scale = scale_of(results, parameter)
    quantity = Quantity(
        labels=labels,
        uncertainty=uncertainty_of(results, moments, _MOST_DRAWS),
        scale=scale,
        unit=results.unit_of(parameter),
        subject=f"all the values of {over} that the random effect could bring",
        flags=unidentified(results, moments, scale),
        notes=results.passed_on(),
    )
    for code, is_flagged in means.quantity(results, most=1).flags.items():
        quantity = quantity.flagged(code, is_flagged[each])
    if isinstance(results, Maximum):
        has_no_spread = results.coefficient_table()["sd"].iloc[-len(random) :].isna().to_numpy()
        if has_no_spread[places].any():
            quantity = quantity.flagged(BOUNDARY, (labels["quantity"] != "mean").to_numpy())
    return quantity


def _grouped_by(over: str, acting: list[Term], rates: Rates) -> list[Term]:
    """Choose, of the random terms that act on some rates, those whose variance is asked for."""
    terms = [term for term in acting if over in term.variables and over in rates.keys]
    if not terms:
        known = dict.fromkeys(v for term in acting for v in term.variables if v in rates.keys)
        hint = (
            suggestion(over, known) if known else f"For a plain mean, use predict(mean={over!r})."
        )
        raise BayesdemogError(f"{rates.name} has no random effect by '{over}'. {hint}")
    for term in terms:
        if not _is_steady(term, terms):
            raise BayesdemogError(
                f"The effects of {term.name} wander or depend on others, so no one variance "
                f"describes them. For the mean of the fitted rates, use predict(mean={over!r})."
            )
    return terms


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
    weights = means.sources[0].weights
    point = coefficients.copy()
    first = 0.0
    second = 0.0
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
            mass = weights @ rows.rates.mass
            squared = sds[:, [place]] ** 2
            variance += (weights @ is_its) * first * (mass - first) * squared / (1 + squared)
    return np.stack([first, variance, np.sqrt(variance)], axis=-1).reshape(len(point), -1)


def _rule(n_terms: int) -> tuple[Floats, Floats]:
    if n_terms in _NODES:
        return normal_rule(_NODES[n_terms], n_terms)
    from scipy.stats import qmc  # slow to import

    points = ndtri(qmc.Sobol(n_terms, seed=0).random(512))
    return points, np.full(len(points), 1 / len(points))
