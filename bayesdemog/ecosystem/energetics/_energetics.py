"""The individual-based dynamic energy budget model."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, model_validator

from bayesdemog.base import (
    BayesdemogError,
    Seed,
    Settings,
    Whole,
    Workers,
    limits,
    suggestion,
    validate,
)
from bayesdemog.ecosystem.energetics._budget import DAYS, OLDEST, TRACE
from bayesdemog.ecosystem.energetics._parameters import BudgetParameters, Scenario
from bayesdemog.ecosystem.energetics._replicate import (
    NOBODY,
    Task,
    replicate_seeds,
    run_many,
    run_one,
)
from bayesdemog.ecosystem.energetics._runs import Runs, overview_of


class RunSettings(Settings):
    """The length, burn-in, number and seed of the replicates of an energy-budget model."""

    years: Annotated[Whole, Field(ge=1, le=10**5)] = 150
    burn_in: Annotated[Whole, Field(ge=0)] = 50
    replicates: Annotated[Whole, Field(ge=1, le=10**5)] = 10
    seed: Seed | None = None

    @model_validator(mode="after")
    def _some_years_count(self) -> "RunSettings":
        if self.burn_in >= self.years:
            raise ValueError(
                f"the burn_in of {self.burn_in} leaves none of the {self.years} years. Lower it"
            )
        return self


class Energetics:
    """An individual-based dynamic energy budget (DEB) model of a population of female seals.

    Each seal gains and spends energy day by day, and all compete for food. The model is a
    reading of that in Goedegebuure's thesis, on southern elephant seals at Macquarie Island.

    Parameters
    ----------
    parameters : dict, optional
        Values to use in place of the defaults, which are for the southern elephant seal.
        ``Energetics().parameters.table()`` lists them all.
    scenario : dict, optional
        Any of ``climate``, ``yearling_intake``, ``fecundity`` and ``capacity``, which begin
        ``start`` years (70) after ``first_year`` (1870); and ``food``, a series by year.

    Attributes
    ----------
    parameters, scenario
        The checked values, as attributes.

    Examples
    --------
    >>> seals = Energetics({"capacity": 300}, {"climate": {"amplitude": 0.3, "period": 4}})
    >>> runs = seals.run(years=20, burn_in=10, replicates=2, seed=1, progress=False)
    >>> runs.data["numbers"].dims
    ('replicate', 'year', 'stage')
    """

    def __init__(
        self, parameters: Mapping[str, Any] | None = None, scenario: Mapping[str, Any] | None = None
    ) -> None:
        self.parameters = validate(BudgetParameters, parameters or {}, "parameters")
        stated = dict(scenario or {})
        food = stated.get("food")
        if isinstance(food, Mapping) and isinstance(food.get("values"), pd.Series):
            stated["food"] = {**food, "values": food["values"].to_dict()}
        self.scenario = validate(Scenario, stated, "scenario")

    def given(self, changes: Mapping[str, Any]) -> "Energetics":
        """Give a copy of the energy-budget model with some values changed.

        Parameters
        ----------
        changes : dict
            By a parameter's name, or a scenario's key such as ``"climate.amplitude"``.

        Returns
        -------
        Energetics
        """
        parameters = self.parameters.model_dump()
        scenario = self.scenario.model_dump()
        for name, value in changes.items():
            part, dot, key = name.partition(".")
            if dot and part in scenario and not isinstance(scenario[part], int):
                scenario[part] = (scenario[part] or {}) | {key: value}
            else:
                parameters[name] = value
        return Energetics(parameters, scenario)

    def run(
        self, *, years: int = 150, burn_in: int = 50, replicates: int = 10, seed: int | None = None,
        jobs: int | None = None, scheduler: Any = None, progress: bool = True,
    ) -> Runs:  # fmt: skip
        """Simulate the population several times.

        Parameters
        ----------
        years : int
            The length of each replicate, with its burn-in.
        burn_in : int
            The first years, which the life history leaves out.
        replicates : int
            How many populations to simulate.
        seed : int, optional
            The same seed gives the same replicates, wherever they run.
        jobs : int, optional
            How many local processes run them; by default one for each core.
        scheduler : str or distributed.Client, optional
            A Dask cluster to run them on instead.
        progress : bool
            Whether to show a progress bar.

        Returns
        -------
        Runs
            The numbers and life history of every replicate, even one that dies out.
        """
        (runs,) = run_models(
            [self],
            years=years,
            burn_in=burn_in,
            replicates=replicates,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
        return runs

    def sweep(
        self, values: Mapping[str, Sequence[Any]], *, seed: int | None = None, **options: Any
    ) -> xr.Dataset:
        """Simulate the population at every combination of some values.

        Parameters
        ----------
        values : dict
            Lists of values, by a parameter's name or a scenario's key such as
            ``"climate.amplitude"``.
        seed : int, optional
            All combinations share the replicates' seeds, which follow from this one.
        **options
            ``years``, ``burn_in``, ``replicates``, ``jobs``, ``scheduler`` and ``progress``,
            which `Energetics.run` describes.

        Returns
        -------
        xarray.Dataset
            The ``life_history``, ``outcome``, ``population`` by year, and ``trend`` if the
            run is long enough, with a dimension for each name.
        """
        if not values or not all(map(_is_list_of_distinct, values.values())):
            raise BayesdemogError(
                'A sweep needs a list of different values for each name, as in {"food": [0.6, '
                "0.9]}."
            )
        cases = [
            self.given(dict(zip(values, combination, strict=True)))
            for combination in product(*values.values())
        ]
        index = pd.MultiIndex.from_product([list(x) for x in values.values()], names=list(values))
        by_case = _stacked(run_models(cases, seed=seed, **options))
        coords = xr.Coordinates.from_pandas_multiindex(index, "case")
        return by_case.assign_coords(coords).unstack("case")

    def sensitivity(
        self, names: Sequence[str], change: float = 0.1, *, seed: int | None = None, **options: Any
    ) -> xr.Dataset:
        """Simulate the population with each of some parameters lowered and raised in turn.

        Parameters
        ----------
        names : list of str
            The parameters to change, one at a time.
        change : float
            The size of the change, as a share of the parameter's value.
        seed : int, optional
            All cases share the replicates' seeds, which follow from this one.
        **options
            ``years``, ``burn_in``, ``replicates``, ``jobs``, ``scheduler`` and ``progress``,
            which `Energetics.run` describes.

        Returns
        -------
        xarray.Dataset
            The ``life_history``, ``outcome``, ``population`` by year, and ``trend`` if the
            run is long enough, by ``case``: "baseline", then such as "food -10%".
        """
        cases = self._changed(names, change)
        by_case = _stacked(run_models(list(cases.values()), seed=seed, **options))
        return by_case.assign_coords(case=list(cases))

    def follow(self, *, born_after: int = 50, reaching: int = 15, seed: int = 0) -> xr.Dataset:
        """Record one seal's days, from weaning to death.

        Parameters
        ----------
        born_after : int
            The years that the population first runs for.
        reaching : int
            An age in years. The seal is the first to reach it, of those born after
            `born_after` years.
        seed : int
            Seeds the simulated population.

        Returns
        -------
        xarray.Dataset
            By ``age`` in years: her body ``length``, ``reserve``, ``maturity``, ``buffer``
            and breeding ``threshold``, whether she is ``fasting``, and her ``young``: 1
            for a foetus and 2 for a pup.
        """
        if not isinstance(reaching, int) or not 1 <= reaching <= OLDEST:
            raise BayesdemogError(
                f"reaching should be an age from 1 to {OLDEST}, not {reaching!r}."
            )
        settings = validate(
            RunSettings, {"years": born_after + reaching + 30, "burn_in": born_after, "seed": seed}
        )
        (search,) = _tasks(self, settings.years, 1, seed)
        followed = run_one(replace(search, wanted=(born_after, reaching * DAYS))).followed
        if followed == NOBODY:
            raise BayesdemogError(
                f"No seal born after the first {born_after} years reaches the age of {reaching}. "
                "Lower reaching, or born_after."
            )
        # The same seed gives the same seals, so she can now be followed from her start.
        again = replace(_tasks(self, settings.years + 30, 1, seed)[0], followed=followed)
        table = pd.DataFrame(run_one(again).trace, columns=list(TRACE))
        table = table.assign(
            age=table["age"] / DAYS, length=table["length"] / self.parameters.shape
        )
        return table.astype({"fasting": bool, "young": int}).set_index("age").to_xarray()

    def __repr__(self) -> str:
        changed = self.parameters.model_dump(exclude_defaults=True)
        changed |= self.scenario.model_dump(exclude_none=True, exclude={"first_year", "start"})
        lines = [f"  {name}: {value!s:.90}" for name, value in changed.items()]
        return "\n".join(["Energy-budget model", *lines])

    def _changed(self, names: Sequence[str], change: float) -> dict[str, "Energetics"]:
        numbers = self.parameters.model_dump(exclude={"conception_failure"})
        cases = {"baseline": self}
        for name in [names] if isinstance(names, str) else names:
            if name not in numbers:
                raise BayesdemogError(
                    f"There is no numeric parameter '{name}'. {suggestion(name, numbers)}"
                )
            is_whole = BudgetParameters.model_fields[name].annotation is int
            for share in (-change, change):
                value = numbers[name] * (1 + share)
                cases[f"{name} {100 * share:+g}%"] = self.given(
                    {name: round(value) if is_whole else value}
                )
        return cases


def run_models(
    models: Sequence[Energetics], *, progress: bool = True, **options: Any
) -> list[Runs]:
    """Run several models on one pool of workers, each with the same seeds."""
    workers = validate(Workers, {key: options.pop(key, None) for key in Workers.model_fields})
    settings = validate(RunSettings, options)
    seed = secrets.randbelow(2**31) if settings.seed is None else settings.seed
    n = settings.replicates
    size = len(models) * n * settings.years * OLDEST
    limits.check(
        size,
        limits.MODEL_CELLS // 2,
        "cells in the life tables",
        "Run fewer years or replicates at a time.",
    )
    tasks = [task for model in models for task in _tasks(model, settings.years, n, seed)]
    done = run_many(tasks, workers, progress)
    return [
        Runs(done[k * n : (k + 1) * n], x.parameters, x.scenario, settings.burn_in, seed)
        for k, x in enumerate(models)
    ]


def _is_list_of_distinct(values: Sequence[Any]) -> bool:
    return np.ndim(values) == 1 and len(values) > 0 and len(set(values)) == len(values)


def _stacked(runs: Sequence[Runs]) -> xr.Dataset:
    return xr.concat([overview_of(x) for x in runs], "case", data_vars="all", join="outer")


def _tasks(model: Energetics, years: int, replicates: int, seed: int) -> list[Task]:
    forcing = model.scenario.forcing(model.parameters.capacity, years)
    return [Task(model.parameters, forcing, x) for x in replicate_seeds(seed, replicates)]
