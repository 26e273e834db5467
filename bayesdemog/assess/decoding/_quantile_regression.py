"""The quantile regression of lifetime output on skipped years."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from bayesdemog.base import BayesdemogError, BayesdemogWarning, listing

_ROUNDING = 1e-9


def regress_output(
    lifetime: pd.DataFrame,
    *,
    quantiles: Sequence[float] = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95),
    above: float = 0.0,
) -> pd.DataFrame:
    """Fit log(output) = a + b log(skipped) + c skipped, by cohort and quantile.

    This is the Ricker curve of Desprez (2015), chapter 4. It describes, and is no evidence of a
    cause: a long life gives both more young and more pauses.

    Parameters
    ----------
    lifetime : pandas.DataFrame
        From `Decoding.lifetime`.
    quantiles : list of float
    above : float
        Only animals whose expected output and skipped years both exceed this are used.
        Zeros have no logarithm, and are always left out. Values near zero, of animals
        that probably never bred, weigh heavily on that scale; 0.5 removes them.

    Returns
    -------
    pandas.DataFrame
        ``cohort``, ``quantile``, the coefficients ``intercept``, ``log_skipped`` and
        ``skipped``; the skipped years at the curve's ``peak``, if it has one; and the
        animals used and left out, ``n`` and ``n_left_out``.

    Warns
    -----
    BayesdemogWarning
        If a cohort has too few animals. Its coefficients are then NaN.
    """
    if not isinstance(lifetime, pd.DataFrame) or {"cohort", "output", "skipped"} - set(lifetime):
        raise BayesdemogError("regress_output takes the table of decode(fit).lifetime(...).")
    if not all(0 < q < 1 for q in quantiles) or not above >= 0:
        raise BayesdemogError("Give quantiles between 0 and 1, and above from 0 up.")
    rows = []
    too_few = []
    for cohort, animals in lifetime.groupby("cohort"):
        used = animals[(animals[["output", "skipped"]] > max(above, _ROUNDING)).all(axis=1)]
        is_enough = used["skipped"].round(9).nunique() > 3
        if not is_enough:
            too_few.append(cohort)
        for q in quantiles:
            a, b, c = _regress(used, q) if is_enough else [np.nan] * 3
            peak = -b / c if b > 0 > c else np.nan
            rows.append((cohort, q, a, b, c, peak, len(used), len(animals) - len(used)))
    if too_few:
        warnings.warn(
            f"The cohorts {listing(too_few)} have too few animals that both bred and skipped, so "
            "they have no curve. Leave them out of any comparison.",
            BayesdemogWarning,
            stacklevel=2,
        )
    names = ["cohort", "quantile", "intercept", "log_skipped", "skipped", "peak", "n", "n_left_out"]
    return pd.DataFrame(rows, columns=names)


def _regress(animals: pd.DataFrame, quantile: float) -> list[float]:
    """Give a, b and c at one quantile, by the linear programme of Koenker and Bassett (1978)."""
    # Many animals share a history, and so a point.
    counts = animals.groupby(["skipped", "output"]).size()
    skipped = counts.index.get_level_values("skipped").to_numpy()
    output = counts.index.get_level_values("output").to_numpy()
    weights = counts.to_numpy(float)
    design = sparse.csc_array(np.column_stack([np.ones(len(counts)), np.log(skipped), skipped]))
    n_points, n_coefficients = design.shape

    # The unknowns are the positive and negative parts of the coefficients, then of the residuals.
    identity = sparse.identity(n_points, format="csc")
    equations = sparse.hstack([design, -design, identity, -identity], format="csc")
    costs = np.concatenate(
        [np.zeros(2 * n_coefficients), weights * quantile, weights * (1 - quantile)]
    )
    solution = linprog(costs, A_eq=equations, b_eq=np.log(output), method="highs")
    if not solution.success:
        raise BayesdemogError(
            f"The regression at the quantile {quantile:g} failed: {solution.message} Raise above, "
            "to leave out the values near zero."
        )
    positive, negative = solution.x[: 2 * n_coefficients].reshape(2, n_coefficients)
    return list(positive - negative)
