"""Summarise labelled draws."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    import xarray as xr


def summarise(draws: "xr.DataArray", estimate: Any = None) -> pd.DataFrame:
    """Give `estimate` (by default the mean), `sd`, `lower` and `upper` over the draws."""
    values = draws.transpose("draw", ...).values.reshape(draws.sizes["draw"], -1)
    with np.errstate(invalid="ignore"):
        lower, upper = np.quantile(values, [0.025, 0.975], axis=0, method="inverted_cdf")
        sd = values.std(axis=0, ddof=1) if len(values) > 1 else 0 * values[0]
    centre = values.mean(axis=0) if estimate is None else np.ravel(estimate)
    first = draws.isel(draw=0, drop=True)
    index = first.to_series().index if first.ndim else pd.Index([draws.name], name="quantity")
    return pd.DataFrame({"estimate": centre, "sd": sd, "lower": lower, "upper": upper}, index)
