"""Check a family's tables of rows, and resolve them into matrices of cells."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from bayesdemog.base import BayesdemogError, limits, listing, suggestion, within
from bayesdemog.families.grammar._declaration import AGREES, REST, SWITCHES, Row, Rows, split_labels

# Saved fits use these for what is not a rate.
RESERVED = ("chain", "draw", "coefficient", "term", "sd", "random_term", "effect", "level")


class Cell(NamedTuple):
    """One probability of a step; `state` and `to` are the labels that formulas see."""

    row: int
    column: int
    value: str | float
    state: str
    to: str
    switch: str = ""  # where the data turn this off, its value of 1 becomes 0
    is_apart: bool = False  # each parameter of its row has a logit of its own

    @property
    def parameter(self) -> str | None:
        """The parameter in this cell, unless it holds a number or the rest of its row."""
        return self.value if isinstance(self.value, str) and self.value != REST else None


@dataclass(frozen=True)
class Step:
    """A matrix whose rows each sum to 1. Cells that are not listed are 0."""

    sources: tuple[str, ...]
    targets: tuple[str, ...]
    cells: tuple[Cell, ...]

    def rows(self) -> Rows:
        """Write it out again, as a declaration would."""
        rows: Rows = {}
        for cell in self.cells:
            rows.setdefault(self.sources[cell.row], {})[cell.to] = cell.switch or cell.value
        return rows


def check_known(label: str, known: Collection[str], what: str) -> None:
    """Refuse a label that is not among the known ones."""
    if label not in known:
        raise BayesdemogError(f"'{label}' is not {what}. {suggestion(label, known)}")


def check_row(row: Row) -> None:
    """Refuse a row that cannot sum to 1, or whose cells are not names or probabilities."""
    if list(row.values()) == [AGREES]:
        return
    numbers = [value for value in row.values() if not isinstance(value, str)]
    n_rests = sum(value == REST for value in row.values())
    for value in row.values():
        if not isinstance(value, str):
            if not 0 <= value <= 1:
                raise BayesdemogError(f"{value} is not a probability; give one from 0 to 1.")
        elif value in SWITCHES:
            if list(row.values()) not in ([value, REST], [REST, value]):
                raise BayesdemogError(f"'{value}' must be alone in its row with '*'.")
        elif value != REST and (not value.isidentifier() or value in RESERVED):
            raise BayesdemogError(
                f"'{value}' cannot name a parameter. A cell is a number without quotes, '*', or "
                f"a name of letters, digits and underscores other than {listing(RESERVED)}."
            )
    if n_rests > 1 or (n_rests == 0 and len(numbers) < len(row)):
        raise BayesdemogError("give exactly one cell as '*', to take the rest of the row.")
    total = math.fsum(numbers)
    if total > 1 + 1e-9 or (n_rests == 0 and total < 1 - 1e-9):
        raise BayesdemogError(f"the numbers sum to {total:g}; the row must sum to 1.")


def make_step(rows: Mapping[str, Row], sources: Sequence[str], targets: Sequence[str]) -> Step:
    """Number the cells of some rows."""
    column = {label: j for j, label in enumerate(targets)}
    cells = tuple(
        Cell(i, column[to], 1.0, source, to, str(value))
        if value in SWITCHES
        else Cell(i, column[to], value, source, to)
        for i, source in enumerate(sources)
        for to, value in rows.get(source, {}).items()
    )
    return Step(tuple(sources), tuple(targets), cells)


def resolve_steps(
    kind: str,
    tables: list[dict[str, dict[str, Any]]],
    states: tuple[str, ...],
    ends: tuple[str, ...],
) -> tuple[Step, ...]:
    """Resolve a list of steps that leads from `states` to `ends`."""
    if not tables:
        raise BayesdemogError(f"{kind} has no step; give at least one.")
    steps = []
    sources = states
    for number, table in enumerate(tables, 1):
        rows: dict[str, Row] = {}
        for key, row in table.items():
            with within(f"{kind} step {number}, row '{key}'"):
                check_row(row)
                for label in split_labels(key):
                    check_known(label, sources, "among the labels that come into this step")
                    if label in rows:
                        raise BayesdemogError(f"'{label}' has two rows; keep one.")
                    rows[label] = row
        unseen = kind == "observation" and number == 1
        for label in sources:
            rows.setdefault(label, {ends[0] if unseen else label: 1.0})
        targets = tuple(dict.fromkeys([*ends, *(to for row in rows.values() for to in row)]))
        limits.check(len(targets), 10 * limits.STATES, f"labels in a step of {kind}", "Merge some.")
        steps.append(make_step(rows, sources, targets))
        sources = targets
    if len(sources) > len(ends):
        label = sources[len(ends)]
        what = "an event" if kind == "observation" else "a state"
        raise BayesdemogError(
            f"{kind} ends at '{label}', which is not {what}. Correct it, or lead it on in a "
            f"further step. {suggestion(label, ends)}"
        )
    return tuple(steps)


def given_seen(steps: tuple[Step, ...], starts: list[int]) -> list[Step]:
    """Remove the factors that cancel from P(event | state, seen).

    The likelihood divides by P(seen | state) in any case. But a detection that cancels
    would become a parameter of the first occasion about which the data say nothing.
    """
    live: list[list[Cell]] = []  # by step, the cells from which an animal can still be seen
    visible = set(range(1, len(steps[-1].targets)))
    for step in reversed(steps):
        live.insert(0, [cell for cell in step.cells if cell.value != 0 and cell.column in visible])
        visible = {cell.row for cell in live[0]}
    for state in starts:
        if state not in visible:
            raise BayesdemogError(
                f"'{steps[0].sources[state]}' is never seen, so no animal is first caught in it. "
                "Leave it out."
            )

    reduced = []
    fronts = [{state} for state in starts]
    for step, cells in zip(steps, live, strict=True):
        n_cells = Counter(cell.row for cell in cells)
        avoidable = {row for front in fronts if len(front) > 1 for row in front}
        certain = [c for c in cells if n_cells[c.row] == 1 and c.row not in avoidable]
        settled = {cell.row for cell in certain}
        kept = [cell for cell in step.cells if cell.row not in settled]
        replaced = [cell._replace(value=1.0, switch="") for cell in certain]
        reduced.append(Step(step.sources, step.targets, (*kept, *replaced)))
        fronts = [{cell.column for cell in cells if cell.row in front} for front in fronts]
    return reduced


def ends(steps: Sequence[Step], state: str) -> list[str]:
    """List the labels to which the steps can lead from a state."""
    reached = [state]
    for step in steps:
        reached = list(dict.fromkeys(cell.to for cell in step.cells if cell.state in reached))
    return reached
