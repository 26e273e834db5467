"""Effects that depend on each other: autoregressions, random walks and correlated effects.

Each is a matrix times standard normals, so that none needs a scan or a factorisation.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayesdemog.base import Integers
from bayesdemog.model.definition import CORRELATION, FURTHER
from bayesdemog.model.formulas import Series
from bayesdemog.model.priors import Term, tagged_sets


def dependent_effects(graph: pm.Model, sds: Mapping[Term, Any]) -> list[tuple[Integers, Any]]:
    """Give the effects' places and values, and name the correlations."""
    pieces, named = [], {}
    for term, sd in sds.items():
        if isinstance(series := term.structure, Series):
            name = term.full_name(term.name).replace("/", " ")
            if term.prior.correlation:
                share = pm.Beta(f"{name} persistence", **term.prior.correlation.arguments)
                rho = 2 * share - 1 if series.may_alternate else share
                named[term.full_name(f"rho({term.name})")] = rho
                values = _autoregression(
                    series, rho, pm.Normal(f"{name} effects", shape=len(term.index))
                )
            else:
                steps = pm.Normal(f"{name} effects", shape=len(term.index) - 1)
                walk = pt.concatenate([[0.0], pt.cumsum(np.sqrt(np.diff(series.places)) * steps)])
                values = walk - walk.mean()  # the intercept is then its mean
            pieces.append((term.index, sd * values))

    for tag, members in tagged_sets(list(sds)).items():
        terms = [term for term, _ in members]
        priors = [term.prior.correlation for term in terms if term.prior.correlation]
        prior = min(priors, key=lambda x: x.is_default)
        factor = _lkj_factor(f"partial correlations of {tag}", len(terms), prior.arguments["eta"])
        levels = pd.Index(dict.fromkeys(x for _, tagged in members for x in tagged.levels))
        standard = pm.Normal(f"{tag} effects", shape=(len(levels), len(terms)))
        for k, (term, tagged) in enumerate(members):
            values = (standard[levels.get_indexer(pd.Index(tagged.levels))] * factor[k]).sum(axis=1)
            pieces.append((term.index, sds[term] * values))
            for j, other in enumerate(terms[:k]):
                pair = f"cor({other.full_name(other.name)}, {term.full_name(term.name)})"
                named[f"{other.parameter}: {pair}"] = (factor[j] * factor[k]).sum()
    if named:
        graph.add_coord(FURTHER[CORRELATION], list(named))
        pm.Deterministic(CORRELATION, pt.stack(list(named.values())), dims=FURTHER[CORRELATION])
    return pieces


def _autoregression(series: Series, rho: Any, standard: Any) -> Any:
    """Give values of variance 1, whose correlation is rho to the power of their distance."""
    distance = series.places[:, None] - series.places
    distance = distance.round() if series.may_alternate else distance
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
