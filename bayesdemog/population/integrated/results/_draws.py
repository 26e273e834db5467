"""The draws of a population as plain arrays, with the chains end to end."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesdemog.base import Floats, label_text
from bayesdemog.model.definition import CORRELATION, DIMENSIONS
from bayesdemog.population.integrated.joint import (
    COEFFICIENTS,
    COUNT_SD,
    EFFECTS,
    NUMBERS,
    VITAL_RATES,
    Joint,
)
from bayesdemog.population.integrated.rates import IMMIGRATION, LogLinear
from bayesdemog.population.matrix import Population, with_subject
from bayesdemog.population.vital_rates import RateSource, Sampling
from bayesdemog.quantities import Note


def _flat(array: xr.DataArray) -> Floats:
    return array.values.reshape(-1, *array.shape[2:])


def by_draw(array: xr.DataArray) -> xr.DataArray:
    """Put the chains end to end."""
    coords = {dim: array[dim].values for dim in array.dims[2:]}
    return xr.DataArray(_flat(array), coords, array.dims[1:], array.name, array.attrs)


def growth_of(numbers: xr.DataArray) -> xr.DataArray:
    """Give next year's total over this year's."""
    total = numbers.sum("stage")
    return (total.shift(year=-1) / total).isel(year=slice(-1)).rename("growth")


class PopulationDraws:
    """Posterior draws of the numbers and vital rates, with the chains joined.

    `of_histories` has the coefficients of the model of the histories, in the user's units.

    Attributes
    ----------
    numbers, rates : array (draws, years, stages) and (draws, years left, rates)
    scales : dict
        The sds, the correlations and the population's coefficients, by their labels.
    """

    def __init__(self, joint: Joint, posterior: xr.Dataset, of_histories: Floats) -> None:
        self.joint = joint
        self._posterior = posterior
        self._of_histories = of_histories
        self.numbers = _flat(posterior[NUMBERS])
        self.rates = _flat(posterior[VITAL_RATES])
        self.scales: dict[str, Floats] = {}
        for name in (x for x in ("sd", CORRELATION, COEFFICIENTS) if x in posterior):
            if name not in joint.definition.parameters:
                labels = posterior[DIMENSIONS.get(name, posterior[name].dims[-1])].values
                self.scales |= dict(zip(map(str, labels), _flat(posterior[name]).T, strict=True))

    @cached_property
    def vector(self) -> Floats:
        """All the unknowns of the rates."""
        coefficients, effects = (
            _flat(self._posterior[x]) if x in self._posterior else None
            for x in (COEFFICIENTS, EFFECTS)
        )
        return self.joint.unknowns.vector(self._of_histories, coefficients, effects, np)

    @property
    def count_sd(self) -> Floats:
        """The sd of the counts' error (draws, 1), or NaN if it is Poisson."""
        stated = self.joint.census.sd if isinstance(self.joint.census.sd, float) else np.nan
        return self.scales.get(COUNT_SD, np.full(len(self.numbers), stated))[:, None]

    def of_formula(self, name: str) -> Floats:
        """Give the distinct rates of a fecundity or of immigration."""
        return self._posterior[name].values.reshape(len(self.numbers), -1)

    def follows_formula(self, name: str) -> bool:
        """Say whether a formula's rates are what its coefficients give, and not a user's own."""
        joint = self.joint
        feedback = joint.arrival_feedback if name == IMMIGRATION else joint.feedback
        declared = joint.formulas[name].rates.values(self.vector, feedback(self.numbers))
        return bool(np.allclose(declared, self.of_formula(name)))

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The mean and variance of the numbers (draws, later years, stages), given the last."""
        joint = self.joint
        before = self.numbers[:, :-1]
        both = joint.flows.moments(self.rates, before @ joint.stages.joining)
        if joint.immigration is None:
            return both
        arrivals = self.of_formula(IMMIGRATION)[:, joint.immigration.grid[0, -before.shape[1] :]]
        if joint.statement.arrive_as == "rate":
            arrivals = arrivals * before.sum(axis=-1)
        mean, variance = (np.concatenate([x, arrivals[..., None]], axis=-1) for x in both)
        return mean, variance

    def population(self, notes: tuple[Note, ...]) -> Population:
        """Give the matrix model of the residents, whose results repeat `notes`."""
        joint = self.joint
        years = tuple(map(label_text, self.joint.census.years[:-1]))
        tables = {}
        for name, source in joint.sources.items():
            # A class that the life cycle does not use is known only where it closes a path.
            probe = source.probe[:, : len(years)]
            known = np.where(np.isin(probe, (0, 1)), probe, np.nan)
            tables[name] = np.repeat(known[None], len(self.rates), axis=0)
            if isinstance(source, LogLinear):
                values = self.of_formula(name)[:, source.grid[:, :-1]]
                tables[name] = np.where(source.grid[:, :-1] < 0, np.nan, values)
        for k, rate in enumerate(joint.cycle.rates.values()):
            tables[rate.source][:, rate.age_class] = self.rates[..., k]
        rates = {k: _Estimated(x, joint.sources[k].edges, years, notes) for k, x in tables.items()}
        return with_subject(Population(rates=rates, **joint.declared.model_dump()), joint.subject)


class _Estimated(RateSource):
    """Draws (draw, class, year) of the very rates that the population had."""

    is_pooled = is_uncertain = True

    def __init__(
        self, table: Floats, edges: tuple[int, ...], years: tuple[str, ...], notes: tuple[Note, ...]
    ) -> None:
        self._table = table
        self.edges = edges
        self.years = years
        self.n_draws = len(table)
        self.notes = notes

    def values(self, sampling: Sampling, covariates: Mapping[str, Any]) -> Floats:
        n = len(self._table)
        return self._table[np.linspace(0, n - 1, min(n, sampling.n)).astype(int)]
