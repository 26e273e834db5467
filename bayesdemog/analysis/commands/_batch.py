"""Run several analysis files."""

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayesdemog.analysis.commands._terminal import Start
from bayesdemog.analysis.kinds import load_work
from bayesdemog.analysis.runner import Job, Outcome, failed, run_jobs
from bayesdemog.base import BayesdemogError, Failure, Workers, attempt, validate


def run_files(
    paths: Sequence[Path], out: Path | None, method: str | None, seed: int | None,
    overwrite: bool, progress: bool, where: Mapping[str, Any], *, one_into_out: bool = True,
) -> Iterator[Start | Outcome]:  # fmt: skip
    """Describe each file, so that its mistakes show before any fit; then give the outcomes."""
    shared = Job(out, method, seed, overwrite, progress, validate(Workers, where))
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
        analysis = attempt(partial(load_work, path))
        if isinstance(analysis, Failure):
            yield failed(path.stem, folder, analysis)
        else:
            yield Start(analysis.opening(), repr(analysis))
            runs.append((analysis, shared._replace(out=folder)))
    yield from run_jobs(runs, shared)


def exit_status(outcomes: Sequence[Outcome]) -> int:
    """Give 0 if nothing failed, 2 if every failure has a remedy in its message, and else 1."""
    failures = [failure for outcome in outcomes for failure in outcome.failures]
    return 0 if not failures else 2 if all(x.is_mistake for x in failures) else 1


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

    One that is finished, with the same data, specification and release, is skipped. One
    that fails does not stop the others.

    Parameters
    ----------
    paths : list of str or path
    out : str or path
        Each writes into ``out/NAME``.
    method, seed, overwrite, progress : optional
        As for `Analysis.run`.
    jobs : int, optional
        How many local processes to use; by default one for each core.
    scheduler : str or distributed.Client, optional
        A Dask cluster to use instead. Its workers need the same release, and no shared disk.

    Returns
    -------
    pandas.DataFrame
        By ``name``: the ``status``, which is "finished", "skipped" or "failed"; the
        ``folder``; and lists of ``warnings`` and ``errors``.
    """
    files = [Path(x) for x in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    where = {"jobs": jobs, "scheduler": scheduler}
    events = run_files(
        files, Path(out), method, seed, overwrite, progress, where, one_into_out=False
    )
    rows = {
        x.name: (x.status, x.folder, list(x.warnings), [y.message for y in x.failures])
        for x in events
        if isinstance(x, Outcome)
    }
    names = pd.Index([file.stem for file in files], name="name")
    return pd.DataFrame([rows[x] for x in names], names, ["status", "folder", "warnings", "errors"])
