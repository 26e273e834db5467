"""The HTML report of each kind of analysis.

Read in this order: `_page`, `_fits`, `_methods`, `_terms`, `_abundance`, `_populations`,
`_integrated`, `_two_sex`, `_chains`, `_ecosystems`.
"""

from bayesdemog.report.pages._ecosystems import (
    energetics_contents,
    network_contents,
    predation_contents,
)
from bayesdemog.report.pages._fits import comparison_contents, fit_contents, study_contents
from bayesdemog.report.pages._integrated import IntegratedTables, integrated_contents
from bayesdemog.report.pages._page import Contents, Origin, render
from bayesdemog.report.pages._populations import population_contents
from bayesdemog.report.pages._two_sex import two_sex_contents

__all__ = [
    "Contents",
    "IntegratedTables",
    "Origin",
    "comparison_contents",
    "energetics_contents",
    "fit_contents",
    "integrated_contents",
    "network_contents",
    "population_contents",
    "predation_contents",
    "render",
    "study_contents",
    "two_sex_contents",
]
