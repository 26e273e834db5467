"""A plot is a list of panels. Users get them in one figure, and a report lays each out alone."""

import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import label_text
from bayesdemog.quantities import percent

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
MARKERS = "os^Dv<>P"
GREY = "#767676"
WIDTH = 4.6  # inches
HEIGHT = 3.0
_MOST_TICKS = 12


@dataclass(frozen=True)
class Panel:
    """One pair of axes. A report puts the caption, which says how to read it, below."""

    title: str
    caption: str
    draw: Callable[[Any], object]
    height: float = HEIGHT

    def put(self, axes: Any) -> None:
        """Draw it."""
        axes.spines[["top", "right"]].set_visible(False)
        self.draw(axes)
        axes.set_title(plain(self.title, 44), loc="left", fontsize="medium", fontweight="bold")


def points_caption(ci_prob: float) -> str:
    """Say how to read a panel of estimates with their intervals."""
    return f"A point is an estimate, and its line the {percent(ci_prob)} interval."


def plain(label: object, width: int = 40) -> str:
    """Spell a label so that Matplotlib takes it as text, not as a formula; wrap a long one."""
    lines = textwrap.wrap(label_text(label), width, max_lines=3, placeholder=" …")
    return "\n".join(lines).replace("$", r"\$")


def legend(axes: Any, entries: Sequence[tuple[Any, object]]) -> None:
    """Put a legend below the axes, where it can hide nothing."""
    if entries:
        handles, labels = zip(*entries, strict=True)
        texts = [plain(label, 50) for label in labels]
        columns = int(np.clip(56 // (max(map(len, texts)) + 7), 1, 4))
        options = {"frameon": False, "fontsize": "small", "columnspacing": 1.2, "ncols": columns}
        gap = 4.4
        if any(label.get_rotation() for label in axes.get_xticklabels()):
            gap += 2.2
        axes.legend(
            handles,
            texts,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=gap,
            **options,
        )


def with_legend(n_entries: int) -> float:
    """Give the height of a panel that has a legend."""
    return HEIGHT + 0.2 * -(-n_entries // 2)


def positions(axes: Any, labels: Iterable[Any], name: str) -> dict[Any, float]:
    """Label the x axis, and give each label's place: its number, or else its turn."""
    from matplotlib.ticker import MaxNLocator

    distinct = list(dict.fromkeys(labels))
    axes.set_xlabel(plain(name))
    if pd.api.types.is_numeric_dtype(pd.Series(distinct).infer_objects()):
        is_whole = all(x % 1 == 0 for x in distinct)
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=is_whole))
        axes.ticklabel_format(axis="x", useOffset=False)
        return {x: float(x) for x in distinct}
    shown = range(0, len(distinct), -(-len(distinct) // _MOST_TICKS))
    texts = [plain(distinct[k], 14) for k in shown]
    is_crowded = len(texts) * (max(map(len, texts)) + 1) > 52
    tilt = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axes.set_xticks(shown, texts, **tilt)
    axes.set_xlim(-0.6, len(distinct) - 0.4)
    return {x: float(k) for k, x in enumerate(distinct)}


def name_rows(axes: Any, labels: Sequence[object]) -> None:
    """Label the y axis from the top down."""
    axes.set_yticks(range(len(labels)), [plain(x, 30) for x in labels], fontsize="small")
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)


def rows_height(labels: Sequence[object]) -> float:
    """Give the height of a panel with a row for each label."""
    lines = max((plain(x, 30).count("\n") + 1 for x in labels), default=1)
    return 1.1 + len(labels) * (0.07 + 0.14 * lines)


def intervals(
    title: str, caption: str, labels: Sequence[object], table: pd.DataFrame, axis: str,
    mark: float | None = None,
) -> Panel:  # fmt: skip
    """Give a row for each label, with its `estimate` from `lower` to `upper`."""

    def draw(axes: Any) -> None:
        rows = np.arange(len(table))
        if mark is not None:
            axes.axvline(mark, color=GREY, linewidth=0.8)
        axes.hlines(rows, table["lower"], table["upper"], color=COLOURS[0])
        axes.plot(table["estimate"], rows, "o", color=COLOURS[0], markersize=4.5)
        name_rows(axes, labels)
        axes.grid(axis="y", color="#eeeeee")
        axes.set_axisbelow(True)
        axes.locator_params(axis="x", nbins=5)
        axes.set_xlabel(plain(axis))

    return Panel(title, caption, draw, rows_height(labels))


def band(axes: Any, x: Any, figures: Iterable[Any], number: int) -> Any:
    """Draw a line within its interval, in the style of one series; give the line."""
    centre, lower, upper = figures
    colour = COLOURS[number % len(COLOURS)]
    dashes = ("-", "--", "-.", ":")[number % 4]
    axes.fill_between(x, lower, upper, color=colour, alpha=0.18, linewidth=0)
    return axes.plot(x, centre, dashes, color=colour)[0]


def told_apart(panels: Sequence[Panel]) -> list[Panel]:
    """Number the panels that continue each other under one title."""
    totals = Counter(x.title for x in panels)
    seen = Counter[str]()
    numbered = []
    for panel in panels:
        title = panel.title
        seen[title] += 1
        if totals[title] > 1:
            title += f" ({seen[title]} of {totals[title]})"
        numbered.append(replace(panel, title=title))
    return numbered


def arrange(panels: Sequence[Panel], figure: Any) -> Any:
    """Draw panels on a figure, or on a new one of pyplot's, and give it."""
    columns = 1 if len(panels) == 1 else 2 if len(panels) < 7 else 3
    heights = [
        max(x.height for x in panels[k : k + columns]) for k in range(0, len(panels), columns)
    ]
    if figure is None:
        from matplotlib import pyplot

        size = 1.2 * WIDTH * columns, 1.15 * sum(heights)
        figure = pyplot.figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for k, panel in enumerate(told_apart(panels)):
        panel.put(figure.add_subplot(grid[divmod(k, columns)]))
    return figure
