"""The options of the readers of sightings, which `[data]` in an analysis file shares."""

import datetime
from typing import Annotated, Literal

from pydantic import Field

from bayesdemog.base import Label, Settings, Whole, limits
from bayesdemog.data.formats import Age, RecordOptions, Role
from bayesdemog.data.tables import DateOrder


class DatedOptions(RecordOptions):
    """How to find the animals and dates in a table of sightings."""

    id: str | None = None
    date: str | None = None
    date_order: DateOrder = None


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
    no_survey: list[datetime.date] = Field(default_factory=list)
    drop: list[Literal["no_pup", "before_birth", "outside_season"]] = Field(default_factory=list)
