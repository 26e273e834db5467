"""Answer what `Fit.rates` and `Fit.predict` are asked."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base import BayesdemogError, BayesdemogWarning, limits, listing
from bayesdemog.model.design import plain_table
from bayesdemog.model.fit import Results
from bayesdemog.model.prediction._cells import rows_by_cell
from bayesdemog.model.prediction._contrasts import (
    averaged,
    check_variable,
    differences,
    on_grid,
    warn_if_unlike,
)
from bayesdemog.model.prediction._estimates import estimates, unknowns
from bayesdemog.model.prediction._rows import Rows, fitted_rows
from bayesdemog.quantities import CONFOUNDED


def rates_at(
    fit: Results, parameter: str, at: Mapping[str, Any] | None, rest: bool
) -> xr.DataArray:
    """See `Fit.rates`."""
    if at is None and not rest:
        return fit.labelled_rates(parameter)
    rows, leading = _rows(fit, parameter, at, rest), fit.coefficients.shape[:-1]
    _known(fit, rows)
    _check_size(fit, rows)
    values = rows.values(unknowns(fit)[0]).reshape(*leading, -1)
    coords = dict(zip(("chain", "draw"), map(np.arange, leading), strict=False))
    found = rows.labelled(values, coords)
    single = [key for key, x in (at or {}).items() if not pd.api.types.is_list_like(x)]
    return found.squeeze([key for key in single if key in found.dims])


def predict(
    fit: Results, parameter: str, at: Mapping[str, Any] | None,
    mean: str | Sequence[str], difference: str | None, rest: bool,
) -> pd.DataFrame:  # fmt: skip
    """See `Fit.predict`."""
    rows = _rows(fit, parameter, at, rest)
    over = list(mean) if pd.api.types.is_list_like(mean) else [] if mean is None else [str(mean)]
    for name in over:
        check_variable(rows, name, "mean")
    if difference is not None:
        check_variable(rows, difference, "difference")
        if difference in over:
            raise BayesdemogError(f"'{difference}' is in both mean and difference. Keep one.")
    rows = on_grid(rows)
    rows = rows.take(np.flatnonzero(_known(fit, rows)))
    if not len(rows.table):
        raise BayesdemogError(
            f"The fit has no rate of {parameter} there. See model.design('{parameter}')."
        )
    if over and difference is not None:
        warn_if_unlike(rows, over, difference)
    rows = averaged(rows, over) if over else rows
    rows = rows if difference is None else differences(rows, difference)
    _check_size(fit, rows)
    is_share = difference is None and not rows.rates.is_ratio
    found = estimates(fit, lambda x, _: rows.values(x), is_share=is_share)
    if (found["note"] == CONFOUNDED).any():
        warnings.warn(
            f"The data cannot identify {_names(rows, found['note'] == CONFOUNDED)}, as it holds a "
            "confounded rate, such as the last survival. Do not report it; leave that rate out by "
            "giving the others in at.",
            BayesdemogWarning,
            stacklevel=3,
        )
    return plain_table(rows.table).join(found)


def _rows(fit: Results, parameter: str, at: Mapping[str, Any] | None, rest: bool) -> Rows:
    if not isinstance(at, Mapping | None):
        raise BayesdemogError('at should give values by variable, as in {"mass": [400, 500]}.')
    rates = fit.model.rates_of(parameter)
    return rows_by_cell(fit.model, parameter, at or {}, rest) if at or rest else fitted_rows(rates)


def _check_size(fit: Results, rows: Rows) -> None:
    size = len(rows.table) * fit.coefficients[..., 0].size
    limits.check(size, limits.MODEL_CELLS, "draws of rates", "Give fewer values, or take a mean.")


def _known(fit: Results, rows: Rows) -> Any:
    """Say which rows the fit determines, and warn of the others."""
    is_known = np.isfinite(rows.values(unknowns(fit, 1)[0])[0])
    if not is_known.all():
        warnings.warn(
            f"The fit says nothing of {_names(rows, ~is_known)}: its formula has no coefficient "
            "for that combination, which the data lack. No value is given there.",
            BayesdemogWarning,
            stacklevel=4,
        )
    return is_known


def _names(rows: Rows, chosen: Any) -> str:
    table, name = plain_table(rows.table)[rows.keys][np.asarray(chosen)], rows.rates.name
    places = (", ".join(f"{k} {x}" for k, x in row.items()) for row in table.to_dict("records"))
    return listing((f"{name} ({place})" for place in places), 4) or f"this value of {name}"
