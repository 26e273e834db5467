"""Get a table out of an R data file, with the care that any packed file needs."""

import bz2
import gzip
import lzma
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base import BayesdemogError, limits, listing, suggestion
from bayesdemog.data.tables._questions import Choice, Question, QuestionsError

_PACKINGS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
}


@contextmanager
def reading_as(kind: str) -> Iterator[None]:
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


def check_unpacked(size: int) -> None:
    """Refuse a file that would unpack to more than the limit."""
    limits.check(size, limits.UNPACKED_BYTES, "bytes in it when unpacked", "Save the data as CSV.")


def choose_table(tables: Mapping[str, Any], sheet: str | None, kind: str) -> Any:
    """Give the sheet or table that is named, or the only one."""
    folded = {name.casefold(): item for name, item in tables.items()}
    if sheet is not None:
        if sheet not in tables and sheet.casefold() not in folded:
            raise BayesdemogError(
                f"there is no {kind} '{sheet}' with data. {suggestion(sheet, tables)}"
            )
        return tables[sheet] if sheet in tables else folded[sheet.casefold()]
    if not tables:
        raise BayesdemogError(f"it has no {kind} with data. Check that it is the right file.")
    if len(tables) > 1:
        choices = [Choice({"sheet": name}, "to read that one") for name in tables]
        text = f"it has several {kind}s: {listing(tables)}."
        raise QuestionsError([Question("which sheet", text, tuple(choices[:12]))])
    return next(iter(tables.values()))


def read_r(path: Path, sheet: str | None) -> pd.DataFrame:
    """Give the data frame or matrix in an .rds or .rda file, or in a list within it."""
    import rdata

    with reading_as("an R data file"):
        with path.open("rb") as file:
            opener = _PACKINGS.get(file.read(2))
        if opener:
            with opener(path) as stream:
                size = 0
                while chunk := stream.read(1 << 20):
                    size += len(chunk)
                    check_unpacked(size)
        converters: dict[Any, Any] = {"Date": _r_dates, "POSIXct": _r_times, "data.frame": _r_frame}
        classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **converters}
        parsed = rdata.parser.parse_file(path, expand_altrep=True)
        tables = dict(_r_tables(rdata.conversion.convert(parsed, classes), ""))
    frame: pd.DataFrame = choose_table(tables, sheet, "table")
    for name, n in Counter(frame.attrs.pop("names", ())).items():
        if n > 1:
            raise BayesdemogError(f"{n} columns are called '{name}'. Rename all but one.")
    return frame


def _r_frame(columns: Any, attributes: Mapping[str, Any]) -> Any:
    """Keep the names as R has them: of two columns with one name, rdata gives only the last."""
    import rdata

    frame = rdata.conversion.DEFAULT_CLASS_MAP["data.frame"](columns, attributes)
    frame.attrs["names"] = [str(name) for name in attributes.get("names", ())]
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
