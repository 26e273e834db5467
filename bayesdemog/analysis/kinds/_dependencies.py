"""The fits that another analysis needs: its `[analyses]` table."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bayesdemog.analysis.files import read_table
from bayesdemog.analysis.kinds._capture import CaptureAnalysis
from bayesdemog.analysis.runner import Job, current_summary, run_jobs
from bayesdemog.base import BayesdemogError, Settings, suggestion, within
from bayesdemog.model import Fit, results_of
from bayesdemog.population.saved import load_fit_of_histories
from bayesdemog.quantities import texts


class Variant(Settings):
    """An analysis file, for the animals that meet a condition."""

    file: str
    where: str


def _load_needed(folder: Path, name: str, entry: str | Variant) -> CaptureAnalysis:
    """Load one entry of `[analyses]`. A variant gets a folder and a title of its own."""
    path = folder / (entry if isinstance(entry, str) else entry.file)
    with within(path):
        table = read_table(path)
        if isinstance(entry, Variant):
            _select_where(table, entry.where)
        analysis = CaptureAnalysis(path, table)
    if isinstance(entry, Variant):
        analysis.name += "_" + "-".join(re.findall("[A-Za-z0-9]+", name))
        analysis.title += f", where {entry.where}"
    return analysis


def _select_where(table: dict[str, Any], condition: str) -> None:
    """Set `data.select.where`. A table of the wrong shape is left for the analysis to refuse."""
    data = table.get("data")
    if isinstance(data, dict):
        select = data.setdefault("select", {})
        if isinstance(select, dict):
            select["where"] = condition


class NeededFits:
    """The capture-recapture analyses that another analysis rests on, by name."""

    def __init__(
        self, folder: Path, stated: Mapping[str, str | Variant], used: Iterable[str]
    ) -> None:
        for name in used:
            if name not in stated:
                raise BayesdemogError(
                    f"fit: '{name}' is not among [analyses]. {suggestion(name, stated)}"
                )
        self.failed_checks: dict[str, int] = {}  # by folder, once the fits are written
        self.analyses = {name: _load_needed(folder, name, entry) for name, entry in stated.items()}
        if len({x.name.casefold() for x in self.analyses.values()}) < len(stated):
            raise BayesdemogError(
                "analyses: two files have one name, and would share a folder. Rename one."
            )

    def fingerprints(self, job: Job) -> dict[str, str]:
        """Give all that the fits depend on."""
        return {name: analysis.fingerprint(job) for name, analysis in self.analyses.items()}

    def parts(self, job: Job) -> dict[str, str]:
        """Give the fingerprints of the fits that lie inside the result folder, by their folders."""
        return {
            x.name: x.fingerprint(job)
            for x in self.analyses.values()
            if job.out and current_summary(job.out / x.name, x.heading(job))
        }

    def fits(self, job: Job, command: str) -> dict[str, Fit]:
        """Reuse current fits from inside the result folder or beside it; make the others inside."""
        if job.out is None:
            return {name: analysis.compute(job) for name, analysis in self.analyses.items()}
        folders = {}
        runs = []
        for name, analysis in self.analyses.items():
            beside = job.out.parent / analysis.name
            is_beside = current_summary(beside, analysis.heading(job))
            folders[name] = beside if is_beside else job.out / analysis.name
            is_variant = analysis.name != analysis.path.stem  # its own file does not make it
            its_job = job._replace(out=folders[name], command=command if is_variant else None)
            runs.append((analysis, its_job))
        for outcome in list(run_jobs(runs, job)):
            if outcome.failures:
                raise BayesdemogError(outcome.failures[0].message)
            self.failed_checks[outcome.name] = len(outcome.failed_checks)
        return {name: load_fit_of_histories(folder / "fit.nc") for name, folder in folders.items()}


def passed_on_by(fits: Mapping[str, Fit]) -> list[str]:
    """List the warnings that whatever is made of these fits repeats."""
    return texts(note for fit in fits.values() for note in results_of(fit).passed_on())


def with_warnings_of(fits: Mapping[str, Fit], of_result: Iterable[str]) -> list[str]:
    """List each fit's warnings by its name, and then those of a result that do not repeat them."""
    named = [f"{name}: {text}" for name, fit in fits.items() for text in fit.warnings]
    repeated = passed_on_by(fits)
    return list(dict.fromkeys([*named, *(text for text in of_result if text not in repeated)]))
