"""Fit the two-sex model to counts by maximum likelihood."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq, least_squares
from scipy.special import chdtri

from bayesdemog.base import BayesdemogError, Floats
from bayesdemog.model.inference import for_arviz, group
from bayesdemog.population.two_sex._archive import read_inputs, write_inputs
from bayesdemog.population.two_sex._counts_likelihood import COUNTS, VARIANCES, memory, residuals
from bayesdemog.population.two_sex._mating import (
    TwoSexParameters,
    TwoSexValues,
    equilibrium,
    growth_rate,
)
from bayesdemog.quantities import MAXIMUM_LIKELIHOOD, Note, check_ci_prob

# The search runs over -1 / exponent, which is 0 for the minimum model.
_RANGES = {
    "natality": (1e-6, 100.0),
    "female_survival": (0.0, 0.999),
    "male_survival": (0.0, 0.999),
    "expansion": (1e-3, 1000.0),
    "exponent": (0.0, 10.0),
}
_ROUNDS = 500
_ENOUGH_YEARS = 15


def _unpack(point: Any) -> tuple[TwoSexValues, Any]:
    with np.errstate(divide="ignore"):
        exponent = -1 / np.float64(point[4]) if len(point) > 4 else None
    return TwoSexValues(point[0], point[1], point[2], exponent), point[3]


class _LeastSquares:
    """The paper's method: least squares, with the variances and the growth rate updated in turn."""

    def __init__(self, parameters: TwoSexParameters, counts: Floats) -> None:
        self._parameters = parameters
        self._counts = counts
        self.names = [name for name in _RANGES if name != "exponent" or parameters.mating == "mean"]
        self.low, self.high = np.array([_RANGES[name] for name in self.names]).T

    def errors(self, point: Floats, growth: float) -> Floats:
        return np.array(residuals(self._parameters, *_unpack(point), growth, self._counts))

    def settle(self, start: Floats, held: int | None = None) -> tuple[float, Floats, Floats]:
        """Give -2 ln L less a constant, the point and the variances, with one value `held`."""
        point = start.copy()
        free = np.arange(len(start)) != held
        growth = self._growth(point)
        variances = np.ones(len(COUNTS))
        value = np.inf

        def weighted(x: Floats) -> Floats:
            point[free] = x
            return (self.errors(point, growth) / np.sqrt(variances)[:, None]).ravel()

        for _ in range(_ROUNDS):
            errors = self.errors(point, growth)
            variances = (errors**2).mean(axis=1).clip(1e-14)
            previous = value
            value = errors.shape[1] * np.log(variances).sum()
            if abs(previous - value) < 1e-7:
                return value, point, variances
            bounds = self.low[free], self.high[free]
            point[free] = least_squares(weighted, point[free], bounds=bounds, x_scale="jac").x
            growth = self._growth(point)
        raise BayesdemogError(
            "The estimates did not settle. Check the counts and the fixed parameters, or use NUTS."
        )

    def _growth(self, point: Floats) -> float:
        values = _unpack(point)[0]
        # With no equilibrium, the population declines as its longer-lived sex does.
        return float(np.nan_to_num(growth_rate(self._parameters, values), nan=max(values[1:3])))

    def limit(self, best: Floats, target: float, k: int, end: float) -> float:
        """Follow the profile of one value towards an end of its range."""
        start = best.copy()

        def excess(x: float) -> float:
            start[k] = x
            value, start[:], _ = self.settle(start, k)
            return value - target

        inner = best[k]
        step = np.sign(end - best[k]) * 0.02 * max(best[k], 0.5)
        while inner != end:
            outer = min(inner + step, end) if step > 0 else max(inner + step, end)
            if excess(outer) > 0:
                return float(brentq(excess, inner, outer, xtol=1e-5))
            inner = outer
            step = 2 * step
        return end


def maximize(stated: TwoSexParameters, counts: pd.DataFrame) -> "TwoSexMaximum":
    """See `TwoSex.maximize`."""
    values = counts.to_numpy()
    search = _LeastSquares(stated.tied(), values)
    births = (values[1:, 0] / values[:-1, 1]).mean()
    starts = [
        np.array([births, 0.7, 0.5, expansion, inverse])[: len(search.names)]
        for expansion in (1.5, 5)
        for inverse in (0.05, 0.5)
    ]
    settled = (search.settle(start.clip(search.low, search.high)) for start in starts)
    deviance, best, variances = min(settled, key=lambda x: x[0])
    for end in (search.low, search.high):
        best = np.where(np.abs(best - end) < 1e-4, end, best)
    optimum = xr.Dataset(
        {"deviance": deviance, "point": ("unknown", best), "variance": ("count", variances)},
        {"unknown": search.names, "count": list(COUNTS)},
    )
    tree = xr.DataTree.from_dict({"optimum": optimum})
    write_inputs(tree, stated, counts, TwoSexMaximum.method, {})
    return TwoSexMaximum(tree)


class TwoSexMaximum:
    """The maximum of the likelihood, from which the profiles are followed."""

    method = "ml"
    estimate = MAXIMUM_LIKELIHOOD
    seed = None
    draws = None

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree
        self.stated, self.counts = read_inputs(tree)
        optimum = group(tree, "optimum")
        self._deviance = float(optimum["deviance"])
        self._best = optimum["point"].values
        self._variances = optimum["variance"].values
        self._tables: dict[float, pd.DataFrame] = {}

    @property
    def statistics(self) -> dict[str, Any]:
        """The figures that describe the whole fit."""
        return {"n_parameters": len(self._best) + len(self._variances)}

    @property
    def warning_notes(self) -> list[Note]:
        """What should be looked at before the results are used."""
        n_predicted = len(self.counts) - memory(self.stated.tied())
        if n_predicted >= _ENOUGH_YEARS:
            return []
        text = (
            f"Only {n_predicted} years are predicted, so the variances are poorly known and the "
            "profile intervals are too narrow."
        )
        return [Note("few years", text, "Use NUTS for intervals.")]

    def idata(self) -> Any:
        """Give the saved groups as the installed ArviZ takes them."""
        return for_arviz(self.tree.copy())

    def table(self, ci_prob: float) -> pd.DataFrame:
        """Give the parameters with their profile intervals, and then what follows from them."""
        if check_ci_prob(ci_prob) not in self._tables:
            rows = self._profiles(ci_prob)
            derived = dict(zip(VARIANCES, self._variances, strict=True))
            derived |= equilibrium(self.stated.tied(), _unpack(self._best)[0])
            rows |= {name: [float(x), np.nan, np.nan, ""] for name, x in derived.items()}
            self._tables[ci_prob] = pd.DataFrame(
                rows.values(),
                pd.Index(rows, name="quantity"),
                ["estimate", "lower", "upper", "open"],
            )
        return self._tables[ci_prob].copy()

    def _profiles(self, ci_prob: float) -> dict[str, list[Any]]:
        search = _LeastSquares(self.stated.tied(), self.counts.to_numpy())
        target = self._deviance + chdtri(1, 1 - ci_prob)
        rows: dict[str, list[Any]] = {}
        for k, name in enumerate(search.names):
            ends = {"below": search.low[k], "above": search.high[k]}
            limits = {side: search.limit(self._best, target, k, end) for side, end in ends.items()}
            open_sides = [side for side in ends if limits[side] == ends[side]]
            figures = np.array([self._best[k], *limits.values()])
            if name == "exponent":
                with np.errstate(divide="ignore"):
                    figures = -1 / figures
            rows[name] = [*figures, " and ".join(open_sides)]
        return rows
