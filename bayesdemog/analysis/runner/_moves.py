"""Renames of files that can be taken back."""

from pathlib import Path


class Moves:
    """Moves files, and remembers where each came from."""

    def __init__(self) -> None:
        self._made: list[tuple[Path, Path]] = []

    def move(self, source: Path, target: Path) -> None:
        """Rename a file. One that takes the place of another is not moved back later."""
        takes_a_place = target.exists()
        source.replace(target)
        if not takes_a_place:
            self._made.append((source, target))

    def undo(self) -> bool:
        """Move the files back, the last first, and say whether all could be."""
        while self._made:
            source, target = self._made.pop()
            try:
                target.replace(source)
            except OSError:
                return False  # going on could put one file over another
        return True
