"""The part of a report that shows chains which disagree."""

from bayesdemog.model.fit import Results
from bayesdemog.model.fit.sampled import Sampled
from bayesdemog.report.pages._page import Block, ReportTable
from bayesdemog.report.panels import trace_panel


def chain_blocks(fit: Results | Sampled) -> list[Block]:
    """Give the traces and means of the worst quantities; nothing unless chains disagree."""
    if not isinstance(fit, Sampled) or fit.convergence.disagreement is None:
        return []
    disagreement = fit.convergence.disagreement
    return [
        f"The chains disagree. {disagreement.explanation} Below are the quantities with the worst "
        "R-hat. Chains in different modes lie in flat bands that are apart, while slow ones "
        "drift, and cross in the end.",
        [trace_panel(name, draws) for name, draws in disagreement.traces],
        ReportTable("The mean of each chain", disagreement.means()),
    ]
