"""From a chain and its histories, once, to a flat program for the likelihood.

Read in this order: `_products`, `_unmarked`, `_plan`, `_trace`, `_schedule`.
"""

from bayesdemog.hmm.planner._plan import (
    ImpossibleHistoryError,
    Plan,
    lookup,
    make_plan,
    plan_chances,
    plan_matrices,
    plan_numbers,
)
from bayesdemog.hmm.planner._schedule import (
    DIVIDE,
    MULTIPLY,
    MULTIPLY_ADD,
    RAISE,
    REGULAR,
    Program,
    schedule,
    stretches,
)
from bayesdemog.hmm.planner._trace import POWER, QUOTIENT

__all__ = [
    "DIVIDE",
    "MULTIPLY",
    "MULTIPLY_ADD",
    "POWER",
    "QUOTIENT",
    "RAISE",
    "REGULAR",
    "ImpossibleHistoryError",
    "Plan",
    "Program",
    "lookup",
    "make_plan",
    "plan_chances",
    "plan_matrices",
    "plan_numbers",
    "schedule",
    "stretches",
]
