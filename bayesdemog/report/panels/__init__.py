"""Plots, as panels that a figure or a report lays out.

Read in this order: `_panel`, `_rates`, `_survivorship`, `_abundance`, `_diagram`, `_checks`,
`_populations`, `_integrated`, `_chains`.
"""

from bayesdemog.report.panels._abundance import abundance_panels
from bayesdemog.report.panels._chains import trace_panel
from bayesdemog.report.panels._checks import (
    check_panels,
    comparison_panel,
    history_panel,
    rank_panel,
    recovery_panels,
)
from bayesdemog.report.panels._diagram import state_panel
from bayesdemog.report.panels._integrated import ltre_panel, numbers_panel, yearly_panel
from bayesdemog.report.panels._panel import (
    WIDTH,
    Panel,
    arrange,
    intervals,
    points_caption,
    told_apart,
)
from bayesdemog.report.panels._populations import (
    elasticity_panel,
    growth_panel,
    lines_panel,
    projection_panel,
    response_panel,
    runs_panel,
)
from bayesdemog.report.panels._rates import curve_panel, curved_along, rate_panels
from bayesdemog.report.panels._survivorship import survivorship_panel

__all__ = [
    "WIDTH",
    "Panel",
    "abundance_panels",
    "arrange",
    "check_panels",
    "comparison_panel",
    "curve_panel",
    "curved_along",
    "elasticity_panel",
    "growth_panel",
    "history_panel",
    "intervals",
    "lines_panel",
    "ltre_panel",
    "numbers_panel",
    "points_caption",
    "projection_panel",
    "rank_panel",
    "rate_panels",
    "recovery_panels",
    "response_panel",
    "runs_panel",
    "state_panel",
    "survivorship_panel",
    "told_apart",
    "trace_panel",
    "yearly_panel",
]
