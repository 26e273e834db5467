"""Values by occasion: covariates, climate indices and counts.

Read in this order: `_covariate`, `_missing`, `_counts`, `_options`, `_climate`, `_climate_means`.
"""

from bayesdemog.data.series._climate import read_climate
from bayesdemog.data.series._climate_means import climate_means
from bayesdemog.data.series._counts import by_year, counts_at
from bayesdemog.data.series._covariate import read_covariate, stated_covariate
from bayesdemog.data.series._options import ClimateOptions, SeriesOptions, WindowOptions

__all__ = [
    "ClimateOptions",
    "SeriesOptions",
    "WindowOptions",
    "by_year",
    "climate_means",
    "counts_at",
    "read_climate",
    "read_covariate",
    "stated_covariate",
]
