"""The two-sex model of a polygynous population, and its fit to counts.

Read in this order: `_two_sex`, `_mating`, `_counts_likelihood`, `_fit`.
"""

from bayesdemog.population.two_sex._counts_likelihood import COUNTS, checked_counts
from bayesdemog.population.two_sex._fit import VARIANCES, TwoSexFit
from bayesdemog.population.two_sex._mating import Parameters, stated_values
from bayesdemog.population.two_sex._two_sex import Survey, TwoSex, parameters_of

__all__ = [
    "COUNTS",
    "VARIANCES",
    "Parameters",
    "Survey",
    "TwoSex",
    "TwoSexFit",
    "checked_counts",
    "parameters_of",
    "stated_values",
]
