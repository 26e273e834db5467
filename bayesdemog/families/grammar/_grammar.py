"""A family: its states, its events, and the steps that lead between them."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayesdemog.base import _limits
from bayesdemog.base._errors import BayesdemogError, listing
from bayesdemog.base._settings import validate, within
from bayesdemog.families.grammar._declaration import Declaration, Rows, split_labels
from bayesdemog.families.grammar._steps import (
    Step,
    check_known,
    check_row,
    given_seen,
    make_step,
    resolve_steps,
)
from bayesdemog.hmm.chain._chain import Integers

_Steps = Sequence[Mapping[Any, Mapping[Any, str | float]]]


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
    start : sequence of dict, optional
        Steps that apply once, after `first_state` or `initial`, and end at the states.
    after_event : dict, optional
        For an event, a table from states to those in which it leaves the animal.
    traits : dict, optional
        Further variables for formulas, each a table from labels to levels. A trait
        called ``state`` says what the variables ``state`` and ``to`` call a label.
    ordered : dict, optional
        For a parameter, a trait along whose levels it must increase.
    fixed : sequence of dict, optional
        Fixed values that belong to the family, written as for `Model`.
    per_unit_time : sequence of str, optional
        Parameters to raise to the length of the interval, as in
        ``["survival", "1 - tag_loss"]``. It must be given, if only as ``[]``, when
        intervals are not all 1.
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
        transition: _Steps,
        observation: _Steps,
        first_state: Mapping[Any, str | int] | None = None,
        initial: Mapping[Any, str | float] | None = None,
        start: _Steps | None = None,
        after_event: Mapping[Any, Mapping[Any, str | int]] | None = None,
        traits: Mapping[str, Mapping[Any, str | int]] | None = None,
        ordered: Mapping[str, str] | None = None,
        fixed: Sequence[Mapping[str, Any]] | None = None,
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
            "start": start,
            "after_event": after_event,
            "traits": traits,
            "ordered": ordered,
            "fixed": fixed,
            "per_unit_time": per_unit_time,
        }
        self._declaration = declared = validate(Declaration, table, "family")
        self.name = declared.name
        with within("family"):
            self.states = _labels(declared.states, "states", _limits.STATES)
            self.events = _labels(declared.events, "events", _limits.EVENTS)
            self._transition = resolve_steps(
                "transition", declared.transition, self.states, self.states
            )
            self._observation = resolve_steps(
                "observation", declared.observation, self.states, self.events
            )
            self._entry = self._entry_steps()
            self._start = (*self._entry, *self._first_sighting_steps())
            steps = (*self._entry, *self._transition, *self._observation)
            self._cells = [cell for step in steps for cell in step.cells if cell.parameter]
            self.parameters = tuple(dict.fromkeys(str(cell.value) for cell in self._cells))
            passed = (label for step in steps for label in step.targets)
            self._labels = tuple(dict.fromkeys([*self.states, *self.events, *passed]))
            self._after = self._states_after_events()
            self._traits = self._trait_tables()
            self._scaled = self._scaled_parameters()
            for rule in declared.fixed or ():
                with within("fixed"):
                    check_known(rule.parameter, self.parameters, "a parameter")

    def __repr__(self) -> str:
        return (
            f"Family '{self.name}'\n  states: {listing(self.states, 30)}\n"
            f"  events: {listing(self.events, 30)}\n  parameters: {listing(self.parameters, 30)}"
        ) + "".join(
            f"\n  {name}: {listing(dict.fromkeys(table.values()), 30)}"
            for name, table in self._traits.items()
            if name != "state"
        )

    def _entry_steps(self) -> tuple[Step, ...]:
        """Give the steps that lead to the state at first capture."""
        declared = self._declaration
        if bool(declared.first_state) == bool(declared.initial):
            raise BayesdemogError(
                "give either first_state, to condition on the state at first capture, "
                "or initial, to estimate it."
            )
        rows: Rows = {"": declared.initial} if declared.initial else {}
        with within("initial" if declared.initial else "first_state"):
            for event, state in (declared.first_state or {}).items():
                check_known(event, self.events[1:], "an event of being seen")
                rows[event] = {state: 1.0}
            for row in rows.values():
                check_row(row)
                for state in () if declared.start else row:
                    check_known(state, self.states, "a state")
        targets = tuple(dict.fromkeys([*self.states, *(to for row in rows.values() for to in row)]))
        head = make_step(rows, ("",) if declared.initial else self.events, targets)
        if declared.initial:
            cells = tuple(cell._replace(state=cell.to) for cell in head.cells)
            head = Step(head.sources, head.targets, cells)
        if not declared.start:
            return (head,)
        return head, *resolve_steps("start", declared.start, targets, self.states)

    @cached_property
    def _first_states(self) -> list[int]:
        """The states in which an animal can be first caught."""
        reached = {cell.row for cell in self._entry[0].cells}
        for step in self._entry:
            reached = {c.column for c in step.cells if c.row in reached and c.value != 0}
        return sorted(reached)

    def _first_sighting_steps(self) -> tuple[Step, ...]:
        if not self._declaration.initial:
            return ()
        with within("initial"):
            return tuple(given_seen(self._observation, self._first_states))

    def _states_after_events(self) -> Integers:
        after = np.repeat(np.arange(len(self.states))[:, None], len(self.events), axis=1)
        for events, changes in (self._declaration.after_event or {}).items():
            with within(f"after_event '{events}'"):
                for event in split_labels(events):
                    check_known(event, self.events, "an event")
                    for state, new in _by_label(changes, self.states, "a state").items():
                        check_known(new, self.states, "a state")
                        place = self.states.index(state), self.events.index(event)
                        if after[place] not in (place[0], self.states.index(new)):
                            raise BayesdemogError(f"'{state}' is changed twice; keep one change.")
                        after[place] = self.states.index(new)
        return after

    def _trait_tables(self) -> dict[str, dict[str, str]]:
        traits = {}
        for name, table in (self._declaration.traits or {}).items():
            with within(f"traits.{name}"):
                if not name.isidentifier() or name == "to":
                    raise BayesdemogError("a formula cannot use this name. Rename the trait.")
                traits[name] = _by_label(table, set(self._labels), "a label of this family")
        for parameter, trait in (self._declaration.ordered or {}).items():
            with within("ordered"):
                check_known(parameter, self.parameters, "a parameter")
                check_known(trait, traits, "a trait")
        return traits

    def _scaled_parameters(self) -> dict[str, int]:
        """Give 1 for a parameter that is raised to the interval, and -1 if its complement is."""
        signs = {}
        for entry in self._declaration.per_unit_time or ():
            with within("per_unit_time"):
                compact = entry.replace(" ", "")
                name = compact.removeprefix("1-")
                check_known(name, self.parameters, "a parameter")
                places = [(s, c) for s in self._transition for c in s.cells if c.value == name]
                if not places or any(
                    sum(c.row == cell.row for c in s.cells) > 2 for s, cell in places
                ):
                    raise BayesdemogError(
                        f"'{name}' can be raised to the length of an interval only in transition "
                        "rows that hold it and '*' alone. Give it a step of its own."
                    )
                signs[name] = 1 if name == compact else -1
        return signs

    def _state_name(self, label: str) -> str:
        """Give what the variables `state` and `to` call a label."""
        return self._traits.get("state", {}).get(label, label)


def _by_label(table: Mapping[str, str], known: Collection[str], what: str) -> dict[str, str]:
    """Spell out a table whose keys may each list several labels."""
    values: dict[str, str] = {}
    for key, value in table.items():
        for label in split_labels(key):
            check_known(label, known, what)
            if label in values:
                raise BayesdemogError(f"'{label}' is listed twice; keep one.")
            values[label] = value
    return values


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
