"""Write a result folder, so that a run that stops at any moment leaves no broken file."""

import hashlib
import json
import math
import shutil
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesdemog._version import __version__
from bayesdemog.base import BayesdemogError, leftovers, netcdf_bytes, temporary_name, write_through
from bayesdemog.data.tables import csv_text
from bayesdemog.report.pages import Contents

# The summary comes last: a folder that has one is complete.
_SUMMARY = "summary.json"
# While files are moved into a folder, this says whose they are.
_MOVING = ".summary.json.moving"
REPORT = "report.html"
# All that any kind of analysis writes.
_FILES = (
    "fit.nc", "draws.nc", "rates.csv", "coefficients.csv", "stages.csv", "life_table.csv",
    "scenarios.csv", "projections.csv", "estimates.csv", "runs.nc", "life_history.csv",
    "numbers.csv", "responses.csv", "effects.csv", "comparison.csv", "replicates.csv", REPORT,
    _SUMMARY,
)  # fmt: skip


class Outputs(NamedTuple):
    """The keys of the summary, tables and arrays by their file's name, and what to show."""

    summary: dict[str, Any]
    files: dict[str, Any]
    text: str
    report: Callable[[], Contents] | None = None


class Finished(NamedTuple):
    """Results as plain data, which a worker can send back."""

    summary: dict[str, Any]
    files: dict[str, bytes]
    text: str


def _plain(value: Any) -> Any:
    """Give what JSON can hold; it has no infinity and no NaN."""
    if isinstance(value, Mapping):
        return {str(key): _plain(x) for key, x in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(x) for x in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _as_bytes(content: Any) -> bytes:
    if isinstance(content, pd.DataFrame):
        content = csv_text(content)
    return content.encode() if isinstance(content, str) else netcdf_bytes(content)


def finish(heading: Mapping[str, Any], outputs: Outputs) -> Finished:
    """Spell out every file, and list them in the summary."""
    files = {name: _as_bytes(content) for name, content in outputs.files.items()}
    sums = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    summary = {**heading, **outputs.summary, "files": list(files), "checksums": sums}
    return Finished(_plain(summary), files, outputs.text)


def _read(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text("utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def _owner(folder: Path) -> dict[str, Any]:
    return _read(folder / _SUMMARY) or _read(folder / _MOVING)


def _unwritable(folder: Path, error: OSError) -> BayesdemogError:
    return BayesdemogError(
        f"Cannot write results to {folder}: {error.strerror or error}. Choose another folder with "
        "--out, or free some space."
    )


def check_folder(folder: Path, fingerprint: str, overwrite: bool) -> None:
    """Refuse a folder that cannot be written, or whose files are the results of other work."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise _unwritable(folder, error) from None
    taken = [name for name in _FILES if (folder / name).exists()]
    if taken and not overwrite and _owner(folder).get("fingerprint") != fingerprint:
        raise BayesdemogError(
            f"{folder} already holds {taken[0]} from other data, settings or model. "
            "Choose another folder with --out, or replace its results with --overwrite."
        )


def current_summary(folder: Path, heading: Mapping[str, Any]) -> dict[str, Any] | None:
    """Give the summary, if the folder has all results of this job, from this release, intact."""
    summary = _read(folder / _SUMMARY)
    if not heading.items() <= summary.items() or summary.get("failures"):
        return None
    try:
        for name, expected in summary["checksums"].items():
            with (folder / name).open("rb") as file:
                if hashlib.file_digest(file, "sha256").hexdigest() != expected:
                    return None
    except (OSError, KeyError, AttributeError):
        return None
    return summary


def write_results(folder: Path, finished: Finished, overwrite: bool) -> None:
    """Write every file aside, then move them into place. Other files in the folder stay."""
    fingerprint = finished.summary["fingerprint"]
    check_folder(folder, fingerprint, overwrite)  # another run may have finished meanwhile
    inner = folder / "results"
    aside = temporary_name(inner if folder.is_dir() else folder)
    text = json.dumps(finished.summary, indent=2, ensure_ascii=False) + "\n"
    try:
        aside.mkdir(parents=True)
        for name, content in (finished.files | {_SUMMARY: text.encode()}).items():
            write_through(aside / name, content)
        if not folder.is_dir():
            aside.rename(folder)
        else:
            check_folder(folder, fingerprint, overwrite)
            _move_in(aside, folder, finished)
    except OSError as error:
        # The same job, in another run, may have got there first.
        if not current_summary(folder, {"fingerprint": fingerprint, "version": __version__}):
            raise _unwritable(folder, error) from None
    finally:
        shutil.rmtree(aside, ignore_errors=True)
    for path in (*leftovers(inner), *leftovers(folder.absolute())):
        shutil.rmtree(path, ignore_errors=True)


def _move_in(aside: Path, folder: Path, finished: Finished) -> None:
    earlier = _owner(folder).get("files", ())
    names = [name for name in _FILES if name in earlier or name in finished.files]
    marker = {"fingerprint": finished.summary["fingerprint"], "files": names}
    write_through(aside / _MOVING, json.dumps(marker).encode())
    (aside / _MOVING).replace(folder / _MOVING)
    for name in (_SUMMARY, *names):  # first, so that old and new are never side by side
        (folder / name).unlink(missing_ok=True)
    for name in (*finished.files, _SUMMARY):
        (aside / name).replace(folder / name)
    (folder / _MOVING).unlink(missing_ok=True)
