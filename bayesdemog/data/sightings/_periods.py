"""Put sightings into the capture periods of their season."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, limits, listing, within
from bayesdemog.data.histories import MOST_PERIODS
from bayesdemog.data.sightings._dated import Dated
from bayesdemog.data.sightings._options import Period, SightingOptions
from bayesdemog.data.tables import Window, natural_order


def assign_periods(
    rows: Dated, options: SightingOptions, season: Window
) -> tuple[NDArray[np.intp], list[str]]:
    """Give each row's period, and the periods' names."""
    if isinstance(options.periods, str):
        column = rows.table.pop(options.periods, "periods")
        column.refuse(
            [not text for text in column.texts], lambda _: "the period is missing. Fill it in."
        )
        names = sorted(column.texts, key=natural_order)
        limits.check(len(names), MOST_PERIODS, "capture periods", "Pool some of them.")
        return np.array([names.index(text) for text in column.texts])[column.codes], names

    periods: Mapping[str, Period] = options.periods or {}
    limits.check(len(periods), MOST_PERIODS, "capture periods", "Pool some of them.")
    names = list(periods)
    period = np.full(len(rows.dates), -1)
    rests = [name for name, rule in periods.items() if not rule.dates and not rule.weeks]
    if len(rests) > 1:
        raise BayesdemogError(
            f"periods: only one can take the rest, not {listing(rests)}. Give the others dates or "
            "weeks."
        )
    numbered = rows.table.pop(options.week, "week").numbers() if options.week else None
    for number, (name, rule) in enumerate(periods.items()):
        if name in rests:
            continue
        with within(f"periods.{name}"):
            window = Window.parse(rule.dates) if rule.dates else season
        inside = window.holds(rows.dates) & rows.kept
        if rule.weeks:
            weeks = window.week(rows.dates) if numbered is None else numbered
            inside &= weeks % 2 == (rule.weeks == "odd")
        if (twice := inside & (period >= 0)).any():
            row = int(twice.argmax())
            rows.dated.fail(
                row,
                f"{rows.dates[row]} is in both the periods {names[period[row]]} and {name}. Make "
                "them exclude each other.",
            )
        period[inside] = number
    if rests:
        period[period < 0] = names.index(rests[0])
    rows.exclude(period < 0, "outside_season", lambda _: "which is in none of the capture periods")
    return period, names
