"""Labelled arrays of draws, whose attributes carry the unit, the subject and the notes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesdemog.quantities._intervals import CI_PROB
from bayesdemog.quantities._notes import Note
from bayesdemog.quantities._quantity import AT_MEAN_RATES, MEAN, Quantity, Sample, attributes
from bayesdemog.quantities._units import TimeUnit

if TYPE_CHECKING:
    import xarray as xr


def described(
    draws: "xr.DataArray",
    unit: TimeUnit | None = None,
    subject: str = "",
    notes: Sequence[Note] = (),
) -> "xr.DataArray":
    """Give the array with these among its attributes. Its own notes stay."""
    return draws.assign_attrs(attributes(unit, subject, [*notes_in(draws), *notes]))


def notes_in(draws: "xr.DataArray | pd.DataFrame") -> tuple[Note, ...]:
    """Give the notes of an array or a table. Each text holds its remedy."""
    # netCDF gives back a list of one text as that text.
    codes = np.atleast_1d(draws.attrs.get("note_codes", [])).tolist()
    sentences = np.atleast_1d(draws.attrs.get("notes", [])).tolist()
    return tuple(map(Note, codes, sentences))


def unit_in(draws: "xr.DataArray | pd.DataFrame") -> TimeUnit | None:
    """Give the unit of time of an array or a table, if it has one."""
    name = draws.attrs.get("time_unit")
    return None if name is None else TimeUnit.named(name)


def quantity_in(draws: "xr.DataArray", estimate: Any = None) -> Quantity:
    """Give an array with the dimension `draw` as a quantity. `estimate` replaces the means."""
    values = draws.transpose("draw", ...).values.reshape(draws.sizes["draw"], -1)
    centre = None if estimate is None else np.ravel(estimate)
    kind = MEAN if estimate is None else AT_MEAN_RATES
    return Quantity(
        labels=_index(draws).to_frame(index=False),
        uncertainty=Sample(values, centre, method="inverted_cdf", kind=kind),
        unit=unit_in(draws),
        subject=draws.attrs.get("subject", ""),
        notes=notes_in(draws),
    )


def summarise(
    draws: "xr.DataArray", estimate: Any = None, ci_prob: float = CI_PROB
) -> pd.DataFrame:
    """Give `estimate` (by default the mean), `sd`, `lower` and `upper`, indexed by the labels."""
    table = quantity_in(draws, estimate).table(ci_prob)
    return table[["estimate", "sd", "lower", "upper"]].set_axis(_index(draws))


def _index(draws: "xr.DataArray") -> pd.Index:
    first = draws.isel(draw=0, drop=True)
    if first.ndim:
        return first.to_series().index
    return pd.Index([draws.name], name="quantity")
