"""The PyMC models. PyMC is slow to import, so this door is opened late.

Read in this order: `_joint_graph`, `_priors`, `_numbers`, `_counts_graph`.
"""

from bayesdemog.population.integrated.graph._counts_graph import check_walk_graph, walk_graph
from bayesdemog.population.integrated.graph._joint_graph import check_graph, joint_graph

__all__ = ["check_graph", "check_walk_graph", "joint_graph", "walk_graph"]
