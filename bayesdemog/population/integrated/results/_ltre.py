"""The transient life table response experiment of Koons et al. (2016)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Floats, Integers, label_text
from bayesdemog.data.tables import position
from bayesdemog.population.integrated.rates import IMMIGRATION
from bayesdemog.population.integrated.results._draws import PopulationDraws

STRUCTURE = "structure"
UNEXPLAINED = "unexplained"
_STEP = 1e-30  # growth is a polynomial, so a complex step gives its slopes with no loss of digits
_FEWEST = 3


def transient_ltre(draws: PopulationDraws, years: Sequence[Any] | None) -> dict[str, Floats]:
    """See `IntegratedFit.transient_ltre`."""
    joint = draws.joint
    t = years_left(draws.joint.census.years[:-1], years)
    rates = draws.rates[:, t]
    totals = draws.numbers.sum(axis=-1)
    shares = draws.numbers[:, t] @ joint.stages.joining / totals[:, t, None]
    arrivals = draws.numbers[:, t + 1][..., ~joint.stages.is_resident].sum(axis=-1) / totals[:, t]
    usual_rates = rates.mean(axis=1)
    usual_shares = shares.mean(axis=1)

    # Each is what its own change adds to a year's growth, to first order.
    changes = {}
    for k, name in enumerate(joint.rows):
        if np.ptp(rates[..., k], axis=1).any():
            moved = joint.flows.per_head(usual_rates + 1j * _STEP * np.eye(len(joint.rows))[k])
            slope = (moved.imag / _STEP * usual_shares).sum(axis=-1)
            # A rate that only moves animals between stages has no part, but for rounding.
            changes[name] = slope.round(14)[:, None] * rates[..., k]
    if joint.immigration:
        changes[IMMIGRATION] = arrivals
    by_stage = joint.flows.per_head(usual_rates)
    changes[STRUCTURE] = (shares * (by_stage - by_stage[:, :1])[:, None]).sum(axis=-1)
    centred = {name: x - x.mean(axis=1, keepdims=True) for name, x in changes.items()}
    whole = sum(centred.values())
    parts = {name: (x * whole).sum(axis=1) / (len(t) - 1) for name, x in centred.items()}
    realised = np.var(totals[:, t + 1] / totals[:, t], axis=1, ddof=1)
    return parts | {UNEXPLAINED: realised - sum(parts.values())}


def years_left(left: pd.Index, years: Sequence[Any] | None) -> Integers:
    """Give the places of the chosen years among those that are left."""
    if years is None:
        chosen = np.arange(len(left))
    else:
        places = [position(year) for year in left]
        wanted = [years] if isinstance(years, str) or not np.iterable(years) else list(years)
        for year in wanted:
            if position(year) not in places:
                first, last = map(label_text, left[[0, -1]])
                raise BayesdemogError(
                    f"years: no interval starts in '{year}'. Choose from {first} to {last}."
                )
        chosen = np.array([places.index(position(year)) for year in wanted], int)
        chosen = np.arange(chosen[0], chosen[1] + 1) if len(chosen) == 2 else np.unique(chosen)
    if len(chosen) < _FEWEST:
        raise BayesdemogError(
            f"years: an LTRE needs {_FEWEST} years or more. Give the years in which the first "
            "and the last interval start, as in (1990, 2020)."
        )
    return chosen
