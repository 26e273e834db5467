"""Split every living state of a family by the levels of a new trait."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from bayesdemog.base import BayesdemogError
from bayesdemog.families.grammar import (
    Grammar,
    Row,
    Rows,
    Step,
    descriptions_of,
    split_labels,
    with_defaults,
)


class Split:
    """A copy of a family's steps for each level, to which further steps can be added.

    Formulas see the old `state` and `to`, and the level under the trait's name.

    Parameters
    ----------
    grammar : Grammar
        The family to split.
    trait : str
        The name of the new trait.
    levels : dict
        For each level, what it adds to a label.
    seen : list of str, optional
        The levels at which an animal can be seen; all by default.

    Attributes
    ----------
    living : list of str
        The states that are split: all but those that are never left and never seen.
    table : dict
        The declaration so far. Its observation ends at events with their levels.
    """

    def __init__(
        self, grammar: Grammar, trait: str, levels: Mapping[str, str], seen: Sequence[str] = ()
    ) -> None:
        if trait in grammar.traits:
            raise BayesdemogError(f"it has a trait '{trait}' already. Rename that one.")
        self._grammar = grammar
        self._trait = trait
        self._levels = levels
        self._gone = gone_states(grammar)
        self._seen = seen or list(levels)
        self._origin: dict[str, tuple[str, str]] = {}
        self._meanings: Mapping[str, str] = {}
        self.living = [state for state in grammar.states if state not in self._gone]
        self.table: dict[str, Any] = grammar.declaration.model_dump() | {
            "states": [self.label(s, level) for level in levels for s in self.living] + self._gone,
            "transition": self.copies(grammar.transition, self.living, self._gone)[0],
        }
        self.table["observation"], self._ends = self.copies(
            grammar.observation, self.living, levels=self._seen
        )

    def label(self, label: str, level: str, remark: str = "") -> str:
        """Name a label of the old family at a level."""
        name = f"{label}/{self._levels[level]}{remark}"
        self._origin[name] = label, level
        return name

    def copies(
        self,
        steps: Sequence[Step],
        sources: Sequence[str],
        whole: Sequence[str] = (),
        levels: Sequence[str] = (),
    ) -> tuple[list[Rows], list[str]]:
        """Copy the rows that `sources` can reach; give the old labels at which they end.

        The labels in `whole` are not split, and stay put.
        """
        copied = []
        reached = dict.fromkeys(sources)
        for step in steps:
            cells = [cell for cell in step.cells if step.sources[cell.row] in reached]
            rows: Rows = {}
            for level in levels or self._levels:
                for cell in cells:
                    row = rows.setdefault(self.label(step.sources[cell.row], level), {})
                    to = cell.to if cell.to in whole else self.label(cell.to, level)
                    row[to] = cell.switch or cell.value
            copied.append(rows)
            reached = dict.fromkeys(cell.to for cell in cells if cell.to not in whole)
        return copied, list(reached)

    def begin(self, row: Callable[[str], Row]) -> None:
        """Give new animals their level, by a row for each old state."""
        entry = self._grammar.entry
        reached = {cell.to for cell in entry[0].cells}
        for later in entry[1:]:
            reached = {cell.to for cell in later.cells if cell.state in reached}
        step = {state: row(state) for state in self.living if state in reached}
        self.table["start"] = [*(self.table["start"] or ()), step]

    def finish(
        self,
        events: Mapping[str, str],
        record: Callable[[str, str], Row],
        level_after: Callable[[str, str], str],
    ) -> Grammar:
        """Give the new family.

        `events` has the old event behind each new one. `record` gives the row from an old
        event and a level to the new events, and `level_after` the level in which a new
        event leaves an animal.
        """
        grammar = self._grammar
        levels = self._levels
        last = {self.label(e, level): record(e, level) for level in self._seen for e in self._ends}
        table: dict[str, Any] = self.table | {
            "events": list(events),
            "observation": [*self.table["observation"], last],
            "after_event": self._after_event(events, level_after) or None,
        }
        table["traits"] = self._traits(_labels_in(table))
        texts = descriptions_of(grammar)["states"]
        states = {
            new: f"{texts.get(old, old)}; {self._meanings.get(level, levels[level])}"
            for new, (old, level) in self._origin.items()
            if new in table["states"]
        }
        return Grammar(**with_defaults(table, states=states))

    def describe(
        self, levels: Mapping[str, str] | None = None, **labels: Mapping[str, str]
    ) -> None:
        """Say what the levels mean, and the `states`, `events` and `parameters` that are new."""
        self._meanings = levels or {}
        self.table.update(with_defaults(self.table, **labels))

    def _after_event(
        self, events: Mapping[str, str], level_after: Callable[[str, str], str]
    ) -> dict[str, dict[str, str]]:
        """Give, for each new event, the states that it changes and what they become."""
        grammar = self._grammar
        changes: dict[str, dict[str, str]] = {}
        for event, old_event in events.items():
            column = grammar.after[:, grammar.events.index(old_event)]
            for state in self.living:
                next_state = grammar.states[column[grammar.states.index(state)]]
                for level in self._levels:
                    after = next_state
                    if next_state not in self._gone:
                        after = self.label(next_state, level_after(event, level))
                    before = self.label(state, level)
                    if before != after:
                        changes.setdefault(event, {})[before] = after
        return changes

    def _traits(self, present: set[str]) -> dict[str, dict[str, str]]:
        origin = self._origin
        traits: dict[str, dict[str, str]] = {"state": {}}
        for name, old in self._grammar.traits.items():
            # In the old order, which sets the reference level.
            rank = {value: k for k, value in enumerate(dict.fromkeys(old.values()))}
            table = old | {new: old[label] for new, (label, _) in origin.items() if label in old}
            traits[name] = dict(sorted(table.items(), key=lambda item: rank[item[1]]))
        traits["state"] = {new: label for new, (label, _) in origin.items()} | traits["state"]
        traits[self._trait] = {new: level for new, (_, level) in origin.items()}
        return {
            name: {label: value for label, value in table.items() if label in present}
            for name, table in traits.items()
        }


def refuse_parameters(grammar: Grammar, names: Iterable[str]) -> None:
    """Refuse to add a parameter that would be confused with one of the old family's."""
    for name in names:
        if name in grammar.parameters:
            raise BayesdemogError(f"it has a parameter '{name}' already. Rename that one.")


def gone_states(grammar: Grammar) -> list[str]:
    """List the states that are never left and never seen."""
    return [state for state in grammar.states if _is_gone(grammar, state)]


def _is_gone(grammar: Grammar, state: str) -> bool:
    def reach(steps: Sequence[Step]) -> list[set[str]]:
        fronts = [{state}]
        for step in steps:
            fronts.append({cell.to for cell in step.cells if cell.state in fronts[-1]})
        return fronts

    stays = all(front == {state} for front in reach(grammar.transition))
    is_unseen = reach(grammar.observation)[-1] == {grammar.events[0]}
    return stays and is_unseen and grammar.states.index(state) not in grammar.first_states


def _labels_in(table: Mapping[str, Any]) -> set[str]:
    steps = [*(table["start"] or ()), *table["transition"], *table["observation"]]
    rows = [(key, row) for step in steps for key, row in step.items()]
    return {
        *table["states"],
        *table["events"],
        *(label for key, row in rows for label in (*split_labels(key), *row)),
    }
