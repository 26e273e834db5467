"""How many animals there are, and how they come and go.

Read in this order: `_counter`, `_with_entry`, `_turnover`, `_detection`, `_horvitz_thompson`,
`_uncertainty`, `_doubts`, `_census`.
"""

from bayesdemog.model.abundance._census import Census, Counting, check_counting
from bayesdemog.model.abundance._counter import ALL, EVER, PRESENT
from bayesdemog.model.abundance._turnover import TURNOVER
from bayesdemog.model.abundance._uncertainty import Fitted

__all__ = ["ALL", "EVER", "PRESENT", "TURNOVER", "Census", "Counting", "Fitted", "check_counting"]
