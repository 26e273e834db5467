"""Numbers of animals, by occasion and in all."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.model.abundance import ALL, EVER
from bayesdemog.report.panels import _panel
from bayesdemog.report.panels._panel import COLOURS, MARKERS, POINTS, Panel

_MOST_SERIES, _MOST_PANELS, _MOST_ROWS = 4, 6, 24


def abundance_panels(table: pd.DataFrame) -> list[Panel]:
    """Draw what is finite in a table of `Fit.abundance`."""
    groups = list(table.columns[list(table).index("state") + 1 : list(table).index("estimate")])
    names = [
        ", ".join(f"{key} {x}" for key, x in row.items() if x != ALL) or "all animals"
        for row in table[["state"] * (table["state"].nunique() > 2) + groups].to_dict("records")
        or [{}] * len(table)
    ]
    table = table.assign(name=names)[np.isfinite(table["estimate"])]
    ever, present = table[table["quantity"] == EVER], table[table["quantity"] != EVER]
    # Totals come first, as there may be too many series to show.
    series = sorted(present.groupby("name", sort=False), key=lambda x: x[0] != "all animals")
    order, panels = list(dict.fromkeys(present["time"])), []
    for low in range(0, min(len(series), _MOST_SERIES * _MOST_PANELS), _MOST_SERIES):
        some = series[low : low + _MOST_SERIES]
        height = _panel.with_legend(len(some) * (len(series) > 1))
        caption = f"{POINTS} It counts the unseen too. The data do not settle any hollow one."
        draw = partial(_draw, some, order, len(series) > 1)
        panels.append(Panel("Animals present", caption, draw, height))
    if len(ever := ever.tail(_MOST_ROWS)):
        axis = "animals, with 95% interval"
        caption = f"All that were there on any occasion, seen or not. {POINTS}"
        panels.append(
            _panel.intervals("Animals ever present", caption, list(ever["name"]), ever, axis)
        )
    return panels


def _draw(series: list[Any], order: list[Any], has_legend: bool, axes: Any) -> None:
    place, entries = _panel.positions(axes, order, "occasion"), []
    gap = np.diff(sorted(place.values())).min() if len(place) > 1 else 1.0
    for k, (name, rows) in enumerate(series):
        at = np.array([place[x] for x in rows["time"]]) + gap * ((k + 0.5) / len(series) - 0.5) / 2
        is_doubtful = rows["note"].isin(["confounded", "none seen"]).to_numpy()
        style = {"color": COLOURS[k], "marker": MARKERS[k], "markersize": 4, "linestyle": ""}
        axes.plot(at, rows["estimate"], color=COLOURS[k], linewidth=0.6, alpha=0.5)
        axes.vlines(at, rows["lower"], rows["upper"], color=COLOURS[k], linewidth=1, alpha=0.7)
        axes.plot(at[is_doubtful], rows["estimate"][is_doubtful], markerfacecolor="white", **style)
        entries.append(
            (axes.plot(at[~is_doubtful], rows["estimate"][~is_doubtful], **style)[0], name)
        )
    axes.set_ylim(bottom=0)
    axes.set_ylabel("animals, with 95% interval")
    _panel.legend(axes, entries if has_legend else [])
