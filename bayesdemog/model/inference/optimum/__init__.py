"""The maximum of the likelihood.

Read in this order: `_optimize`, `_descent`, `_growth_boundary`, `_with_effects`,
`_marginal_likelihood`.
"""

from bayesdemog.model.inference.optimum._descent import (
    OTHER_OPTIMUM,
    OptimizerSettings,
    descend,
    make_objective,
    search_space,
)
from bayesdemog.model.inference.optimum._optimize import maximize
from bayesdemog.model.inference.optimum._with_effects import AXES

__all__ = [
    "AXES",
    "OTHER_OPTIMUM",
    "OptimizerSettings",
    "descend",
    "make_objective",
    "maximize",
    "search_space",
]
