"""Which numbers rest on a rate with a note, or on the priors alone."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from bayesdemog.base import Flags, Floats, Integers
from bayesdemog.model.abundance._uncertainty import RUN_OFF, CountingInputs, Function
from bayesdemog.model.definition import Likelihood
from bayesdemog.quantities import BOUNDARY, FOLLOWS_PRIOR

RATE_ON_BOUNDARY = "a rate is on the boundary"
_INSIDE = 3.0  # a logit: about 0.05 from the boundary
_DEPENDS = 1e-4  # a relative change that is more than rounding, as a rate moves that far
_MATTERS = 0.005  # a relative change, as a rate moves by 1 on its logit
_STEP = 1e-3
_NEWTON_STEPS = 12
_TRIALS = 3  # of random signs, since two rates may pull against each other
_MOST_DIRECTIONS = 500
_FAR_BEYOND = 10  # times the number at the posterior mean


def inherited_flags(
    function: Function, fit: CountingInputs, rate_notes: Sequence[str]
) -> dict[str, Flags]:
    """Mark the values that change with rates on the boundary, and with rates that follow priors.

    `rate_notes` is the summary's column of notes. Confounded rates need no such test: a value
    that is made of them is confounded only if it changes along their ridge.
    """
    notes = np.asarray(rate_notes, object)
    flags = {}
    if (notes == BOUNDARY).any():
        inside = _off_the_boundary(fit, notes == BOUNDARY)
        flags[RATE_ON_BOUNDARY] = _relative_change(function, fit, inside) > _DEPENDS
    if (notes == FOLLOWS_PRIOR).any():
        points = _a_step_aside(fit, notes == FOLLOWS_PRIOR)
        changes = np.array([_relative_change(function, fit, point) for point in points])
        flags[FOLLOWS_PRIOR] = np.asarray((changes / _STEP > _MATTERS).any(axis=0))
    return flags


def _relative_change(function: Function, fit: CountingInputs, point: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(np.abs(function(point) / function(fit.centre) - 1))


def _logits(likelihood: Likelihood, point: Floats, directions: Floats) -> tuple[Floats, Floats]:
    """Give the logit of every rate, and its changes (rates, directions)."""
    with np.errstate(all="ignore"):
        parts = [x.slopes(point, directions) for x in likelihood.rates.values() if len(x.table)]
    logits = np.concatenate([logit for logit, _ in parts])
    slopes = np.concatenate([slope for _, slope in parts], axis=1)
    return logits, np.where(np.isfinite(slopes), slopes, 0.0).T


def _off_the_boundary(fit: CountingInputs, chosen: Flags) -> Floats:
    """Move along the flat axes, to bring the chosen rates inside and leave the others."""
    point = fit.coefficients
    for _ in range(_NEWTON_STEPS):
        logits, slopes = _logits(fit.definition.likelihood, point, fit.flat)
        to_inside = logits.clip(-_INSIDE, _INSIDE) - logits
        wanted = np.where(chosen & np.isfinite(logits), to_inside, 0)
        if np.abs(wanted).max() < 0.5:
            break
        point = point + np.linalg.lstsq(slopes, wanted, rcond=1e-6)[0] @ fit.flat
    return point


def _a_step_aside(fit: CountingInputs, chosen: Flags) -> Floats:
    """Give points near the centre, at which the chosen rates differ and the others hardly do."""
    likelihood = fit.definition.likelihood
    free: Integers = np.arange(likelihood.n_coefficients)
    if len(free) > _MOST_DIRECTIONS:
        free = _fixed_coefficients(likelihood)
    directions = np.zeros((len(free), likelihood.n_coefficients))
    directions[np.arange(len(free)), free] = 1 / likelihood.spread[free]
    _, slopes = _logits(likelihood, fit.centre, directions)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(chosen), _TRIALS))
    signs[:, 0] = 1
    weights = np.linalg.lstsq(slopes, signs * chosen[:, None], rcond=1e-6)[0]
    return np.asarray(fit.centre + _STEP * weights.T @ directions)


def _fixed_coefficients(likelihood: Likelihood) -> Integers:
    places = [term.index for term in likelihood.terms if not term.is_random]
    return np.concatenate([np.zeros(0, int), *places])


def held_by_priors(function: Function, fit: CountingInputs) -> Flags:
    """Mark the numbers of a posterior that run off to infinity once the priors let go."""
    with np.errstate(all="ignore"):
        at_centre = function(fit.centre)
        at_summit = function(_climbed(fit.definition.likelihood, fit.centre))
    is_vast = at_summit > RUN_OFF * fit.definition.records.n_animals
    return np.asarray(is_vast & (at_summit > _FAR_BEYOND * at_centre))


def _climbed(likelihood: Likelihood, start: Floats) -> Floats:
    """Climb the likelihood from a point, with any random effects held where they are."""
    free = _fixed_coefficients(likelihood)
    if not len(free):
        return start
    spread = likelihood.spread[free]

    def moved(steps: Floats) -> Floats:
        point = start.copy()
        point[free] += steps / spread
        return point

    def loss(steps: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood.value_and_gradient(moved(steps))
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e100, np.zeros(len(free))
        return -value, -gradient[free] / spread

    options = {"maxiter": 300, "ftol": 1e-13, "gtol": 1e-6}
    summit = minimize(loss, np.zeros(len(free)), jac=True, method="L-BFGS-B", options=options)
    return moved(summit.x)
