"""What a life cycle does in the long run at constant rates, as labelled arrays over draws."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import xarray as xr

from bayesdemog.base import BayesdemogError, Flags, Floats
from bayesdemog.population.matrix._cycle import Cycle
from bayesdemog.population.matrix._eigen import Eigen, analyse, lifetime_offspring

MOST_SURVIVAL = 1.01  # of a column of a ready matrix, whose cells may be rounded


class LongRun:
    """See the properties of `Population`."""

    def __init__(self, cycle: Cycle, values: Mapping[str, Floats], n: int) -> None:
        self._cycle = cycle
        self.values = values
        self._n = n
        self.survival, self.births = cycle.matrices(values, n)
        self._survivors, self._recruits = cycle.parts(self.survival, self.births)
        stages = [cycle.nodes[k] for k in cycle.counted]
        if not stages:
            raise BayesdemogError("No stage survives to be counted. Add transitions.")
        self._labels = {"stage": stages, "to": stages, "rate": cycle.reported}

    def labelled(self, name: str, values: Floats, *dims: str) -> xr.DataArray:
        """Label values by draw and by stages or rates."""
        coords = {"draw": np.arange(self._n), **{dim: self._labels[dim] for dim in dims}}
        return xr.DataArray(values, coords, ("draw", *dims), name)

    @cached_property
    def _eigen(self) -> Eigen:
        return analyse(self._survivors + self._recruits)

    @property
    def rates(self) -> xr.DataArray:
        values = np.array([self.values[name] for name in self._cycle.reported])
        return self.labelled("rate_value", values.reshape(-1, self._n).T, "rate")

    @property
    def matrix(self) -> xr.DataArray:
        return self.labelled("matrix", self._survivors + self._recruits, "to", "stage")

    @property
    def filled_cells(self) -> tuple[Flags, Flags]:
        """The cells (to, stage) that hold survivors, and those that hold recruits."""
        return np.asarray(self._survivors.any(axis=0)), np.asarray(self._recruits.any(axis=0))

    @property
    def growth_rate(self) -> xr.DataArray:
        return self.labelled("growth_rate", self._eigen.growth.copy())

    @property
    def stable_structure(self) -> xr.DataArray:
        return self.labelled("stable_structure", self._eigen.structure.copy(), "stage")

    @property
    def reproductive_value(self) -> xr.DataArray:
        value = self._eigen.value
        has_value = value > 1e-10 * value.max(axis=1, keepdims=True)
        unit = value[np.arange(self._n), has_value.argmax(axis=1)]
        return self.labelled("reproductive_value", value / unit[:, None], "stage")

    @property
    def damping_ratio(self) -> xr.DataArray:
        return self.labelled("damping_ratio", self._eigen.damping.copy())

    @property
    def net_reproductive_rate(self) -> xr.DataArray:
        values = lifetime_offspring(self._survivors, self._recruits)
        return self.labelled("net_reproductive_rate", self._if_split(values))

    @property
    def generation_time(self) -> xr.DataArray:
        eigen = self._eigen
        renewal = np.einsum("ni,nij,nj->n", eigen.value, self._recruits, eigen.structure)
        values = eigen.growth / np.where(renewal > 1e-12, renewal, np.nan)
        return self.labelled("generation_time", self._if_split(values))

    def _if_split(self, values: Floats) -> Floats:
        """Withhold a figure if a ready matrix has births among what is taken for survival."""
        is_over = self._survivors.sum(axis=1) > MOST_SURVIVAL
        return np.where(is_over.any(axis=1), np.nan, values)

    def sensitivity(self, to: str = "rates") -> xr.DataArray:
        left = self._eigen.value
        right = self._eigen.structure
        if to == "cells":
            return self.labelled("sensitivity", left[:, :, None] * right[:, None, :], "to", "stage")
        if to != "rates":
            raise BayesdemogError(f"to should be 'rates' or 'cells', not {to!r}.")
        values = self._cycle.sensitivities(self.values, self.survival, self.births, left, right)
        return self.labelled("sensitivity", values, "rate")

    def elasticity(self, to: str = "rates") -> xr.DataArray:
        slopes = self.sensitivity(to)
        sizes = self.matrix if to == "cells" else self.rates
        return (slopes * sizes / self.growth_rate).rename("elasticity")
