"""Rank fits of the same data, average them, and profile their likelihoods.

Read in this order: `_same_data`, `_known_levels`, `_compare`, `_average`, `_anodev`, `_profile`.
"""

from bayesdemog.assess.comparing._anodev import anodev
from bayesdemog.assess.comparing._average import average_rates
from bayesdemog.assess.comparing._compare import choose_criterion, compare
from bayesdemog.assess.comparing._profile import profile

__all__ = ["anodev", "average_rates", "choose_criterion", "compare", "profile"]
