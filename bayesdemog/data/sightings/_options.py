"""The options of the readers of sightings, which `[data]` in an analysis file shares."""

import datetime
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from bayesdemog.base import Label, Number, Settings, Whole, limits
from bayesdemog.data.formats import Age, Role
from bayesdemog.data.histories import MOST_PERIODS
from bayesdemog.data.rows import RowOptions
from bayesdemog.data.tables import cell_text

_Positive = Annotated[Number, Field(gt=0)]
_Count = Annotated[Whole, Field(ge=1, le=MOST_PERIODS)]
# TOML has dates of its own, which need no quotes.
_When = Annotated[
    Label, BeforeValidator(lambda x: cell_text(x) if isinstance(x, datetime.date) else x)
]


class DatedOptions(RowOptions):
    """How to find the animals and dates in a table of sightings."""

    date: str | Annotated[list[str], Field(min_length=1, max_length=3)] | None = None
    recode: dict[Label, Label] = Field(default_factory=dict)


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
    occasion: str | None = None
    secondary: Role = None
    secondaries: list[_Count] | _Count | None = None
    occasions: list[_When] | None = None
    intervals: list[_Positive] | _Positive | None = None
    start: _When | None = None
    end: _When | None = None
    no_survey: list[_When] | Literal["empty"] | None = None
    status: Role = None
    statuses: dict[Label, Literal["seen", "missed", "dead"]] = Field(default_factory=dict)
    event: Role = None
    priority: list[Label] | None = None
    periods: dict[Label, Period] | str | None = None
    week: str | None = None
    haul_out: HaulOut | Literal["macquarie"] | None = None
    pup: str | None = None
    marked: Role = None
    lost: Role = None
    age: Age = None
    drop: list[Literal["outside_season", "before_marking", "after_loss"]] = Field(
        default_factory=list
    )


class DailyOptions(DatedOptions):
    """See `read_daily_sightings`."""

    days: Annotated[Whole, Field(ge=1, lt=limits.OCCASIONS)]
    pup: str | None = None
    birth: Role = None
    end: datetime.date | None = None
    no_survey: list[datetime.date] | None = None
    drop: list[Literal["no_pup", "before_birth", "outside_season"]] = Field(default_factory=list)
