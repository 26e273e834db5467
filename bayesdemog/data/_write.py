"""Write tables so that no spreadsheet takes a label for a formula."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

_FORMULA = re.compile(r"'*[=+\-@]")
_NUMBER = re.compile(r"[-+]?\d+\.?\d*")


def _as_text(value: Any) -> Any:
    """Put a quote before text that a spreadsheet would run; the readers take it off again."""
    is_risky = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if is_risky else value


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table as UTF-8, without its index."""
    safe = {
        _as_text(name): column
        if pd.api.types.is_numeric_dtype(column)
        else column.astype(object).map(_as_text).astype(object)
        for name, column in table.items()
    }
    pd.DataFrame(safe).to_csv(path, index=False, encoding="utf-8", lineterminator="\n")
