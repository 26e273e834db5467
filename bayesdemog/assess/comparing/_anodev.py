"""The analysis of deviance for a covariate of time."""

from dataclasses import dataclass
from itertools import pairwise

from scipy.special import fdtrc

from bayesdemog.assess.comparing._same_data import all_results, pair_animals
from bayesdemog.base import BayesdemogError
from bayesdemog.model import Fit
from bayesdemog.quantities import warn

_SLACK = 0.01  # in -2 ln L


@dataclass(frozen=True)
class Anodev:
    """See `anodev`."""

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
    """
    fits = {"constant": constant, "covariate": covariate, "time": time}
    pair_animals(found := all_results(fits))
    if len({frozenset(x.model.family.partly_known) for x in found.values()}) > 1:
        raise BayesdemogError("Only some of these have mi of a factor. Give it to all three.")
    if constant.method != "ml":
        raise BayesdemogError(
            "The analysis of deviance needs fits by maximum likelihood. After NUTS, use "
            "fit.variance_explained()."
        )
    deviances, counts = (
        [fit.statistics[key] for fit in fits.values()] for key in ("minus2loglik", "n_parameters")
    )
    explained, left = (a - b for a, b in pairwise(deviances))
    df_explained, df_left = (b - a for a, b in pairwise(counts))
    if min(df_explained, df_left) < 1 or explained < -_SLACK or left <= 0:
        raise BayesdemogError(
            "Each model must have more parameters than the one before, and fit better; these have "
            f"{counts} parameters and -2lnL {[round(x, 2) for x in deviances]}. Give them in the "
            "order constant, covariate, time, or look for a better optimum."
        )
    warn(note for name, fit in found.items() for note in fit.passed_on(name))
    explained = max(explained, 0.0)
    f = (explained / df_explained) / (left / df_left)
    p = float(fdtrc(df_explained, df_left, f))
    return Anodev(explained / (explained + left), f, (df_explained, df_left), p)
