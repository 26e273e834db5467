"""A family: its states, its events, and the steps that lead between them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from bayesdemog import _limits
from bayesdemog._errors import BayesdemogError, listing, suggestion
from bayesdemog._schema import Label, Number, Settings, validate, within

REST = "*"

Row = dict[str, str | float]

# Saved fits use these for what is not a rate.
RESERVED = ("chain", "draw", "coefficient", "term", "sd", "random_term", "effect", "level")


class Cell(NamedTuple):
    """One probability of a step; `state` and `to` are what formulas call its labels."""

    row: int
    column: int
    value: str | float
    state: str
    to: str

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


class Declaration(Settings):
    """A family as it is written in an analysis file."""

    name: str = "custom"
    states: list[Label]
    events: list[Label]
    first_state: dict[Label, Label] | None = None
    initial: dict[Label, str | Number] | None = None
    transition: list[dict[Label, dict[Label, str | Number]]]
    observation: list[dict[Label, dict[Label, str | Number]]]
    per_unit_time: list[str] | None = None


class Family:
    """A kind of capture-recapture model, declared as a hidden Markov model.

    A step is a table of rows, and a row is a table from labels to cells. A cell is
    a parameter's name, a number, or ``"*"`` for the rest of its row. Several
    parameters in a row share a multinomial logit, with ``"*"`` as the reference.
    A key such as ``"a, b"`` gives two labels the same row.

    Parameters
    ----------
    states : sequence of str
        The hidden states, including the dead one.
    events : sequence of str
        The codes in the histories. The first means "not seen".
    transition : sequence of dict
        Steps from one occasion's state to the next one's. They apply in order, and
        may pass through labels that are not states. A row left out stays put.
    observation : sequence of dict
        Steps from the state to the event. A state left out of the first step is not
        seen; a row left out of a later step stays put.
    first_state : dict, optional
        The state that each first event stands for. The likelihood is then
        conditional on the first capture and its state.
    initial : dict, optional
        In place of `first_state`, one row of the states' shares among new animals.
        The first capture then contributes initial(state) x P(event | state, seen).
    per_unit_time : sequence of str, optional
        Parameters, such as survival, to raise to the length of the interval.
        It must be given, if only as ``[]``, when intervals are not all 1.
    name : str, optional
        What the family is called in printed models.

    Attributes
    ----------
    name : str
    states, events, parameters : tuple of str

    Examples
    --------
    >>> Family(
    ...     states=["alive", "dead"],
    ...     events=["0", "1"],
    ...     first_state={"1": "alive"},
    ...     transition=[{"alive": {"alive": "survival", "dead": "*"}}],
    ...     observation=[{"alive": {"1": "detection", "0": "*"}}],
    ... ).parameters
    ('survival', 'detection')
    """

    def __init__(
        self,
        *,
        states: Sequence[str | int],
        events: Sequence[str | int],
        transition: Sequence[Mapping[Any, Mapping[Any, str | float]]],
        observation: Sequence[Mapping[Any, Mapping[Any, str | float]]],
        first_state: Mapping[Any, str | int] | None = None,
        initial: Mapping[Any, str | float] | None = None,
        per_unit_time: Sequence[str] | None = None,
        name: str = "custom",
    ) -> None:
        table = {
            "name": name,
            "states": states,
            "events": events,
            "first_state": first_state,
            "initial": initial,
            "transition": transition,
            "observation": observation,
            "per_unit_time": per_unit_time,
        }
        self._declaration = declared = validate(Declaration, table, "family")
        self.name = declared.name
        with within("family"):
            self.states = _labels(declared.states, "states", _limits.STATES)
            self.events = _labels(declared.events, "events", _limits.EVENTS)
            self._transition = _steps("transition", declared.transition, self.states, self.states)
            self._observation = _steps(
                "observation", declared.observation, self.states, self.events
            )
            self._start = self._start_steps()
            steps = (self._start[0], *self._transition, *self._observation)
            names = (cell.parameter for step in steps for cell in step.cells)
            self.parameters = tuple(dict.fromkeys(name for name in names if name))
            self._check_per_unit_time()

    def __repr__(self) -> str:
        return (
            f"Family '{self.name}'\n  states: {listing(self.states, 30)}\n"
            f"  events: {listing(self.events, 30)}\n  parameters: {listing(self.parameters, 30)}"
        )

    def _start_steps(self) -> tuple[Step, ...]:
        first_state, initial = self._declaration.first_state, self._declaration.initial
        if bool(first_state) == bool(initial):
            raise BayesdemogError(
                "give either first_state, to condition on the state at first capture, "
                "or initial, to estimate it."
            )
        if first_state:
            with within("first_state"):
                for event, state in first_state.items():
                    _check_known(event, self.events[1:], "an event of being seen")
                    _check_known(state, self.states, "a state")
            rows: dict[str, Row] = {event: {state: 1.0} for event, state in first_state.items()}
            return (_step(rows, self.events, self.states),)

        assert initial is not None
        with within("initial"):
            _check_row(initial)
            for state in initial:
                _check_known(state, self.states, "a state")
            shares = _step({"": initial}, ("",), self.states)
            cells = tuple(cell._replace(state=cell.to) for cell in shares.cells)
            starts = [cell.column for cell in cells if cell.value != 0]
            return Step(shares.sources, shares.targets, cells), *_given_seen(
                self._observation, starts
            )

    def _check_per_unit_time(self) -> None:
        for name in self._declaration.per_unit_time or ():
            with within("per_unit_time"):
                _check_known(name, self.parameters, "a parameter")
                places = [(s, c) for s in self._transition for c in s.cells if c.value == name]
                if not places or any(
                    sum(c.row == cell.row for c in s.cells) > 2 for s, cell in places
                ):
                    raise BayesdemogError(
                        f"'{name}' can be raised to the length of an interval only in transition "
                        "rows that hold it and '*' alone. Give it a step of its own."
                    )


def split_labels(key: str) -> list[str]:
    """Give the labels in a key such as "breeder, nonbreeder"."""
    return [label.strip() for label in key.split(",")]


def _labels(labels: list[str], what: str, limit: int) -> tuple[str, ...]:
    _limits.check(len(labels), limit, what, "Merge some of them.")
    if len(labels) < (2 if what == "events" else 1):
        raise BayesdemogError(f"{what} is too short; list them all.")
    for i, label in enumerate(labels):
        if label in labels[:i] or split_labels(label) != [label] or not label:
            raise BayesdemogError(
                f"{what}: '{label}' is repeated, empty, or has a comma or a stray space. Rename it."
            )
    return tuple(labels)


def _check_known(label: str, known: Sequence[str], what: str) -> None:
    if label not in known:
        raise BayesdemogError(f"'{label}' is not {what}. {suggestion(label, known)}")


def _check_row(row: Row) -> None:
    numbers = [value for value in row.values() if not isinstance(value, str)]
    n_rests = sum(value == REST for value in row.values())
    for value in row.values():
        if not isinstance(value, str):
            if not 0 <= value <= 1:
                raise BayesdemogError(f"{value} is not a probability; give one from 0 to 1.")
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


def _step(rows: Mapping[str, Row], sources: Sequence[str], targets: Sequence[str]) -> Step:
    column = {label: j for j, label in enumerate(targets)}
    cells = tuple(
        Cell(i, column[to], value, source, to)
        for i, source in enumerate(sources)
        for to, value in rows.get(source, {}).items()
    )
    return Step(tuple(sources), tuple(targets), cells)


def _steps(
    kind: str,
    tables: list[dict[str, dict[str, Any]]],
    states: tuple[str, ...],
    ends: tuple[str, ...],
) -> tuple[Step, ...]:
    """Resolve a list of steps that leads from `states` to `ends`."""
    if not tables:
        raise BayesdemogError(f"{kind} has no step; give at least one.")
    steps, sources = [], states
    for number, table in enumerate(tables, 1):
        rows: dict[str, Row] = {}
        for key, row in table.items():
            with within(f"{kind} step {number}, row '{key}'"):
                _check_row(row)
                for label in split_labels(key):
                    _check_known(label, sources, "among the labels that come into this step")
                    if label in rows:
                        raise BayesdemogError(f"'{label}' has two rows; keep one.")
                    rows[label] = row
        unseen = kind == "observation" and number == 1
        for label in sources:
            rows.setdefault(label, {ends[0] if unseen else label: 1.0})
        targets = tuple(dict.fromkeys([*ends, *(to for row in rows.values() for to in row)]))
        _limits.check(
            len(targets), 10 * _limits.STATES, f"labels in a step of {kind}", "Merge some."
        )
        steps.append(_step(rows, sources, targets))
        sources = targets
    for label in sources[len(ends) :]:
        what = "a state" if kind == "transition" else "an event"
        raise BayesdemogError(
            f"{kind} ends at '{label}', which is not {what}. Correct it, or lead it on in a "
            f"further step. {suggestion(label, ends)}"
        )
    return tuple(steps)


def _given_seen(steps: tuple[Step, ...], starts: list[int]) -> list[Step]:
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
        rows = [cell.row for cell in cells]
        avoidable = {row for front in fronts if len(front) > 1 for row in front}
        certain = [c for c in cells if rows.count(c.row) == 1 and c.row not in avoidable]
        kept = [c for c in step.cells if c.row not in {cell.row for cell in certain}]
        replaced = [cell._replace(value=1.0) for cell in certain]
        reduced.append(Step(step.sources, step.targets, (*kept, *replaced)))
        fronts = [{cell.column for cell in cells if cell.row in front} for front in fronts]
    return reduced
