"""The chance that an animal is seen alive, also on the occasion of its first capture."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Flags, Floats, Integers, distinct
from bayesdemog.families.grammar import REST, Cell, Grammar, Step, ends
from bayesdemog.model.definition import Definition, Prediction, Predictor

_FROM_MARKING = ("since_marking", "cohort", "age_at_marking", "tags")


def variables_of_detection(definition: Definition) -> set[str]:
    """Name the variables on which any rate of observation depends."""
    names = {cell.parameter for step in definition.grammar.observation for cell in step.cells}
    return _variables_of(definition, filter(None, names))


def variables_of_the_marked(definition: Definition) -> list[str]:
    """Name the variables of the chance of being seen that an animal has only once it is marked."""
    used = _variables_of(definition, _parameters_of_missing(definition))
    return [name for name in _FROM_MARKING if name in used]


def _variables_of(definition: Definition, parameters: Iterable[str]) -> set[str]:
    return {variable for name in parameters for variable in definition.parameters[name].variables}


def live_events(grammar: Grammar) -> Flags:
    """Mark the events in which an animal is seen alive."""
    return ~np.isin(grammar.events, [grammar.events[0], *(grammar.declaration.deaths or ())])


def visible_states(grammar: Grammar) -> Flags:
    """Mark the states in which an animal can be seen alive."""
    live = set(np.array(grammar.events)[live_events(grammar)])
    is_seen = [bool(live & set(ends(grammar.observation, x))) for x in grammar.states]
    return np.array(is_seen)


class Detection:
    """Follows the family's observation to the events of not being seen alive.

    The likelihood has no detection at first capture, so the rates are predicted.

    Attributes
    ----------
    row : array
        For each class and occasion that was given, its row in `chances`.
    """

    def __init__(self, definition: Definition, classes: Integers, t: Integers) -> None:
        self._definition = definition
        self._visible = visible_states(definition.grammar)
        self._ways = list(_ways_to_miss(definition.grammar, self._visible))
        estimated = [
            (k, step, cell)
            for k, (step, cells) in enumerate(self._ways)
            for cell in _parameter_cells_beside(step, cells)
        ]
        predictor = Predictor(definition)
        needs = [name for _, step, cell in estimated for name in predictor.needs(step, cell)]
        names = [x for x in dict.fromkeys(needs) if not predictor.variables.follows_cell(x)]
        frame = predictor.variables.frame(names, classes, t)
        self.row, firsts = distinct((frame[name] for name in frame), len(t))
        frame = frame.iloc[firsts].reset_index(drop=True)
        self._is_whole = frame.notna().all(axis=1).to_numpy()
        whole: pd.DataFrame = frame[self._is_whole].reset_index(drop=True)
        self._rates: dict[tuple[int, Cell], Prediction] = {
            (k, cell): predictor.predict(step, cell, whole) for k, step, cell in estimated
        }

    def chances(self, coefficients: Floats) -> Floats:
        """Give the chances of being seen by (row, state); NaN where the fit has no estimate."""
        in_units = (self._definition.likelihood.to_user @ coefficients)[None]
        rates = {place: rate.values(in_units)[0] for place, rate in self._rates.items()}
        missed = self._chances_of_missing(rates)
        chances = np.full((len(self._is_whole), len(missed)), np.nan)
        chances[self._is_whole] = (1 - missed.T).clip(0, 1)
        return np.where(self._visible, chances, 0.0)

    def _chances_of_missing(self, rates: dict[tuple[int, Cell], Any]) -> Floats:
        """Work back from the events to the states. Give the chances by (state, whole row)."""
        n_rows = self._is_whole.sum()
        is_miss = ~live_events(self._definition.grammar)
        missed = np.repeat(is_miss[:, None].astype(float), n_rows, axis=1)
        for k, (step, cells) in reversed(list(enumerate(self._ways))):
            earlier = np.zeros((len(step.sources), n_rows))
            for cell in cells:
                if cell.value == REST:
                    others = (x for x in step.cells if x.row == cell.row and x != cell)
                    chance = 1 - sum(rates.get((k, other), other.value) for other in others)
                else:
                    chance = rates.get((k, cell), cell.value)
                earlier[cell.row] += chance * missed[cell.column]
            missed = earlier
        return missed


def _parameter_cells_beside(step: Step, cells: list[Cell]) -> list[Cell]:
    """Give a step's cells that hold a parameter, in the rows of `cells`."""
    rows = {cell.row for cell in cells}
    return [cell for cell in step.cells if cell.parameter and cell.row in rows]


def _ways_to_miss(grammar: Grammar, visible: Flags) -> Iterator[tuple[Step, list[Cell]]]:
    """Give each step's cells that lie between a visible state and not being seen alive."""
    goals = set(np.flatnonzero(~live_events(grammar)).tolist())
    leading = []
    for step in reversed(grammar.observation):
        leading.append([cell for cell in step.cells if cell.column in goals])
        goals = {cell.row for cell in leading[-1]}
    reached = set(np.flatnonzero(visible).tolist())
    for step, cells in zip(grammar.observation, reversed(leading), strict=True):
        cells = [cell for cell in cells if cell.row in reached]
        reached = {cell.column for cell in cells}
        yield step, cells


def _parameters_of_missing(definition: Definition) -> Iterator[str]:
    """Name the parameters that decide whether a living animal is seen."""
    for step, cells in _ways_to_miss(definition.grammar, visible_states(definition.grammar)):
        for cell in _parameter_cells_beside(step, cells):
            yield str(cell.parameter)


def check_detection(definition: Definition) -> None:
    """Refuse the terms of detection that say nothing of a newly caught animal."""
    for name in _parameters_of_missing(definition):
        _check_terms(definition, name)


def _check_terms(definition: Definition, name: str) -> None:
    parameter = definition.parameters[name]
    if any(part.formula.gaps for part in parameter.parts):
        raise BayesdemogError(
            f"Horvitz-Thompson numbers need each animal's {name} at its first capture, where mi() "
            f"has imputed nothing. Fit {name} without it."
        )
    terms = [term for term in definition.likelihood.terms if term.parameter == name]
    if any(term.is_random and "id" in term.variables for term in terms):
        raise BayesdemogError(
            f"Horvitz-Thompson numbers cannot use an animal's own random effect on {name}: it "
            "describes those that were caught, and the least catchable would decide the number. "
            "Use mixture in its place."
        )
