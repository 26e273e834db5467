"""Ways to divide time into occasions. Each numbers its occasions one after another."""

import datetime
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bayesdemog.data.tables import Dates, Window, first_day, position, season_label

_MONDAY = -3  # the one before day 0, which is 1 January 1970


class Calendar(Protocol):
    """What an occasion is."""

    @property
    def unit(self) -> str:
        """Its name in messages."""

    def index(self, dates: Dates) -> NDArray[np.int64]:
        """Give the number of each date's occasion."""

    def label(self, index: int) -> str:
        """Label an occasion."""

    def find(self, label: str) -> int | None:
        """Give the number of the occasion with this label, if there could be one."""


@dataclass(frozen=True)
class Seasons:
    """The same part of each year."""

    window: Window
    unit: str = "season"

    def index(self, dates: Dates) -> NDArray[np.int64]:
        return self.window.year(dates)

    def label(self, index: int) -> str:
        return season_label(index) if self.window.spans_new_year else str(index)

    def find(self, label: str) -> int | None:
        year = position(label)
        return None if year is None or year % 1 or not 1000 < year < 3000 else int(year)


@dataclass(frozen=True)
class Spans:
    """Months, weeks from Monday to Sunday, or days."""

    unit: str

    def index(self, dates: Dates) -> NDArray[np.int64]:
        if self.unit == "month":
            return dates.astype("datetime64[M]").astype(np.int64)
        days = dates.astype("datetime64[D]").astype(np.int64)
        return (days - _MONDAY) // 7 if self.unit == "week" else days

    def label(self, index: int) -> str:
        if self.unit != "week":
            return str(np.datetime64(index, "M" if self.unit == "month" else "D"))
        year, week, _ = np.datetime64(7 * index + _MONDAY, "D").astype(datetime.date).isocalendar()
        return f"{year}-W{week:02d}"

    def find(self, label: str) -> int | None:
        """Take any date within an occasion for it, too."""
        with suppress(ValueError):
            text = first_day(label) if self.unit == "month" else label
            date = datetime.date.fromisoformat(text)
            return int(self.index(np.array([date], "datetime64[D]"))[0])
        return None


# A column of occasions has no dates. Its rows take the occasion's number as their day, which
# keeps their order, and that is all that marking and loss need.


@dataclass(frozen=True)
class Numbered:
    """Occasions that a column numbers, as in 3, S3 or 1997/98."""

    prefix: str = ""
    digits: int = 1
    are_seasons: bool = False
    unit: str = "occasion"

    def index(self, dates: Dates) -> NDArray[np.int64]:
        return dates.astype(np.int64)

    def label(self, index: int) -> str:
        return season_label(index) if self.are_seasons else f"{self.prefix}{index:0{self.digits}d}"

    def find(self, label: str) -> int | None:
        number = position(re.sub(f"^{re.escape(self.prefix)}", "", label, flags=re.IGNORECASE))
        return None if number is None or number % 1 else int(number)


@dataclass(frozen=True)
class Listed:
    """Occasions that a column labels, in a known order."""

    labels: tuple[str, ...]
    unit: str = "occasion"

    def index(self, dates: Dates) -> NDArray[np.int64]:
        return dates.astype(np.int64)

    def label(self, index: int) -> str:
        return self.labels[index]

    def find(self, label: str) -> int | None:
        if label in self.labels:
            return self.labels.index(label)
        number = position(label)
        for k, listed in enumerate(self.labels):
            if listed.casefold() == label.casefold() or (
                number is not None and position(listed) == number
            ):
                return k
        return None
