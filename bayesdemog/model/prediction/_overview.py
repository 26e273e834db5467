"""The few figures that sum up one parameter: its means, like with like, and a difference."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bayesdemog.base import Flags, Integers, distinct
from bayesdemog.model.design import plain_table
from bayesdemog.model.fit import Results
from bayesdemog.model.prediction._contrasts import averaged
from bayesdemog.model.prediction._rows import Rows, fitted_rows
from bayesdemog.quantities import BOUNDARY, FIGURES, Scale, TimeUnit

_CALENDAR = ("time", "cohort")
_MOST_AVERAGED = 2000
_DECIMALS = 9  # rates that agree so far, in estimate and interval, are one rate


@dataclass(frozen=True)
class Overview:
    """A parameter's rates or means, without those that the data do not settle."""

    labels: pd.DataFrame  # of each rate or mean
    figures: pd.DataFrame
    alike: list[Integers]  # the rows that the formula makes equal, in groups
    unit: TimeUnit | None
    over: list[str]  # the variables that the means are over
    shared: pd.DataFrame | None  # the occasions or cohorts of the means, if they are not all
    is_unlike: bool  # the groups share none, so each mean is over its own
    difference: pd.Series | None  # of two groups, the higher less the lower
    by_occasion: pd.Series | None  # the estimates behind one mean over the occasions
    n_left_out: int


def overview(results: Results, parameter: str) -> Overview | None:
    """Sum up a parameter, unless the data settle none of its rates."""
    summary = results.rows_of(parameter).reset_index(drop=True)
    settled = np.flatnonzero(summary["note"].isin(["", BOUNDARY]))
    if not len(settled):
        return None
    rows = fitted_rows(results.definition.rates_of(parameter)).take(settled)
    can_average = len(settled) <= _MOST_AVERAGED
    over = [key for key in rows.keys if key in (*_CALENDAR, "id") and can_average]
    calendar = [key for key in over if key in _CALENDAR]
    if "id" in over:
        rows = averaged(rows, ["id"])
    is_shared = _shared_by_all(rows, calendar)
    shared = None
    is_unlike = not is_shared.any()
    if not (is_unlike or is_shared.all()):
        shared = plain_table(rows.table.loc[is_shared, calendar].drop_duplicates())
        rows = rows.take(np.flatnonzero(is_shared | _has_no(rows, calendar)))
    if calendar:
        rows = averaged(rows, calendar)

    if over:
        figures = rows.quantity(results).figures(results.ci_prob)
    else:
        figures = summary.iloc[settled][list(FIGURES)].reset_index(drop=True)
    alike = _equal_rows(figures)
    difference = None
    if len(alike) == 2 and not is_unlike:
        difference = _difference(results, rows, figures, alike)
    by_occasion = None
    if len(figures) == 1 and over == ["time"] and len(settled) > 1:
        by_occasion = summary.iloc[settled].set_index("time")["estimate"]
    return Overview(
        labels=plain_table(rows.table[rows.keys]),
        figures=figures,
        alike=alike,
        unit=results.unit_of(parameter),
        over=over,
        shared=shared,
        is_unlike=is_unlike,
        difference=difference,
        by_occasion=by_occasion,
        n_left_out=len(summary) - len(settled),
    )


def _has_no(rows: Rows, calendar: list[str]) -> Flags:
    """Say which rates are the same on all occasions, because their own formula lacks them."""
    return rows.table[calendar].isna().all(axis=1).to_numpy()


def _shared_by_all(rows: Rows, calendar: list[str]) -> Flags:
    """Say which rates are of an occasion or cohort that every group has a rate for."""
    is_shared = np.ones(len(rows.table), bool)
    varies = ~_has_no(rows, calendar)
    if not varies.any():
        return is_shared
    table = rows.table[varies]
    group, groups = distinct((table[key] for key in rows.keys if key not in calendar), len(table))
    place, _ = distinct((table[key] for key in calendar), len(table))
    n_groups = pd.Series(group).groupby(place).transform("nunique").to_numpy()
    if (n_groups < len(groups)).any():
        is_shared[:] = False
        is_shared[varies] = n_groups == len(groups)
    return is_shared


def _equal_rows(figures: pd.DataFrame) -> list[Integers]:
    rounded = figures[["estimate", "lower", "upper"]].round(_DECIMALS)
    # On the boundary an estimate is 0 or 1, however far the optimiser happened to go.
    is_edge = (figures["note"] == BOUNDARY) & (rounded["estimate"].round(3) % 1 == 0)
    rounded.loc[is_edge, "estimate"] = rounded["estimate"].round(3)
    group = rounded.groupby(list(rounded), sort=False, dropna=False).ngroup().to_numpy()
    order = np.argsort(group, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1)


def _difference(
    results: Results, rows: Rows, figures: pd.DataFrame, alike: list[Integers]
) -> pd.Series:
    lower, higher = sorted((group[0] for group in alike), key=figures["estimate"].__getitem__)
    weights = sparse.csr_array(([-1.0, 1.0], ([0, 0], [lower, higher])), (1, len(figures)))
    gap = rows.combined(weights, pd.DataFrame(index=[0]))
    return gap.quantity(results, Scale.REAL).figures(results.ci_prob).iloc[0]
