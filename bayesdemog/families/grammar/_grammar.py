"""A family: its states, its events, and the steps that lead between them."""

from collections.abc import Collection, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from bayesdemog.base import BayesdemogError, Integers, limits, validate, within
from bayesdemog.data.histories import KNOWN_FATE, LIVE, LIVE_DEAD, NEST, RECOVERIES
from bayesdemog.families.grammar._declaration import (
    AGREES,
    JOINING_PARAMETER,
    REST,
    Declaration,
    Row,
    Rows,
    split_labels,
)
from bayesdemog.families.grammar._steps import (
    Cell,
    Step,
    check_known,
    check_row,
    ends,
    given_seen,
    make_step,
    resolve_steps,
)


class Grammar:
    """A checked declaration, with its steps resolved into cells. It takes the keys of `Family`."""

    def __init__(self, **table: Any) -> None:
        self.declaration = declared = validate(Declaration, table, "family")
        self.name = declared.name
        with within("family"):
            self.states = _labels(declared.states, "states", limits.STATES)
            self.events = _labels(declared.events, "events", limits.EVENTS)
            moves = resolve_steps("transition", declared.transition, self.states, self.states)
            self.transition = tuple(_set_apart(step, declared.own_logit or ()) for step in moves)
            self.observation = resolve_steps(
                "observation", declared.observation, self.states, self.events
            )
            self.entry = self._entry_steps()
            self.start = (*self.entry, *self._first_sighting_steps())
            self.joining = self._joining_steps()
            steps = (*self.entry, *self.transition, *self.observation, *self.joining)
            self.cells = [cell for step in steps for cell in step.cells if cell.parameter]
            self.parameters = tuple(dict.fromkeys(str(cell.value) for cell in self.cells))
            self.switches = {cell.switch for step in steps for cell in step.cells} - {""}
            passed = (label for step in steps for label in step.targets)
            self.labels = tuple(dict.fromkeys([*self.states, *self.events, *passed]))
            self.after = self._states_after_events()
            self.traits = self._trait_tables()
            self.scaled = self._scaled_parameters()
            self._check_other_keys()

    def _check_other_keys(self) -> None:
        """Check `fixed`, `own_logit`, `deaths` and `nests` against the resolved steps."""
        declared = self.declaration
        for rule in declared.fixed or ():
            with within("fixed"):
                check_known(rule.parameter, self.parameters, "a parameter")
        for name in declared.own_logit or ():
            cells = [cell for step in self.transition for cell in step.cells]
            known = dict.fromkeys(cell.parameter for cell in cells if cell.parameter)
            with within("own_logit"):
                check_known(name, known, "a parameter of a transition")
        for event in declared.deaths or ():
            with within("deaths"):
                check_known(event, self.events[1:], "an event of being seen")
        if declared.nests and not self.has_known_fates:
            raise BayesdemogError(
                "nests needs known fates, in which a check misses neither a living nest nor "
                "a failure. List the events of failure in deaths, or remove nests."
            )

    def _entry_steps(self) -> tuple[Step, ...]:
        """Give the steps that lead to the state at first capture."""
        declared = self.declaration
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
                if not declared.start:
                    for state in row:
                        check_known(state, self.states, "a state")
        targets = tuple(dict.fromkeys([*self.states, *(to for row in rows.values() for to in row)]))
        head = make_step(rows, ("",) if declared.initial else self.events, targets)
        if declared.initial:
            cells = tuple(cell._replace(state=cell.to) for cell in head.cells)
            head = Step(head.sources, head.targets, cells)
        if not declared.start:
            return (head,)
        return head, *resolve_steps("start", declared.start, targets, self.states)

    def _joining_steps(self) -> tuple[Step, ...]:
        """Give the row that holds the parameter of entry, if there is one."""
        form = self.declaration.joining
        if form and not self.declaration.initial:
            raise BayesdemogError(f'joining is set by entry. Write entry = "{form}" instead.')
        if form not in JOINING_PARAMETER:
            return ()
        row: Row = {"newcomer": JOINING_PARAMETER[form], "no newcomer": REST}
        return (make_step({"newcomer": row}, ["newcomer"], list(row)),)

    @cached_property
    def first_states(self) -> list[int]:
        """The states in which an animal can be first caught."""
        reached = {cell.row for cell in self.entry[0].cells}
        for step in self.entry:
            reached = {c.column for c in step.cells if c.row in reached and c.value != 0}
        return sorted(reached)

    @cached_property
    def partly_known(self) -> dict[str, Step]:
        """The traits that the data give for some animals, and the step that deals each out."""
        steps = {}
        for step, following in pairwise(self.entry):
            if not any(cell.switch == AGREES for cell in following.cells):
                continue
            for trait, levels in self.traits.items():
                is_dealt = any(
                    cell.to in levels and cell.state not in levels for cell in step.cells
                )
                if is_dealt and trait != "state":
                    steps[trait] = step
        return steps

    def _first_sighting_steps(self) -> tuple[Step, ...]:
        if not self.declaration.initial:
            return ()
        with within("initial"):
            return tuple(given_seen(self.observation, self.first_states))

    def _states_after_events(self) -> Integers:
        after = np.repeat(np.arange(len(self.states))[:, None], len(self.events), axis=1)
        for events, changes in (self.declaration.after_event or {}).items():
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
        for name, table in (self.declaration.traits or {}).items():
            with within(f"traits.{name}"):
                if not name.isidentifier() or name == "to":
                    raise BayesdemogError("a formula cannot use this name. Rename the trait.")
                traits[name] = _by_label(table, set(self.labels), "a label of this family")
        for parameter, trait in (self.declaration.ordered or {}).items():
            with within("ordered"):
                check_known(parameter, self.parameters, "a parameter")
                check_known(trait, traits, "a trait")
        return traits

    def _scaled_parameters(self) -> dict[str, int]:
        """Give 1 for a parameter that is raised to the interval, and -1 if its complement is."""
        signs = {}
        for entry in self.declaration.per_unit_time or ():
            with within("per_unit_time"):
                compact = entry.replace(" ", "")
                name = compact.removeprefix("1-")
                check_known(name, self.parameters, "a parameter")
                places = [(s, c) for s in self.transition for c in s.cells if c.value == name]
                if not places or not all(self._can_raise(*x, name == compact) for x in places):
                    raise BayesdemogError(
                        f"'{name}' can be raised to the length of an interval only in transition "
                        "rows that hold it and '*' alone. Give it a step of its own."
                    )
                signs[name] = 1 if name == compact else -1
        return signs

    def _can_raise(self, step: Step, cell: Cell, is_itself: bool) -> bool:
        """Say whether a cell is alone with the rest, or is the first of a row that is apart."""
        row = [c for c in step.cells if c.row == cell.row]
        if not cell.is_apart:
            return len(row) <= 2
        ranks = sorted(self.parameters.index(c.parameter) for c in row if c.parameter)
        return is_itself and self.parameters[ranks[0]] == cell.value and ranks[0] not in ranks[1:]

    @cached_property
    def sightings(self) -> dict[str, set[str]]:
        """For each state that can be seen alive after marking, the events that show it."""
        not_alive = {self.events[0], *(self.declaration.deaths or ())}
        shown = {state: set(ends(self.observation, state)) - not_alive for state in self.states}
        return {state: events for state, events in shown.items() if events}

    @cached_property
    def has_known_fates(self) -> bool:
        """Whether a check misses neither the living nor a death, as with radio tags and nests."""
        if not (self.declaration.deaths and self.sightings):
            return False
        fates = {fate for state in self.sightings for fate in ends(self.transition, state)}
        return all(self.events[0] not in ends(self.observation, fate) for fate in fates)

    @property
    def has_only_recoveries(self) -> bool:
        """Whether a marked animal is met again only when it is dead."""
        return bool(self.declaration.deaths) and not self.sightings

    @property
    def data_kind(self) -> str:
        """The kind of data that it describes, as `Records.kind` has it."""
        if self.has_known_fates:
            return NEST if self.declaration.nests else KNOWN_FATE
        if self.has_only_recoveries:
            return RECOVERIES
        return LIVE_DEAD if self.declaration.deaths else LIVE

    @cached_property
    def has_known_states(self) -> bool:
        """Whether each living state has one event of its own, and the dead have none.

        The likelihood then starts from the state at first capture, as in the Cormack-Jolly-Seber
        and Arnason-Schwarz models.
        """
        first_state = self.declaration.first_state or {}
        if self.declaration.deaths or len(self.states) != len(self.events):
            return False
        own_event = {state: {event} for event, state in first_state.items()}
        return len(own_event) == len(self.states) - 1 and own_event == self.sightings

    @property
    def is_plain_cjs(self) -> bool:
        """Whether animals are only alive or dead, and seen or not."""
        return self.has_known_states and len(self.states) == 2

    @property
    def is_plain_multistate(self) -> bool:
        """Whether there are several living states, each known whenever it is seen."""
        return self.has_known_states and len(self.states) > 2

    @property
    def periods(self) -> list[str]:
        """The capture periods within an occasion, which only a robust design has."""
        if not {"period", "earlier"} <= self.traits.keys():
            return []
        return list(dict.fromkeys(self.traits["period"].values()))

    @property
    def is_robust_design(self) -> bool:
        """Whether each occasion has capture periods, in which one state alone can be seen."""
        has_periods = bool(self.periods)
        return has_periods and len({self.state_name(state) for state in self.sightings}) == 1

    @property
    def beside_life_cycle(self) -> dict[str, float]:
        """The value that a population gives each parameter that only says how animals are met."""
        values = {"reporting": 0.0, "recovery": 0.0, "fidelity": 1.0}
        return values if self.declaration.deaths else {}

    def state_name(self, label: str) -> str:
        """Give what the variables `state` and `to` call a label."""
        return self.traits.get("state", {}).get(label, label)


def _set_apart(step: Step, names: Collection[str]) -> Step:
    rows = {cell.row for cell in step.cells if cell.parameter in names}
    cells = tuple(cell._replace(is_apart=cell.row in rows) for cell in step.cells)
    return Step(step.sources, step.targets, cells)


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
    limits.check(len(labels), limit, what, "Merge some of them.")
    if len(labels) < (2 if what == "events" else 1):
        raise BayesdemogError(f"{what} is too short; list them all.")
    for i, label in enumerate(labels):
        if label in labels[:i] or split_labels(label) != [label] or not label:
            raise BayesdemogError(
                f"{what}: '{label}' is repeated, empty, or has a comma or a stray space. Rename it."
            )
    return tuple(labels)
