"""The vital rates of a life cycle in each year, and in the mean year."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesdemog.base import BayesdemogError, Floats, label_text, listing
from bayesdemog.data.tables import position
from bayesdemog.population.matrix._cycle import Cycle
from bayesdemog.population.vital_rates import Future, RateSource, Sampling


def year_key(label: str) -> str:
    """Spell a year so that the season "1997/98" is the year 1997."""
    place = position(label)
    return label if place is None else label_text(place)


class Environment:
    """Rates by draw and year, under stated values of covariates.

    Attributes
    ----------
    n : int
        The number of draws.
    yearly : dict
        For each rate that varies, its draws in each year for which it is known. A year goes by
        `year_key`.
    mean : dict
        For each rate, its draws, averaged over the years in the span. An interval of several
        years counts as so many.
    """

    def __init__(
        self, cycle: Cycle, sources: Mapping[str, RateSource], sampling: Sampling,
        covariates: Mapping[str, Any], span: Sequence[str] | None, at_centre: bool = False,
    ) -> None:  # fmt: skip
        self.n = 1 if at_centre else sampling.n
        self._span = span
        self._made_of = cycle, sources, sampling, covariates
        tables = {
            name: (source.centre if at_centre else source.values)(sampling, covariates)
            for name, source in sources.items()
        }
        self.yearly: dict[str, dict[str, Floats]] = {}
        self.mean: dict[str, Floats] = {}
        self._lengths: dict[str, dict[str, float]] = {}
        for name, rate in cycle.rates.items():
            table = tables[rate.source][:, rate.age_class]
            columns = np.broadcast_to(table, (self.n, table.shape[1])).T
            source = sources[rate.source]
            years = list(map(year_key, source.years))
            # A rate that is fixed at one value in every year does not vary.
            if not years or (columns == columns[0]).all():
                self.mean[name] = columns[0]
                continue
            known = {
                year: x for year, x in zip(years, columns, strict=True) if not np.isnan(x).any()
            }
            self._lengths[name] = {year_key(k): x for k, x in source.lengths.items()}
            inside = [year for year in known if self.is_inside(year)]
            if not inside:
                raise BayesdemogError(
                    f"{name} has no value in the years {listing(span or ())}, only in "
                    f"{listing(known)}. Widen years."
                )
            self.yearly[name] = known
            self.mean[name] = np.average(
                [known[year] for year in inside], axis=0, weights=self.weights(inside, [name])
            )

    def known_years(self, name: str) -> list[str]:
        """Give the years in the span in which a rate is known."""
        return [year for year in self.yearly[name] if self.is_inside(year)]

    def weights(self, years: Sequence[str], names: Sequence[str] | None = None) -> Floats:
        """Give the length of the interval that leaves each year."""
        tables = [self._lengths[name] for name in (self.yearly if names is None else names)]
        return np.array([max(x.get(year, 1.0) for x in tables) for year in years])

    def rate_in(self, name: str, year: str) -> Floats | None:
        """Give a rate in a year, or in the longer interval that holds the year, if it is known."""
        known = self.yearly[name]
        key = year_key(year)
        place = position(year)
        if key in known or place is None:
            return known.get(key)
        for start, length in self._lengths[name].items():
            if (first := position(start)) is not None and first < place < first + length - 0.5:
                return known.get(start)
        return None

    def common_years(self, names: Sequence[str] | None = None) -> list[str]:
        """Give the years in the span in which these rates, or all that vary, are known."""
        tables = [self.yearly[name] for name in (self.yearly if names is None else names)]
        years = [
            x for x in next(iter(tables), ()) if self.is_inside(x) and all(x in y for y in tables)
        ]
        if len(years) < 2:
            raise BayesdemogError(
                "This needs two years or more in which all the rates that vary are known, and "
                f"there are {len(years)}. Give rates by time, or fit them with time or (1|time)."
            )
        return years

    def in_year(self, year: str) -> dict[str, Floats]:
        """Give each rate's value in a year, or its mean if it has none there."""
        rates = dict(self.mean)
        for name in self.yearly:
            draws = self.rate_in(name, year)
            if draws is not None:
                rates[name] = draws
        return rates

    def carried_on(self, names: Sequence[str], future: Future) -> dict[str, dict[str, Floats]]:
        """Give `yearly` by run for the rates that hold a series, with that at its future value."""
        cycle, sources, sampling, covariates = self._made_of
        rates = {name: cycle.rates[name] for name in names}
        tables = {
            x: sources[x].carried_on(sampling, covariates, future)
            for x in dict.fromkeys(rate.source for rate in rates.values())
        }
        yearly = {}
        for name, rate in rates.items():
            table = tables[rate.source]
            if table is not None:
                years = map(year_key, sources[rate.source].years)
                yearly[name] = dict(zip(years, table[:, rate.age_class].T, strict=True))
        return yearly

    def is_inside(self, year: str) -> bool:
        """Say whether a year is in the span."""
        if self._span is None:
            return True
        first, last, place = (position(label) for label in (*self._span, year))
        if first is None or last is None or place is None:
            raise BayesdemogError(
                "years takes the first and last year, as numbers or seasons. Correct it."
            )
        return first <= place <= last
