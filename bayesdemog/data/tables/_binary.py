"""Get a table out of an Excel workbook or an R data file."""

import bz2
import gzip
import lzma
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base import BayesdemogError, limits, listing, suggestion
from bayesdemog.data.tables._table import Grid, cell_text

_PACKINGS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
}


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one message."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except BayesdemogError:
        raise
    except Exception as error:
        raise BayesdemogError(
            f"it cannot be read as {kind} ({type(error).__name__}: {error!s:.100}). "
            "Save it again, or save it as CSV."
        ) from None


def _check_unpacked(size: int) -> None:
    limits.check(size, limits.UNPACKED_BYTES, "bytes in it when unpacked", "Save the data as CSV.")


def _choose(found: Mapping[str, Any], sheet: str | None, kind: str) -> Any:
    folded = {name.casefold(): item for name, item in found.items()}
    if sheet is not None:
        if sheet not in found and sheet.casefold() not in folded:
            raise BayesdemogError(
                f"there is no {kind} '{sheet}' with data. {suggestion(sheet, found)}"
            )
        return found[sheet] if sheet in found else folded[sheet.casefold()]
    if not found:
        raise BayesdemogError(f"it has no {kind} with data. Check that it is the right file.")
    if len(found) > 1:
        raise BayesdemogError(
            f"it has several {kind}s: {listing(found)}. Choose one, as in "
            f'sheet="{next(iter(found))}".'
        )
    return next(iter(found.values()))


def read_workbook(path: Path, sheet: str | None) -> Grid:
    """Give the cells of one sheet, as the values last shown for any formulas."""
    import openpyxl

    with _reading("an Excel workbook"):
        with zipfile.ZipFile(path) as archive:
            _check_unpacked(sum(member.file_size for member in archive.infolist()))
        with (
            path.open("rb") as file,
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
        ):
            tops = {page.title: list(islice(_sheet_rows(page), 30)) for page in book.worksheets}
            filled = [name for name, top in tops.items() if top]
            # A sheet of remarks has one cell to a row.
            wide = [
                name for name in filled if sum(sum(map(bool, row)) > 1 for _, row in tops[name]) > 1
            ]
            candidates = wide if sheet is None and wide else filled
            page = _choose({name: book[name] for name in candidates}, sheet, "sheet")
            grid = Grid.from_rows(_sheet_rows(page))
    if sheet is None and len(filled) > 1:
        grid.notes.append(f"The sheet '{page.title}' was read, as the others hold no table.")
    grid.unit, grid.decimal = "row", "."
    return grid


def _sheet_rows(page: Any) -> Iterator[tuple[int, list[str]]]:
    page.reset_dimensions()  # some programs state them wrongly, which would cut the data short
    n_cells = 0
    for number, values in enumerate(page.iter_rows(values_only=True), 1):
        n_cells += len(values) + 1
        limits.check(n_cells, limits.CELLS // 10, "cells in the sheet", "Save it as CSV.")
        # Excel keeps 15 digits, however many it writes.
        row = [cell_text(float(x) if type(x) is int and 1e15 <= x < 1e308 else x) for x in values]
        while row and not row[-1].strip():
            row.pop()
        if row:
            yield number, row


def read_r(path: Path, sheet: str | None) -> pd.DataFrame:
    """Give the data frame or matrix in an .rds or .rda file, or in a list within it."""
    import rdata

    with _reading("an R data file"):
        with path.open("rb") as file:
            opener = _PACKINGS.get(file.read(2))
        if opener:
            with opener(path) as stream:
                size = 0
                while chunk := stream.read(1 << 20):
                    size += len(chunk)
                    _check_unpacked(size)
        classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _r_dates, "POSIXct": _r_times}
        parsed = rdata.parser.parse_file(path, expand_altrep=True)
        tables = dict(_r_tables(rdata.conversion.convert(parsed, classes), ""))
    frame: pd.DataFrame = _choose(tables, sheet, "table")
    return frame


def _r_dates(days: Any, attributes: Mapping[str, Any]) -> Any:
    return pd.to_datetime(np.ma.filled(np.ma.asarray(days, float), np.nan), unit="D").to_numpy()


def _r_times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    times = pd.to_datetime(np.asarray(seconds, float), unit="s", utc=True)
    zone = str(np.ravel(attributes.get("tzone", ""))[0])
    if not zone:  # R would show them in the zone of whichever computer opens the file
        return np.array([f"{time} (no time zone was saved)" for time in times], object)
    return times.tz_convert(zone).tz_localize(None).to_numpy()


def _r_tables(item: Any, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(item, pd.DataFrame):
        yield name, item
    elif isinstance(item, xr.DataArray) and item.ndim == 2:
        yield name, pd.DataFrame(item.values, columns=item[item.dims[1]].values)
    elif isinstance(item, np.ndarray) and item.ndim == 2:
        yield name, pd.DataFrame(item)
    elif isinstance(item, Mapping | list):
        for key, inner in item.items() if isinstance(item, Mapping) else enumerate(item, 1):
            yield from _r_tables(inner, f"{name}${key}".lstrip("$"))
