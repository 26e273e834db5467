"""Sample structured effects on a scale that suits the data. Their prior is unchanged.

Data that pin an effect leave its standard normal a range that narrows as the sd grows, and NUTS
diverges there. So the normals are turned to the directions in which the likelihood is separately
curved, and each is stretched by 1 / its posterior sd. Its range is then near 1 at any sd. The fixed
coefficients are sampled together with whatever part of the effects imitates them.
"""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.optimize import minimize

from bayesdemog.base import Floats, Integers
from bayesdemog.model.definition import Likelihood
from bayesdemog.model.priors import MOVED_BY_MU, Term, stated_prior

_STEP = 1e-3
_STEPS_TO_MODE = 40
_MOST_FIXED = 50


class Curvature(NamedTuple):
    """What the data know of a term's effects, somewhere near the posterior's mode."""

    information: Floats  # (effects, effects), when the fixed coefficients follow them
    fixed: Integers  # those coefficients
    imitation: Floats  # (fixed, effects)


def curvatures(likelihood: Likelihood, apart: list[int]) -> dict[Term, Curvature]:
    """Give that of each term that is partly centred. The coefficients `apart` cannot follow."""
    terms = [term for term in likelihood.terms if term.is_partly_centred]
    if not terms:
        return {}
    widths = [np.full(len(x.index), 0.5 if x.is_random else 2.5) for x in likelihood.terms]
    width = np.concatenate(widths) / likelihood.spread

    def loss(point: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood.value_and_gradient(width * point)
        return float(point @ point) / 2 - value, point - width * gradient

    options = {"maxiter": _STEPS_TO_MODE}
    mode = width * minimize(loss, 0 * width, jac=True, method="L-BFGS-B", options=options).x
    found = {}
    for term in terms:
        fixed = _followers(likelihood, term, apart)
        both, n = np.append(fixed, term.index), len(fixed)
        steps = (_STEP * (np.arange(len(mode)) == j) for j in (-1, *both))
        at_mode, *beside = (likelihood.value_and_gradient(mode + x)[1][both] for x in steps)
        hessian = np.nan_to_num((at_mode - np.array(beside)) / _STEP, posinf=0, neginf=0)
        sizes, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        hessian = directions * sizes.clip(min=0) @ directions.T
        imitation = np.linalg.solve(hessian[:n, :n] + np.diag(width[fixed] ** -2), hessian[:n, n:])
        found[term] = Curvature(hessian[n:, n:] - hessian[n:, :n] @ imitation, fixed, imitation)
    return found


def _followers(likelihood: Likelihood, term: Term, apart: list[int]) -> Integers:
    places = [
        j
        for x in likelihood.terms
        if (x.parameter, x.part, x.is_random) == (term.parameter, term.part, False)
        and not x.is_in_graph_only
        and stated_prior(x)[1] in MOVED_BY_MU
        for j in x.index
    ]
    return np.setdiff1d(np.array(places, int), apart)[:_MOST_FIXED]


def directions_of(curvature: Curvature, basis: Floats) -> Floats:
    """Give the directions of the normals, of which an sd times `basis` makes the effects."""
    return np.linalg.eigh(basis.T @ curvature.information @ basis)[1]


def information_along(curvature: Curvature, columns: Floats) -> Floats:
    """Give the information on the weight of each column of effects."""
    return (columns * (curvature.information @ columns)).sum(axis=0).clip(min=1e-3)


def stretched_normals(term: Term, sd: Any, information: Any, n: int) -> Any:
    """Give `n` independent standard normals."""
    stretch = pt.sqrt(1 + information * sd**2)
    name = f"{term.full_name(term.name).replace('/', ' ')} effects"
    return pm.Normal(name, sigma=stretch, shape=n) / stretch
