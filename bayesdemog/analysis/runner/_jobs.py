"""Run some analyses on the workers, skipping those that are done, and keep each as it ends."""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from bayesdemog.analysis.runner._folder import REPORT, Finished, current_summary, write_results
from bayesdemog.analysis.runner._work import Job, Work
from bayesdemog.base import BayesdemogWarning, Failure, Workers, attempt

FINISHED, SKIPPED, FAILED = "finished", "skipped", "failed"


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


def _produce(analysis: Work, job: Job) -> Finished:
    with warnings.catch_warnings(action="ignore", category=BayesdemogWarning):  # the summary's
        return analysis.produce(job)


def _with_results(job: Job, summary: dict[str, Any], status: str, text: str) -> Outcome:
    assert job.out
    failures = [Failure(**x) for x in summary.get("failures", ())]
    place = "".join(f"{x}\n" for x in summary.get("failed_checks", ()))
    place += f"The results are in {job.out}"
    report = job.out / REPORT if REPORT in summary["files"] else None
    place += f"\nThe report is {report}" * bool(report)
    status = FAILED if failures else status
    return Outcome(
        summary["name"], job.out, status, f"{text}\n{place}", summary["warnings"], failures,
        failed_checks=summary.get("failed_checks", ()), report=report,
    )  # fmt: skip


def _keep(analysis: Work, job: Job, result: Finished | Failure) -> Outcome:
    assert job.out
    if isinstance(result, Failure):
        return failed(analysis.name, job.out, result)
    if failure := attempt(partial(write_results, job.out, result, job.overwrite)):
        return failed(analysis.name, job.out, failure)
    return _with_results(job, result.summary, FINISHED, result.text)._replace(
        findings=result.findings
    )


def _settled(analysis: Work, job: Job) -> Outcome | None:
    """Give the outcome of a job that need not run, or must not."""
    assert job.out
    if summary := current_summary(job.out, analysis.heading(job)):
        return _with_results(job, summary, SKIPPED, f"{analysis.name} is up to date.")
    analysis.check(job)
    return None


def run_jobs(runs: Sequence[tuple[Work, Job]], shared: Job) -> Iterator[Outcome]:
    """Run jobs that each have a folder, on the workers of `shared`."""
    whole: list[tuple[Work, Job]] = []
    in_parts: list[tuple[Work, Job]] = []
    for analysis, job in runs:
        outcome = attempt(partial(_settled, analysis, job))
        if outcome is None:
            (in_parts if analysis.has_parts else whole).append((analysis, job))
        else:
            yield (
                failed(analysis.name, job.out, outcome) if isinstance(outcome, Failure) else outcome
            )

    workers = shared.workers
    changes: dict[str, Any] = {
        "progress": shared.progress and len(whole) == 1 and workers.stay_here(1),
        "workers": Workers(),
        "cores": workers.cores_each(len(whole)),
    }
    tasks = [partial(_produce, analysis, job._replace(**changes)) for analysis, job in whole]
    for k, result in workers.run(tasks, "Jobs" * shared.progress):
        yield _keep(*whole[k], result)
    # These come last, so that a population finds the fits that it needs already made.
    for analysis, job in in_parts:
        yield _keep(analysis, job, attempt(partial(_produce, analysis, job)))
