"""Rates at chosen values, their means and differences, and their spread over random effects.

Read in this order: `_estimates`, `_rows`, `_cells`, `_contrasts`, `_requests`, `_variation`,
`_overview`, `_slopes`.
"""

from bayesdemog.model.prediction._cells import extrapolation
from bayesdemog.model.prediction._estimates import is_product_identified
from bayesdemog.model.prediction._overview import Overview, overview
from bayesdemog.model.prediction._requests import predict, rates_at
from bayesdemog.model.prediction._rows import fitted_rows, picking, predicted_rows
from bayesdemog.model.prediction._slopes import Slope, slopes
from bayesdemog.model.prediction._variation import variation

__all__ = [
    "Overview",
    "Slope",
    "extrapolation",
    "fitted_rows",
    "is_product_identified",
    "overview",
    "picking",
    "predict",
    "predicted_rows",
    "rates_at",
    "slopes",
    "variation",
]
