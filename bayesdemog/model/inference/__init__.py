"""NUTS and maximum likelihood.

Read in this order: `nuts`, `optimum`, `_possible_histories`, `_rank`.
"""

from bayesdemog.model.inference._rank import Rank, rank_test
from bayesdemog.model.inference.nuts import (
    FreeDraws,
    GraphChanges,
    OpenSamplerSettings,
    SamplerSettings,
    draw_prior,
    for_arviz,
    graph_sampler,
    group,
    is_tabulated,
    light_compiling,
    pymc_sampler,
    sampled_tree,
    table_sampler,
)
from bayesdemog.model.inference.optimum import (
    AXES,
    OTHER_OPTIMUM,
    OptimizerSettings,
    descend,
    make_objective,
    maximize,
    search_space,
)

__all__ = [
    "AXES",
    "OTHER_OPTIMUM",
    "FreeDraws",
    "GraphChanges",
    "OpenSamplerSettings",
    "OptimizerSettings",
    "Rank",
    "SamplerSettings",
    "descend",
    "draw_prior",
    "for_arviz",
    "graph_sampler",
    "group",
    "is_tabulated",
    "light_compiling",
    "make_objective",
    "maximize",
    "pymc_sampler",
    "rank_test",
    "sampled_tree",
    "search_space",
    "table_sampler",
]
