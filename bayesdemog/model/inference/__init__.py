"""NUTS and maximum likelihood.

Read in this order: `_nuts`, `_prior_tables`, `_table_density`, `_native`, `_through_graph`,
`_optimize`, `_rank`, `_compat`.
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
from bayesdemog.model.inference._prior_tables import is_tabulated
from bayesdemog.model.inference._rank import Rank, rank_test
from bayesdemog.model.inference._through_graph import Changes, draw_prior, draw_through_graph

__all__ = [
    "OTHER_OPTIMUM",
    "Changes",
    "Objective",
    "OptimizerSettings",
    "Rank",
    "SamplerSettings",
    "descend",
    "draw_posterior",
    "draw_prior",
    "draw_through_graph",
    "for_arviz",
    "group",
    "is_tabulated",
    "make_objective",
    "maximize",
    "rank_test",
    "run_nuts",
    "search_space",
]
