"""The share of animals or nests that are still alive, as time passes."""

from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import label_text
from bayesdemog.quantities import BOUNDARY, CONFOUNDED, INTERVAL, percent, unit_in
from bayesdemog.report.panels import _panel
from bayesdemog.report.panels._panel import Panel, plain

_MOST_CURVES = 4


def survivorship_panel(table: pd.DataFrame) -> Panel:
    """Draw a `span_table` that has every step, with a curve for each kind of animal."""
    labels = list(table.columns[: list(table).index("start")])
    keys = [name for name in labels if table[name].nunique() > 1]
    groups = list(table.groupby(keys, sort=False, dropna=False)) if keys else [((), table)]
    chosen = np.unique(np.linspace(0, len(groups) - 1, _MOST_CURVES).round().astype(int))
    interval = f"{percent(table.attrs['ci_prob'])} interval"
    unit = unit_in(table) or INTERVAL
    since = f"time since occasion {label_text(table['start'].iloc[0])}"
    if unit.is_known:
        since += f", in units of {unit.duration(1)}"

    def draw(axes: Any) -> None:
        entries = []
        for k, (values, rows) in enumerate(groups[number] for number in chosen):
            figures = (np.append(1.0, rows[name]) for name in ("estimate", "lower", "upper"))
            line = _panel.band(axes, np.append(0.0, rows["span"]), figures, k)
            entries.append((line, ", ".join(map("{} {}".format, keys, map(label_text, values)))))
        axes.set(ylim=(0, 1.02), ylabel=f"still alive, with {interval}")
        axes.set_xlabel(plain(since))
        _panel.legend(axes, entries if keys else [])

    title = "Survivorship"
    if len(chosen) < len(groups):
        title += f" ({len(chosen)} of {len(groups)} classes)"
    caption = f"Of those alive at the start, the share still alive. The band is the {interval}."
    if subject := table.attrs.get("subject"):
        caption += f" It is for {subject}."
    if table["note"].isin([CONFOUNDED, BOUNDARY]).any():
        caption += " Part of it holds a rate that is confounded or on the boundary."
    return Panel(title, caption, draw, _panel.with_legend(len(chosen) if keys else 0))
