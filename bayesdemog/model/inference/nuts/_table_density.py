"""The priors' part of the log-posterior and of its gradient, for any model, in cached kernels.

The PyMC model of `graph` is the definition, and tests hold this against it. As it reads the
priors from tables, a new model needs no compilation. Constants are left out.
"""

import math

import numpy as np

from bayesdemog.base import Floats, Integers
from bayesdemog.hmm.kernel import add_log, inner, logistic
from bayesdemog.model.priors import LARGEST_BETA, LOGISTIC_PER_NORMAL

# Each law is for (value - location) / scale. LOGIT_BETA is that of the logit of a Beta.
FLAT, NORMAL, STUDENT, LOGIT_BETA, LAPLACE, GAMMA, INVERSE_GAMMA, LOG_NORMAL, GUMBEL = range(9)
# Where a value lies. Of a RATE between two limits, the coefficient is the logit.
ANYWHERE, POSITIVE, BETWEEN, RATE = range(4)
STANDARD, CENTRED, BETA, CENTRED_BETA = range(4)

# The columns of `Unknowns.kinds` and `Unknowns.numbers`.
LAW, SUPPORT, BELOW, STICK = range(4)
LOCATION, SCALE, SHAPE, SECOND_SHAPE, LOG_REPEATS, INFORMATION = range(6)
NO_STICK = -2
LAST_STICK = -1


@inner()
def _sides(x: float) -> tuple[float, float, float, float]:
    """Give the logistic function of x and of -x, and their logarithms."""
    odds = math.exp(-abs(x))
    larger = 1 / (1 + odds)
    log_larger = -math.log1p(odds)
    if x > 0:
        return larger, larger * odds, log_larger, log_larger - x
    return larger * odds, larger, log_larger + x, log_larger


@inner()
def _digamma(x: float) -> float:
    total = 0.0
    while 0 < x < 20:
        total = total - 1 / x
        x = x + 1
    y = 1 / (x * x)
    return total + np.log(x) - 0.5 / x - y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y / 240)))


@inner()
def _law(law: int, x: float, a: float, b: float) -> tuple[float, float]:
    """Give a standard log-density and its slope."""
    if law == NORMAL:
        return -x * x / 2, -x
    if law == STUDENT:
        return -(a + 1) / 2 * math.log1p(x * x / a), -(a + 1) * x / (a + x * x)
    if law == LAPLACE:
        return -abs(x), -np.sign(x)
    if law == GUMBEL:
        return -x - math.exp(-x), math.exp(-x) - 1
    if law == GAMMA:
        return (a - 1) * math.log(x) - x, (a - 1) / x - 1
    if law == INVERSE_GAMMA:
        return -(a + 1) * math.log(x) - 1 / x, (1 / x - a - 1) / x
    if law == LOG_NORMAL:
        return -math.log(x) * (1 + math.log(x) / (2 * a * a)), -(1 + math.log(x) / (a * a)) / x
    return 0.0, 0.0


@inner()
def _confine(support: int, x: float, low: float, width: float) -> tuple[float, float, float, float]:
    """Give the value for a free number, its slope, the log of the Jacobian, and its slope."""
    if support == ANYWHERE:
        return x, 1.0, 0.0, 0.0
    if support == POSITIVE:
        return math.exp(x), math.exp(x), x, 1.0
    p, q, log_p, log_q = _sides(x)
    value = low + width * p
    slope = width * p * q
    if support == RATE:
        rest = 1 - (low + width) + width * q
        slope = slope / (value * rest)
        value = math.log(value / rest)
    return value, slope, log_p + log_q, q - p


@inner()
def _beta_effects(
    point: Floats, term: Integers, sd: int, values: Floats, slopes: Floats, back: bool
) -> float:
    """Make the effects of `_beta`; or, going `back`, give their log-density and add its slopes."""
    mean = values[term[3]]
    k = LOGISTIC_PER_NORMAL
    size = 1 / (values[sd] ** 2 + 1 / LARGEST_BETA)
    share, rest, _, _ = _sides(mean)
    a = size * share
    b = size * rest
    centre = math.log1p(a) - math.log1p(b)
    core = math.sqrt(1 / (a + 1) + 1 / (b + 1))
    core_a = -0.5 / (core * (a + 1) ** 2)
    core_b = -0.5 / (core * (b + 1) ** 2)
    n = term[1] - term[0]
    total = n * (math.lgamma(size) - math.lgamma(a) - math.lgamma(b))
    d_a = n * (_digamma(size) - _digamma(a))
    d_b = n * (_digamma(size) - _digamma(b))
    for j in range(term[0], term[1]):
        z = point[j]
        up, down, log_up, log_down = _sides(k * z)
        logit = z if term[2] == CENTRED_BETA else centre + core * z - log_down / b + log_up / a
        if not back:
            values[j] = logit - mean
            continue
        p, q, log_p, log_q = _sides(logit)
        total = total + a * log_p + b * log_q
        d_a = d_a + log_p
        d_b = d_b + log_q
        slopes[term[3]] -= slopes[j]
        slopes[j] = pull = slopes[j] + a * q - b * p
        if term[2] == BETA:
            stretch = core + k * (up / b + down / a)
            total += math.log(stretch)
            slopes[j] = pull * stretch + k * k * up * down * (1 / b - 1 / a) / stretch
            d_a += pull * (1 / (1 + a) + core_a * z - log_up / a**2)
            d_b += pull * (-1 / (1 + b) + core_b * z + log_down / b**2)
            d_a += (core_a - k * down / a**2) / stretch
            d_b += (core_b - k * up / b**2) / stretch
    if back:
        slopes[term[3]] += (d_a - d_b) * a * rest
        slopes[sd] -= 2 * values[sd] * size * (d_a * a + d_b * b)
    return total


@inner()
def _shrink(information: float, sd: float) -> float:
    return 1 / math.sqrt(1 + information * sd * sd) if information else 1.0


@inner()
def _normal_effects(
    point: Floats, numbers: Floats, term: Integers, sd: int, values: Floats, slopes: Floats
) -> float:
    """Give the log-density of normal effects, and add its slopes."""
    total = 0.0
    spread = values[sd]
    logs = (0.0, 1.0, 1.0)
    shift = slopes[term[3]] / (term[1] - term[0]) if term[3] >= 0 else 0.0
    for j in range(term[0], term[1]):
        pull = slopes[j] - shift
        z = point[j]
        if term[2] == STANDARD:
            shrink = _shrink(numbers[j, INFORMATION], spread)
            z = z * shrink
            logs = add_log(logs, shrink, 1.0)
            in_z = pull * spread - z
            total = total - z * z / 2
            slopes[j] = in_z * shrink
            slopes[sd] += pull * z - (in_z * z + 1) * numbers[j, INFORMATION] * spread * shrink**2
        else:
            z /= spread
            total = total - z * z / 2 - math.log(spread)
            slopes[j] = pull - z / spread
            slopes[sd] += (z * z - 1) / spread
    return total + logs[0] + math.log(logs[1])


@inner()
def expand(point: Floats, kinds: Integers, numbers: Floats, terms: Integers) -> Floats:
    """Give two rows: the coefficients and sds, and the free numbers once they are in order."""
    both = np.empty((2, len(point)))
    values = both[0]
    free = both[1]
    for j in range(len(point)):
        below = kinds[j, BELOW]
        free[j] = point[j] if below < 0 else free[below] + math.exp(point[j])
        low = numbers[j, LOCATION]
        width = numbers[j, SCALE]
        values[j] = _confine(kinds[j, SUPPORT], free[j], low, width)[0]
    for j in range(len(point)):
        # A cell takes its share of what is left of the stick; the reference takes the end.
        values[j] -= numbers[j, LOG_REPEATS]
        later = kinds[j, STICK]
        while later >= 0:
            values[j] -= _sides(free[later])[3]
            later = kinds[later, STICK]
    for i in range(len(terms)):
        term = terms[i]
        sd = len(point) - len(terms) + i
        if term[2] >= BETA:
            _beta_effects(point, term, sd, values, values, np.bool_(False))
            continue
        for j in range(term[0], term[1]):
            if term[2] == STANDARD:
                values[j] *= values[sd] * _shrink(numbers[j, INFORMATION], values[sd])
            if term[3] >= 0:  # what is sampled is the intercept plus the mean of its effects
                values[term[3]] -= values[j] / (term[1] - term[0])
    return both


@inner()
def _stated_priors(both: Floats, kinds: Integers, numbers: Floats, slopes: Floats) -> float:
    """Give the log-density of all that is no random effect, and write its slopes."""
    room = np.empty((3, len(slopes)))
    total = 0.0
    logs = (0.0, 1.0, 1.0)
    for j in range(len(slopes)):
        value = both[0 if kinds[j, STICK] == NO_STICK else 1, j]
        room[0, j] = (value - numbers[j, LOCATION]) / numbers[j, SCALE]
    logistic(room[0], room[1], room[2])
    for j in range(len(slopes)):
        x = room[0, j]
        p = room[1, j]
        q = room[2, j]
        a = numbers[j, SHAPE]
        b = numbers[j, SECOND_SHAPE]
        if kinds[j, LAW] == LOGIT_BETA:  # most are, so they share their logarithms
            density = -b * x if x > 0 else a * x
            slope = a * q - b * p
            logs = add_log(logs, max(p, q), a + b)
        else:
            density, slope = _law(kinds[j, LAW], x, a, b)
        total = total + density
        slopes[j] = slope / numbers[j, SCALE]
    return float(total + logs[0] + logs[2] * math.log(logs[1]))


@inner()
def add_priors(
    point: Floats, both: Floats, kinds: Integers, numbers: Floats, terms: Integers,
    gradient: Floats, slopes: Floats,
) -> float:  # fmt: skip
    """Give the log-prior, and write its slopes plus what the likelihood's `gradient` gives."""
    n = len(gradient)
    values = both[0]
    free = both[1]
    total = _stated_priors(both, kinds, numbers, slopes)
    for j in range(n):
        slopes[j] += gradient[j]
        later = kinds[j, STICK]
        while later >= 0:
            slopes[later] += gradient[j] * _sides(free[later])[0]
            later = kinds[later, STICK]
    for i in range(len(terms)):
        if terms[i, 2] >= BETA:
            total += _beta_effects(point, terms[i], n + i, values, slopes, np.bool_(True))
        else:
            total += _normal_effects(point, numbers, terms[i], n + i, values, slopes)
    for j in range(len(point)):
        low = numbers[j, LOCATION]
        width = numbers[j, SCALE]
        _, slope, jacobian, jacobian_slope = _confine(kinds[j, SUPPORT], free[j], low, width)
        total = total + jacobian
        slopes[j] = slopes[j] * slope + jacobian_slope
    for j in range(len(point) - 1, -1, -1):
        if kinds[j, BELOW] >= 0:
            slopes[kinds[j, BELOW]] += slopes[j]
            total = total + point[j]
            slopes[j] = slopes[j] * math.exp(point[j]) + 1
    return float(total)
