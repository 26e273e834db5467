"""What both ways of counting have in common: their cells, and the rows that those make."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayesdemog.base import Flags, Floats, Integers, distinct, label_text
from bayesdemog.model.definition import Definition, Groups

ALL, EVER, PRESENT = "all", "ever present", "present"
_OWN_COLUMNS = ("quantity", "parameter", "removals", "time", "state", "estimate", "sd", "lower",
                "upper", "note", "draw", "row", "chain")  # fmt: skip
_MOST_COUNTED = 1e15  # a count must fit an integer; beyond this, its noise no longer matters
_MOST_WORK, _FEWEST_DRAWS = 3e9, 200


class Counts(NamedTuple):
    """Numbers by (group, occasion, state). The last occasion is ever, and the last state all."""

    number: Floats  # NaN where there is none
    variance: Floats  # if the coefficients were known
    floor: Floats  # the part of the number that was seen


class Counter(ABC):
    """Counts a model's animals at any coefficients.

    Attributes
    ----------
    states : list of str
        Those that are counted, as formulas name them.
    wanted : array (occasions + 1, states + 1)
        The cells that have a row.
    remarks : array (occasions + 1,)
        What is to be said of all the numbers of an occasion.
    """

    states: list[str]
    wanted: Flags
    remarks: Any

    def __init__(self, model: Definition, groups: Groups) -> None:
        self.model, self.groups = model, groups
        likelihood, data = model.likelihood, model.histories
        # A unit is the animals that share both history and group.
        keys = [likelihood.history_of, groups.of_record, data.lost]
        unit, self.records = distinct(keys, len(data.events))
        self.sizes = np.bincount(unit, data.frequency).astype(np.int64)
        self.group_of = groups.of_record[self.records].astype(np.int64)

    @abstractmethod
    def counts(self, coefficients: Floats) -> Counts:
        """Give the estimates."""

    @abstractmethod
    def drawn(self, coefficients: Floats, seed: int) -> Iterator[Floats]:
        """Draw the numbers under those of the draws (draws, n) that `kept` gives."""

    def kept(self, n_draws: int) -> Integers:
        """Choose as many evenly spaced draws as there is time to draw paths for."""
        work = (
            20 * len(self.sizes) * self.model.histories.n_occasions * len(self.model.family.states)
        )
        n = min(n_draws, max(int(_MOST_WORK / work), _FEWEST_DRAWS))
        return np.linspace(0, n_draws - 1, n).round().astype(int)

    def set_states(self, is_counted: Flags) -> Floats:
        """Name the states, and give the matrix that sums the hidden ones into them, and all."""
        family = self.model.family
        names = np.array([family.state_name(state) for state in family.states], object)
        self.states = list(dict.fromkeys(names[is_counted]))
        self.wanted = np.zeros((self.model.histories.n_occasions + 1, len(self.states) + 1), bool)
        self.wanted[:-1, :-1], self.wanted[:-1, -1] = True, len(self.states) > 1
        self.remarks = np.full(len(self.wanted), "", object)
        members = [is_counted & (names == state) for state in self.states]
        return np.column_stack([*members, is_counted]).astype(float)

    @cached_property
    def places(self) -> tuple[Integers, Integers, Integers]:
        """The group, occasion and state of each row. The totals come after the groups."""
        n = len(self.groups.labels)
        t, state = np.roll(self.wanted, 1, axis=0).nonzero()
        t = (t - 1) % len(self.wanted)
        group = np.repeat(np.arange(n + (n > 1)), len(t))
        t, state = np.resize(t, len(group)), np.resize(state, len(group))
        order = np.argsort(t < len(self.wanted) - 1, kind="stable")
        return group[order], t[order], state[order]

    def rows(self, cells: Floats) -> Floats:
        """Give the value of each row."""
        return np.asarray(with_total(cells)[self.places])

    def labels(self) -> pd.DataFrame:
        """Label the rows."""
        (group, t, state), occasions = self.places, self.model.histories.occasions
        is_ever = t == len(occasions)
        states = np.array([*self.states, ALL if ALL not in self.states else "all states"], object)
        time = pd.Series(occasions).reindex(t).reset_index(drop=True)
        table = {
            "quantity": np.where(is_ever, EVER, PRESENT).astype(object),
            "time": time.astype("Int64") if occasions.dtype.kind == "i" else time,
            "state": states[state],
        }
        return pd.DataFrame(table).join(self.group_labels(group))

    def group_labels(self, group: Integers) -> pd.DataFrame:
        """Spell some groups, of which the one after the last is the total."""
        columns = {}
        for name, column in self.groups.labels.items():
            texts = ["unknown" if pd.isna(x) else label_text(x) for x in column]
            texts.append(ALL if ALL not in texts else "all groups")
            columns[f"{name}{'_' * (name in _OWN_COLUMNS)}"] = np.array(texts, object)[group]
        return pd.DataFrame(columns, index=pd.RangeIndex(len(group)))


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
