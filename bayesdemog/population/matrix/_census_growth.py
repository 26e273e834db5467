"""Growth rates from counts, and their test against a matrix's."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from bayesdemog.base import BayesdemogError, DrawSettings, validate
from bayesdemog.data.series import by_year
from bayesdemog.quantities import CI_PROB, YEAR, Note, described, notes_in, summarise, unit_in

# What the table's attribute "estimate" says: that column is no summary of the draws.
_FROM_COUNTS = "value from the counts"


def census_growth(
    counts: pd.Series | Mapping[Any, float],
    *,
    cv: float = 0.0,
    against: xr.DataArray | tuple[float, float] | None = None,
    draws: int = 10_000,
    seed: int | None = 0,
    ci_prob: float = CI_PROB,
) -> pd.DataFrame:
    """Estimate the growth a year from yearly counts, and test it against a model's.

    Parameters
    ----------
    counts : pandas.Series or dict
        By year, with no gap.
    cv : float
        The counts' error, as a coefficient of variation. It is simulated as normal.
    against : xarray.DataArray or (float, float), optional
        Draws of a model's growth rate a year, or its estimate and standard error.
    draws : int
        How many times the counts' error is simulated.
    seed : int, optional
    ci_prob : float
        The probability of the intervals.

    Returns
    -------
    pandas.DataFrame
        A row for ``mean_ratio``, the mean of N(t+1) / N(t), and for ``ratio_of_sums``.
        The ``estimate`` is from the counts as they are, and is no mean or median of
        the simulations. ``simulated_mean``, ``sd``,
        ``lower`` and ``upper`` are with the error added. ``z`` and ``p`` are Wald's test
        of the model's rate minus the estimate.

    Examples
    --------
    >>> census_growth({2001: 100, 2002: 120, 2003: 108})["estimate"].round(4).tolist()
    [1.05, 1.0364]
    """
    settings = validate(DrawSettings, {"draws": draws, "seed": seed})
    series = by_year(counts)
    if len(series) < 2 or (np.diff(series.index) != 1).any() or not series.all():
        raise BayesdemogError(
            "counts need two years or more in a row, with no gap and no zero. Take such a run of "
            "them."
        )
    if not 0 <= cv <= 0.2:
        raise BayesdemogError(
            f"cv should be from 0 to 0.2, as normal errors would make counts negative; not {cv}."
        )
    noise = np.random.default_rng(settings.seed).standard_normal((settings.draws, len(series)))
    values = series.to_numpy() * (1 + cv * np.vstack([0 * noise[0], noise]))
    before = values[:, :-1]
    after = values[:, 1:]
    rates = np.column_stack([(after / before).mean(axis=1), after.sum(axis=1) / before.sum(axis=1)])
    labelled = xr.DataArray(
        rates[1:], {"method": ["mean_ratio", "ratio_of_sums"]}, ("draw", "method")
    )
    notes: tuple[Note, ...] = ()
    if isinstance(against, xr.DataArray):
        _check_yearly(against)
        notes = notes_in(against)
    table = summarise(described(labelled, YEAR, notes=notes), rates[0], ci_prob).round(14)
    table.insert(1, "simulated_mean", rates[1:].mean(axis=0))
    table.attrs["estimate"] = _FROM_COUNTS
    if against is None:
        return table
    if isinstance(against, tuple | list):
        model, error = against
    else:
        model = float(np.mean(against))
        error = float(np.std(against))
    if not error and not cv:
        raise BayesdemogError("A test needs an error in the counts or in the model. Give cv.")
    z = wald(model, error, table["estimate"], table["sd"])
    return table.assign(z=z, p=2 * ndtr(-abs(z)))


def _check_yearly(growth: xr.DataArray) -> None:
    unit = unit_in(growth)
    if unit is not None and unit.is_known and unit != YEAR:
        raise BayesdemogError(
            f"The model's growth rate is per {unit.name}, and that of the counts per year. Give "
            'the population step = "year".'
        )


def wald(first: Any, first_error: Any, second: Any, second_error: Any) -> Any:
    """Give z for the difference of two independent estimates."""
    return (first - second) / np.hypot(first_error, second_error)
