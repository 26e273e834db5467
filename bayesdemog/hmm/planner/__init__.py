"""From a chain and its histories, once, to a flat program for the likelihood.

Read in this order: `_plan`, `_trace`, `_schedule`.
"""

from bayesdemog.hmm.planner._plan import (
    ImpossibleHistoryError,
    Plan,
    lookup,
    make_plan,
    plan_matrices,
)
from bayesdemog.hmm.planner._schedule import (
    DIVIDE,
    MULTIPLY,
    MULTIPLY_ADD,
    REGULAR,
    Program,
    schedule,
    stretches,
)
from bayesdemog.hmm.planner._trace import QUOTIENT

__all__ = [
    "DIVIDE",
    "MULTIPLY",
    "MULTIPLY_ADD",
    "QUOTIENT",
    "REGULAR",
    "ImpossibleHistoryError",
    "Plan",
    "Program",
    "lookup",
    "make_plan",
    "plan_matrices",
    "schedule",
    "stretches",
]
