"""Dates in their usual spellings, and windows of the year such as "15 Sep-20 Nov"."""

import calendar
import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError
from bayesdemog.data.tables._questions import Choice, Question, ask
from bayesdemog.data.tables._table import MISSING, Column

Dates = NDArray[np.datetime64]

DAY = np.timedelta64(1, "D")
MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_TIME = re.compile(
    r"[ t,]+\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)? ?(z|utc|gmt|[-+]\d\d:?\d\d)?$"
)
_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b[.,]* *")
_PARTS = re.compile(
    r"([0-9]{1,4}|[a-z]+)[-/., ]*([0-9]{1,2}|[a-z]+)[-/., ]*?([0-9]{4}|[0-9]{1,2})\.?"
)
_SERIAL = re.compile(r"([0-9]{5})([.,][0-9]+)?")
_SPREADSHEET_ORIGIN = datetime.date(1899, 12, 30)


def month_number(text: str) -> int | None:
    """Give the number of a month from its English name, or its first three letters or more."""
    text = text.lower().rstrip(".")
    return next(
        (i for i, name in enumerate(MONTHS, 1) if len(text) > 2 and name.startswith(text)), None
    )


def first_day(text: str) -> str:
    """Make a date of a month such as 1997-04, 199704, 4/1997 or Apr 1997; leave other text."""
    year_first = r"([0-9]{4})[-/._ ]?([0-9]{2}|[A-Za-z]+)|([0-9]{4})[-/ ]([0-9])"
    if match := re.fullmatch(year_first, text):
        return f"{match[1] or match[3]}-{match[2] or match[4]}-01"
    if match := re.fullmatch(r"(?:([0-9]{1,2})[-/._ ]|([A-Za-z]+)[-/._ ]*)([0-9]{4})", text):
        return f"{match[3]}-{match[1] or match[2]}-01"
    return text


def heading_dates(names: Sequence[str]) -> tuple[list[list[int]], str]:
    """Give each way to place headings such as X2011.05.03 or May2011 in time, and its unit."""
    # R and people put a word before a date, and other marks between its parts.
    texts = [re.sub(r"[_.]+", "-", name.lower()) for name in names]
    words = {re.sub(r"(?<![a-z])[a-z]{3,}", _no_month, x) for x in texts}
    if len(leads := {re.split(r"[0-9@]", x)[0] for x in words}) == 1:
        texts = [text.removeprefix(*leads) for text in texts]
    days = [{} if text.isdigit() and len(text) < 8 else _readings(text) for text in texts]
    if all(days):
        ways = [[x.get("") or x.get(order) for x in days] for order in ("dmy", "mdy", "ymd")]
        numbers = {tuple(x.toordinal() for x in way if x) for way in ways if all(way)}
        return [list(way) for way in sorted(numbers)], "days"
    texts = [re.sub(r"^([a-z]{3,})[- ]?([0-9]{2})$", r"1-\1-\2", text) for text in texts]
    months = [None if len(x) < 6 else _readings(first_day(x)).get("") for x in texts]
    if all(months):
        return [[12 * x.year + x.month for x in months if x]], "months"
    return [], ""


def _no_month(word: re.Match[str]) -> str:
    return "@" if month_number(word[0]) else word[0]


def _readings(text: str, serial_offset: int = 0) -> dict[str, datetime.date]:
    """Give the date under each order that fits; the order is "" where there is no choice."""
    text = _WEEKDAY.sub("", _TIME.sub("", text.lower()))
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b( of)?", "", text)
    if serial := _SERIAL.fullmatch(text):
        return {"": _SPREADSHEET_ORIGIN + datetime.timedelta(int(serial[1]) + serial_offset)}
    match = re.fullmatch(r"([0-9]{4})([0-9]{2})([0-9]{2})", text)
    if not match and len(re.findall(r"[0-9]+|[a-z]+", text)) == 3:
        match = _PARTS.fullmatch(text)
    if not match:
        return {}
    a, b, c = match.groups()
    if a.isdigit() and len(a) == 4:
        orders = {"": (a, b, c)}
    elif not (a + b).isdigit():
        orders = {"": (c, b, a) if a.isdigit() else (c, a, b)}
    else:
        orders = {"dmy": (c, b, a), "mdy": (c, a, b)} | ({"ymd": (a, b, c)} if len(c) < 3 else {})
    dates = {order: _date(*parts) for order, parts in orders.items()}
    return {order: date for order, date in dates.items() if date}


def _date(year: str, month: str, day: str) -> datetime.date | None:
    try:
        number = int(year)
        if len(year) == 2:  # the latest such year that is not in the future
            now = datetime.date.today().year
            number = now - (now - number) % 100
        date = datetime.date(number, month_number(month) or int(month), int(day))
    except ValueError:
        return None
    return date if 1700 < date.year < 2300 else None


def parse_dates(
    column: Column, order: str | None, allow_missing: bool = False
) -> tuple[Dates, str]:
    """Give each row's date, and the one order of day, month and year that fits them all."""
    is_missing = np.array([text.lower() in MISSING for text in column.texts])
    column.refuse(is_missing & (not allow_missing), lambda _: "the date is missing. Fill it in.")
    readings = [_readings(text, column.serial_offset) for text in column.texts]
    column.refuse(
        ~is_missing & [not by_order for by_order in readings],
        _not_a_date,
    )
    doubtful = [by_order for by_order in readings if by_order and "" not in by_order]
    order = order or _find_order(column, readings, doubtful)
    column.refuse(
        [bool(by_order) and "" not in by_order and order not in by_order for by_order in readings],
        lambda text: (
            f"'{text}' is not a date in the order {order}, as the others are. Correct it, or set "
            "date_order."
        ),
    )
    dates = [by_order.get("") or by_order.get(order) for by_order in readings]
    return np.array(dates, "datetime64[D]")[column.codes], order


def _not_a_date(text: str) -> str:
    if re.search(r"\b(9999|0000)\b", text):
        return f"'{text[:60]}' is not a date. If it stands for none, empty the cell."
    return f"'{text[:60]}' is not a date. Write it as year-month-day, as in 1997-10-25."


def _find_order(
    column: Column,
    readings: list[dict[str, datetime.date]],
    doubtful: list[dict[str, datetime.date]],
) -> str:
    if not doubtful:
        return ""
    certain = [by_order[""] for by_order in readings if "" in by_order]
    if (
        len(certain) >= 5
        and all(date.day <= 12 for date in certain)
        and all(len(x) == 1 for x in doubtful)
    ):
        column.refuse(
            ["" in by_order for by_order in readings],
            lambda text: (
                "a spreadsheet seems to have converted only the dates whose day and month could "
                f"be swapped, such as '{text}', and may have swapped them. Check them; if they "
                "are right, state the order of the others."
            ),
            "date order",
            [Choice({"date_order": next(iter(doubtful[0]))}, "if all are right")],
        )
    # With slashes or dots, nobody puts a year of two digits first.
    year_first = all(
        "-" in text for text, x in zip(column.texts, readings, strict=True) if "ymd" in x
    )
    orders = ("dmy", "mdy", "ymd") if year_first else ("dmy", "mdy")
    n_fitting = {order: sum(order in by_order for by_order in doubtful) for order in orders}
    best, *rivals = (order for order, n in n_fitting.items() if n == max(n_fitting.values()))
    if rivals and n_fitting[best] == len(doubtful):
        rival = rivals[0]
        what = "day and month" if rival == "mdy" else "year and day"
        differs = np.array([x.get(best) != x.get(rival) for x in readings])
        if differs.any():
            row = int(differs[column.codes].argmax())
            dates = readings[column.codes[row]]
            text = (
                f"{column.unit} {column.lines[row]}, column '{column.name}': the {what} of "
                f"'{column.texts[column.codes[row]]}' could be swapped, and no other date "
                "settles it."
            )
            choices = [Choice({"date_order": x}, f"if it is {dates[x]}") for x in (best, rival)]
            ask(Question("date order", text, tuple(choices)))
    return best


@dataclass(frozen=True)
class Window:
    """The days of the year from one to another, both included, as 100 * month + day."""

    first: int
    last: int

    @classmethod
    def parse(cls, text: str) -> "Window":
        """Parse "Sep-Aug", "February" or "15 Sep-20 Nov"."""
        ends = re.split(r"\s*(?:[-\u2013\u2014]|\bto\b)\s*", text.strip())
        first = _day_of_year(ends[0], 1)
        last = _day_of_year(ends[-1], 31)
        if len(ends) > 2 or first is None or last is None:
            raise BayesdemogError(
                f'\'{text}\' is not a part of the year. Write it as "Sep-Aug" or "15 Sep-20 Nov".'
            )
        return cls(first, last)

    @property
    def spans_new_year(self) -> bool:
        """Whether it ends in the year after it begins."""
        return self.last < self.first

    def holds(self, dates: Dates) -> NDArray[np.bool_]:
        """Say which dates lie within it."""
        days = _month_and_day(dates)
        begun = days >= self.first
        unended = days <= self.last
        return begun | unended if self.spans_new_year else begun & unended

    def year(self, dates: Dates) -> NDArray[np.int64]:
        """Give the year in which it last began, by each date."""
        return (
            dates.astype("datetime64[Y]").astype(np.int64)
            + 1970
            - (_month_and_day(dates) < self.first)
        )

    def week(self, dates: Dates) -> NDArray[np.int64]:
        """Give each date's week; week 1 is its first seven days."""
        month = ((self.year(dates) - 1970) * 12 + self.first // 100 - 1).astype("datetime64[M]")
        began = month.astype("datetime64[D]") + (self.first % 100 - 1) * DAY
        return (dates - began).astype(np.int64) // 7 + 1


def _day_of_year(text: str, usual_day: int) -> int | None:
    if text.isascii() and text.isdigit() and len(text) < 3:
        return 100 * int(text) + usual_day if 1 <= int(text) <= 12 else None
    match = re.fullmatch(r"([0-9]{1,2})? *([A-Za-z]+\.?) *([0-9]{1,2})?", text)
    month = month_number(match[2]) if match else None
    if not match or not month or (match[1] and match[3]):
        return None
    if not (day := match[1] or match[3]):
        return 100 * month + usual_day
    return 100 * month + int(day) if 1 <= int(day) <= calendar.monthrange(2000, month)[1] else None


def _month_and_day(dates: Dates) -> NDArray[np.int64]:
    months = dates.astype("datetime64[M]")
    return 100 * (months.astype(np.int64) % 12 + 1) + (dates - months).astype(np.int64) + 1
