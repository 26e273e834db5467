"""The estimate and interval of any function of a fit's unknowns, by either method."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from bayesdemog.base import Floats
from bayesdemog.model.fit import Maximum, Posterior, Results
from bayesdemog.quantities import BOUNDARY, CONFOUNDED

# From coefficients (draws, n) and standard deviations (draws, random terms) to (draws, rows).
Function = Callable[[Floats, Floats], Floats]

_Z = float(ndtri(0.975))
_STEP = 1e-4
_MOVES = 1e-4  # a change of a probability, along a flat axis of length 1, that is not rounding
_EDGE = 1e-3


def unknowns(fit: Results, most: int | None = None) -> tuple[Floats, Floats]:
    """Give the coefficients and the sds of all draws or of `most`; or those of the estimate."""
    coefficients = fit.coefficients.reshape(-1, fit.coefficients.shape[-1])
    group = fit.whole("posterior") if isinstance(fit, Posterior) else fit.group("estimates")
    n = len(coefficients)
    sds = group["sd"].values.reshape(n, -1) if "sd" in group else np.zeros((n, 0))
    some = np.linspace(0, n - 1, min(most or n, n)).astype(int)
    return coefficients[some], sds[some]


def estimates(
    fit: Results, function: Function, *, is_share: bool, most: int | None = None
) -> pd.DataFrame:
    """Give `estimate`, `sd`, `lower`, `upper` and `note`; a share's interval is within 0 to 1."""
    coefficients, sds = unknowns(fit, most)
    centre, scales = coefficients.mean(axis=0), sds.mean(axis=0)

    def slopes(along: Floats, of_sds: Floats) -> Floats:
        up, down = (function(centre + h * along, scales + h * of_sds) for h in (_STEP, -_STEP))
        return (up - down) / (2 * _STEP)

    values = function(coefficients, sds)
    if not isinstance(fit, Maximum):
        lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
        ridges = fit.ridges
        moves = slopes(ridges, np.zeros((len(ridges), len(scales)))) if len(ridges) else 0 * values
        note = np.where(np.linalg.norm(moves, axis=0) > 10 * _MOVES, CONFOUNDED, "")
        return _table(values.mean(axis=0), values.std(axis=0, ddof=1), lower, upper, note)

    value, changes = values[0], slopes(fit.axes, fit.sd_axes)
    sd, loose = (np.linalg.norm(changes[x], axis=0) for x in (~fit.is_flat, fit.is_flat))
    is_fixed = (changes == 0).all(axis=0)
    is_edge = is_share & (np.minimum(value, 1 - value) < _EDGE) & ~is_fixed & (loose > sd / 100)
    note = np.select([is_edge, loose > 10 * _MOVES], [BOUNDARY, CONFOUNDED], "")
    sd = np.where(note == "", sd, np.nan)
    if not is_share:
        return _table(value, sd, value - _Z * sd, value + _Z * sd, note)
    with np.errstate(all="ignore"):
        reach = _Z * sd / (value * (1 - value))
        lower, upper = (np.where(sd == 0, value, expit(logit(value) + x)) for x in (-reach, reach))
    return _table(value, sd, lower, upper, note)


def _table(*columns: Floats) -> pd.DataFrame:
    return pd.DataFrame(
        dict(zip(("estimate", "sd", "lower", "upper", "note"), columns, strict=True))
    )
