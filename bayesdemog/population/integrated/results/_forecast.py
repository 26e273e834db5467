"""Carry each draw on from its last numbers, in whole animals and with new years."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, StrictBool

from bayesdemog.base import (
    BayesdemogError,
    Floats,
    Integers,
    Seed,
    Settings,
    Whole,
    counted,
    limits,
)
from bayesdemog.data.tables import position, season_label
from bayesdemog.model.definition import DENSITY
from bayesdemog.population.integrated.rates import (
    IMMIGRATION,
    RESIDENTS,
    Linear,
    NewYears,
    feedback_values,
)
from bayesdemog.population.integrated.results._draws import PopulationDraws
from bayesdemog.population.matrix import Chance, Projection, with_median
from bayesdemog.quantities import CI_PROB, MEAN, YEAR, Note, described, notes_in

Animals = Literal["total", "counted"]
_MOST_ANIMALS = 1e14
_SELDOM = 0.01  # a share of the years of all runs


class Horizon(Settings):
    """See `IntegratedFit.project`."""

    years: Annotated[Whole, Field(ge=1, le=1000)] = 10
    immigration: StrictBool = True
    replicates: Annotated[Whole, Field(ge=1, le=10**6)] = 4000
    seed: Seed | None = 0

    def runs(self, n_draws: int, n_nodes: int = 0) -> Integers:
        """Give the draw of each run, and refuse a forecast that is too large to hold.

        `n_nodes` is the size of the life cycle, of which counts alone have none.
        """
        n_runs = n_draws * math.ceil(self.replicates / n_draws)
        most = limits.MODEL_CELLS // 2
        size = n_runs * (self.years + 1) * (n_nodes + 1)
        limits.check(size, most, "numbers to project", "Lower years or replicates.")
        limits.check(n_runs * n_nodes**2, most, "cells in all the matrices", "Lower replicates.")
        return np.arange(n_runs) % n_draws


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

    def summary(self, *, ci_prob: float = CI_PROB) -> pd.DataFrame:
        """Summarise the total of all stages, that of the counted ones, and any births, by time.

        Parameters
        ----------
        ci_prob : float
            The share of the runs that lie between ``lower`` and ``upper``.

        Returns
        -------
        pandas.DataFrame
            The mean (``estimate``), ``median``, ``sd``, ``lower`` and ``upper`` of the runs. Report
            the median: a few runs that grow much can lift the mean far above it.
        """
        known = [x for x in (self.total, self.counted, self.births) if x.notnull().any()]
        tables = {x.name: with_median(x, ci_prob) for x in known}
        table = pd.concat(tables, names=["quantity"])
        subject = "; ".join(
            f"{x.name}: {x.attrs['subject']}" for x in known if "subject" in x.attrs
        )
        table.attrs = {
            **self.numbers.attrs,
            "ci_prob": ci_prob,
            "estimate": MEAN,
            "subject": subject,
        }
        return table

    def quasi_extinction(self, threshold: float, of: Animals = "total") -> pd.Series:
        """Give the chance that the numbers have fallen to `threshold` or below, by each time.

        Parameters
        ----------
        threshold : float
        of : {"total", "counted"}
            The animals of all stages, or those of the stages that are counted. A threshold that
            is set on the scale of the counts, such as one of breeders, needs "counted".

        Returns
        -------
        pandas.Series
            Its ``attrs["subject"]`` says which animals those are.
        """
        if of not in get_args(Animals):
            raise BayesdemogError(f"of should be 'total' or 'counted', not {of!r}.")
        animals = getattr(self, of)
        has_fallen = (animals <= threshold).cumsum("time") > 0
        chances = has_fallen.mean("draw").to_series().rename("quasi_extinction")
        chances.attrs = {**animals.attrs, "threshold": threshold}
        return chances


def with_subjects(run: Forecast, total: str, counted: str, notes: Sequence[Note]) -> Forecast:
    """Give a forecast that says which animals it is of, and repeats `notes` after its own."""
    notes = [*notes_in(run.numbers), *notes]
    return Forecast(
        described(run.numbers, YEAR, total, notes),
        described(run.births, YEAR, "the young that the model follows", notes),
        described(run.counted, YEAR, counted, notes),
    )


class _Years:
    """The rates of years to come.

    A new year is one of the past, taken at random with its covariates and fixed effects, but with
    new random effects and its own density. A rate that a user's graph replaced has no formula to
    extend, and is as it was then.
    """

    def __init__(self, draws: PopulationDraws, runs: Integers, rng: np.random.Generator) -> None:
        joint = draws.joint
        self._runs = runs
        self._rng = rng
        self._n_left = draws.rates.shape[1]
        self._fitted = draws.vector[runs]
        scales = {name: x[runs] for name, x in draws.scales.items()}
        self._new = NewYears(
            joint.definition.likelihood.terms, joint.unknowns, self._fitted, scales, rng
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
        self._vector = self._new.draw()
        self._n_turns += 1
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


def forecast(draws: PopulationDraws, horizon: Horizon) -> Forecast:
    """See `IntegratedFit.project`."""
    joint = draws.joint
    cycle = joint.cycle
    stages = joint.stages
    rng = np.random.default_rng(horizon.seed)
    runs = horizon.runs(len(draws.numbers), len(cycle.nodes))
    years = _Years(draws, runs, rng)
    chance = Chance(rng, joint.statement.single_young)
    fecundities = [name for name, row in joint.rows.items() if row.variable in joint.formulas]
    was_held = np.zeros((horizon.years + 1, len(runs)), bool)
    numbers = np.zeros((horizon.years + 1, len(runs), len(stages.names)))
    births = np.zeros(numbers.shape[:2])
    numbers[0] = chance.whole(draws.numbers[runs, -1])
    for t, now in enumerate(numbers):
        years.turn()
        sizes = {DENSITY: joint.counted(now)}
        rates = {name: years.rate(name, sizes) for name in joint.rows}
        if joint.statement.single_young:
            for name in fecundities:
                was_held[t] |= rates[name] > 1
                rates[name] = rates[name].clip(max=1)
        _check_size(np.max(list(rates.values()), axis=0) * now.sum(axis=1), t)
        survival, fecundity = cycle.matrices(rates, len(runs))
        animals = np.zeros((len(runs), len(cycle.nodes)))
        animals[:, cycle.counted] = now @ stages.joining
        young = chance.breed(fecundity, animals)
        births[t] = young.sum(axis=1)
        if t == horizon.years:
            break
        survivors = chance.survive(survival, animals + young)
        numbers[t + 1][:, stages.is_resident] = survivors[:, cycle.counted]
        if joint.immigration and horizon.immigration:
            expected = years.rate(IMMIGRATION, sizes | {RESIDENTS: joint.counted(numbers[t + 1])})
            if joint.statement.arrive_as == "rate":
                expected = expected * now.sum(axis=1)
            _check_size(expected, t)
            numbers[t + 1, :, -1] = rng.poisson(expected)
    numbers = numbers.swapaxes(0, 1)
    run = Forecast.of(
        joint.census.years[-1], stages.names, numbers, births.T, joint.counted(numbers)
    )
    if was_held.mean() <= _SELDOM:
        return run
    text = (
        f"In {was_held.mean():.0%} of the forecast's years the formula gave a mother more than one "
        "young, so with single_young it was held at 1. The best years may still be too good."
    )
    note = Note("fecundity held at 1", text, "Tighten the priors of the fecundity's formula.")
    return replace(run, numbers=described(run.numbers, notes=[note]))


def _check_size(expected: Floats, year: int) -> None:
    if not (expected < _MOST_ANIMALS).all():
        raise BayesdemogError(
            f"In some draws the population explodes after {counted(year, 'year')}, as it does if a "
            "slope on density may be positive or an sd very large. Project fewer years, or tighten "
            "those priors."
        )
