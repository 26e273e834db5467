"""The two-sex model of a polygynous population, and its fit to counts.

Read in this order: `_two_sex`, `_mating`, `_counts_likelihood`, `_fit`, `_maximum`, `_posterior`,
`_archive`.
"""

from bayesdemog.population.two_sex._archive import TWO_SEX_FORMAT
from bayesdemog.population.two_sex._counts_likelihood import COUNTS, VARIANCES, checked_counts
from bayesdemog.population.two_sex._fit import TwoSexFit, two_sex_results_of
from bayesdemog.population.two_sex._mating import TwoSexParameters, stated_values
from bayesdemog.population.two_sex._posterior import TwoSexPosterior
from bayesdemog.population.two_sex._two_sex import Survey, TwoSex, parameters_of, two_sex_fit_in

__all__ = [
    "COUNTS",
    "TWO_SEX_FORMAT",
    "VARIANCES",
    "Survey",
    "TwoSex",
    "TwoSexFit",
    "TwoSexParameters",
    "TwoSexPosterior",
    "checked_counts",
    "parameters_of",
    "stated_values",
    "two_sex_fit_in",
    "two_sex_results_of",
]
