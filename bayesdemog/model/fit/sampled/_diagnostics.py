"""Summaries, R-hat and effective sample sizes of many variables at once.

The methods are those of Vehtari et al. (2021), and the results are ArviZ's, as a test checks. ArviZ
takes one variable at a time and ranks each three times, which for a large model outlasts sampling.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import fft
from scipy.special import ndtri

from bayesdemog.base import Floats, by_rows
from bayesdemog.quantities import CI_PROB, equal_tails

_COLUMNS = ["estimate", "sd", "lower", "upper", "r_hat", "ess_bulk"]
_FEWEST_DRAWS = 4


def summarise_draws(draws: Floats, ci_prob: float = CI_PROB) -> pd.DataFrame:
    """Summarise draws (chain, draw, n)."""
    figures = by_rows(partial(_summarise, ci_prob=ci_prob), np.moveaxis(draws, -1, 0))
    return pd.DataFrame(figures, columns=_COLUMNS)


def ess_of_means(draws: Floats) -> Floats:
    """Give the effective sample size for the mean of each variable in (chain, draw, ...)."""
    by_variable = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
    return by_rows(lambda x: _ess(_halves(x)), by_variable)


def _summarise(draws: Floats, ci_prob: float) -> Floats:
    """Give the columns for draws (n, chain, draw)."""
    n, n_chains, n_draws = draws.shape
    flat = draws.reshape(n, n_chains * n_draws)
    halves = _halves(draws)
    r_hat = ess = np.full(n, np.nan)
    if n_draws >= _FEWEST_DRAWS and n:
        scores = _normal_scores(halves)
        ess = _ess(scores)
        if n_chains > 1:
            folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
            bulk = _r_hat(scores)
            tails = _r_hat(_normal_scores(folded))
            r_hat = np.where(tails > bulk, tails, bulk)
    diagnostics = np.where(np.isnan(flat).any(axis=1), np.nan, [r_hat, ess])
    limits = equal_tails(flat.T, ci_prob)
    return np.column_stack([flat.mean(axis=1), flat.std(axis=1, ddof=1), *limits, *diagnostics])


def _halves(draws: Floats) -> Floats:
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., draws.shape[2] - half :]], axis=1)


def _normal_scores(draws: Floats) -> Floats:
    """Replace each draw by the normal quantile of its rank. Equal draws share their mean rank."""
    flat = draws.reshape(len(draws), -1)
    size = flat.shape[1]
    order = (flat.argsort(axis=1) + size * np.arange(len(flat))[:, None]).ravel()
    ordered = flat.ravel()[order]
    is_new = np.append(True, ordered[1:] != ordered[:-1])
    is_new[::size] = True
    firsts = np.flatnonzero(is_new)
    lengths = np.diff(firsts, append=len(order))
    by_half_rank = ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    scores = np.empty(len(order))
    scores[order] = by_half_rank[2 * (firsts % size) + lengths - 1].repeat(lengths)
    return scores.reshape(draws.shape)


def _r_hat(draws: Floats) -> Floats:
    n = draws.shape[2]
    between = draws.mean(axis=2).var(axis=1, ddof=1)
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + (n - 1) / n)


def _ess(draws: Floats) -> Floats:
    """Sum the autocorrelations in pairs, while these are positive, and never let them rise."""
    count, n_chains, n = draws.shape
    means = draws.mean(axis=2)
    length = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(draws - means[..., None], length)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), length)[:, :n] / n
    within = covariance[:, :1] * n / (n - 1)
    variance = covariance[:, 0] + means.var(axis=1, ddof=1)
    correlation = 1 - (within - covariance) / variance[:, None]
    correlation[:, 0] = 1
    most = max((n - 3) // 2, 0)
    even = correlation[:, : 2 * most + 1 : 2]
    odd = correlation[:, 1 : 2 * most + 2 : 2]
    pairs = even + odd
    rows = np.arange(count)
    end = np.where((pairs > 0).all(axis=1), most, (pairs > 0).argmin(axis=1))
    kept = np.minimum.accumulate(pairs, axis=1) * (np.arange(most + 1) < end[:, None])
    is_last_kept = (even[rows, end] > 0) | (pairs[rows, end] >= 0)
    last = even[rows, end] * is_last_kept
    size = n_chains * n
    ess = size / np.maximum(2 * kept.sum(axis=1) + last - 1, 1 / np.log10(size))
    return np.where(np.ptp(draws, axis=(1, 2)) < np.finfo(float).resolution, size, ess)
