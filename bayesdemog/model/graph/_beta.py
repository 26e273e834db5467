"""Rates that are drawn from a Beta distribution, in a form that NUTS can sample."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdemog.base import Integers
from bayesdemog.model.priors import LARGEST_BETA, LOGISTIC_PER_NORMAL


def beta_logits(name: str, mean: Any, dispersion: Any, owner: Integers, is_centred: bool) -> Any:
    """Give the logits of rates, each drawn from the Beta that `owner` picks.

    A Beta has the logit of its `mean`, and `dispersion` = 1 / sqrt(alpha + beta).

    Sampling the rates themselves makes a funnel, worst for survival near 1. So unless it is
    centred, a logit is a rising function of z, shaped like its quantiles: a normal core, and
    exponential tails of rates alpha and beta. z has exactly the density that makes the rate a
    Beta, and that density is near a standard normal whatever alpha and beta are.
    """
    size = 1 / (dispersion**2 + 1 / LARGEST_BETA)
    alpha, beta = size * pt.sigmoid(mean), size * pt.sigmoid(-mean)
    # A standard normal, reweighted below, gives PyMC a place to start.
    z = pm.Normal(name, dims=f"{name} member")
    # softplus(-x) is written as softplus(x) - x, as these functions take most of the time.
    logits, weight = z, pt.sum(z**2) / 2
    if not is_centred:
        k, core = LOGISTIC_PER_NORMAL, pt.sqrt(1 / (alpha + 1) + 1 / (beta + 1))
        centre = (pt.log1p(alpha) - pt.log1p(beta))[owner]
        left, bend = (core + k / alpha)[owner], (1 / beta - 1 / alpha)[owner]
        logits = centre + left * z + bend * pt.softplus(k * z)
        weight += pt.log(left + k * bend * pt.sigmoid(k * z)).sum()
    weight += (alpha[owner] * logits - size[owner] * pt.softplus(logits)).sum()
    weight -= (np.bincount(owner) * (pt.gammaln(alpha) + pt.gammaln(beta) - pt.gammaln(size))).sum()
    pm.Potential(f"{name} density", weight)
    return logits
