"""The numbers of an integrated model, its forecast, and what drove the change."""

from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.population.integrated.results import JointPosterior, WalkPosterior, by_draw
from bayesdemog.quantities import summarise
from bayesdemog.report.panels import _panel
from bayesdemog.report.panels._panel import GREY, Panel

_FIGURES = ["estimate", "lower", "upper"]
_MOST_STAGES = 8


def numbers_panel(fit: JointPosterior | WalkPosterior, forecast: pd.DataFrame | None) -> Panel:
    """Give the counts, the true total of the counted stages, and its forecast."""
    counts, estimated = fit.counts.values, summarise(by_draw(fit.counted))
    ahead = None if forecast is None else forecast.loc["counted"]

    def draw(axes: Any) -> None:
        years = [*estimated.index, *(() if ahead is None else ahead.index[1:])]
        at, n = list(_panel.positions(axes, years, "year").values()), len(estimated)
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
        axes.set(ylabel="animals in the counted stages", ylim=(0, 1.04 * top))
        _panel.legend(axes, entries)

    caption = (
        "The points are the counts, and the line is the true number behind them. The band to the "
        "right of the upright line holds 95% of the futures."
    )
    return Panel(
        "Counts, numbers and forecast, with 95% range", caption, draw, _panel.with_legend(3)
    )


def ltre_panel(table: pd.DataFrame) -> Panel:
    """Give each part of the variance of growth, the largest first."""
    shown = table[table["sd"] > 0].sort_values("estimate", ascending=False)
    axis = "part of the variance of yearly growth"
    caption = (
        "How much of the variation in growth between years each rate caused. Unlike an elasticity, "
        f"that depends on how much the rate varied. {_panel.POINTS}"
    )
    return _panel.intervals("What drove the change", caption, list(shown.index), shown, axis, 0)


def yearly_panel(title: str, tables: dict[str, pd.DataFrame], axis: str, mark: float = 0) -> Panel:
    """Give a band for each of the largest tables by year, and a line at `mark`."""
    names = sorted(tables, key=lambda name: -tables[name]["estimate"].mean())[:_MOST_STAGES]

    def draw(axes: Any) -> None:
        at = list(_panel.positions(axes, tables[names[0]].index, "year").values())
        entries = [
            (_panel.band(axes, at, np.transpose(tables[name][_FIGURES].to_numpy()), k), name)
            for k, name in enumerate(x for x in tables if x in names)
        ]
        axes.axhline(mark, color=GREY, linewidth=0.8)
        axes.set_ylabel(_panel.plain(axis))
        _panel.legend(axes, entries if len(entries) > 1 else [])

    caption = "A line joins the yearly estimates, and its band is the 95% interval."
    caption += " Above the grey line the population grew." * (mark == 1)
    return Panel(title, caption, draw, _panel.with_legend(len(names)))
