"""The traces of chains that disagree, with their means beside them."""

from typing import Any

import numpy as np

from bayesdemog.base import Floats, Integers
from bayesdemog.report.panels import _panel
from bayesdemog.report.panels._panel import COLOURS, GREY, MARKERS, Panel

_MOST_POINTS = 250  # of one trace


def trace_panel(name: str, draws: Floats) -> Panel:
    """Give each chain of the draws (chain, draw) as a line, and its mean and range on the right."""
    n_chains, n_draws = draws.shape
    chains = _furthest_apart(draws)
    shown = np.unique(np.linspace(0, n_draws - 1, _MOST_POINTS).astype(int))

    def draw(axes: Any) -> None:
        entries = []
        for turn, chain in enumerate(chains):
            colour = COLOURS[turn]
            axes.plot(shown, draws[chain, shown], color=colour, linewidth=0.6, alpha=0.75)
            beside = n_draws * (1.06 + 0.04 * turn)
            axes.vlines(beside, *np.quantile(draws[chain], [0.05, 0.95]), color=colour)
            (mean,) = axes.plot(beside, draws[chain].mean(), MARKERS[turn], color=colour)
            entries.append((mean, f"chain {chain}"))
        axes.axvline(1.02 * n_draws, color=GREY, linewidth=0.6)
        axes.set_xticks([0, n_draws // 2, n_draws])
        axes.set_xlabel("draw")
        _panel.legend(axes, entries)

    caption = "Each line is a chain. On the right are its mean and the middle 90% of its draws."
    if len(chains) < n_chains:
        caption += f" Of {n_chains} chains, the {len(chains)} with the outermost means are drawn."
    return Panel(f"Trace of {name}", caption, draw, _panel.with_legend(len(chains)))


def _furthest_apart(draws: Floats) -> Integers:
    """Choose as many chains as there are colours: those with the lowest and highest means."""
    order = np.argsort(draws.mean(axis=1))
    half = len(COLOURS) // 2
    return np.union1d(order[:half], order[-half:])
