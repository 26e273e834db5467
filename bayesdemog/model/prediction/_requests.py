"""Answer what `Fit.rates` and `Fit.predict` are asked."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base import BayesdemogError, Flags, label_text, limits, listing, suggestion
from bayesdemog.model.design import plain_table
from bayesdemog.model.fit import Maximum, Results
from bayesdemog.model.prediction._cells import rows_by_cell
from bayesdemog.model.prediction._contrasts import (
    UNLIKE,
    AnyRows,
    averaged,
    check_variable,
    differences,
    on_grid,
    unlike_means,
)
from bayesdemog.model.prediction._estimates import unidentified, unknowns
from bayesdemog.model.prediction._rows import DerivedRows, Rows, fitted_rows
from bayesdemog.quantities import (
    BOUNDARY,
    CONFOUNDED,
    NO_DATA,
    Note,
    Quantity,
    Scale,
    described,
    warn,
)


def rates_at(
    results: Results, parameter: str, at: Mapping[str, Any] | None, rest: bool
) -> xr.DataArray:
    """See `Fit.rates`."""
    if at is None and not rest:
        return results.labelled_rates(parameter)
    if results.derived_rates(parameter) is not None:
        raise BayesdemogError(
            f"{parameter} is no rate of the histories' formulas, so rates takes neither at nor "
            f"rest for it. Use fit.rates('{parameter}').sel(...), or fit.predict."
        )
    rows = _rows(results, parameter, at, rest)
    _, notes = _known(results, rows)
    warn([*rows.notes, *notes], stacklevel=3)
    _check_size(results, rows)
    leading = results.coefficients.shape[:-1]
    values = rows.values(unknowns(results)[0]).reshape(*leading, -1)
    coords = dict(zip(("chain", "draw"), map(np.arange, leading), strict=False))
    array = rows.labelled(values, coords)
    single = [key for key, x in (at or {}).items() if not pd.api.types.is_list_like(x)]
    array = array.squeeze([key for key in single if key in array.dims])
    quantity = rows.quantity(results, most=1)
    labels = quantity.labels[rows.keys]
    flagged = {
        code: _names(parameter, labels, is_flagged)
        for code, is_flagged in quantity.flags.items()
        if is_flagged.any()
    }
    return described(results.with_notes(array, parameter, flagged), notes=rows.notes)


def predict(
    results: Results,
    parameter: str,
    at: Mapping[str, Any] | None = None,
    mean: str | Sequence[str] | None = (),
    difference: str | None = None,
    rest: bool = False,
) -> Quantity:
    """See `Fit.predict`."""
    if pd.api.types.is_list_like(mean):
        over = list(mean or ())
    else:
        over = [] if mean is None else [str(mean)]
    derived = results.derived_rates(parameter)
    if derived is not None:
        chosen = _chosen(DerivedRows(parameter, derived), at, rest)
        _check_contrasts(chosen, over, difference)
        return _contrasted(results, chosen, over, difference)

    rows = _rows(results, parameter, at, rest)
    _check_contrasts(rows, over, difference)
    rows = on_grid(rows)
    is_known, notes = _known(results, rows)
    if not is_known.any():
        raise BayesdemogError(
            f"The fit has no rate of {parameter} there. See model.design('{parameter}')."
        )
    rows = rows.take(np.flatnonzero(is_known))
    if rest:
        # The rest of a row may be at 0 while none of its estimated rates is at 0 or 1.
        flags = unidentified(results, lambda point, _: rows.values(point), Scale.PROBABILITY)
        rows = replace(rows, flags={**rows.flags, **flags})
    return _contrasted(results, rows, over, difference).noted(*notes)


def _row_notes(results: Results, name: str, quantity: Quantity, keys: Sequence[str]) -> list[Note]:
    """Name the rows that hold a confounded rate, or one on the boundary."""
    notes = []
    is_confounded = quantity.has(CONFOUNDED)
    if is_confounded.any():
        text = (
            f"The data cannot identify {_names(name, quantity.labels[list(keys)], is_confounded)}, "
            "as it holds a confounded rate, such as the last survival."
        )
        remedy = "Do not report it; leave that rate out by giving the others in at."
        notes.append(Note(CONFOUNDED, text, remedy))
    is_on_boundary = quantity.has(BOUNDARY) & ~is_confounded
    if isinstance(results, Maximum) and is_on_boundary.any():
        names = _names(name, quantity.labels[list(keys)], is_on_boundary)
        text = (
            f"There is no interval for {names}, as it holds a rate on the boundary, which has no "
            "standard error."
        )
        notes.append(Note(BOUNDARY, text, "Use NUTS for an interval."))
    return notes


def _check_contrasts(rows: AnyRows, over: list[str], difference: str | None) -> None:
    for name in over:
        check_variable(rows, name, "mean")
    if difference is not None:
        check_variable(rows, difference, "difference")
        if difference in over:
            raise BayesdemogError(f"'{difference}' is in both mean and difference. Keep one.")


def _contrasted(
    results: Results, rows: AnyRows, over: list[str], difference: str | None
) -> Quantity:
    """Take any means and then any differences, and evaluate them."""
    unlike = unlike_means(rows, over, difference) if over and difference is not None else []
    if over:
        rows = averaged(rows, over)
    if difference is not None:
        rows = differences(rows, difference)
    _check_size(results, rows)
    quantity = rows.quantity(results, None if difference is None else Scale.REAL)
    if unlike:
        quantity = quantity.flagged(UNLIKE, np.ones(len(quantity), bool))
    return quantity.noted(*unlike, *_row_notes(results, rows.name, quantity, rows.keys))


def _chosen(rows: DerivedRows, at: Mapping[str, Any] | None, rest: bool) -> DerivedRows:
    """Keep the rows that have the labels in `at`, in its order."""
    if rest:
        raise BayesdemogError(f"{rows.name} is in no row, so it has no rest. Leave rest out.")
    _check_at(at)
    for key, values in (at or {}).items():
        check_variable(rows, key, "at")
        labels = rows.table[key].map(label_text).to_numpy()
        wanted = values if pd.api.types.is_list_like(values) else [values]
        places = []
        for label in dict.fromkeys(map(label_text, wanted)):
            if label not in labels:
                hint = suggestion(label, dict.fromkeys(labels))
                raise BayesdemogError(f"at: {rows.name} has no {key} '{label}'. {hint}")
            places.append(np.flatnonzero(labels == label))
        if not places:
            raise BayesdemogError(f"at: give {key} one value, or a list of them.")
        rows = rows.take(np.concatenate(places))
        column = rows.table[key].astype(object)
        ordered = rows.table.assign(**{key: pd.Categorical(column, column.unique())})
        rows = replace(rows, evaluated=replace(rows.evaluated, labels=ordered))
    return rows


def _check_at(at: object) -> None:
    if not isinstance(at, Mapping | None):
        raise BayesdemogError('at should give values by variable, as in {"mass": [400, 500]}.')


def _rows(results: Results, parameter: str, at: Mapping[str, Any] | None, rest: bool) -> Rows:
    _check_at(at)
    rates = results.definition.rates_of(parameter)
    return (
        rows_by_cell(results.definition, parameter, at or {}, rest)
        if at or rest
        else fitted_rows(rates)
    )


def _check_size(results: Results, rows: Rows | DerivedRows) -> None:
    size = len(rows.table) * results.coefficients[..., 0].size
    limits.check(size, limits.MODEL_CELLS, "draws of rates", "Give fewer values, or take a mean.")


def _known(results: Results, rows: Rows) -> tuple[Flags, list[Note]]:
    """Say which rows the fit determines, with a note on any others."""
    is_known = np.isfinite(rows.values(unknowns(results, 1)[0])[0])
    if is_known.all():
        return is_known, []
    names = _names(rows.name, plain_table(rows.table)[rows.keys], ~is_known)
    text = (
        f"The fit says nothing of {names}: its formula has no coefficient for that combination, "
        "which the data lack. No value is given there."
    )
    return is_known, [Note(NO_DATA, text)]


def _names(name: str, labels: pd.DataFrame, chosen: Flags) -> str:
    if labels.columns.empty:
        return f"this value of {name}"
    records = labels[chosen].head(5).to_dict("records")
    places = (", ".join(f"{key} {label}" for key, label in row.items()) for row in records)
    return listing((f"{name} ({place})" for place in places), 4)
