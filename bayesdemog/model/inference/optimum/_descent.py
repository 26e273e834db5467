"""Descend from several starts, and measure the curvature at the end."""

from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field, model_serializer, model_validator
from scipy import sparse
from scipy.optimize import Bounds, minimize
from scipy.sparse.csgraph import connected_components

from bayesdemog.base import Flags, Floats, Seed, Settings, Whole, in_threads
from bayesdemog.model.definition import Likelihood
from bayesdemog.model.marginal import IMPOSSIBLE, Objective
from bayesdemog.model.priors import from_increments

# The optimiser works on coefficients scaled so that 1 moves a logit by about 1.
SATURATED = 7.0
FLAT = 1e-4  # a curvature below this is a standard error above 100 on the logit
SAME_OPTIMUM = 1e-5
OTHER_OPTIMUM = 0.05  # in -2 ln L
_FURTHER_ROUNDS = 3  # of starts, once some have ended at different optima
TOUCHING = 1e-4
_COLLINEAR = 1e4  # the ratio of the design's largest squared singular value to its smallest


class OptimizerSettings(Settings):
    """The settings of maximum likelihood; see `Model.maximize`."""

    starts: Annotated[Whole, Field(ge=1, le=10**5)] = 10
    seed: Seed = 0
    likelihood: Literal["conditional", "full"] = "conditional"
    groups: list[str] = Field(default_factory=list)

    @model_validator(mode="after")
    def _groups_are_for_full(self) -> "OptimizerSettings":
        if self.groups and self.likelihood != "full":
            raise ValueError('groups is for likelihood = "full". Remove it, or add that')
        return self

    @model_serializer(mode="wrap")
    def _without_idle_keys(self, dump: Any) -> dict[str, Any]:
        """A job is known by this table, so a file that asks for neither key must spell none."""
        idle = ("likelihood", "groups") if self.likelihood != "full" else ()
        return {key: x for key, x in dump(self).items() if key not in idle}


def search_space(likelihood: Likelihood) -> tuple[sparse.csc_array, Floats]:
    """Give the columns that the optimiser weights to make coefficients, and each lowest weight."""
    spread = likelihood.spread
    sums, positive = from_increments(likelihood.orderings, len(spread))
    lower = np.full(len(spread), -np.inf)
    lower[positive] = 0
    return sparse.csc_array(sparse.diags_array(1 / spread) @ sums), lower


def make_objective(likelihood: Likelihood, basis: sparse.csc_array) -> Objective:
    """Give minus the log-likelihood, as a function of weights on the columns of `basis`."""
    back = sparse.csr_array(basis.T)

    def objective(point: Floats) -> tuple[float, Floats]:
        value, gradient = likelihood.value_and_gradient(basis @ point)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return IMPOSSIBLE, np.zeros(len(point))  # the line search steps back from this
        return -value, -(back @ gradient)

    return objective


def search(
    likelihood: Likelihood, basis: sparse.csc_array, lower: Floats, settings: OptimizerSettings
) -> tuple[list[Floats], Floats]:
    """Give where each start ends, and the objective there."""
    positive = np.isfinite(lower)
    objective = make_objective(likelihood, basis)
    starts = _random_starts(positive, settings)
    turn = _untangling(sparse.csr_array(likelihood.matrix @ basis), positive)
    lifted = likelihood.with_room_to_grow(starts, basis)
    if lifted is not starts:
        starts = lifted if sparse.issparse(turn) else np.linalg.solve(turn, lifted.T).T

    def turned(point: Floats) -> tuple[float, Floats]:
        value, gradient = objective(turn @ point)
        return value, gradient @ turn

    searched = objective if sparse.issparse(turn) else turned

    def end_of(start: Floats) -> Floats:
        return np.asarray(turn @ descend(searched, start, lower))

    ends: list[Floats] = []
    for some in np.split(starts, 1 + _FURTHER_ROUNDS):
        ends += in_threads(end_of, list(some)) if likelihood.is_large else map(end_of, some)
        values = np.array([objective(end)[0] for end in ends])
        if 2 * np.ptp(values) < OTHER_OPTIMUM:
            break
    return ends, values


def _random_starts(positive: Flags, settings: OptimizerSettings) -> Floats:
    """Draw the starts (starts, weights) of all rounds. The first is not random, but central."""
    n_starts = settings.starts * (1 + _FURTHER_ROUNDS)
    starts = np.random.default_rng(settings.seed).normal(0, 1.5, (n_starts, len(positive)))
    starts[0] = 0
    starts[:, positive] = np.abs(starts[:, positive])
    starts[0, positive] = 1  # classes that start equal would stay so
    return starts


def _untangling(design: sparse.csr_array, is_bounded: Flags) -> Any:
    """Give the matrix that makes a formula's unbounded columns orthogonal, if nearly collinear.

    Among the columns of a formula like time * age * cohort, the search otherwise takes a hundred
    times as many steps, and stops short.
    """
    gram = sparse.csr_array(design.T @ design)
    turn = sparse.eye_array(len(is_bounded))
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
        if np.abs(point).max() < SATURATED:
            break
        retried, other = run(point.clip(-SATURATED / 2, SATURATED / 2))
        if retried > value - SAME_OPTIMUM:
            break
        value = retried
        point = other
    return point


def hessian_of(objective: Objective, point: Floats, h: float = 1e-4) -> Floats:
    """Take central differences of the exact gradient."""
    rows = np.array(
        [objective(point + step)[1] - objective(point - step)[1] for step in h * np.eye(len(point))]
    )
    return (rows + rows.T) / (4 * h)


def polish(
    objective: Objective, point: Floats, lower: Floats, rounds: int = 8, h: float = 1e-4
) -> Floats:
    """Take Newton steps, so that a ridge shows as flat and a boundary is truly reached."""
    for _ in range(rounds):
        value, gradient = objective(point)
        curvature, directions = np.linalg.eigh(hessian_of(objective, point, h))
        curved = directions[:, curvature > FLAT / 2]
        step = curved @ (curved.T @ gradient / curvature[curvature > FLAT / 2])
        is_better = objective(point - step)[0] <= value + 1e-13 * abs(value)
        if not is_better or (point - step < lower).any():
            break
        point = point - step
        if np.abs(step).max() < 1e-7:
            break
    return point


def judge(
    value: float, gradient: Floats, hessian: Floats, by_start: Floats, flat: float = FLAT
) -> tuple[Floats, xr.Dataset]:
    """Give the axes (axes, point) of the curvature at an optimum, and what is saved about it."""
    curvature, directions = np.linalg.eigh(hessian)
    is_flat = curvature < flat + 1e-10 * curvature.max()
    axes = (directions * np.where(is_flat, 1.0, curvature) ** -0.5).T
    step = (axes @ gradient)[~is_flat]
    has_converged = step @ step < 1e-3 and curvature.min() > -10 * flat and value < IMPOSSIBLE
    return axes, xr.Dataset(
        {
            "is_flat": ("axis", is_flat),
            "minus2loglik": 2 * value,
            "minus2loglik_by_start": ("start", 2 * by_start),
            "converged": bool(has_converged),
        }
    )
