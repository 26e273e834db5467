"""What every kind of analysis does: check its folder, work, and write its results."""

import hashlib
import json
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from bayesdemog import __version__
from bayesdemog.analysis.files._keys import read_text
from bayesdemog.analysis.runner._folder import (
    REPORT,
    Finished,
    Outputs,
    check_folder,
    finish,
    write_results,
)
from bayesdemog.base._errors import BayesdemogError
from bayesdemog.base._settings import validate, within
from bayesdemog.base._workers import Failure, Workers, attempt
from bayesdemog.report.pages._page import Contents, Origin, render


class Job(NamedTuple):
    """How an analysis is to be run."""

    out: Path | None = None
    method: str | None = None
    seed: int | None = None
    overwrite: bool = False
    progress: bool = False
    workers: Workers = Workers()
    cores: int | None = None  # for its chains, unless its file says


def digest(described: Any) -> str:
    """Give a hash of plain data."""
    return hashlib.sha256(json.dumps(described, default=str).encode()).hexdigest()


def seed_of(identity: Any) -> int:
    """Give a seed that depends on what a job is, and not on where or when it runs."""
    return int(digest(identity), 16) % 2**31


class Analysis(ABC):
    """An analysis file, as `load_analysis` returns it.

    Attributes
    ----------
    name : str
        The file's name without its ending.
    title : str
    model
        By the file's kind, a `Model`, `Population`, `TwoSex` or `Energetics`, or a dict of
        `Network` by name. Of a set of models or a simulation study, it is the first.
    """

    kind: str
    # It hands its own parts to the workers, and so is not sent to one itself.
    _has_parts = False

    def __init__(self, path: Path, title: str) -> None:
        self.name, self.title, self._path = path.stem, title, path
        self._text = read_text(path)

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
            written.
        method : {"nuts", "ml"}, optional
        seed : int, optional
            These two replace the file's, and those of the analyses that it needs.
        overwrite : bool
            Whether to replace results in `out` that come from other data, another
            model or other settings.
        progress : bool
            Whether to show a progress bar.
        jobs : int, optional
        scheduler : str or distributed.Client, optional
            Where its models, replicates or needed fits run; see `run_analyses`.

        Returns
        -------
        object
            A `Fit`; a `Population`; the two-sex fit, or its model if there are no counts;
            the energy budget's runs by scenario; each network's responses; or the
            table of a set of models or of a simulation study.
        """
        workers = validate(Workers, {"jobs": jobs, "scheduler": scheduler})
        job = Job(None if out is None else Path(out), method, seed, overwrite, progress, workers)
        self._check(job)
        with within(self._path):
            result = self._work(job)
            if job.out is not None:
                write_results(job.out, self._finish(result, job), overwrite)
        return self._returned(result)

    def __repr__(self) -> str:
        return f"Analysis '{self.name}'{': ' * bool(self.title)}{self.title}"

    @abstractmethod
    def _identity(self, job: Job) -> Any:
        """Give all that the results depend on, as plain data."""

    @abstractmethod
    def _work(self, job: Job) -> Any:
        """Give the result."""

    @abstractmethod
    def _outputs(self, result: Any, job: Job) -> Outputs:
        """Give what is written and printed."""

    def _returned(self, result: Any) -> Any:
        """Give what users get of the result."""
        return result

    def _fingerprint(self, job: Job) -> str:
        if job.method not in (None, "nuts", "ml"):
            raise BayesdemogError(f"There is no method '{job.method}'. Choose nuts or ml.")
        return digest(self._identity(job))

    def _seeded(self, settings: dict[str, Any], job: Job) -> dict[str, Any]:
        """Give the settings with a seed, if they lack one."""
        seed = settings.get("seed")
        return settings | {"seed": seed_of(self._identity(job)) if seed is None else seed}

    def _heading(self, job: Job) -> dict[str, str]:
        named = {"name": self.name, "title": self.title, "kind": self.kind}
        return named | {"version": __version__, "fingerprint": self._fingerprint(job)}

    def _check(self, job: Job) -> None:
        """Check the job's settings and its folder."""
        fingerprint = self._fingerprint(job)
        if job.out is not None:
            check_folder(job.out, fingerprint, job.overwrite)

    def _finish(self, result: Any, job: Job) -> Finished:
        """Make all the files. No disk is touched, so that a worker can do this."""
        heading, outputs = self._heading(job), self._outputs(result, job)
        if outputs.report:
            changed = {"method": job.method, "seed": job.seed}
            options = "".join(f" --{key} {x}" for key, x in changed.items() if x is not None)
            origin = Origin(
                title=self.title or self.name,
                command=f"bayesdemog run {self._path.name}{options}",
                specification=self._text,
                fingerprint=heading["fingerprint"],
                seed=outputs.summary.get("seed"),
            )
            outputs.files[REPORT] = _report(outputs.report, origin, outputs.summary)
        return finish(heading, outputs)

    def _produce(self, job: Job) -> Finished:
        with within(self._path):
            return self._finish(self._work(job), job)


def _report(make: Callable[[], Contents], origin: Origin, summary: dict[str, Any]) -> str:
    """Give the page. If it cannot be made, that is one more warning, and the results are kept."""

    def page() -> str:
        contents = make()
        summary["failed_checks"] = list(contents.failed_checks)
        return render(contents, origin, summary["warnings"])

    if isinstance(made := attempt(page), Failure):
        summary["warnings"].append(f"The report could not be made. {made.message}")
        return render(Contents(), origin, summary["warnings"])
    return made
