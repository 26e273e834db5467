"""An analysis file, as users see it."""

import os
import warnings
from pathlib import Path
from typing import Any

from bayesdemog.analysis.runner._analysis_kind import AnalysisKind, Job, without_echoes
from bayesdemog.analysis.runner._kept_fit import telling_when_stopped
from bayesdemog.base import BayesdemogError, Workers, validate, within


class Analysis:
    """An analysis file that has been read and checked, as `load_analysis` returns it.

    Attributes
    ----------
    name : str
        The file's name without its ending.
    title : str
        The file's ``title``, or an empty string.
    kind : str
        The file's ``kind``, such as "capture-recapture" or "population".
    model
        By the file's kind, a `Model`, `Population`, `Integrated`, `TwoSex` or `Energetics`, or a
        dict of `Network` by name. For a set of models it is the first model, for a simulation
        study the model of one simulated data set, and for predation that of the first season.
    """

    def __init__(self, work: AnalysisKind) -> None:
        self._work = work
        self.name = work.name
        self.title = work.title
        self.kind = work.kind

    @property
    def model(self) -> Any:
        """The model that the file describes, such as a `Model` or a `Population`."""
        return self._work.model

    def run(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        method: str | None = None,
        seed: int | None = None,
        overwrite: bool = False,
        progress: bool = True,
        jobs: int | None = None,
        scheduler: Any = None,
    ) -> Any:
        """Run the analysis with the file's settings.

        Parameters
        ----------
        out : str or path, optional
            A folder for ``summary.json`` and the other results. By default nothing is
            written. A fit is kept there as soon as it exists, and a run with unchanged data
            and settings reuses it.
        method : {"nuts", "ml"}, optional
            Fit by NUTS or by maximum likelihood, whatever this file and the files that it
            needs say.
        seed : int, optional
            Replaces the seed of this file, and of the files that it needs.
        overwrite : bool
            Whether to replace results in `out` that come from other data, another
            model or other settings.
        progress : bool
            Whether to show a progress bar.
        jobs : int, optional
            How many local processes run its models, replicates or needed fits; by default one
            for each core.
        scheduler : str or distributed.Client, optional
            A Dask cluster to use in place of local processes.

        Returns
        -------
        object
            By the file's kind: a `Fit`; a `Population`; an integrated fit; the two-sex fit, or
            its model if there are no counts; the energy budget's runs by scenario; each
            network's responses; or the table of a set of models, of a simulation study or of
            predation by season. In the table of predation, ``estimate`` is the mean of the draws.
        """
        work = self._work
        workers = validate(Workers, {"jobs": jobs, "scheduler": scheduler})
        folder = None if out is None else Path(out)
        job = Job(folder, method, seed, overwrite, progress, workers, is_watched=True)
        work.check(job)
        with within(work.path), telling_when_stopped([job.out] if job.out else []):
            result = work.result(job)
            if job.out is not None:
                self._write(result, job)
        return work.returned(result)

    def _write(self, result: Any, job: Job) -> None:
        """Write the results. Do not warn again of what the fit has warned of."""
        work = self._work
        kept = work.kept_fit(job)
        try:
            with warnings.catch_warnings(record=True) as caught:
                finished = work.finish(result, job)
            work.write(finished, job)
        except BayesdemogError as error:
            if kept:
                error.args = (kept.explained(str(error)),)
            raise
        except Exception as error:
            if kept:
                error.add_note(kept.explained("No results were written."))
            raise
        new = without_echoes([str(x.message) for x in caught], finished.summary["warnings"])
        for warning in caught:
            if str(warning.message) in new:
                warnings.warn(warning.message, stacklevel=3)

    def __repr__(self) -> str:
        return repr(self._work)
