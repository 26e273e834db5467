"""Write a file so that it is either whole or absent."""

import glob
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesdemog.base._errors import BayesdemogError


def temporary_name(path: Path) -> Path:
    """Give an unused, hidden name beside `path`, from which a rename is atomic."""
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")


def leftovers(path: Path) -> list[Path]:
    """List what killed runs left under temporary names for `path`."""
    return list(path.parent.glob(f".{glob.escape(path.name)}.{'?' * 8}.partial"))


def write_through(path: Path, content: bytes) -> None:
    """Write a file, and wait until it is on the disk."""
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def whole_file(path: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path, and rename it to `path` if the block succeeds."""
    path = Path(path)
    if path.exists() and not overwrite:
        raise BayesdemogError(f"{path} exists. Choose another name, or pass overwrite=True.")
    temporary = temporary_name(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise BayesdemogError(
            f"Cannot write {path}: {error.strerror or error}. Check the folder and its free space."
        ) from None
