"""Maximise a likelihood whose random effects are integrated out."""

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.optimize import Bounds, minimize

from bayesdemog.base import Floats
from bayesdemog.model.definition import Likelihood, labelled
from bayesdemog.model.inference.optimum._descent import (
    FLAT,
    OTHER_OPTIMUM,
    SATURATED,
    TOUCHING,
    OptimizerSettings,
    hessian_of,
    judge,
    polish,
    search,
)
from bayesdemog.model.inference.optimum._marginal_likelihood import MarginalLikelihood
from bayesdemog.model.marginal import random_terms

_FIRST_SD = 0.5  # at 0 the gradient is 0 too
_MOST_INTEGRATED = 3  # starts
_MOST_ROUNDS = 12
_NEARLY_FLAT = 0.1
_ACCURATE = 0.005  # in -2 ln L

# Where the group `optimizer` holds the axes of each variable.
AXES = {"coefficient": "axes", "sd": "sd_axes", "effect": "effect_axes"}


def maximize_integrated(
    likelihood: Likelihood, basis: sparse.csc_array, lower: Floats, settings: OptimizerSettings
) -> xr.DataTree:
    """Maximise the integrated likelihood, from each optimum that the model has without effects."""
    marginal = MarginalLikelihood(likelihood, basis)
    n_sds = len(marginal.scale)
    ends, values = search(likelihood, basis, lower, settings) if len(lower) else ([lower], [0.0])
    _, firsts = np.unique(
        np.round(np.subtract(values, min(values)) / OTHER_OPTIMUM), return_index=True
    )
    lower = np.append(lower, np.full(n_sds, -np.inf))
    optima = []
    for k in firsts[:_MOST_INTEGRATED]:
        start = np.append(ends[k].clip(-SATURATED / 2, SATURATED / 2), np.full(n_sds, _FIRST_SD))
        optima.append(_descend_integrated(marginal, start, lower))
    values = np.array([value for value, _ in optima])
    best = optima[int(values.argmin())][1]
    if values.argmin() != len(optima) - 1:  # the nodes are still those of another
        best = _descend_integrated(marginal, best, lower)[1]

    free = np.flatnonzero(best > lower + TOUCHING)

    def objective(point: Floats) -> tuple[float, Floats]:
        whole = best.copy()
        whole[free] = point
        value, gradient = marginal.laplace(whole)
        return value, gradient[free]

    hessian = hessian_of(objective, best[free], 1e-3)
    if np.linalg.eigvalsh(hessian)[0] < _NEARLY_FLAT:
        best[free] = polish(objective, best[free], lower[free], rounds=3, h=1e-3)
        hessian = hessian_of(objective, best[free], 1e-3)
    free_axes, optimizer = judge(*objective(best[free]), hessian, values, 10 * FLAT)
    axes = np.zeros((len(free_axes), len(best)))
    axes[:, free] = free_axes
    coefficients, changes, errors = marginal.predicted(best, axes)
    signed = np.where(best[-n_sds:] < 0, -marginal.scale, marginal.scale)
    along = labelled(likelihood, changes, axes[:, -n_sds:] * signed, ("axis",))
    unsure = labelled(likelihood, errors, np.zeros((len(errors), n_sds)), ("effect_axis",))
    optimizer = optimizer.assign({AXES[str(name)]: x for name, x in along.items()}).assign(
        effect_errors=unsure["effect"],
        by_quadrature=("random_term", [x not in marginal.shared for x in random_terms(likelihood)]),
        quadrature_error=marginal.error(best),
    )
    estimates = labelled(likelihood, coefficients, best[-n_sds:] * signed, ())
    return xr.DataTree.from_dict({"estimates": estimates, "optimizer": optimizer})


def _descend_integrated(
    marginal: MarginalLikelihood, point: Floats, lower: Floats
) -> tuple[float, Floats]:
    """Descend with the nodes held, move them to the optimum, and repeat until it stays."""
    laplace = marginal.laplace
    value = np.inf
    for _ in range(_MOST_ROUNDS):
        laplace.settle(point)
        marginal.adapt(point)
        value, point = _descend_with_nodes_held(marginal, point, lower)
        quadrature = marginal.quadrature
        if not quadrature:
            break
        laplace.settle(point)
        before = marginal.joint(np.append(point, laplace.mode))[0]
        marginal.adapt(point)
        after = marginal.joint(np.append(point, laplace.mode))[0]
        if abs(after - before) < _ACCURATE / 2:
            if quadrature.is_finest or marginal.error(point) < _ACCURATE:
                break
            quadrature.refine(quadrature.fineness + 1)
    return value, point


def _descend_with_nodes_held(
    marginal: MarginalLikelihood, point: Floats, lower: Floats
) -> tuple[float, Floats]:
    """Run L-BFGS-B once, in coordinates in which the curvature is about 1 or less."""
    hessian = _rough_hessian(marginal, point)
    if np.isfinite(lower).any():
        # The bounds must stay on the axes.
        turn = np.diag(np.abs(hessian.diagonal()).clip(min=1) ** -0.5)
        bounds = Bounds((lower - point) / turn.diagonal(), np.inf)
    else:
        sizes, directions = np.linalg.eigh(hessian)
        turn = directions * np.abs(sizes).clip(min=1) ** -0.5
        bounds = None

    def turned(step: Floats) -> tuple[float, Floats]:
        value, gradient = marginal.laplace(point + turn @ step)
        return value, gradient @ turn

    options = {"maxiter": 300, "ftol": 1e-12, "gtol": 1e-4, "maxcor": 25, "maxls": 10}
    result = minimize(
        turned, 0 * point, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return float(result.fun), point + turn @ result.x


def _rough_hessian(marginal: MarginalLikelihood, point: Floats) -> Floats:
    """Give the curvature with the effects at their mode: cheap, and nearly that of the integral."""
    laplace = marginal.laplace
    ways = np.hstack([np.eye(len(point)), laplace.drift.T])
    with_mode = np.append(point, laplace.mode)

    def along(step: Floats) -> tuple[float, Floats]:
        value, gradient = marginal.joint(with_mode + step @ ways)
        return value, ways @ gradient

    return hessian_of(along, 0 * point) + laplace.drift.T @ laplace.drift
