"""Redraw the states and events on the families' pages: python docs/draw_families.py

A page marks the place with <!-- family: JSON --> and <!-- end -->.
"""

import json
import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from bayesdemog.families._resolve import resolve_family
from bayesdemog.families.builtin._recipe import Data
from bayesdemog.families.grammar._grammar import Grammar
from bayesdemog.families.grammar._steps import ends

PAGES = sorted(Path(__file__).with_name("families").glob("*.md"))
_BLOCK = re.compile(r"(<!-- family: (.*?) -->\n).*?(<!-- end -->)", re.DOTALL)


def _lines(family: Grammar) -> Iterator[str]:
    states = family.states
    yield from ("```mermaid", "flowchart LR")
    yield from (f'    s{k}(["{state}"])' for k, state in enumerate(states))
    for k, state in enumerate(states):
        ahead = (f"s{states.index(to)}" for to in ends(family.transition, state))
        yield f"    s{k} --> {' & '.join(ahead)}"
    yield from ("```", "", "| State | Events | A history begins here |", "|---|---|---|")
    for k, state in enumerate(states):
        events = sorted(ends(family.observation, state), key=family.events.index)
        changes = [
            f"`{event}`" + f" (then {states[new]})" * bool(new != k)
            for event, new in ((e, family.after[k, family.events.index(e)]) for e in events)
        ]
        yield f"| {state} | {', '.join(changes)} | {'yes' * (k in family.first_states)} |"

    yield from ("", "| Step | From | To |", "|---|---|---|")
    phases = {"Start": family.entry, "Transition": family.transition}
    phases |= {"Observation": family.observation, "Entry": family.joining}
    for name, steps in phases.items():
        for number, step in enumerate(steps, 1):
            for row, grouped in groupby(step.cells, lambda cell: cell.row):
                cells = list(grouped)
                if any(cell.parameter for cell in cells):
                    parts = (
                        f"{c.to}: {f'`{c.value}`' if c.parameter else 'the rest'}" for c in cells
                    )
                    yield f"| {name} {number} | {step.sources[row] or 'new'} | {'; '.join(parts)} |"


def redrawn(page: str) -> str:
    """Give a page with each marked block drawn from its family's declaration."""

    def draw(match: re.Match[str]) -> str:
        family = resolve_family(json.loads(match[2]), Data(["1"]))
        return match[1] + "".join(f"{line}\n" for line in _lines(family)) + match[3]

    return _BLOCK.sub(draw, page)


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(redrawn(path.read_text("utf-8")), "utf-8")
