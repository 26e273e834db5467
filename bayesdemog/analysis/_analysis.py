"""An analysis file, loaded and ready to run."""

import hashlib
import json
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from bayesdemog._errors import BayesdemogError
from bayesdemog._schema import validate, within
from bayesdemog.analysis._file import AnalysisFile, read_file
from bayesdemog.analysis._inputs import Inputs, load_inputs
from bayesdemog.analysis._results import check_folder, write_results
from bayesdemog.data._inspect import remarks
from bayesdemog.model._fit import Fit
from bayesdemog.model._model import Model


class Analysis:
    """A model and its settings, as `load_analysis` returns them.

    Attributes
    ----------
    name : str
        The file's name without its ending.
    title : str
    model : Model
    """

    def __init__(self, path: Path, file: AnalysisFile, inputs: Inputs, model: Model) -> None:
        self.name, self.title, self.model = path.stem, file.title, model
        self._path, self._file, self._inputs = path, file, inputs

    def run(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        method: str | None = None,
        seed: int | None = None,
        overwrite: bool = False,
        progress: bool = True,
    ) -> Fit:
        """Fit the model with the file's settings.

        Parameters
        ----------
        out : str or path, optional
            A folder for ``fit.nc``, ``rates.csv``, ``coefficients.csv`` and
            ``summary.json``. By default nothing is written.
        method : {"nuts", "ml"}, optional
        seed : int, optional
            These two replace the file's.
        overwrite : bool
            Whether to replace results in `out` that come from other data, another
            model or other settings.
        progress : bool
            Whether to show NUTS's progress bar.

        Returns
        -------
        Fit
        """
        method, settings, fingerprint = self._prepare(out, method, seed, overwrite)
        with within(self._path):
            fit = (
                self.model.maximize(**settings)
                if method == "ml"
                else self.model.sample(**settings, progress=progress)
            )
        if out is not None:
            # Another run may have finished meanwhile.
            check_folder(Path(out), fingerprint, overwrite)
            heading = {"name": self.name, "title": self.title, "fingerprint": fingerprint}
            details = {"data_notes": self._remarks, "climate": self._inputs.windows}
            write_results(fit, Path(out), heading, details)
        return fit

    def __repr__(self) -> str:
        lines = [f"Analysis '{self.name}'{': ' * bool(self.title)}{self.title}"]
        lines += self._remarks
        for name, (first, *_) in self._inputs.windows.items():
            lines.append(
                f"{name}: the interval from {first['occasion']} takes the mean of "
                f"{first['first_month']} to {first['last_month']}, and so on"
            )
        return "\n".join([*lines, repr(self.model)])

    def _prepare(
        self,
        out: str | os.PathLike[str] | None,
        method: str | None,
        seed: int | None,
        overwrite: bool,
    ) -> tuple[str, dict[str, Any], str]:
        """Give the method, its settings and the job's fingerprint, having checked the folder."""
        method = method or self._file.method
        if method not in ("nuts", "ml"):
            raise BayesdemogError(f"There is no method '{method}'. Choose nuts or ml.")
        stated = self._file.optimizer if method == "ml" else self._file.sampler
        settings = validate(
            type(stated), stated.model_dump() | ({} if seed is None else {"seed": seed})
        ).model_dump()

        job = json.dumps([method, settings | {"cores": None}, self._model_digest])
        fingerprint = hashlib.sha256(job.encode()).hexdigest()
        if out is not None:
            check_folder(Path(out), fingerprint, overwrite)
        return method, settings, fingerprint

    @cached_property
    def _model_digest(self) -> str:
        """A hash of the specification, the histories and the covariates."""
        model = self.model
        described = [
            model.family._declaration.model_dump(),
            model._statement.model_dump(),
            model.histories.intervals.tolist(),
        ]
        digest = hashlib.sha256(json.dumps(described, default=str).encode())
        for table in (model.histories.to_frame(), model._covariates.assign(_=0)):
            # The order of a factor's levels sets its reference, and the hash of values misses it.
            levels = [list(x.cat.categories) for _, x in table.select_dtypes("category").items()]
            digest.update(repr([list(table), levels]).encode())
            digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
        return digest.hexdigest()

    @cached_property
    def _remarks(self) -> list[str]:
        return remarks(self._inputs.histories)


def load_analysis(path: str | os.PathLike[str]) -> Analysis:
    """Read an analysis file, its data and its covariates, and build its model.

    Parameters
    ----------
    path : str or path
        A TOML file. The paths inside it are relative to its folder.

    Returns
    -------
    Analysis
    """
    path = Path(path)
    with within(path):
        file = read_file(path)
        inputs = load_inputs(file, path.parent)
        model = Model(
            histories=inputs.histories, covariates=inputs.covariates, **file.model.model_dump()
        )
    return Analysis(path, file, inputs, model)


def plan_runs(
    paths: Sequence[Path], out: Path | None, method: str | None, seed: int | None, overwrite: bool
) -> list[tuple[Analysis, Path]]:
    """Load every file and check its folder, so that a mistake shows before any fit starts."""
    runs: dict[str, tuple[Analysis, Path]] = {}
    for path in paths:
        if path.stem.casefold() in runs:
            raise BayesdemogError(
                f"Two analyses are called '{path.stem}', and would share a folder. Rename one."
            )
        folder = (
            out if out is not None and len(paths) == 1 else (out or Path("results")) / path.stem
        )
        analysis = load_analysis(path)
        analysis._prepare(folder, method, seed, overwrite)
        runs[path.stem.casefold()] = analysis, folder
    return list(runs.values())
