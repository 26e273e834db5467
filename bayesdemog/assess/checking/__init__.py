"""Whether a model fits, and whether its rates can be estimated.

Read in this order: `_gof`, `_contingency`, `_multistate`, `_predictive`, `_replicates`,
`_follow_up`, `_losses`, `_discrepancies`, `_verdict`, `_remedies`, `_identifiability`,
`_parameter_recovery`.
"""

from bayesdemog.assess.checking._gof import classical_tests, gof
from bayesdemog.assess.checking._identifiability import identifiability
from bayesdemog.assess.checking._parameter_recovery import (
    RANK_BINS,
    RANKS,
    beside_truth,
    recovery,
    simulated_model,
)
from bayesdemog.assess.checking._predictive import (
    PredictiveChecks,
    check_predictions,
    counts_beside_replicates,
    judge_fit,
    predictive_checks,
)
from bayesdemog.assess.checking._remedies import FIRST_CAPTURES
from bayesdemog.assess.checking._verdict import (
    FALSE_ALARMS,
    HIGH,
    LOW,
    VERDICT_DRAWS,
    Remedies,
    Verdict,
    check_rows,
    judge,
)

__all__ = [
    "FALSE_ALARMS",
    "FIRST_CAPTURES",
    "HIGH",
    "LOW",
    "RANKS",
    "RANK_BINS",
    "VERDICT_DRAWS",
    "PredictiveChecks",
    "Remedies",
    "Verdict",
    "beside_truth",
    "check_predictions",
    "check_rows",
    "classical_tests",
    "counts_beside_replicates",
    "gof",
    "identifiability",
    "judge",
    "judge_fit",
    "predictive_checks",
    "recovery",
    "simulated_model",
]
