"""Predation on the young in each of several seasons, beside the predators that were counted."""

import warnings
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import Field

from bayesdemog.analysis.kinds._dependencies import (
    NeededFits,
    Variant,
    passed_on_by,
    with_warnings_of,
)
from bayesdemog.analysis.kinds._population_file import Predation
from bayesdemog.analysis.kinds._population_results import figures_of, predation_table
from bayesdemog.analysis.runner import AnalysisKind, Job, Outputs
from bayesdemog.base import BayesdemogWarning, Number, Settings, table_text, validate, within
from bayesdemog.ecosystem.predation import predation
from bayesdemog.model import Model
from bayesdemog.quantities import CI_PROB, CiProb, notes_in, texts
from bayesdemog.report.pages import predation_contents


class _Season(Predation):
    counted: Annotated[Number, Field(ge=0)] | None = None


class _PredationFile(Settings):
    kind: Literal["predation"]
    title: str = ""
    ci_prob: CiProb = CI_PROB
    analyses: dict[str, str | Variant]
    predation: dict[str, Any] = Field(default_factory=dict)  # what the seasons share
    seasons: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]


class PredationAnalysis(AnalysisKind):
    """`predation` for each season."""

    kind = "predation"
    has_parts = True

    def __init__(self, path: Path, table: dict[str, Any]) -> None:
        file = validate(_PredationFile, table)
        super().__init__(path, file.title)
        self._ci_prob = file.ci_prob
        self._seasons = {
            name: validate(_Season, file.predation | season, f"seasons.{name}")
            for name, season in file.seasons.items()
        }
        used = (name for x in self._seasons.values() for name in (x.fit, x.by_day) if name)
        self._needs = NeededFits(path.parent, file.analyses, used)
        self._warnings: list[str] = []

    @cached_property
    def model(self) -> Model:
        """The model of the first season."""
        first_season = next(iter(self._seasons.values()))
        return self._needs.analyses[first_season.fit].model

    def identity(self, job: Job) -> Any:
        seasons = {name: x.model_dump() for name, x in self._seasons.items()}
        identity: list[Any] = [seasons, self._needs.fingerprints(job)]
        if self._ci_prob != CI_PROB:
            identity.append(self._ci_prob)
        return identity

    def compute(self, job: Job) -> pd.DataFrame:
        fits = self._needs.fits(job, self.command(job))
        tables = {}
        of_seasons = []
        repeated = passed_on_by(fits)
        for name, season in self._seasons.items():
            # The notes are listed among the run's warnings instead.
            quietly = warnings.catch_warnings(action="ignore", category=BayesdemogWarning)
            with within(f"seasons.{name}"), quietly:
                taken = predation(**season.arguments(fits))
            notes = texts(notes_in(taken["share_taken"]))
            of_seasons += [f"{name}: {text}" for text in notes if text not in repeated]
            tables[name] = predation_table(taken, self._ci_prob)
            if season.counted is not None:
                tables[name].loc["predators counted", "estimate"] = season.counted
        self._warnings = with_warnings_of(fits, of_seasons)
        return pd.concat(tables, names=["season"])

    def outputs(self, result: pd.DataFrame, job: Job) -> Outputs:
        summary = {
            "seasons": {name: figures_of(result.xs(name)) for name in self._seasons},
            "ci_prob": self._ci_prob,
            "warnings": self._warnings,
            "parts": self._needs.parts(job),
        }
        table = result.reset_index()
        folders = [x.name for x in self._needs.analyses.values()]
        report = partial(
            predation_contents, table, folders, self._needs.failed_checks, self._ci_prob
        )
        return Outputs(summary, {"predation.csv": table}, table_text(table, 200), report)
