"""The share of young that predators take, from a fall in daily survival (Schwarz et al. 2013)."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from bayesdemog.base import BayesdemogError, Floats, Number, Seed, Settings, Whole, validate
from bayesdemog.model import Fit
from bayesdemog.population.matrix import described_all
from bayesdemog.population.vital_rates import (
    At,
    FittedRate,
    Mark,
    Sampling,
    StatedRate,
    fitted_source,
)
from bayesdemog.quantities import BOUNDARY, DAY, FOLLOWS_PRIOR, Note, warn

_YEAR = 365
_DRAWS = 4000
_Positive = Annotated[Number, Field(gt=0)]
_Day = Annotated[Whole, Field(ge=0, le=_YEAR)]


class PredationSettings(Settings):
    """See `predation`."""

    safe: tuple[_Day, _Day]
    young: _Positive
    days: _Positive
    rations: Annotated[
        dict[str, tuple[_Positive, Annotated[Number, Field(ge=0)]]], Field(min_length=1)
    ]
    marked_at: _Day | None = None
    at: At = Field(default_factory=dict)
    seed: Seed = 0


def predation(
    fit: Fit,
    *,
    safe: tuple[int, int],
    young: float,
    days: float,
    rations: Mapping[str, tuple[float, float]],
    by_day: Fit | None = None,
    marked_at: int | None = None,
    at: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Put down to predators the deaths beyond those of an age at which the young are safe.

    Parameters
    ----------
    fit : Fit
        Of daily ``survival``, on occasions that are days of age from 0.
    safe : pair of int
        The ages between which no predator takes any, such as (7, 20). Their mean daily
        survival is carried onward.
    young : float
        How many are born.
    days : float
        For how many days the predators feed.
    rations : dict
        For each kind of predator, the mean and sd of the young that it eats in a day.
    by_day : Fit, optional
        A second fit of the same young, with a survival for each day. Its last day's rate is
        then the one that is carried to day 365 for ``first_year_low``.
    marked_at : int, optional
        The age at which the young enter a yearly study. ``low_from_marking`` is then the low
        survival from that day to day 365, to set beside that study's.
    at : dict, optional
        The young to describe, if survival depends on columns such as ``season``.
    seed : int

    Returns
    -------
    xarray.Dataset
        By ``draw``: ``survival`` to the fit's last day, ``survival_without_predation``,
        and their difference ``share_taken``; the ``predators`` of each kind that this
        needs; ``first_year_low`` and ``first_year_high``, with the last and the safe
        rate carried to day 365; and the ``extra_days`` of such predation that would
        explain the gap between those. The ``notes`` in its ``attrs`` repeat the fits'
        warnings.
    """
    given = {
        "safe": safe,
        "young": young,
        "days": days,
        "rations": rations,
        "marked_at": marked_at,
        "at": at or {},
        "seed": seed,
    }
    settings = validate(PredationSettings, given)
    fits = [fit] if by_day is None else [fit, by_day]
    sources = [
        fitted_source({"fit": x, "parameter": "survival", "at": settings.at}, {}) for x in fits
    ]
    for source in sources:
        _check_daily(source)
    data = fit.model.histories
    first, end = settings.safe
    last = data.n_occasions - 1
    if list(data.occasions) != list(range(last + 1)) or not first < end < last <= _YEAR:
        raise BayesdemogError(
            f"predation needs occasions that are the days 0, 1, 2 and so on, to {_YEAR} at most, "
            f"and safe ages in order before the last; this fit has {data.occasions[0]} to "
            f"{data.occasions[-1]}."
        )
    if (settings.marked_at or 0) > last:
        raise BayesdemogError(f"marked_at is after the fit's last day, {last}. Lower it.")
    if by_day is not None and not by_day.model.histories.m_array().equals(data.m_array()):
        raise BayesdemogError("by_day is a fit of other young or days. Fit the same data twice.")
    sampling = Sampling(min(_DRAWS, *(x.n_draws or _DRAWS for x in sources)), settings.seed)
    tables = [_daily(x, sampling, last) for x in sources]
    daily = tables[0]
    last_rate = tables[-1][:, -1]

    baseline = daily[:, first:end].prod(axis=1) ** (1 / (end - first))
    before = daily[:, :end].prod(axis=1)
    survival = daily.prod(axis=1)
    spared = before * baseline ** (last - end)
    low = survival * last_rate ** (_YEAR - last)
    high = before * baseline ** (_YEAR - end)
    share = spared - survival
    eaten = [
        StatedRate(name, {"value": mean, "se": sd, "distribution": "gamma"})
        .values(sampling, {})
        .ravel()
        for name, (mean, sd) in settings.rations.items()
    ]
    figures = {
        "survival": survival,
        "survival_without_predation": spared,
        "share_taken": share,
        "first_year_low": low,
        "first_year_high": high,
        # Where none is taken, no number of days would explain a gap.
        "extra_days": (
            settings.days * ((high - low) / np.where(share > 0, share, np.inf) - 1)
        ).clip(min=0),
    }
    if settings.marked_at is not None:
        figures["low_from_marking"] = low / daily[:, : settings.marked_at].prod(axis=1)
    predators = np.column_stack(
        [settings.young * share.clip(min=0) / (x * settings.days) for x in eaten]
    )
    variables: dict[str, Any] = {name: ("draw", x) for name, x in figures.items()}
    variables["predators"] = ("draw", "predator"), predators
    coords = {"draw": np.arange(sampling.n), "predator": list(settings.rations)}
    notes = [note for source in sources for note in _notes_on(source)]
    warn(note for note in notes if note.code != FOLLOWS_PRIOR)
    return described_all(xr.Dataset(variables, coords), None, "the young", notes)


def _check_daily(source: FittedRate) -> None:
    unit = source.unit
    if unit is not None and unit.is_known and unit != DAY:
        raise BayesdemogError(
            f"predation needs daily survival, but this fit's is per {unit.name}. Read the data "
            "in days, and fit them again."
        )


def _notes_on(source: FittedRate) -> list[Note]:
    """Give the notes of a fit, and those of its daily survival."""
    notes = list(source.notes)
    if source.marks[Mark.BOUNDARY].any():
        text = (
            "The survival of some days is on the boundary, at 0 or 1, and has no standard error. "
            "The intervals leave its uncertainty out, and are too narrow."
        )
        notes.append(Note(BOUNDARY, text, "Use wider classes of age, or NUTS."))
    if source.marks[Mark.FOLLOWS_PRIOR].any():
        text = "The survival of some days follows its prior, so the results rest on that prior."
        notes.append(Note(FOLLOWS_PRIOR, text))
    return notes


def _daily(source: FittedRate, sampling: Sampling, last: int) -> Floats:
    """Give survival by (draw, day)."""
    table = source.values(sampling, {})
    day = np.arange(last)
    column = (
        [source.years.index(str(x)) if str(x) in source.years else -1 for x in day]
        if source.years
        else 0
    )
    place = np.searchsorted(source.edges, day, side="right") - 1, column
    daily = table[:, *place]
    if np.isnan(daily).any() or np.min(column) < 0 or source.marks[Mark.CONFOUNDED][place].any():
        raise BayesdemogError(
            "The fit has no survival for some days, or the data cannot identify it. Use classes of "
            "age, or (1|time)."
        )
    return daily
