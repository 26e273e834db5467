"""The unit of time in which a rate is stated."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from bayesdemog.base import BayesdemogError, listing

_DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_ADJECTIVES = {"day": "daily", "week": "weekly", "month": "monthly", "year": "yearly"}
_UNKNOWN = "interval"
_SPELLING = re.compile(r"(?:([1-9]\d{0,5}) )?(day|week|month|year)s?")


@dataclass(frozen=True)
class TimeUnit:
    """Some days, weeks, months or years; or "interval", when the data do not say."""

    period: str
    count: int = 1

    @classmethod
    def named(cls, name: str) -> "TimeUnit":
        """Read a unit as `name` spells it, such as "week" or "3 days"."""
        if name == _UNKNOWN:
            return cls(_UNKNOWN)
        spelling = _SPELLING.fullmatch(name) if isinstance(name, str) else None
        if spelling is None:
            raise BayesdemogError(
                f"{name!r} is not a unit of time. Write day, week, month or year, or a whole "
                'number of them, as in "3 days".'
            )
        count = int(spelling[1] or 1)
        if (spelling[2], count) == ("day", 7):
            return cls("week")
        if (spelling[2], count) == ("month", 12):
            return cls("year")
        return cls(spelling[2], count)

    @property
    def name(self) -> str:
        """Its spelling, as in "per week" and "per 3 days"."""
        return self.period if self.count == 1 else f"{self.count} {self.period}s"

    @property
    def is_known(self) -> bool:
        """Whether the data say how long it is."""
        return self.period != _UNKNOWN

    @property
    def days(self) -> float:
        """Its length, if that is known. A year has 365.25 days, and a month a twelfth of that."""
        return self.count * _DAYS[self.period]

    def rate(self, noun: str) -> str:
        """Name a rate in this unit, as in "daily survival". An unknown unit adds nothing."""
        if not self.is_known:
            return noun
        if self.count == 1:
            return f"{_ADJECTIVES[self.period]} {noun}"
        return f"{noun} per {self.name}"

    def duration(self, length: float) -> str:
        """Spell a length of time that is given in this unit, as in "35 days"."""
        total = round(length * self.count, 6)
        ending = "" if total == 1 else "s"
        if not self.is_known:
            return f"{total:g} unit{ending} of time"
        return f"{total:g} {self.period}{ending}"


DAY = TimeUnit("day")
WEEK = TimeUnit("week")
MONTH = TimeUnit("month")
YEAR = TimeUnit("year")
INTERVAL = TimeUnit(_UNKNOWN)


def common_unit(units: Iterable[TimeUnit | None], what: str) -> TimeUnit | None:
    """Give the one unit of some rates, and refuse several. None marks a rate without a unit."""
    timed = list(dict.fromkeys(unit for unit in units if unit is not None))
    known = [unit for unit in timed if unit.is_known]
    if len(known) > 1:
        raise BayesdemogError(
            f"{what} are in different units of time: {listing(unit.name for unit in known)}. "
            "Read the data in one unit, and fit them again."
        )
    if known:
        return known[0]
    return INTERVAL if timed else None
