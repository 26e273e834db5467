"""An integrated analysis: a model of histories that is read from its file, with counts."""

import warnings
from collections.abc import Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from bayesdemog.analysis.files import Counts, read_table
from bayesdemog.analysis.kinds._capture import CaptureAnalysis
from bayesdemog.analysis.runner import Job, Outputs, Work, digest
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
from bayesdemog.population.integrated.results import Horizon, JointPosterior, by_draw, years_left
from bayesdemog.quantities import summarise
from bayesdemog.report.pages import IntegratedTables, integrated_contents

_OF_THE_MODEL = {"of", "error", "sd"}


class _Population(Settings):
    fit: str
    fecundity: dict[Label, Any]
    newborn: Any = None
    at: dict[str, Any] = Field(default_factory=dict)
    rates: dict[str, Any] = Field(default_factory=dict)
    single_young: Any = False


class _Counts(Counts):
    of: Any = None
    error: Any = None
    sd: Any = None


class _Projection(Horizon):
    threshold: Annotated[Number, Field(ge=0)] | None = None


class _Ltre(Settings):
    years: tuple[Label, Label] | None = None


class _File(Settings):
    kind: Literal["integrated"]
    title: str = ""
    analyses: dict[str, str] = Field(default_factory=dict)
    population: _Population | None = None
    counts: _Counts
    immigration: dict[str, Any] | None = None
    start: dict[Label, Any] | None = None
    priors: dict[str, Any] | None = None
    sampler: OpenSamplerSettings = OpenSamplerSettings()
    projection: _Projection = _Projection()
    ltre: _Ltre = _Ltre()


class IntegratedAnalysis(Work):
    """Counts, and any histories and broods that go with them."""

    kind = "integrated"

    def __init__(self, path: Path, table: dict[str, Any]) -> None:
        self._file = file = validate(_File, table)
        super().__init__(path, file.title)
        if list(file.analyses) != ([file.population.fit] if file.population else []):
            raise BayesdemogError(
                "analyses: list one, the model of the histories, and give its name as fit in "
                "[population]. For counts alone, leave out both tables."
            )
        self._histories: CaptureAnalysis | None = None
        for relative in file.analyses.values():
            with within(other := path.parent / relative):
                self._histories = CaptureAnalysis(other, read_table(other))
        inner = inner_of(self.model)  # a mistake should show now
        self._statement = inner.statement.model_dump_json()
        if file.ltre.years and not self._histories:
            raise BayesdemogError("ltre: counts alone have no rates to divide among. Remove it.")
        if file.ltre.years:
            with within("ltre"):
                years_left(inner.census.years[:-1], file.ltre.years)

    @cached_property
    def model(self) -> Integrated:
        """The model of all the data."""
        file, folder = self._file, self.path.parent
        stated = file.model_dump(include={"immigration", "start", "priors"})
        own = file.counts.model_dump(include=_OF_THE_MODEL, exclude_none=True)
        stated["counts"] = {"values": file.counts.load(folder), **own}
        if file.population is None or self._histories is None:
            return Integrated(**stated)
        cycle = file.population.model_dump(exclude={"fit"})
        for name, rate in (*cycle["fecundity"].items(), *cycle["rates"].items()):
            if isinstance(rate, Mapping) and "fit" in rate:
                raise BayesdemogError(
                    f"population: {name} cannot come from another fit, as none is run here. State "
                    "its value and se."
                )
        cycle["fecundity"] = {k: _located(x, folder) for k, x in cycle["fecundity"].items()}
        return Integrated(self._histories.model, **cycle, **stated)

    def __getstate__(self) -> dict[str, Any]:
        """A worker builds the model anew."""
        return {key: value for key, value in vars(self).items() if key != "model"}

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self._remarks, repr(self.model)])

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

    def identity(self, job: Job) -> Any:
        own = self._histories
        return [
            self._sampler(job) | {"cores": None},
            self._statement,
            self._file.model_dump(include={"projection", "ltre"}),
            own and [own.file.model.model_dump(), own.inputs.digest],
        ]

    def compute(self, job: Job) -> IntegratedFit | CountsFit:
        settings = self._seeded(self._sampler(job), job)
        settings |= {"cores": settings.get("cores") or job.cores}
        return self.model.sample(**settings, progress=job.progress)

    def outputs(self, result: IntegratedFit | CountsFit, job: Job) -> Outputs:
        fit = posterior_of(result)
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = _tables(result, self._file)
        said = [str(x.message) for x in caught or () if x.category is BayesdemogWarning]
        summary = {"method": fit.method, "seed": fit.seed, **fit.statistics}
        summary |= _figures(found.headline) | {"checks": found.checks["p"].to_dict()}
        summary |= {"notes": found.notes, "data_notes": self._remarks}
        summary["warnings"] = list(dict.fromkeys([*fit.warnings, *said]))
        files: dict[str, Any] = {
            "fit.nc": fit.tree,
            "coefficients.csv": result.coefficients(),
            "numbers.csv": found.numbers.reset_index(),
            "growth.csv": found.growth.reset_index(),
        }
        shown = [fit.population_table.round({"ess_bulk": 0})]
        if isinstance(fit, JointPosterior):
            files["rates.csv"] = fit.whole_summary
        if found.ltre is not None:
            files["ltre.csv"] = found.ltre.reset_index()
            summary["transient_ltre"] = _figures(found.ltre)
            shown.append((1e4 * found.ltre).rename_axis("LTRE x 10,000").reset_index())
        if found.forecast is not None:
            files["projections.csv"] = found.forecast.reset_index()
            last = (
                found.forecast.groupby("quantity", sort=False).last().add_prefix("final_", axis=0)
            )
            summary["projection"] = _figures(last)
        if found.risk is not None:
            summary["projection"] |= {
                "threshold": found.risk.name,
                "quasi_extinction": found.risk.iloc[-1],
            }
        lines = [
            "\n".join(fit.overview()[:2]),
            "\n".join(f"{k}: {x}" for k, x in found.facts.items()),
            *(table_text(x) for x in shown if len(x)),
        ]
        lines += ["\n".join(f"Note: {text}" for text in found.notes)]
        hashes = {"SHA-256 of the counts, broods and their model": digest(self._statement)}
        if self._histories:
            hashes["SHA-256 of the histories as read"] = self._histories.inputs.digest
        report = partial(integrated_contents, fit, found, self._remarks, hashes)
        return Outputs(summary, files, "\n\n".join(lines), report)


def _located(rate: Any, folder: Path) -> Any:
    """Take the path of any broods from the file's folder."""
    if not isinstance(rate, Mapping) or "broods" not in rate:
        return rate
    given = rate["broods"] if isinstance(rate["broods"], Mapping) else {"path": rate["broods"]}
    if not isinstance(given.get("path"), str):
        raise BayesdemogError(
            'population.fecundity: broods takes a file, as in broods = "broods.csv", or a table '
            "with its path and options such as sheet."
        )
    return {**rate, "broods": {**given, "path": folder / given["path"]}}


def _figures(table: pd.DataFrame) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    for name, row in table.iterrows():
        figures |= {str(name): row["estimate"], f"{name}_interval": [row["lower"], row["upper"]]}
    return figures


def _tables(fit: IntegratedFit | CountsFit, file: _File) -> IntegratedTables:
    numbers, growth, notes = by_draw(fit.numbers), by_draw(fit.growth), list(fit.notes)
    headline = {
        "realised_growth": growth.reduce(lambda x, axis: np.exp(np.log(x).mean(axis)), "year"),
        "last_total": numbers.isel(year=-1).sum("stage"),
    }
    ltre = ahead = risk = None
    horizon = file.projection.model_dump(exclude_unset=True)
    threshold, is_joint = horizon.pop("threshold", None), isinstance(fit, IntegratedFit)
    if isinstance(fit, IntegratedFit):
        if has_immigrants := file.immigration is not None:
            headline["immigrants_a_year"] = numbers.sel(stage=IMMIGRANTS)[:, 1:].mean("year")
        name = "growth_rate" + "_without_immigrants" * has_immigrants
        # With immigrants, 0 is not the end.
        if threshold is None and not (has_immigrants and file.projection.immigration):
            threshold = 0.0
        try:
            headline[name] = fit.population.growth_rate
        except BayesdemogError as error:
            notes.append(f"There is no long-run growth rate. {error}")
        try:
            ltre = summarise(by_draw(fit.transient_ltre(file.ltre.years)))
        except BayesdemogError as error:
            notes.append(f"There is no LTRE. {error}")
    try:
        run = fit.project(**{k: x for k, x in horizon.items() if is_joint or k != "immigration"})
        ahead = run.summary()
        risk = None if threshold is None else run.quasi_extinction(threshold).rename(threshold)
    except BayesdemogError as error:
        notes.append(f"There is no forecast. {error}")
    table = pd.concat([summarise(x.rename(name)) for name, x in headline.items()])
    return IntegratedTables(
        table, summarise(numbers), summarise(growth), ltre, ahead, risk, fit.check(), notes
    )
