"""What variation in the rates does to growth."""

import numpy as np
import xarray as xr

from bayesdemog.base import BayesdemogError, DrawSettings, validate
from bayesdemog.population.matrix._cycle import Cycle
from bayesdemog.population.matrix._environment import Environment
from bayesdemog.population.matrix._long_run import LongRun

_SETTLING = 50
_MOST_CELLS = 20_000_000


def stochastic_growth(
    cycle: Cycle, environment: Environment, length: int, seed: int | None
) -> xr.DataArray:
    """See `Population.stochastic_growth_rate`."""
    if not isinstance(length, int) or not 1 <= length <= 10**7:
        raise BayesdemogError(f"years should be a whole number from 1 up, not {length!r}.")
    rng = np.random.default_rng(validate(DrawSettings, {"draws": 1, "seed": seed}).seed)
    years = environment.common_years()
    # Each year comes as often as it is long, which removes most of the simulation's error.
    weights = environment.weights(years)
    repeats = np.ceil(length * weights / weights.sum() - 1e-9).astype(int)
    order = rng.permutation(np.repeat(np.arange(len(years)), repeats))
    size = max(_MOST_CELLS // (len(years) * len(cycle.nodes) ** 2), 1)
    logs = np.zeros(environment.n)
    for low in range(0, environment.n, size):
        some = slice(low, low + size)
        n = len(logs[some])
        tables = (
            {name: x[some] for name, x in environment.in_year(year).items()} for year in years
        )
        matrices = [np.add(*cycle.parts(*cycle.matrices(table, n))) for table in tables]
        numbers = np.ones((n, len(cycle.counted), 1))
        for step, year in enumerate([*rng.choice(order, _SETTLING), *order]):
            numbers = matrices[year] @ numbers
            totals = numbers.sum(axis=(1, 2))
            numbers /= totals.clip(1e-300)[:, None, None]
            if step >= _SETTLING:
                with np.errstate(divide="ignore"):
                    logs[some] += np.log(totals)
    return xr.DataArray(
        np.exp(logs / len(order)), {"draw": np.arange(len(logs))}, "draw", "stochastic_growth_rate"
    )


def between_years(environment: Environment, long_run: LongRun) -> xr.DataArray:
    """Give each rate's covariance with growth over the years, to first order."""
    slopes = long_run.sensitivity()
    tables = [environment.in_year(year) for year in environment.common_years()]
    values = np.array(
        [[table[name] for name in slopes["rate"].values] for table in tables]
    ).swapaxes(1, 2)
    effects = (values - values.mean(axis=0)) * slopes.values
    parts = (effects * effects.sum(axis=2, keepdims=True)).sum(axis=0) / (len(tables) - 1)
    return long_run.labelled("contribution", parts, "rate")


def between_populations(
    cycle: Cycle, long_run: LongRun, other_cycle: Cycle, other: LongRun
) -> xr.DataArray:
    """Give each rate's difference, times the sensitivity half-way between."""
    sizes = {x.rates.sizes["draw"] for x in (long_run, other)}
    is_same_cycle = cycle.nodes == other_cycle.nodes and list(cycle.rates) == list(
        other_cycle.rates
    )
    if not is_same_cycle or len(sizes - {1}) > 1:
        raise BayesdemogError(
            "The two populations need the same stages, rates and number of draws. Make one from "
            "the other with given(), keeping each rate's classes of age."
        )
    n = max(sizes)
    halfway = {
        name: np.broadcast_to((long_run.values[name] + other.values[name]) / 2, n)
        for name in cycle.rates
    }
    middle = LongRun(cycle, halfway, n)
    return middle.labelled(
        "contribution",
        (long_run.rates.values - other.rates.values) * middle.sensitivity().values,
        "rate",
    )
