"""A hidden Markov model as tables of indices, and what its animals can reach.

Read in this order: `_chain`, `_joining`, `_reach`.
"""

from bayesdemog.hmm.chain._chain import (
    APART,
    CLOGLOG,
    HAZARD,
    IDENTITY,
    LOG,
    LOGIT,
    NO_SURVEY,
    NOT_SEEN,
    ONE,
    PROBIT,
    WALL,
    ZERO,
    Chain,
    ChainStep,
    Link,
    Process,
    over_interval,
)
from bayesdemog.hmm.chain._joining import CLOSED, GROWTH, POPAN, SENIORITY, Joining
from bayesdemog.hmm.chain._reach import reachable_rows

__all__ = [
    "APART",
    "CLOGLOG",
    "CLOSED",
    "GROWTH",
    "HAZARD",
    "IDENTITY",
    "LOG",
    "LOGIT",
    "NOT_SEEN",
    "NO_SURVEY",
    "ONE",
    "POPAN",
    "PROBIT",
    "SENIORITY",
    "WALL",
    "ZERO",
    "Chain",
    "ChainStep",
    "Joining",
    "Link",
    "Process",
    "over_interval",
    "reachable_rows",
]
