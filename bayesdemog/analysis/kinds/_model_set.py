"""A set of models, from alternative formulas for some parameters, and their comparison."""

import re
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from functools import partial
from itertools import product
from math import prod
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import pandas as pd
from pydantic import Field

from bayesdemog.analysis.kinds._capture import CaptureAnalysis, fit_settings, interval_settings
from bayesdemog.analysis.runner import (
    MODELS,
    AnalysisKind,
    Job,
    Outputs,
    digest,
    run_jobs,
    seed_of,
    without_echoes,
)
from bayesdemog.assess.comparing import anodev, choose_criterion, compare
from bayesdemog.base import (
    BayesdemogError,
    BayesdemogWarning,
    Failure,
    Number,
    Settings,
    json_records,
    limits,
    table_text,
    validate,
    within,
)
from bayesdemog.model import Fit, results_of
from bayesdemog.model.design import ModelStatement
from bayesdemog.model.priors import UnusedPriorError
from bayesdemog.population.saved import load_fit_of_histories
from bayesdemog.quantities import NOT_CONVERGED, texts
from bayesdemog.report.pages import comparison_contents

_MOST_MODELS = 2000
_CLOSE = 4.0  # a difference of criteria that sampling error could undo, whatever its standard error
_AFFECT_THE_CRITERION = (NOT_CONVERGED, "several optima", "inexact integral")
_Inflation = Annotated[Number, Field(ge=1)]
_Choice = tuple[int, ...]  # an alternative for each parameter that has some


class _ComparisonTable(Settings):
    search: Literal["all", "stepwise", "together"] = "all"
    criterion: str | None = None
    c_hat: _Inflation | Annotated[list[_Inflation], Field(min_length=1)] = 1.0
    anodev: bool = False

    @property
    def c_hats(self) -> list[float]:
        """The first is the one that ranks."""
        return self.c_hat if isinstance(self.c_hat, list) else [self.c_hat]


@dataclass
class _ModelSearch:
    """The models so far, by name; of those tried, the choice and the step that tried it."""

    tried: dict[str, tuple[_Choice, str | None]] = field(default_factory=dict)
    fits: dict[str, Fit] = field(default_factory=dict)
    fingerprints: dict[str, str] = field(default_factory=dict)
    failures: list[Failure] = field(default_factory=list)


class _Ranking(NamedTuple):
    table: pd.DataFrame
    best: Fit
    warnings: list[str]
    failures: list[Failure]
    parts: dict[str, str]  # each model's fingerprint, by its folder


def _formulas(table: Mapping[str, Any]) -> Mapping[str, Any]:
    """Give `[model.formulas]`, or nothing if the file has another shape."""
    model = table.get("model")
    formulas = model.get("formulas") if isinstance(model, Mapping) else None
    return formulas if isinstance(formulas, Mapping) else {}


def lists_alternatives(table: Mapping[str, Any]) -> bool:
    """Say whether a capture-recapture file is of several models."""
    return "comparison" in table or any(isinstance(x, list) for x in _formulas(table).values())


def _spelled(formula: str | Mapping[str, str]) -> str:
    if isinstance(formula, str):
        return formula
    return "; ".join(f"{key}: {part}" for key, part in formula.items())


def _read_alternatives(table: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Give the checked formulas of each parameter that lists some."""
    alternatives = {}
    for name, listed in _formulas(table).items():
        if not isinstance(listed, list):
            continue
        formulas = []
        for formula in listed:
            statement = validate(ModelStatement, {"formulas": {name: formula}}, "model")
            formulas.append(statement.formulas[name])
        if not formulas or len(set(map(_spelled, formulas))) < len(formulas):
            raise BayesdemogError(
                f"model.formulas.{name}: list one formula or more, and none twice."
            )
        alternatives[name] = formulas
    if not alternatives:
        raise BayesdemogError(
            'comparison: list alternatives for some parameter, as in survival = ["time", "1"].'
        )
    return alternatives


def _check_search(comparison: _ComparisonTable, alternatives: Mapping[str, list[Any]]) -> None:
    """Refuse lists of formulas that do not suit the search, or the analysis of deviance."""
    sizes = [len(formulas) for formulas in alternatives.values()]
    if comparison.search == "all":
        limits.check(prod(sizes), _MOST_MODELS, "models", 'Set search = "stepwise".')
    if comparison.search == "together" and len(set(sizes)) > 1:
        raise BayesdemogError('comparison: search = "together" needs lists of one length.')
    is_one_sequence = comparison.search == "together" or len(alternatives) == 1
    if comparison.anodev and not (is_one_sequence and min(sizes) > 2):
        raise BayesdemogError(
            "comparison: anodev needs the constant model first, those with covariates next, "
            'and the one by time last. With several lists, set search = "together".'
        )


class ModelSet(AnalysisKind):
    """All combinations of the alternatives, or the best of each parameter's in turn."""

    kind = CaptureAnalysis.kind
    has_parts = True

    def __init__(self, path: Path, table: dict[str, Any]) -> None:
        self._comparison = validate(_ComparisonTable, table.pop("comparison", {}), "comparison")
        self._alternatives = _read_alternatives(table)
        _check_search(self._comparison, self._alternatives)
        priors = table["model"].pop("priors", {})
        self._all_priors = validate(ModelStatement, {"priors": priors}, "model").priors
        table["model"]["formulas"] |= {name: x[0] for name, x in self._alternatives.items()}
        self._base = CaptureAnalysis(path, table)
        self._base.c_hat = self._comparison.c_hats[0]
        super().__init__(path, self._base.title)
        # By parameter and number of its formula: the priors of terms that this formula lacks.
        self._unused: dict[tuple[str, int], set[str]] = {}
        self._find_unused_priors()
        self.model = self._member((0,) * len(self._alternatives)).model

    def __repr__(self) -> str:
        way = {
            "all": "all combinations of",
            "stepwise": "step by step through",
            "together": "side by side through",
        }[self._comparison.search]
        lines = [f"  {k}: {' | '.join(map(_spelled, x))}" for k, x in self._alternatives.items()]
        return "\n".join([super().__repr__(), *self._base.remarks, f"Models: {way}", *lines])

    def opening(self) -> list[str]:
        return self._base.opening()

    def _find_unused_priors(self) -> None:
        """Build each alternative once, and note the priors for terms that it lacks."""
        for name, formulas in self._alternatives.items():
            for number in range(len(formulas)):
                self._unused[name, number] = set()
        for name, number in self._unused:
            choice = tuple(number if other == name else 0 for other in self._alternatives)
            self._drop_unused_priors(choice)

    def _drop_unused_priors(self, choice: _Choice) -> None:
        """Set priors aside until the model builds. One that no alternative uses is an error."""
        numbers = dict(zip(self._alternatives, choice, strict=True))
        while True:
            try:
                _ = self._member(choice).model
                return
            except UnusedPriorError as error:
                parameter = error.parameter
                if parameter not in numbers:
                    raise
                self._unused[parameter, numbers[parameter]].add(error.key)
                n_formulas = len(self._alternatives[parameter])
                if all(error.key in self._unused[parameter, k] for k in range(n_formulas)):
                    raise

    def _chosen(self, choice: _Choice) -> dict[str, Any]:
        """Give the formula that a choice takes for each parameter."""
        numbers = zip(self._alternatives, choice, strict=True)
        return {name: self._alternatives[name][number] for name, number in numbers}

    def _member(self, choice: _Choice, has_report: bool = False) -> CaptureAnalysis:
        chosen = self._chosen(choice)
        priors = {name: dict(table) for name, table in self._all_priors.items()}
        for name, number in zip(chosen, choice, strict=True):
            for key in self._unused[name, number]:
                del priors[name][key]
        words = "_".join("-".join(re.findall("[A-Za-z0-9]+", _spelled(x))) for x in chosen.values())
        formulas = self._base.file.model.formulas | chosen
        name = f"{words[:50]}_{digest(chosen)[:6]}"
        member = self._base.variant(name, {"formulas": formulas, "priors": priors})
        member.has_report = has_report
        member.title = self._title(choice)
        return member

    def _title(self, choice: _Choice) -> str:
        """Name a model as messages do. Its `name` is only that of its folder."""
        return "; ".join(f"{k}: {_spelled(x)}" for k, x in self._chosen(choice).items())

    def identity(self, job: Job) -> Any:
        stated = self._comparison
        with within(f"{self.path}: comparison"):
            method = fit_settings(self._base.file, job)[0]
            choose_criterion(method, stated.criterion, *stated.c_hats)
            if stated.anodev and method != "ml":
                raise BayesdemogError('anodev needs method = "ml". Set that, or remove it.')
        described = stated.model_dump(exclude=set() if stated.anodev else {"anodev"})
        return [self._base.identity(job), self._alternatives, self._all_priors, described]

    def compute(self, job: Job) -> _Ranking:
        search = _ModelSearch()
        best = (0,) * len(self._alternatives)
        steps = list(self._alternatives) if self._comparison.search == "stepwise" else [None]
        has_report = job.out is not None
        with ExitStack() as stack:
            folder = job.out or Path(stack.enter_context(tempfile.TemporaryDirectory()))
            member_job = job._replace(out=folder / MODELS, command=self.command(job))
            for step in steps:
                choices = self._choices(step, best)
                members = ((choice, self._member(choice, has_report)) for choice in choices)
                self._fit(members, step, search, member_job)
                ranked = self._ranked(search)
                best, _ = search.tried[ranked.index[0]]
        table = self._table(search, ranked)
        doubts = self._warnings(search, ranked)
        if self._comparison.anodev:
            table = table.join(self._anodev(search, doubts))
        failures = sorted(search.failures, key=str)
        parts = {f"{MODELS}/{name}": search.fingerprints[name] for name in ranked.index}
        return _Ranking(table, search.fits[ranked.index[0]], doubts, failures, parts)

    def _choices(self, step: str | None, best: _Choice) -> Iterable[_Choice]:
        """List the models that vary the parameter `step` from the best, or that vary them all."""
        options: list[Iterable[int]] = []
        for (name, formulas), kept in zip(self._alternatives.items(), best, strict=True):
            options.append(range(len(formulas)) if step in (name, None) else [kept])
        if self._comparison.search == "together":
            return zip(*options, strict=True)
        return product(*options)

    def _table(self, search: _ModelSearch, ranked: pd.DataFrame) -> pd.DataFrame:
        """Put each model's formulas beside its rank and its criteria."""
        other_columns = {*ranked.columns, "step", "model"}
        rows = []
        for model in ranked.index:
            choice, step = search.tried[model]
            row: dict[str, str | None] = {}
            for name, formula in self._chosen(choice).items():
                column = f"{name} formula" if name in other_columns else name
                row[column] = _spelled(formula)
            if self._comparison.search == "stepwise":
                row["step"] = step
            rows.append(row)
        table = pd.DataFrame(rows, ranked.index).join(ranked)
        table.insert(0, "rank", table.pop("rank"))
        for c_hat in self._comparison.c_hats[1:]:
            table[f"difference at c_hat {c_hat:g}"] = self._ranked(search, c_hat)["difference"]
        return table

    def _fit(
        self,
        members: Iterable[tuple[_Choice, CaptureAnalysis]],
        step: str | None,
        search: _ModelSearch,
        job: Job,
    ) -> None:
        """Fit the models that have not been tried, each in a folder of its own."""
        assert job.out
        seed = fit_settings(self._base.file, job)[1]["seed"]
        runs = []
        for choice, member in members:
            if member.name not in search.tried:
                search.tried[member.name] = choice, step
                member_seed = seed_of([seed, self._chosen(choice)])
                member_job = job._replace(out=job.out / member.name, seed=member_seed)
                runs.append((member, member_job))
                search.fingerprints[member.name] = member.fingerprint(member_job)
        for outcome in run_jobs(runs, job):
            label = self._label(search, outcome.name)
            for failure in outcome.failures:
                cause = failure.message.removeprefix(f"{outcome.name}: ")
                search.failures.append(Failure(f"{label}: {cause}", failure.is_mistake))
            if not outcome.failures:
                search.fits[outcome.name] = load_fit_of_histories(job.out / outcome.name / "fit.nc")
        if not search.fits:
            raise BayesdemogError(f"No model could be fitted. {search.failures[0].message}")

    def _anodev(self, search: _ModelSearch, doubts: list[str]) -> pd.DataFrame:
        """Test each model between the first and the last. Add to `doubts` where that fails."""
        constant, *between, by_time = search.tried
        rows = {}
        for name in between:
            if {constant, name, by_time} <= search.fits.keys():
                try:
                    test = anodev(*(search.fits[x] for x in (constant, name, by_time)))
                    rows[name] = test.r_squared, test.f, test.p
                except BayesdemogError as error:
                    label = self._label(search, name)
                    doubts.append(f"{label} has no analysis of deviance. {error}")
        columns = ["r_squared", "anodev_f", "anodev_p"]
        return pd.DataFrame(list(rows.values()), list(rows), columns, dtype=float)

    def _label(self, search: _ModelSearch, name: str) -> str:
        return f"Model ({self._title(search.tried[name][0])})"

    def _compared(self, fits: Mapping[str, Fit], c_hat: float) -> tuple[pd.DataFrame, list[str]]:
        """Give the comparison, and what it warns of."""
        with warnings.catch_warnings(record=True, action="always") as caught:
            table = compare(fits, criterion=self._comparison.criterion, c_hat=c_hat)
        return table, [str(x.message) for x in caught or () if x.category is BayesdemogWarning]

    def _ranked(self, search: _ModelSearch, c_hat: float | None = None) -> pd.DataFrame:
        fits = {name: search.fits[name] for name in search.tried if name in search.fits}
        return self._compared(fits, c_hat or self._comparison.c_hats[0])[0]

    def _warnings(self, search: _ModelSearch, ranked: pd.DataFrame) -> list[str]:
        """Give those of the best model, and of the others only what could change the ranking.

        An optimiser that missed the maximum may be out by any amount. The criteria of chains that
        mixed poorly are out by a little, which matters only in a close contest.
        """
        best, *others = ranked.index
        if search.fits[best].method == "nuts":
            is_close = ranked["difference"] <= (2 * ranked["difference_se"]).clip(lower=_CLOSE)
            others = [name for name in others if is_close[name]]
        by_model = {best: search.fits[best].warnings}
        for name in others:
            notes = results_of(search.fits[name]).warning_notes
            by_model[name] = texts(note for note in notes if note.code in _AFFECT_THE_CRITERION)
        labels = {name: self._label(search, name) for name in by_model}
        contenders = {labels[name]: search.fits[name] for name in by_model}
        of_criteria = self._compared(contenders, self._comparison.c_hats[0])[1]
        of_fits = [text for fit in contenders.values() for text in fit.warnings]
        return [
            *(f"{labels[name]}: {text}" for name in by_model for text in by_model[name]),
            *without_echoes(of_criteria, of_fits),
        ]

    def returned(self, result: _Ranking) -> pd.DataFrame:
        for text in [*(x.message for x in result.failures), *result.warnings]:
            warnings.warn(text, BayesdemogWarning, stacklevel=3)
        return result.table

    def outputs(self, result: _Ranking, job: Job) -> Outputs:
        base = self._base
        best = base.reported(result.best)
        counting = base.counting(best)
        doubts = list(result.warnings)
        if counting:
            of_numbers = [x for x in best.census(counting.by).warnings if x not in best.warnings]
            doubts += without_echoes(of_numbers, best.warnings)
        table = result.table.reset_index()
        table["model"] = table.pop("model")
        summary = {
            "method": result.best.method,
            "seed": fit_settings(base.file, job)[1]["seed"],
            **interval_settings(best),
            "best": result.table.index[0],
            "models": json_records(table),
            "failures": [asdict(x) for x in result.failures],
            "warnings": doubts,
            "parts": result.parts,
        }
        report = partial(
            comparison_contents,
            result.table,
            list(self._alternatives),
            self._comparison.search,
            [failure.message for failure in result.failures],
            best,
            base.remarks,
            base.inputs.digest,
            base.file.survival_over,
            counting,
        )
        return Outputs(summary, {"comparison.csv": table}, table_text(table), report)
