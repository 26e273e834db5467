"""Predictive checks, comparisons, decoded histories and simulation studies."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.assess.checking import (
    FIRST_CAPTURES,
    RANK_BINS,
    RANKS,
    PredictiveChecks,
    counts_beside_replicates,
)
from bayesdemog.assess.decoding import Decoding, animals_of
from bayesdemog.base import BayesdemogError, suggestion
from bayesdemog.model.simulation import ABUNDANCE
from bayesdemog.quantities import equal_tails, percent
from bayesdemog.report.panels import _panel
from bayesdemog.report.panels._panel import COLOURS, GREY, Panel, plain

_MOST_EVENTS = 4
_MOST_MODELS = 20
_MOST_ANIMALS = 20
_BAND = "and the band is what the model expects. Many points outside it mean a poor fit."


def check_panels(
    checks: PredictiveChecks, meanings: Mapping[str, str] | None = None
) -> list[Panel]:
    """Give where the data lie among the replicates, and the counts of the commonest events."""
    events = checks.events
    panels = [_overview(checks)]
    if FIRST_CAPTURES in checks.meanings:
        rows = counts_beside_replicates(checks, FIRST_CAPTURES)
        caption = f"The points count the animals that were caught for the first time, {_BAND}"
        draw = partial(_draw_counts, rows, checks.ci_prob)
        panels.append(Panel("First captures by occasion", caption, draw, 3.2))
    totals = events["observed"].groupby("event", sort=False).sum()
    for code in totals[totals > 0].nlargest(_MOST_EVENTS).index:
        caption = f"The points count the marked animals with this event, {_BAND}"
        if meaning := (meanings or {}).get(code):
            caption = f"Event {code}: {meaning}. {caption}"
        draw = partial(_draw_counts, events.xs(code, level="event"), checks.ci_prob)
        panels.append(Panel(f"Event {code} by occasion", caption, draw, 3.2))
    return panels


def _overview(checks: PredictiveChecks) -> Panel:
    excess = (checks.draws["observed"] - checks.draws["replicated"]).to_pandas()
    excess = excess / excess.std().where(lambda sd: sd > 0, 1)
    lower, upper = equal_tails(excess.to_numpy(), checks.ci_prob)
    figures = pd.DataFrame({"estimate": excess.median(), "lower": lower, "upper": upper})
    labels = [f"{name.replace('_', ' ')} (p = {p:.2f})" for name, p in checks.table["p"].items()]
    caption = (
        "Each row measures the data in one way, against sets simulated from the model. A line "
        f"holds {percent(checks.ci_prob)} of them. Among several lines, one may just miss zero "
        "by chance."
    )
    axis = "data minus replicate, in sd"
    return _panel.intervals("Predictive checks", caption, labels, figures, axis, 0)


def _draw_counts(rows: pd.DataFrame, ci_prob: float, axes: Any) -> None:
    at = list(_panel.positions(axes, rows.index, "occasion").values())
    line = _panel.band(axes, at, rows[["predicted", "lower", "upper"]].to_numpy().T, 0)
    (points,) = axes.plot(at, rows["observed"], "o", color="black", markersize=3)
    axes.set_ylabel("animals")
    _panel.legend(axes, [(points, "data"), (line, f"model, {percent(ci_prob)} range")])


def comparison_panel(table: pd.DataFrame, labels: Sequence[object]) -> Panel:
    """Give how much worse than the best each of the leading models is."""
    shown = table.head(_MOST_MODELS)
    difference = shown["difference"]
    error = shown["difference_se"]
    limits = {"estimate": difference, "lower": difference - error, "upper": difference + error}
    criterion = next(
        x for x in ("elpd_loo", "elpd_waic", "dic", "qaicc", "qaic", "aicc", "aic") if x in table
    )
    title = f"The best {len(shown)} of {len(table)} models" if len(shown) < len(table) else "Models"
    axis = f"worse in {criterion.removeprefix('elpd_').upper().replace('CC', 'Cc')} by, ± 1 se"
    caption = (
        "The best model is at zero. A line is one standard error to each side, so a model within "
        "two of those from zero predicts about as well."
    )
    return _panel.intervals(title, caption, labels[: len(shown)], pd.DataFrame(limits), axis, 0)


def history_panel(decoding: Decoding, animals: Sequence[object] | None) -> Panel:
    """Give each animal a row: its events, over the probabilities of its states as stacked bars."""
    data = animals_of(decoding)
    chances = decoding.probabilities
    names = pd.Index(chances["animal"].values).astype(str)
    if animals is None:
        rows = np.argsort(-(data.events > 0).sum(axis=1), kind="stable")[: _MOST_ANIMALS // 2]
    else:
        wanted = [str(x) for x in ([animals] if isinstance(animals, str) else animals)]
        unknown = [name for name in wanted if name not in names]
        if unknown:
            name = unknown[0]
            raise BayesdemogError(f"There is no animal '{name}'. {suggestion(name, names[:1000])}")
        rows = np.flatnonzero(names.isin(wanted))
    stages = chances[rows].fillna(0).groupby("stage").sum()
    order = list(dict.fromkeys(chances["stage"].values))

    def draw(axes: Any) -> None:
        at = np.array(list(_panel.positions(axes, data.occasions, "occasion").values()))
        width = np.diff(at).min()
        entries = []
        low = np.arange(len(rows))[:, None] + np.full(len(at), -0.12)
        for k, stage in enumerate(order):
            size = 0.58 * stages.sel(stage=stage).transpose("animal", "time").values
            colour = "#d9d9d9" if stage == "dead" else COLOURS[k % len(COLOURS)]
            style = {"color": colour, "hatch": "///" * (k // len(COLOURS)), "linewidth": 0}
            bars = axes.bar(
                np.tile(at, len(rows)), size.ravel(), 0.92 * width, low.ravel(), **style
            )
            entries.append((bars, stage))
            low = low + size
        for y, t in np.argwhere(data.events[rows] > 0):
            code = plain(data.codes[data.events[rows[y], t]]) if len(at) <= 40 else "·"
            axes.text(at[t], y - 0.13, code, ha="center", va="bottom", fontsize="x-small")
        _panel.name_rows(axes, list(names[rows]))
        _panel.legend(axes, entries)

    caption = "Each row is an animal. A bar is split by the chance of each state on that occasion."
    return Panel(
        "Events, over the probability of each state", caption, draw, 1.7 + 0.36 * len(rows)
    )


def rank_panel(replicates: pd.DataFrame, parameter: str) -> Panel:
    """Give the ranks of a parameter's true rates among the draws, which should be uniform."""
    ranks = replicates.loc[replicates["parameter"] == parameter, "rank"].to_numpy(float)

    def draw(axes: Any) -> None:
        axes.hist(ranks, np.linspace(0, RANKS, RANK_BINS + 1), color=COLOURS[0], rwidth=0.92)
        axes.axhline(len(ranks) / RANK_BINS, color=GREY, linestyle="--")
        axes.set(xlabel="rank of the truth among the draws", ylabel="rates, over all replicates")

    caption = (
        "If the intervals are right, the bars are level with the dashed line. A U shape means that "
        "they are too narrow, and a slope means bias."
    )
    return Panel(f"Ranks of the true {parameter}", caption, draw, 2.4)


def recovery_panels(rates: pd.DataFrame, ci_prob: float) -> list[Panel]:
    """Give each rate's bias and coverage, against its true value."""
    groups = list(rates[rates["parameter"] != ABUNDANCE].groupby("parameter", sort=False))

    def draw(column: str, axis: str, ideal: float, axes: Any) -> None:
        axes.axhline(ideal, color=GREY, linewidth=0.8)
        entries = []
        for k, (name, rows) in enumerate(groups):
            style = {"color": COLOURS[k % len(COLOURS)], "marker": _panel.MARKERS[k % 7]}
            entries.append((axes.plot(rows["truth"], rows[column], linestyle="", **style)[0], name))
        axes.set(xlabel="mean true rate", ylabel=axis)
        _panel.legend(axes, entries)

    height = _panel.with_legend(len(groups))
    bias = partial(draw, "bias", "estimate minus truth", 0)
    coverage = partial(draw, "coverage", "share of intervals with the truth", ci_prob)
    each = "Each point is a rate, over all the simulated sets."
    return [
        Panel("Bias", f"{each} On the line, its estimates are right on average.", bias, height),
        Panel("Coverage", f"{each} Far below the line, its intervals mislead.", coverage, height),
    ]
