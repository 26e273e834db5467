"""Spell tables for a terminal, for a notebook and for JSON."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd


def spelled(table: pd.DataFrame, decimals: int) -> pd.DataFrame:
    """Give text cells: short numbers, blanks for what is missing, and no empty column."""

    def column_text(column: pd.Series) -> list[str]:
        values = column.astype(object).tolist()
        sizes = [abs(x) for x in values if isinstance(x, float) and np.isfinite(x)]
        is_whole = all(x % 1 == 0 for x in sizes)
        digits = 0 if is_whole else decimals if max(sizes) < 100 else 2

        def spell(x: Any) -> str:
            if not isinstance(x, float):
                return "" if x is None or x is pd.NA else str(x)
            is_tiny = 0 < abs(x) < 10.0**-digits
            return "" if np.isnan(x) else f"{x:.1e}" if is_tiny else f"{x + 0.0:.{digits}f}"

        return [spell(x) for x in values]

    cells = pd.DataFrame(
        {k: column_text(x) for k, (_, x) in enumerate(table.items())}, dtype=object
    )
    cells = cells.set_axis(table.columns, axis=1)
    return cells.loc[:, (cells != "").any().to_numpy()]


def _ends_of(table: pd.DataFrame, max_rows: int | None) -> pd.DataFrame:
    """Spell the first and last rows of a long table, with a row of dots between them."""
    if max_rows is None or len(table) <= max_rows:
        return spelled(table, 4)
    cells = spelled(table.iloc[np.r_[: max_rows // 2 + 1, -(max_rows // 2) : 0]], 4).copy()
    cells.iloc[max_rows // 2] = "..."
    return cells


def table_text(table: pd.DataFrame, max_rows: int | None = None) -> str:
    """Give a table for a terminal."""
    return _ends_of(table, max_rows).to_string(index=False)


def notebook_html(heading: str, *parts: str | pd.DataFrame) -> str:
    """Give paragraphs and tables for Jupyter, in which labels are neither markup nor formulas."""
    blocks = [
        f"<p>{escape(x)}</p>"
        if isinstance(x, str)
        else _ends_of(x, 30).to_html(index=False, border=0)
        for x in parts
        if len(x)
    ]
    body = f"<p><strong>{escape(heading)}</strong></p>{''.join(blocks)}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def json_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Give the rows as plain values, with None for what is missing or infinite."""
    return [
        {
            str(key): None if pd.isna(x) or (isinstance(x, float) and np.isinf(x)) else x
            for key, x in row.items()
        }
        for row in table.to_dict("records")
    ]
