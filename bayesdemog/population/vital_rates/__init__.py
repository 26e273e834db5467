"""Where a vital rate comes from: a number, a table, draws or a fit.

Read in this order: `_sources`, `_fitted`, `_intervals`, `_derive`, `_series`.
"""

from bayesdemog.population.vital_rates._derive import derive
from bayesdemog.population.vital_rates._fitted import At, Fitted, fitted_source
from bayesdemog.population.vital_rates._series import Future
from bayesdemog.population.vital_rates._sources import (
    Doubt,
    Mark,
    Sampling,
    Source,
    Stated,
    plain_source,
)

__all__ = [
    "At",
    "Doubt",
    "Fitted",
    "Future",
    "Mark",
    "Sampling",
    "Source",
    "Stated",
    "derive",
    "fitted_source",
    "plain_source",
]
