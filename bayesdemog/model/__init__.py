"""From a family, histories and formulas to a fit.

The folders follow the work: `formulas`, `priors`, `design` and `definition`; then `simulation`,
`graph`, `marginal` and `inference`; then `abundance`, `fit` and `prediction`. `_model`, `_fit` and
`_load` are the public faces, and `_precompile` shortens the first fit.
"""

from bayesdemog.model._fit import Fit, results_of
from bayesdemog.model._load import fit_in
from bayesdemog.model._model import Model, definition_of, model_of

__all__ = [
    "Fit",
    "Model",
    "definition_of",
    "fit_in",
    "model_of",
    "results_of",
]
