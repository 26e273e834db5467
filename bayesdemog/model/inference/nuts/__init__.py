"""Draws from the posterior, by way of tables of priors or of the PyMC graph.

Read in this order: `_sampling`, `_through_tables`, `_prior_tables`, `_table_density`,
`_coordinates`, `_pilot`, `_native`, `_through_graph`, `_compiled_graph`, `_compat`.
"""

from bayesdemog.model.inference.nuts._compat import for_arviz, group
from bayesdemog.model.inference.nuts._prior_tables import is_tabulated
from bayesdemog.model.inference.nuts._sampling import (
    OpenSamplerSettings,
    SamplerSettings,
    light_compiling,
    sampled_tree,
)
from bayesdemog.model.inference.nuts._through_graph import (
    FreeDraws,
    GraphChanges,
    draw_prior,
    graph_sampler,
    pymc_sampler,
)
from bayesdemog.model.inference.nuts._through_tables import table_sampler

__all__ = [
    "FreeDraws",
    "GraphChanges",
    "OpenSamplerSettings",
    "SamplerSettings",
    "draw_prior",
    "for_arviz",
    "graph_sampler",
    "group",
    "is_tabulated",
    "light_compiling",
    "pymc_sampler",
    "sampled_tree",
    "table_sampler",
]
