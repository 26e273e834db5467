"""Spell tables for a terminal, for a notebook and for JSON."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd


def spelled(table: pd.DataFrame, decimals: int) -> pd.DataFrame:
    """Give text cells: short numbers, blanks for what is missing, and no empty column."""
    texts = {k: _column_text(column, decimals) for k, (_, column) in enumerate(table.items())}
    cells = pd.DataFrame(texts, dtype=object).set_axis(table.columns, axis=1)
    return cells.loc[:, (cells != "").any().to_numpy()]


def _column_text(column: pd.Series, decimals: int) -> list[str]:
    """Spell a column's numbers with as many decimals as suit their size."""
    values = column.astype(object).tolist()
    sizes = [abs(value) for value in values if isinstance(value, float) and np.isfinite(value)]
    if all(size % 1 == 0 for size in sizes):
        decimals = 0
    elif max(sizes) >= 100:
        decimals = 2
    return [_value_text(value, decimals) for value in values]


def _value_text(value: Any, decimals: int) -> str:
    if not isinstance(value, float):
        return "" if value is None or value is pd.NA else str(value)
    if np.isnan(value):
        return ""
    if 0 < abs(value) < 10.0**-decimals:
        return f"{value:.1e}"
    return f"{value + 0.0:.{decimals}f}"  # adding zero turns -0.0 into 0.0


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
