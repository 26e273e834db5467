"""Maximise the likelihood from several starts, and measure its curvature at the best."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field
from scipy import sparse
from scipy.optimize import Bounds, minimize
from scipy.sparse.csgraph import connected_components

from bayesdemog.base import BayesdemogError, Flags, Floats, Seed, Settings, Whole, limits
from bayesdemog.model.definition import Likelihood, labelled
from bayesdemog.model.priors import from_increments

Objective = Callable[[Floats], tuple[float, Floats]]

# The optimiser works on coefficients scaled so that 1 moves a logit by about 1.
_SATURATED = 7.0
_FLAT = 1e-4  # a curvature below this is a standard error above 100 on the logit
_SAME_OPTIMUM = 1e-5
OTHER_OPTIMUM = 0.05  # in -2 ln L
_FURTHER_ROUNDS = 3  # of starts, once some have ended at different optima
_TOUCHING = 1e-4
_COLLINEAR = 1e4  # the ratio of the design's largest squared singular value to its smallest


class OptimizerSettings(Settings):
    """The settings of maximum likelihood; see `Model.maximize`."""

    starts: Annotated[Whole, Field(ge=1, le=10**5)] = 10
    seed: Seed = 0


def maximize(likelihood: Likelihood, settings: OptimizerSettings) -> xr.DataTree:
    """Give the groups `estimates` and `optimizer`."""
    for term in likelihood.terms:
        if term.is_random:
            raise BayesdemogError(
                f"Maximum likelihood cannot fit the random effect ({term.name}) of "
                f"{term.parameter}. Use NUTS, or make it a fixed effect."
            )
    remedy = "Use NUTS, or a simpler model."
    limits.check(
        likelihood.n_coefficients, 2 * limits.FORMULA_COLUMNS, "coefficients to maximise", remedy
    )
    basis, lower = search_space(likelihood)
    positive = np.isfinite(lower)
    objective = make_objective(likelihood, basis)
    n_starts = settings.starts * (1 + _FURTHER_ROUNDS)
    starts = np.random.default_rng(settings.seed).normal(0, 1.5, (n_starts, len(lower)))
    starts[0] = 0
    starts[:, positive] = np.abs(starts[:, positive])
    starts[0, positive] = 1  # classes that start equal would stay so
    turn = _untangling(sparse.csr_array(likelihood.matrix @ basis), positive)

    def turned(point: Floats) -> tuple[float, Floats]:
        value, gradient = objective(turn @ point)
        return value, gradient @ turn

    search = objective if sparse.issparse(turn) else turned
    ends: list[Floats] = []
    for some in np.split(starts, 1 + _FURTHER_ROUNDS):
        ends += [turn @ descend(search, start, lower) for start in some]
        values = np.array([objective(end)[0] for end in ends])
        if 2 * np.ptp(values) < OTHER_OPTIMUM:
            break
    # On a ridge the earliest start is kept, as the one from zero ends furthest from its edges.
    best = ends[int(np.argmax(values < values.min() + _SAME_OPTIMUM))]

    # Classes that the order presses together are held so from here on.
    is_free = best > lower + _TOUCHING
    basis = basis[:, np.flatnonzero(is_free)]
    objective = make_objective(likelihood, basis)
    best = _polish(objective, best[is_free], lower[is_free])
    value, gradient = objective(best)
    curvature, directions = np.linalg.eigh(_hessian(objective, best))

    estimates = labelled(likelihood, basis @ best, None, ())
    is_flat = curvature < _FLAT + 1e-10 * curvature.max()
    lengths = np.where(is_flat, 1.0, curvature) ** -0.5
    axes = labelled(likelihood, (basis @ (directions * lengths)).T, None, ("axis",))
    step = (directions.T @ gradient * lengths)[~is_flat]
    optimizer = xr.Dataset(
        {
            # Those that are not flat are one standard error long, so they give the covariance.
            "axes": axes["coefficient"],
            "is_flat": ("axis", is_flat),
            "minus2loglik": 2 * value,
            "minus2loglik_by_start": ("start", 2 * values),
            "converged": bool(
                step @ step < 1e-3 and curvature.min() > -10 * _FLAT and value < 1e100
            ),
        }
    )
    return xr.DataTree.from_dict({"estimates": estimates, "optimizer": optimizer})


def search_space(likelihood: Likelihood) -> tuple[sparse.csc_array, Floats]:
    """Give the columns that the optimiser weights to make coefficients, and each lowest weight."""
    spread = likelihood.spread
    sums, positive = from_increments(likelihood.orderings, len(spread))
    lower = np.full(len(spread), -np.inf)
    lower[positive] = 0
    return sparse.csc_array(sparse.diags_array(1 / spread) @ sums), lower


def _untangling(design: sparse.csr_array, is_bounded: Flags) -> Any:
    """Give the matrix that makes a formula's unbounded columns orthogonal, if nearly collinear.

    Among the columns of a formula like time * age * cohort, the search otherwise takes a hundred
    times as many steps, and stops short.
    """
    gram, turn = sparse.csr_array(design.T @ design), sparse.eye_array(len(is_bounded))
    _, block = connected_components(gram, directed=False)
    for k in np.flatnonzero(np.bincount(block) > 1):
        free = np.flatnonzero((block == k) & ~is_bounded)
        sizes, axes = np.linalg.eigh(gram[free][:, free].toarray())
        if len(free) and sizes[0] * _COLLINEAR < sizes[-1]:
            n_rows = np.count_nonzero(np.diff(design[:, free].indptr))
            lengths = np.sqrt(n_rows / len(free) / sizes.clip(min=1e-12 * sizes[-1]))
            turn = turn.toarray() if sparse.issparse(turn) else turn
            turn[np.ix_(free, free)] = axes * lengths @ axes.T
    return turn


def make_objective(likelihood: Likelihood, basis: sparse.csc_array) -> Objective:
    """Give minus the log-likelihood, as a function of weights on the columns of `basis`."""
    back = sparse.csr_array(basis.T)

    def objective(point: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood.value_and_gradient(basis @ point)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e100, np.zeros(len(point))  # the line search steps back from this
        return -value, -(back @ gradient)

    return objective


def descend(objective: Objective, start: Floats, lower: Floats) -> Floats:
    """Find a local minimum, and not merely a place where a logit has run off and stalled."""
    bounds = Bounds(lower, np.inf) if np.isfinite(lower).any() else None

    def run(point: Floats) -> tuple[float, Floats]:
        options = {"maxiter": 20_000, "maxfun": 40_000, "ftol": 1e-14, "gtol": 1e-7, "maxcor": 25}
        result = minimize(
            objective, point, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return float(result.fun), result.x

    value, point = run(start)
    for _ in range(5):
        if np.abs(point).max() < _SATURATED:
            break
        retried, other = run(point.clip(-_SATURATED / 2, _SATURATED / 2))
        if retried > value - _SAME_OPTIMUM:
            break
        value, point = retried, other
    return point


def _hessian(objective: Objective, point: Floats, h: float = 1e-4) -> Floats:
    """Take central differences of the exact gradient."""
    rows = np.array(
        [objective(point + step)[1] - objective(point - step)[1] for step in h * np.eye(len(point))]
    )
    return (rows + rows.T) / (4 * h)


def _polish(objective: Objective, point: Floats, lower: Floats) -> Floats:
    """Take Newton steps, so that a ridge shows as flat and a boundary is truly reached."""
    for _ in range(8):
        value, gradient = objective(point)
        curvature, directions = np.linalg.eigh(_hessian(objective, point))
        curved = directions[:, curvature > _FLAT / 2]
        step = curved @ (curved.T @ gradient / curvature[curvature > _FLAT / 2])
        is_better = objective(point - step)[0] <= value + 1e-13 * abs(value)
        if not is_better or (point - step < lower).any():
            break
        point = point - step
        if np.abs(step).max() < 1e-7:
            break
    return point
