"""The options that every reader of a table takes."""

from typing import Annotated, Literal

from pydantic import Field

from bayesdemog.base import Label, Settings

DateOrder = Literal["dmy", "mdy", "ymd"] | None


class FileOptions(Settings):
    """How to get a table out of a file."""

    encoding: str | None = None
    separator: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal[".", ","] | None = None
    sheet: Label | None = None
