"""A two-sex analysis: the equilibrium at stated parameters, and a fit to any counts."""

from functools import partial
from pathlib import Path
from typing import Any, Literal, cast

import pandas as pd
from pydantic import Field

from bayesdemog.analysis.runner import AnalysisKind, Job, Outputs
from bayesdemog.base import BayesdemogError, Settings, table_text, validate, within
from bayesdemog.data.series import read_covariate
from bayesdemog.data.tables import FileOptions
from bayesdemog.model.inference import OpenSamplerSettings
from bayesdemog.population.saved import load_fit
from bayesdemog.population.two_sex import (
    COUNTS,
    VARIANCES,
    Survey,
    TwoSex,
    TwoSexFit,
    TwoSexParameters,
    checked_counts,
    stated_values,
    two_sex_results_of,
)
from bayesdemog.quantities import CI_PROB, CiProb, warn
from bayesdemog.report.pages import two_sex_contents

_EQUILIBRIUM = ("growth_rate", "critical_harem_size", "sex_ratio")


class _CountsSource(FileOptions):
    path: str


class _TwoSexProjection(Settings):
    years: Any
    start: Any


class _TwoSexFile(Settings):
    kind: Literal["two-sex"]
    title: str = ""
    method: Literal["nuts", "ml"] = "nuts"
    ci_prob: CiProb = CI_PROB
    model: TwoSexParameters
    data: _CountsSource | None = None
    scenarios: dict[str, dict[str, Any]] = Field(default_factory=dict)
    projection: _TwoSexProjection | None = None
    sampler: OpenSamplerSettings = OpenSamplerSettings()
    simulation: Survey | None = None


def _read_counts(path: Path, options: FileOptions) -> pd.DataFrame:
    """Read each kind of count from its column of one file."""
    columns = {name: read_covariate(path, name, name, options, are_counts=True) for name in COUNTS}
    years = columns[COUNTS[0]].index
    return pd.DataFrame({name: column.to_numpy() for name, column in columns.items()}, years)


def _equilibrium(model: TwoSex) -> dict[str, float]:
    return {name: getattr(model, name) for name in _EQUILIBRIUM}


class TwoSexAnalysis(AnalysisKind):
    """The two-sex model, its scenarios and its counts."""

    kind = "two-sex"

    def __init__(self, path: Path, table: dict[str, Any]) -> None:
        file = validate(_TwoSexFile, table)
        self._file = file
        super().__init__(path, file.title)
        self.model = TwoSex(**file.model.model_dump())
        self._scenarios = {}
        self._projections = {}
        for name, changes in file.scenarios.items():
            with within(f"scenarios.{name}"):
                self._scenarios[name] = self.model.given(**changes)
        if file.projection:
            for name, model in ({"stated": self.model} | self._scenarios).items():
                with within("projection"):
                    self._projections[name] = model.project(**dict(file.projection))
        self._counts = None
        self.keeps_fit = file.data is not None
        if file.data:
            source = path.parent / file.data.path
            self._counts = _read_counts(source, file.data)
            with within(source):
                checked_counts(file.model.tied(), self._counts)

    def _sampler(self, job: Job) -> dict[str, Any]:
        stated = self._file.sampler.model_dump(exclude_unset=True)
        return stated | ({} if job.seed is None else {"seed": job.seed})

    def fit_identity(self, job: Job) -> Any:
        counts = None if self._counts is None else self._counts.to_csv()
        method = job.method or self._file.method
        return [self._file.model.model_dump(), counts, method, self._sampler(job) | {"cores": None}]

    def identity(self, job: Job) -> Any:
        reported = self._file.model_dump(include={"scenarios", "projection", "ci_prob"})
        return [self.fit_identity(job), reported]

    def saved(self, result: TwoSexFit) -> Any:
        return two_sex_results_of(result).tree

    def reopen(self, path: Path) -> TwoSexFit:
        fit = cast(TwoSexFit, load_fit(path))
        warn(two_sex_results_of(fit).warning_notes)
        return fit

    def compute(self, job: Job) -> TwoSex | TwoSexFit:
        if self._counts is None:
            return self.model
        if (job.method or self._file.method) == "ml":
            return self.model.maximize(self._counts)
        settings = {"cores": job.cores} | self._seeded(self._sampler(job), job)
        return self.model.sample(self._counts, progress=job.progress, **settings)

    def outputs(self, result: TwoSex | TwoSexFit, job: Job) -> Outputs:
        scenarios = {name: _equilibrium(model) for name, model in self._scenarios.items()}
        summary: dict[str, Any] = {
            **_equilibrium(self.model),
            "scenarios": scenarios,
            "warnings": [],
        }
        files: dict[str, Any] = {}
        lines = [repr(self.model), *(f"{name}: {x!r}" for name, x in self._scenarios.items())]
        if self._projections:
            projections = pd.concat(self._projections, names=["scenario"])
            files["projections.csv"] = projections.reset_index()
        ci_prob = self._file.ci_prob
        fit = result if isinstance(result, TwoSexFit) else None
        if fit is not None:
            estimates = fit.summary(ci_prob=ci_prob)
            summary |= {"method": fit.method, "ci_prob": ci_prob, **fit.statistics}
            summary |= {"fit": estimates.to_dict("index"), "warnings": list(fit.warnings)}
            files["fit.nc"] = two_sex_results_of(fit).tree
            files["estimates.csv"] = estimates.reset_index()
            if fit.draws is not None:
                summary["seed"] = fit.seed
                files["draws.nc"] = fit.draws
            lines += ["", "Fitted to the counts:", table_text(estimates.reset_index())]
        models = {"stated": self.model} | self._scenarios
        report = partial(two_sex_contents, models, self._projections, fit, ci_prob)
        return Outputs(summary, files, "\n".join(lines), report)


def simulate_counts(table: dict[str, Any], seed: int | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give counts under a file's `[model]` and `[simulation]`, and the true values."""
    file = validate(_TwoSexFile, table)
    if file.simulation is None or (seed is None and file.simulation.seed is None):
        raise BayesdemogError(
            "it needs a [simulation] table with years, pups, expansion, variances and seed. Add "
            "them."
        )
    model = TwoSex(**file.model.model_dump())
    survey = file.simulation
    stated: dict[str, Any] = survey.model_dump() | ({} if seed is None else {"seed": seed})
    counts = model.simulate(**stated)
    truth = stated_values(file.model)._asdict() | {"expansion": survey.expansion}
    truth |= dict(zip(VARIANCES, survey.variances, strict=True))
    truth |= _equilibrium(model)
    truths = (
        pd.Series(truth, dtype=float).dropna().rename_axis("quantity").reset_index(name="truth")
    )
    return counts.reset_index().assign(source="simulated"), truths
