"""Integrated population models: histories, broods and counts in one posterior.

The folders follow the work: `inputs`, `rates`, `joint`, `graph` and `results`. `_integrated`,
`_fits` and `_load` are the public faces of all that.
"""

from bayesdemog.population.integrated._fits import CountsFit, IntegratedFit, posterior_of
from bayesdemog.population.integrated._integrated import Integrated, inner_of
from bayesdemog.population.integrated._load import integrated_fit_in

__all__ = [
    "CountsFit",
    "Integrated",
    "IntegratedFit",
    "inner_of",
    "integrated_fit_in",
    "posterior_of",
]
