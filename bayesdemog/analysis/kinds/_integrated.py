"""An integrated analysis: a model of histories that is read from its file, with counts."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any, Literal, cast

import numpy as np
import pandas as pd
from pydantic import Field

from bayesdemog.analysis.files import CountsTable, read_table
from bayesdemog.analysis.kinds._capture import CaptureAnalysis
from bayesdemog.analysis.runner import AnalysisKind, Job, Outputs, digest
from bayesdemog.base import (
    BayesdemogError,
    BayesdemogWarning,
    Label,
    Number,
    Settings,
    table_text,
    validate,
    within,
)
from bayesdemog.model.inference import OpenSamplerSettings
from bayesdemog.population.integrated import (
    CountsFit,
    Integrated,
    IntegratedFit,
    inner_of,
    posterior_of,
)
from bayesdemog.population.integrated.inputs import IMMIGRANTS
from bayesdemog.population.integrated.joint import Joint
from bayesdemog.population.integrated.results import (
    Animals,
    Horizon,
    JointPosterior,
    by_draw,
    years_left,
)
from bayesdemog.population.saved import load_fit
from bayesdemog.quantities import CI_PROB, CiProb, Note, summarise, warn
from bayesdemog.report.findings import Outlook
from bayesdemog.report.pages import IntegratedTables, integrated_contents

_OBSERVATION_KEYS = {"of", "error", "sd"}


class _PopulationTable(Settings):
    fit: str
    fecundity: dict[Label, Any]
    newborn: Any = None
    at: dict[str, Any] = Field(default_factory=dict)
    rates: dict[str, Any] = Field(default_factory=dict)
    single_young: Any = False


class _IntegratedCounts(CountsTable):
    of: Any = None
    error: Any = None
    sd: Any = None


class _ForecastTable(Horizon):
    threshold: Annotated[Number, Field(ge=0)] | None = None
    of: Animals | None = None


class _LtreTable(Settings):
    years: tuple[Label, Label] | None = None


class _IntegratedFile(Settings):
    kind: Literal["integrated"]
    title: str = ""
    ci_prob: CiProb = CI_PROB
    analyses: dict[str, str] = Field(default_factory=dict)
    population: _PopulationTable | None = None
    counts: _IntegratedCounts
    immigration: dict[str, Any] | None = None
    start: dict[Label, Any] | None = None
    priors: dict[str, Any] | None = None
    sampler: OpenSamplerSettings = OpenSamplerSettings()
    projection: _ForecastTable = _ForecastTable()
    ltre: _LtreTable = _LtreTable()


class IntegratedAnalysis(AnalysisKind):
    """Counts, and any histories and broods that go with them."""

    kind = "integrated"
    keeps_fit = True

    def __init__(self, path: Path, table: dict[str, Any]) -> None:
        file = validate(_IntegratedFile, table)
        self._file = file
        super().__init__(path, file.title)
        needed = [file.population.fit] if file.population else []
        if list(file.analyses) != needed:
            raise BayesdemogError(
                "analyses: list one, the model of the histories, and give its name as fit in "
                "[population]. For counts alone, leave out both tables."
            )
        self._histories: CaptureAnalysis | None = None
        for relative in file.analyses.values():
            histories_path = path.parent / relative
            with within(histories_path):
                self._histories = CaptureAnalysis(histories_path, read_table(histories_path))
        inner = inner_of(self.model)  # a mistake should show now
        self._statement = inner.statement.model_dump_json()
        if file.ltre.years and not self._histories:
            raise BayesdemogError("ltre: counts alone have no rates to divide among. Remove it.")
        if file.ltre.years:
            with within("ltre"):
                years_left(inner.census.years[:-1], file.ltre.years)
        if "projection" in file.model_fields_set:
            with within("projection"):
                self._check_projection()

    def _check_projection(self) -> None:
        """Refuse now a forecast that could not be made after sampling."""
        inner = inner_of(self.model)
        projection = self._file.projection
        sampler = validate(OpenSamplerSettings, self._sampler(Job()), "sampler")
        n_nodes = len(inner.cycle.nodes) if isinstance(inner, Joint) else 0
        projection.runs(sampler.chains * sampler.draws, n_nodes)
        if not isinstance(inner, Joint) and projection.threshold == 0:
            raise BayesdemogError(
                "with counts alone the numbers never reach 0. Give a threshold above 0."
            )

    @cached_property
    def model(self) -> Integrated:
        """The model of all the data."""
        file = self._file
        folder = self.path.parent
        stated = file.model_dump(include={"immigration", "start", "priors"})
        observation = file.counts.model_dump(include=_OBSERVATION_KEYS, exclude_none=True)
        stated["counts"] = {"values": file.counts.load(folder), **observation}
        if file.population is None or self._histories is None:
            return Integrated(**stated)
        cycle = file.population.model_dump(exclude={"fit"})
        for name, rate in (*cycle["fecundity"].items(), *cycle["rates"].items()):
            if isinstance(rate, Mapping) and "fit" in rate:
                raise BayesdemogError(
                    f"population: {name} cannot come from another fit, as none is run here. State "
                    "its value and se."
                )
        cycle["fecundity"] = {
            k: _with_broods_path(x, folder) for k, x in cycle["fecundity"].items()
        }
        return Integrated(self._histories.model, **cycle, **stated)

    def __getstate__(self) -> dict[str, Any]:
        """A worker builds the model anew."""
        return {key: value for key, value in vars(self).items() if key != "model"}

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self._remarks, repr(self.model)])

    def opening(self) -> list[str]:
        of_histories = self._histories.opening()[1:] if self._histories else []
        return [*super().opening(), *of_histories]

    @property
    def _remarks(self) -> list[str]:
        return self._histories.remarks if self._histories else []

    def _sampler(self, job: Job) -> dict[str, Any]:
        """Give the settings of the histories' file, under this file's and the job's."""
        if job.method == "ml":
            raise BayesdemogError("An integrated model is fitted by NUTS only. Drop the method.")
        stated = self._file.sampler.model_dump(exclude_unset=True)
        if self._histories:
            stated = self._histories.file.sampler.model_dump() | stated
        return stated | ({} if job.seed is None else {"seed": job.seed})

    def fit_identity(self, job: Job) -> Any:
        histories = None
        if self._histories:
            histories = [self._histories.file.model.model_dump(), self._histories.inputs.digest]
        return [self._sampler(job) | {"cores": None}, self._statement, histories]

    def identity(self, job: Job) -> Any:
        reported = self._file.model_dump(include={"projection", "ltre", "ci_prob"})
        return [self.fit_identity(job), reported]

    def saved(self, result: IntegratedFit | CountsFit) -> Any:
        return posterior_of(result).tree

    def reopen(self, path: Path) -> IntegratedFit | CountsFit:
        fit = cast(IntegratedFit | CountsFit, load_fit(path))
        warn(posterior_of(fit).warning_notes)
        return fit

    def compute(self, job: Job) -> IntegratedFit | CountsFit:
        settings = self._seeded(self._sampler(job), job)
        settings |= {"cores": settings.get("cores") or job.cores}
        return self.model.sample(**settings, progress=job.progress)

    def outputs(self, result: IntegratedFit | CountsFit, job: Job) -> Outputs:
        ci_prob = self._file.ci_prob
        fit = posterior_of(result).with_ci_prob(ci_prob)
        with warnings.catch_warnings(record=True, action="always") as caught:
            tables = _tables(result, self._file)
            checks = result.check()
        of_tables = [str(x.message) for x in caught or () if x.category is BayesdemogWarning]
        summary = {
            "method": fit.method,
            "seed": fit.seed,
            "ci_prob": ci_prob,
            **fit.statistics,
            "subject": fit.subject,
            **_figures(tables.headline),
            "checks": checks["p"].to_dict(),
            "notes": tables.notes,
            "data_notes": self._remarks,
            "warnings": list(dict.fromkeys([*fit.warnings, *of_tables])),
        }
        files: dict[str, Any] = {
            "fit.nc": fit.tree,
            "coefficients.csv": result.coefficients(ci_prob=ci_prob),
            "numbers.csv": tables.numbers.reset_index(),
            "growth.csv": tables.growth.reset_index(),
        }
        shown = [fit.population_table.round({"ess_bulk": 0})]
        if isinstance(fit, JointPosterior):
            files["rates.csv"] = fit.whole_summary
        if tables.ltre is not None:
            files["ltre.csv"] = tables.ltre.reset_index()
            summary["transient_ltre"] = _figures(tables.ltre)
            parts = 1e4 * tables.ltre.drop(columns="share")
            shown.append(parts.rename_axis("LTRE x 10,000").reset_index())
        if tables.forecast is not None:
            files["projections.csv"] = tables.forecast.reset_index()
            summary["projection"] = _of_forecast(tables.forecast, tables.outlooks)
        lines = [
            "\n".join(fit.overview()[:2]),
            "\n".join(f"{name}: {text}" for name, text in tables.facts.items()),
            *(table_text(x) for x in shown if len(x)),
            "\n".join(f"Note: {text}" for text in tables.notes),
        ]
        hashes = {"SHA-256 of the counts, broods and their model": digest(self._statement)}
        if self._histories:
            hashes["SHA-256 of the histories as read"] = self._histories.inputs.digest
        report = partial(integrated_contents, fit, tables, self._remarks, hashes)
        return Outputs(summary, files, "\n\n".join(lines), report)


def _with_broods_path(rate: Any, folder: Path) -> Any:
    """Take the path of any broods from the file's folder."""
    if not isinstance(rate, Mapping) or "broods" not in rate:
        return rate
    broods = rate["broods"] if isinstance(rate["broods"], Mapping) else {"path": rate["broods"]}
    if not isinstance(broods.get("path"), str):
        raise BayesdemogError(
            'population.fecundity: broods takes a file, as in broods = "broods.csv", or a table '
            "with its path and options such as sheet."
        )
    return {**rate, "broods": {**broods, "path": folder / broods["path"]}}


def _figures(table: pd.DataFrame) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for name, row in table.iterrows():
        figures |= {str(name): row["estimate"], f"{name}_interval": [row["lower"], row["upper"]]}
    return figures


def _of_forecast(forecast: pd.DataFrame, outlooks: Sequence[Outlook]) -> dict[str, Any]:
    """Give the last year's figures. `quasi_extinction` is that of the last of the outlooks."""
    last = forecast.groupby("quantity", sort=False).last().add_prefix("final_", axis=0)
    summary = last["median"].add_suffix("_median").to_dict() | _figures(last)
    if outlooks[-1].risk is not None:
        summary |= {
            "threshold": outlooks[-1].threshold,
            "quasi_extinction": outlooks[-1].risk,
            "quasi_extinction_subject": outlooks[-1].subject,
            "quasi_extinction_by_subject": {x.subject: x.risk for x in outlooks},
        }
    return summary


def _geometric_mean(values: Any, axis: Any) -> Any:
    return np.exp(np.log(values).mean(axis))


def _tables(fit: IntegratedFit | CountsFit, file: _IntegratedFile) -> IntegratedTables:
    numbers = by_draw(fit.numbers)
    growth = by_draw(fit.growth)
    notes = list(fit.notes)
    headline = {
        "realised_growth": growth.reduce(_geometric_mean, "year"),
        "last_total": numbers.isel(year=-1).sum("stage"),
    }
    ltre = None
    if isinstance(fit, IntegratedFit):
        long_run = "growth_rate"
        if file.immigration is not None:
            headline["immigrants_a_year"] = numbers.sel(stage=IMMIGRANTS)[:, 1:].mean("year")
            long_run = "growth_rate_without_immigrants"
        try:
            headline[long_run] = fit.population.growth_rate
        except BayesdemogError as error:
            notes.append(f"There is no long-run growth rate. {error}")
        try:
            ltre = _ltre_table(fit, file)
        except BayesdemogError as error:
            notes.append(f"There is no LTRE. {error}")
    forecast, outlooks = _forecast(fit, file)
    table = partial(summarise, ci_prob=file.ci_prob)
    figures = pd.concat([table(draws.rename(name)) for name, draws in headline.items()])
    return IntegratedTables(figures, table(numbers), table(growth), ltre, forecast, outlooks, notes)


def _ltre_table(fit: IntegratedFit, file: _IntegratedFile) -> pd.DataFrame:
    """Give the parts of the variance of growth, and the share of each."""
    table = summarise(by_draw(fit.transient_ltre(file.ltre.years)), ci_prob=file.ci_prob)
    variance = table["estimate"].sum()
    return table.assign(share=table["estimate"] / variance if variance > 0 else np.nan)


def _forecast(
    fit: IntegratedFit | CountsFit, file: _IntegratedFile
) -> tuple[pd.DataFrame | None, list[Outlook]]:
    """Give the forecast by year, and its end for the counted stages and for all, or as chosen."""
    projection = file.projection
    horizon = projection.model_dump(include={"years", "replicates", "seed"})
    threshold = projection.threshold
    if isinstance(fit, IntegratedFit):
        horizon["immigration"] = projection.immigration
        # With immigrants, 0 is not the end.
        if threshold is None and (file.immigration is None or not projection.immigration):
            threshold = 0.0
    try:
        run = fit.project(**horizon)
    except BayesdemogError as error:
        warn([Note("no forecast", f"There is no forecast. {error}")])
        return None, []
    table = run.summary(ci_prob=file.ci_prob)
    chosen: list[Animals] = ["counted", "total"]
    if projection.of is not None:
        chosen = [projection.of]
    elif posterior_of(fit).counted_subject == posterior_of(fit).subject:
        chosen = ["total"]
    outlooks = []
    for animals in chosen:
        subject = getattr(run, animals).attrs["subject"]
        last = table.loc[animals].iloc[-1]
        risk = None if threshold is None else run.quasi_extinction(threshold, animals).iloc[-1]
        outlooks.append(Outlook(subject, last.name, last, threshold, risk))
    return table, outlooks
