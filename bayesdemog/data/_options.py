"""The options of the readers, which the `[data]` table of an analysis file shares."""

from typing import Annotated, Literal

from pydantic import Field

from bayesdemog import _limits
from bayesdemog._schema import Label, Number, Settings, Whole


class FileOptions(Settings):
    """How to get a table out of a file."""

    encoding: str | None = None
    separator: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    sheet: Label | None = None


class HistoryOptions(FileOptions):
    """How to get histories out of a table; see `read_histories`."""

    start: Label | None = None
    occasions: list[Label] | None = None
    intervals: list[Annotated[Number, Field(gt=0)]] | Annotated[Number, Field(gt=0)] | None = None
    no_survey: list[Label] = Field(default_factory=list)
    groups: dict[str, list[Label]] | None = None
    covariates: list[str] | None = None
    history: str | list[Label] | None = None
    header: bool | None = None
    n_occasions: Annotated[Whole, Field(ge=2, le=_limits.OCCASIONS)] | None = None
    id: str | Literal[False] | None = None
    frequency: str | Literal[False] | None = None
    lost: str | Literal[False] | None = None
    censored: str | Literal[False] | None = None
    age: str | Annotated[Number, Field(ge=0)] | None = None
    varying: dict[str, list[Label]] = Field(default_factory=dict)
    recode: dict[Label, Label] = Field(default_factory=dict)
    drop_unseen: bool = False
