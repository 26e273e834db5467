"""A capture-recapture analysis."""

from copy import copy
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from bayesdemog.analysis.files._inputs import load_inputs
from bayesdemog.analysis.files._keys import AnalysisFile
from bayesdemog.analysis.runner._folder import Outputs
from bayesdemog.analysis.runner._work import Analysis, Job
from bayesdemog.base._settings import validate
from bayesdemog.data.histories._facts import remarks
from bayesdemog.model._model import Model
from bayesdemog.model.fit._results import Fit
from bayesdemog.report.pages._fits import fit_contents

_LONGEST_TABLE = 40


class CaptureAnalysis(Analysis):
    """A model of histories, and how to fit it."""

    kind: str = "capture-recapture"

    def __init__(self, path: Path, table: dict[str, Any]) -> None:
        self._file = file = validate(AnalysisFile, table)
        super().__init__(path, file.title)
        self._inputs = load_inputs(file, path.parent)
        self._has_report = True
        _ = self.model  # a mistake should show now

    @cached_property
    def model(self) -> Model:
        """The model of the file's data."""
        inputs, stated = self._inputs, self._file.model.model_dump()
        return Model(histories=inputs.histories, covariates=inputs.covariates, **stated)

    def __getstate__(self) -> dict[str, Any]:
        """A copy, or a worker, builds the model anew."""
        return {key: value for key, value in vars(self).items() if key != "model"}

    def _variant(self, name: str, changes: dict[str, Any]) -> "CaptureAnalysis":
        """Give a member of a set: the same analysis with other keys in `[model]`."""
        other = copy(self)
        other.name, other._has_report = name, False
        stated = self._file.model.model_copy(update=changes)
        other._file = self._file.model_copy(update={"model": stated})
        return other

    def __repr__(self) -> str:
        lines = [super().__repr__(), *self._remarks]
        for name, (first, *_) in self._inputs.windows.items():
            lines.append(
                f"{name}: the interval from {first['occasion']} takes the mean of "
                f"{first['first_month']} to {first['last_month']}, and so on"
            )
        return "\n".join([*lines, repr(self.model)])

    def _identity(self, job: Job) -> Any:
        method, settings = fit_settings(self._file, job)
        stated = self._file.model.model_dump()
        return [method, settings | {"cores": None}, stated, self._inputs.digest]

    def _work(self, job: Job) -> Fit:
        method, settings = fit_settings(self._file, job)
        return fit_by(method, self.model, self._seeded(settings, job), job)

    def _outputs(self, result: Fit, job: Job) -> Outputs:
        fit, table, shares = result, result.summary(), result.variance_explained()
        notes = table["note"]
        summary = {
            "method": fit.method,
            "seed": fit.seed,
            **fit.statistics,
            **_criteria(fit),
            "variance_explained": shares.to_dict("records"),
            "flagged_rates": {x: list(fit._rate_names(notes == x)) for x in notes.unique() if x},
            "warnings": fit.warnings,
            "data_notes": self._remarks,
            "climate": self._inputs.windows,
        }
        lines = [fit._table_text(_LONGEST_TABLE), ""] if len(table) <= _LONGEST_TABLE else []
        lines += fit._overview()[1:2]
        lines += [
            f"share of the yearly variance of {x.parameter} that {x.term} explains: "
            f"{x.estimate:.2f} ({x.lower:.2f} to {x.upper:.2f})"
            for x in shares.itertuples()
        ]
        files = {"fit.nc": fit._tree, "rates.csv": table, "coefficients.csv": fit.coefficients()}
        report = partial(fit_contents, fit, self._remarks, self._inputs.digest)
        return Outputs(summary, files, "\n".join(lines), report if self._has_report else None)

    @cached_property
    def _remarks(self) -> list[str]:
        return remarks(self._inputs.histories)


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


def _criteria(fit: Fit) -> dict[str, Any]:
    if fit.method == "ml":
        return {"aicc": fit.aic().aicc}
    loo, waic, dic = fit._criteria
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
