"""What both ways of counting have in common: their cells, and the rows that those make."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesdemog.base import Flags, Floats, Integers, distinct, label_text, listing
from bayesdemog.families.extensions import gone_states
from bayesdemog.model.abundance._uncertainty import AnimalNumbers
from bayesdemog.model.definition import CountingGroups, Definition
from bayesdemog.quantities import FIGURES

ALL = "all"
EVER = "ever present"
PRESENT = "present"
TOTALS = "totals"  # the attribute of a table that holds each column's label for the total
MARKED_ONLY = "marked animals only"
PART_SURVEYED = "some were not surveyed"
PART_OF_CATCH = "part of the catch is left out"
UNTIL_EXIT = "counted until their exit event"
_OWN_COLUMNS = ("quantity", "parameter", "removals", "time", "state", "abundance", *FIGURES)
_OWN_DIMENSIONS = ("draw", "row", "chain")
_MOST_COUNTED = 1e15  # a count must fit an integer; beyond this, its noise no longer matters
_MOST_WORK = 3e9
_FEWEST_DRAWS = 200


class Counter(ABC):
    """Counts a model's animals at any coefficients.

    Its cells are by (group, occasion, state). The last occasion is ever, and the last state all.

    Attributes
    ----------
    states : list of str
        Those that are counted, as formulas name them.
    wanted : array (occasions + 1, states + 1)
        The cells that have a row.
    remarks : dict of arrays (occasions + 1,)
        For each note that applies, the occasions whose numbers it concerns.
    """

    states: list[str]
    wanted: Flags

    def __init__(self, definition: Definition, groups: CountingGroups) -> None:
        self.definition = definition
        self.groups = groups
        data = definition.records
        # A unit is the animals that share both history and group.
        keys = [definition.likelihood.history_of, groups.of_record, data.lost]
        unit, self.records = distinct(keys, len(data.events))
        self.sizes = np.bincount(unit, data.frequency).astype(np.int64)
        self.group_of = groups.of_record[self.records].astype(np.int64)
        self.remarks: dict[str, Flags] = {}
        if data.has_partial_catch:
            self.remark(PART_OF_CATCH)
        if data.exits:
            self.remark(UNTIL_EXIT)

    def remark(self, code: str, occasions: Flags | None = None) -> None:
        """Put a note on the numbers of some occasions; by default, on every number."""
        if occasions is None:
            self.remarks[code] = np.ones(self.definition.records.n_occasions + 1, bool)
        elif occasions.any():
            self.remarks[code] = np.append(occasions, False)

    @property
    def subject(self) -> str:
        """Which animals are counted."""
        grammar = self.definition.grammar
        living = {grammar.state_name(x) for x in grammar.states if x not in gone_states(grammar)}
        parts = ["marked animals" if MARKED_ONLY in self.remarks else "marked and unmarked animals"]
        if living - {*self.states, "dead"}:
            noun = "states" if len(self.states) > 1 else "state"
            parts[0] += f" in the {noun} {listing(self.states)}"
        if PART_OF_CATCH in self.remarks:
            parts.append("without those that the selection left out")
        if UNTIL_EXIT in self.remarks:
            parts.append(f"until they have the event {listing(self.definition.records.exits)}")
        return ", ".join(parts)

    @abstractmethod
    def counts(self, coefficients: Floats) -> AnimalNumbers:
        """Give the estimates of the cells."""

    def values(self, coefficients: Floats) -> Floats:
        """Give the number of each row."""
        return self.rows(self.counts(coefficients).number)

    @abstractmethod
    def drawn(self, coefficients: Floats, seed: int) -> Iterator[Floats]:
        """Draw the numbers under those of the draws (draws, n) that `kept` gives."""

    def kept(self, n_draws: int) -> Integers:
        """Choose as many evenly spaced draws as there is time to draw paths for."""
        n_occasions = self.definition.records.n_occasions
        n_states = len(self.definition.grammar.states)
        work = 20 * len(self.sizes) * n_occasions * n_states
        n = min(n_draws, max(int(_MOST_WORK / work), _FEWEST_DRAWS))
        return np.linspace(0, n_draws - 1, n).round().astype(int)

    def set_states(self, is_counted: Flags) -> Floats:
        """Name the states, and give the matrix that sums the hidden ones into them, and all."""
        grammar = self.definition.grammar
        names = np.array([grammar.state_name(state) for state in grammar.states], object)
        self.states = list(dict.fromkeys(names[is_counted]))
        self.wanted = np.zeros(
            (self.definition.records.n_occasions + 1, len(self.states) + 1), bool
        )
        self.wanted[:-1, :-1] = True
        self.wanted[:-1, -1] = len(self.states) > 1
        members = [is_counted & (names == state) for state in self.states]
        return np.column_stack([*members, is_counted]).astype(float)

    @property
    def n_groups_with_total(self) -> int:
        """The number of groups, and one more for their total if there are several."""
        n_groups = len(self.groups.labels)
        return n_groups + 1 if n_groups > 1 else 1

    @cached_property
    def places(self) -> tuple[Integers, Integers, Integers]:
        """The group, occasion and state of each row. The totals come after the groups."""
        ever = len(self.wanted) - 1
        # Rolling puts "ever" before the occasions, and the next line undoes its shift.
        shifted, state = np.roll(self.wanted, 1, axis=0).nonzero()
        t = (shifted - 1) % len(self.wanted)
        group = np.repeat(np.arange(self.n_groups_with_total), len(t))
        t = np.resize(t, len(group))
        state = np.resize(state, len(group))
        order = np.argsort(t < ever, kind="stable")  # every group's "ever" comes first
        return group[order], t[order], state[order]

    @property
    def is_total(self) -> Flags:
        """The rows that are for all groups and states together, whatever their labels."""
        group, _, state = self.places
        is_every_state = (state == len(self.states)) | (len(self.states) == 1)
        return np.asarray((group == self.n_groups_with_total - 1) & is_every_state)

    def rows(self, cells: Floats) -> Floats:
        """Give the value of each row."""
        return np.asarray(with_total(cells)[self.places])

    def labels(self) -> pd.DataFrame:
        """Label the rows."""
        group, t, state = self.places
        occasions = self.definition.records.occasions
        states = np.array([*self.states, self.total_labels["state"]], object)
        time = pd.Series(occasions).reindex(t).reset_index(drop=True)
        table = {
            "quantity": np.where(t == len(occasions), EVER, PRESENT).astype(object),
            "time": time.astype("Int64") if occasions.dtype.kind == "i" else time,
            "state": states[state],
        }
        return pd.DataFrame(table).join(self.group_labels(group))

    def group_labels(self, group: Integers) -> pd.DataFrame:
        """Spell some groups, of which the one after the last is the total."""
        columns = {name: np.array(x, object)[group] for name, x in self._spellings.items()}
        return pd.DataFrame(columns, index=pd.RangeIndex(len(group)))

    @property
    def total_labels(self) -> dict[str, str]:
        """The label of the total in each column: "all", unless a state or a group has that."""
        of_groups = {name: spellings[-1] for name, spellings in self._spellings.items()}
        return {"state": _unused([ALL, "all states"], self.states), **of_groups}

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        """By the name of its column, a covariate's label for each group and then for the total."""
        covariates = self.groups.labels
        spellings: dict[str, list[str]] = {}
        for name, column in covariates.items():
            levels = {label_text(x) for x in column.dropna()}
            unknown = _unused(["unknown", "not recorded"], levels)
            labels = [unknown if pd.isna(x) else label_text(x) for x in column]
            taken = {*_OWN_COLUMNS, *_OWN_DIMENSIONS, *spellings, *covariates.columns.drop(name)}
            total = _unused([ALL, "all groups"], levels)
            spellings[_unused([str(name)], taken)] = [*labels, total]
        return spellings


def _unused(choices: list[str], taken: Collection[str]) -> str:
    """Give the first choice that is not taken; or else the last, with "_" added until it is not."""
    label = next((choice for choice in choices if choice not in taken), choices[-1])
    while label in taken:
        label += "_"
    return label


def with_total(by_group: Floats) -> Floats:
    """Put the sum of the groups after them."""
    return np.concatenate([by_group, by_group.sum(axis=0, keepdims=True)])


def adder(targets: Integers, n: int, weights: Sequence[float] | Floats | float = 1.0) -> Any:
    """Give the matrix that sums weighted rows into `n` targets."""
    cells = np.broadcast_to(np.asarray(weights, float), len(targets))
    return sparse.csr_array((cells, (targets, np.arange(len(targets)))), (n, len(targets)))


def draw_unseen(seen: Floats, chance: Floats, rng: np.random.Generator) -> Floats:
    """Draw a geometric number for each animal that was seen with this chance, and sum them."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        mean = np.where(seen > 0, rng.standard_gamma(seen) * (1 - chance) / chance, 0.0)
    mean = np.nan_to_num(mean, nan=_MOST_COUNTED).clip(0, _MOST_COUNTED)
    return np.asarray(rng.poisson(mean), float)
