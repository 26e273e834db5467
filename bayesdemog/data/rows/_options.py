"""The options that every reader of dated rows takes."""

from typing import Annotated, Literal

from pydantic import Field

from bayesdemog.base import Label, Number
from bayesdemog.data.tables import DateOrder, FileOptions

# How a column that varies within an animal is kept.
Rule = Literal["first", "last", "known", "mean", "by occasion"]


class RowOptions(FileOptions):
    """How to find the animals, their dates and their covariates."""

    id: str | Annotated[list[str], Field(min_length=1)] | Literal[False] | None = None
    unidentified: list[Label] | None = None
    date_order: DateOrder = None
    covariates: list[str] | dict[str, Rule] | None = None
    factors: dict[str, list[str | int | Number]] = Field(default_factory=dict)
