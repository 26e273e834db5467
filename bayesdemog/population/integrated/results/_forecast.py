"""Carry each draw on from its last numbers, in whole animals and with new years."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, StrictBool

from bayesdemog.base import BayesdemogError, Floats, Integers, Seed, Settings, Whole, limits
from bayesdemog.data.tables import position, season_label
from bayesdemog.model.definition import DENSITY
from bayesdemog.population.integrated.rates import (
    IMMIGRATION,
    RESIDENTS,
    Linear,
    NewYears,
    feedback_values,
)
from bayesdemog.population.integrated.results._draws import Draws
from bayesdemog.population.matrix import Chance, Projection
from bayesdemog.quantities import summarise

_MOST_ANIMALS = 1e14


class Horizon(Settings):
    """See `IntegratedFit.project`."""

    years: Annotated[Whole, Field(ge=1, le=1000)] = 10
    immigration: StrictBool = True
    replicates: Annotated[Whole, Field(ge=1, le=10**6)] = 4000
    seed: Seed | None = 0

    def runs(self, n_draws: int, width: int) -> Integers:
        """Give the draw of each run, if `width` numbers are kept of every year."""
        n = n_draws * -(-self.replicates // n_draws)
        size, remedy = n * (self.years + 1) * width, "Lower years or replicates."
        limits.check(size, limits.MODEL_CELLS // 2, "numbers to project", remedy)
        return np.arange(n) % n_draws


@dataclass(frozen=True, repr=False)
class Forecast(Projection):
    """A `Projection` from the last year of a fit. `counted` is the total of the counted stages."""

    counted: xr.DataArray

    @classmethod
    def of(
        cls, last_year: Any, stages: list[str], numbers: Floats, births: Floats, counted: Floats
    ) -> "Forecast":
        """Label arrays that begin with (runs, years)."""
        years = (position(last_year) or 0) + np.arange(numbers.shape[1])
        labels: Any = years if (years % 1).any() else years.astype(int)
        if isinstance(last_year, str):
            labels = [last_year, *map(season_label, labels[1:])]
        coords: dict[str, Any] = {"draw": np.arange(len(numbers)), "time": labels}
        return cls(
            xr.DataArray(numbers, coords | {"stage": stages}, name="numbers"),
            xr.DataArray(births, coords, name="births"),
            xr.DataArray(counted, coords, name="counted"),
        )

    def summary(self) -> pd.DataFrame:
        """Give the mean, the median and the 95% range of the totals and any births, by time."""
        known = [x for x in (self.total, self.counted, self.births) if x.notnull().any()]
        tables = {x.name: summarise(x).assign(median=np.median(x, axis=0)) for x in known}
        return pd.concat(tables, names=["quantity"])[["estimate", "median", "sd", "lower", "upper"]]


class _Years:
    """The rates of years to come.

    A new year is one of the past, taken at random with its covariates and fixed effects, but with
    new random effects and its own density. A rate that a user's graph replaced has no formula to
    extend, and is as it was then.
    """

    def __init__(self, draws: Draws, runs: Integers, rng: np.random.Generator) -> None:
        joint, self._runs, self._rng = draws.joint, runs, rng
        self._n_left, self._fitted = draws.rates.shape[1], draws.vector[runs]
        scales = {name: x[runs] for name, x in draws.scales.items()}
        self._new = NewYears(
            joint.model.likelihood.terms, joint.unknowns, self._fitted, scales, rng
        )
        self._rates = {name: row.rates for name, row in joint.rows.items()}
        self._past = dict(zip(joint.rows, np.moveaxis(draws.rates, -1, 0), strict=True))
        for name, row in joint.rows.items():
            if row.variable in joint.formulas:
                self._past[name] = draws.of_formula(row.variable)[:, row.places]
        feedback = dict.fromkeys(joint.rows, joint.feedback(draws.numbers))
        self._is_last_known = {k: x.shape[1] > self._n_left for k, x in self._past.items()}
        if joint.immigration:
            places = joint.immigration.grid[0, -self._n_left :]
            self._rates[IMMIGRATION] = joint.immigration.rates.take(places)
            self._past[IMMIGRATION] = draws.of_formula(IMMIGRATION)[:, places]
            feedback[IMMIGRATION] = joint.arrival_feedback(draws.numbers)
        self._is_declared = {
            name: np.allclose(x.values(draws.vector, feedback[name]), self._past[name])
            for name, x in self._rates.items()
        }
        self._n_turns = 0

    def turn(self) -> None:
        """Go on to the next year."""
        self._vector, self._n_turns = self._new.draw(), self._n_turns + 1
        self._like = self._rng.integers(self._n_left, size=len(self._runs))

    def rate(self, name: str, sizes: dict[str, Floats]) -> Floats:
        """Give one rate in each run."""
        if self._n_turns == 1 and self._is_last_known.get(name):  # its broods were counted
            return self._past[name][self._runs, -1]
        if not self._is_declared[name]:
            return self._past[name][self._runs, self._like]
        rates: Linear = self._rates[name]
        shape = len(self._runs), self._n_left + 1
        feedback = {
            k: np.broadcast_to(x[:, None], shape) for k, x in feedback_values(sizes).items()
        }
        with np.errstate(over="ignore"):
            return rates.values(self._vector, feedback)[np.arange(len(self._runs)), self._like]


def forecast(draws: Draws, horizon: Horizon) -> Forecast:
    """See `IntegratedFit.project`."""
    joint, rng = draws.joint, np.random.default_rng(horizon.seed)
    cycle, stages = joint.cycle, joint.stages
    runs = horizon.runs(len(draws.numbers), len(cycle.nodes) + 1)
    limits.check(
        len(runs) * len(cycle.nodes) ** 2,
        limits.MODEL_CELLS // 2,
        "cells in all the matrices",
        "Lower replicates.",
    )
    years, chance = _Years(draws, runs, rng), Chance(rng, joint.statement.single_young)
    numbers = np.zeros((horizon.years + 1, len(runs), len(stages.names)))
    births = np.zeros(numbers.shape[:2])
    numbers[0] = chance.whole(draws.numbers[runs, -1])
    for t, now in enumerate(numbers):
        years.turn()
        sizes = {DENSITY: joint.counted(now)}
        rates = {name: years.rate(name, sizes) for name in joint.rows}
        _check_size(np.max(list(rates.values()), axis=0) * now.sum(axis=1), t)
        survival, fecundity = cycle.matrices(rates, len(runs))
        animals = np.zeros((len(runs), len(cycle.nodes)))
        animals[:, cycle.counted] = now @ stages.joining
        young = chance.breed(fecundity, animals)
        births[t] = young.sum(axis=1)
        if t == horizon.years:
            break
        numbers[t + 1][:, stages.is_resident] = chance.survive(survival, animals + young)[
            :, cycle.counted
        ]
        if joint.immigration and horizon.immigration:
            expected = years.rate(IMMIGRATION, sizes | {RESIDENTS: joint.counted(numbers[t + 1])})
            expected = expected * (now.sum(axis=1) if joint.statement.arrive_as == "rate" else 1)
            _check_size(expected, t)
            numbers[t + 1, :, -1] = rng.poisson(expected)
    numbers = numbers.swapaxes(0, 1)
    return Forecast.of(
        joint.census.years[-1], stages.names, numbers, births.T, joint.counted(numbers)
    )


def _check_size(expected: Floats, year: int) -> None:
    if not (expected < _MOST_ANIMALS).all():
        raise BayesdemogError(
            f"In some draws the population explodes after {year} years, as it does if a slope on "
            "density may be positive or an sd very large. Project fewer years, or tighten those "
            "priors."
        )
