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
    model = MarginalLikelihood(likelihood, basis)
    n_sds = len(model.scale)
    ends, values = search(likelihood, basis, lower, settings) if len(lower) else ([lower], [0.0])
    _, firsts = np.unique(
        np.round(np.subtract(values, min(values)) / OTHER_OPTIMUM), return_index=True
    )
    lower = np.append(lower, np.full(n_sds, -np.inf))
    found = []
    for k in firsts[:_MOST_INTEGRATED]:
        start = np.append(ends[k].clip(-SATURATED / 2, SATURATED / 2), np.full(n_sds, _FIRST_SD))
        found.append(_descend_integrated(model, start, lower))
    values = np.array([value for value, _ in found])
    best = found[int(values.argmin())][1]
    if values.argmin() != len(found) - 1:  # the nodes are still those of another
        best = _descend_integrated(model, best, lower)[1]

    free = np.flatnonzero(best > lower + TOUCHING)

    def objective(point: Floats) -> tuple[float, Floats]:
        whole = best.copy()
        whole[free] = point
        value, gradient = model.laplace(whole)
        return value, gradient[free]

    hessian = hessian_of(objective, best[free], 1e-3)
    if np.linalg.eigvalsh(hessian)[0] < _NEARLY_FLAT:
        best[free] = polish(objective, best[free], lower[free], rounds=3, h=1e-3)
        hessian = hessian_of(objective, best[free], 1e-3)
    some, optimizer = judge(*objective(best[free]), hessian, values, 10 * FLAT)
    axes = np.zeros((len(some), len(best)))
    axes[:, free] = some
    coefficients, changes, errors = model.predicted(best, axes)
    signed = np.where(best[-n_sds:] < 0, -model.scale, model.scale)
    along = labelled(likelihood, changes, axes[:, -n_sds:] * signed, ("axis",))
    unsure = labelled(likelihood, errors, np.zeros((len(errors), n_sds)), ("effect_axis",))
    optimizer = optimizer.assign({AXES[str(name)]: x for name, x in along.items()}).assign(
        effect_errors=unsure["effect"],
        by_quadrature=("random_term", [x not in model.shared for x in random_terms(likelihood)]),
        quadrature_error=model.error(best),
    )
    estimates = labelled(likelihood, coefficients, best[-n_sds:] * signed, ())
    return xr.DataTree.from_dict({"estimates": estimates, "optimizer": optimizer})


def _descend_integrated(
    model: MarginalLikelihood, point: Floats, lower: Floats
) -> tuple[float, Floats]:
    """Descend with the nodes held, move them to the optimum, and repeat until it stays."""
    laplace = model.laplace
    value = np.inf
    for _ in range(_MOST_ROUNDS):
        laplace.settle(point)
        model.adapt(point)
        # The curvature with the effects at their mode is cheap, and nearly that of the integral.
        ways = np.hstack([np.eye(len(point)), laplace.drift.T])
        both = np.append(point, laplace.mode)

        def along(step: Floats, both: Floats = both, ways: Floats = ways) -> tuple[float, Floats]:
            value, gradient = model.joint(both + step @ ways)
            return value, ways @ gradient

        rough = hessian_of(along, 0 * point) + laplace.drift.T @ laplace.drift
        if np.isfinite(lower).any():
            # The bounds must stay on the axes.
            turn = np.diag(np.abs(rough.diagonal()).clip(min=1) ** -0.5)
        else:
            sizes, directions = np.linalg.eigh(rough)
            turn = directions * np.abs(sizes).clip(min=1) ** -0.5

        def turned(
            step: Floats, point: Floats = point, turn: Floats = turn
        ) -> tuple[float, Floats]:
            value, gradient = laplace(point + turn @ step)
            return value, gradient @ turn

        bounds = None
        if np.isfinite(lower).any():
            bounds = Bounds((lower - point) / turn.diagonal(), np.inf)
        options = {"maxiter": 300, "ftol": 1e-12, "gtol": 1e-4, "maxcor": 25, "maxls": 10}
        result = minimize(
            turned, 0 * point, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        value = float(result.fun)
        point = point + turn @ result.x
        if not model.quadrature:
            break
        laplace.settle(point)
        before = model.joint(np.append(point, laplace.mode))[0]
        model.adapt(point)
        if abs(model.joint(np.append(point, laplace.mode))[0] - before) < _ACCURATE / 2:
            if model.quadrature.is_finest or model.error(point) < _ACCURATE:
                break
            model.quadrature.refine(model.quadrature.fineness + 1)
    return value, point
