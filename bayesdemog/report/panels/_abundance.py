"""Numbers of animals, by occasion and in all."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.model.abundance import EVER, NONE_SEEN, TOTALS
from bayesdemog.quantities import CONFOUNDED, FOLLOWS_PRIOR, percent
from bayesdemog.report.panels import _panel
from bayesdemog.report.panels._panel import COLOURS, MARKERS, Panel

_MOST_SERIES = 4
_MOST_PANELS = 6
_MOST_ROWS = 24
_EVERY_ANIMAL = "all animals"


def abundance_panels(table: pd.DataFrame) -> list[Panel]:
    """Draw what is finite in a table of `Fit.abundance`."""
    interval = f"{percent(table.attrs['ci_prob'])} interval"
    axis = f"animals, with {interval}"
    points = f"Points are estimates, and lines their {interval}s."
    subject = table.attrs["subject"]
    shown = table[["quantity", "time", "estimate", "lower", "upper", "note"]]
    shown = shown.assign(name=_series_names(table))[np.isfinite(table["estimate"])]
    present = shown[shown["quantity"] != EVER]
    # Totals come first, as there may be too many series to show.
    series = sorted(present.groupby("name", sort=False), key=lambda x: x[0] != _EVERY_ANIMAL)
    order = list(dict.fromkeys(present["time"]))
    has_legend = len(series) > 1
    most = _MOST_SERIES * _MOST_PANELS
    caption = f"{points} They count {subject}. The data do not settle any hollow one."
    if len(series) > most:
        caption += f" Only {most} of the {len(series)} series are drawn."
    panels = []
    for low in range(0, min(len(series), most), _MOST_SERIES):
        some = series[low : low + _MOST_SERIES]
        height = _panel.with_legend(len(some) if has_legend else 0)
        draw = partial(_draw, some, order, has_legend, axis)
        panels.append(Panel("Animals present", caption, draw, height))

    ever = shown[shown["quantity"] == EVER]
    if len(ever):
        caption = f"All that were there on any occasion, seen or not. {points}"
        if len(ever) > _MOST_ROWS:
            caption += f" Only {_MOST_ROWS} of the {len(ever)} rows are drawn."
        ever = ever.tail(_MOST_ROWS)
        panels.append(
            _panel.intervals("Animals ever present", caption, list(ever["name"]), ever, axis)
        )
    return panels


def _series_names(table: pd.DataFrame) -> list[str]:
    """Name each row by its state and group, leaving out what it is the total of."""
    totals = dict(table.attrs[TOTALS])
    if len(set(table["state"]) - {totals["state"]}) <= 1:
        del totals["state"]
    names = []
    for row in table.to_dict("records"):
        parts = [f"{column} {row[column]}" for column in totals if row[column] != totals[column]]
        names.append(", ".join(parts) or _EVERY_ANIMAL)
    return names


def _draw(series: list[Any], order: list[Any], has_legend: bool, axis: str, axes: Any) -> None:
    place = _panel.positions(axes, order, "occasion")
    entries = []
    gap = np.diff(sorted(place.values())).min() if len(place) > 1 else 1.0
    for k, (name, rows) in enumerate(series):
        at = np.array([place[x] for x in rows["time"]]) + gap * ((k + 0.5) / len(series) - 0.5) / 2
        is_doubtful = rows["note"].isin([CONFOUNDED, FOLLOWS_PRIOR, NONE_SEEN]).to_numpy()
        style = {"color": COLOURS[k], "marker": MARKERS[k], "markersize": 4, "linestyle": ""}
        axes.plot(at, rows["estimate"], color=COLOURS[k], linewidth=0.6, alpha=0.5)
        axes.vlines(at, rows["lower"], rows["upper"], color=COLOURS[k], linewidth=1, alpha=0.7)
        axes.plot(at[is_doubtful], rows["estimate"][is_doubtful], markerfacecolor="white", **style)
        entries.append(
            (axes.plot(at[~is_doubtful], rows["estimate"][~is_doubtful], **style)[0], name)
        )
    axes.set_ylim(bottom=0)
    axes.set_ylabel(axis)
    _panel.legend(axes, entries if has_legend else [])
