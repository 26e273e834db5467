"""Run some analyses on the workers, skipping those that are done, and keep each as it ends."""

import tempfile
import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from bayesdemog.analysis.runner._analysis_kind import AnalysisKind, Job
from bayesdemog.analysis.runner._folder import FIT, REPORT, Finished, current_summary
from bayesdemog.analysis.runner._kept_fit import telling_when_stopped
from bayesdemog.base import (
    BayesdemogWarning,
    Failure,
    Workers,
    attempt,
    netcdf_bytes,
    read_tree,
    within,
)

FINISHED = "finished"
SKIPPED = "skipped"
FAILED = "failed"


class Outcome(NamedTuple):
    """How a job ended. One with parts may have results, and failures too."""

    name: str
    folder: Path | None
    status: str
    text: str = ""
    warnings: Sequence[str] = ()
    failures: Sequence[Failure] = ()
    findings: Sequence[str] = ()  # the last is the verdict
    failed_checks: Sequence[str] = ()
    report: Path | None = None


def failed(name: str, folder: Path | None, failure: Failure) -> Outcome:
    """Give the outcome of a job that has no results."""
    if name not in failure.message:
        failure = Failure(f"{name}: {failure.message}", failure.is_mistake)
    return Outcome(name, folder, FAILED, failures=[failure])


def _quietly() -> AbstractContextManager[Any]:
    """Leave the warnings to the summary."""
    return warnings.catch_warnings(action="ignore", category=BayesdemogWarning)


def _produce(analysis: AnalysisKind, job: Job) -> Finished:
    with _quietly():
        return analysis.produce(job)


def _with_results(job: Job, summary: dict[str, Any], status: str, text: str) -> Outcome:
    assert job.out
    failures = [Failure(**x) for x in summary.get("failures", ())]
    failed_checks = summary.get("failed_checks", ())
    lines = [text, *failed_checks, f"The results are in {job.out}"]
    report = None
    if REPORT in summary["files"]:
        report = job.out / REPORT
        lines.append(f"The report is {report}")
    return Outcome(
        name=summary["name"],
        folder=job.out,
        status=FAILED if failures else status,
        text="\n".join(lines),
        warnings=summary["warnings"],
        failures=failures,
        failed_checks=failed_checks,
        report=report,
    )


def _failed_job(analysis: AnalysisKind, job: Job, failure: Failure) -> Outcome:
    if kept := analysis.kept_fit(job):
        failure = Failure(kept.explained(failure.message), failure.is_mistake)
    return failed(analysis.name, job.out, failure)


def _write(analysis: AnalysisKind, job: Job, result: Finished | Failure) -> Outcome:
    if isinstance(result, Failure):
        return _failed_job(analysis, job, result)
    if failure := attempt(partial(analysis.write, result, job)):
        return _failed_job(analysis, job, failure)
    outcome = _with_results(job, result.summary, FINISHED, result.text)
    return outcome._replace(findings=result.findings)


def _settled(analysis: AnalysisKind, job: Job) -> Outcome | None:
    """Give the outcome of a job that need not run, or must not."""
    assert job.out
    if summary := current_summary(job.out, analysis.heading(job)):
        return _with_results(job, summary, SKIPPED, f"{analysis.name} is up to date.")
    analysis.check(job)
    return None


def run_jobs(runs: Sequence[tuple[AnalysisKind, Job]], shared: Job) -> Iterator[Outcome]:
    """Run jobs that each have a folder, on the workers of `shared`."""
    folders = [job.out for _, job in runs if job.out and not shared.is_watched]
    with telling_when_stopped(folders):
        whole: list[tuple[AnalysisKind, Job]] = []
        in_parts: list[tuple[AnalysisKind, Job]] = []
        for analysis, job in runs:
            outcome = attempt(partial(_settled, analysis, job))
            if isinstance(outcome, Failure):
                yield failed(analysis.name, job.out, outcome)
            elif outcome is not None:
                yield outcome
            elif analysis.has_parts:
                in_parts.append((analysis, job._replace(is_watched=True)))
            else:
                whole.append((analysis, job))
        yield from _on_workers(whole, shared)
        # These come last, so that a population finds the fits that it needs already made.
        for analysis, job in in_parts:
            yield _write(analysis, job, attempt(partial(_produce, analysis, job)))


def _on_workers(runs: Sequence[tuple[AnalysisKind, Job]], shared: Job) -> Iterator[Outcome]:
    workers = shared.workers
    changes: dict[str, Any] = {
        "progress": shared.progress and len(runs) == 1 and workers.stay_here(1),
        "workers": Workers(),
        "cores": workers.cores_each(len(runs)),
    }
    runs = [(analysis, job._replace(**changes)) for analysis, job in runs]
    if workers.scheduler is None:
        tasks = {k: partial(_produce, *run) for k, run in enumerate(runs)}
    else:
        tasks = yield from _fits_on_cluster(runs, shared)
    runs_of_tasks = [runs[k] for k in tasks]
    for place, result in workers.run(list(tasks.values()), "Jobs" if shared.progress else ""):
        analysis, job = runs_of_tasks[place]
        yield _write(analysis, job, result)


def _fits_on_cluster(
    runs: Sequence[tuple[AnalysisKind, Job]], shared: Job
) -> Generator[Outcome, None, dict[int, partial[Finished]]]:
    """Fetch and keep the fits, as a cluster may not reach our disk. Give the tasks that remain."""
    tasks = {}
    unfitted = []
    for k, (analysis, job) in enumerate(runs):
        kept = analysis.kept_fit(job)
        if kept is None:
            tasks[k] = partial(_produce, analysis, job)
        elif content := _intact(kept.find()):
            tasks[k] = partial(_finish_saved, analysis, job, content)
        else:
            unfitted.append((k, kept))
    fitting = [partial(_saved_fit, *runs[k]) for k, _ in unfitted]
    for place, fitted in shared.workers.run(fitting, "Fits" if shared.progress else ""):
        k, kept = unfitted[place]
        analysis, job = runs[k]
        if isinstance(fitted, Failure):
            yield failed(analysis.name, job.out, fitted)
        else:
            kept.write(fitted)
            tasks[k] = partial(_finish_saved, analysis, job, fitted)
    return tasks


def _intact(path: Path | None) -> bytes | None:
    if path is None or isinstance(attempt(partial(read_tree, path)), Failure):
        return None
    return path.read_bytes()


def _saved_fit(analysis: AnalysisKind, job: Job) -> bytes:
    with _quietly(), within(analysis.path):
        return netcdf_bytes(analysis.saved(analysis.compute(job)))


def _finish_saved(analysis: AnalysisKind, job: Job, content: bytes) -> Finished:
    with _quietly(), within(analysis.path), tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / FIT
        path.write_bytes(content)
        return analysis.finish(analysis.reopen(path), job)
