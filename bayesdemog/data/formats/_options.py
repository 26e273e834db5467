"""The options of `read_histories`, which the `[data]` table of an analysis file shares."""

from typing import Annotated, Literal

from pydantic import Field

from bayesdemog.base import Label, Number, Whole, limits
from bayesdemog.data.histories import MOST_PERIODS
from bayesdemog.data.tables import FileOptions

_Positive = Annotated[Number, Field(gt=0)]
_Count = Annotated[Whole, Field(ge=1, le=MOST_PERIODS)]
Role = str | Literal[False] | None  # a column; None looks for its usual names
Age = str | Annotated[Number, Field(ge=0)] | None


class RecordOptions(FileOptions):
    covariates: list[str] | None = None
    factors: dict[str, list[str | int | Number]] = Field(default_factory=dict)
    recode: dict[Label, Label] = Field(default_factory=dict)


class HistoryOptions(RecordOptions):
    """The options for a file with one history to a row, which `read_histories` describes."""

    start: Label | None = None
    occasions: list[Label] | None = None
    intervals: list[Annotated[Number, Field(ge=0)]] | _Positive | None = None
    secondaries: list[_Count] | _Count | None = None
    no_survey: list[Label] = Field(default_factory=list)
    groups: dict[str, list[Label]] | None = None
    history: str | list[Label] | None = None
    header: bool | None = None
    n_occasions: Annotated[Whole, Field(ge=2, le=limits.OCCASIONS)] | None = None
    id: Role = None
    frequency: Role = None
    lost: Role = None
    censored: Role = None
    age: Age = None
    varying: dict[str, list[Label]] = Field(default_factory=dict)
    drop: list[Literal["never_seen"]] = Field(default_factory=list)
