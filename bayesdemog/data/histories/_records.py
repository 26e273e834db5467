"""Capture histories, with all that is known about the animals and the occasions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdemog.base._errors import listing
from bayesdemog.base._printing import notebook_html
from bayesdemog.base._settings import label_text, validate, within
from bayesdemog.data.tables._options import Selection

NO_SURVEY = -1
NOT_SEEN_CODE = "0"
NO_SURVEY_CODE = "."
_RECORDS_SHOWN = 5


def count_m_array(
    seen: NDArray[np.bool_], last: NDArray[Any], frequency: NDArray[Any]
) -> NDArray[np.int64]:
    """Count releases by (occasion, next sighting or never); none is released on its `last`."""
    n = seen.shape[1]
    record, t = seen.nonzero()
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
class Histories:
    """Capture histories, as the readers return them.

    A record is one history, and stands for as many animals as its frequency.

    Attributes
    ----------
    codes : tuple of str
        The event codes. The first, "0", means "not seen".
    occasions : pandas.Index
        The occasions' labels.
    intervals : numpy.ndarray
        The time from each occasion to the next.
    covariates : pandas.DataFrame
        Groups and fixed individual covariates, by record.
    notes : tuple of str
        What the reader skipped or inferred.
    """

    codes: tuple[str, ...]
    occasions: pd.Index
    intervals: NDArray[np.float64]
    covariates: pd.DataFrame
    notes: tuple[str, ...] = ()
    _events: NDArray[np.int16]  # (records, occasions): an index of `codes`, or NO_SURVEY
    _frequency: NDArray[np.int64]
    _lost: NDArray[np.bool_]  # removed at the last sighting
    _censored: NDArray[np.int64]  # the last occasion on which it could have been seen
    _age: NDArray[np.float64]  # at marking
    _ids: NDArray[np.object_] | None = None
    _varying: Mapping[str, Varying] = field(default_factory=dict)
    _source: str
    _lines: NDArray[np.int64]
    _unit: str = "line"

    @property
    def n_animals(self) -> int:
        """The number of animals."""
        return int(self._frequency.sum())

    @property
    def n_occasions(self) -> int:
        """The number of occasions."""
        return len(self.occasions)

    @property
    def n_losses(self) -> int:
        """The number of animals that were not released after their last capture."""
        return int(self._frequency[self._lost].sum())

    def to_frame(self) -> pd.DataFrame:
        """Give the records as a table that `read_histories` reads back.

        Returns
        -------
        pandas.DataFrame
            Columns ``id`` (if any), ``occasion_<label>`` with the event codes,
            ``freq``, then ``lost``, ``censored`` and ``age_at_marking`` where they
            apply, then the covariates.
        """
        labels = [label_text(occasion) for occasion in self.occasions]
        columns: dict[str, Any] = {} if self._ids is None else {"id": self._ids}
        codes = np.array([*self.codes, NO_SURVEY_CODE], object)
        columns |= {
            f"occasion_{label}": codes[self._events[:, t]] for t, label in enumerate(labels)
        }
        columns["freq"] = self._frequency
        if self._lost.any():
            columns["lost"] = self._lost
        if (self._censored < self.n_occasions - 1).any():
            columns["censored"] = np.array([*labels[:-1], None], object)[self._censored]
        if self._age.any():
            columns["age_at_marking"] = self._age
        columns |= {str(name): column for name, column in self.covariates.items()}
        for name, values in self._varying.items():
            columns |= {
                f"{name}_{label}": values.at(slice(None), t) for t, label in enumerate(labels)
            }
        return pd.DataFrame(columns)

    def m_array(self) -> pd.DataFrame:
        """Count releases by the occasion on which they were next seen, all events pooled.

        Returns
        -------
        pandas.DataFrame
            A row for each occasion of release. The columns are ``released``, each
            later occasion, and ``never``.
        """
        counts = count_m_array(self._events > 0, self._last, self._frequency)
        table = pd.DataFrame(
            counts,
            index=self.occasions[:-1].rename("release"),
            columns=pd.Index([*self.occasions[1:], "never"], dtype=object),
        )
        table.insert(0, "released", table.sum(axis=1))
        return table

    def select(
        self,
        *,
        where: str | None = None,
        recode: Mapping[Any, Any] | None = None,
        entry: str | float | None = None,
        entry_events: Sequence[str | int] | None = None,
        exit_events: Sequence[str | int] | None = None,
        end: str | float | None = None,
    ) -> "Histories":
        """Keep some animals or some occasions, or let animals enter late.

        An animal that enters late is treated as marked at that sighting: its ``cohort``
        is that occasion, and its age stays right. `notes` counts what was left out.

        Parameters
        ----------
        where : str, optional
            A condition on the data's columns, ``cohort``, ``age_at_marking`` and ``id``.
        recode : dict, optional
            Event codes to replace.
        entry : label or str, optional
            An occasion, or a column that holds one for each animal. A history begins
            at its first sighting from then on. An empty cell keeps the whole history.
        entry_events : list, optional
            The events, after `recode`, with which a history may begin.
        exit_events : list, optional
            Events at the first of which a history ends, as if lost on capture.
        end : label, optional
            The last occasion to keep.

        Returns
        -------
        Histories

        Examples
        --------
        >>> import bayesdemog as bd, pandas as pd
        >>> seals = bd.read_histories(pd.DataFrame({"ch": ["1122", "1100"]}), start=2001)
        >>> seals.select(entry=2002, entry_events=[2]).to_frame()
          occasion_2002 occasion_2003 occasion_2004  freq  age_at_marking
        0             0             2             2     1             2.0
        """
        from bayesdemog.data.histories._select import select  # it builds on this module

        given = {"where": where, "recode": recode or {}, "entry": entry, "end": end}
        events = {"entry_events": entry_events, "exit_events": exit_events}
        with within("select"):
            return select(self, validate(Selection, given | events))

    def __repr__(self) -> str:
        return "\n  ".join(self._overview())

    def _repr_html_(self) -> str:
        n = min(len(self._events), _RECORDS_SHOWN)
        codes = np.array([*self.codes, NO_SURVEY_CODE], object)
        first: dict[str, Any] = {"id": None if self._ids is None else self._ids[:n]}
        first["history"] = [" ".join(row) for row in codes[self._events[:n]]]
        table = pd.DataFrame(first).assign(freq=self._frequency[:n])
        table = pd.concat([table, self.covariates.head(n).reset_index(drop=True)], axis=1)
        more = f"The first {n} of {len(self._events):,} records." * (n < len(self._events))
        return notebook_html(*self._overview(), table, more)

    def _overview(self) -> list[Any]:
        span = f"{label_text(self.occasions[0])} to {label_text(self.occasions[-1])}"
        return [
            f"Histories of {self.n_animals:,} animals on {self.n_occasions} occasions, {span}",
            f"events: {listing(self.codes, 20)}",
            f"covariates: {listing([*self.covariates, *self._varying])}",
            *(f"note: {note}" for note in self.notes),
        ]

    @cached_property
    def _first(self) -> NDArray[np.intp]:
        return (self._events > 0).argmax(axis=1)

    @cached_property
    def _first_events(self) -> NDArray[np.int16]:
        return self._events[np.arange(len(self._events)), self._first]

    @cached_property
    def _last_seen(self) -> NDArray[np.intp]:
        return self.n_occasions - 1 - (self._events[:, ::-1] > 0).argmax(axis=1)

    @cached_property
    def _last(self) -> NDArray[np.intp]:
        """The last occasion on which each record is followed."""
        return np.where(self._lost, self._last_seen, self._censored)

    def _describe(self, record: int) -> str:
        """Name a record in a message."""
        animal = "the animal" if self._ids is None else f"animal '{self._ids[record]}'"
        return f"{animal} on {self._unit} {self._lines[record]} of {self._source}"

    def _names(self) -> NDArray[np.object_]:
        """Give the ids, or else number the records from 1."""
        numbers = np.arange(1, len(self._events) + 1)
        return numbers.astype(object) if self._ids is None else self._ids

    def _take(self, records: NDArray[np.intp]) -> "Histories":
        """Keep these records, in this order."""
        by_record = ("_events", "_frequency", "_lost", "_censored", "_age", "_lines")
        return replace(
            self,
            covariates=self.covariates.iloc[records].reset_index(drop=True),
            _ids=None if self._ids is None else self._ids[records],
            _varying={
                name: Varying(v.numbers[records], v.levels) for name, v in self._varying.items()
            },
            **{name: getattr(self, name)[records] for name in by_record},
        )

    def _one_by_one(self) -> "Histories":
        """Give every animal a record of its own; those that shared an id become id#1, id#2."""
        if (self._frequency == 1).all():
            return self
        records = np.repeat(np.arange(len(self._frequency)), self._frequency)
        single = self._take(records)
        ids = single._ids
        if ids is not None:
            copy = pd.Series(records).groupby(records).cumcount() + 1
            ids = np.where(
                single._frequency > 1, ids + "#" + copy.astype(str).to_numpy(object), ids
            )
        return replace(single, _frequency=np.ones(len(records), np.int64), _ids=ids)
