"""The groups of a link that are no multinomial logit, and their gradients."""

import math

from bayesdemog.base import Floats
from bayesdemog.hmm.chain import CLOGLOG, LOG, PROBIT, WALL
from bayesdemog.hmm.kernel._compile import inner


@inner()
def log_logistic(x: float) -> float:
    """Give the logarithm of the logistic function."""
    return min(x, 0.0) - math.log1p(math.exp(-abs(x)))


@inner()
def as_given(rates: Floats, power: float, cells: Floats) -> float:
    """Write the rates over the interval into `cells`, and give their sum."""
    total = 0.0
    for k in range(len(rates)):
        if power == 1.0 or k > 0:
            cells[k] = rates[k]
        else:
            cells[k] = rates[k] ** power if power > 0.0 else 1.0 - (1.0 - rates[k]) ** -power
        total += cells[k]
    return total


@inner()
def other_link(kind: int, eta: float, power: float) -> tuple[float, float, float]:
    """Give a lone rate over the interval, its complement, and its slope in the predictor."""
    if kind == LOG:
        rate = math.exp(min(eta, 700.0))
        return rate, 0.0, rate
    if kind == PROBIT:
        x = min(max(eta, -37.0), 37.0)
        log_tail = math.log(math.erfc(abs(x) / math.sqrt(2)) / 2)
        log_bulk = math.log1p(-math.exp(log_tail))
        log_p, log_q = (log_bulk, log_tail) if x > 0 else (log_tail, log_bulk)
        log_slope = -x * x / 2 - math.log(2 * math.pi) / 2
    else:
        log_hazard = min(max(eta if kind == CLOGLOG else -eta, -700.0), 700.0)
        hazard = math.exp(log_hazard)
        log_event = math.log(-math.expm1(-hazard)) if hazard < 1 else math.log1p(-math.exp(-hazard))
        log_p, log_q = (log_event, -hazard) if kind == CLOGLOG else (-hazard, log_event)
        log_slope = log_hazard - hazard
    log_base, size = (log_p, power) if power > 0.0 else (log_q, -power)
    raised = math.exp(size * log_base)
    rest = -math.expm1(size * log_base)
    slope = size * math.exp(log_slope + (size - 1.0) * log_base)
    return (raised, rest, slope) if power > 0.0 else (rest, raised, slope)


@inner()
def fill_apart(eta: Floats, power: float, mass: float, cells: Floats) -> float:
    """Write the cells of a group that is apart, and give its reference."""
    total = 0.0
    for k in range(len(eta)):
        cells[k] = math.exp((power if k == 0 else 1.0) * log_logistic(eta[k]))
        total += cells[k]
    for k in range(len(eta) if total > mass else 0):
        cells[k] *= (total / mass) ** -WALL
    return max(mass - total, 0.0)


@inner()
def pull_apart(
    eta: Floats, power: float, mass: float, cells: Floats, d_cells: Floats, d_reference: float
) -> None:
    """Overwrite the predictors of a group that is apart with their gradient."""
    total = weighted = 0.0
    for k in range(len(eta)):
        total += math.exp((power if k == 0 else 1.0) * log_logistic(eta[k]))
        weighted += cells[k] * d_cells[k]
    scale = (total / mass) ** -WALL if total > mass else 1.0
    shared = WALL * weighted / total if total > mass else d_reference
    for k in range(len(eta)):
        own = power if k == 0 else 1.0
        slope = own * math.exp(own * log_logistic(eta[k]) + log_logistic(-eta[k]))
        eta[k] = slope * (scale * d_cells[k] - shared)
