"""The keys of an analysis file, and the data and covariates that it points to."""

import tomllib
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from pydantic import Field

from bayesdemog import datasets
from bayesdemog._errors import BayesdemogError, suggestion
from bayesdemog._schema import Label, Number, Settings, validate, within
from bayesdemog.data._covariate import read_covariate
from bayesdemog.data._histories import Histories
from bayesdemog.data._options import FileOptions, HistoryOptions
from bayesdemog.data._read import read_histories
from bayesdemog.data._text import open_text
from bayesdemog.model._nuts import SamplerSettings
from bayesdemog.model._optimize import OptimizerSettings
from bayesdemog.model._specification import Statement


class _Data(HistoryOptions):
    path: str | None = None
    dataset: str | None = None


class _Covariate(FileOptions):
    values: dict[Label, bool | str | Number] | None = None
    path: str | None = None
    column: str | None = None


class _ModelTable(Statement):
    family: str | dict[str, Any]


class AnalysisFile(Settings):
    """All that a capture-recapture analysis file may say."""

    kind: Literal["capture-recapture"] = "capture-recapture"
    title: str = ""
    method: Literal["nuts", "ml"] = "nuts"
    data: _Data
    covariates: dict[str, _Covariate] = Field(default_factory=dict)
    model: _ModelTable
    sampler: SamplerSettings = SamplerSettings()
    optimizer: OptimizerSettings = OptimizerSettings()


def read_file(path: Path) -> AnalysisFile:
    """Parse and check the file."""
    try:
        table = tomllib.loads("".join(line for _, line in open_text(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise BayesdemogError(
            f"it is not valid TOML: {error}. Correct that place; text needs quotes."
        ) from None
    return validate(AnalysisFile, table)


def _options(table: Settings, *others: str) -> dict[str, Any]:
    return table.model_dump(exclude_unset=True, exclude=set(others))


def load_data(file: AnalysisFile, folder: Path) -> Histories:
    """Read the histories that `[data]` describes."""
    data = file.data
    if (data.path is None) == (data.dataset is None):
        raise BayesdemogError("data: give either path or dataset.")
    options = _options(data, "path", "dataset")
    if data.path is not None:
        return read_histories(folder / data.path, **options)
    if data.dataset not in datasets.__all__:
        raise BayesdemogError(
            f"data: there is no dataset '{data.dataset}'. "
            f"{suggestion(data.dataset, datasets.__all__)}"
        )
    if options:
        raise BayesdemogError(
            f"data: a dataset takes no other key; remove '{next(iter(options))}'."
        )
    histories: Histories = getattr(datasets, data.dataset)()
    return histories


def load_covariates(file: AnalysisFile, folder: Path) -> dict[str, Any]:
    """Give each of `[covariates]` by occasion."""
    covariates: dict[str, pd.Series | dict[str, Any]] = {}
    for name, entry in file.covariates.items():
        with within(f"covariates.{name}"):
            if entry.values is not None and not _options(entry, "values"):
                covariates[name] = entry.values
            elif entry.path is not None and entry.values is None:
                covariates[name] = read_covariate(folder / entry.path, name, entry.column, entry)
            else:
                raise BayesdemogError("give either values alone, or path.")
    return covariates
