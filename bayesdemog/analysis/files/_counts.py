"""The `[counts]` table of an analysis file."""

from pathlib import Path
from typing import Literal

import pandas as pd

from bayesdemog import datasets
from bayesdemog.base import BayesdemogError, Label, Number
from bayesdemog.data.series import SeriesOptions, by_year, read_covariate


class CountsTable(SeriesOptions):
    """Yearly counts, to set beside the model."""

    values: dict[Label, Number] | None = None
    path: str | None = None
    column: str | None = None
    dataset: Literal["cape_shirreff_pups", "marion_counts"] | None = None
    years: tuple[Number, Number] | None = None

    def load(self, folder: Path) -> pd.Series:
        """Give the counts by year."""
        if sum(x is not None for x in (self.values, self.path, self.dataset)) != 1:
            raise BayesdemogError("counts: give exactly one of values, path and dataset.")
        if self.path is not None:
            path = folder / self.path
            counts = by_year(read_covariate(path, "count", self.column, self, are_counts=True))
        elif self.dataset:
            counts = by_year(getattr(datasets, self.dataset)())
        else:
            counts = by_year(self.values or {})
        if self.years is None:
            return counts
        first, last = self.years
        return counts.loc[first:last]
