"""The options of the readers, which the `[data]` table of an analysis file shares."""

import datetime
from typing import Annotated, Literal

from pydantic import Field

from bayesdemog.base import _limits
from bayesdemog.base._settings import Label, Number, Settings, Whole
from bayesdemog.data.histories._patterns import MOST_PERIODS

_Positive = Annotated[Number, Field(gt=0)]
_Count = Annotated[Whole, Field(ge=1, le=MOST_PERIODS)]
_Role = str | Literal[False] | None  # a column; None looks for its usual names
_Age = str | Annotated[Number, Field(ge=0)] | None
_DateOrder = Literal["dmy", "mdy", "ymd"] | None


class FileOptions(Settings):
    """How to get a table out of a file."""

    encoding: str | None = None
    separator: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    sheet: Label | None = None


class _RecordOptions(FileOptions):
    covariates: list[str] | None = None
    factors: dict[str, list[str | int | Number]] = Field(default_factory=dict)
    recode: dict[Label, Label] = Field(default_factory=dict)


class HistoryOptions(_RecordOptions):
    """See `read_histories`."""

    start: Label | None = None
    occasions: list[Label] | None = None
    intervals: list[Annotated[Number, Field(ge=0)]] | _Positive | None = None
    secondaries: list[_Count] | _Count | None = None
    no_survey: list[Label] = Field(default_factory=list)
    groups: dict[str, list[Label]] | None = None
    history: str | list[Label] | None = None
    header: bool | None = None
    n_occasions: Annotated[Whole, Field(ge=2, le=_limits.OCCASIONS)] | None = None
    id: _Role = None
    frequency: _Role = None
    lost: _Role = None
    censored: _Role = None
    age: _Age = None
    varying: dict[str, list[Label]] = Field(default_factory=dict)
    drop: list[Literal["never_seen"]] = Field(default_factory=list)


class DatedOptions(_RecordOptions):
    """How to find the animals and dates in a table of sightings."""

    id: str | None = None
    date: str | None = None
    date_order: _DateOrder = None


class Period(Settings):
    """A capture period; one with neither key takes the rest of the season."""

    dates: str | None = None
    weeks: Literal["odd", "even"] | None = None


class HaulOut(Settings):
    """The parts of the year, by age, in which being ashore shows an animal's state."""

    mature_age: Annotated[Whole, Field(ge=0)]
    adult: dict[int, str] = Field(default_factory=dict)  # the oldest serves all older ones
    juvenile: dict[int, str] = Field(default_factory=dict)


class SightingOptions(DatedOptions):
    """See `read_sightings`."""

    season: str = "Jan-Dec"
    start: Label | None = None
    end: Label | None = None
    no_survey: list[Label] = Field(default_factory=list)
    event: _Role = None
    priority: list[Label] | None = None
    periods: dict[Label, Period] | str | None = None
    week: str | None = None
    haul_out: HaulOut | Literal["macquarie"] | None = None
    pup: str | None = None
    marked: _Role = None
    lost: _Role = None
    age: _Age = None
    drop: list[Literal["outside_season", "before_marking", "after_loss"]] = Field(
        default_factory=list
    )


class DailyOptions(DatedOptions):
    """See `read_daily_sightings`."""

    days: Annotated[Whole, Field(ge=1, lt=_limits.OCCASIONS)]
    pup: str | None = None
    birth: _Role = None
    end: datetime.date | None = None
    no_survey: list[datetime.date] = Field(default_factory=list)
    drop: list[Literal["no_pup", "before_birth", "outside_season"]] = Field(default_factory=list)


class Selection(Settings):
    """See `Histories.select`."""

    where: str | None = None
    recode: dict[Label, Label] = Field(default_factory=dict)
    entry: Label | None = None
    entry_events: Annotated[list[Label], Field(min_length=1)] | None = None
    exit_events: Annotated[list[Label], Field(min_length=1)] | None = None
    end: Label | None = None


class ClimateOptions(FileOptions):
    """See `read_climate`."""

    column: str | None = None
    missing: list[Number] | None = None
    date_order: _DateOrder = None


class WindowOptions(Settings):
    """See `climate_means`."""

    months: Label | None = None
    length: Annotated[Whole, Field(ge=1, le=1200)] | None = None
    lag: Annotated[Whole, Field(ge=-100, le=100)] = 0
    season_start: Label | None = None
