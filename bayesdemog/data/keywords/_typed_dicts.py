"""What may be passed to each reader, for editors and type checkers.

These are wider than the Settings classes' types, which are those of the checked values: a year
may be passed as a number, and a list as a tuple. `tests/data/test_reader_keywords.py` holds the
two against each other.
"""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Required, TypedDict

_Label = str | int | float
_Role = str | Literal[False] | None  # a column; None looks for its usual names
_Id = str | Sequence[str] | Literal[False] | None
_Age = str | float | None
_Date = datetime.date | str
_When = _Label | datetime.date
_Intervals = Iterable[float] | float | None
_Secondaries = Iterable[int] | int | None
_DateOrder = Literal["dmy", "mdy", "ymd"] | None
_Step = Literal["day", "week", "month", "year"] | int
_Total = Literal["released", "never"] | None
_Factors = Mapping[str, Iterable[_Label]]
_Recode = Mapping[Any, _Label]
_Rule = Literal["first", "last", "known", "mean", "by occasion"]
_Covariates = Sequence[str] | Mapping[str, _Rule] | None
_Fates = Mapping[Any, Literal["alive", "dead"]]
_NestFates = Mapping[Any, Literal["alive", "dead", "fledged"]]


class _FileKeywords(TypedDict, total=False):
    encoding: str | None
    separator: str | None
    decimal: Literal[".", ","] | None
    sheet: _Label | None


class _RowKeywords(_FileKeywords, total=False):
    id: _Id
    unidentified: Iterable[_Label] | None
    date_order: _DateOrder
    covariates: _Covariates
    factors: _Factors


class HistoryKeywords(_RowKeywords, total=False):
    """The keywords of `read_histories`."""

    format: (
        Literal["live-dead", "live_dead", "known-fate", "known_fate", "known-fates", "known_fates"]
        | None
    )
    start: _When | None
    occasions: Iterable[_Label] | None
    intervals: _Intervals
    secondaries: _Secondaries
    no_survey: Iterable[_Label]
    groups: Mapping[str, Iterable[_Label]] | None
    history: str | Iterable[_Label] | None
    header: bool | None
    n_occasions: int | None
    frequency: _Role
    lost: _Role
    censored: _Role
    age: _Age
    varying: Mapping[str, Iterable[_Label]]
    recode: _Recode
    drop: Sequence[Literal["never_seen", "impossible"]]

    # These go to the reader of an m-array, or of a table of recoveries, known fates or nests.
    release: _Role
    total: _Total
    dead: bool
    pooled: bool
    released: str | None
    found: str | None
    season: str
    end: _Label | None
    status: _Role
    fates: _NestFates
    entered: str | None
    last_alive: str | None
    last_checked: _Role
    fate: str | None
    step: _Step
    nest: str | Sequence[str] | None
    date: str | None


class ArrayKeywords(_FileKeywords, total=False):
    """The keywords of `read_m_array`."""

    start: _Label | None
    occasions: Iterable[_Label] | None
    intervals: _Intervals
    no_survey: Iterable[_Label]
    release: _Role
    total: _Total
    dead: bool
    pooled: bool
    recode: Mapping[str, Literal["0", 0]]
    factors: _Factors
    age: _Age


class _DatedTableKeywords(_RowKeywords, total=False):
    frequency: _Role
    age: _Age
    drop: Sequence[Literal["impossible"]]


class RecoveryKeywords(_DatedTableKeywords, total=False):
    """The keywords of `read_recoveries`."""

    released: str | None
    found: str | None
    season: str
    end: _Label | None
    status: _Role
    fates: _Fates


class _SpellKeywords(_DatedTableKeywords, total=False):
    entered: str | None
    last_alive: str | None
    last_checked: _Role
    fate: str | None
    status: str | None
    censored: _Role


class KnownFateKeywords(_SpellKeywords, total=False):
    """The keywords of `read_known_fates`."""

    step: _Step
    start: _Date | None
    fates: _Fates


class NestKeywords(_SpellKeywords, total=False):
    """The keywords of `read_nests`."""

    nest: str | Sequence[str] | None
    found: str | None
    date: str | None
    fates: _NestFates
    season: str


class _DatedKeywords(_RowKeywords, total=False):
    date: str | Sequence[str] | None
    recode: _Recode


class SightingKeywords(_DatedKeywords, total=False):
    """The keywords of `read_sightings`."""

    season: str
    occasion: str | None
    secondary: _Role
    secondaries: _Secondaries
    occasions: Iterable[_When] | None
    intervals: _Intervals
    start: _When | None
    end: _When | None
    no_survey: Iterable[_When] | Literal["empty"] | None
    status: _Role
    statuses: Mapping[Any, Literal["seen", "missed", "dead"]]
    event: _Role
    priority: Iterable[_Label] | None
    periods: Mapping[Any, Mapping[str, Any]] | str | None
    week: str | None
    haul_out: Mapping[str, Any] | Literal["macquarie"] | None
    pup: str | None
    marked: _Role
    lost: _Role
    age: _Age
    drop: Sequence[Literal["outside_season", "before_marking", "after_loss"]]


class DailyKeywords(_DatedKeywords, total=False):
    """The keywords of `read_daily_sightings`."""

    days: Required[int]
    pup: str | None
    birth: _Role
    end: _Date | None
    no_survey: Iterable[_Date] | None
    drop: Sequence[Literal["no_pup", "before_birth", "outside_season"]]


class ClimateKeywords(_FileKeywords, total=False):
    """The keywords of `read_climate`."""

    column: str | None
    date_order: _DateOrder
    missing: Iterable[float] | None
