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
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesdemog._version import __version__
from bayesdemog.analysis.runner._moves import Moves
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
_REPLACED = "replaced"  # where the old files wait, until all the new ones are in place
REPORT = "report.html"
FIT = "fit.nc"
MODELS = "models"  # the folder for those of a set
# A folder with one of these holds results. Any further ones are listed in its summary.
_USUAL_FILES = (FIT, "rates.csv", "coefficients.csv", REPORT, _SUMMARY)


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
    if sys.platform == "linux":
        library = ctypes.CDLL(None)
        if hasattr(library, "malloc_trim"):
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


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text("utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def _owner(folder: Path) -> dict[str, Any]:
    # Another run may end its move between the first two readings.
    return (
        _read_json(folder / _SUMMARY)
        or _read_json(folder / _MOVING)
        or _read_json(folder / _SUMMARY)
    )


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
    taken = [name for name in (*_USUAL_FILES, *more) if (folder / name).exists()]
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


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def holds_fit(folder: Path, fit_fingerprint: str) -> bool:
    """Say whether the folder's results are of this fit, and its file is intact."""
    summary = _read_json(folder / _SUMMARY)
    if summary.get("fit_fingerprint") != fit_fingerprint:
        return False
    try:
        return bool(_checksum(folder / FIT) == summary["checksums"][FIT])
    except (OSError, KeyError, TypeError):
        return False


def current_summary(folder: Path, heading: Mapping[str, Any]) -> dict[str, Any] | None:
    """Give the summary, if the folder has all results of this job, from this release, intact.

    Its `parts` are the fingerprints of the jobs whose folders lie inside, which must be so too.
    """
    summary = _read_json(folder / _SUMMARY)
    if not heading.items() <= summary.items() or summary.get("failures"):
        return None
    try:
        for name, expected in summary["checksums"].items():
            if _checksum(folder / name) != expected:
                return None
        for name, fingerprint in summary.get("parts", {}).items():
            part_heading = {"version": summary["version"], "fingerprint": fingerprint}
            if not current_summary(folder / name, part_heading):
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
    owner = _owner(folder)
    fingerprint = finished.summary["fingerprint"]
    names = list(dict.fromkeys([*_listed_files(owner), *finished.files]))
    summary = json.dumps(finished.summary, indent=2, ensure_ascii=False) + "\n"
    marker = json.dumps({"fingerprint": fingerprint, "files": names})
    contents = finished.files | {_SUMMARY: summary.encode(), _MOVING: marker.encode()}
    try:
        (aside / _REPLACED).mkdir(parents=True)
        for name, content in contents.items():
            write_through(aside / name, content)
    except BaseException:
        shutil.rmtree(aside, ignore_errors=True)
        raise
    # Files of the same job stay until they are replaced, as another run may be reading them.
    is_same = (owner.get("fingerprint"), owner.get("version")) == (fingerprint, __version__)
    leaving = [name for name in names if not (is_same and name in finished.files)]
    _exchange(folder, aside, leaving, list(finished.files))
    with suppress(OSError):
        (folder / _MOVING).unlink()
    for path in leftovers(inner):
        shutil.rmtree(path, ignore_errors=True)
    if not is_same:
        _remove_models(folder, _listed_models(owner) - _listed_models(finished.summary))


def _exchange(folder: Path, aside: Path, leaving: list[str], arriving: list[str]) -> None:
    """Move the old files out and the new ones in, or else put all back where they were.

    The old go first, so that two jobs' files are never side by side.
    """
    moves = Moves()
    name = _MOVING
    try:
        moves.move(aside / name, folder / name)
        for name in (_SUMMARY, *leaving):
            if (folder / name).is_file():
                moves.move(folder / name, aside / _REPLACED / name)
        for name in (*arriving, _SUMMARY):
            moves.move(aside / name, folder / name)
    except OSError as error:
        stuck = folder if name == _MOVING else folder / name
        earlier = "are as they were" if moves.undo() else f"are partly in {aside / _REPLACED}"
        raise BayesdemogError(
            f"Cannot replace {stuck}: {error.strerror or error}. Close any program that has it "
            "open, check that you may change it, and run the same command again. The earlier "
            f"results {earlier}, and the new ones are in {aside}."
        ) from None
    except KeyboardInterrupt:
        moves.undo()
        raise


def _is_plain_name(name: Any) -> bool:
    """Say whether a name from a summary, which anyone may edit, stays within its folder."""
    return isinstance(name, str) and name not in ("", "..") and PurePath(name).name == name


def _listed_files(summary: Mapping[str, Any]) -> list[str]:
    listed = summary.get("files")
    if not isinstance(listed, list):
        return []
    return list(filter(_is_plain_name, listed))


def _listed_models(summary: Mapping[str, Any]) -> set[str]:
    """Give the names of the folders of a set's models."""
    rows = summary.get("models")
    if not isinstance(rows, list):
        return set()
    names = [row.get("model") for row in rows if isinstance(row, dict)]
    return {str(name) for name in names if _is_plain_name(name)}


def _remove_models(folder: Path, names: Iterable[str]) -> None:
    """Remove the results of a replaced set's models. Any other files in their folders stay."""
    for name in names:
        inner = folder / MODELS / name
        summary = _read_json(inner / _SUMMARY)
        if inner.is_symlink() or not summary:
            continue
        with suppress(OSError):  # what stays keeps its own summary, which says whose it is
            for file in (*_listed_files(summary), _SUMMARY):
                (inner / file).unlink(missing_ok=True)
            inner.rmdir()
            inner.parent.rmdir()
