"""NUTS and maximum likelihood.

Read in this order: `_nuts`, `_prior_tables`, `_table_density`, `_native`, `_optimize`, `_rank`,
`_compat`.
"""

from bayesdemog.model.inference._compat import for_arviz, group
from bayesdemog.model.inference._nuts import SamplerSettings, draw_posterior, run_nuts
from bayesdemog.model.inference._optimize import (
    OTHER_OPTIMUM,
    Objective,
    OptimizerSettings,
    descend,
    make_objective,
    maximize,
    search_space,
)
from bayesdemog.model.inference._rank import Rank, rank_test

__all__ = [
    "OTHER_OPTIMUM",
    "Objective",
    "OptimizerSettings",
    "Rank",
    "SamplerSettings",
    "descend",
    "draw_posterior",
    "for_arviz",
    "group",
    "make_objective",
    "maximize",
    "rank_test",
    "run_nuts",
    "search_space",
]
