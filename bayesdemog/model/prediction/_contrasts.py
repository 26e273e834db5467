"""Means of rates over some variables, and differences between the levels of one."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from bayesdemog.base import (
    BayesdemogError,
    distinct,
    label_text,
    listing,
    suggestion,
)
from bayesdemog.model.design import plain_table
from bayesdemog.model.prediction._rows import DerivedRows, Rows, picking
from bayesdemog.quantities import Note

UNLIKE = "averaged over different values"

AnyRows = TypeVar("AnyRows", Rows, DerivedRows)


def on_grid(rows: Rows) -> Rows:
    """Give a row for each place of the labelled array that holds a rate, in its order."""
    if not rows.keys:
        return rows.take(np.arange(min(len(rows.table), 1)))
    if not rows.rates.on_grid:
        return rows
    grid = rows.labelled(np.arange(len(rows.table), dtype=float), {})
    places = np.argwhere(np.isfinite(grid.values))
    table = rows.table.iloc[grid.values[tuple(places.T)].astype(int)].copy()
    weights = picking(table.index.to_numpy(), len(rows.table))
    for key, codes in zip(rows.keys, places.T, strict=True):
        table[key] = pd.Categorical.from_codes(codes, pd.Index(grid[key].values))
    return rows.combined(weights, table)


def check_variable(rows: AnyRows, name: object, option: str) -> None:
    """Refuse a name that does not label the rows."""
    if name not in rows.keys:
        hint = suggestion(name, rows.keys) if rows.keys else f"Leave {option} out."
        hint = "Use 'time', or give it values in at." if name in list(rows.table) else hint
        raise BayesdemogError(
            f"{option}: the rates of {rows.name} are not labelled by '{name}'. {hint}"
        )


def averaged(rows: AnyRows, over: Sequence[str]) -> AnyRows:
    """Give the means over some keys, in which each row counts once."""
    kept = [key for key in rows.keys if key not in over]
    group, firsts = distinct((rows.table[key] for key in kept), len(rows.table))
    weights = sparse.diags_array(1 / np.bincount(group)) @ picking(group, len(firsts)).T
    table = rows.table.iloc[firsts]
    # Covariates of the occasions stay for as long as time does.
    columns = [x for x in table if x in kept or ("time" in kept and x not in rows.keys)]
    return rows.combined(sparse.csr_array(weights), table.drop(columns=list(over))[columns])


def unlike_means(rows: AnyRows, over: Sequence[str], between: str) -> list[Note]:
    """Give a note if the levels that are compared are averaged over different values."""
    table = rows.table
    others: list[str] = [key for key in rows.keys if key not in (*over, between)]
    group, _ = distinct((table[key] for key in others), len(table))
    place, _ = distinct((table[key] for key in (*others, *over)), len(table))
    levels = pd.Series(distinct([table[between]], len(table))[0])
    n_in_place = levels.groupby(place).transform("nunique")
    n_in_group = levels.groupby(group).transform("nunique")
    if (n_in_place == n_in_group).all():
        return []
    text = (
        f"The levels of {between} have rates of {rows.name} at different values of "
        f"{listing(over)}, and their means may differ for that reason alone."
    )
    return [Note(UNLIKE, text, "To compare like with like, give the same values in at.")]


def differences(rows: AnyRows, between: str) -> AnyRows:
    """Give each later level of a key less the first, wherever the other keys are the same."""
    levels = pd.Categorical(rows.table[between]).remove_unused_categories()
    group, firsts = distinct((rows.table[x] for x in rows.keys if x != between), len(levels))
    base = np.full(len(firsts), -1)
    base[group[levels.codes == 0]] = np.flatnonzero(levels.codes == 0)
    later = np.flatnonzero((levels.codes > 0) & (base[group] >= 0))
    if not len(later):
        raise BayesdemogError(
            f"difference: no two levels of {between} have rates of {rows.name} that are "
            "alike in the other variables. Give two levels, and name the others in at or in mean."
        )
    shown = plain_table(pd.DataFrame({between: levels.categories}))[between]
    names = np.array([f"{label_text(x)} - {label_text(shown[0])}" for x in shown], object)
    weights = picking(later, len(levels)) - picking(base[group[later]], len(levels))
    return rows.combined(
        weights, rows.table.iloc[later].assign(**{between: names[levels.codes[later]]})
    )
