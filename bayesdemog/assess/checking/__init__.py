"""Whether a model fits, and whether its rates can be estimated.

Read in this order: `_gof`, `_contingency`, `_multistate`, `_predictive`, `_follow_up`,
`_discrepancies`, `_identifiability`, `_recovery`.
"""

from bayesdemog.assess.checking._discrepancies import CHECKS, CHECKS_OF_DEATHS
from bayesdemog.assess.checking._gof import classical_tests, gof
from bayesdemog.assess.checking._identifiability import identifiability
from bayesdemog.assess.checking._predictive import (
    PredictiveChecks,
    check_predictions,
    check_rows,
    predictive_checks,
)
from bayesdemog.assess.checking._recovery import (
    RANK_BINS,
    RANKS,
    beside_truth,
    recovery,
    simulated_model,
)

__all__ = [
    "CHECKS",
    "CHECKS_OF_DEATHS",
    "RANKS",
    "RANK_BINS",
    "PredictiveChecks",
    "beside_truth",
    "check_predictions",
    "check_rows",
    "classical_tests",
    "gof",
    "identifiability",
    "predictive_checks",
    "recovery",
    "simulated_model",
]
