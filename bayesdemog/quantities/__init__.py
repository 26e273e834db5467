"""Estimated numbers with their unit of time, their subject and their notes.

Read in this order: `_notes`, `_units`, `_intervals`, `_quantity`, `_arrays`.
"""

from bayesdemog.quantities._arrays import described, notes_in, quantity_in, summarise, unit_in
from bayesdemog.quantities._intervals import (
    CI_PROB,
    FIGURES,
    CiProb,
    Scale,
    check_ci_prob,
    equal_tails,
    normal_reach,
    percent,
    wald_limits,
)
from bayesdemog.quantities._notes import (
    BOUNDARY,
    CONFOUNDED,
    EXTRAPOLATED,
    FOLLOWS_PRIOR,
    NO_DATA,
    NOT_CONVERGED,
    Note,
    each_once,
    inherited,
    texts,
    warn,
)
from bayesdemog.quantities._quantity import (
    Estimate,
    Quantity,
    Sample,
    attributes,
    beside,
    mixed,
    passed_through,
    stacked,
)
from bayesdemog.quantities._units import DAY, INTERVAL, MONTH, WEEK, YEAR, TimeUnit, common_unit

__all__ = [
    "BOUNDARY",
    "CI_PROB",
    "CONFOUNDED",
    "DAY",
    "EXTRAPOLATED",
    "FIGURES",
    "FOLLOWS_PRIOR",
    "INTERVAL",
    "MONTH",
    "NOT_CONVERGED",
    "NO_DATA",
    "WEEK",
    "YEAR",
    "CiProb",
    "Estimate",
    "Note",
    "Quantity",
    "Sample",
    "Scale",
    "TimeUnit",
    "attributes",
    "beside",
    "check_ci_prob",
    "common_unit",
    "described",
    "each_once",
    "equal_tails",
    "inherited",
    "mixed",
    "normal_reach",
    "notes_in",
    "passed_through",
    "percent",
    "quantity_in",
    "stacked",
    "summarise",
    "texts",
    "unit_in",
    "wald_limits",
    "warn",
]
