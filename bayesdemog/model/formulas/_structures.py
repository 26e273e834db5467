"""The ways in which the effects of a random term may depend on each other."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesdemog.base import Floats


@dataclass(frozen=True, eq=False)
class Series:
    """Effects along a line, as an autoregression ("ar1") or a random walk ("rw")."""

    kind: str
    places: Floats  # rising

    @property
    def may_alternate(self) -> bool:
        """Whether a correlation can be negative, which needs steps of whole units."""
        steps = np.diff(self.places)
        return bool(np.allclose(steps, steps.round(), rtol=0, atol=1e-8))

    @property
    def distances(self) -> Floats:
        """Each place less each other; whole where a negative correlation is raised to them."""
        distances = self.places[:, None] - self.places
        return distances.round() if self.may_alternate else distances


@dataclass(frozen=True, eq=False)
class Tagged:
    """Effects that are correlated with those of the same tag and level."""

    tag: str
    grouping: str
    levels: list[str]


@dataclass(frozen=True, eq=False)
class Gaps:
    """Each effect is a slope times the distance of a missing value from what filled its place."""

    variable: str
    filled: float
    slopes: list[str]  # by effect, the label of its coefficient
    cells: pd.DataFrame  # by effect, the `id` or `time` or both of its value
