"""A population analysis, and the fits that it needs."""

import warnings
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from bayesdemog.analysis.kinds._needs import Needs
from bayesdemog.analysis.kinds._population_file import PopulationFile
from bayesdemog.analysis.kinds._population_results import STATED, population_outputs
from bayesdemog.analysis.runner import Job, Outputs, Work
from bayesdemog.base import BayesdemogError, BayesdemogWarning, suggestion, validate, within
from bayesdemog.ecosystem.predation import predation
from bayesdemog.model import Fit, results_of
from bayesdemog.population.matrix import Population, matrix_model_of

_FITS = ("fit", "by_day")  # the keys that name one
# Where these are not used, a file keeps the fingerprint that it had before they existed.
_LATER_KEYS = ("sensitivities", "derived", "by_day", "marked_at", "period")


class PopulationAnalysis(Work):
    """A life cycle, with its scenarios, projections and counts."""

    kind = "population"
    has_parts = True

    def __init__(self, path: Path, table: dict[str, Any]) -> None:
        self._file = file = validate(PopulationFile, table)
        super().__init__(path, file.title)
        self._check_names()
        self._needs = Needs(path.parent, file.analyses, _fits_named(file.model_dump()))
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
        if file.projection:
            structure, known = file.projection.structure, [STATED, *file.scenarios]
            start = [structure] if isinstance(structure, str) else []
            for name in [*(file.projection.scenarios or ()), *start]:
                if name not in known:
                    raise BayesdemogError(
                        f"projection: there is no scenario '{name}'. {suggestion(name, known)}"
                    )

    def identity(self, job: Job) -> Any:
        matrix = self.model.matrix.values.tolist() if self._file.population.matrix else None
        stated = self._file.model_dump(exclude={"title", "analyses"})
        for table in filter(None, (stated, stated["predation"], stated["projection"])):
            for key in [x for x in _LATER_KEYS if table.get(x, 0) in (None, {})]:
                del table[key]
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
        table = self._with_fits(stated.model_dump(exclude_unset=True))
        with within("population"):
            if stated.matrix is not None:
                return Population.from_matrix(self.path.parent / table.pop("matrix"), **table)
            table = {"fecundity": {}} | table | ({} if job.seed is None else {"seed": job.seed})
            return Population.from_fit(**table) if stated.form == "fit" else Population(**table)

    def _with_fits(self, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        return {
            k: self._fits[x] if k in _FITS and isinstance(x, str) else self._with_fits(x)
            for k, x in table.items()
        }

    def _scenarios(self, population: Population) -> dict[str, Population]:
        found = {STATED: population}
        for name, changes in self._file.scenarios.items():
            with within(f"scenarios.{name}"):
                found[name] = population.given(self._with_fits(changes))
        return found

    def outputs(self, result: Population, job: Job) -> Outputs:
        taken, fits = None, {k: results_of(x) for k, x in self._fits.items()}
        with warnings.catch_warnings(record=True, action="always") as caught:
            if self._file.predation:
                with within("predation"):
                    taken = predation(**self._with_fits(self._file.predation.model_dump()))
            scenarios = self._scenarios(result)
            outputs = population_outputs(
                self._file, scenarios, fits, self._needs.failed_checks, self._counts, taken
            )
        found = [f"{name}: {text}" for name, fit in fits.items() for text in fit.warnings]
        found += [x.text for x in matrix_model_of(result).doubts if x.warns]
        found += [str(x.message) for x in caught or () if x.category is BayesdemogWarning]
        seed = matrix_model_of(result).options.seed
        outputs.summary.update(seed=seed, warnings=list(dict.fromkeys(found)))
        outputs.summary["parts"] = self._needs.parts(job)
        return outputs


def _fits_named(table: Any) -> Iterator[str]:
    for key, value in table.items() if isinstance(table, Mapping) else ():
        yield from [value] if key in _FITS and isinstance(value, str) else _fits_named(value)
