"""What the population needs of any rate, and the simplest kind: one that is given."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesdemog.base import BayesdemogError, Floats, Integers, label_text, listing
from bayesdemog.data.tables import position
from bayesdemog.model.priors import AS_GIVEN, Prior
from bayesdemog.population.integrated.inputs import Known, YearlyCounts
from bayesdemog.population.integrated.rates._linear import Linear
from bayesdemog.population.integrated.rates._unknowns import Coefficient, Unknowns
from bayesdemog.population.vital_rates import RateSource, Sampling


class Row(NamedTuple):
    """One class of age of a rate, in each year that is left, and perhaps in the last year too."""

    rates: Linear
    variable: str  # the named rates of the graph among which these stand
    places: Integers  # where they stand, or -1


class Yearly(RateSource):
    """A rate that is yet to be estimated. Its `values` only show where it is 0, 1 or unknown."""

    probe: Floats  # (classes, years)

    def values(self, sampling: Sampling, covariates: Mapping[str, Any]) -> Floats:
        return self.probe[None]

    @abstractmethod
    def row(self, age_class: int) -> Row:
        """Give a class that the life cycle uses, and add any unknowns that it needs."""


def class_edges(by_age: Floats) -> tuple[int, ...]:
    """Give the ages at which values (ages, years) change."""
    is_same = np.isclose(by_age[1:], by_age[:-1], rtol=1e-12, atol=0, equal_nan=True).all(axis=1)
    return (0, *map(int, np.flatnonzero(~is_same) + 1))


class Given(Yearly):
    """Stated values. One with an error is an unknown, with that error as its prior."""

    def __init__(self, name: str, known: Known, census: YearlyCounts, unknowns: Unknowns) -> None:
        self._name, self._known, self._unknowns = name, known, unknowns
        self._years, self.edges = census.years[:-1], tuple(known.edges)
        places = {position(year): k for k, year in enumerate(known.years)}
        self._columns = np.array(
            [places.get(position(x), -1) if places else 0 for x in self._years]
        )
        mean = np.array(known.mean, float)
        self.probe = np.where(self._columns >= 0, mean[:, self._columns], np.nan)

    def row(self, age_class: int) -> Row:
        known, mean = self._known, self.probe[age_class]
        if np.isnan(mean).any():
            raise BayesdemogError(
                f"{self._name} has no value for {listing(self._years[np.isnan(mean)], 6)}. Add "
                "one for each year that the population leaves."
            )
        se = np.array(known.se)[age_class, self._columns]
        rows, columns = np.flatnonzero(se), {}
        for t in rows:
            if self._columns[t] not in columns:
                labels = [f"age {self.edges[age_class]}"] * (len(self.edges) > 1)
                labels += [label_text(self._years[t])] * bool(known.years)
                prior = _with_moments(known.distribution, mean[t], se[t])
                term = Coefficient(self._name, ", ".join(labels) or "value", prior)
                columns[self._columns[t]] = self._unknowns.add(term)
        cells = np.ones(len(rows)), (rows, np.array([columns[k] for k in self._columns[rows]], int))
        matrix = sparse.csr_array(cells, (len(mean), self._unknowns.n))
        years = np.arange(len(mean))
        rates = Linear.alone(matrix, np.where(se > 0, np.nan, mean), years, AS_GIVEN.inverse)
        return Row(rates, "", np.full(len(mean), -1))


def _with_moments(distribution: str, mean: float, se: float) -> Prior:
    if distribution == "gamma":
        return Prior("Gamma", {"alpha": (mean / se) ** 2, "beta": mean / se**2})
    size = mean * (1 - mean) / se**2 - 1
    return Prior("Beta", {"alpha": mean * size, "beta": (1 - mean) * size})
