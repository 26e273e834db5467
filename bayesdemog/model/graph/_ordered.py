"""Coefficients that have their usual prior, given that they are in order."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Ordered
from scipy.special import logit

from bayesdemog.base import Floats
from bayesdemog.model.formulas import CELLS
from bayesdemog.model.graph._tensors import as_logit, distribution
from bayesdemog.model.priors import MOVED_BY_MU, Ordering, draw_term, stated_prior


def ordered(ordering: Ordering, number: int) -> Any:
    """Give the coefficients, row by row.

    PyMC's own way needs stated starting values, which `pm.do` refuses, and its draws from the
    prior are out of order.
    """
    term = ordering.term
    shape = ordering.index.shape
    kind, dist, stated = stated_prior(term)
    arguments = {key: float(np.ravel(value)[0]) for key, value in stated.items()}
    start = np.linspace(0, 1, shape[1] + 2)[1:-1]
    if dist == "Uniform":
        low = arguments["lower"]
        high = arguments["upper"]
        arguments["lower"] = low = max(low, 0) if ordering.from_zero else low
        start = low + start * (high - low)

    def draw(rng: np.random.Generator, size: Any) -> Floats:
        values = np.sort(draw_term(term, shape, ordering.from_zero, rng), axis=-1)
        return logit(values) if term.name == CELLS and kind != "probabilities" else values

    values = pm.CustomDist(
        f"ordered {kind} {number}",
        logp=lambda value: pm.logp(distribution(dist).dist(**arguments), value),
        random=draw,
        support_point=lambda *_: pt.as_tensor(np.broadcast_to(start, shape).copy()),
        shape=shape,
        transform=Ordered(positive=ordering.from_zero and dist in (*MOVED_BY_MU, "Cauchy")),
        class_name="Ordered",
    ).ravel()
    return as_logit(values) if kind == "probabilities" else values
