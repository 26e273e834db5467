"""Write a result folder, so that a run that stops at any moment leaves no broken file."""

import ctypes
import hashlib
import json
import math
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesdemog._version import __version__
from bayesdemog.base import (
    BayesdemogError,
    csv_bytes,
    leftovers,
    locked,
    netcdf_bytes,
    temporary_name,
    write_through,
)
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
    "numbers.csv", "responses.csv", "effects.csv", "comparison.csv", "replicates.csv",
    "survival_over.csv", "tests.csv", "sensitivities.csv", "derived.csv", "first_breeding.csv",
    "predation.csv", "growth.csv", "ltre.csv", REPORT, _SUMMARY,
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
    findings: Sequence[str] = ()  # the last is the verdict


def _plain(value: Any) -> Any:
    """Give what JSON can hold; it has no infinity and no NaN."""
    if isinstance(value, Mapping):
        return {str(key): _plain(x) for key, x in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(x) for x in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _release_memory() -> None:
    """Linux's C library keeps what a large fit has freed, and large files cannot reuse that."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)


def _as_bytes(content: Any) -> bytes:
    if isinstance(content, pd.DataFrame):
        return csv_bytes(content)
    return content.encode() if isinstance(content, str) else netcdf_bytes(content)


def finish(heading: Mapping[str, Any], outputs: Outputs) -> Finished:
    """Spell out every file, and list them in the summary."""
    _release_memory()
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
    # Another run may end its move between the first two readings.
    return _read(folder / _SUMMARY) or _read(folder / _MOVING) or _read(folder / _SUMMARY)


def _mentions(folder: Path, fingerprint: str) -> bool:
    """Say whether the report, or what is left of the summary, has this fingerprint."""
    for name in (REPORT, _SUMMARY):
        with suppress(OSError):
            if fingerprint.encode() in (folder / name).read_bytes():
                return True
    return False


def _unwritable(folder: Path, error: OSError) -> BayesdemogError:
    return BayesdemogError(
        f"Cannot write results to {folder}: {error.strerror or error}. Choose another folder with "
        "--out, or free some space."
    )


def check_folder(folder: Path, fingerprint: str, overwrite: bool, more: Iterable[str] = ()) -> None:
    """Refuse a folder that cannot be written, or whose files are the results of other work."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise _unwritable(folder, error) from None
    taken = [name for name in (*_FILES, *more) if (folder / name).exists()]
    if overwrite or not taken:
        return
    owner = _owner(folder).get("fingerprint")
    if owner == fingerprint or (owner is None and _mentions(folder, fingerprint)):
        return
    whose = (
        " from other data, settings or model"
        if owner
        else f", but its {_SUMMARY} is missing or damaged, so nothing shows that this job made it"
    )
    raise BayesdemogError(
        f"{folder} already holds {taken[0]}{whose}. Choose another folder with --out, or replace "
        "its results with --overwrite."
    )


def current_summary(folder: Path, heading: Mapping[str, Any]) -> dict[str, Any] | None:
    """Give the summary, if the folder has all results of this job, from this release, intact.

    Its `parts` are the fingerprints of the jobs whose folders lie inside, which must be so too.
    """
    summary = _read(folder / _SUMMARY)
    if not heading.items() <= summary.items() or summary.get("failures"):
        return None
    try:
        for name, expected in summary["checksums"].items():
            with (folder / name).open("rb") as file:
                if hashlib.file_digest(file, "sha256").hexdigest() != expected:
                    return None
        for name, fingerprint in summary.get("parts", {}).items():
            own = {"version": summary["version"], "fingerprint": fingerprint}
            if not current_summary(folder / name, own):
                return None
    except (OSError, KeyError, AttributeError):
        return None
    return summary


def write_results(folder: Path, finished: Finished, overwrite: bool) -> None:
    """Write every file aside, then move them into place. Other files in the folder stay."""
    is_new = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder):
            # Another run may have finished meanwhile.
            check_folder(folder, finished.summary["fingerprint"], overwrite, finished.files)
            _write(folder, finished)
    except OSError as error:
        if is_new:
            with suppress(OSError):
                folder.rmdir()
        raise _unwritable(folder, error) from None


def _write(folder: Path, finished: Finished) -> None:
    inner = folder / "results"
    aside = temporary_name(inner)
    text = json.dumps(finished.summary, indent=2, ensure_ascii=False) + "\n"
    try:
        aside.mkdir()
        for name, content in (finished.files | {_SUMMARY: text.encode()}).items():
            write_through(aside / name, content)
        _move_in(aside, folder, finished)
    finally:
        for path in leftovers(inner):
            shutil.rmtree(path, ignore_errors=True)


def _move_in(aside: Path, folder: Path, finished: Finished) -> None:
    owner, fingerprint = _owner(folder), finished.summary["fingerprint"]
    names = [*(name for name in _FILES if name in owner.get("files", ())), *finished.files]
    write_through(
        aside / _MOVING, json.dumps({"fingerprint": fingerprint, "files": names}).encode()
    )
    (aside / _MOVING).replace(folder / _MOVING)
    # The old go first, so that two jobs' files are never side by side. Those of the same job stay
    # until they are replaced, as another run may be reading them.
    is_same = (owner.get("fingerprint"), owner.get("version")) == (fingerprint, __version__)
    for name in (_SUMMARY, *(x for x in names if not (is_same and x in finished.files))):
        (folder / name).unlink(missing_ok=True)
    for name in (*finished.files, _SUMMARY):
        (aside / name).replace(folder / name)
    (folder / _MOVING).unlink(missing_ok=True)
