"""Spell a table as CSV, to the letter as pandas does, but quickly enough for a million rates."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from bayesdemog.base._arrays import Floats

# What a spreadsheet would run.
FORMULA = re.compile(r"'*[=+\-@]")
_NUMBER = re.compile(r"[-+]?\d+\.?\d*")
_ROWS_AT_ONCE = 20_000


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Spell a table as CSV, with a quote before any label that a spreadsheet would run."""
    empty = '""' if table.shape[1] == 1 else ""  # a blank line would be skipped
    parts = [f"{','.join(_label(name) or empty for name in table.columns)}\n".encode()]
    for low in range(0, len(table) if table.shape[1] else 0, _ROWS_AT_ONCE):
        columns = [_cells(x, empty) for _, x in table.iloc[low : low + _ROWS_AT_ONCE].items()]
        lines = compute.binary_join_element_wise(*columns, ",").to_pylist()
        parts.append("\n".join([*lines, ""]).encode())
    return b"".join(parts)


def csv_text(table: pd.DataFrame) -> str:
    """Spell a table as CSV text, with a quote before any label that a spreadsheet would run."""
    return csv_bytes(table).decode()


def _label(value: Any) -> str:
    text = str(value)
    if isinstance(value, str) and FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if re.search('[,"\r\n]', text) else text


def _cells(column: pd.Series, empty: str) -> Any:
    if column.dtype == np.float64:
        return _numbers(column.to_numpy(), empty)
    codes, levels = pd.factorize(column)
    values = levels.astype(str) if levels.dtype.kind in "Mf" else levels.tolist()
    texts = pa.array([*(_label(x) or empty for x in values), empty], pa.string())
    return texts.take(codes % len(texts))


def _numbers(values: Floats, empty: str) -> Any:
    """Arrow finds the same shortest digits as Python, but has its own exponents and no ".0"."""
    with np.errstate(invalid="ignore"):
        differs = ~((np.abs(values) >= 1e-4) & (np.abs(values) < 1e9) & (values % 1 != 0))
    in_python = pa.array(
        [repr(x) if x == x else empty for x in values[differs].tolist()], pa.string()
    )
    return compute.replace_with_mask(
        pa.array(values).cast(pa.string()), pa.array(differs), in_python
    )
