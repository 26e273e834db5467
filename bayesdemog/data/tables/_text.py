"""Open a text file in whatever encoding and line ends it was saved with."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from bayesdemog.base import BayesdemogError, limits, listing

Lines = Iterable[tuple[int, str]]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")
# An accented letter in UTF-8, or a whole word outside ASCII.
_NOT_WESTERN = re.compile("\xc3[\x80-\xbf]|[\x80-\x9f\xa1-\xff]{4}")
_CHUNK = 1 << 20
# A byte-order mark turns up inside files that were joined; 0x1a ends old DOS files.
_INVISIBLE = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None})


@dataclass(frozen=True)
class Text:
    """A text file that is known to decode. Iterating gives its numbered lines."""

    path: Path
    encoding: str
    n_lines: int  # that are not blank
    notes: tuple[str, ...]
    skip: int = 0  # lines at the top that are already interpreted

    def __iter__(self) -> Iterator[tuple[int, str]]:
        with self.path.open(encoding=self.encoding) as file:
            for number, line in islice(enumerate(file, 1), self.skip, None):
                if not line.isascii() or "\x1a" in line:
                    line = line.translate(_INVISIBLE)
                yield number, line


def check_file(path: Path) -> None:
    """Refuse a file that is missing, unreadable or too large."""
    if not path.is_file():
        raise BayesdemogError("there is no such file. Check its name and folder.")
    try:
        path.open("rb").close()
    except OSError as error:
        raise BayesdemogError(
            f"it cannot be opened ({error.strerror}). Check its permissions."
        ) from None
    limits.check(path.stat().st_size, limits.FILE_BYTES, "bytes in the file", "Split it.")


def open_text(path: Path, encoding: str | None = None) -> Text:
    """Find the file's encoding, and check in one pass that it is text within the limits."""
    check_file(path)
    stated = encoding or _marked_encoding(path)
    for candidate in [stated] if stated else ["utf-8", "cp1252"]:
        try:
            n_lines = _count_lines(path, candidate)
        except UnicodeError:
            continue
        except LookupError:
            raise BayesdemogError(
                f"there is no encoding '{candidate}'. Try utf-8 or cp1252."
            ) from None
        if n_lines == 0:
            raise BayesdemogError("the file is empty. Save the data in it again.")
        if stated or candidate == "utf-8":
            return Text(path, candidate, n_lines, ())
        _check_western(path)
        note = "The file is not UTF-8, so it was read as Windows-1252; encoding= overrides that."
        return Text(path, candidate, n_lines, (note,))
    raise BayesdemogError(
        f"it is not text in {stated or 'UTF-8 or Windows-1252'}. Save it as UTF-8, or name its "
        'encoding, as in encoding="cp1250".'
    )


def _marked_encoding(path: Path) -> str | None:
    with path.open("rb") as file:
        head = file.read(4096)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[offset::2].count(0) > len(head) / 4:
            return encoding
    return None


def _check_western(path: Path) -> None:
    """Refuse to fall back on Windows-1252 where it would plainly garble the text."""
    with path.open(encoding="latin-1") as file:
        for number, line in enumerate(file, 1):
            if not line.isascii() and _NOT_WESTERN.search(line):
                raise BayesdemogError(
                    f"line {number}: the file is neither all UTF-8 nor Windows-1252. Save it as "
                    'UTF-8, or name its encoding, as in encoding="cp1251".'
                )


def _count_lines(path: Path, encoding: str) -> int:
    n_lines = 0
    n_ends = 0
    unfinished = ""
    with path.open(encoding=encoding) as file:
        while chunk := file.read(_CHUNK):
            _check_controls(chunk, n_ends)
            n_ends += chunk.count("\n")
            *lines, unfinished = (unfinished + chunk).split("\n")
            n_lines += len(lines) - lines.count("")
            limits.check(n_lines, limits.ROWS, "lines", "Pool equal histories with a frequency.")
            limits.check(
                len(unfinished),
                limits.LINE_CHARACTERS,
                "characters in one line",
                "Check its line ends.",
            )
    return n_lines + bool(unfinished.strip("\ufeff \t"))


def _check_controls(chunk: str, n_earlier: int) -> None:
    """Refuse control characters: a few by their lines, and many as the sign of a binary file."""
    controls = list(islice(_CONTROL.finditer(chunk), 200))
    if not controls:
        return
    is_text = n_earlier or "\n" in chunk[: controls[0].start()] or len(controls) == 1
    if not is_text or len(controls) > max(2, len(chunk) / 20) or len(controls) == 200:
        raise BayesdemogError(
            "it is not a text file. Save it as CSV, or as .xlsx, .rds or .rda under that ending."
        )
    numbers = [n_earlier + chunk.count("\n", 0, control.start()) + 1 for control in controls]
    first, *others = dict.fromkeys(numbers)
    also = f" (also on {listing(others)})" if others else ""
    raise BayesdemogError(
        f"line {first}: it holds the invisible control character {controls[0][0]!r}{also}. "
        "Remove it in a text editor."
    )


def split_comments(lines: Lines) -> Iterator[tuple[int, str, list[str]]]:
    """Give each line without its /* comments */, and those that begin and end on it."""
    opened = 0
    for number, line in lines:
        if opened:
            if "*/" not in line:
                continue
            line = line.partition("*/")[2]
            opened = 0
        if "/*" not in line:
            yield number, line, []
            continue
        kept = []
        comments = []
        position = 0
        while (start := line.find("/*", position)) >= 0:
            kept.append(line[position:start])
            end = line.find("*/", start + 2)
            if end < 0:
                opened = number
                position = len(line)
                break
            comments.append(line[start + 2 : end].strip())
            position = end + 2
        yield number, " ".join([*kept, line[position:]]), comments
    if opened:
        raise BayesdemogError(f"line {opened}: this comment is never closed. Add its '*/'.")
