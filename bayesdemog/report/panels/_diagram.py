"""A family's states, and the moves between them."""

from typing import Any

import numpy as np

from bayesdemog.families.grammar import Grammar, ends
from bayesdemog.report.panels._panel import COLOURS, GREY, Panel, name_rows, plain, rows_height

_MOST_BOXES = 7  # more are clearer as a grid
_MOST_EVENTS = 5  # named in one box


def _box_text(state: str, events: list[str], may_stay: bool) -> str:
    """Name a state, and below it the events as which it is seen."""
    name = plain(state, 16)
    if may_stay:
        name += " ↻"
    seen = f"seen as {', '.join(events[:_MOST_EVENTS])}" if events else "never seen"
    if len(events) > _MOST_EVENTS:
        seen += " …"
    return f"{name}\n{plain(seen, 18)}"


def state_panel(grammar: Grammar) -> Panel:
    """Give boxes and arrows for a few states, and a grid of the possible moves for many."""
    states = grammar.states
    moves = {state: ends(grammar.transition, state) for state in states}

    def boxes(axes: Any) -> None:
        angles = np.pi - 2 * np.pi * np.arange(len(states)) / len(states)
        places = dict(zip(states, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
        drawn = {}
        for k, state in enumerate(states):
            events = [x for x in grammar.events[1:] if x in ends(grammar.observation, state)]
            text = _box_text(state, events, may_stay=state in moves[state])
            is_first = k in grammar.first_states
            edge = {
                "edgecolor": COLOURS[0] if events else GREY,
                "linewidth": 2.2 if is_first else 0.9,
            }
            frame = {"boxstyle": "round,pad=0.45", "facecolor": "white", **edge}
            style = {"ha": "center", "va": "center", "fontsize": "small", "bbox": frame}
            drawn[state] = axes.text(*places[state], text, **style).get_bbox_patch()
        for state, to in ((a, b) for a in states for b in moves[a] if a != b):
            bend = 0.12 if state in moves[to] else 0.0  # so that it clears the arrow back
            arrow = {
                "arrowstyle": "-|>", "color": GREY if moves[to] == [to] else "black",
                "patchA": drawn[state], "patchB": drawn[to],
                "connectionstyle": f"arc3,rad={bend}",
            }  # fmt: skip
            axes.annotate("", places[to], places[state], arrowprops=arrow, zorder=4)
        axes.set(xlim=(-1.5, 1.5), ylim=(-1.3, 1.3), xticks=[], yticks=[])
        axes.spines[:].set_visible(False)
        axes.set_xlabel("↻ may stay; a thick frame may begin a history", fontsize="small")

    def grid(axes: Any) -> None:
        cells = [(states.index(to), k) for k, state in enumerate(states) for to in moves[state]]
        axes.plot(
            *zip(*cells, strict=True), "s", color=COLOURS[0], markersize=min(7, 160 / len(states))
        )
        name_rows(axes, numbered)
        shown = range(0, len(states), -(-len(states) // 16))
        axes.set_xticks(shown, [str(k + 1) for k in shown], fontsize="x-small")
        axes.set(xlabel="may move to state", xlim=(-0.6, len(states) - 0.4))
        axes.grid(color="#eeeeee")

    title = f"States of {grammar.name}"
    numbered = [f"{x} ({k})" for k, x in enumerate(states, 1)]
    if len(states) <= _MOST_BOXES:
        caption = "An arrow is a move that an animal can make from one occasion to the next."
        return Panel(title, caption, boxes, 1.5 if len(states) <= 2 else 3.4)
    caption = (
        "A square means that an animal can move from the state of its row to that of its column."
    )
    return Panel(title, caption, grid, rows_height(numbered))
