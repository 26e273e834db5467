"""Learn, from a pilot's draws, the coordinates in which the posterior is easiest to sample.

Three things slow NUTS in these models, and each has a remedy here:

- Well-informed random effects narrow as their sd grows, so each is centred by how much data it has.
- The logit of a rate near 0 or 1 has a wall on one side and a tail on the other, so it is bent.
- Rates trade off against each other, so the widest and narrowest directions are rescaled.
"""

import math

import numpy as np
from scipy.optimize import nnls
from scipy.special import betaincinv, expit, gammaincinv, ndtr

from bayesdemog.base import Floats, Integers
from bayesdemog.model.inference.nuts._coordinates import (
    CENTRE,
    SLOPE,
    Coordinates,
    bend_terms,
    unbent,
)
from bayesdemog.model.inference.nuts._native import Density
from bayesdemog.model.inference.nuts._prior_tables import SamplerUnknowns
from bayesdemog.model.inference.nuts._table_density import (
    ANYWHERE,
    BELOW,
    INFORMATION,
    LAW,
    LOGIT_BETA,
    POSITIVE,
    SCALE,
    SECOND_SHAPE,
    SHAPE,
    STANDARD,
    SUPPORT,
)

_MOST_DRAWS = 400
_LEAST_INFORMATION = 0.3  # in an effect's data, over that in its prior
_GRID = np.linspace(-3, 3, 13)
_LEAST_SLOPE = 0.1  # of a bend, over its slope at the centre; with none, a tail would be cut off
_NARROW = 0.05  # an sd within which no bend shows
_MOST_LEVELS = 300  # of one term that the axes may mix
_MOST_MIXED = 1000  # unknowns in all that the axes may mix
_GRADIENTS = 1600  # to spend on the Hessians
_STEP = 1e-4  # of their differences
_WORTH_STRETCHING = 1.25
_MOST_AXES = 100


def reshaped(plain: Density, points: Floats) -> Density:
    """Give the density in new coordinates, from points (chain, draw, n) in its plain ones."""
    thinning = math.ceil(points.shape[0] * points.shape[1] / _MOST_DRAWS)
    points = points[:, ::thinning]
    flat = points.reshape(-1, points.shape[-1])
    if not (np.ptp(points, axis=1) > 0).any(axis=0).all():  # no chain has moved
        return plain
    unknowns = _partly_centred(plain, flat)
    flat = flat * unknowns.stretches(flat)
    bent = Coordinates(unknowns, _bends(unknowns, flat), plain.coordinates.axes)
    straight = unbent(bent.bends, flat).reshape(points.shape)
    axes = _axes(Density(bent, plain.packed), straight)
    return Density(bent._replace(axes=axes), plain.packed)


def _partly_centred(plain: Density, points: Floats) -> SamplerUnknowns:
    """The variance of a standard effect's slope is 1 + its information times its sd squared."""
    unknowns = plain.coordinates.unknowns
    numbers = unknowns.numbers.copy()
    if (unknowns.terms[:, 2] == STANDARD).any():
        in_data = np.var([plain(x)[1] for x in points], axis=0) - 1
        variances = (unknowns.sds(points) ** 2).mean(axis=0)
        for (low, high, form, _), variance in zip(unknowns.terms, variances, strict=True):
            of_term = in_data[low:high] * (form == STANDARD)
            numbers[low:high, INFORMATION] = np.where(
                of_term > _LEAST_INFORMATION, of_term / variance, 0
            )
    return unknowns._replace(numbers=numbers)


def _bends(unknowns: SamplerUnknowns, points: Floats) -> Floats:
    bends = np.zeros((4, points.shape[1]))
    bends[CENTRE] = points.mean(axis=0)
    bends[SLOPE] = points.std(axis=0)
    terms = bend_terms(_GRID).T
    middle = len(_GRID) // 2
    columns = np.column_stack([terms, -terms[:, CENTRE]])  # the centre alone may be negative
    with np.errstate(all="ignore"):
        quantiles = _quantiles(unknowns, points)
    slopes = np.gradient(quantiles, _GRID, axis=1)
    is_usable = (np.isfinite(slopes) & (slopes > 0)).all(axis=1) & (bends[SLOPE] > _NARROW)
    for j in np.flatnonzero(is_usable):
        weights = np.exp(-(_GRID**2) / 8) / slopes[j]
        least = _LEAST_SLOPE * slopes[j, middle]
        fitted = nnls(columns * weights[:, None], (quantiles[j] - least * _GRID) * weights)[0]
        bends[:, j] = fitted[:4] + np.array([-fitted[4], least, 0, 0])
    return bends


def _quantiles(unknowns: SamplerUnknowns, points: Floats) -> Floats:
    """Match a Beta to each logit and a Gamma to each logarithm; the other rows are NaN.

    Their moments, unlike a skewness, need few draws. No tail is made longer than the prior's.
    """
    kinds = unknowns.kinds
    numbers = unknowns.numbers
    quantiles = np.full((points.shape[1], len(_GRID)), np.nan)
    below = ndtr(_GRID)
    is_log = (kinds[:, SUPPORT] == POSITIVE) | (kinds[:, BELOW] >= 0)
    is_logit = (kinds[:, LAW] == LOGIT_BETA) & (numbers[:, SCALE] == 1)
    is_logit = (is_logit | (kinds[:, SUPPORT] != ANYWHERE)) & ~is_log

    share = expit(points[:, is_logit])
    mean = share.mean(axis=0)
    size = mean * (1 - mean) / share.var(axis=0) - 1
    a = np.maximum(size * mean, numbers[is_logit, SHAPE])[:, None]
    b = np.maximum(size * (1 - mean), numbers[is_logit, SECOND_SHAPE])[:, None]
    quantiles[is_logit] = np.log(betaincinv(a, b, below) / betaincinv(b, a, below[::-1]))

    amount = np.exp(points[:, is_log])
    mean = amount.mean(axis=0)[:, None]
    shape = np.maximum(mean**2 / amount.var(axis=0)[:, None], 1)
    quantiles[is_log] = np.log(gammaincinv(shape, below) * mean / shape)
    return quantiles


def _axes(density: Density, positions: Floats) -> Floats:
    """Give the principal axes of the mean Hessian whose widths are furthest from 1."""
    n = positions.shape[-1]
    is_mixed = np.ones(n, bool)
    for low, high, *_ in density.coordinates.unknowns.terms:
        is_mixed[low:high] = high - low <= _MOST_LEVELS
    mixed = np.flatnonzero(is_mixed)
    flat = positions.reshape(-1, n)
    if len(mixed) > _MOST_MIXED:
        return np.zeros((0, n + 1))
    places = np.linspace(0, len(flat) - 1, np.clip(_GRADIENTS // len(mixed), 3, 16)).astype(int)
    hessians = np.array([_hessian(density, flat[k], mixed) for k in places])
    hessians = hessians[np.isfinite(hessians).all(axis=(1, 2))]
    if not len(hessians):
        return np.zeros((0, n + 1))
    curvature, directions = np.linalg.eigh(hessians.mean(axis=0))
    # Within chains, as the way from one mode to another is no direction in which to move.
    variance = (positions[..., mixed] @ directions).var(axis=1).mean(axis=0)
    # The draws show how wide a direction is, and the curvature how narrow it gets.
    widths = (variance / np.maximum(np.abs(curvature), 0.3 / variance)) ** 0.25
    distance = np.abs(np.log(widths))
    kept = np.argsort(-distance)[: min((distance > np.log(_WORTH_STRETCHING)).sum(), _MOST_AXES)]
    axes = np.zeros((len(kept), n + 1))
    axes[:, mixed] = directions.T[kept]
    axes[:, n] = widths[kept] - 1
    return axes


def _hessian(density: Density, position: Floats, among: Integers) -> Floats:
    """Give the Hessian of minus the log-density, among some of the unknowns."""
    every = np.arange(len(position))
    beside = [density(position + _STEP * (every == j))[1][among] for j in among]
    hessian = (density(position)[1][among] - np.array(beside)) / _STEP
    return np.asarray(hessian + hessian.T) / 2
