"""The two kinds of interval: equal tails of draws, and Wald's about an estimate."""

from enum import Enum
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy.special import expit, logit, ndtri

from bayesdemog.base import BayesdemogError, Floats, Number

CI_PROB = 0.95
FIGURES = ("estimate", "sd", "lower", "upper", "note")

CiProb = Annotated[Number, Field(gt=0, lt=1)]
QuantileMethod = Literal["linear", "inverted_cdf"]


class Scale(Enum):
    """The range of a quantity, within which its Wald interval stays."""

    PROBABILITY = "logit"
    POSITIVE = "logarithm"
    REAL = "identity"


def check_ci_prob(ci_prob: Any) -> float:
    """Refuse what cannot be the probability of an interval."""
    is_number = isinstance(ci_prob, float | np.floating)
    if not (is_number and 0 < ci_prob < 1):
        raise BayesdemogError(
            f"ci_prob is {ci_prob!r}, but it must lie between 0 and 1. Write 0.9 for 90%."
        )
    return float(ci_prob)


def percent(ci_prob: float) -> str:
    """Spell the probability of an interval, as in "95%"."""
    return f"{100 * ci_prob:g}%"


def _tail(ci_prob: float) -> float:
    # Unrounded, 0.95 would give 0.025000000000000022, and with it another draw as the limit.
    return round((1 - check_ci_prob(ci_prob)) / 2, 15)


def normal_reach(ci_prob: float) -> float:
    """Give the number of standard errors that a Wald interval reaches to each side."""
    return float(ndtri(1 - _tail(ci_prob)))


def equal_tails(
    draws: Floats, ci_prob: float, method: QuantileMethod = "linear", weights: Floats | None = None
) -> tuple[Floats, Floats]:
    """Give the lower and upper limits of draws (draws, ...).

    With "inverted_cdf" each limit is one of the draws, as weights, counts and infinities need.
    """
    tail = _tail(ci_prob)
    with np.errstate(invalid="ignore"):
        limits = np.quantile(draws, [tail, 1 - tail], axis=0, method=method, weights=weights)
    return limits[0], limits[1]


def wald_limits(estimate: Any, sd: Any, scale: Scale, ci_prob: float) -> tuple[Floats, Floats]:
    """Give the lower and upper limits by the delta method, on the logit or the logarithm."""
    reach = normal_reach(ci_prob) * sd
    with np.errstate(all="ignore"):
        if scale is Scale.PROBABILITY:
            on_logit = reach / (estimate * (1 - estimate))
            lower = expit(logit(estimate) - on_logit)
            upper = expit(logit(estimate) + on_logit)
        elif scale is Scale.POSITIVE:
            lower = estimate * np.exp(-reach / estimate)
            upper = estimate * np.exp(reach / estimate)
        else:
            lower = estimate - reach
            upper = estimate + reach
    is_exact = sd == 0
    return np.where(is_exact, estimate, lower), np.where(is_exact, estimate, upper)
