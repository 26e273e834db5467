"""Standard errors, intervals and notes for any function of a fit's coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesdemog.base import Flags, Floats
from bayesdemog.model.definition import Definition
from bayesdemog.model.inference import Rank
from bayesdemog.quantities import (
    BOUNDARY,
    CONFOUNDED,
    MEDIAN,
    Estimate,
    Quantity,
    Sample,
    Scale,
    normal_reach,
)

INFINITE = "infinite"
RUN_OFF = 20  # times the animals seen
_STEP = 1e-4
_MOVES = 1e-2  # a relative change, along a flat axis of length 1, that is more than rounding
_ON_RIDGE = 1e-5
_NONE_UNSEEN = 1e-3
_NO_ROOM = 1e-4

Function = Callable[[Floats], Floats]


class CountingInputs(NamedTuple):
    """What counting needs of a fit."""

    definition: Definition
    coefficients: Floats  # (chain, draw, n) after NUTS, and else (n,)
    axes: Floats  # (axes, n), each one standard error long; none after NUTS
    flat: Floats  # (axes, n), along which the likelihood is flat at its maximum
    rank: Callable[[], Rank | None]
    seed: int
    c_hat: float = 1.0  # the factor of all variances; `axes` have it already

    @property
    def has_draws(self) -> bool:
        """Whether it is a posterior."""
        return self.coefficients.ndim > 1

    @property
    def draws(self) -> Floats:
        """The coefficients by (draw, n)."""
        return self.coefficients.reshape(-1, self.coefficients.shape[-1])

    @property
    def centre(self) -> Floats:
        """The estimate, or the posterior mean."""
        return np.asarray(self.draws.mean(axis=0))


class AnimalNumbers(NamedTuple):
    """Numbers of animals at some coefficients. Each field can be summed over groups."""

    number: Floats  # NaN where there is none
    variance: Floats  # if the coefficients were known
    floor: Floats  # the part of the number that is known to have been there
    room: Floats  # 0 where the design leaves no doubt, as when detection is fixed at 1


@dataclass(frozen=True)
class _AboveFloor(Estimate):
    """Numbers whose part above a floor is log-normal, as MARK has it (Burnham's interval)."""

    floor: Floats

    def figures(self, ci_prob: float, scale: Scale, has_none: Flags) -> dict[str, Floats]:
        sd = np.where(has_none, np.nan, np.linalg.norm(self.errors, axis=0))
        above = self.values - self.floor
        sd_of_log = np.sqrt(np.log1p((sd / above.clip(min=1e-100)) ** 2))
        factor = np.exp(normal_reach(ci_prob) * sd_of_log)
        lower = self.floor + above / factor
        upper = self.floor + above * factor
        return {"estimate": self.values, "sd": sd, "lower": lower, "upper": upper}


def _slopes(function: Function, point: Floats, directions: Floats, n: int) -> Floats:
    changes = [function(point + x) - function(point - x) for x in _STEP * directions]
    return np.reshape(changes, (len(directions), n)) / (2 * _STEP)


def on_ridges(function: Function, fit: CountingInputs, n: int) -> Flags:
    """Mark the values that change where no history's likelihood does."""
    rank = fit.rank()
    if rank is None or rank.point is None or not len(rank.ridges):
        return np.zeros(n, bool)
    moves = np.linalg.norm(_slopes(function, rank.point, rank.ridges, n), axis=0)
    return np.asarray(moves > _ON_RIDGE * function(rank.point) + 1e-9)


def _are_loose(function: Function, fit: CountingInputs, value: Floats) -> Flags:
    """Mark the values that change where the likelihood is flat at its maximum."""
    along_flat = _slopes(function, fit.coefficients, fit.flat, len(value))
    return np.asarray(np.linalg.norm(along_flat, axis=0) > _MOVES * value + 1e-9)


def estimated_numbers(
    function: Function,
    fit: CountingInputs,
    counts: AnimalNumbers,
    labels: pd.DataFrame,
    may_touch: bool,
) -> Quantity:
    """Give numbers by maximum likelihood. With `may_touch`, the maximum can be at the floor."""
    value = np.maximum(counts.number, counts.floor)
    is_ridge = on_ridges(function, fit, len(value))
    is_loose = _are_loose(function, fit, value)
    is_infinite = ~is_ridge & is_loose & (value > RUN_OFF * fit.definition.records.n_animals)
    is_at_floor = (value - counts.floor < _NONE_UNSEEN) & (value > 0) & (counts.room > 0)
    is_edge = ~is_ridge & is_at_floor & (may_touch or len(fit.flat) > 0)
    is_confounded = is_ridge | (is_loose & ~is_infinite & ~is_edge)

    # The last row is the noise that would remain if the coefficients were known.
    slopes = _slopes(function, fit.coefficients, fit.axes, len(value))
    errors = np.vstack([slopes, np.sqrt(fit.c_hat * counts.variance)])
    errors[:, counts.room == 0] = 0
    errors[:, is_infinite | np.isnan(value)] = np.nan
    value = np.select([is_confounded, is_infinite], [np.nan, np.inf], value)
    flags = {CONFOUNDED: is_confounded, INFINITE: is_infinite, BOUNDARY: is_edge}
    return Quantity(labels, _AboveFloor(value, errors, counts.floor), Scale.POSITIVE, flags=flags)


def estimated_rates(
    function: Function, fit: CountingInputs, is_ratio: Flags, labels: pd.DataFrame
) -> Quantity:
    """Give rates by maximum likelihood. Those that are not ratios are probabilities."""
    value = function(fit.coefficients)
    is_ridge = on_ridges(function, fit, len(value))
    room = np.where(is_ratio, value, value * (1 - value))
    is_edge = ~is_ridge & (room < _NO_ROOM) & (len(fit.flat) > 0)
    is_confounded = is_ridge | (_are_loose(function, fit, value) & ~is_edge)
    errors = _slopes(function, fit.coefficients, fit.axes, len(value))
    estimate = Estimate(np.where(is_confounded, np.nan, value), errors)
    return Quantity(labels, estimate, flags={CONFOUNDED: is_confounded, BOUNDARY: is_edge})


def about_medians(draws: Floats) -> Sample:
    """Give draws (draws, rows) with their medians as the estimates, as a mean may not exist."""
    medians = np.quantile(draws, 0.5, axis=0, method="inverted_cdf")
    return Sample(draws, medians, method="inverted_cdf", kind=MEDIAN)
