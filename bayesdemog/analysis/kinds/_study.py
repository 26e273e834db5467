"""A simulation study: simulate and fit many times, and see how well the truth is found."""

import json
import warnings
from dataclasses import asdict
from functools import cached_property, partial
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import pandas as pd
from pydantic import Field

from bayesdemog._version import __version__
from bayesdemog.analysis.files import AnalysisFile, load_covariates
from bayesdemog.analysis.kinds._capture import fit_by, fit_settings
from bayesdemog.analysis.runner import AnalysisKind, Job, Outputs, digest, seed_of
from bayesdemog.assess.checking import beside_truth, recovery, simulated_model
from bayesdemog.base import (
    BayesdemogError,
    BayesdemogWarning,
    Failure,
    Settings,
    Whole,
    attempt,
    json_records,
    leftovers,
    table_text,
    validate,
    whole_file,
    write_through,
)
from bayesdemog.model import Model, definition_of, results_of
from bayesdemog.model.simulation import Study
from bayesdemog.quantities import CI_PROB
from bayesdemog.report.pages import study_contents

_LONGEST_TABLE = 40


class _Repeats(Settings):
    replicates: Annotated[Whole, Field(ge=2, le=10**5)] = 100
    truth: Literal["values", "priors"] = "values"


class _StudyFile(AnalysisFile):
    kind: Literal["simulation-study"]  # type: ignore[assignment]
    simulation: Study
    study: _Repeats = _Repeats()


class _StudyResult(NamedTuple):
    rates: pd.DataFrame
    replicates: pd.DataFrame
    warnings: list[str]
    failures: list[Failure]


class SimulationStudy(AnalysisKind):
    """Replicates of a planned study, each with a seed of its own."""

    kind = "simulation-study"
    has_parts = True

    def __init__(self, path: Path, table: dict[str, Any]) -> None:
        file = validate(_StudyFile, table)
        self._file = file
        super().__init__(path, file.title)
        if file.data is not None:
            raise BayesdemogError("data: a simulation study makes its own. Remove this table.")
        if file.study.truth == "priors" and file.simulation.values:
            raise BayesdemogError('simulation.values: truth = "priors" draws them. Remove one.')
        occasions = file.simulation.calendar()[0]
        self._covariates = load_covariates(file.covariates, path.parent, occasions)[0]
        _ = self.model  # a mistake should show now

    @cached_property
    def model(self) -> Model:
        """The model of one simulated data set."""
        return _simulated(self._file, self._covariates, self._file.simulation.seed or 0)[0]

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self._file.study.replicates} simulated sets\n{self.model!r}"

    def _design(self, job: Job) -> Any:
        method, settings = fit_settings(self._file, job)
        stated = self._file.model_dump(
            include={"model": True, "simulation": True, "study": {"truth"}}
        )
        covariates = {name: list(pd.Series(x).items()) for name, x in self._covariates.items()}
        design = [method, settings | {"cores": None}, stated, covariates]
        if self._file.ci_prob != CI_PROB:
            design.append({"ci_prob": self._file.ci_prob})
        return design

    def identity(self, job: Job) -> Any:
        return [self._design(job), self._file.study.replicates]

    def _seed(self, job: Job) -> int:
        return (self._file.simulation.seed or 0) if job.seed is None else job.seed

    def compute(self, job: Job) -> _StudyResult:
        numbers = range(1, self._file.study.replicates + 1)
        design = digest([self._design(job), __version__])
        folder = job.out and job.out / "replicates" / design[:12]
        done = _read_replicates(folder, numbers) if folder else {}
        left = [k for k in numbers if k not in done]
        fit_job = Job(method=job.method, cores=job.workers.cores_each(len(left)))
        seeds = [seed_of([self._seed(job), k]) for k in left]
        tasks = [partial(_replicate, self._file, self._covariates, seed, fit_job) for seed in seeds]
        failures = []
        for place, result in job.workers.run(tasks, "Replicates" if job.progress else ""):
            k = left[place]
            if isinstance(result, Failure):
                failures.append(Failure(f"Replicate {k}: {result.message}", result.is_mistake))
                continue
            done[k] = json.loads(result)
            if folder:
                _keep_replicate(folder / f"{k}.json", result)
        if not done:
            raise BayesdemogError(f"No replicate could be fitted. {failures[0].message}")
        rows = [{"replicate": k} | row for k in sorted(done) for row in done[k]["rates"]]
        table = pd.DataFrame(rows, dtype=object).apply(_typed)
        rates = recovery(table, self._file.study.truth == "priors")
        return _StudyResult(rates, table, _warnings_of(done), sorted(failures, key=str))

    def returned(self, result: _StudyResult) -> pd.DataFrame:
        for text in [*(x.message for x in result.failures), *result.warnings]:
            warnings.warn(text, BayesdemogWarning, stacklevel=3)
        return result.rates

    def outputs(self, result: _StudyResult, job: Job) -> Outputs:
        rates = result.rates
        method = job.method or self._file.method
        figures = {
            "n_replicates": result.replicates["replicate"].nunique(),
            "ci_prob": self._file.ci_prob,
            "coverage": rates["coverage"].mean(),
        }
        if "rank_p" in rates:
            figures["uniformity_p"] = min(rates["rank_p"].min() * len(rates), 1)
        summary = {"method": method, "seed": self._seed(job), **figures}
        summary |= {"failures": [asdict(x) for x in result.failures], "warnings": result.warnings}
        lines = [table_text(rates, _LONGEST_TABLE), *(f"{k}: {x:.4g}" for k, x in figures.items())]
        files = {"rates.csv": rates, "replicates.csv": result.replicates}
        failures = [x.message for x in result.failures]
        report = partial(
            study_contents,
            definition_of(self.model),
            method,
            figures,
            rates,
            result.replicates,
            failures,
        )
        return Outputs(summary, files, "\n".join(lines), report)


def _read_replicates(folder: Path, numbers: range) -> dict[int, Any]:
    """Give the replicates that an earlier run kept, but for any that are damaged."""
    replicates = {}
    for k in numbers:
        text = attempt(partial((folder / f"{k}.json").read_text, "utf-8"))
        if isinstance(text, str):
            replicate = attempt(partial(json.loads, text))
            if isinstance(replicate, dict):
                replicates[k] = replicate
    return replicates


def _keep_replicate(path: Path, text: str) -> None:
    with whole_file(path, overwrite=True) as temporary:
        write_through(temporary, text.encode())
    for leftover in leftovers(path):
        leftover.unlink(missing_ok=True)


def _warnings_of(replicates: dict[int, Any]) -> list[str]:
    """Count the replicates whose fits warned, and quote the first."""
    warned = [k for k in sorted(replicates) if replicates[k]["warnings"]]
    if not warned:
        return []
    first = warned[0]
    return [
        f"{len(warned)} of {len(replicates)} fits had warnings, and are counted like the others. "
        f"Replicate {first}: {replicates[first]['warnings'][0]}"
    ]


def _typed(column: pd.Series) -> pd.Series:
    """Keep a year with gaps whole, so that it is not written 1981.0."""
    is_whole = pd.api.types.infer_dtype(column) == "integer"
    return column.astype("Int64") if is_whole else column.infer_objects()


def _simulated(
    file: _StudyFile, covariates: dict[str, Any], seed: int
) -> tuple[Model, pd.DataFrame]:
    study = file.simulation.model_copy(update={"seed": seed})
    return simulated_model(study, file.model.model_dump(), covariates, file.study.truth == "priors")


def _replicate(file: _StudyFile, covariates: dict[str, Any], seed: int, job: Job) -> str:
    """Give one replicate as JSON, so that a kept one and a new one have the same digits."""
    model, truth = _simulated(file, covariates, seed)
    method, settings = fit_settings(file, job._replace(seed=seed_of(seed)))
    with warnings.catch_warnings(action="ignore", category=BayesdemogWarning):
        fit = fit_by(method, model, settings, job)
        rates = beside_truth(results_of(fit).with_ci_prob(file.ci_prob), truth)
    return json.dumps({"rates": json_records(rates), "warnings": fit.warnings})
