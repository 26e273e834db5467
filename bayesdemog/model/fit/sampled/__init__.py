"""What every fit by NUTS shares, whatever its model: diagnostics, warnings, saving and `until`.

Read in this order: `_sampled`, `_convergence`, `_disagreement`, `_diagnostics`, `_pymc_names`.
"""

from bayesdemog.model.fit.sampled._convergence import (
    HIGHEST_R_HAT,
    LOWEST_ESS,
    Convergence,
    Monitored,
    named_draws,
    without_fixed,
)
from bayesdemog.model.fit.sampled._diagnostics import ess_of_means, summarise_draws
from bayesdemog.model.fit.sampled._disagreement import Cause, Disagreement
from bayesdemog.model.fit.sampled._pymc_names import seed_and_progress
from bayesdemog.model.fit.sampled._sampled import Sampled, sample_until, save_tree

__all__ = [
    "HIGHEST_R_HAT",
    "LOWEST_ESS",
    "Cause",
    "Convergence",
    "Disagreement",
    "Monitored",
    "Sampled",
    "ess_of_means",
    "named_draws",
    "sample_until",
    "save_tree",
    "seed_and_progress",
    "summarise_draws",
    "without_fixed",
]
