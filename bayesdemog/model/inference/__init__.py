"""NUTS and maximum likelihood.

Read in this order: `_nuts`, `_prior_tables`, `_table_density`, `_native`, `_through_graph`,
`_wall`, `_optimize`, `_descent`, `_with_effects`, `_integrated`, `_rank`, `_compat`.
"""

from bayesdemog.model.inference._compat import for_arviz, group
from bayesdemog.model.inference._descent import (
    OTHER_OPTIMUM,
    OptimizerSettings,
    descend,
    make_objective,
    search_space,
)
from bayesdemog.model.inference._nuts import (
    OpenSamplerSettings,
    SamplerSettings,
    draw_posterior,
    light_compiling,
    run_nuts,
    sampled_tree,
)
from bayesdemog.model.inference._optimize import maximize
from bayesdemog.model.inference._prior_tables import is_tabulated
from bayesdemog.model.inference._rank import Rank, rank_test
from bayesdemog.model.inference._through_graph import Changes, draw_prior, graph_sampler
from bayesdemog.model.inference._with_effects import AXES

__all__ = [
    "AXES",
    "OTHER_OPTIMUM",
    "Changes",
    "OpenSamplerSettings",
    "OptimizerSettings",
    "Rank",
    "SamplerSettings",
    "descend",
    "draw_posterior",
    "draw_prior",
    "for_arviz",
    "graph_sampler",
    "group",
    "is_tabulated",
    "light_compiling",
    "make_objective",
    "maximize",
    "rank_test",
    "run_nuts",
    "sampled_tree",
    "search_space",
]
