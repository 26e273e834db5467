"""Get the cells of a sheet out of an Excel workbook, as the sheet shows them."""

import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import iterparse

from bayesdemog.base import BayesdemogError, limits, listing
from bayesdemog.data.tables._r_data import check_unpacked, choose_table, reading_as
from bayesdemog.data.tables._table import Grid, cell_text
from bayesdemog.data.tables._warnings import doubt

_Rows = Iterator[tuple[int, list[str]]]

_DAYS_TO_1904 = 1462
_CHUNK = 1 << 22
_UNUSUAL = re.compile(rb"[<:]f[ >/]|mergeCell |hidden=.[1t]")


@dataclass
class _Markup:
    """What a sheet's values do not tell."""

    merged: list[str] = field(default_factory=list)
    hidden_rows: list[int] = field(default_factory=list)
    unworked: str | None = None  # the first formula that has no value
    zero: str | None = None  # the first formula, if the value of every one is 0


def read_workbook(path: Path, sheet: str | None) -> Grid:
    """Give the cells of one sheet, with the values last shown for any formulas."""
    import openpyxl

    with reading_as("an Excel workbook"), zipfile.ZipFile(path) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()))
        sizes = {
            name: _count_cells(archive, name)
            for name in archive.namelist()
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)
        }
        _check_cells(min(sizes.values(), default=0))
        with (
            path.open("rb") as file,
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
        ):
            page, notes = _choose_sheet(book, sheet)
            member = page._worksheet_path  # noqa: SLF001 (openpyxl has no public name for it)
            _check_cells(sizes.get(member, 0))
            markup = _read_markup(archive, member)
            _check_formulas(archive, markup)
            grid = Grid.from_rows(_fill_merged(_sheet_rows(page), markup.merged, notes))
            if book.epoch.year == 1904:
                grid.serial_offset = _DAYS_TO_1904
                notes.append("The workbook counts its dates from 1904, and they were read so.")
    if hidden := sorted(set(markup.hidden_rows).intersection(grid.lines.tolist())):
        notes.append(
            doubt(
                f"The rows {listing(hidden, 5)} are hidden or filtered out, and were read like "
                "the others. Delete them if they do not belong, or show them if they do."
            )
        )
    grid.unit = "row"
    grid.decimal = "."
    grid.notes = notes
    return grid


def _choose_sheet(book: Any, sheet: str | None) -> tuple[Any, list[str]]:
    tops = {page.title: list(islice(_sheet_rows(page), 30)) for page in book.worksheets}
    filled = [name for name, top in tops.items() if top]
    # A sheet of remarks has one cell to a row.
    wide = [name for name in filled if sum(sum(map(bool, row)) > 1 for _, row in tops[name]) > 1]
    candidates = wide if sheet is None and wide else filled
    page = choose_table({name: book[name] for name in candidates}, sheet, "sheet")
    if sheet is None and len(filled) > 1:
        return page, [f"The sheet '{page.title}' was read, as the others hold no table."]
    return page, []


def _check_cells(n: int) -> None:
    limits.check(n, limits.SHEET_CELLS, "cells in the sheet", "Save it as CSV.")


def _chunks(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    """Give a member in pieces that part no tag."""
    rest = b""
    with archive.open(member) as stream:
        while chunk := stream.read(_CHUNK):
            whole, end, after = chunk.rpartition(b">")
            yield rest + whole + end
            rest = after[-1000:]


def _count_cells(archive: zipfile.ZipFile, member: str) -> int:
    """Count a large sheet's cells from their tags, in a hundredth of the time of parsing them."""
    if archive.getinfo(member).file_size < len("<c/>") * limits.SHEET_CELLS:
        return 0
    n = 0
    tag = b""
    for chunk in _chunks(archive, member):
        if not tag:
            root = re.search(rb"<(\w+:)worksheet", chunk)
            tag = b"<" + (root[1] if root else b"") + b"c"
        n += chunk.count(tag + b" ") + chunk.count(tag + b">")
    return n


def _read_markup(archive: zipfile.ZipFile, member: str) -> _Markup:
    markup = _Markup()
    row = 0
    are_zero = True
    if not any(map(_UNUSUAL.search, _chunks(archive, member))):
        return markup
    with archive.open(member) as stream:
        for _, element in iterparse(stream):
            space, brace, tag = element.tag.rpartition("}")
            if tag == "mergeCell":
                markup.merged.append(element.attrib["ref"])
            elif tag == "c" and element.find(f"{space}{brace}f") is not None:
                value = element.findtext(f"{space}{brace}v")
                place = element.get("r") or f"in row {row + 1}"
                # A formula may well give empty text.
                if not value and element.get("t") not in ("str", "inlineStr"):
                    markup.unworked = markup.unworked or place
                are_zero = are_zero and value == "0"
                markup.zero = (markup.zero or place) if are_zero else None
            elif tag == "row":
                row = int(float(element.get("r", row + 1)))
                if element.get("hidden") in ("1", "true"):
                    markup.hidden_rows.append(row)
                element.clear()
    return markup


def _check_formulas(archive: zipfile.ZipFile, markup: _Markup) -> None:
    """Refuse formulas that were never worked out; some programs store 0 for each of those."""
    place = markup.unworked
    if markup.zero and "xl/workbook.xml" in archive.namelist():
        is_stale = re.search(rb"fullCalcOnLoad=.[1t]", archive.read("xl/workbook.xml"))
        place = markup.zero if is_stale else None
    if place:
        raise BayesdemogError(
            f"cell {place} holds a formula whose value was not saved with it. Open the workbook "
            "in a spreadsheet program and save it again, or save it as CSV."
        )


def _sheet_rows(page: Any) -> _Rows:
    page.reset_dimensions()  # some programs state them wrongly, which would cut the data short
    n_cells = 0
    for number, values in enumerate(page.iter_rows(values_only=True), 1):
        n_cells += len(values) or 1
        _check_cells(n_cells)
        # Excel keeps 15 digits, however many it writes.
        row = [cell_text(float(x) if type(x) is int and 1e15 <= x < 1e308 else x) for x in values]
        while row and not row[-1].strip():
            row.pop()
        if row:
            yield number, row


def _fill_merged(rows: _Rows, merged: list[str], notes: list[str]) -> _Rows:
    """Give each cell of a merged range the value that the range shows."""
    from openpyxl.utils import range_boundaries

    beginning = defaultdict(list)
    for name in merged:
        left, top, right, bottom = range_boundaries(name)
        beginning[top].append((name, left - 1, right, bottom))
    active: list[tuple[str, int, int, int, str]] = []
    filled: dict[str, None] = {}
    for number, row in rows:
        active = [x for x in active if x[3] >= number]
        for name, left, right, bottom in beginning.get(number, ()):
            if value := "".join(row[left : left + 1]):
                # A title, or a word above several columns, is not a value of each.
                is_title = sum(map(bool, row)) == 1 or re.search(r"[^\W\d_]{3}", value)
                active.append((name, left, left + 1 if is_title else right, bottom, value))
        for name, left, right, _, value in active:
            row += [""] * (right - len(row))
            if row[left:right] != [value] * (right - left):
                row[left:right] = [value] * (right - left)
                filled[name] = None
        yield number, row
    if filled:
        notes.append(
            f"Each of the merged cells {listing(filled, 5)} took the value that they show."
        )
