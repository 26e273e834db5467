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
    """Give each partly centred term's curvature. The coefficients `apart` cannot follow it."""
    terms = [term for term in likelihood.terms if term.is_partly_centred]
    if not terms:
        return {}
    mode = _rough_mode(likelihood)
    precision = _widths(likelihood) ** -2
    by_term = {}
    for term in terms:
        fixed = _followers(likelihood, term, apart)
        hessian = _hessian(likelihood, mode, np.append(fixed, term.index))
        n = len(fixed)
        imitation = np.linalg.solve(hessian[:n, :n] + np.diag(precision[fixed]), hessian[:n, n:])
        by_term[term] = Curvature(
            hessian[n:, n:] - hessian[n:, :n] @ imitation, fixed, imitation.astype(float)
        )
    return by_term


def own_information(likelihood: Likelihood, places: Integers) -> Floats:
    """Give the information on each of some coefficients, were all others known."""
    return _hessian(likelihood, _rough_mode(likelihood), places).diagonal()


def _widths(likelihood: Likelihood) -> Floats:
    """Give the sds of normal priors that stand in for the model's own."""
    widths = [np.full(len(x.index), 0.5 if x.is_random else 2.5) for x in likelihood.terms]
    return np.concatenate(widths) / likelihood.spread


def _rough_mode(likelihood: Likelihood) -> Floats:
    width = _widths(likelihood)

    def loss(point: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood.value_and_gradient(width * point)
        return float(point @ point) / 2 - value, point - width * gradient

    options = {"maxiter": _STEPS_TO_MODE}
    return width * minimize(loss, 0 * width, jac=True, method="L-BFGS-B", options=options).x


def _hessian(likelihood: Likelihood, point: Floats, places: Integers) -> Floats:
    """Give the Hessian of minus the log-likelihood in some coefficients, less any negative part."""
    step = _STEP / likelihood.spread
    moves = (step * (np.arange(len(point)) == j) for j in (-1, *places))
    here, *beside = (likelihood.value_and_gradient(point + x)[1][places] for x in moves)
    hessian = np.nan_to_num((here - np.array(beside)) / step[places, None], posinf=0, neginf=0)
    sizes, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    return np.asarray(directions * sizes.clip(min=0) @ directions.T)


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


def stretched_normals(name: str, sd: Any, information: Any, n: int) -> Any:
    """Give `n` independent standard normals."""
    stretch = pt.sqrt(1 + information * sd**2)
    return pm.Normal(f"{name.replace('/', ' ')} effects", sigma=stretch, shape=n) / stretch
