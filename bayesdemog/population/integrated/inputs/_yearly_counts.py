"""The counts, laid out over the years of the population."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from bayesdemog.base import (
    BayesdemogError,
    Flags,
    Floats,
    Label,
    Number,
    Settings,
    label_text,
    limits,
    listing,
    within,
)
from bayesdemog.data.histories import Records
from bayesdemog.data.series import by_year
from bayesdemog.data.tables import index_of_labels, position
from bayesdemog.model.priors import Prior, positive_prior
from bayesdemog.quantities import YEAR

_FEWEST = 3
_LARGEST = 1e12
_NEARLY_A_YEAR = 0.005  # as 52 weeks are


class CountsStatement(Settings):
    """The `counts` of `Integrated`."""

    values: dict[Label, Number]
    of: list[Label] = Field(default_factory=list)
    error: Literal["normal", "lognormal", "poisson"]
    sd: Annotated[Number, Field(gt=0)] | dict[str, Any] | None = None


@dataclass(frozen=True)
class YearlyCounts:
    """The years from the first count on. `sd` is a number or a prior, and None if Poisson."""

    years: pd.Index
    first: int  # the occasion of the first year
    values: Floats  # NaN in a gap
    error: str
    sd: float | Prior | None

    @property
    def is_counted(self) -> Flags:
        """Which years have a count."""
        return np.isfinite(self.values)

    @property
    def typical(self) -> Floats:
        """A size for every year: its count, or in a gap one between its neighbours'."""
        places = np.flatnonzero(self.is_counted)
        return np.interp(np.arange(len(self.values)), places, self.values[places]).clip(min=1)

    def replicate(self, totals: Floats, sd: Floats, rng: np.random.Generator) -> Floats:
        """Draw counts of true totals (draws, years), given the error's sd (draws, 1)."""
        if self.error == "poisson":
            return rng.poisson(totals).astype(float)
        errors = sd * rng.standard_normal(totals.shape)
        return totals + errors if self.error == "normal" else totals * np.exp(errors)

    def residuals(self, counts: Floats, totals: Floats, sd: Floats) -> Floats:
        """Give the errors of counts, in units of their sd."""
        if self.error == "poisson":
            return 2 * (np.sqrt(counts) - np.sqrt(totals))
        return (counts - totals if self.error == "normal" else np.log(counts / totals)) / sd


def take_census(counts: CountsStatement, records: Records | None) -> YearlyCounts:
    """Line the counts up with the occasions, if there are any."""
    series = by_year(counts.values)
    with within("counts"):
        _check_values(series, counts.error)
        if records is None:
            years = _own_years(series)
            first = 0
        else:
            first = _first_occasion(series, records)
            years = records.occasions[first:]
        values = series.reindex([position(year) for year in years]).to_numpy()
        return YearlyCounts(
            years, first, values, counts.error, _error_sd(counts, float(series.mean()))
        )


def _check_values(series: pd.Series, error: str) -> None:
    def years(chosen: Any) -> str:
        return listing(map(label_text, series.index[chosen]), 6)

    if len(series) < _FEWEST or not series.any():
        raise BayesdemogError(f"give the counts of {_FEWEST} years or more, and not all zero.")
    if (series > _LARGEST).any():
        raise BayesdemogError(
            f"the counts of {years(series > _LARGEST)} are too large. Correct them."
        )
    if error == "lognormal" and not series.all():
        raise BayesdemogError(
            f"a lognormal error cannot give a count of 0, as in {years(series == 0)}. If nobody "
            'counted then, leave the year out. With histories, error = "poisson" allows it.'
        )
    if error == "poisson" and (series % 1).any():
        raise BayesdemogError(
            f"a Poisson error needs whole numbers, which those of {years(series % 1 != 0)} are "
            'not. Choose error = "normal" or "lognormal".'
        )


def _own_years(series: pd.Series) -> pd.Index:
    since = (series.index - series.index[0]).to_numpy()
    if (since % 1).any():
        raise BayesdemogError(
            f"the intervals are unequal: {label_text(series.index[(since % 1).argmax()])} is not a "
            "whole number of years after the first count. Label each count by its year."
        )
    limits.check(int(since[-1]), limits.OCCASIONS, "years", "Check the labels.")
    return index_of_labels([label_text(series.index[0] + k) for k in range(int(since[-1]) + 1)])


def _first_occasion(series: pd.Series, records: Records) -> int:
    unit = records.time_unit
    if unit.is_known and not np.isclose(unit.days, YEAR.days, rtol=_NEARLY_A_YEAR):
        raise BayesdemogError(
            f"the population takes steps of one year, but the histories' unit of time is "
            f"{unit.duration(1)}, so they give {unit.rate('survival')}. Read them with yearly "
            "occasions, or fit them apart and give their survival in the rates of a Population."
        )
    if not np.allclose(records.intervals, 1):
        raise BayesdemogError(
            "the population takes steps of one year, but the intervals of the histories are "
            f"unequal or not 1: {listing((f'{x:g}' for x in np.unique(records.intervals)), 5)}. "
            "If years were skipped, give each a column of zeros and list it in no_survey."
        )
    places = [position(occasion) for occasion in records.occasions]
    if strays := [label_text(year) for year in series.index if year not in places]:
        first, last = map(label_text, records.occasions[[0, -1]])
        raise BayesdemogError(
            f"they do not line up with the occasions, which run from {first} to {last}: there is "
            f"no occasion {listing(strays, 6)}. Label the counts as the occasions, read the "
            "histories with start, or leave those counts out."
        )
    return places.index(series.index[0])


def _error_sd(counts: CountsStatement, mean: float) -> float | Prior | None:
    if counts.error == "poisson":
        if counts.sd is not None:
            raise BayesdemogError("a Poisson error has no sd. Remove it.")
        return None
    if counts.sd is None:
        return Prior("HalfNormal", {"sigma": max(mean, 2) / 2 if counts.error == "normal" else 1.0})
    with within("sd"):
        is_prior = isinstance(counts.sd, dict)
        return positive_prior(counts.sd, "a standard deviation") if is_prior else counts.sd  # type: ignore[arg-type,return-value]
