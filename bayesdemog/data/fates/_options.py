"""The options of these readers, which `[data]` in an analysis file shares."""

import datetime
from typing import Annotated, Any, Literal, get_args

from pydantic import BeforeValidator, Field

from bayesdemog.base import Label, Number, Whole
from bayesdemog.data.fates._names import spelt_as_in
from bayesdemog.data.formats import Age, HistoryOptions, Role
from bayesdemog.data.rows import RowOptions
from bayesdemog.data.tables import FileOptions

Status = Literal["alive", "dead"]
_Format = Literal["live-dead", "known-fate"]


def format_named(name: Any) -> Any:
    """Give the usual spelling of a format of pairs, and anything else as it is."""
    return spelt_as_in(name, get_args(_Format)) if isinstance(name, str) else name


class FateOptions(HistoryOptions):
    """See `read_histories`."""

    format: Annotated[_Format | None, BeforeValidator(format_named)] = None
    drop: list[Literal["never_seen", "impossible"]] = Field(default_factory=list)  # type: ignore[assignment]


class TableOptions(FileOptions):
    """What the readers of plain tables share."""

    factors: dict[str, list[str | int | Number]] = Field(default_factory=dict)
    age: Age = None


class DatedTableOptions(RowOptions):
    """What the readers of tables with dates share."""

    frequency: Role = None
    age: Age = None
    drop: list[Literal["impossible"]] = Field(default_factory=list)


class RecoveryOptions(DatedTableOptions):
    """See `read_recoveries`."""

    released: str | None = None
    found: str | None = None
    season: str = "Jan-Dec"
    end: Label | None = None
    status: Role = None
    fates: dict[Label, Status] = Field(default_factory=dict)


class SpellOptions(DatedTableOptions):
    """What known fates and nests share."""

    entered: str | None = None
    last_alive: str | None = None
    last_checked: Role = None
    fate: str | None = None
    status: str | None = None  # another name for `fate`
    censored: Role = None


class KnownFateOptions(SpellOptions):
    """See `read_known_fates`."""

    step: Literal["day", "week", "month", "year"] | Annotated[Whole, Field(ge=1, le=10**4)] = "day"
    start: datetime.date | None = None
    fates: dict[Label, Status] = Field(default_factory=dict)


class NestOptions(SpellOptions):
    """See `read_nests`."""

    nest: str | list[str] | None = None  # another name for `id`
    found: str | None = None  # and for `entered`
    date: str | None = None
    fates: dict[Label, Literal[Status, "fledged"]] = Field(default_factory=dict)
    season: str = "Jan-Dec"
