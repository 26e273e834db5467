"""Life tables."""

from typing import Any

import numpy as np
import xarray as xr

from bayesdemog.base import BayesdemogError, Floats
from bayesdemog.population.matrix._cycle import Cycle
from bayesdemog.population.matrix._long_run import MOST_SURVIVAL, LongRun


def _newborn(cycle: Cycle, long_run: LongRun, ages: Any) -> Floats:
    """Give a cohort's shares (draws, nodes) at birth, having checked that it can be followed."""
    if not isinstance(ages, int | np.integer) or not 1 <= ages <= 1000:
        raise BayesdemogError(f"ages should be a whole number from 1 to 1000, not {ages!r}.")
    survival = long_run.survival
    births = long_run.births
    if (
        (np.abs(np.linalg.eigvals(survival)) >= 1).any()
        or (survival.sum(axis=1) > MOST_SURVIVAL).any()
        or not births.any()
    ):
        raise BayesdemogError(
            "A life table needs births, and survival below 1. Check which cells are births."
        )
    mothers = np.zeros(survival.shape[:2])
    mothers[:, cycle.counted] = long_run.stable_structure.values
    if cycle.census == "post":
        mothers = np.einsum("nij,nj->ni", survival, mothers)
    cohort = np.einsum("nij,nj->ni", births, mothers)
    return cohort / cohort.sum(axis=1, keepdims=True)


def cohort_table(cycle: Cycle, long_run: LongRun, ages: Any) -> xr.Dataset:
    """See `Population.life_table`."""
    cohort = _newborn(cycle, long_run, ages)
    survival = long_run.survival
    births = long_run.births
    # The censuses that an animal in each node has yet to live to, this one included.
    ahead = np.linalg.inv(np.eye(survival.shape[1]) - survival).sum(axis=1)
    rows = []
    for _ in range(ages + 2):
        rows.append([(cohort * x).sum(axis=1) for x in (1, births.sum(axis=1), ahead)])
        cohort = np.einsum("nij,nj->ni", survival, cohort)
    alive, young, years = np.moveaxis(np.array(rows), 0, -1)
    if cycle.census != "ready":  # the newborn take no part in the pulse that bore them
        young[:, 0] = 0
    with np.errstate(invalid="ignore", divide="ignore"):
        columns = {
            "survivorship": alive[:, :-1],
            "mortality": 1 - alive[:, 1:] / alive[:, :-1],
            "fecundity": (young / alive)[:, :-1],
            "life_expectancy": (years / alive)[:, :-1] - 0.5,
        }
    coords = {"draw": np.arange(len(alive)), "age": np.arange(ages + 1)}
    return xr.Dataset({name: (("draw", "age"), x) for name, x in columns.items()}, coords)


def first_breeding_table(cycle: Cycle, long_run: LongRun, ages: Any) -> xr.Dataset:
    """See `Population.first_breeding`."""
    cohort = _newborn(cycle, long_run, ages)
    survival = long_run.survival
    breeds = np.asarray(long_run.births.any(axis=(0, 1)))
    if cycle.census == "ready":
        firsts = [cohort[:, breeds].sum(axis=1)]
        waiting = cohort * ~breeds
    else:  # the newborn take no part in the pulse that bore them
        firsts = [np.zeros(len(cohort))]
        waiting = cohort
    for _ in range(ages):
        arrived = np.einsum("nij,nj->ni", survival, waiting)
        firsts.append(arrived[:, breeds].sum(axis=1))
        waiting = arrived * ~breeds
    visits = np.linalg.solve(np.eye(len(breeds)) - survival * ~breeds[:, None], waiting[..., None])
    later = (survival @ visits)[:, breeds, 0].sum(axis=1)
    shares = np.column_stack(firsts)
    with np.errstate(invalid="ignore"):
        cumulative = shares.cumsum(axis=1) / (shares.sum(axis=1) + later)[:, None]
    columns = {"of_newborn": shares, "cumulative": cumulative}
    coords = {"draw": np.arange(len(shares)), "age": np.arange(ages + 1)}
    return xr.Dataset({name: (("draw", "age"), x) for name, x in columns.items()}, coords)
