"""The PyMC model. PyMC is slow to import, so this door is opened late.

Read in this order: `_graph`, `_beta`.
"""

from bayesdemog.model.graph._graph import build_graph

__all__ = ["build_graph"]
