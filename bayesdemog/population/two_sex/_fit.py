"""Fit the two-sex model to counts, by maximum likelihood or by NUTS."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq, least_squares
from scipy.special import chdtri

from bayesdemog.base import BayesdemogError, Floats, listing, notebook_html, table_text
from bayesdemog.model.fit import HIGHEST_R_HAT, LOWEST_ESS, summarise_draws
from bayesdemog.model.inference import SamplerSettings, light_compiling, pymc_sampler
from bayesdemog.population.two_sex._counts_likelihood import COUNTS, memory, residuals
from bayesdemog.population.two_sex._mating import (
    Parameters,
    Values,
    equilibrium,
    growth_rate,
    natality_for,
)

# The search runs over -1 / exponent, which is 0 for the minimum model.
_RANGES = {
    "natality": (1e-6, 100.0),
    "female_survival": (0.0, 0.999),
    "male_survival": (0.0, 0.999),
    "expansion": (1e-3, 1000.0),
    "exponent": (0.0, 10.0),
}
VARIANCES = [f"variance of {name}" for name in COUNTS]
_ROUNDS = 500
_ENOUGH_YEARS = 15


@dataclass(frozen=True, repr=False)
class TwoSexFit:
    """A fit to counts, as `TwoSex.maximize` and `TwoSex.sample` return it.

    Attributes
    ----------
    table : pandas.DataFrame
        The ``estimate``, ``lower`` and ``upper`` of the parameters, the variances and the
        equilibrium. By maximum likelihood only the parameters have limits, and ``open``
        names a side on which the likelihood never falls far enough.
    draws : xarray.Dataset or None
        After NUTS, all of those by ``chain`` and ``draw``.
    warnings : tuple of str
    """

    table: pd.DataFrame
    draws: xr.Dataset | None
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return "\n".join(
            [table_text(self.table.reset_index()), *(f"Warning: {x}" for x in self.warnings)]
        )

    def _repr_html_(self) -> str:
        said = (f"Warning: {x}" for x in self.warnings)
        return notebook_html("Fit of the two-sex model", self.table.reset_index(), *said)


def _unpack(point: Any) -> tuple[Values, Any]:
    with np.errstate(divide="ignore"):
        exponent = -1 / np.float64(point[4]) if len(point) > 4 else None
    return Values(point[0], point[1], point[2], exponent), point[3]


class _Search:
    """The paper's method: least squares, with the variances and the growth rate updated in turn."""

    def __init__(self, p: Parameters, counts: Floats) -> None:
        self._p, self._counts = p, counts
        self.names = [name for name in _RANGES if name != "exponent" or p.mating == "mean"]
        self.low, self.high = np.array([_RANGES[name] for name in self.names]).T

    def errors(self, point: Floats, growth: float) -> Floats:
        return np.array(residuals(self._p, *_unpack(point), growth, self._counts))

    def settle(self, start: Floats, held: int | None = None) -> tuple[float, Floats, Floats]:
        """Give -2 ln L less a constant, the point and the variances, with one value `held`."""
        point, free = start.copy(), np.arange(len(start)) != held
        growth, variances, value = self._growth(point), np.ones(len(COUNTS)), np.inf

        def weighted(x: Floats) -> Floats:
            point[free] = x
            return (self.errors(point, growth) / np.sqrt(variances)[:, None]).ravel()

        for _ in range(_ROUNDS):
            errors = self.errors(point, growth)
            variances = (errors**2).mean(axis=1).clip(1e-14)
            previous, value = value, errors.shape[1] * np.log(variances).sum()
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
        return float(np.nan_to_num(growth_rate(self._p, values), nan=max(values[1:3])))

    def limit(self, best: Floats, target: float, k: int, end: float) -> float:
        """Follow the profile of one value towards an end of its range."""
        start = best.copy()

        def excess(x: float) -> float:
            start[k] = x
            value, start[:], _ = self.settle(start, k)
            return value - target

        inner, step = best[k], np.sign(end - best[k]) * 0.02 * max(best[k], 0.5)
        while inner != end:
            outer = min(inner + step, end) if step > 0 else max(inner + step, end)
            if excess(outer) > 0:
                return float(brentq(excess, inner, outer, xtol=1e-5))
            inner, step = outer, 2 * step
        return end


def maximize(p: Parameters, counts: Floats) -> TwoSexFit:
    """See `TwoSex.maximize`."""
    search = _Search(p, counts)
    births = (counts[1:, 0] / counts[:-1, 1]).mean()
    starts = [
        np.array([births, 0.7, 0.5, c, u])[: len(search.names)]
        for c in (1.5, 5)
        for u in (0.05, 0.5)
    ]
    found = (search.settle(start.clip(search.low, search.high)) for start in starts)
    value, best, variances = min(found, key=lambda x: x[0])
    for end in (search.low, search.high):
        best = np.where(np.abs(best - end) < 1e-4, end, best)

    rows: dict[str, list[Any]] = {}
    for k, name in enumerate(search.names):
        ends = search.low[k], search.high[k]
        limits = [search.limit(best, value + chdtri(1, 0.05), k, end) for end in ends]
        sides = [
            side for side, x, end in zip(("below", "above"), limits, ends, strict=True) if x == end
        ]
        with np.errstate(divide="ignore"):
            figures = (
                -1 / np.array([best[k], *limits]) if name == "exponent" else [best[k], *limits]
            )
        rows[name] = [*figures, " and ".join(sides)]
    derived = dict(zip(VARIANCES, variances, strict=True)) | equilibrium(p, _unpack(best)[0])
    rows |= {name: [float(x), np.nan, np.nan, ""] for name, x in derived.items()}
    table = pd.DataFrame(
        rows.values(), pd.Index(rows, name="quantity"), ["estimate", "lower", "upper", "open"]
    )
    n = len(counts) - memory(p)
    too_few = (
        f"Only {n} years are predicted, so the variances are poorly known and the profile "
        "intervals are too narrow. Use NUTS for intervals.",
    )
    return TwoSexFit(table, None, too_few * (n < _ENOUGH_YEARS))


def _implied(p: Parameters, counts: Floats, free: Any, xp: Any = np) -> tuple[Values, list[Any]]:
    """Give the values and each count's sum of squares, from the unknowns that NUTS moves."""
    growth, top = free["growth"], xp.minimum(free["growth"], 1)
    exponent = -1 / free["inverse"] if p.mating == "mean" else None
    values = Values(None, top * free["female"], top * free["male"], exponent)
    # Natality follows from the growth rate directly; the other way needs a search.
    values = values._replace(natality=natality_for(p, values, growth, xp))
    errors = residuals(p, values, free["expansion"], growth, counts, xp)
    return values, [(x**2).sum(axis=-1) for x in errors]


def _graph(p: Parameters, counts: Floats) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model(model=None, check_bounds=False) as model:
        growth = pm.LogNormal("growth", 0, 0.2)
        pm.LogNormal("expansion", 1, 1)
        for name in ["female", "male"] + ["inverse"] * (p.mating == "mean"):
            pm.Uniform(name)
        pm.Potential("uniform survival", 2 * pt.log(pt.minimum(growth, 1)))
        # Each variance has Jeffreys's prior, and is integrated out.
        squares = _implied(p, counts, model, pt)[1]
        pm.Potential("counts", -(len(counts) - memory(p)) / 2 * sum(map(pt.log, squares)))
    return model


def sample(p: Parameters, counts: Floats, settings: SamplerSettings, progress: bool) -> TwoSexFit:
    """See `TwoSex.sample`."""
    with light_compiling():
        model = _graph(p, counts)
    sampler = pymc_sampler(model, [x.name for x in model.free_RVs], steady=[model["growth"]])
    found, statistics, _ = sampler(settings, progress)
    # The last axis is for the years.
    values, squares = _implied(p, counts, {k: x.values[..., None] for k, x in found.items()})
    values = Values(*(None if x is None else x[..., 0] for x in values))
    variances = np.array(squares) / np.random.default_rng(settings.seed).chisquare(
        len(counts) - memory(p), np.shape(squares)
    )
    draws = {name: x for name, x in values._asdict().items() if x is not None}
    draws |= {
        "expansion": found["expansion"].values,
        **dict(zip(VARIANCES, variances, strict=True)),
    }
    draws |= equilibrium(p, values)

    stacked = np.stack(list(draws.values()), axis=-1)
    table = summarise_draws(stacked).set_axis(pd.Index(draws, name="quantity")).drop(columns="sd")
    table["estimate"] = np.median(stacked, axis=(0, 1))  # the exponent has no mean
    poor = table.index[(table["r_hat"] > HIGHEST_R_HAT) | (table["ess_bulk"] < LOWEST_ESS)]
    warnings = [f"R-hat or ESS is poor for {listing(poor)}. Raise draws."] * bool(len(poor))
    if divergences := int(statistics["diverging"].sum()):
        warnings.append(f"There were {divergences} divergences. Raise target_accept towards 0.99.")
    return TwoSexFit(
        table, xr.Dataset({k: (("chain", "draw"), x) for k, x in draws.items()}), tuple(warnings)
    )
