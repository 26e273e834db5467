"""Predation on the young in each of several seasons, beside the predators that were counted."""

from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field

from bayesdemog.analysis.kinds._needs import Needs, Variant
from bayesdemog.analysis.kinds._population_file import Predation
from bayesdemog.analysis.kinds._population_results import figures_of, predation_table
from bayesdemog.analysis.runner import Job, Outputs, Work
from bayesdemog.base import Number, Settings, table_text, validate, within
from bayesdemog.ecosystem.predation import predation
from bayesdemog.model import Model
from bayesdemog.report.pages import predation_contents


class _Season(Predation):
    counted: Annotated[Number, Field(ge=0)] | None = None


class _File(Settings):
    kind: Literal["predation"]
    title: str = ""
    analyses: dict[str, str | Variant]
    predation: dict[str, Any] = Field(default_factory=dict)  # what the seasons share
    seasons: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]


class PredationAnalysis(Work):
    """`predation` for each season."""

    kind = "predation"
    has_parts = True

    def __init__(self, path: Path, table: dict[str, Any]) -> None:
        file = validate(_File, table)
        super().__init__(path, file.title)
        self._seasons = {
            name: validate(_Season, file.predation | own, f"seasons.{name}")
            for name, own in file.seasons.items()
        }
        used = (name for x in self._seasons.values() for name in (x.fit, x.by_day) if name)
        self._needs = Needs(path.parent, file.analyses, used)
        self._warnings: list[str] = []

    @cached_property
    def model(self) -> Model:
        """The model of the first season."""
        return self._needs.analyses[next(iter(self._seasons.values())).fit].model

    def identity(self, job: Job) -> Any:
        seasons = {name: x.model_dump() for name, x in self._seasons.items()}
        return [seasons, self._needs.fingerprints(job)]

    def compute(self, job: Job) -> pd.DataFrame:
        fits, tables = self._needs.fits(job, self.command(job)), {}
        self._warnings = [f"{name}: {text}" for name, fit in fits.items() for text in fit.warnings]
        for name, season in self._seasons.items():
            options = season.model_dump(exclude={"counted"})
            options |= {"fit": fits[season.fit], "by_day": season.by_day and fits[season.by_day]}
            with within(f"seasons.{name}"):
                tables[name] = predation_table(predation(**options))
            if season.counted is not None:
                tables[name].loc["predators counted", "estimate"] = season.counted
        return pd.concat(tables, names=["season"])

    def outputs(self, result: pd.DataFrame, job: Job) -> Outputs:
        summary = {
            "seasons": {name: figures_of(result.xs(name)) for name in self._seasons},
            "warnings": self._warnings,
            "parts": self._needs.parts(job),
        }
        table = result.reset_index()
        folders = [x.name for x in self._needs.analyses.values()]
        report = partial(predation_contents, table, folders, self._needs.failed_checks)
        return Outputs(summary, {"predation.csv": table}, table_text(table, 200), report)
