"""A hidden Markov model as tables of indices, and what its animals can reach.

Read in this order: `_chain`, `_reach`.
"""

from bayesdemog.hmm.chain._chain import (
    APART,
    CLOGLOG,
    HAZARD,
    IDENTITY,
    LOGIT,
    NO_SURVEY,
    NOT_SEEN,
    ONE,
    PROBIT,
    WALL,
    ZERO,
    Chain,
    Link,
    Process,
    Step,
    over_interval,
)
from bayesdemog.hmm.chain._reach import reachable_rows

__all__ = [
    "APART",
    "CLOGLOG",
    "HAZARD",
    "IDENTITY",
    "LOGIT",
    "NOT_SEEN",
    "NO_SURVEY",
    "ONE",
    "PROBIT",
    "WALL",
    "ZERO",
    "Chain",
    "Link",
    "Process",
    "Step",
    "over_interval",
    "reachable_rows",
]
