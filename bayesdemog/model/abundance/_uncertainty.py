"""Standard errors, intervals and notes for any function of a fit's coefficients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from bayesdemog.base import Flags, Floats
from bayesdemog.model.definition import Definition
from bayesdemog.model.inference import Rank

CONFOUNDED, BOUNDARY, INFINITE = "confounded", "on the boundary", "infinite"
_Z = float(ndtri(0.975))
_STEP = 1e-4
_MOVES = 1e-2  # a relative change, along a flat axis of length 1, that is more than rounding
_ON_RIDGE = 1e-5
_RUN_OFF = 20  # times the animals seen
_NONE_UNSEEN = 1e-3

Function = Callable[[Floats], Floats]


class Fitted(NamedTuple):
    """What counting needs of a fit."""

    model: Definition
    coefficients: Floats  # (chain, draw, n) after NUTS, and else (n,)
    axes: Floats  # (axes, n), each one standard error long; none after NUTS
    flat: Floats  # (axes, n), along which the likelihood is flat at its maximum
    rank: Callable[[], Rank | None]
    seed: int

    @property
    def has_draws(self) -> bool:
        """Whether it is a posterior."""
        return self.coefficients.ndim > 1

    @property
    def draws(self) -> Floats:
        """The coefficients by (draw, n)."""
        return self.coefficients.reshape(-1, self.coefficients.shape[-1])


def _slopes(function: Function, point: Floats, directions: Floats, n: int) -> Floats:
    changes = [function(point + x) - function(point - x) for x in _STEP * directions]
    return np.reshape(changes, (len(directions), n)) / (2 * _STEP)


def on_ridges(function: Function, fit: Fitted, n: int) -> Flags:
    """Mark the values that change where no history's likelihood does."""
    rank = fit.rank()
    if rank is None or rank.point is None or not len(rank.ridges):
        return np.zeros(n, bool)
    moves = np.linalg.norm(_slopes(function, rank.point, rank.ridges, n), axis=0)
    return np.asarray(moves > _ON_RIDGE * function(rank.point) + 1e-9)


def _near_maximum(function: Function, fit: Fitted, value: Floats) -> tuple[Floats, Flags, Flags]:
    """Give the delta method's variances, the values on ridges, and those that are not settled."""
    slopes, along_flat = (
        _slopes(function, fit.coefficients, x, len(value)) for x in (fit.axes, fit.flat)
    )
    is_loose = np.linalg.norm(along_flat, axis=0) > _MOVES * value + 1e-9
    return (slopes**2).sum(axis=0), on_ridges(function, fit, len(value)), is_loose


def number_figures(
    function: Function, fit: Fitted, variance: Floats, floor: Floats, may_touch: bool
) -> pd.DataFrame:
    """Give estimates of numbers, with log-normal intervals on their part above `floor`."""
    value = function(fit.coefficients)
    delta, is_ridge, is_loose = _near_maximum(function, fit, value)
    unseen, variance = value - floor, variance + delta
    is_infinite = is_loose & (value > _RUN_OFF * fit.model.histories.n_animals)
    is_edge = (unseen < _NONE_UNSEEN) & (value > 0) & (may_touch or len(fit.flat) > 0)
    notes = np.select(
        [is_ridge, is_infinite, is_edge, is_loose], [CONFOUNDED, INFINITE, BOUNDARY, CONFOUNDED], ""
    )
    variance = np.where((notes == "") & np.isfinite(value), variance, np.nan)
    factor = np.exp(_Z * np.sqrt(np.log1p(variance / unseen.clip(min=1e-100) ** 2)))
    figures = {
        "estimate": np.select([notes == CONFOUNDED, notes == INFINITE], [np.nan, np.inf], value),
        "sd": np.sqrt(variance),
        "lower": floor + unseen / factor,
        "upper": floor + unseen * factor,
    }
    return pd.DataFrame(figures).assign(note=notes.astype(object))


def rate_figures(function: Function, fit: Fitted, is_ratio: Flags) -> pd.DataFrame:
    """Give estimates of rates, with intervals on the logarithm of ratios, and else the logit."""
    value = function(fit.coefficients)
    variance, is_ridge, is_loose = _near_maximum(function, fit, value)
    room = np.where(is_ratio, value, value * (1 - value))
    is_edge = (room < _NONE_UNSEEN / 10) & (len(fit.flat) > 0)
    notes = np.select([is_ridge, is_edge, is_loose], [CONFOUNDED, BOUNDARY, CONFOUNDED], "")
    sd = np.where(notes == "", np.sqrt(variance), np.nan)
    with np.errstate(all="ignore"):
        lower, upper = (
            np.where(is_ratio, value * np.exp(x), expit(logit(value) + x))
            for x in np.outer([-_Z, _Z], sd / room.clip(min=1e-100))
        )
    estimate = np.where(notes == CONFOUNDED, np.nan, value)
    figures = {"estimate": estimate, "sd": sd, "lower": lower, "upper": upper}
    return pd.DataFrame(figures).assign(note=notes.astype(object))


def quantile_figures(draws: Floats, is_ridge: Flags) -> pd.DataFrame:
    """Give medians and 95% intervals of draws (draws, rows), whose mean may not exist."""
    estimate, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], axis=0, method="inverted_cdf")
    notes = np.where(is_ridge, CONFOUNDED, "").astype(object)
    return pd.DataFrame({"estimate": estimate, "lower": lower, "upper": upper, "note": notes})
