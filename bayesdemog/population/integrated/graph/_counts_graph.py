"""Counts alone: the priors, and the likelihood with the true numbers summed out."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import eigh

from bayesdemog.base import BayesdemogError
from bayesdemog.model.priors import Prior
from bayesdemog.population.integrated.inputs import YearlyCounts
from bayesdemog.population.integrated.joint import NUMBERS


def walk_graph(census: YearlyCounts, priors: Mapping[str, Prior]) -> pm.Model:
    """Give the Kalman filter's likelihood from a flat start, with no loop over the years.

    The changes between log counts have the covariance process_sd² times their lengths, plus
    count_sd² times a constant band. One rotation makes both diagonal.
    """
    years = np.flatnonzero(census.is_counted)
    lengths = np.diff(years).astype(float)
    n = len(years) - 1
    band, rotation = eigh(2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1), np.diag(lengths))
    changes = np.diff(np.log(census.values[years])) @ rotation
    with pm.Model(model=None) as graph:
        drawn = {name: getattr(pm, x.dist)(name, **x.arguments) for name, x in priors.items()}
        count_sd: Any = drawn.get("count_sd", census.sd)
        variance = drawn["process_sd"] ** 2 + count_sd**2 * band
        pm.Normal("changes", drawn["r"] * (lengths @ rotation), pt.sqrt(variance), observed=changes)
    return graph


def check_walk_graph(graph: object, census: YearlyCounts, priors: Mapping[str, Prior]) -> None:
    """Refuse a user's graph from which the numbers cannot be drawn."""
    declared = walk_graph(census, priors)
    changes = declared.rvs_to_values[declared["changes"]].data
    if not isinstance(graph, pm.Model) or not any(
        x.name == "changes" and np.array_equal(graph.rvs_to_values[x].data, changes)
        for x in graph.observed_RVs
    ):
        raise BayesdemogError(
            "graph: this is not a PyMC model that observes these counts. Start from this model's "
            "own to_pymc(), and add to it or replace its parts with pm.do."
        )
    unobserved = {x.name: x for x in (*graph.free_RVs, *graph.deterministics)}
    for name in priors:
        if name not in unobserved or unobserved[name].ndim:
            raise BayesdemogError(
                f"graph: {name} must stay one unknown number, from which the true numbers are "
                "drawn. Replace it by a variable, or give it a narrow prior."
            )
    for name in unobserved:
        if name == NUMBERS or "/" in name:
            raise BayesdemogError(f"graph: a fit cannot hold a variable '{name}'. Rename it.")
    for variable in graph.free_RVs:
        if not variable.dtype.startswith("float"):
            raise BayesdemogError(
                f"graph: NUTS cannot move the discrete variable '{variable.name}'. Sum it out."
            )
