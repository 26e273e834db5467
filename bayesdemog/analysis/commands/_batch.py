"""Run several analysis files."""

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayesdemog.analysis.commands._terminal import Announcement
from bayesdemog.analysis.kinds import load_analysis_kind
from bayesdemog.analysis.runner import Job, Outcome, failed, run_jobs
from bayesdemog.base import BayesdemogError, Failure, Workers, attempt, validate


def run_files(
    paths: Sequence[Path], out: Path | None, method: str | None, seed: int | None,
    overwrite: bool, progress: bool, workers: Mapping[str, Any], *, one_into_out: bool = True,
) -> Iterator[Announcement | Outcome]:  # fmt: skip
    """Describe each file, so that its mistakes show before any fit; then give the outcomes."""
    shared = Job(out, method, seed, overwrite, progress, validate(Workers, workers))
    names = [path.stem.casefold() for path in paths]
    repeated = [x for x, name in zip(paths, names, strict=True) if names.count(name) > 1]
    if repeated:
        raise BayesdemogError(
            f"Two analyses are called '{repeated[0].stem}', and would share a folder. Rename one."
        )
    runs = []
    for path in paths:
        is_alone = one_into_out and out is not None and len(paths) == 1
        folder = out if is_alone else (out or Path("results")) / path.stem
        analysis = attempt(partial(load_analysis_kind, path))
        if isinstance(analysis, Failure):
            yield failed(path.stem, folder, analysis)
        else:
            yield Announcement(analysis.opening(), repr(analysis))
            runs.append((analysis, shared._replace(out=folder)))
    yield from run_jobs(runs, shared)


def exit_status(outcomes: Sequence[Outcome]) -> int:
    """Give 0 if nothing failed, 2 if every failure has a remedy in its message, and else 1."""
    failures = [failure for outcome in outcomes for failure in outcome.failures]
    if not failures:
        return 0
    return 2 if all(failure.is_mistake for failure in failures) else 1


def run_analyses(
    paths: Sequence[str | os.PathLike[str]],
    out: str | os.PathLike[str] = "results",
    *,
    method: str | None = None,
    seed: int | None = None,
    overwrite: bool = False,
    progress: bool = True,
    jobs: int | None = None,
    scheduler: Any = None,
) -> pd.DataFrame:
    """Run analysis files side by side, as ``bayesdemog run`` does.

    An analysis is skipped if its folder has finished results, and its data, its settings and
    the release of bayesdemog have not changed. An analysis that fails does not stop the others.

    Parameters
    ----------
    paths : list of str or path
        The analysis files, in TOML.
    out : str or path
        The file ``NAME.toml`` writes its results into ``out/NAME``.
    method : {"nuts", "ml"}, optional
        Fit by NUTS or by maximum likelihood, whatever the files say.
    seed : int, optional
        Replaces each file's seed.
    overwrite : bool
        Whether to replace results that come from other data, another model or other settings.
    progress : bool
        Whether to show a progress bar.
    jobs : int, optional
        How many local processes to use; by default one for each core.
    scheduler : str or distributed.Client, optional
        A Dask cluster to use instead. Its workers need this release of bayesdemog, and no
        shared disk.

    Returns
    -------
    pandas.DataFrame
        By ``name``: the ``status``, which is "finished", "skipped" or "failed"; the
        ``folder``; and lists of ``warnings`` and ``errors``.
    """
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    files = [Path(path) for path in paths]
    workers = {"jobs": jobs, "scheduler": scheduler}
    events = run_files(
        files, Path(out), method, seed, overwrite, progress, workers, one_into_out=False
    )
    rows = {}
    for event in events:
        if isinstance(event, Outcome):
            errors = [failure.message for failure in event.failures]
            rows[event.name] = (event.status, event.folder, list(event.warnings), errors)
    names = pd.Index([file.stem for file in files], name="name")
    columns = ["status", "folder", "warnings", "errors"]
    return pd.DataFrame([rows[name] for name in names], names, columns)
