"""Maximise the likelihood, and give its curvature at the best of several starts."""

import numpy as np
import xarray as xr

from bayesdemog.base import BayesdemogError, limits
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
from bayesdemog.model.inference.optimum._growth_boundary import Wall, past_the_wall
from bayesdemog.model.inference.optimum._with_effects import maximize_integrated
from bayesdemog.model.marginal import random_terms


def maximize(likelihood: Likelihood, settings: OptimizerSettings) -> xr.DataTree:
    """Give the groups `estimates` and `optimizer`."""
    random = random_terms(likelihood)
    for term in (term for term in random if not term.is_plain_normal):
        kind = "a Beta hierarchy" if term.prior.is_beta else "effects that depend on each other"
        kind = "missing numbers" if isinstance(term.structure, Gaps) else kind
        raise BayesdemogError(
            f"Maximum likelihood cannot fit the random effect ({term.name}) of {term.parameter}: "
            f"it integrates out independent normal effects, not {kind}. Use NUTS."
        )
    basis, lower = search_space(likelihood)
    if random:
        fixed = np.setdiff1d(np.arange(len(lower)), np.concatenate([x.index for x in random]))
        basis = basis[:, fixed]
        lower = lower[fixed]
    remedy = "Use NUTS, or a simpler model."
    limits.check(len(lower), 2 * limits.FORMULA_COLUMNS, "coefficients to maximise", remedy)
    if random:
        return maximize_integrated(likelihood, basis, lower, settings)
    ends, values = search(likelihood, basis, lower, settings)
    has_wall = bool(likelihood.chain.joining and likelihood.chain.joining.form == GROWTH)
    if has_wall:
        ends, values = past_the_wall(likelihood, basis, ends, lower)
    # On a ridge the earliest start is kept, as the one from zero ends furthest from its edges.
    best = ends[int(np.argmax(values < values.min() + SAME_OPTIMUM))]

    # Classes that the order presses together are held so from here on.
    is_free = best > lower + TOUCHING
    basis = basis[:, np.flatnonzero(is_free)]
    objective = make_objective(likelihood, basis)
    best = best[is_free]
    lower = lower[is_free]
    wall = Wall(likelihood, basis, best, lower) if has_wall else None
    if wall and wall.is_touched and len(wall.free):
        objective = wall.objective
        best = best[wall.free]
        lower = lower[wall.free]
    else:
        wall = None
    best = polish(objective, best, lower)
    axes, optimizer = judge(*objective(best), hessian_of(objective, best), values)
    if wall:
        best, changes = wall.place(best)
        axes = axes @ changes.T
    # Those that are not flat are one standard error long, so they give the covariance.
    optimizer["axes"] = labelled(likelihood, (basis @ axes.T).T, None, ("axis",))["coefficient"]
    estimates = labelled(likelihood, basis @ best, None, ())
    return xr.DataTree.from_dict({"estimates": estimates, "optimizer": optimizer})
