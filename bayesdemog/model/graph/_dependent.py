"""Effects that depend on each other: autoregressions, walks, smooths and correlated effects.

Each is a matrix times standard normals, so that none needs a scan or a factorisation.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayesdemog.base import Floats, Integers
from bayesdemog.model.definition import CORRELATION, FURTHER
from bayesdemog.model.formulas import Series, Tagged
from bayesdemog.model.graph._partly_centred import (
    Curvature,
    directions_of,
    information_along,
    stretched_normals,
)
from bayesdemog.model.priors import Term, tagged_sets

_DEGREE = 4


def dependent_effects(
    graph: pm.Model, sds: Mapping[Term, Any], curvatures: Mapping[Term, Curvature]
) -> list[tuple[Integers, Any]]:
    """Give the effects' places and values, and name the correlations."""
    pieces = []
    correlations = {}
    for term, curvature in curvatures.items():
        sd = sds[term]
        series = term.structure
        if isinstance(series, Series) and term.prior.correlation:
            name = f"{term.full_name(term.name).replace('/', ' ')} persistence"
            share = pm.Beta(name, **term.prior.correlation.arguments)
            rho = 2 * share - 1 if series.may_alternate else share
            correlations[term.full_name(f"rho({term.name})")] = rho
            values = _autoregression(series, rho, _shocks(term, series, curvature, sd, rho))
        else:
            values = _walk_or_independent(term, curvature, sd)
        pieces.append((term.index, sd * values))

    for tag, members in tagged_sets(list(sds)).items():
        effects, pairs = _correlated_effects(tag, members, sds)
        pieces += effects
        correlations.update(pairs)
    if correlations:
        dim = FURTHER[CORRELATION]
        graph.add_coord(dim, list(correlations))
        pm.Deterministic(CORRELATION, pt.stack(list(correlations.values())), dims=dim)
    return pieces


def _walk_or_independent(term: Term, curvature: Curvature, sd: Any) -> Any:
    """Give a term's effects over its sd: a random walk for a series, and else independent."""
    n = len(term.index)
    basis = np.eye(n)
    if isinstance(term.structure, Series):
        basis = np.tri(n, n - 1, -1) * np.sqrt(np.diff(term.structure.places))
        basis -= basis.mean(axis=0)  # the intercept is then the walk's mean
    basis = basis @ directions_of(curvature, basis)
    weights = stretched_normals(
        term.full_name(term.name), sd, information_along(curvature, basis), len(basis.T)
    )
    return (basis * weights).sum(axis=1)


def _correlated_effects(
    tag: str, members: Sequence[tuple[Term, Tagged]], sds: Mapping[Term, Any]
) -> tuple[list[tuple[Integers, Any]], dict[str, Any]]:
    """Give the places and effects of the terms that share a tag, and their correlations by name."""
    terms = [term for term, _ in members]
    priors = [term.prior.correlation for term in terms if term.prior.correlation]
    prior = min(priors, key=lambda x: x.is_default)
    factor = _lkj_factor(f"partial correlations of {tag}", len(terms), prior.arguments["eta"])
    levels = pd.Index(dict.fromkeys(x for _, tagged in members for x in tagged.levels))
    standard = pm.Normal(f"{tag} effects", shape=(len(levels), len(terms)))
    pieces = []
    correlations = {}
    for k, (term, tagged) in enumerate(members):
        values = (standard[levels.get_indexer(pd.Index(tagged.levels))] * factor[k]).sum(axis=1)
        pieces.append((term.index, sds[term] * values))
        for j, other in enumerate(terms[:k]):
            pair = f"cor({other.full_name(other.name)}, {term.full_name(term.name)})"
            correlations[f"{other.parameter}: {pair}"] = (factor[j] * factor[k]).sum()
    return pieces, correlations


def _shocks(term: Term, series: Series, curvature: Curvature, sd: Any, rho: Any) -> Any:
    """Give an autoregression's standard normals. A polynomial in rho tracks their information."""
    distance = series.distances

    def basis(r: float) -> Floats:
        fresh = np.append(1, np.sqrt(1 - r ** (2 * np.diag(distance, -1))))
        return np.tril(r ** distance.clip(min=0)) * fresh

    turn = directions_of(curvature, basis(0.6))
    nodes = np.linspace(-0.95 if series.may_alternate else 0.01, 0.95, 20)
    logs = np.log([information_along(curvature, basis(r) @ turn) for r in nodes])
    polynomial: Any = 0.0
    for coefficients in np.polyfit(nodes, logs, _DEGREE):
        polynomial = polynomial * rho + coefficients
    return (
        turn * stretched_normals(term.full_name(term.name), sd, pt.exp(polynomial), len(turn))
    ).sum(axis=1)


def _autoregression(series: Series, rho: Any, standard: Any) -> Any:
    """Give values of variance 1, whose correlation is rho to the power of their distance."""
    distance = series.distances
    shocks = standard * pt.concatenate([[1.0], pt.sqrt(1 - rho ** (2 * np.diag(distance, -1)))])
    # A power of 0 would have no gradient at a rho of 0.
    carried = (distance > 0) * rho ** np.where(distance > 0, distance, 1)
    return shocks + (carried * shocks).sum(axis=1)


def _lkj_factor(name: str, n: int, eta: float) -> Any:
    """Give the Cholesky factor of an LKJ matrix, from its partial correlations.

    They are independent Betas (Lewandowski, Kurowicka and Joe 2009), which compile far faster
    than `pm.LKJCholeskyCov`, and leave each sd its own prior.
    """
    rows, columns = np.tril_indices(n, -1)
    shape = eta + (n - 2 - columns) / 2
    partial = pt.zeros((n, n))[rows, columns].set(
        2 * pm.Beta(name, shape, shape, shape=len(rows)) - 1
    )
    shrinkage = pt.log1p(-(partial**2)) / 2
    return (partial + np.eye(n)) * pt.exp(pt.cumsum(shrinkage, axis=1) - shrinkage)
