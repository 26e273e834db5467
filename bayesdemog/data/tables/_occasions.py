"""The labels of occasions, and the intervals between them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, label_text, listing, suggestion
from bayesdemog.data.tables._dates import heading_dates, month_number
from bayesdemog.data.tables._questions import Choice, Question, QuestionsError
from bayesdemog.data.tables._table import check_occasions
from bayesdemog.data.tables._warnings import doubt

_NUMBER = re.compile(r"-?[0-9]{1,15}(\.[0-9]+)?")
_SEASON = re.compile(r"([0-9]{4})([/-])([0-9]{2}|[0-9]{4})")
_COMPACT_DATE = re.compile(r"^((?:19|20)[0-9]{2})(0[1-9]|1[0-2])([0-3][0-9])?$")


def season_label(year: int) -> str:
    """Label a season that spans New Year by its first year, as in 1997/98."""
    return f"{year}/{(year + 1) % 100:02d}"


def position(label: object) -> float | None:
    """Place a label in time: a number is itself, and a season is its first year."""
    text = label_text(label)
    season = _SEASON.fullmatch(text)
    if season and (int(season[1]) + 1) % 10 ** len(season[3]) == int(season[3]):
        return float(season[1])
    return float(text) if _NUMBER.fullmatch(text) else None


def make_occasions(
    n: int,
    in_file: Sequence[str] | None,
    stated: Sequence[str] | None,
    start: str | None,
    intervals: Sequence[float] | float | None,
) -> tuple[pd.Index, NDArray[np.float64]]:
    """Give the labels and intervals of `n` occasions, from the file's labels and the options."""
    _check_options(n, stated, start, intervals)
    labels = stated or in_file
    places = [position(label) for label in labels or ()]
    if labels and len(set(labels)) < n:
        raise BayesdemogError(
            f"the occasions' labels repeat: {listing(labels)}. Give others in occasions."
        )
    gaps = np.diff(np.array(places, float))
    if (gaps <= 0).any():
        raise BayesdemogError(
            f"the occasions are not in order: {listing(labels or ())}. Sort them, or give "
            "occasions."
        )
    if labels and intervals is None:
        _check_even(labels, gaps)
    steps = np.broadcast_to(
        np.asarray(1.0 if intervals is None else intervals, float), n - 1
    ).copy()

    # Columns numbered from 0 or 1 say nothing about time, so start may relabel them.
    is_counted = in_file is not None and not stated and places[0] in (0, 1) and (gaps == 1).all()
    if labels and (start is None or not is_counted):
        if start is not None and position(start) != places[0]:
            raise BayesdemogError(
                f"start is {start}, but the first occasion in the file is {labels[0]}. "
                "Remove start, or relabel them all with occasions."
            )
        if start is None or _NUMBER.fullmatch(start):
            return index_of_labels(labels), steps
        return _count_from(start, gaps), steps
    return _count_from(start or "1", steps), steps


def _check_options(
    n: int,
    stated: Sequence[str] | None,
    start: str | None,
    intervals: Sequence[float] | float | None,
) -> None:
    """Refuse labels, a start or intervals that do not suit `n` occasions."""
    check_occasions(n)
    if n < 2:
        raise BayesdemogError(
            "there is only one occasion. Check the separator and the history column."
        )
    if stated is not None and (start is not None or len(stated) != n):
        raise BayesdemogError(f"occasions needs {n} labels, one for each, and no start beside it.")
    if intervals is not None and np.ndim(intervals) and np.size(intervals) != n - 1:
        raise BayesdemogError(
            f"intervals has {np.size(intervals)} values, but {n} occasions have {n - 1} "
            "intervals. Correct it."
        )
    if start is not None and position(start) is None:
        raise BayesdemogError(
            f"start should be a number or a season such as \"1997/98\", not '{start}'. "
            "For other labels, list them in occasions."
        )


def _check_even(labels: Sequence[str], gaps: NDArray[np.float64]) -> None:
    """Ask for the intervals, if the labels show that they may not all be 1."""
    for label in labels:
        if label.endswith(".1") and label[:-2] in labels and label[:-2].isdigit():
            raise BayesdemogError(
                f"{label[:-2]} seems to be there twice, as R and pandas call a second column of "
                f"that name {label}. Merge the two if they are one occasion. If they are two, "
                "give the time from each occasion to the next in intervals."
            )
    # The difference of two dates that are written as numbers, such as 20110503, is no time.
    spelt = [_COMPACT_DATE.sub(lambda x: "-".join(filter(None, x.groups())), x) for x in labels]
    if set(spelt).isdisjoint(labels):
        gaps = np.full(len(gaps), np.nan)
    else:
        spelt = list(labels)
    are_dates = all(re.match(r"\d{4}-\d\d-\d\d|\d\d?[-/.]\d\d?[-/.]\d\d", x) for x in spelt)
    ways, unit = _places(spelt) if np.isnan(gaps).any() else ([], "")
    steps = [np.diff(way) for way in ways if (np.diff(way) > 0).all()]
    if ways and not steps and unit:
        raise BayesdemogError(
            f"the occasions are not in order: {listing(labels)}. Sort them, or give occasions."
        )
    if steps and not unit:
        gaps = steps[0].astype(float)
    is_uneven = bool(steps) and all(np.ptp(x) for x in steps)
    if not (are_dates or is_uneven or (np.nan_to_num(gaps, nan=1) != 1).any()):
        return
    text = f"the occasions {listing(labels)} are not one unit of time apart"
    choices = [Choice({"intervals": 1}, "to count each as one step")]
    if not (are_dates or unit):
        differences = [float(gap) if gap % 1 else int(gap) for gap in gaps.round(9)]
        choices.insert(0, Choice({"intervals": differences}, "if those are the times between them"))
        raise QuestionsError([Question("uneven occasions", f"{text}.", tuple(choices))])
    if len(steps) == 1:
        text += f": the gaps are {listing(steps[0], 40)} {unit}"
        years = (steps[0] / (12 if unit == "months" else 365.25)).round(4).tolist()
        choices.insert(0, Choice({"intervals": years}, "for yearly survival"))
    text += ". Give the time between them in intervals, in the unit that survival should have."
    raise QuestionsError([Question("uneven occasions", text, tuple(choices))])


def spacing_notes(labels: Sequence[str]) -> list[str]:
    """Say that labels which are no numbers were taken as even; doubt it if they may be times."""
    if None not in map(position, labels):
        return []
    text = "The occasions were taken as one unit apart"
    numbers = [re.findall("[0-9]{1,9}", label) for label in labels]
    is_placed = any((np.diff(way) > 0).all() for way in _places(labels)[0])
    # Labels such as occ1, visit2 or 2011_1, 2011_2 count the occasions.
    if is_placed or not all(numbers) or (np.diff([int(x[-1]) for x in numbers]) == 1).all():
        return [f"{text}; intervals says otherwise."]
    return [
        doubt(
            f"{text}, but their labels ({listing(labels, 4)}) may be times that are not. Give the "
            "time between them in intervals.",
            "uneven occasions",
            [Choice({"intervals": 1}, "to count each as one step")],
        )
    ]


def _places(labels: Sequence[str]) -> tuple[list[list[int]], str]:
    """Place labels in time by their dates, their months, or the one number that each holds."""
    if (dated := heading_dates(labels))[0]:
        return dated
    months = [month_number(label) or 0 for label in labels]
    if all(months):
        return [np.cumsum([0, *((np.diff(months) - 1) % 12 + 1)]).tolist()], "months"
    numbered = [re.fullmatch(r"(\D*)([0-9]{1,9})(\D*)", label) for label in labels]
    matches = [x for x in numbered if x]
    are_years = all(1800 < int(x[2]) < 2300 for x in matches)
    if len(matches) == len(labels) and (are_years or len({(x[1], x[3]) for x in matches}) == 1):
        return [[int(x[2]) for x in matches]], ""
    return [], ""


def whole_years(labels: Sequence[str]) -> list[str] | None:
    """Give 1998, 1999, 2000 for 98, 99, 00; None unless the labels cross a century so."""
    if not all(re.fullmatch("[0-9]{1,2}", label) for label in labels):
        return None
    numbers = np.array(labels, int)
    steps = np.diff(numbers)
    ordered = np.sort(numbers)
    runs_over = (steps < 0).sum() == 1 and steps.min() < -50 and min(map(len, labels)) == 2
    if not (runs_over or {0, 99} <= set(numbers)) or np.diff(ordered).max() <= 50:
        return None
    last = ordered[np.diff(ordered).argmax()]
    return [str(x + (2000 if x <= last else 1900)) for x in numbers]


def _count_from(start: str, steps: NDArray[np.float64]) -> pd.Index:
    times = np.cumsum([position(start) or 0.0, *steps]).round(9)
    if _NUMBER.fullmatch(start):
        return index_of_labels([label_text(time) for time in times])
    if (times % 1).any():
        raise BayesdemogError("seasons need whole intervals. List the labels in occasions instead.")
    return index_of_labels([season_label(int(time)) for time in times])


def index_of_labels(labels: Sequence[str]) -> pd.Index:
    """Give labels as numbers, if all are."""
    index = pd.Index(labels)
    if all(map(_NUMBER.fullmatch, labels)):
        numbers = np.array(labels, float)
        index = pd.Index(numbers if (numbers % 1).any() else numbers.astype(np.int64))
    if index.has_duplicates:
        raise BayesdemogError(
            "some intervals are too short to label the occasions by. Give occasions."
        )
    return index


def locate(occasions: pd.Index, label: Any) -> int:
    """Give the index of the occasion with this label."""
    labels = [label_text(occasion) for occasion in occasions]
    text = label_text(float(label)) if _NUMBER.fullmatch(str(label)) else str(label)
    if text not in labels:
        raise BayesdemogError(f"there is no occasion '{label}'. {suggestion(label, labels)}")
    return labels.index(text)
