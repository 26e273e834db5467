"""Where a vital rate comes from: a number, a table, draws or a fit.

Read in this order: `_sources`, `_drawn`, `_fitted`, `_intervals`, `_steps`, `_derive`, `_series`.
"""

from bayesdemog.population.vital_rates._derive import derive
from bayesdemog.population.vital_rates._drawn import plain_source
from bayesdemog.population.vital_rates._fitted import At, FittedRate, fitted_source
from bayesdemog.population.vital_rates._intervals import step_noun
from bayesdemog.population.vital_rates._series import Future
from bayesdemog.population.vital_rates._sources import (
    Caveat,
    Mark,
    RateSource,
    Sampling,
    StatedRate,
)
from bayesdemog.population.vital_rates._steps import OTHER_UNIT, StepName, shared_unit

__all__ = [
    "OTHER_UNIT",
    "At",
    "Caveat",
    "FittedRate",
    "Future",
    "Mark",
    "RateSource",
    "Sampling",
    "StatedRate",
    "StepName",
    "derive",
    "fitted_source",
    "plain_source",
    "shared_unit",
    "step_noun",
]
