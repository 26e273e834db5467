"""Write a file so that it is either whole or absent."""

import errno
import glob
import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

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
def locked(folder: Path) -> Iterator[None]:
    """Wait until no other process or thread holds this folder. A killed one holds nothing.

    The holder removes the lock's file, so that results stay clean. `filelock` would leave it.
    """
    path = folder / ".lock"
    file = _take(path)
    while file is None:
        file = _take(path)
    try:
        yield
    finally:
        if sys.platform == "win32":  # which removes no file that anyone has open
            file.close()
        try:
            with suppress(OSError):
                path.unlink()
        finally:  # even an interrupt must free the lock
            with suppress(OSError):
                file.close()


def _take(path: Path) -> BinaryIO | None:
    """Lock a file. Give None if its last holder removed it meanwhile, which voids the lock."""
    with ExitStack() as stack:
        file = stack.enter_context(path.open("ab"))
        _wait_for(file.fileno())
        try:
            is_current = os.path.samestat(os.fstat(file.fileno()), path.stat())
        except OSError as error:
            # On a network disk, a file that another machine removed is stale.
            if error.errno not in (errno.ENOENT, errno.ESTALE):
                raise
            is_current = False
        if not is_current:
            return None
        stack.pop_all()
        return file


def _wait_for(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        while True:
            try:
                msvcrt.locking(descriptor, msvcrt.LK_LOCK, 1)
            except OSError as error:
                if error.errno == errno.EDEADLOCK:  # it gives up after ten seconds
                    continue
            return
    else:
        import fcntl

        with suppress(OSError):  # some network disks have no locks, and must still take results
            fcntl.flock(descriptor, fcntl.LOCK_EX)


def _claim(temporary: Path, path: Path) -> bool:
    """Give a file its name, unless another has taken that meanwhile."""
    try:
        os.link(temporary, path)
    except OSError:  # it is taken, or the disk has no links
        if path.exists():
            return False
        temporary.replace(path)
    return True


@contextmanager
def whole_file(path: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path, and rename it to `path` if the block succeeds."""
    path = Path(path)
    taken = BayesdemogError(f"{path} exists. Choose another name, or pass overwrite=True.")
    if path.exists() and not overwrite:
        raise taken
    temporary = temporary_name(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            if overwrite:
                temporary.replace(path)
            elif not _claim(temporary, path):
                raise taken
        finally:
            with suppress(OSError):
                temporary.unlink()
    except OSError as error:
        remedy = "Check the folder and its free space."
        if isinstance(error, PermissionError) and path.exists():
            remedy = "Close any program that has it open, and check that you may change it."
        raise BayesdemogError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from None
