"""Any function of a fit's unknowns as a quantity: by its draws, or by the delta method."""

from collections.abc import Callable

import numpy as np
from scipy.special import logit

from bayesdemog.base import Flags, Floats
from bayesdemog.model.fit import Maximum, Posterior, Results
from bayesdemog.quantities import BOUNDARY, CONFOUNDED, FOLLOWS_PRIOR, Estimate, Sample, Scale

# From coefficients (draws, n) and standard deviations (draws, random terms) to (draws, rows).
Function = Callable[[Floats, Floats], Floats]
# From coefficients (draws, n) to some rates (draws, rates).
RatesFunction = Callable[[Floats], Floats]

_STEP = 1e-4
_MOVES = 1e-2  # a change of logit, along a flat axis of length 1, that is more than rounding
_EDGE = 1e-3  # a probability this near to 0 or 1 may be on the boundary
_INSIDE = 3.0  # a coefficient this small, in units of its covariate's spread, is far from one
_MOST_OVERLAPS = 5000
_CANCELLED = 1e-3  # the share of its factors' changes that rounding may leave in a product
_STILL = 1e-6  # a change of a logarithm that is only rounding


def unknowns(results: Results, most: int | None = None) -> tuple[Floats, Floats]:
    """Give the coefficients and the sds of all draws or of `most`; or those of the estimate."""
    coefficients = results.coefficients.reshape(-1, results.coefficients.shape[-1])
    group = (
        results.whole("posterior") if isinstance(results, Posterior) else results.group("estimates")
    )
    n = len(coefficients)
    sds = group["sd"].values.reshape(n, -1) if "sd" in group else np.zeros((n, 0))
    some = np.linspace(0, n - 1, min(most or n, n)).astype(int)
    return coefficients[some], sds[some]


def uncertainty_of(
    results: Results, function: Function, most: int | None = None
) -> Sample | Estimate:
    """Evaluate a function at all draws or at `most`; or at the estimate, with its errors."""
    coefficients, sds = unknowns(results, most)
    values = function(coefficients, sds)
    if not isinstance(results, Maximum):
        return Sample(values)
    has_error = ~results.is_flat
    errors = _slopes(
        function, coefficients[0], sds[0], results.axes[has_error], results.sd_axes[has_error]
    )
    return Estimate(values[0], errors)


def fitted_flags(results: Results, parameter: str) -> dict[str, Flags]:
    """Give the notes that the summary has for a parameter's estimated rates."""
    notes = results.rows_of(parameter)["note"].to_numpy()
    return {code: notes == code for code in dict.fromkeys(notes) if code}


def predicted_flags(results: Results, parameter: str, rates: RatesFunction) -> dict[str, Flags]:
    """Flag a parameter's rates at new values of the variables, as the summary flags its own."""
    flags = unidentified(
        results, lambda coefficients, _: rates(coefficients), scale_of(results, parameter)
    )
    if isinstance(results, Posterior) and FOLLOWS_PRIOR in fitted_flags(results, parameter):
        n_rates = len(flags[CONFOUNDED])
        is_too_many = n_rates > _MOST_OVERLAPS
        flags[FOLLOWS_PRIOR] = (
            np.ones(n_rates, bool) if is_too_many else results.follows_prior(rates)
        )
    return flags


def scale_of(results: Results, parameter: str) -> Scale:
    """Give the range of a parameter's rates."""
    return Scale.POSITIVE if results.definition.rates_of(parameter).is_ratio else Scale.PROBABILITY


def unidentified(results: Results, function: Function, scale: Scale) -> dict[str, Flags]:
    """Say which values of a function move where the likelihood is flat, and why."""
    coefficients, sds = (draws.mean(axis=0) for draws in unknowns(results, 200))
    values = function(coefficients[None], sds[None])[0]
    spread = results.definition.likelihood.spread
    inside = (coefficients * spread).clip(-_INSIDE, _INSIDE) / spread

    def stretched(coefficients: Floats, sds: Floats) -> Floats:
        to_line = logit if scale is Scale.PROBABILITY else np.log
        with np.errstate(all="ignore"):
            return np.asarray(to_line(function(coefficients, sds)))

    def moves(point: Floats, axes: Floats, sd_axes: Floats | None = None) -> Flags:
        if sd_axes is None:
            sd_axes = np.zeros((len(axes), len(sds)))
        with np.errstate(invalid="ignore"):
            changes = _slopes(stretched, point, sds, axes, sd_axes)
            return np.asarray(np.linalg.norm(changes, axis=0) > _MOVES)

    def is_on_ridge() -> Flags:
        assert isinstance(results, Maximum | Posterior)
        rank = results.rank
        return moves(inside if rank.point is None else rank.point, rank.ridges)

    if not len(results.ridges):
        return {CONFOUNDED: np.zeros(len(values), bool)}
    if not isinstance(results, Maximum):
        return {CONFOUNDED: is_on_ridge()}
    flat = results.axes[results.is_flat], results.sd_axes[results.is_flat]
    is_extreme = values < _EDGE
    if scale is Scale.PROBABILITY:
        is_extreme |= values > 1 - _EDGE
    # At 0 or 1 a difference is all rounding, so those are tried further in.
    is_loose = np.where(is_extreme, moves(inside, *flat), moves(coefficients, *flat))
    # A ridge may end at a boundary, where only the rank test can tell.
    is_confounded = is_loose & (~is_extreme | is_on_ridge())
    return {CONFOUNDED: is_confounded, BOUNDARY: is_loose & ~is_confounded}


def is_product_identified(results: Results, rates: RatesFunction, powers: Floats) -> Flags:
    """Say for which running products of confounded rates the trade-offs cancel.

    The survivals before and after an occasion without a survey are the usual case.
    """
    assert isinstance(results, Maximum | Posterior)
    if results.rank.point is None:
        return np.zeros(len(powers), bool)

    def logarithms(coefficients: Floats, _: Floats) -> Floats:
        return np.asarray(powers * np.log(rates(coefficients).clip(np.finfo(float).tiny)))

    def changes(point: Floats, axes: Floats) -> tuple[Floats, Floats]:
        """Give how far each product moves, and how far it would if nothing cancelled."""
        slopes = _slopes(logarithms, point, np.zeros(0), axes, np.zeros((len(axes), 0)))
        net = np.linalg.norm(slopes.cumsum(axis=1), axis=0)
        return net, np.linalg.norm(np.abs(slopes).cumsum(axis=1), axis=0)

    net, gross = changes(results.rank.point, results.rank.ridges)
    is_identified = (gross > _STILL) & (net < _CANCELLED * gross)
    if isinstance(results, Maximum):
        # Sparse data may leave further directions flat, which the rank test does not see.
        net, gross = changes(results.coefficients, results.ridges)
        is_identified &= net < _MOVES * gross + _STILL
    return np.asarray(is_identified)


def _slopes(
    function: Function, coefficients: Floats, sds: Floats, axes: Floats, sd_axes: Floats
) -> Floats:
    """Give a function's derivatives (axes, rows) at one point, by central differences."""
    if not len(axes):
        return function(coefficients[None], sds[None])[:0]
    above = function(coefficients + _STEP * axes, sds + _STEP * sd_axes)
    below = function(coefficients - _STEP * axes, sds - _STEP * sd_axes)
    return (above - below) / (2 * _STEP)
