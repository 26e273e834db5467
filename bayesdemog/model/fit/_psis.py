"""Leave out each of many histories, by Pareto-smoothed importance sampling.

The method is that of Vehtari et al. (2024), with the tail fitted as by Zhang and Stephens (2009),
and the results are ArviZ's, as a test checks. Only the tail is sorted here: any other draw's weight
is 1 / its likelihood, so their product is known.
"""

from functools import partial

import numpy as np
from scipy.special import logsumexp, softmax

from bayesdemog.base import Floats, by_rows

_CONSTANT = 1e-10
_SHORTEST_TAIL = 5
_PRIOR_DRAWS = 10
_PRIOR_K = 0.5


def left_out(values: Floats, r_eff: float) -> Floats:
    """Give a row for each of the log-likelihoods (histories, draws).

    It holds LOO, Pareto k, the log of the mean likelihood, and the variance of its log.
    """
    return by_rows(partial(_left_out, r_eff=r_eff), values)


def _left_out(values: Floats, r_eff: float) -> Floats:
    n = values.shape[1]
    n_tail = min(int(3 * np.sqrt(n / r_eff) if n * r_eff > 225 else n / 5), n - 1)
    parted = np.partition(values, n_tail, axis=1)
    top = values.max(axis=1)
    low = values.min(axis=1)
    tail = np.sort(parted[:, :n_tail] - low[:, None], axis=1)[:, ::-1]
    weights = np.exp(low[:, None] - parted[:, n_tail:])
    k, log_weights = _smoothed(-tail, weights[:, :1])
    total = weights.sum(axis=1) + np.exp(log_weights).sum(axis=1)
    products = np.column_stack([log_weights + tail, np.full(len(tail), np.log(n - n_tail))])
    loo = low + logsumexp(products, axis=1) - np.log(total)
    density = top + np.log(np.exp(values - top[:, None]).mean(axis=1))
    figures = np.column_stack([loo, k, density, values.var(axis=1, ddof=1)])
    is_constant = top - low < _CONSTANT  # as for an animal marked on the last occasion
    return np.where(is_constant[:, None], top[:, None] * [1, np.nan, 1, 0], figures)


def _smoothed(logs: Floats, cutoff: Floats) -> tuple[Floats, Floats]:
    """Give k, and the quantiles of a generalised Pareto in place of the rising log-weights."""
    count, n = logs.shape
    if n < _SHORTEST_TAIL:
        return np.full(count, np.inf), logs
    excess = np.exp(logs) - cutoff
    n_grid = 30 + int(np.sqrt(n))
    steps = 1 - np.sqrt(n_grid / (np.arange(n_grid) + 0.5))
    grid = 1 / excess[:, -1:] + steps / (3 * excess[:, [int(n / 4 + 0.5) - 1]])
    shapes = np.log1p(-grid[..., None] * excess[:, None]).mean(axis=2)
    best = (grid * softmax(n * (np.log(-grid / shapes) - shapes - 1), axis=1)).sum(axis=1)[:, None]
    shape = np.log1p(-best * excess).mean(axis=1, keepdims=True)
    k = (n * shape + _PRIOR_DRAWS * _PRIOR_K) / (n + _PRIOR_DRAWS)
    quantiles = cutoff - shape / best * np.expm1(-k * np.log1p(-(np.arange(n) + 0.5) / n)) / k
    # Too few distinct draws leave no tail to fit.
    is_fitted = np.isfinite(quantiles).all(axis=1, keepdims=True) & (logs[:, :1] < 0)
    smoothed = np.where(is_fitted, np.log(quantiles).clip(max=0), logs)
    return np.where(is_fitted, k, np.inf)[:, 0], smoothed
