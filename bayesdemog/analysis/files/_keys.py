"""The keys of an analysis file."""

import tomllib
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from bayesdemog.assess.spans import Span
from bayesdemog.base import BayesdemogError, Label, Number, Settings, validate
from bayesdemog.data.series import ClimateOptions, WindowOptions
from bayesdemog.data.tables import open_text
from bayesdemog.model.abundance import Counting
from bayesdemog.model.design import ModelStatement
from bayesdemog.model.inference import OpenSamplerSettings, OptimizerSettings
from bayesdemog.model.simulation import Study
from bayesdemog.quantities import CI_PROB, CiProb


class Covariate(ClimateOptions, WindowOptions):
    """Values by occasion, a table of them, or a monthly index and a window."""

    values: dict[Label, bool | str | Number] | None = None
    path: str | None = None


class _ModelTable(ModelStatement):
    family: str | dict[str, Any]


class AnalysisFile(Settings):
    """All that a capture-recapture analysis file may say."""

    kind: Literal["capture-recapture"] = "capture-recapture"
    title: str = ""
    method: Literal["nuts", "ml"] = "nuts"
    ci_prob: CiProb = CI_PROB
    data: dict[str, Any] | None = None  # its keys depend on its layout
    covariates: dict[str, Covariate] = Field(default_factory=dict)
    model: _ModelTable
    sampler: OpenSamplerSettings = OpenSamplerSettings()
    simulation: Study | None = None
    optimizer: OptimizerSettings = OptimizerSettings()
    survival_over: Span | None = None
    abundance: Counting | None = None


class DataTables(Settings):
    """The tables of an analysis file that say what to read."""

    data: dict[str, Any] | None = None
    covariates: dict[str, Covariate] = Field(default_factory=dict)


def read_text(path: Path) -> str:
    """Give a file as it was written."""
    return "".join(line for _, line in open_text(path))


def read_table(path: Path) -> dict[str, Any]:
    """Parse a file of any kind."""
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise BayesdemogError(
            f"it is not valid TOML: {error}. Correct that place; text needs quotes."
        ) from None


def read_file(path: Path) -> AnalysisFile:
    """Parse and check a capture-recapture file."""
    return validate(AnalysisFile, read_table(path))


def read_data_tables(path: Path) -> DataTables:
    """Parse a file of any kind, and check only the tables that say what to read."""
    table = read_table(path)
    return validate(
        DataTables, {key: table[key] for key in DataTables.model_fields if key in table}
    )
