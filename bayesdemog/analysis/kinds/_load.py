"""Load analysis files of any kind."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayesdemog.analysis.files import read_table
from bayesdemog.analysis.kinds._capture import CaptureAnalysis
from bayesdemog.analysis.kinds._energetics import EnergeticsAnalysis
from bayesdemog.analysis.kinds._integrated import IntegratedAnalysis
from bayesdemog.analysis.kinds._model_set import ModelSet, lists_alternatives
from bayesdemog.analysis.kinds._network import NetworkAnalysis
from bayesdemog.analysis.kinds._population import PopulationAnalysis
from bayesdemog.analysis.kinds._predation import PredationAnalysis
from bayesdemog.analysis.kinds._study import SimulationStudy
from bayesdemog.analysis.kinds._two_sex import TwoSexAnalysis
from bayesdemog.analysis.runner import Analysis, AnalysisKind
from bayesdemog.base import BayesdemogError, suggestion, within

_KINDS: dict[str, Callable[[Path, dict[str, Any]], AnalysisKind]] = {
    CaptureAnalysis.kind: CaptureAnalysis,
    PopulationAnalysis.kind: PopulationAnalysis,
    PredationAnalysis.kind: PredationAnalysis,
    IntegratedAnalysis.kind: IntegratedAnalysis,
    TwoSexAnalysis.kind: TwoSexAnalysis,
    EnergeticsAnalysis.kind: EnergeticsAnalysis,
    NetworkAnalysis.kind: NetworkAnalysis,
    SimulationStudy.kind: SimulationStudy,
}


def load_analysis(path: str | os.PathLike[str]) -> Analysis:
    """Read an analysis file, its data and its covariates, and build its model.

    Parameters
    ----------
    path : str or path
        A TOML file. The paths inside it are relative to its folder.

    Returns
    -------
    Analysis
        Its `run` method computes the results, and can write them to a folder.
    """
    return Analysis(load_analysis_kind(Path(path)))


def load_analysis_kind(path: Path) -> AnalysisKind:
    """Read an analysis file into the class that its `kind` names."""
    with within(path):
        table = read_table(path)
        kind = str(table.get("kind", CaptureAnalysis.kind))
        if kind not in _KINDS:
            raise BayesdemogError(f"kind: there is no kind '{kind}'. {suggestion(kind, _KINDS)}")
        if kind == CaptureAnalysis.kind and lists_alternatives(table):
            return ModelSet(path, table)
        return _KINDS[kind](path, table)
