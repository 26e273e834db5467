"""Keep codes for "missing", and slips of the pen, out of a series of numbers."""

from collections.abc import Sequence

import numpy as np

from bayesdemog.base import Floats, listing
from bayesdemog.data.tables import Column, far_values, likely_codes, warn_of


def checked(
    source: str,
    column: Column,
    values: Floats,
    missing: Sequence[float] | None,
    are_counts: bool = False,
) -> Floats:
    """Give NaN for the codes in `missing`. If that is not stated, ask about any likely code."""
    if missing is not None:
        return np.where(np.isin(values, missing), np.nan, values)
    # A count of 99 among smaller ones is no rarity.
    if codes := [x for x in likely_codes(values) if not (are_counts and 0 <= x < 999)]:
        row = int(np.isin(values, codes).argmax())
        column.fail(
            row,
            f"{values[row]:.12g} is far from the other values, and could be a code for a missing "
            f"one. Set missing=[{_spelt(codes)}] if so, or missing=[] if it is a value.",
        )
    warn_of(x + " If it is right, set missing=[]." for x in far_doubts(source, column, values))
    return values


def far_doubts(source: str, column: Column, values: Floats) -> list[str]:
    """Give a warning, if some values lie far from the rest."""
    if not (far := far_values(values)):
        return []
    line = column.lines[np.isin(values, far).argmax()]
    return [
        f"{source}: {column.unit} {line}: {_spelt(far)} is far from the other values. Correct it "
        "if it is a slip, or leave it out if it stands for a missing value."
    ]


def _spelt(values: list[float]) -> str:
    return listing((repr(x).removesuffix(".0") for x in values), 20)
