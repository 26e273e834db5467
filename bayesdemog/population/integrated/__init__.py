"""Integrated population models: histories, broods and counts in one posterior.

The folders follow the work: `inputs`, `rates`, `joint`, `graph` and `results`. `_integrated`,
`_fits` and `_load` are the public faces of all that.
"""

from bayesdemog.population.integrated._fits import CountsFit, IntegratedFit, posterior_of
from bayesdemog.population.integrated._integrated import Integrated, inner_of
from bayesdemog.population.integrated._load import load_fit

__all__ = ["CountsFit", "Integrated", "IntegratedFit", "inner_of", "load_fit", "posterior_of"]
