"""The PyMC model. PyMC is slow to import, so this door is opened late.

Read in this order: `_graph`, `_priors`, `_beta`, `_ordered`, `_rates`, `_histories`, `_tensors`,
`_user_graph`, `_dependent`, `_partly_centred`, `_horseshoe`, `_imputed`, `_evaluation`.
"""

from bayesdemog.model.graph._evaluation import IN_PYTHON, at_inputs, labelled_array
from bayesdemog.model.graph._graph import build_graph
from bayesdemog.model.graph._tensors import product
from bayesdemog.model.graph._user_graph import UserGraph

__all__ = ["IN_PYTHON", "UserGraph", "at_inputs", "build_graph", "labelled_array", "product"]
