"""The options for a monthly index, which `[covariates]` in an analysis file shares."""

from typing import Annotated

from pydantic import Field

from bayesdemog.base import Label, Number, Settings, Whole
from bayesdemog.data.tables import DateOrder, FileOptions


class SeriesOptions(FileOptions):
    """How to read a column of numbers."""

    missing: list[Number] | None = None


class ClimateOptions(SeriesOptions):
    """See `read_climate`."""

    column: str | None = None
    date_order: DateOrder = None


class WindowOptions(Settings):
    """See `climate_means`."""

    months: Label | None = None
    length: Annotated[Whole, Field(ge=1, le=1200)] | None = None
    lag: Annotated[Whole, Field(ge=-100, le=100)] = 0
    season_start: Label | None = None
