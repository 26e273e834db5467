"""Split the lines of CSV, TSV and spaced text into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from bayesdemog.base import FORMULA, BayesdemogError
from bayesdemog.data.tables._table import Grid, check_occasions, check_shape, clean
from bayesdemog.data.tables._text import Lines, Text

_SPACE = " "
_SEPARATORS = ("\t", ";", ",", "|", _SPACE)
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"|(\S+)')


def read_delimited(text: Text, separator: str | None) -> Grid:
    """Give the file's cells, finding the separator if it is not stated."""
    sample = list(islice(((n, line) for n, line in text if _is_content(line)), 200))
    declared = re.fullmatch(r'"?sep=(.)"?\W*', sample[0][1], re.IGNORECASE) if sample else None
    separator = separator or (declared[1] if declared else _find_separator(sample))
    if separator in '"\r\n':
        raise BayesdemogError("a quote or a line end cannot be the separator. Choose another.")
    for _, row in _rows(sample[-1:], separator, strict=False):
        check_early(text.n_lines, row)
    lines = ((n, "" if declared and n == sample[0][0] else line) for n, line in text)
    grid = Grid.from_rows(_rows(lines, separator), _unguarded)
    grid.decimal = "," if separator == ";" and any("," in cell for cell in grid.texts) else None
    grid.notes += text.notes
    return grid


def check_early(n_lines: int, row: list[str]) -> None:
    """Refuse a file of such rows that would be past the limits, before it is read."""
    check_shape(n_lines, len(row))
    for cell in row:
        if re.fullmatch(r"[0-9A-Z.,+-]{20,}", cell):  # a history
            n = cell.count(",") + 1 if "," in cell else len(cell)
            check_occasions(n)
            check_shape(n_lines, n)


def _unguarded(text: str) -> str:
    """Take off the quote that keeps a spreadsheet from running a label as a formula."""
    text = clean(text)
    return text[1:] if text[:1] == "'" and FORMULA.match(text) else text


def _is_content(line: str) -> bool:
    return bool(line.strip(" \t\n,;|"))


def _rows(lines: Lines, separator: str, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    if separator == _SPACE:
        for number, line in lines:
            quoted = (a.replace('""', '"') or b for a, b in _SPACED_CELL.findall(line))
            yield number, list(quoted) if '"' in line else line.split()
        return

    numbers: list[int] = []

    def feed() -> Iterator[str]:
        for number, line in lines:
            numbers.append(number)
            # A space after a closing quote is harmless, but the csv module refuses it.
            yield (
                re.sub(f'" +(?=[{re.escape(separator)}\n]|$)', '"', line) if '" ' in line else line
            )

    try:
        for row in csv.reader(feed(), delimiter=separator, skipinitialspace=True, strict=strict):
            yield numbers[0], row
            numbers.clear()
    except csv.Error:
        if strict:
            raise BayesdemogError(
                f"line {numbers[0]}: a quote is not closed, or a cell is far too long. Correct it."
            ) from None


def _find_separator(sample: list[tuple[int, str]]) -> str:
    """Choose the separator that splits the most lines into the same number of cells."""
    best = ";"
    best_count = len(sample) / 2 - 1
    for separator in _SEPARATORS:
        rows = [row for _, row in _rows(sample, separator, strict=False)]
        if separator == _SPACE and any(
            cell[-1:] in ",;" for row in rows[-3:] for cell in row if cell
        ):
            continue
        widths = Counter(len(row) for row in rows if len(row) > 1)
        # Ragged rows must lead to their own message, not to another separator.
        n_alike = max(widths.values(), default=0) + widths.total()
        if widths and n_alike / 2 > best_count:
            best = separator
            best_count = n_alike / 2
    return best
