"""An energy-budget analysis: a baseline, and scenarios or changed parameters beside it."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from bayesdemog.analysis.files import CountsTable, Covariate, load_covariates
from bayesdemog.analysis.runner import AnalysisKind, Job, Outputs
from bayesdemog.base import (
    BayesdemogError,
    Number,
    Settings,
    Whole,
    label_text,
    suggestion,
    table_text,
    validate,
    within,
)
from bayesdemog.data.series import counts_at
from bayesdemog.ecosystem.energetics import Energetics, Runs, RunSettings, overview_of, run_models
from bayesdemog.report.pages import energetics_contents

_BASELINE = "baseline"
_SHOWN = ["population", "yearling_survival", "lifespan", "trend", "n_extinct"]
_Share = Annotated[Number, Field(ge=0, le=1)]


class _SealCounts(CountsTable):
    of: Literal["population", "births", "yearling", "juvenile", "adult", "pup"] = "population"


class _FoodCovariate(Settings):
    covariate: str
    years: tuple[Whole, Whole]
    effect: Any


class _ParameterChanges(Settings):
    parameters: dict[str, Any]


class _EnergeticsFile(Settings):
    kind: Literal["energetics"]
    title: str = ""
    parameters: dict[str, Any] = Field(default_factory=dict)
    scenario: dict[str, Any] = Field(default_factory=dict)
    scenarios: dict[str, dict[str, Any]] = Field(default_factory=dict)
    covariates: dict[str, Covariate] = Field(default_factory=dict)
    counts: _SealCounts | None = None
    survivorship: dict[Annotated[int, Field(ge=0)], _Share] = Field(default_factory=dict)
    run: RunSettings = RunSettings()


def _stated_parameters(model: Energetics) -> dict[str, Any]:
    """Leave out the later parameters at their defaults, so that fingerprints and seeds stay."""
    changed = model.parameters.model_dump(exclude_defaults=True)
    return model.parameters.model_dump(exclude={"foetal_cost", "empty_buffer_kills"} - set(changed))


class EnergeticsAnalysis(AnalysisKind):
    """Replicates of each scenario, all from the same seeds."""

    kind: str = "energetics"
    has_parts = True

    def __init__(self, path: Path, table: dict[str, Any]) -> None:
        file = validate(_EnergeticsFile, table)
        self._file = file
        super().__init__(path, file.title)
        if _BASELINE in file.scenarios:
            raise BayesdemogError(
                f"scenarios: '{_BASELINE}' stands for no change. Rename that one."
            )
        self.model = self._model({})
        self._models = {_BASELINE: self.model}
        for name, changes in file.scenarios.items():
            with within(f"scenarios.{name}"):
                self._models[name] = self._model(changes)
        self._counts = file.counts.load(path.parent) if file.counts else None
        if self._counts is not None:
            for model in self._models.values():
                years = model.scenario.first_year + np.arange(file.run.years)
                counts_at(self._counts, list(years))  # a mistake should show now

    def _model(self, changes: dict[str, Any]) -> Energetics:
        file = self._file
        scenario = file.scenario | changes
        changed = validate(_ParameterChanges, {"parameters": scenario.pop("parameters", {})})
        if isinstance(scenario.get("food"), dict) and "covariate" in scenario["food"]:
            food = validate(_FoodCovariate, scenario["food"], "food")
            scenario["food"] = {"values": self._food_values(food), "effect": food.effect}
        model = Energetics(file.parameters | changed.parameters, scenario)
        # A mistake should show now.
        model.scenario.forcing(model.parameters.capacity, file.run.years)
        return model

    def _food_values(self, food: _FoodCovariate) -> pd.Series:
        """Read the covariate that drives food, for each of its years."""
        name = food.covariate
        entries = self._file.covariates
        if name not in entries:
            raise BayesdemogError(
                f"food: there is no covariate '{name}'. {suggestion(name, entries)}"
            )
        years = pd.RangeIndex(food.years[0], food.years[1] + 1)
        covariates, _ = load_covariates({name: entries[name]}, self.path.parent, years)
        values = pd.Series(covariates[name]).rename(index=label_text).reindex(years.astype(str))
        if values.isna().any():
            raise BayesdemogError(
                f"food: {name} has no value for {values.isna().idxmax()}. Narrow years."
            )
        return values

    def _settings(self, job: Job) -> dict[str, Any]:
        changed = {} if job.seed is None else {"seed": job.seed}
        return validate(RunSettings, self._file.run.model_dump() | changed).model_dump()

    def identity(self, job: Job) -> Any:
        models = {
            name: [_stated_parameters(model), model.scenario.model_dump()]
            for name, model in self._models.items()
        }
        counts = None if self._counts is None else [self._counts.to_csv(), self._file.counts]
        identity: list[Any] = [models, counts, self._settings(job)]
        if self._file.survivorship:
            identity.append(self._file.survivorship)
        return identity

    def compute(self, job: Job) -> dict[str, Runs]:
        options = self._seeded(self._settings(job), job) | dict(job.workers)
        runs = run_models(list(self._models.values()), progress=job.progress, **options)
        return dict(zip(self._models, runs, strict=True))

    def _figures(self, runs: Runs) -> dict[str, Any]:
        table = runs.life_history.to_pandas()
        overview = overview_of(runs)
        if "trend" in overview:
            table["trend"] = overview["trend"].values
        if self._file.counts and self._counts is not None:
            comparison = runs.compare(self._counts, self._file.counts.of)
            table = table.join(comparison.to_dataframe().add_prefix("counts_"))
        outcomes = runs.data["outcome"].values
        counted = {
            f"n_{x}": int((outcomes == x).sum()) for x in ("persisted", "extinct", "exploded")
        }
        return table.mean().to_dict() | counted | {"sd": table.std().to_dict()}

    def outputs(self, result: dict[str, Runs], job: Job) -> Outputs:
        figures = {name: self._figures(runs) for name, runs in result.items()}
        shown = pd.DataFrame(figures.values(), pd.Index(figures, name="scenario")).filter(_SHOWN)
        baseline = result[_BASELINE]
        tests = {
            name: runs.test_against(baseline) for name, runs in result.items() if name != _BASELINE
        }
        if tests:
            sizes = shown["population"]
            shown["change"] = sizes.drop(_BASELINE) / sizes[_BASELINE] - 1
            shown["p"] = pd.Series({name: x["p"]["final_population"] for name, x in tests.items()})
        for name, table in tests.items():
            figures[name]["welch_p"] = table["p"].to_dict()
        summary = {
            "seed": baseline.seed,
            **figures.pop(_BASELINE),
            "scenarios": figures,
            "warnings": [],
        }
        files = _files_of(result, self._file.run.burn_in)
        if tests:
            files["tests.csv"] = pd.concat(tests, names=["scenario", "quantity"]).reset_index()
        survivorship = None
        in_field = self._file.survivorship
        if in_field:
            ages = files["life_table.csv"]
            ages["field_survivorship"] = ages["age"].map(in_field)
            simulated = ages[ages["scenario"] == _BASELINE].set_index("age")["survivorship"]
            survivorship = pd.DataFrame(
                {"simulated baseline": simulated, "field": pd.Series(in_field)}
            )
        text = table_text(shown.reset_index()) if figures else repr(baseline)
        report = partial(
            energetics_contents, result, self._models, shown, self._counts, survivorship
        )
        return Outputs(summary, files, text, report)


def _files_of(scenarios: dict[str, Runs], burn_in: int) -> dict[str, Any]:
    """Give all the replicates, and tables of their means, by the name of the file."""
    datasets = []
    life_histories = {}
    numbers = {}
    life_tables = {}
    for name, runs in scenarios.items():
        datasets.append(runs.data.assign(life_history=runs.life_history))
        life_histories[name] = runs.summary()
        numbers[name] = runs.data["numbers"].to_dataframe().groupby(["year", "stage"]).mean()
        cohorts = runs.life_table().isel(cohort=slice(burn_in, None))
        life_tables[name] = cohorts.to_dataframe().groupby("age").mean()
    # Scenarios are stacked, as their names need not suit netCDF.
    names = pd.Index(list(scenarios), name="scenario", dtype=object)
    return {
        "runs.nc": xr.concat(datasets, names, data_vars="all", join="outer"),
        "life_history.csv": pd.concat(life_histories, names=["scenario"]).reset_index(),
        "numbers.csv": pd.concat(numbers, names=["scenario"]).reset_index(),
        "life_table.csv": pd.concat(life_tables, names=["scenario"]).reset_index(),
    }
