"""Label the coefficients, in the user's units, and get the engine's vector back from them."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import xarray as xr
from scipy.sparse.linalg import splu

from bayesdemog.base import BayesdemogError, Floats
from bayesdemog.model.definition._likelihood import Likelihood
from bayesdemog.model.design import LinearPredictors, WithRates
from bayesdemog.model.priors import Term

# The variables of a fit that are not rates, and their dimensions.
DIMENSIONS = {"coefficient": "term", "sd": "random_term", "effect": "level"}
# Those that only some terms have, and that the likelihood does not need.
CORRELATION = "correlation"
IMPUTED = "imputed"
FURTHER = {CORRELATION: "pair", IMPUTED: "gap"}
# Beyond this, as with individual covariates, rates are worked out when they are asked for.
_MOST_STORED_RATES = 2_000


def _members(
    likelihood: Likelihood | LinearPredictors | WithRates, variable: str
) -> list[tuple[Term, str, int]]:
    """Give the term, label and index of each member of a variable."""
    terms = [term for term in likelihood.terms if term.is_random == (variable != "coefficient")]
    if variable == "sd":
        return [(term, term.name, i) for i, term in enumerate(terms)]
    return [
        (term, label, int(index))
        for term in terms
        for label, index in zip(term.labels, term.index, strict=True)
    ]


def labelled_members(likelihood: Likelihood | LinearPredictors | WithRates) -> dict[str, pd.Series]:
    """Give, for each variable that the model has, its members' indices by label."""
    by_variable = {}
    for variable in DIMENSIONS:
        members = _members(likelihood, variable)
        if members:
            indices = {term.full_name(label): index for term, label, index in members}
            by_variable[variable] = pd.Series(indices)
    return by_variable


def label_table(likelihood: Likelihood, variable: str) -> pd.DataFrame:
    """Give the `parameter` and `term` of each member of a variable."""
    rows = [
        (term.parameter, term.qualified(term.scale_name if variable == "sd" else label))
        for term, label, _ in _members(likelihood, variable)
    ]
    return pd.DataFrame(rows, columns=["parameter", "term"])


def labelled(
    likelihood: Likelihood, coefficients: Floats, sds: Floats | None, dims: tuple[str, ...]
) -> xr.Dataset:
    """Give coefficients (..., n) and standard deviations (..., random terms) as a dataset."""
    flat = coefficients.reshape(-1, likelihood.n_coefficients)
    in_units = (likelihood.to_user @ flat.T).T.reshape(coefficients.shape)
    arrays = {}
    for variable, members in labelled_members(likelihood).items():
        dim = DIMENSIONS[variable]
        values = sds if variable == "sd" else in_units[..., members.to_numpy()]
        arrays[variable] = xr.DataArray(values, {dim: list(members.index)}, (*dims, dim))
    arrays |= {x.name: x.flat(x.values(coefficients), dims) for x in likelihood.given}
    return xr.Dataset(arrays)


def unlabelled(
    likelihood: Likelihood | LinearPredictors | WithRates, dataset: xr.Dataset
) -> Floats:
    """Undo `labelled`, matching coefficients by name."""
    parts = labelled_members(likelihood)
    parts.pop("sd", None)
    try:
        arrays = [
            dataset[name].sel({DIMENSIONS[name]: list(members.index)}).values
            for name, members in parts.items()
        ]
        arrays += [rates.unlabelled(dataset[rates.name]) for rates in likelihood.given]
    except KeyError:
        raise BayesdemogError("its coefficients do not match its model. Fit it again.") from None
    order = np.argsort(np.concatenate(list(parts.values())))
    in_units = np.concatenate(arrays, axis=-1)
    in_units[..., : len(order)] = in_units[..., order]
    flat = in_units.reshape(-1, in_units.shape[-1])
    return np.asarray(splu(likelihood.to_user.tocsc()).solve(flat.T).T.reshape(in_units.shape))


def labelled_draws(likelihood: Likelihood, coefficients: Floats, sds: Floats) -> xr.Dataset:
    """Label draws (chain, draw, n), and put the rates beside them."""
    dims = "chain", "draw"
    dataset = labelled(likelihood, coefficients, sds, dims)
    for name, rates in likelihood.rates.items():
        if 0 < len(rates.table) <= _MOST_STORED_RATES:
            dataset[name] = rates.flat(rates.values(coefficients), dims)
    return dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in dims})


def with_zeros(likelihood: Likelihood, draws: xr.Dataset, absent: Collection[str]) -> xr.Dataset:
    """Put zeros in the place of the named members, which a fit has left out."""
    if not absent:
        return draws
    for name, members in labelled_members(likelihood).items():
        dim = DIMENSIONS[name]
        if name not in draws:
            shape = draws.sizes["chain"], draws.sizes["draw"], 0
            draws = draws.assign({name: (("chain", "draw", dim), np.zeros(shape))})
            draws = draws.assign_coords({dim: np.array([], object)})
        labels = [*draws[dim].values, *(x for x in members.index if f"{name} {x}" in absent)]
        draws = draws.reindex({dim: labels}, fill_value=0.0)
    return draws
