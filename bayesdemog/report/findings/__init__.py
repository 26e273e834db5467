"""What an analysis found, in plain sentences. They open its report, and end its run.

Read in this order: `_wording`, `_rates`, `_effects`, `_numbers`, `_spans`, `_fits`, `_verdict`,
`_populations`, `_integrated`, `_ecosystems`.
"""

from bayesdemog.report.findings._ecosystems import (
    energetics_findings,
    network_findings,
    predation_findings,
)
from bayesdemog.report.findings._fits import comparison_findings, fit_findings, study_findings
from bayesdemog.report.findings._integrated import (
    Outlook,
    driver_findings,
    integrated_findings,
    outlook_finding,
    two_sex_findings,
)
from bayesdemog.report.findings._populations import PopulationTables, population_findings
from bayesdemog.report.findings._verdict import (
    converged,
    judged,
    of_fits,
    sampled,
    verdict,
)
from bayesdemog.report.findings._wording import capital, intervals

__all__ = [
    "Outlook",
    "PopulationTables",
    "capital",
    "comparison_findings",
    "converged",
    "driver_findings",
    "energetics_findings",
    "fit_findings",
    "integrated_findings",
    "intervals",
    "judged",
    "network_findings",
    "of_fits",
    "outlook_finding",
    "population_findings",
    "predation_findings",
    "sampled",
    "study_findings",
    "two_sex_findings",
    "verdict",
]
