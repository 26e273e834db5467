"""The numbers of an integrated model, its forecast, and what drove the change."""

from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import listing
from bayesdemog.population.integrated.results import CountsPosterior, JointPosterior, by_draw
from bayesdemog.quantities import CI_PROB, percent, summarise
from bayesdemog.report.panels import _panel
from bayesdemog.report.panels._panel import GREY, Panel

_FIGURES = ["estimate", "lower", "upper"]
_MOST_STAGES = 8


def numbers_panel(fit: JointPosterior | CountsPosterior, forecast: pd.DataFrame | None) -> Panel:
    """Give the counts, the true total of the counted stages, and its forecast."""
    counts = fit.counts.values
    estimated = summarise(by_draw(fit.counted), ci_prob=fit.ci_prob)
    ahead = None if forecast is None else forecast.loc["counted"]

    def draw(axes: Any) -> None:
        years = [*estimated.index, *(() if ahead is None else ahead.index[1:])]
        at = list(_panel.positions(axes, years, "year").values())
        n = len(estimated)
        points = axes.plot(at[:n], counts, "o", color="black", markersize=3, zorder=3)[0]
        line = _panel.band(axes, at[:n], estimated[_FIGURES].to_numpy().T, 0)
        entries = [(points, "counts"), (line, "estimated")]
        top = max(estimated["upper"].max(), np.nanmax(counts))
        if ahead is not None:
            figures = ahead[["median", "lower", "upper"]].to_numpy().T
            entries.append((_panel.band(axes, at[n - 1 :], figures, 1), "forecast (median)"))
            axes.axvline(at[n - 1], color=GREY, linewidth=0.6)
            # A long upper tail would flatten the counts.
            top = max(top, figures[0].max(), min(figures[2].max(), 2.5 * top))
        axes.set(ylabel="number in the counted stages", ylim=(0, 1.04 * top))
        _panel.legend(axes, entries)

    share = percent(fit.ci_prob)
    title = f"Counts and numbers, with {share} range"
    caption = (
        f"The points are the counts, and the line is the true number of {fit.counted_subject}."
    )
    if ahead is not None:
        title = f"Counts, numbers and forecast, with {share} range"
        caption += f" The band to the right of the upright line holds {share} of the futures."
    return Panel(title, caption, draw, _panel.with_legend(3))


def ltre_panel(table: pd.DataFrame, ci_prob: float = CI_PROB) -> Panel:
    """Give each part of the variance of growth, the largest first."""
    shown = table[table["sd"] > 0].sort_values("estimate", ascending=False)
    axis = "part of the variance of yearly growth"
    caption = (
        "How much of the variation in growth between years each rate caused. Unlike an elasticity, "
        "that depends on how much the rate varied. A point is an estimate, and its line the "
        f"{percent(ci_prob)} interval."
    )
    return _panel.intervals("What drove the change", caption, list(shown.index), shown, axis, 0)


def yearly_panel(
    title: str,
    tables: dict[str, pd.DataFrame],
    axis: str,
    mark: float = 0,
    ci_prob: float = CI_PROB,
) -> Panel:
    """Give a band for each of the largest tables by year, and a line at `mark`."""
    largest = sorted(tables, key=lambda name: -tables[name]["estimate"].mean())[:_MOST_STAGES]
    names = [name for name in tables if name in largest]

    def draw(axes: Any) -> None:
        at = list(_panel.positions(axes, tables[names[0]].index, "year").values())
        entries = [
            (_panel.band(axes, at, np.transpose(tables[name][_FIGURES].to_numpy()), k), name)
            for k, name in enumerate(names)
        ]
        axes.axhline(mark, color=GREY, linewidth=0.8)
        axes.set_ylabel(_panel.plain(axis))
        _panel.legend(axes, entries if len(entries) > 1 else [])

    caption = f"A line joins the yearly estimates, and its band is the {percent(ci_prob)} interval."
    if mark == 1:
        caption += " Above the grey line the population grew."
    if left_out := [name for name in tables if name not in names]:
        title += f": the {len(names)} largest of {len(tables)}"
        caption += f" Not drawn: {listing(left_out)}."
    return Panel(title, caption, draw, _panel.with_legend(len(names)))
