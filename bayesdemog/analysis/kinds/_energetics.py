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


class _Counts(CountsTable):
    of: Literal["population", "births", "yearling", "juvenile", "adult", "pup"] = "population"


class _Food(Settings):
    covariate: str
    years: tuple[Whole, Whole]
    effect: Any


class _Changes(Settings):
    parameters: dict[str, Any]


class _File(Settings):
    kind: Literal["energetics"]
    title: str = ""
    parameters: dict[str, Any] = Field(default_factory=dict)
    scenario: dict[str, Any] = Field(default_factory=dict)
    scenarios: dict[str, dict[str, Any]] = Field(default_factory=dict)
    covariates: dict[str, Covariate] = Field(default_factory=dict)
    counts: _Counts | None = None
    survivorship: dict[Annotated[int, Field(ge=0)], _Share] = Field(default_factory=dict)
    run: RunSettings = RunSettings()


def _stated(model: Energetics) -> dict[str, Any]:
    """Leave out the later parameters at their defaults, so that fingerprints and seeds stay."""
    changed = model.parameters.model_dump(exclude_defaults=True)
    return model.parameters.model_dump(exclude={"foetal_cost", "empty_buffer_kills"} - set(changed))


class EnergeticsAnalysis(AnalysisKind):
    """Replicates of each scenario, all from the same seeds."""

    kind: str = "energetics"
    has_parts = True

    def __init__(self, path: Path, table: dict[str, Any]) -> None:
        self._file = file = validate(_File, table)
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
        for model in self._models.values() if self._counts is not None else ():
            counts_at(self._counts, list(model.scenario.first_year + np.arange(file.run.years)))

    def _model(self, changes: dict[str, Any]) -> Energetics:
        file = self._file
        scenario = file.scenario | changes
        parameters = validate(_Changes, {"parameters": scenario.pop("parameters", {})}).parameters
        if isinstance(scenario.get("food"), dict) and "covariate" in scenario["food"]:
            food = validate(_Food, scenario["food"], "food")
            if food.covariate not in file.covariates:
                raise BayesdemogError(
                    f"food: there is no covariate '{food.covariate}'. "
                    f"{suggestion(food.covariate, file.covariates)}"
                )
            years = pd.RangeIndex(food.years[0], food.years[1] + 1)
            found = load_covariates(
                {food.covariate: file.covariates[food.covariate]}, self.path.parent, years
            )[0]
            values = (
                pd.Series(found[food.covariate]).rename(index=label_text).reindex(years.astype(str))
            )
            if values.isna().any():
                raise BayesdemogError(
                    f"food: {food.covariate} has no value for {values.isna().idxmax()}. Narrow "
                    "years."
                )
            scenario["food"] = {"values": values, "effect": food.effect}
        model = Energetics(file.parameters | parameters, scenario)
        model.scenario.forcing(
            model.parameters.capacity, file.run.years
        )  # a mistake should show now
        return model

    def _settings(self, job: Job) -> dict[str, Any]:
        changed = {} if job.seed is None else {"seed": job.seed}
        return validate(RunSettings, self._file.run.model_dump() | changed).model_dump()

    def identity(self, job: Job) -> Any:
        models = {name: [_stated(x), x.scenario.model_dump()] for name, x in self._models.items()}
        counts = None if self._counts is None else [self._counts.to_csv(), self._file.counts]
        return [models, counts, self._settings(job), *filter(None, [self._file.survivorship])]

    def compute(self, job: Job) -> dict[str, Runs]:
        options = self._seeded(self._settings(job), job) | dict(job.workers)
        runs = run_models(list(self._models.values()), progress=job.progress, **options)
        return dict(zip(self._models, runs, strict=True))

    def _figures(self, runs: Runs) -> dict[str, Any]:
        table = runs.life_history.to_pandas()
        if "trend" in (overview := overview_of(runs)):
            table["trend"] = overview["trend"].values
        if self._file.counts and self._counts is not None:
            table = table.join(
                runs.compare(self._counts, self._file.counts.of)
                .to_dataframe()
                .add_prefix("counts_")
            )
        outcomes = runs.data["outcome"].values
        counted = {
            f"n_{x}": int((outcomes == x).sum()) for x in ("persisted", "extinct", "exploded")
        }
        return table.mean().to_dict() | counted | {"sd": table.std().to_dict()}

    def outputs(self, result: dict[str, Runs], job: Job) -> Outputs:
        figures = {name: self._figures(runs) for name, runs in result.items()}
        shown = pd.DataFrame(figures.values(), pd.Index(figures, name="scenario")).filter(_SHOWN)
        tests = {k: x.test_against(result[_BASELINE]) for k, x in result.items() if k != _BASELINE}
        if tests:
            sizes = shown["population"]
            shown["change"] = sizes.drop(_BASELINE) / sizes[_BASELINE] - 1
            shown["p"] = pd.Series({name: x["p"]["final_population"] for name, x in tests.items()})
        for name, table in tests.items():
            figures[name]["welch_p"] = table["p"].to_dict()
        summary = {
            "seed": result[_BASELINE].seed,
            **figures.pop(_BASELINE),
            "scenarios": figures,
            "warnings": [],
        }
        # Scenarios are stacked, as their names need not suit netCDF.
        datasets = [x.data.assign(life_history=x.life_history) for x in result.values()]
        stacked = xr.concat(
            datasets,
            pd.Index(list(result), name="scenario", dtype=object),
            data_vars="all",
            join="outer",
        )

        def by_scenario(tables: Any) -> pd.DataFrame:
            return pd.concat(
                dict(zip(result, tables, strict=True)), names=["scenario"]
            ).reset_index()

        later = slice(self._file.run.burn_in, None)
        files: dict[str, Any] = {
            "runs.nc": stacked,
            "life_history.csv": by_scenario(x.summary() for x in result.values()),
            "numbers.csv": by_scenario(
                x.data["numbers"].to_dataframe().groupby(["year", "stage"]).mean()
                for x in result.values()
            ),
            "life_table.csv": by_scenario(
                x.life_table().isel(cohort=later).to_dataframe().groupby("age").mean()
                for x in result.values()
            ),
        }
        if tests:
            files["tests.csv"] = pd.concat(tests, names=["scenario", "quantity"]).reset_index()
        survivorship = None
        if field := self._file.survivorship:
            ages = files["life_table.csv"]
            ages["field_survivorship"] = ages["age"].map(field)
            own = ages[ages["scenario"] == _BASELINE].set_index("age")["survivorship"]
            survivorship = pd.DataFrame({"simulated baseline": own, "field": pd.Series(field)})
        text = table_text(shown.reset_index()) if figures else repr(result[_BASELINE])
        report = partial(
            energetics_contents, result, self._models, shown, self._counts, survivorship
        )
        return Outputs(summary, files, text, report)
