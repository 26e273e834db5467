"""Lay a family's cells out over the data: which are fixed, and which can be reached."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Flags, Floats, Integers, distinct, limits, within
from bayesdemog.data.histories import SHARE_AT_RISK
from bayesdemog.families.grammar import AGREES, REST, Cell, Grammar, Step
from bayesdemog.hmm.chain import ONE, ZERO, Chain, ChainStep, Process, over_interval, reachable_rows
from bayesdemog.model.design._statement import Parameter, Rule
from bayesdemog.model.design._switches import switch_values
from bayesdemog.model.design._variables import Variables

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Phase:
    """A process, with one class and occasion that stand for each of its variants."""

    steps: tuple[Step, ...]
    variant: Integers
    classes: Integers
    t: Integers
    interval: Floats
    shares: tuple[Floats, ...] = ()  # for each step and variant, its part of the interval
    holds: dict[tuple[Rule, tuple[int, ...]], Flags] = field(default_factory=dict)  # by variant


@dataclass(frozen=True)
class _StepTable:
    """One step's numbers, by (variant, cell)."""

    value: Floats  # NaN where it is estimated
    stated: Floats  # a fixed value before it is raised to the interval
    rule: Integers  # the rule that fixes it, or -1
    mass: Floats  # what the row's estimated cells and its rest have to share
    power: Floats


class Layout:
    """Every entry of every step's table, in one flat numbering.

    Attributes
    ----------
    values : array
        Each entry's number: NaN where it is estimated, and 0 where it is out of reach.
    uses : DataFrame
        A row for each entry in reach that holds a parameter: its `parameter`, `entry`,
        the entry of its row's `rest`, the `class`, `t`, `state` and `to` that give its
        variables, its `mass` and `power`, whether its logit is `apart` from its row's, and
        its `fixed` value and `rule` if it has one.
    """

    def __init__(
        self,
        grammar: Grammar,
        parameters: Mapping[str, Parameter],
        variables: Variables,
        intervals: Floats,
        first_events: Integers,
    ) -> None:
        _check_intervals(grammar, intervals)
        self._grammar = grammar
        self._parameters = parameters
        self._variables = variables
        self._matched: set[Rule] = set()
        self._survived_step: int | None = None  # see `_moves`

        t = np.arange(len(intervals) + 1)
        first = variables.first[:, None]
        last = variables.last[:, None]
        self._phases = [
            self._phase(grammar.start, t == first, np.ones(len(t))),
            self._moves((t >= first) & (t < last), np.append(intervals, 1.0)),
            self._phase(grammar.observation, variables.surveyed, np.ones(len(t))),
        ]
        self._check_size()
        tables = [self._table(phase, k) for phase in self._phases for k in range(len(phase.steps))]
        self._check_rules_matched()
        self.values = np.concatenate([table.value.ravel() for table in tables])
        self.uses = self._keep_in_reach(tables, first_events)

    def _steps(self) -> list[tuple[Phase, Step]]:
        return [(phase, step) for phase in self._phases for step in phase.steps]

    def _check_size(self) -> None:
        size = sum(len(phase.t) * len(step.cells) for phase, step in self._steps())
        remedy = "Put individual covariates in classes, or use fewer variables."
        limits.check(size, limits.MODEL_CELLS, "cells in the model's matrices", remedy)

    def _keep_in_reach(self, tables: list[_StepTable], first_events: Integers) -> pd.DataFrame:
        """Set the values that no animal can reach to 0, and give the uses among the others."""
        skeleton = self.chain(np.where(self.values == 0, ZERO, ONE), 2)
        by_process = reachable_rows(skeleton.for_simulating, first_events)
        reached = [rows for process in by_process for rows in process]
        uses = []
        offset = 0
        for (phase, step), table, rows in zip(self._steps(), tables, reached, strict=True):
            in_reach = rows[:, [cell.row for cell in step.cells]]
            self.values[offset : offset + in_reach.size][~in_reach.ravel()] = 0
            uses.append(self._uses(phase, step, table, in_reach, offset))
            offset += in_reach.size
        return pd.concat(uses, ignore_index=True)

    def chain(self, entries: Integers, n_probabilities: int) -> Chain:
        """Give the chain in which each entry holds the index of a probability."""
        start, moves, looks = self._processes(entries)
        chain = Chain(
            n_probabilities,
            self._variables.first,
            self._variables.last,
            len(self._grammar.entry),
            self._grammar.after,
            start,
            moves,
            looks,
        )
        if self._survived_step is None:
            return chain
        return replace(chain, transition=self._without_early_deaths(moves), free_transition=moves)

    def _processes(self, entries: Integers) -> list[Process]:
        """Cut the flat entries into a table (variant, cell) for each step of each phase."""
        processes = []
        offset = 0
        for phase in self._phases:
            steps = []
            for step in phase.steps:
                size = len(phase.t) * len(step.cells)
                table = entries[offset : offset + size].reshape(len(phase.t), len(step.cells))
                rows, columns = np.array([(cell.row, cell.column) for cell in step.cells]).T
                shape = (len(step.sources), len(step.targets))
                steps.append(ChainStep(shape, rows, columns, table))
                offset += size
            processes.append(Process(tuple(steps), phase.variant))
        return processes

    def _moves(self, applies: Flags, intervals: Floats) -> Phase:
        """Give the transition, over the part of each interval in which an animal is at risk.

        An animal may be known to have lived for some of the interval in which it dies. The step
        of survival is then taken twice: for that part, and for the rest of its time at risk.
        """
        steps = self._grammar.transition
        shares = self._variables.shares
        if shares is None:
            return self._phase(steps, applies, intervals)
        place = _step_of_survival(self._grammar)
        parts = [np.ones(applies.shape)] * len(steps)
        parts[place] = shares.at_risk - shares.survived
        if shares.survived[applies].any():
            self._survived_step = place
            steps = (*steps[: place + 1], *steps[place:])
            parts.insert(place, shares.survived)
        return self._variants(steps, applies, intervals, parts)

    def _without_early_deaths(self, moves: Process) -> Process:
        """Take the cells of death out of the step that the animals are known to have survived."""
        place = self._survived_step
        assert place is not None
        is_death = [cell.value == REST for cell in self._phases[1].steps[place].cells]
        steps = list(moves.steps)
        steps[place] = steps[place]._replace(entries=np.where(is_death, ZERO, steps[place].entries))
        return moves._replace(steps=tuple(steps))

    def _phase(self, steps: tuple[Step, ...], applies: Flags, intervals: Floats) -> Phase:
        return self._variants(steps, applies, intervals, ())

    def _variants(
        self,
        steps: tuple[Step, ...],
        applies: Flags,
        intervals: Floats,
        shares: Sequence[Floats],
    ) -> Phase:
        """Group the classes and occasions that have the same matrices."""
        classes, t = applies.nonzero()
        frame = self._variables.frame(self._variables_of_animal(steps), classes, t)
        switches = [switch_values(cell, self._variables, classes, t) for cell in _switches(steps)]
        parts = [share[classes, t] for share in shares]
        columns = [*(frame[name] for name in frame), intervals[t], *switches, *parts]
        numbers, firsts = distinct(columns, len(t))
        variant = np.full(applies.shape, -1, np.int32)
        variant[classes, t] = numbers
        by_variant = tuple(part[firsts] for part in parts)
        return Phase(steps, variant, classes[firsts], t[firsts], intervals[t[firsts]], by_variant)

    def _variables_of_animal(self, steps: tuple[Step, ...]) -> list[str]:
        """Name the variables of these steps' rates that depend on the class or the occasion."""
        cells = [cell for step in steps for cell in step.cells]
        present = dict.fromkeys(cell.parameter for cell in cells if cell.parameter)
        names = [name for parameter in present for name in self._parameters[parameter].variables]
        if any(map(self._variables.follows_time, names)):
            names.append("time")
        return [name for name in dict.fromkeys(names) if not self._variables.follows_cell(name)]

    def _table(self, phase: Phase, place: int) -> _StepTable:
        step = phase.steps[place]
        length = phase.interval * phase.shares[place] if phase.shares else phase.interval
        shape = len(phase.t), len(step.cells)
        stated = np.full(shape, np.nan)
        rule = np.full(shape, -1)
        power = np.ones(shape)
        for k, cell in enumerate(step.cells):
            if cell.parameter:
                self._apply_rules(phase, cell, stated[:, k], rule[:, k])
                sign = self._grammar.scaled.get(cell.parameter)
                if sign:
                    power[:, k] = np.where(length == 1, 1, sign * length)
            elif cell.switch:
                stated[:, k] = switch_values(cell, self._variables, phase.classes, phase.t)
            elif cell.value != REST:
                stated[:, k] = cell.value

        value = over_interval(stated, power)
        mass = _settle_rows(step, value)
        return _StepTable(value, np.where(rule >= 0, stated, value), rule, mass, power)

    def _apply_rules(self, phase: Phase, cell: Cell, values: Floats, rules: Integers) -> None:
        variables = self._variables
        parameter = self._parameters[str(cell.parameter)]
        state = variables.labels.get_loc(cell.state)
        to = variables.labels.get_loc(cell.to)
        for number, rule in enumerate(parameter.rules):
            names = rule.condition.variables
            key = rule, variables.of_cell(names, state, to)
            if key not in phase.holds:
                frame = variables.frame(names, phase.classes, phase.t, state, to)
                with within(rule.place):
                    phase.holds[key] = rule.condition.holds(frame, variables.levels)
            applies = phase.holds[key]
            clash = applies & (rules >= 0) & (values != rule.value)
            if clash.any() and not rule.is_the_familys:
                raise BayesdemogError(
                    f"{rule.place}: it gives another value to rows that are already fixed where "
                    f"'{parameter.rules[rules[clash][0]].where}'. Make the conditions exclude "
                    "each other."
                )
            values[applies] = rule.value
            rules[applies] = number
            if applies.any():
                self._matched.add(rule)

    def _check_rules_matched(self) -> None:
        for parameter in self._parameters.values():
            for rule in parameter.rules:
                if rule not in self._matched and not rule.is_the_familys:
                    raise BayesdemogError(
                        f"{rule.place}: no row meets this condition. Correct it or remove it. "
                        "Survival for 2005 is from 2005 to 2006, so the last occasion has none; "
                        "and an occasion with no survey has no detection to fix."
                    )

    def _uses(
        self, phase: Phase, step: Step, table: _StepTable, in_reach: Flags, offset: int
    ) -> pd.DataFrame:
        names = list(self._parameters)
        labels = self._variables.labels
        parameter = np.array([names.index(c.parameter) if c.parameter else -1 for c in step.cells])
        rest_of = {cell.row: k for k, cell in enumerate(step.cells) if cell.value == REST}
        rest = np.array([rest_of.get(cell.row, -1) for cell in step.cells])
        variant, k = (in_reach & (parameter >= 0) & (table.power != 0)).nonzero()
        start = offset + variant * len(step.cells)
        return pd.DataFrame(
            {
                "parameter": pd.Categorical.from_codes(parameter[k], pd.Index(names)),
                "entry": start + k,
                "rest": start + rest[k],
                "class": phase.classes[variant],
                "t": phase.t[variant],
                "state": labels.get_indexer(pd.Index([cell.state for cell in step.cells]))[k],
                "to": labels.get_indexer(pd.Index([cell.to for cell in step.cells]))[k],
                "mass": table.mass[variant, k],
                "power": table.power[variant, k],
                "apart": np.array([cell.is_apart for cell in step.cells])[k],
                "fixed": table.stated[variant, k],
                "rule": table.rule[variant, k],
            }
        )


def _switches(steps: tuple[Step, ...]) -> list[Cell]:
    """Give one cell for each switch that may be set differently from the others."""
    by_switch = {}
    for step in steps:
        for cell in step.cells:
            if cell.switch:
                label = cell.to if cell.switch == AGREES else ""
                by_switch[cell.switch, label] = cell
    return list(by_switch.values())


def _settle_rows(step: Step, value: Floats) -> Floats:
    """Fill in, in place, the cells of `value` that their row's fixed values leave no freedom.

    Give, by (variant, cell), what the estimated cells of the row and its rest have to share.
    """
    mass = np.ones(value.shape)
    rows = np.array([cell.row for cell in step.cells])
    for rest in step.cells:
        if rest.value != REST:
            continue
        cells = np.flatnonzero(rows == rest.row)
        row = value[:, cells]
        left = 1 - np.nansum(row, axis=1)
        if (left < -_ROUNDING).any():
            raise BayesdemogError(
                f"The fixed values in the row of '{rest.state}' sum to "
                f"{1 - left.min():g}. Lower them, so that they sum to 1 at most."
            )
        # The tolerance is for sums such as 0.7 + 0.2 + 0.1, not for one value near 1.
        is_rounding = (left < 1e-15 * len(cells)) & (len(cells) > 2)
        left[(left < 0) | is_rounding] = 0
        is_open = np.isnan(row)
        has_no_freedom = (left == 0) | (is_open.sum(axis=1) == 1)
        value[:, cells] = np.where(is_open & has_no_freedom[:, None], left[:, None], row)
        mass[:, cells] = left[:, None]
    return mass


def _step_of_survival(grammar: Grammar) -> int:
    """Find the one step that depends on the time at risk. It must hold nothing but survival."""
    places = [
        place
        for place, step in enumerate(grammar.transition)
        if any(cell.parameter in grammar.scaled for cell in step.cells)
    ]
    if len(places) == 1:
        step = grammar.transition[places[0]]
        is_survival = all(
            cell.value == REST
            or (cell.row == cell.column and grammar.scaled.get(cell.parameter or "", 1) > 0)
            for cell in step.cells
        )
        if is_survival and step.sources == step.targets:
            return places[0]
    raise BayesdemogError(
        f"The {grammar.name} family cannot use the parts of intervals in '{SHARE_AT_RISK}'. Use "
        'the family "known_fate", or read the dates with step="day".'
    )


def _check_intervals(grammar: Grammar, intervals: Floats) -> None:
    if grammar.declaration.per_unit_time is None and (intervals != 1).any():
        raise BayesdemogError(
            "The intervals are not all 1, and the family does not say which parameters depend "
            'on their length. Add per_unit_time = ["survival"] to it, or [] if none does.'
        )
