"""Vital rates that are given as arrays of draws."""

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base import BayesdemogError, Flags, Floats, label_text, listing
from bayesdemog.population.vital_rates._intervals import is_one_step
from bayesdemog.population.vital_rates._sources import (
    Caveat,
    Mark,
    RateSource,
    Sampling,
    StatedRate,
    sorted_by_age,
)
from bayesdemog.population.vital_rates._steps import (
    OTHER_UNIT,
    Conversion,
    ConvertedRate,
    units_in_step,
)
from bayesdemog.quantities import Note, TimeUnit, notes_in, unit_in

_ROUNDING = 1e-6


class DrawnRate(RateSource):
    """Labelled draws, as `Fit.rates` gives them."""

    def __init__(self, array: xr.DataArray) -> None:
        others = [str(dim) for dim in array.dims if dim not in ("chain", "draw", "age", "time")]
        if others:
            raise BayesdemogError(
                f"it varies by {listing(others)}. Choose one value of each, as in "
                f".sel({others[0]}=...)."
            )
        self._name = str(array.name or "this rate")
        self.notes = notes_in(array)
        self.unit = unit_in(array)
        self._is_survival = self.unit is not None and "survival" in self._name
        self._is_altered = _is_altered(array)
        # A move between states is the chance in a whole interval, however many units that lasts.
        self._lengths = np.atleast_1d(array.attrs.get("intervals", 1.0))
        if self.unit is None and "interval_unit" in array.attrs:
            self.unit = TimeUnit.named(array.attrs["interval_unit"])
        ages = list(array["age"].values) if "age" in array.dims else [0]
        self.years = tuple(map(label_text, array["time"].values)) if "time" in array.dims else ()
        confounded = list(map(label_text, array.attrs.get("confounded_times", ())))
        array = array.drop_vars(list(array.coords))
        array = array.expand_dims(
            [x for x in ("chain", "draw", "age", "time") if x not in array.dims]
        )
        values = array.transpose("chain", "draw", "age", "time").values.astype(float)
        self.edges, self._values = sorted_by_age(ages, values.reshape(-1, *values.shape[2:]))
        self.is_uncertain = len(self._values) > 1
        self.n_draws = len(self._values) if self.is_uncertain else None
        self._is_confounded = np.broadcast_to(
            np.isin(self.years or [""], confounded), self._values.shape[1:]
        )
        if not self._is_confounded.all():
            self._values[:, self._is_confounded] = np.nan

    def in_step(self, step: TimeUnit) -> RateSource:
        per_step = units_in_step(self.unit, step)
        if self.unit is None or per_step == 1:
            return self
        if self._is_survival and not self.years:
            source = copy(self)
            if self._is_altered:
                source.notes = (*self.notes, self._about_arithmetic(self.unit, step))
            return ConvertedRate(source, Conversion(self.unit, step))
        other = copy(self)
        other._lengths = self._lengths / per_step  # noqa: SLF001
        is_right_length = is_one_step(self._lengths / per_step).all()
        if is_right_length and not self._is_survival and len(self.edges) == 1:
            return other
        other.is_converted = True
        cause = "varies by time" if self._is_survival else "is not a survival"
        other.refusal = (
            f"The array of {self._name} is from data in units of {self.unit.duration(1)} and "
            f"{cause}, so it cannot be converted to a step of {step.duration(1)}. Name it by its "
            f"fit and parameter instead, or state its value per {step.name}."
        )
        return other

    def _about_arithmetic(self, unit: TimeUnit, step: TimeUnit) -> Note:
        text = (
            f"The array of {self._name} has been changed since its fit gave it, but is still "
            f"labelled as a survival per {unit.name}, and is converted as one."
        )
        remedy = (
            f'If it is already per {step.name}, say so with .assign_attrs(time_unit="{step.name}").'
            " Otherwise give the array as the fit gave it, and do the arithmetic in the cells."
        )
        return Note(OTHER_UNIT, text, remedy)

    def caveats(self, covariates: Mapping[str, Any]) -> list[Caveat]:
        if is_one_step(self._lengths).all():
            return []
        text = (
            f"The array of {self._name} holds chances in whole intervals, and not all of those "
            "are one step of the matrix long."
        )
        remedy = "Name it by its fit and parameter, so that their lengths are allowed for."
        return [Caveat("uneven interval", text, remedy)]

    @property
    def marks(self) -> Mapping[Mark, Flags]:
        return {Mark.CONFOUNDED: self._is_confounded}

    def values(self, sampling: Sampling, covariates: Mapping[str, Any]) -> Floats:
        n = len(self._values)
        return self._values[np.linspace(0, n - 1, min(n, sampling.n)).astype(int)]


def _is_altered(array: xr.DataArray) -> bool:
    """Say whether an array holds a value that no choice or mean of its fitted values could give."""
    lowest, highest = array.attrs.get("fitted_range", (-np.inf, np.inf))
    return bool(((array < lowest - _ROUNDING) | (array > highest + _ROUNDING)).any())


def plain_source(name: str, value: Any) -> RateSource:
    """Interpret a rate that is not taken from a fit by name."""
    if isinstance(value, pd.Series):
        return StatedRate(name, {"by": "time", "value": value.to_dict()})
    if isinstance(value, np.ndarray | list) and np.ndim(value) == 1:
        return DrawnRate(xr.DataArray(value, dims="draw"))
    if isinstance(value, xr.DataArray):
        return DrawnRate(value)
    return StatedRate(name, value)
