"""Small pieces of graph that priors and rates share."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse


def product(matrix: sparse.sparray, vector: Any) -> Any:
    """Multiply by a constant sparse matrix; one that only picks entries is an index."""
    cells = matrix.tocsr().tocoo()
    if np.array_equal(cells.row, np.arange(cells.shape[0])) and (cells.data == 1).all():
        return vector[cells.col]
    return pt.zeros(cells.shape[0])[cells.row].inc(cells.data * vector[cells.col])


def as_logit(probability: Any) -> Any:
    """Give the logit."""
    return pt.log(probability) - pt.log1p(-probability)


class _LeftGumbel:
    """The mirror image of PyMC's Gumbel, called as its distributions are."""

    @staticmethod
    def _draw(mu: Any, beta: Any, size: Any) -> Any:
        return -pm.Gumbel.dist(-mu, beta, size=size)

    def __call__(self, name: str, mu: Any, beta: Any, **options: Any) -> Any:
        return pm.CustomDist(name, mu, beta, dist=self._draw, **options)

    def dist(self, mu: Any, beta: Any) -> Any:
        return pm.CustomDist.dist(mu, beta, dist=self._draw)


def distribution(name: str) -> Any:
    """Give the distribution that a prior names."""
    return _LeftGumbel() if name == "LeftGumbel" else getattr(pm, name)
