"""The arrays behind capture histories: all that is known of the animals and the occasions."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdemog.base import counted, label_text, listing
from bayesdemog.data.histories._kinds import DEATH_CODE, KIND_TITLES, LIVE
from bayesdemog.quantities import INTERVAL, TimeUnit

NO_SURVEY = -1
NOT_SEEN_CODE = "0"
NO_SURVEY_CODE = "."
_BLOCK = 1 << 18  # cells that are counted at once


def count_m_array(
    seen: NDArray[np.bool_], last: NDArray[Any], frequency: NDArray[Any]
) -> NDArray[np.int64]:
    """Count releases by (occasion, next sighting or never); none is released on its `last`."""
    record, t = seen.nonzero()
    return m_array_of(record, t, last, frequency, seen.shape[1])


def m_array_of(
    record: NDArray[Any], t: NDArray[Any], last: NDArray[Any], frequency: NDArray[Any], n: int
) -> NDArray[np.int64]:
    """Count an m-array of `n` occasions from sightings that are sorted by record and occasion."""
    is_final = np.diff(record, append=-1) != 0
    following = np.where(is_final, n, np.roll(t, -1))
    released = np.where(is_final & (t == last[record]), 0, frequency[record])
    counts = np.bincount(t * (n + 1) + following, released, n * (n + 1)).astype(np.int64)
    return counts.reshape(n, n + 1)[:-1, 1:]


@dataclass(frozen=True)
class Varying:
    """An individual covariate by (record, occasion); with `levels`, the numbers index them."""

    numbers: NDArray[np.float64]  # NaN where it is missing
    levels: pd.Index | None = None

    def at(self, records: Any, t: Any) -> Any:
        """Give the values at these records and occasions."""
        numbers = self.numbers[records, t]
        if self.levels is None:
            return numbers
        return pd.Categorical.from_codes(np.nan_to_num(numbers, nan=-1).astype(int), self.levels)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Records:
    """What `Histories` holds. A record stands for as many animals as its frequency."""

    codes: tuple[str, ...]
    occasions: pd.Index
    intervals: NDArray[np.float64]
    covariates: pd.DataFrame
    notes: tuple[str, ...] = ()
    events: NDArray[np.int16]  # (records, occasions): an index of `codes`, or NO_SURVEY
    frequency: NDArray[np.int64]
    lost: NDArray[np.bool_]  # removed at the last sighting
    censored: NDArray[np.int64]  # the last occasion on which it could have been seen
    age: NDArray[np.float64]  # at marking
    ids: NDArray[np.object_] | None = None
    varying: Mapping[str, Varying] = field(default_factory=dict)
    source: str
    lines: NDArray[np.int64]
    unit: str = "line"
    kind: str = LIVE  # of data, where the events alone do not show it
    facts: Mapping[str, Any] = field(default_factory=dict)  # what that kind needs, as plain data
    exits: tuple[str, ...] = ()  # the events at which `select` ends a history
    time_unit: TimeUnit = INTERVAL  # of `intervals` and `age`, and so of survival
    has_late_entry: bool = False  # `select` left out the first sightings of some animals
    has_partial_catch: bool = False  # `select` left out some of a catch, for their histories

    @property
    def n_animals(self) -> int:
        """The number of animals."""
        return int(self.frequency.sum())

    @property
    def n_occasions(self) -> int:
        """The number of occasions."""
        return len(self.occasions)

    @property
    def n_losses(self) -> int:
        """The number of animals that were not released after their last capture."""
        return int(self.frequency[self.lost].sum())

    def to_frame(self) -> pd.DataFrame:
        """Give the records as a table that `read_histories` reads back."""
        labels = [label_text(occasion) for occasion in self.occasions]
        columns: dict[str, Any] = {} if self.ids is None else {"id": self.ids}
        codes = np.array([*self.codes, NO_SURVEY_CODE], object)
        columns |= {f"occasion_{label}": codes[self.events[:, t]] for t, label in enumerate(labels)}
        columns["freq"] = self.frequency
        if self.lost.any():
            columns["lost"] = self.lost
        if (self.censored < self.n_occasions - 1).any():
            columns["censored"] = np.array([*labels[:-1], None], object)[self.censored]
        if self.age.any():
            columns["age_at_marking"] = self.age
        columns |= {str(name): column for name, column in self.covariates.items()}
        for name, values in self.varying.items():
            columns |= {
                f"{name}_{label}": values.at(slice(None), t) for t, label in enumerate(labels)
            }
        return pd.DataFrame(columns)

    def m_array(self) -> pd.DataFrame:
        """Count releases by the occasion on which they were next seen, all events pooled."""
        last = self.last
        if self.kind != LIVE and DEATH_CODE in self.codes:  # a death is no release
            died = (self.events == self.codes.index(DEATH_CODE)).any(axis=1)
            last = np.where(died, self.last_seen, last)
        counts = count_m_array(self.events > 0, last, self.frequency)
        table = pd.DataFrame(
            counts,
            index=self.occasions[:-1].rename("release"),
            columns=pd.Index([*self.occasions[1:], "never"], dtype=object),
        )
        table.insert(0, "released", table.sum(axis=1))
        return table

    def overview(self) -> list[Any]:
        span = f"{label_text(self.occasions[0])} to {label_text(self.occasions[-1])}"
        animals = counted(self.n_animals, "animal")
        lines = [f"Histories of {animals} on {self.n_occasions} occasions, {span}"]
        if self.kind != LIVE:
            lines.append(f"kind: {KIND_TITLES[self.kind]}")
        lines.append(f"events: {listing(self.codes, 20)}")
        lines.append(f"covariates: {listing([*self.covariates, *self.varying])}")
        return lines

    @cached_property
    def event_counts(self) -> NDArray[np.int64]:
        """Animals by (occasion, event), with "no survey" as the first event."""
        n = len(self.codes) + 1
        counts = np.zeros(self.n_occasions * n)
        offsets = np.arange(self.n_occasions) * n - NO_SURVEY
        step = max(1, _BLOCK // self.n_occasions)
        for k in range(0, len(self.events), step):
            weights = np.repeat(self.frequency[k : k + step], self.n_occasions)
            counts += np.bincount(
                (self.events[k : k + step] + offsets).ravel(), weights, len(counts)
            )
        return counts.astype(np.int64).reshape(-1, n)

    @cached_property
    def first(self) -> NDArray[np.intp]:
        return (self.events > 0).argmax(axis=1)

    @cached_property
    def first_events(self) -> NDArray[np.int16]:
        return self.events[np.arange(len(self.events)), self.first]

    @cached_property
    def last_seen(self) -> NDArray[np.intp]:
        return self.n_occasions - 1 - (self.events[:, ::-1] > 0).argmax(axis=1)

    @cached_property
    def last(self) -> NDArray[np.intp]:
        """The last occasion on which each record is followed."""
        return np.where(self.lost, self.last_seen, self.censored)

    def describe(self, record: int) -> str:
        """Name a record in a message."""
        animal = "the animal" if self.ids is None else f"animal '{self.ids[record]}'"
        return f"{animal} on {self.unit} {self.lines[record]} of {self.source}"

    def names(self) -> NDArray[np.object_]:
        """Give the ids, or else number the records from 1."""
        numbers = np.arange(1, len(self.events) + 1)
        return numbers.astype(object) if self.ids is None else self.ids

    def take(self, records: NDArray[np.intp]) -> "Records":
        """Keep these records, in this order."""
        by_record = ("events", "frequency", "lost", "censored", "age", "lines")
        return replace(
            self,
            covariates=self.covariates.iloc[records].reset_index(drop=True),
            ids=None if self.ids is None else self.ids[records],
            varying={
                name: Varying(v.numbers[records], v.levels) for name, v in self.varying.items()
            },
            **{name: getattr(self, name)[records] for name in by_record},
        )

    def one_by_one(self) -> "Records":
        """Give every animal a record of its own; those that shared an id become id#1, id#2."""
        if (self.frequency == 1).all():
            return self
        records = np.repeat(np.arange(len(self.frequency)), self.frequency)
        single = self.take(records)
        ids = single.ids
        if ids is not None:
            copy = pd.Series(records).groupby(records).cumcount() + 1
            ids = np.where(single.frequency > 1, ids + "#" + copy.astype(str).to_numpy(object), ids)
        return replace(single, frequency=np.ones(len(records), np.int64), ids=ids)
