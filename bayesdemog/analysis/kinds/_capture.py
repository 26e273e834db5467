"""A capture-recapture analysis."""

from copy import copy
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayesdemog.analysis.files import AnalysisFile, load_inputs, with_family
from bayesdemog.analysis.runner import AnalysisKind, Job, Outputs
from bayesdemog.assess.spans import check_span, span_table
from bayesdemog.base import BayesdemogError, json_records, table_text, validate, within
from bayesdemog.data.histories import Histories, headline_notes, remarks
from bayesdemog.model import Fit, Model, definition_of, results_of
from bayesdemog.model.abundance import Counting, check_counting
from bayesdemog.model.definition import with_full_likelihood
from bayesdemog.model.fit import Maximum, Results
from bayesdemog.population.saved import load_fit_of_histories
from bayesdemog.quantities import CI_PROB, warn
from bayesdemog.report.pages import fit_contents

_LONGEST_TABLE = 40


class CaptureAnalysis(AnalysisKind):
    """A model of histories, and how to fit it."""

    kind: str = "capture-recapture"
    keeps_fit = True

    def __init__(self, path: Path, table: dict[str, Any]) -> None:
        file = validate(AnalysisFile, table)
        super().__init__(path, file.title)
        self.inputs = load_inputs(file, path.parent)
        file = with_family(file, self.inputs.records)
        self.file = file
        self.has_report = True
        self.c_hat = 1.0  # a set of models may inflate the variances
        _ = self.model  # a mistake should show now
        if file.survival_over:
            with within("survival_over"):
                check_span(definition_of(self.model), file.survival_over)
        if file.abundance:
            with within("abundance"):
                check_counting(definition_of(self.model), file.abundance)
        if file.optimizer.likelihood == "full" and file.method == "ml":
            with within("optimizer"):
                with_full_likelihood(definition_of(self.model), file.optimizer.groups)

    @cached_property
    def model(self) -> Model:
        """The model of the file's data."""
        inputs = self.inputs
        stated = self.file.model.model_dump()
        return Model(histories=Histories(inputs.records), covariates=inputs.covariates, **stated)

    def __getstate__(self) -> dict[str, Any]:
        """A copy, or a worker, builds the model anew."""
        return {key: value for key, value in vars(self).items() if key != "model"}

    def variant(self, name: str, changes: dict[str, Any]) -> "CaptureAnalysis":
        """Give a member of a set: the same analysis with other keys in `[model]`."""
        other = copy(self)
        other.name = name
        other.has_report = False
        stated = self.file.model.model_copy(update=changes)
        other.file = self.file.model_copy(update={"model": stated})
        return other

    def __repr__(self) -> str:
        lines = [super().__repr__(), *self.remarks]
        for name, (first, *_) in self.inputs.windows.items():
            lines.append(
                f"{name}: the interval from {first['occasion']} takes the mean of "
                f"{first['first_month']} to {first['last_month']}, and so on"
            )
        return "\n".join([*lines, repr(self.model)])

    def opening(self) -> list[str]:
        return [*super().opening(), *headline_notes(self.inputs.records)]

    def fit_identity(self, job: Job) -> list[Any]:
        method, settings = fit_settings(self.file, job)
        statement = self.file.model.model_dump()
        identity = [method, settings | {"cores": None}, statement, self.inputs.digest]
        if self.file.survival_over:
            identity.append(self.file.survival_over.model_dump())
        if self.file.abundance:
            identity.append(self.file.abundance.model_dump())
        return identity

    def identity(self, job: Job) -> Any:
        identity = self.fit_identity(job)
        if self.file.ci_prob != CI_PROB:
            identity.append({"ci_prob": self.file.ci_prob})
        if self.c_hat != 1:
            identity.append({"c_hat": self.c_hat})
        return identity

    def compute(self, job: Job) -> Fit:
        method, settings = fit_settings(self.file, job)
        return fit_by(method, self.model, self._seeded(settings, job), job)

    def saved(self, result: Fit) -> Any:
        return results_of(result).tree

    def reopen(self, path: Path) -> Fit:
        fit = load_fit_of_histories(path)
        warn(results_of(fit).warning_notes)
        return fit

    def reported(self, result: Fit) -> Results:
        """Give the results with the intervals that the file asks for. The saved fit is plain."""
        results = results_of(result).with_ci_prob(self.file.ci_prob)
        if self.c_hat != 1 and isinstance(results, Maximum):
            return results.widened(self.c_hat)
        return results

    def outputs(self, result: Fit, job: Job) -> Outputs:
        results = self.reported(result)
        shares = results.variance_explained()
        summary = self._summary(results, shares)
        lines = _text_lines(results, shares)
        files = {
            "fit.nc": results.tree,
            "rates.csv": results.summary,
            "coefficients.csv": results.coefficient_table(),
        }
        imputed = results.imputed()
        if len(imputed):
            files["imputed.csv"] = imputed
        span = self.file.survival_over
        if span:
            with within("survival_over"):
                survival = span_table(results, span)
            files["survival_over.csv"] = survival
            summary["survival_over"] = json_records(survival)
            lines += ["", "Survival over a span", table_text(survival, _LONGEST_TABLE)]
        counting = self.counting(results)
        if counting:
            abundance = results.census(counting.by)
            files["abundance.csv"] = abundance.table
            if abundance.is_open:
                files["turnover.csv"] = abundance.turnover
            summary |= abundance.statistics
            summary["warnings"] = list(dict.fromkeys([*results.warnings, *abundance.warnings]))
            lines += ["", "Numbers of animals", table_text(abundance.table, _LONGEST_TABLE)]
        report = partial(fit_contents, results, self.remarks, self.inputs.digest, span, counting)
        return Outputs(summary, files, "\n".join(lines), report if self.has_report else None)

    def _summary(self, results: Results, shares: pd.DataFrame) -> dict[str, Any]:
        """Give the keys of `summary.json` that every fit has."""
        notes = results.summary["note"]
        flagged = {note: list(results.rate_names(notes == note)) for note in notes.unique() if note}
        return {
            "method": results.method,
            "seed": results.seed,
            **interval_settings(results),
            **results.statistics,
            **_criteria(results),
            "variance_explained": shares.to_dict("records"),
            "flagged_rates": flagged,
            "warnings": results.warnings,
            "data_notes": self.remarks,
            "climate": self.inputs.windows,
        }

    def counting(self, results: Results) -> Counting | None:
        """Count if asked to, with entry, and in a plain robust design, which is run for that."""
        if self.file.abundance or results.has_entry:
            return self.file.abundance or Counting()
        if not (self.has_report and results.definition.grammar.is_robust_design):
            return None
        try:
            check_counting(results.definition, Counting())
        except BayesdemogError:
            return None
        return Counting()

    @cached_property
    def remarks(self) -> list[str]:
        return remarks(self.inputs.records)


def fit_settings(file: AnalysisFile, job: Job) -> tuple[str, dict[str, Any]]:
    """Give the method and its settings: the file's, unless the job replaces them."""
    method = job.method or file.method
    stated = file.optimizer if method == "ml" else file.sampler
    changed = {} if job.seed is None else {"seed": job.seed}
    return method, validate(type(stated), stated.model_dump() | changed).model_dump()


def fit_by(method: str, model: Model, settings: dict[str, Any], job: Job) -> Fit:
    """Fit a model as `fit_settings` says."""
    if method == "ml":
        return model.maximize(**settings)
    settings = settings | {"cores": settings["cores"] or job.cores}
    return model.sample(**settings, progress=job.progress)


def interval_settings(results: Results) -> dict[str, float]:
    """Give the keys of a summary that say what its intervals are."""
    if results.c_hat == 1:
        return {"ci_prob": results.ci_prob}
    return {"ci_prob": results.ci_prob, "c_hat": results.c_hat}


def _text_lines(results: Results, shares: pd.DataFrame) -> list[str]:
    """Give the rates if they are few, the fit's statistics, and the variance that terms explain."""
    lines = []
    if len(results.summary) <= _LONGEST_TABLE:
        lines += [results.table_text(_LONGEST_TABLE), ""]
    lines += results.overview()[1:2]
    if results.c_hat != 1:
        lines.append(f"Standard errors and intervals allow for c-hat = {results.c_hat:g}.")
    for share in shares.itertuples():
        lines.append(
            f"share of the yearly variance of {share.parameter} that {share.term} explains: "
            f"{share.estimate:.2f} ({share.lower:.2f} to {share.upper:.2f})"
        )
    return lines


def _criteria(results: Results) -> dict[str, Any]:
    if results.method == "ml":
        return {"aicc": results.aic().aicc}
    loo, waic, dic = results.criteria
    return {
        "elpd_loo": loo.elpd,
        "elpd_loo_se": loo.se,
        "p_loo": loo.p,
        "elpd_waic": waic.elpd,
        "dic": dic.dic,
        "p_d": dic.p_d,
        "dic_v": dic.dic_v,
        "p_v": dic.p_v,
        "criteria_notes": [*filter(None, [loo.conditional_on]), *loo.warnings, *dic.warnings],
    }
