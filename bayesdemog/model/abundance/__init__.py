"""How many animals there are, and how they come and go.

Read in this order: `_uncertainty`, `_counter`, `_with_entry`, `_turnover`, `_detection`,
`_horvitz_thompson`, `_dependence`, `_warnings`, `_abundance`.
"""

from bayesdemog.model.abundance._abundance import NONE_SEEN, Abundance, Counting, check_counting
from bayesdemog.model.abundance._counter import ALL, EVER, MARKED_ONLY, PRESENT, TOTALS, UNTIL_EXIT
from bayesdemog.model.abundance._dependence import RATE_ON_BOUNDARY
from bayesdemog.model.abundance._turnover import PER_UNIT_TIME, TURNOVER
from bayesdemog.model.abundance._uncertainty import CountingInputs

__all__ = [
    "ALL",
    "EVER",
    "MARKED_ONLY",
    "NONE_SEEN",
    "PER_UNIT_TIME",
    "PRESENT",
    "RATE_ON_BOUNDARY",
    "TOTALS",
    "TURNOVER",
    "UNTIL_EXIT",
    "Abundance",
    "Counting",
    "CountingInputs",
    "check_counting",
]
