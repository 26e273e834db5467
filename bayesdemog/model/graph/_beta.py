"""Rates that are drawn from a Beta distribution, in a form that NUTS can sample."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import logit

from bayesdemog.base import Floats, Integers
from bayesdemog.model.priors import LARGEST_BETA, LOGISTIC_PER_NORMAL, Arrays

_WIDEST = 100.0


def beta_logits(name: str, mean: Any, dispersion: Any, owner: Integers, is_centred: bool) -> Any:
    """Give the logits of rates, each drawn from the Beta that `owner` picks.

    A Beta has the logit of its `mean`, and `dispersion` = 1 / sqrt(alpha + beta).

    Sampling the rates themselves makes a funnel, worst for survival near 1. So unless it is
    centred, a logit is a rising function of z, shaped like its quantiles: a normal core, and
    exponential tails of rates alpha and beta. z has exactly the density that makes the rate a
    Beta, and that density is near a standard normal whatever alpha and beta are.
    """
    size = 1 / (dispersion**2 + 1 / LARGEST_BETA)
    alpha = size * pt.sigmoid(mean)
    beta = size * pt.sigmoid(-mean)

    def log_density(z: Any, alpha: Any, beta: Any, _: Any) -> Any:
        logits, stretch = (z, 1.0) if is_centred else _shaped(z, alpha, beta, owner, pt)
        size = alpha + beta
        # softplus(-x) is written as softplus(x) - x, as these functions take most of the time.
        each = pt.log(stretch) + alpha[owner] * logits - size[owner] * pt.softplus(logits)
        constants = pt.gammaln(alpha) + pt.gammaln(beta) - pt.gammaln(size)
        return each.sum() - (np.bincount(owner) * constants).sum()

    def draw(alpha: Floats, beta: Floats, _: Any, rng: np.random.Generator, size: Any) -> Floats:
        logits = logit(rng.beta(alpha[owner], beta[owner]).clip(1e-15, 1 - 1e-15))
        if is_centred:
            return logits
        low = np.full(len(owner), -_WIDEST)
        high = np.full(len(owner), _WIDEST)
        for _ in range(50):
            middle = (low + high) / 2
            is_above = _shaped(middle, alpha, beta, owner, Arrays)[0] > logits
            low = np.where(is_above, low, middle)
            high = np.where(is_above, middle, high)
        return low

    z = pm.CustomDist(
        name, alpha, beta, owner, logp=log_density, random=draw,
        support_point=lambda *_: pt.zeros(len(owner)), signature="(k),(k),(n)->(n)",
        dims=f"{name} member", class_name="BetaRates",
    )  # fmt: skip
    return z if is_centred else _shaped(z, alpha, beta, owner, pt)[0]


def _shaped(z: Any, alpha: Any, beta: Any, owner: Integers, xp: Any) -> tuple[Any, Any]:
    """Give the logits, and their slopes in z."""
    k = LOGISTIC_PER_NORMAL
    core = xp.sqrt(1 / (alpha + 1) + 1 / (beta + 1))
    centre = (xp.log1p(alpha) - xp.log1p(beta))[owner]
    left = (core + k / alpha)[owner]
    bend = (1 / beta - 1 / alpha)[owner]
    return centre + left * z + bend * xp.softplus(k * z), left + k * bend * xp.sigmoid(k * z)
