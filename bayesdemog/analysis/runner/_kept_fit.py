"""Keep a fit from the moment that it exists until its results are written."""

import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import FrameType

from bayesdemog.analysis.runner._folder import FIT, holds_fit
from bayesdemog.base import BayesdemogError, leftovers, whole_file, write_through

_PREFIX = "kept_fit_"


@dataclass(frozen=True)
class KeptFit:
    """A fit's place in its result folder. It lies beside any earlier results, and changes none."""

    folder: Path
    fingerprint: str

    @property
    def path(self) -> Path:
        return self.folder / f"{_PREFIX}{self.fingerprint[:16]}.nc"

    def find(self) -> Path | None:
        """Give the file that holds this fit: that of a stopped run, or of the folder's results."""
        if self.path.is_file():
            return self.path
        return self.folder / FIT if holds_fit(self.folder, self.fingerprint) else None

    def write(self, content: bytes) -> None:
        """Keep the fit if the disk allows. If not, writing the results will say why."""
        is_new = not self.folder.exists()
        try:
            with whole_file(self.path, overwrite=True) as temporary:
                write_through(temporary, content)
        except BayesdemogError:
            if is_new:
                with suppress(OSError):
                    self.folder.rmdir()

    def discard(self) -> None:
        """Remove the file, once the results hold the fit."""
        for path in (self.path, *leftovers(self.path)):
            with suppress(OSError):
                path.unlink()

    def explained(self, message: str) -> str:
        """Add to an error's message where the fit is, if it was kept."""
        return f"{message} {_whereabouts(self.path)}" if self.path.is_file() else message


def _whereabouts(path: Path) -> str:
    return f"The fit is kept in {path}, and the same command will reuse it."


@contextmanager
def telling_when_stopped(folders: Sequence[Path]) -> Iterator[None]:
    """On Ctrl-C or SIGTERM, say which fits are kept in these folders, and then stop as usual."""

    def tell() -> None:
        for folder in folders:
            for path in sorted(folder.rglob(f"{_PREFIX}*.nc")):
                print(_whereabouts(path), file=sys.stderr, flush=True)

    def terminate(number: int, _: FrameType | None) -> None:
        signal.signal(number, signal.SIG_DFL)
        try:
            tell()
        finally:
            signal.raise_signal(number)

    is_main = threading.current_thread() is threading.main_thread()
    may_handle = bool(folders) and is_main and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    if may_handle:
        signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    except KeyboardInterrupt:
        tell()
        raise
    finally:
        if may_handle:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
