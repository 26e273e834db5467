"""What the draws of an integrated model say, and how they are saved.

Read in this order: `_draws`, `_joint_posterior`, `_ltre`, `_forecast`, `_checks`, `_counts_model`.
"""

from bayesdemog.population.integrated.results._checks import FASTER, SLOWER, check_table
from bayesdemog.population.integrated.results._counts_model import (
    WALK_FORMAT,
    CountsModel,
    CountsPosterior,
    sample_walk,
)
from bayesdemog.population.integrated.results._draws import by_draw, growth_of
from bayesdemog.population.integrated.results._forecast import (
    Animals,
    Forecast,
    Horizon,
    forecast,
    with_subjects,
)
from bayesdemog.population.integrated.results._joint_posterior import (
    STATEMENT,
    JointPosterior,
    sample_joint,
)
from bayesdemog.population.integrated.results._ltre import UNEXPLAINED, transient_ltre, years_left

__all__ = [
    "FASTER",
    "SLOWER",
    "STATEMENT",
    "UNEXPLAINED",
    "WALK_FORMAT",
    "Animals",
    "CountsModel",
    "CountsPosterior",
    "Forecast",
    "Horizon",
    "JointPosterior",
    "by_draw",
    "check_table",
    "forecast",
    "growth_of",
    "sample_joint",
    "sample_walk",
    "transient_ltre",
    "with_subjects",
    "years_left",
]
