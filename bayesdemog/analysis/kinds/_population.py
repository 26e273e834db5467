"""A population analysis, and the fits that it needs."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr

from bayesdemog.analysis.kinds._dependencies import NeededFits, with_warnings_of
from bayesdemog.analysis.kinds._population_file import PopulationFile
from bayesdemog.analysis.kinds._population_results import (
    STATED,
    check_figure_names,
    population_outputs,
)
from bayesdemog.analysis.runner import AnalysisKind, Job, Outputs
from bayesdemog.base import BayesdemogError, BayesdemogWarning, suggestion, validate, within
from bayesdemog.ecosystem.predation import predation
from bayesdemog.model import Fit, results_of
from bayesdemog.population.matrix import Population, matrix_model_of
from bayesdemog.quantities import CI_PROB, YEAR, texts

# Where these are not used, a file keeps the fingerprint that it had before they existed.
_LATER_KEYS = ("sensitivities", "derived", "by_day", "marked_at", "period")


class PopulationAnalysis(AnalysisKind):
    """A life cycle, with its scenarios, projections and counts."""

    kind = "population"
    has_parts = True

    def __init__(self, path: Path, table: dict[str, Any]) -> None:
        file = validate(PopulationFile, table)
        self._file = file
        super().__init__(path, file.title)
        self._check_names()
        self._needs = NeededFits(path.parent, file.analyses, _fits_named(file))
        self._counts = file.counts.share * file.counts.load(path.parent) if file.counts else None
        self._fits: dict[str, Fit] = {}
        if not file.analyses:
            with warnings.catch_warnings(action="ignore", category=BayesdemogWarning):
                self._scenarios(self.model)  # a mistake should show now

    @cached_property
    def model(self) -> Population:
        """The population. Any fits that it needs are made first, and are not saved."""
        return self.compute(Job())

    def _check_names(self) -> None:
        file = self._file
        if STATED in file.scenarios:
            raise BayesdemogError(f"scenarios: '{STATED}' stands for no change. Rename that one.")
        with within("derived"):
            check_figure_names(file.derived)
        if file.sensitivities:
            with within("sensitivities"):
                check_figure_names(file.sensitivities.survival)
                check_figure_names(file.sensitivities.births)
        if file.projection:
            structure = file.projection.structure
            known = [STATED, *file.scenarios]
            start = [structure] if isinstance(structure, str) else []
            for name in [*(file.projection.scenarios or ()), *start]:
                if name not in known:
                    raise BayesdemogError(
                        f"projection: there is no scenario '{name}'. {suggestion(name, known)}"
                    )

    def identity(self, job: Job) -> Any:
        matrix = self.model.matrix.values.tolist() if self._file.population.matrix else None
        stated = self._file.model_dump(exclude={"title", "analyses"})
        if self._file.ci_prob == CI_PROB:
            del stated["ci_prob"]
        if self._file.population.step is None:
            del stated["population"]["step"]
        if self._file.population.births is None:
            del stated["population"]["births"]
        else:
            stated["population"]["births"] = matrix_model_of(self.model).centre.births.tolist()
        for table in (stated, stated["predation"], stated["projection"]):
            if table:
                _drop_unused_later_keys(table)
        return [
            stated,
            self._needs.fingerprints(job),
            None if self._counts is None else self._counts.to_csv(),
            matrix,
            job.seed,
        ]

    def compute(self, job: Job) -> Population:
        self._fits = self._needs.fits(job, self.command(job))
        stated = self._file.population
        table = stated.model_dump(exclude_unset=True)
        with within("population"):
            if stated.matrix is not None:
                paths = {k: self.path.parent / table[k] for k in ("matrix", "births") if k in table}
                population = Population.from_matrix(**(table | paths))
            else:
                table["fecundity"] = self._with_fits(stated.fecundity)
                table["rates"] = self._with_fits(stated.rates)
                if job.seed is not None:
                    table["seed"] = job.seed
                if stated.fit is None:
                    population = Population(**table)
                else:
                    table["fit"] = self._fits[stated.fit]
                    population = Population.from_fit(**table)
        if self._counts is not None and population.step != YEAR.name:
            remedy = 'Write step = "year" in [population]'
            if stated.matrix is not None:
                remedy = "Give a matrix for a whole year"
            raise BayesdemogError(
                f"counts: these are by year, but the population's rates are per {population.step}. "
                f"{remedy}, or remove the counts."
            )
        return population

    def _with_fits(self, rates: Mapping[str, Any]) -> dict[str, Any]:
        """Put each fit that a rate names in the place of its name."""
        replaced = dict(rates)
        for name, fit in _fits_of(rates).items():
            replaced[name] = {**rates[name], "fit": self._fits[fit]}
        return replaced

    def _scenarios(self, population: Population) -> dict[str, Population]:
        scenarios = {STATED: population}
        for name, changes in self._file.scenarios.items():
            with within(f"scenarios.{name}"):
                scenarios[name] = population.given(self._with_fits(changes))
        return scenarios

    def _predation(self) -> xr.Dataset | None:
        stated = self._file.predation
        if stated is None:
            return None
        with within("predation"):
            return predation(**stated.arguments(self._fits))

    def outputs(self, result: Population, job: Job) -> Outputs:
        fits = {name: results_of(fit) for name, fit in self._fits.items()}
        with warnings.catch_warnings(record=True, action="always") as caught:
            outputs = population_outputs(
                self._file,
                self._scenarios(result),
                fits,
                self._needs.failed_checks,
                self._counts,
                self._predation(),
            )
        model = matrix_model_of(result)
        of_population = texts(x for x in model.caveats if x.warns)
        of_population += [str(x.message) for x in caught or () if x.category is BayesdemogWarning]
        outputs.summary["seed"] = model.options.seed
        outputs.summary["warnings"] = with_warnings_of(self._fits, of_population)
        outputs.summary["parts"] = self._needs.parts(job)
        return outputs


def _drop_unused_later_keys(table: dict[str, Any]) -> None:
    for key in _LATER_KEYS:
        if key in table and table[key] in (None, {}):
            del table[key]


def _fits_of(rates: Mapping[str, Any]) -> dict[str, str]:
    """Give the name of the fit for each rate that is taken from one."""
    tables = {name: rate for name, rate in rates.items() if isinstance(rate, Mapping)}
    return {name: x["fit"] for name, x in tables.items() if isinstance(x.get("fit"), str)}


def _fits_named(file: PopulationFile) -> list[str]:
    """List the fits that a file uses. A stage or a rate that is called "fit" is none."""
    population = file.population
    names = [population.fit]
    for rates in (population.fecundity, population.rates, *file.scenarios.values()):
        names += _fits_of(rates).values()
    if file.predation:
        names += [file.predation.fit, file.predation.by_day]
    return [name for name in names if name is not None]
