"""Maximise the likelihood, and give its curvature at the best of several starts."""

import numpy as np
import xarray as xr
from scipy import sparse

from bayesdemog.base import BayesdemogError, Floats, limits
from bayesdemog.hmm.chain import GROWTH
from bayesdemog.model.definition import Likelihood, labelled
from bayesdemog.model.formulas import Gaps
from bayesdemog.model.inference.optimum._descent import (
    SAME_OPTIMUM,
    TOUCHING,
    OptimizerSettings,
    hessian_of,
    judge,
    make_objective,
    polish,
    search,
    search_space,
)
from bayesdemog.model.inference.optimum._growth_boundary import GrowthBoundary, finish_stalled
from bayesdemog.model.inference.optimum._with_effects import maximize_integrated
from bayesdemog.model.marginal import random_terms
from bayesdemog.model.priors import Term


def maximize(likelihood: Likelihood, settings: OptimizerSettings) -> xr.DataTree:
    """Maximise the likelihood, with any random effects integrated out.

    The tree has the groups `estimates` and `optimizer`.
    """
    random = random_terms(likelihood)
    for term in random:
        _check_integrable(term)
    basis, lower = search_space(likelihood)
    if random:
        fixed = np.setdiff1d(np.arange(len(lower)), np.concatenate([x.index for x in random]))
        basis = basis[:, fixed]
        lower = lower[fixed]
    remedy = "Use NUTS, or a simpler model."
    limits.check(len(lower), 2 * limits.FORMULA_COLUMNS, "coefficients to maximise", remedy)
    if random:
        return maximize_integrated(likelihood, basis, lower, settings)
    return _maximize_fixed(likelihood, basis, lower, settings)


def _check_integrable(term: Term) -> None:
    """Refuse a random term unless its effects are independent normals."""
    if term.is_plain_normal:
        return
    if isinstance(term.structure, Gaps):
        kind = "missing numbers"
    elif term.prior.is_beta:
        kind = "a Beta hierarchy"
    else:
        kind = "effects that depend on each other"
    raise BayesdemogError(
        f"Maximum likelihood cannot fit the random effect ({term.name}) of {term.parameter}: "
        f"it integrates out independent normal effects, not {kind}. Use NUTS."
    )


def _maximize_fixed(
    likelihood: Likelihood, basis: sparse.csc_array, lower: Floats, settings: OptimizerSettings
) -> xr.DataTree:
    """Maximise a likelihood that has no random effects."""
    ends, values = search(likelihood, basis, lower, settings)
    has_boundary = bool(likelihood.chain.joining and likelihood.chain.joining.form == GROWTH)
    if has_boundary:
        ends, values = finish_stalled(likelihood, basis, ends, lower)
    # On a ridge the earliest start is kept, as the one from zero ends furthest from its edges.
    best = ends[int(np.argmax(values < values.min() + SAME_OPTIMUM))]

    # Classes that the order presses together are held so from here on.
    is_free = best > lower + TOUCHING
    basis = basis[:, np.flatnonzero(is_free)]
    objective = make_objective(likelihood, basis)
    best = best[is_free]
    lower = lower[is_free]
    boundary = GrowthBoundary(likelihood, basis, best, lower) if has_boundary else None
    if boundary and boundary.is_touched and len(boundary.free):
        objective = boundary.objective
        best = best[boundary.free]
        lower = lower[boundary.free]
    else:
        boundary = None
    best = polish(objective, best, lower)
    axes, optimizer = judge(*objective(best), hessian_of(objective, best), values)
    if boundary:
        best, changes = boundary.place(best)
        axes = axes @ changes.T
    # Those that are not flat are one standard error long, so they give the covariance.
    optimizer["axes"] = labelled(likelihood, (basis @ axes.T).T, None, ("axis",))["coefficient"]
    estimates = labelled(likelihood, basis @ best, None, ())
    return xr.DataTree.from_dict({"estimates": estimates, "optimizer": optimizer})
