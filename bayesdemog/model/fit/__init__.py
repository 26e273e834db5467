"""What a fit holds and says, and how it is saved.

Read in this order: `_results`, `sampled`, `_posterior`, `_maximum`, `_criteria`, `_psis`,
`_variance_explained`, `_fitting`, `_for_arviz`, `_archive`, `_outdated`, `_hidden_levels`.
"""

from bayesdemog.model.fit._archive import FORMAT_VERSION, read_inputs
from bayesdemog.model.fit._criteria import (
    FLATTERING,
    Aic,
    Dic,
    Loo,
    Waic,
    akaike,
    check_c_hat,
    standard_error,
)
from bayesdemog.model.fit._fitting import find_maximum, sample_posterior, tree_sampler
from bayesdemog.model.fit._for_arviz import Export, arviz_tree
from bayesdemog.model.fit._maximum import Maximum
from bayesdemog.model.fit._posterior import Posterior
from bayesdemog.model.fit._results import OTHER_DATA, Discrepancy, Results, evenly
from bayesdemog.model.fit.sampled import HIGHEST_R_HAT, LOWEST_ESS, summarise_draws

__all__ = [
    "FLATTERING",
    "FORMAT_VERSION",
    "HIGHEST_R_HAT",
    "LOWEST_ESS",
    "OTHER_DATA",
    "Aic",
    "Dic",
    "Discrepancy",
    "Export",
    "Loo",
    "Maximum",
    "Posterior",
    "Results",
    "Waic",
    "akaike",
    "arviz_tree",
    "check_c_hat",
    "evenly",
    "find_maximum",
    "read_inputs",
    "sample_posterior",
    "standard_error",
    "summarise_draws",
    "tree_sampler",
]
