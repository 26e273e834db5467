"""Growth, elasticities, projections, simulated populations and the responses of networks."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesdemog.base import label_text
from bayesdemog.data.series import by_year
from bayesdemog.data.tables import position
from bayesdemog.ecosystem.energetics import Runs
from bayesdemog.population.matrix import Population
from bayesdemog.quantities import CI_PROB, YEAR, percent, unit_in
from bayesdemog.report.panels import _panel
from bayesdemog.report.panels._panel import COLOURS, GREY, Panel, plain, points_caption

_MOST_RATES = 30
_MOST_LINES = 50
Counts: TypeAlias = pd.Series | Mapping[Any, float] | None


def growth_panel(population: Population) -> Panel:
    """Give the distribution of the growth rate."""
    draws = population.growth_rate.values

    def draw(axes: Any) -> None:
        axes.hist(draws, bins=40, color=COLOURS[0], density=True)
        axes.axvline(1, color="black", linewidth=0.9)
        axes.set(xlabel=f"growth rate λ per {population.step}; the line is no change", yticks=[])
        axes.locator_params(axis="x", nbins=6)
        axes.spines["left"].set_visible(False)

    caption = (
        "The values that the uncertainty in the vital rates allows. Left of the line, the "
        "population declines in the long run."
    )
    return Panel(f"Growth rate: {(draws < 1).mean():.1%} of draws are below 1", caption, draw)


def elasticity_panel(population: Population, ci_prob: float = CI_PROB) -> Panel:
    """Give the elasticities of the growth rate, the largest first."""
    table = population.summary("rates", ci_prob=ci_prob).loc["elasticity"]
    shown = table.sort_values("estimate", key=abs, ascending=False).head(_MOST_RATES)
    title = "Elasticities"
    if len(shown) < len(table):
        title += f": the largest {len(shown)} of {len(table)}"
    caption = f"The percent by which λ changes if a rate rises by 1%. {points_caption(ci_prob)}"
    return _panel.intervals(title, caption, list(shown.index), shown, "elasticity of λ", 0)


def _add_counts(axes: Any, counts: Counts, place: Mapping[Any, float]) -> list[tuple[Any, str]]:
    """Draw the counts of the years that the axis has."""
    known = pd.Series(dtype=float) if counts is None else by_year(counts)
    pairs = [(x, known[position(label)]) for label, x in place.items() if position(label) in known]
    if not pairs:
        return []
    (points,) = axes.plot(*zip(*pairs, strict=True), "o", color="black", markersize=3)
    return [(points, "counts")]


def projection_panel(tables: Mapping[str, pd.DataFrame], of: str, counts: Counts) -> Panel:
    """Give the median projection of each scenario, from tables of `Projection.summary`."""
    first = next(iter(tables.values()))
    step = unit_in(first) or YEAR
    share = percent(first.attrs.get("ci_prob", CI_PROB))
    subject = "births" if of == "births" else first.attrs.get("subject", "animals")

    def draw(axes: Any) -> None:
        along = step.period if step.count == 1 else f"step of {step.name}"
        place = _panel.positions(axes, first.loc[of].index, along)
        entries = []
        for k, (name, table) in enumerate(tables.items()):
            columns = (table.loc[of][x] for x in ("median", "lower", "upper"))
            entries.append((_panel.band(axes, list(place.values()), columns, k), name))
        entries += _add_counts(axes, counts, place)
        axes.set_ylabel(plain(subject))
        axes.set_ylim(bottom=0)
        _panel.legend(axes, entries if len(entries) > 1 else [])

    title = f"Projected {'births' if of == 'births' else 'numbers'}, with {share} range"
    caption = (
        f"A line is the median of the projections, and its band holds {share} of them. They assume "
        "that the rates stay as they were, whatever the density."
    )
    return Panel(title, caption, draw, _panel.with_legend(len(tables) + 1))


def lines_panel(
    title: str, caption: str, table: pd.DataFrame, axis: str, along: str = "year"
) -> Panel:
    """Give a line for each column of a table, on a log scale if they differ much."""

    def draw(axes: Any) -> None:
        place = _panel.positions(axes, table.index, along)
        entries = []
        for k, (name, column) in enumerate(table.items()):
            known = column.dropna()
            line = _panel.band(axes, known.index.map(place), [known] * 3, k)
            entries.append((line, label_text(name).replace("_", " ")))
        axes.set_ylabel(plain(axis))
        if 0 < 10 * table.min(axis=None) < table.max(axis=None):
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:,g}")
            axes.yaxis.set_minor_formatter("")
        _panel.legend(axes, entries if len(entries) > 1 else [])

    return Panel(title, caption, draw, _panel.with_legend(table.shape[1]))


def runs_panel(title: str, runs: Runs, counts: Counts) -> Panel:
    """Give the population of each replicate, and their mean. Counts are scaled to that mean."""
    table = runs.data["population"].to_pandas().T

    def draw(axes: Any) -> None:
        place = _panel.positions(axes, table.index, "year")
        mean = table.mean(axis=1)
        each = axes.plot(table.iloc[:, :_MOST_LINES], color=GREY, linewidth=0.5, alpha=0.5)
        entries = [(each[0], "replicates"), (axes.plot(mean, color=COLOURS[0])[0], "mean")]
        known = None if counts is None else by_year(counts).reindex(table.index).dropna()
        if known is not None and len(known):
            scaled = known * mean[known.index].mean() / known.mean()
            entries += [(x, "counts, scaled") for x, _ in _add_counts(axes, scaled, place)]
        axes.set_ylabel("simulated females")
        axes.set_ylim(bottom=0)
        _panel.legend(axes, entries)

    caption = "Each grey line is one simulated population, and the blue one is their mean."
    if table.shape[1] > _MOST_LINES:
        caption += f" The first {_MOST_LINES} of {table.shape[1]:,} are drawn."
    return Panel(title, caption, draw, _panel.with_legend(2))


def response_panel(title: str, table: pd.DataFrame) -> Panel:
    """Give the chance that each node falls, stays or rises."""
    looks = {
        "negative": ("falls", COLOURS[1]),
        "zero": ("no change", "#d9d9d9"),
        "positive": ("rises", COLOURS[0]),
    }

    def draw(axes: Any) -> None:
        left = np.zeros(len(table))
        entries = []
        for column, (name, colour) in looks.items():
            entries.append(
                (axes.barh(range(len(table)), table[column], left=left, color=colour), name)
            )
            left = left + table[column].to_numpy()
        axes.axvline(0.5, color="white", linewidth=0.8)
        _panel.name_rows(axes, list(table.index))
        axes.set(xlim=(0, 1), xlabel="share of stable matrices")
        _panel.legend(axes, entries)

    caption = (
        "Each bar splits the stable matrices by the node's response. If it is of one colour, the "
        "signs of the links settle the response; if it is half and half, their sizes do."
    )
    return Panel(title, caption, draw, _panel.rows_height(list(table.index)) + 0.3)
