"""What every kind of analysis does: check its folder, work, and write its results."""

import hashlib
import json
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from bayesdemog._version import __version__
from bayesdemog.analysis.files import read_text
from bayesdemog.analysis.runner._folder import (
    REPORT,
    Finished,
    Outputs,
    check_folder,
    finish,
    write_results,
)
from bayesdemog.analysis.runner._kept_fit import KeptFit
from bayesdemog.base import BayesdemogError, Failure, Workers, attempt, netcdf_bytes, within
from bayesdemog.report.pages import Contents, Origin, render


class Job(NamedTuple):
    """How an analysis is to be run."""

    out: Path | None = None
    method: str | None = None
    seed: int | None = None
    overwrite: bool = False
    progress: bool = False
    workers: Workers = Workers()
    cores: int | None = None  # for its chains, unless its file says
    command: str | None = None  # that of the analysis which it is a part of, if it has no file
    is_watched: bool = False  # whoever started it will say where its fits are, if it is stopped


def digest(described: Any) -> str:
    """Give a hash of plain data."""
    return hashlib.sha256(json.dumps(described, default=str).encode()).hexdigest()


def without_echoes(texts: Sequence[str], shown: Sequence[str] = ()) -> list[str]:
    """Drop each warning that only passes on another of these, or one that is `shown` already."""
    sources = [*texts, *shown]
    return [
        text
        for text in dict.fromkeys(texts)
        if not any(text != source and text.endswith(f". {source}") for source in sources)
    ]


def seed_of(identity: Any) -> int:
    """Give a seed that depends on what a job is, and not on where or when it runs."""
    return int(digest(identity), 16) % 2**31


class AnalysisKind(ABC):
    """What lies behind an `Analysis`. Each kind of file has a subclass."""

    kind: str
    model: Any
    # It hands its own parts to the workers, and so is not sent to one itself.
    has_parts = False
    # Its result is a fit, which `saved` and `reopen` take to a file and back.
    keeps_fit = False

    def __init__(self, path: Path, title: str) -> None:
        self.name = path.stem
        self.title = title
        self.path = path
        self._text = read_text(path)

    def __repr__(self) -> str:
        if self.title:
            return f"Analysis '{self.name}': {self.title}"
        return f"Analysis '{self.name}'"

    @abstractmethod
    def identity(self, job: Job) -> Any:
        """Give all that the results depend on, as plain data."""

    @abstractmethod
    def compute(self, job: Job) -> Any:
        """Give the result."""

    @abstractmethod
    def outputs(self, result: Any, job: Job) -> Outputs:
        """Give what is written and printed."""

    def returned(self, result: Any) -> Any:
        """Give what users get of the result."""
        return result

    def opening(self) -> list[str]:
        """Give the lines that the terminal shows before a run."""
        return [AnalysisKind.__repr__(self)]

    def fit_identity(self, job: Job) -> Any:
        """Give what the fit and its seed depend on. It may leave out how the fit is reported."""
        return self.identity(job)

    def saved(self, result: Any) -> Any:
        """Give the arrays of a fit's file; see `keeps_fit`."""
        raise NotImplementedError

    def reopen(self, path: Path) -> Any:
        """Give the result of `compute` again, from the file of its fit; see `keeps_fit`."""
        raise NotImplementedError

    def kept_fit(self, job: Job) -> KeptFit | None:
        """Give the place for the fit, if there is a fit and a folder."""
        if job.out is None or not self.keeps_fit:
            return None
        return KeptFit(job.out, self._fit_fingerprint(job))

    def _fit_fingerprint(self, job: Job) -> str:
        return digest([__version__, self.kind, self.fit_identity(job)])

    def result(self, job: Job) -> Any:
        """Reuse a fit that the folder has; or compute the result, and keep its fit at once."""
        kept = self.kept_fit(job)
        if kept is None:
            return self.compute(job)
        if path := kept.find():
            with suppress(BayesdemogError):  # a damaged file is made again
                result = self.reopen(path)
                if job.progress:
                    print(f"Reusing the fit in {path}.", file=sys.stderr)
                return result
        result = self.compute(job)
        kept.write(netcdf_bytes(self.saved(result)))
        if job.progress and kept.path.exists():
            print(f"Until its results are written, the fit is in {kept.path}.", file=sys.stderr)
        return result

    def write(self, finished: Finished, job: Job) -> None:
        """Write the results into the job's folder, which then needs no kept fit."""
        assert job.out
        write_results(job.out, finished, job.overwrite)
        if kept := self.kept_fit(job):
            kept.discard()

    def fingerprint(self, job: Job) -> str:
        """Give a hash of the job's identity, by which a folder knows whose results it holds."""
        if job.method not in (None, "nuts", "ml"):
            raise BayesdemogError(f"There is no method '{job.method}'. Choose nuts or ml.")
        return digest(self.identity(job))

    def _seeded(self, settings: dict[str, Any], job: Job) -> dict[str, Any]:
        """Give the settings with a seed, if they lack one."""
        seed = settings.get("seed")
        return settings | {"seed": seed_of(self.fit_identity(job)) if seed is None else seed}

    def heading(self, job: Job) -> dict[str, str]:
        """Give the first keys of `summary.json`, which say what job made it."""
        named = {"name": self.name, "title": self.title, "kind": self.kind}
        return named | {"version": __version__, "fingerprint": self.fingerprint(job)}

    def check(self, job: Job) -> None:
        """Check the job's settings and its folder."""
        fingerprint = self.fingerprint(job)
        if job.out is not None:
            check_folder(job.out, fingerprint, job.overwrite)

    def command(self, job: Job) -> str:
        """Give the command line that makes these results."""
        changed = {"method": job.method, "seed": job.seed}
        options = "".join(f" --{key} {x}" for key, x in changed.items() if x is not None)
        return job.command or f"bayesdemog run {self.path.name}{options}"

    def finish(self, result: Any, job: Job) -> Finished:
        """Make all the files. No disk is touched, so that a worker can do this."""
        heading = self.heading(job)
        outputs = self.outputs(result, job)
        outputs.summary["warnings"] = without_echoes(outputs.summary["warnings"])
        if self.keeps_fit:
            outputs.summary["fit_fingerprint"] = self._fit_fingerprint(job)
        findings: list[str] = []
        if outputs.report:
            origin = Origin(
                title=self.title or self.name,
                command=self.command(job),
                specification=self._text,
                fingerprint=heading["fingerprint"],
                seed=outputs.summary.get("seed"),
            )
            outputs.files[REPORT], findings = _report(outputs.report, origin, outputs.summary)
        return finish(heading, outputs)._replace(findings=findings)

    def produce(self, job: Job) -> Finished:
        """Get the result and make its files. This is what a worker runs."""
        with within(self.path):
            result = self.result(job)
            if job.progress:
                print(f"Checking {self.name}, and writing its report ...", file=sys.stderr)
            return self.finish(result, job)


def _report(
    make: Callable[[], Contents], origin: Origin, summary: dict[str, Any]
) -> tuple[str, list[str]]:
    """Give the page and its findings. If that fails, it is a warning, and the results are kept."""

    def page() -> tuple[str, list[str]]:
        contents = make()
        summary.update(contents.for_summary())
        findings = [*contents.findings, contents.verdict(summary["warnings"])]
        return render(contents, origin, summary["warnings"]), findings

    made = attempt(page)
    if isinstance(made, Failure):
        summary["warnings"].append(f"The report could not be made. {made.message}")
        return render(Contents(), origin, summary["warnings"]), []
    return made
