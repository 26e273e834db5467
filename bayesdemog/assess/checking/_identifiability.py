"""Which rates the data can tell apart."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from bayesdemog.base import BayesdemogError, Floats, limits, notebook_html, table_text
from bayesdemog.model import Fit, Model, definition_of, results_of
from bayesdemog.model.design import stack_labels
from bayesdemog.model.fit import Maximum, Posterior
from bayesdemog.model.inference import rank_test
from bayesdemog.quantities import CONFOUNDED, attributes, warn

_ESTIMABLE = "estimable"
_FLAT = "flat at the estimate"


@dataclass(frozen=True, repr=False)
class Identifiability:
    """Which rates of a model the data can tell apart, as `identifiability` returns it.

    Of ``n_coefficients``, ``rank`` can be estimated. ``rates`` has a ``note`` on each rate.
    """

    n_coefficients: int
    rank: int
    rates: pd.DataFrame

    def __repr__(self) -> str:
        flagged = self.rates[self.rates["note"] != _ESTIMABLE]
        head = f"{self.rank} of {self.n_coefficients} coefficients can be estimated."
        return f"{head}\n{table_text(flagged, 40)}" if len(flagged) else head

    def _repr_html_(self) -> str:
        return notebook_html(
            repr(self).partition("\n")[0], self.rates[self.rates["note"] != _ESTIMABLE]
        )


def identifiability(subject: Model | Fit) -> Identifiability:
    """Find the rates that the histories cannot tell apart, and those on a boundary.

    The test takes the rank of the derivatives of all the histories' log-likelihoods at
    points inside the parameter space. It needs no fit. Random effects are held fixed.

    Parameters
    ----------
    subject : Model or Fit

    Returns
    -------
    Identifiability
        ``rank``, out of ``n_coefficients``, and the table ``rates``. Its ``note`` is
        "estimable" or "confounded", and rates that are confounded together share a
        number in ``ridge``. A fit by maximum likelihood adds "on the boundary", and
        "flat at the estimate" for a rate that loses its data there. A fit by NUTS adds
        "follows its prior", and the column ``prior_overlap``.

    Examples
    --------
    >>> import bayesdemog as bd
    >>> values = {"survival": 0.8, "detection": 0.6}
    >>> birds, _ = bd.simulate("cjs", [{"numbers": {1: 500}}], values, n_occasions=4, seed=1)
    >>> identifiability(bd.Model("cjs", birds, {"survival": "time", "detection": "time"}))
    5 of 6 coefficients can be estimated.
    parameter time       note ridge
     survival    3 confounded     1
    detection    4 confounded     1
    """
    if not isinstance(subject, Model | Fit):
        raise BayesdemogError("identifiability takes a Model or a Fit.")
    results = results_of(subject) if isinstance(subject, Fit) else None
    definition = (
        results_of(subject).definition if isinstance(subject, Fit) else definition_of(subject)
    )
    definition.require_unknowns()
    likelihood = definition.likelihood
    n = sum(len(term.index) for term in likelihood.terms if not term.is_random)
    limits.check(n, 2 * limits.FORMULA_COLUMNS, "coefficients to test", "Use a simpler model.")
    rank = results.rank if isinstance(results, Maximum | Posterior) else rank_test(likelihood)

    table = stack_labels({name: rates.table for name, rates in likelihood.rates.items()})
    notes = results.summary["note"].replace(CONFOUNDED, _FLAT) if results else ""
    table["note"] = np.select(
        [rank.moves.any(axis=0), notes != ""], [CONFOUNDED, notes], _ESTIMABLE
    )
    table["ridge"] = _ridge_numbers(rank.moves)
    if isinstance(results, Posterior):
        table["prior_overlap"] = results.overlap
    if results is not None:
        table.attrs = attributes(None, "", results.passed_on())
        warn(results.passed_on())
    return Identifiability(rank.n_coefficients, rank.rank, table)


def _ridge_numbers(moves: Floats) -> pd.Series:
    """Give one number to rates that must move together."""
    moving = np.flatnonzero(moves.any(axis=0))
    directions = moves[:, moving] / np.linalg.norm(moves[:, moving], axis=0)
    kinds, kind = np.unique(directions.T.round(6), axis=0, return_inverse=True)
    _, number = connected_components(np.abs(kinds @ kinds.T) > 1e-4)
    numbers = pd.factorize(number[kind.ravel()])[0] + 1
    return pd.Series(numbers, moving, "Int64").reindex(range(moves.shape[1]))
