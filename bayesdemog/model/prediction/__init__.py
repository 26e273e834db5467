"""Rates at chosen values, their means and differences, and their spread over random effects.

Read in this order: `_rows`, `_cells`, `_contrasts`, `_estimates`, `_variation`, `_requests`.
"""

from bayesdemog.model.prediction._estimates import estimates
from bayesdemog.model.prediction._requests import predict, rates_at
from bayesdemog.model.prediction._rows import picking
from bayesdemog.model.prediction._variation import variation

__all__ = ["estimates", "picking", "predict", "rates_at", "variation"]
