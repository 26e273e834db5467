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
    """The arguments of `predation`, but for its fits."""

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
    """Estimate the share of young that predators take, and how many predators that needs.

    Daily survival at an age when the young are safe is the baseline, and all later deaths
    beyond it are put down to predators (Schwarz et al. 2013).

    Parameters
    ----------
    fit : Fit
        A fit of daily ``survival``, on occasions that are days of age from 0.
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
        Seeds the draws of the survival rates and of the rations.

    Returns
    -------
    xarray.Dataset
        By ``draw``: ``survival`` to the fit's last day, ``survival_without_predation``,
        and their difference ``share_taken``; the ``predators`` of each kind that this
        needs; ``first_year_low`` and ``first_year_high``, with the last and the safe
        rate carried to day 365; and the ``extra_days`` of such predation that would
        explain the gap between the low and the high survival. The ``notes`` in its ``attrs``
        repeat the fits' warnings.
    """
    arguments = {
        "safe": safe,
        "young": young,
        "days": days,
        "rations": rations,
        "marked_at": marked_at,
        "at": at or {},
        "seed": seed,
    }
    settings = validate(PredationSettings, arguments)
    fits = [fit] if by_day is None else [fit, by_day]
    sources = [
        fitted_source({"fit": each, "parameter": "survival", "at": settings.at}, {})
        for each in fits
    ]
    for source in sources:
        _check_daily(source)
    _check_days(fit, by_day, settings)
    last_day = fit.model.histories.n_occasions - 1
    n_draws = min(_DRAWS, *(source.n_draws or _DRAWS for source in sources))
    sampling = Sampling(n_draws, settings.seed)
    tables = [_daily(source, sampling, last_day) for source in sources]

    figures = _survival_figures(tables[0], tables[-1][:, -1], settings)
    predators = _predators(figures["share_taken"], settings, sampling)
    variables: dict[str, Any] = {name: ("draw", draws) for name, draws in figures.items()}
    variables["predators"] = ("draw", "predator"), predators
    coords = {"draw": np.arange(sampling.n), "predator": list(settings.rations)}
    notes = [note for source in sources for note in _notes_on(source)]
    warn(note for note in notes if note.code != FOLLOWS_PRIOR)
    return described_all(xr.Dataset(variables, coords), None, "the young", notes)


def _survival_figures(
    daily: Floats, last_rate: Floats, settings: PredationSettings
) -> dict[str, Floats]:
    """Give draws of survival with and without predators, from survival by (draw, day)."""
    first_safe, end_of_safe = settings.safe
    last_day = daily.shape[1]
    baseline = daily[:, first_safe:end_of_safe].prod(axis=1) ** (1 / (end_of_safe - first_safe))
    until_predation = daily[:, :end_of_safe].prod(axis=1)
    survival = daily.prod(axis=1)
    spared = until_predation * baseline ** (last_day - end_of_safe)
    low = survival * last_rate ** (_YEAR - last_day)
    high = until_predation * baseline ** (_YEAR - end_of_safe)
    share_taken = spared - survival
    # Where none is taken, no number of days would explain a gap.
    gap_in_shares = (high - low) / np.where(share_taken > 0, share_taken, np.inf)
    figures = {
        "survival": survival,
        "survival_without_predation": spared,
        "share_taken": share_taken,
        "first_year_low": low,
        "first_year_high": high,
        "extra_days": (settings.days * (gap_in_shares - 1)).clip(min=0),
    }
    if settings.marked_at is not None:
        figures["low_from_marking"] = low / daily[:, : settings.marked_at].prod(axis=1)
    return figures


def _predators(share_taken: Floats, settings: PredationSettings, sampling: Sampling) -> Floats:
    """Give, by (draw, predator), how many of each kind would alone eat the young that are taken."""
    n_taken = settings.young * share_taken.clip(min=0)
    columns = []
    for name, (mean, sd) in settings.rations.items():
        ration = StatedRate(name, {"value": mean, "se": sd, "distribution": "gamma"})
        eaten_a_day = ration.values(sampling, {}).ravel()
        columns.append(n_taken / (eaten_a_day * settings.days))
    return np.column_stack(columns)


def _check_days(fit: Fit, by_day: Fit | None, settings: PredationSettings) -> None:
    """Refuse occasions that are not days of age, and ages that lie outside them."""
    histories = fit.model.histories
    first_safe, end_of_safe = settings.safe
    last_day = histories.n_occasions - 1
    are_days = list(histories.occasions) == list(range(last_day + 1))
    if not are_days or not first_safe < end_of_safe < last_day <= _YEAR:
        raise BayesdemogError(
            f"predation needs occasions that are the days 0, 1, 2 and so on, to {_YEAR} at most, "
            f"and safe ages in order before the last; this fit has {histories.occasions[0]} to "
            f"{histories.occasions[-1]}."
        )
    if (settings.marked_at or 0) > last_day:
        raise BayesdemogError(f"marked_at is after the fit's last day, {last_day}. Lower it.")
    if by_day is not None and not by_day.model.histories.m_array().equals(histories.m_array()):
        raise BayesdemogError("by_day is a fit of other young or days. Fit the same data twice.")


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
    column: list[int] | int = 0
    if source.years:  # the rate varies by time, and an occasion is a day
        column = [source.years.index(str(x)) if str(x) in source.years else -1 for x in day]
    age_class = np.searchsorted(source.edges, day, side="right") - 1
    place = (age_class, column)
    daily = table[:, *place]
    if np.isnan(daily).any() or np.min(column) < 0 or source.marks[Mark.CONFOUNDED][place].any():
        raise BayesdemogError(
            "The fit has no survival for some days, or the data cannot identify it. Use classes of "
            "age, or (1|time)."
        )
    return daily
