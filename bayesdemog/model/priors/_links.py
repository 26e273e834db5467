"""The links from a linear predictor to a rate, and the prior that makes that rate uniform."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfc, expit, log_ndtr, softplus

from bayesdemog.base import Floats
from bayesdemog.hmm.chain import CLOGLOG, HAZARD, IDENTITY, LOG, LOGIT, PROBIT


class LinkFunction(NamedTuple):
    """`inverse` takes a predictor and a module like NumPy, so that the graph can use it too."""

    kind: int
    scale: str  # what the predictor is called
    inverse: Callable[[Any, Any], Any]
    logs: Callable[[Floats], tuple[Floats, Floats, Floats]]  # of the rate, the rest and the slope
    uniform: tuple[str, dict[str, float]]


class Arrays:
    """Functions of arrays, under the names that PyTensor gives them."""

    exp = np.exp
    expm1 = np.expm1
    erfc = erfc
    sigmoid = expit
    sqrt = np.sqrt
    log1p = np.log1p
    softplus = softplus


def _logit_logs(eta: Floats) -> tuple[Floats, Floats, Floats]:
    log_p = -np.logaddexp(0, -eta)
    log_q = -np.logaddexp(0, eta)
    return log_p, log_q, log_p + log_q


def _hazard_logs(eta: Floats) -> tuple[Floats, Floats, Floats]:
    log_hazard = -eta.clip(-700, 700)
    hazard = np.exp(log_hazard)
    return -hazard, np.log(-np.expm1(-hazard)), log_hazard - hazard


def _cloglog_logs(eta: Floats) -> tuple[Floats, Floats, Floats]:
    log_q, log_p, log_slope = _hazard_logs(-eta)
    return log_p, log_q, log_slope


def _probit_logs(eta: Floats) -> tuple[Floats, Floats, Floats]:
    return log_ndtr(eta), log_ndtr(-eta), -(eta**2 + np.log(2 * np.pi)) / 2


def _log_logs(eta: Floats) -> tuple[Floats, Floats, Floats]:
    """A ratio has no rest. With 1 in its place, what would be the logit is the logarithm."""
    return eta, 0 * eta, eta


def _identity_logs(rate: Floats) -> tuple[Floats, Floats, Floats]:
    rate = rate.clip(1e-300, 1 - 1e-16)
    return np.log(rate), np.log1p(-rate), 0 * rate


LINKS = {
    "logit": LinkFunction(
        LOGIT,
        "logit",
        lambda x, xp: xp.sigmoid(x),
        _logit_logs,
        ("Logistic", {"mu": 0.0, "s": 1.0}),
    ),
    "hazard": LinkFunction(
        HAZARD,
        "negative log hazard",
        lambda x, xp: xp.exp(-xp.exp(-x)),
        _hazard_logs,
        ("Gumbel", {"mu": 0.0, "beta": 1.0}),
    ),
    "cloglog": LinkFunction(
        CLOGLOG,
        "complementary log-log",
        lambda x, xp: -xp.expm1(-xp.exp(x)),
        _cloglog_logs,
        ("LeftGumbel", {"mu": 0.0, "beta": 1.0}),
    ),
    "probit": LinkFunction(
        PROBIT,
        "probit",
        lambda x, xp: xp.erfc(-x / np.sqrt(2)) / 2,
        _probit_logs,
        ("Normal", {"mu": 0.0, "sigma": 1.0}),
    ),
}
USUAL_LINK = LINKS["logit"]
# For rates that a user's graph gives, in place of coefficients.
AS_GIVEN = LinkFunction(
    IDENTITY,
    "probability",
    lambda x, xp: x,
    _identity_logs,
    ("Uniform", {"lower": 0.0, "upper": 1.0}),
)
# Rates of entry that may pass 1. Recruits are expected to be fewer than the animals there.
_LOG = LinkFunction(
    LOG, "log", lambda x, xp: xp.exp(x), _log_logs, ("Normal", {"mu": 0.0, "sigma": 1.0})
)
RATIO_LINKS = {
    "growth": _LOG,
    "recruits": _LOG._replace(uniform=("Normal", {"mu": -1.0, "sigma": 1.5})),
}


def rates_under(link: LinkFunction, eta: Floats) -> Floats:
    """Give the rates at some predictors."""
    with np.errstate(over="ignore"):
        return np.asarray(link.inverse(eta, Arrays))
