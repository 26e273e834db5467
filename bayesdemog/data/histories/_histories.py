"""Capture histories, as users see them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Floats, notebook_html, validate, within
from bayesdemog.data.histories._checks import doubts, remarks
from bayesdemog.data.histories._records import NO_SURVEY_CODE, Records
from bayesdemog.data.histories._select import Selection, select
from bayesdemog.data.tables import warn_of

_RECORDS_SHOWN = 5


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
    time_unit : str
        The unit of those intervals, and so of survival, such as "day" or "year". It is
        "interval" when the data do not say.
    covariates : pandas.DataFrame
        Groups and fixed individual covariates, by record.
    notes : tuple of str
        What the reader skipped or inferred, and then what looks suspicious, which
        begins with "Check:".
    """

    def __init__(self, records: Records) -> None:
        self._records = records

    @property
    def codes(self) -> tuple[str, ...]:
        """The event codes. The first, "0", means "not seen"."""
        return self._records.codes

    @property
    def occasions(self) -> pd.Index:
        """The occasions' labels."""
        return self._records.occasions

    @property
    def intervals(self) -> Floats:
        """The time from each occasion to the next."""
        return self._records.intervals

    @property
    def time_unit(self) -> str:
        """The unit of the intervals, or "interval" when the data do not say."""
        return self._records.time_unit.name

    @property
    def covariates(self) -> pd.DataFrame:
        """Groups and fixed individual covariates, by record."""
        return self._records.covariates

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader skipped or inferred, and what looks suspicious."""
        return tuple(line.removeprefix("Note: ") for line in remarks(self._records))

    @property
    def n_animals(self) -> int:
        """The number of animals."""
        return self._records.n_animals

    @property
    def n_occasions(self) -> int:
        """The number of occasions."""
        return self._records.n_occasions

    @property
    def n_losses(self) -> int:
        """The number of animals that were not released after their last capture."""
        return self._records.n_losses

    def to_frame(self) -> pd.DataFrame:
        """Give the records as a table that `read_histories` reads back.

        Returns
        -------
        pandas.DataFrame
            Columns ``id`` (if any), ``occasion_<label>`` with the event codes,
            ``freq``, then ``lost``, ``censored`` and ``age_at_marking`` where they
            apply, then the covariates.
        """
        return self._records.to_frame()

    def m_array(self) -> pd.DataFrame:
        """Give the m-array: releases by the occasion of their next sighting, all events pooled.

        Returns
        -------
        pandas.DataFrame
            A row for each occasion of release. The columns are ``released``, each
            later occasion, and ``never``.
        """
        return self._records.m_array()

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
        options = {
            "where": where,
            "recode": recode or {},
            "entry": entry,
            "end": end,
            "entry_events": entry_events,
            "exit_events": exit_events,
        }
        with within("select"):
            return Histories(select(self._records, validate(Selection, options)))

    def _overview(self) -> list[str]:
        lines = remarks(self._records)
        return [*self._records.overview(), *(line[0].lower() + line[1:] for line in lines)]

    def __repr__(self) -> str:
        return "\n  ".join(self._overview())

    def _repr_html_(self) -> str:
        records = self._records
        n = min(len(records.events), _RECORDS_SHOWN)
        codes = np.array([*records.codes, NO_SURVEY_CODE], object)
        columns: dict[str, Any] = {"id": None if records.ids is None else records.ids[:n]}
        columns["history"] = [" ".join(row) for row in codes[records.events[:n]]]
        table = pd.DataFrame(columns).assign(freq=records.frequency[:n])
        table = pd.concat([table, records.covariates.head(n).reset_index(drop=True)], axis=1)
        more = (
            f"The first {n} of {len(records.events):,} records." if n < len(records.events) else ""
        )
        return notebook_html(*self._overview(), table, more)


def as_read(records: Records) -> Histories:
    """Give a reader's result to the user, with a warning of whatever could change the estimates."""
    warn_of(doubts(records))
    return Histories(records)


def records_of(histories: Histories) -> Records:
    """Give the `Records` behind a `Histories`."""
    if not isinstance(histories, Histories):
        raise BayesdemogError(
            "Read the data first: pass bayesdemog.read_histories(...) as histories."
        )
    return histories._records  # noqa: SLF001
