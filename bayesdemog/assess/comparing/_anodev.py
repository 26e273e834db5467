"""The analysis of deviance for a covariate of time."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from bayesdemog.assess.comparing._average import aligned
from bayesdemog.assess.comparing._same_data import all_results, pair_animals
from bayesdemog.base import BayesdemogError
from bayesdemog.model import Fit
from bayesdemog.model.fit import Results
from bayesdemog.quantities import warn

_SLACK = 0.01  # in -2 ln L
_SAME = 1e-9  # rates that differ by less are one rate


@dataclass(frozen=True)
class Anodev:
    """An analysis of deviance for a covariate of time, as `anodev` returns it.

    ``r_squared`` is the share of the yearly deviance that the covariate explains, and ``f``,
    ``df`` and ``p`` are its F test.
    """

    r_squared: float
    f: float
    df: tuple[int, int]
    p: float


def anodev(constant: Fit, covariate: Fit, time: Fit) -> Anodev:
    """Test whether a covariate explains more of the yearly variation than chance would.

    Unlike a likelihood ratio, this allows for variation that the covariate leaves.

    Parameters
    ----------
    constant, covariate, time : Fit
        Nested fits by maximum likelihood: without yearly variation, with the
        covariate, and with a rate for each occasion.

    Returns
    -------
    Anodev
        ``r_squared``, the share of the deviance between `constant` and `time` that the
        covariate explains; the statistic ``f``, its two ``df``, and ``p``.

    Raises
    ------
    BayesdemogError
        If a model tells apart rates that the next one does not, so that they are not nested.
    """
    fits = {"constant": constant, "covariate": covariate, "time": time}
    results = all_results(fits)
    pair_animals(results)
    if len({frozenset(fit.definition.grammar.partly_known) for fit in results.values()}) > 1:
        raise BayesdemogError("Only some of these have mi of a factor. Give it to all three.")
    if constant.method != "ml":
        raise BayesdemogError(
            "The analysis of deviance needs fits by maximum likelihood. After NUTS, use "
            "fit.variance_explained()."
        )
    deviances = [fit.statistics["minus2loglik"] for fit in fits.values()]
    counts = [fit.statistics["n_parameters"] for fit in fits.values()]
    explained, left = (a - b for a, b in pairwise(deviances))
    df_explained, df_left = (b - a for a, b in pairwise(counts))
    if min(df_explained, df_left) < 1 or explained < -_SLACK or left <= 0:
        raise BayesdemogError(
            "Each model must have more parameters than the one before, and fit better; these have "
            f"{counts} parameters and -2lnL {[round(x, 2) for x in deviances]}. Give them in the "
            "order constant, covariate, time, or look for a better optimum."
        )
    _require_nested(results)
    warn(note for name, fit in results.items() for note in fit.passed_on(name))
    explained = max(explained, 0.0)
    f = (explained / df_explained) / (left / df_left)
    p = float(fdtrc(df_explained, df_left, f))
    return Anodev(explained / (explained + left), f, (df_explained, df_left), p)


def _require_nested(fits: dict[str, Results]) -> None:
    """Refuse models of which one tells apart rates that the next does not."""
    for smaller, larger in pairwise(fits):
        for parameter in fits[smaller].definition.parameters:
            if _tells_more_apart(fits[smaller], fits[larger], parameter):
                raise BayesdemogError(
                    f"The models are not nested: the {smaller} model tells apart rates of "
                    f"{parameter} that are one in the {larger} model. Keep each model's terms in "
                    "the next; time can take the place only of a covariate of the occasions."
                )


def _tells_more_apart(smaller: Results, larger: Results, parameter: str) -> bool:
    """Say whether the smaller model has several values where the larger has a single rate."""
    if parameter not in larger.definition.parameters:
        return False
    kept = set(larger.definition.parameters[parameter].variables)
    if "time" in kept:
        kept |= {"trend", *smaller.definition.covariates}
    rates = smaller.definition.rates_of(parameter)
    if kept >= set(smaller.definition.parameters[parameter].variables) or not len(rates.table):
        return False
    _, (in_smaller, in_larger), _ = aligned([smaller, larger], parameter)
    is_estimated = (in_smaller >= 0) & (in_larger >= 0)
    values = rates.values(smaller.coefficients[None])[0][in_smaller[is_estimated]]
    by_rate = pd.Series(values).groupby(in_larger[is_estimated])
    return bool(np.any(by_rate.max() - by_rate.min() > _SAME))
