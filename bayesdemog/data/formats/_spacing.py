"""What dated headings say of the time between occasions, and of its unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesdemog.base import BayesdemogError, Floats, label_text, listing
from bayesdemog.data.formats._options import HistoryOptions
from bayesdemog.data.formats._secondaries import count_secondaries
from bayesdemog.data.histories import MOST_PERIODS
from bayesdemog.data.tables import (
    Choice,
    Question,
    ask,
    doubt,
    heading_dates,
    make_occasions,
    position,
)
from bayesdemog.quantities import DAY, INTERVAL, MONTH, WEEK, YEAR, TimeUnit

_EVEN = 1.15  # the longest gap over the shortest, where field dates only wander
_NEAR = 0.05  # the share by which a step may differ from a month or a year, and be called one
_APART = 5  # how many times longer a gap between primary occasions is than any within one
_YEAR = re.compile(r"(?<!\d)(?:1[89]|2[0-2])\d\d(?!\d)")
_ONE_STEP = Choice({"intervals": 1}, "to count each as one step")


@dataclass(frozen=True)
class _ColumnTimes:
    """When each column was, in a unit. Dates such as 03/04/2011 can be read in several ways."""

    ways: list[Floats]
    unit: TimeUnit

    def gaps(self, counts: Sequence[int] | None) -> list[Floats]:
        """Give, for each way, the time from the middle of each primary occasion to the next."""
        if counts is None:
            return [np.diff(way) for way in self.ways]
        starts = np.cumsum([0, *counts[:-1]])
        return [np.diff(np.add.reduceat(way, starts) / counts) for way in self.ways]


def with_spacing(
    labels: Sequence[str], options: HistoryOptions, notes: list[str]
) -> HistoryOptions:
    """Ask for the intervals where the headings show that they differ; give options to go on by."""
    counts, primary = count_secondaries(options, len(labels))
    times = _times(labels)
    if times is None:
        return options
    if counts:
        _check_primaries(labels, times, counts, notes)
    if primary.intervals is not None or options.occasions is not None:
        return options
    question = _of_primaries(times, counts) if counts else _of_columns(labels, times)
    if question is None:
        return options
    ask(question)
    return options.model_copy(update=question.choices[0].options)


def unit_of(
    labels: Sequence[str], intervals: Floats, counts: Sequence[int] | None = None
) -> TimeUnit:
    """Give the unit in which these intervals match the dates or years in the labels, if any."""
    times = _times(labels)
    if times is None or not times.unit.is_known or len(times.ways) != 1:
        return INTERVAL
    steps = times.gaps(counts)[0] / intervals
    if not _is_even(steps):
        return INTERVAL
    for unit in (DAY, WEEK, MONTH, YEAR):
        if abs(steps.mean() * times.unit.days / unit.days - 1) <= _NEAR:
            return unit
    if np.ptp(steps) == 0 and steps[0] % 1 == 0:
        return TimeUnit(times.unit.period, int(steps[0]))
    return INTERVAL


def _times(labels: Sequence[str]) -> _ColumnTimes | None:
    """Place headings in time. Those that only count the columns say nothing of it."""
    places = np.array([position(label) for label in labels], float)
    if ((places > 1800) & (places < 2300) & (places % 1 == 0)).all():
        return _ColumnTimes(_rising([places]), YEAR)
    dated, unit = heading_dates(labels)
    if dated:
        ways = [np.array(way, float) for way in dated]
        return _ColumnTimes(_rising(ways), DAY if unit == "days" else MONTH)
    years = [match[0] for label in labels if (match := _YEAR.search(label))]
    if len(years) == len(labels):
        return _ColumnTimes(_rising([np.array(years, float)]), YEAR)
    if np.isnan(places).any() or (np.diff(places) == 1).all():
        return None
    return _ColumnTimes(_rising([places]), INTERVAL)


def _rising(ways: list[Floats]) -> list[Floats]:
    return [way for way in ways if (np.diff(way) >= 0).all()]


def _is_even(gaps: Floats) -> bool:
    return bool(gaps.min() > 0 and gaps.max() <= _EVEN * gaps.min())


def _check_primaries(
    labels: Sequence[str], times: _ColumnTimes, counts: Sequence[int], notes: list[str]
) -> None:
    """Doubt primary occasions that the dates do not bear out."""
    if not times.ways and times.unit.is_known:
        raise BayesdemogError(f"the occasions are not in order: {listing(labels)}. Sort them.")
    if len(times.ways) != 1 or not times.unit.is_known:
        return
    gaps = np.diff(times.ways[0])
    is_between = np.isin(np.arange(len(gaps)), np.cumsum(counts) - 1)
    longest = int(np.where(is_between, -1, gaps).argmax())
    if is_between.all() or gaps[longest] <= _APART * max(gaps[is_between].min(), 1):
        return
    text = (
        f"{labels[longest]} and {labels[longest + 1]} are in one primary occasion, though they "
        "lie much further apart than two primary occasions do. Check secondaries."
    )
    notes.append(doubt(text, "secondaries"))


def _of_primaries(times: _ColumnTimes, counts: Sequence[int]) -> Question | None:
    ways = [gaps for gaps in times.gaps(counts) if (gaps > 0).all()]
    if all(map(_is_even, ways)):
        return None
    text = "the primary occasions are not evenly spaced"
    if len(ways) > 1:
        return Question("intervals", f"{text}. Give the time between them.", (_ONE_STEP,))
    choices = (*_in_units(ways[0], times.unit), _ONE_STEP)
    return Question("intervals", f"{text}: {_spelt(ways[0], times.unit)}.", choices)


def _of_columns(labels: Sequence[str], times: _ColumnTimes) -> Question | None:
    """Offer the intervals of dated columns, wherever `make_occasions` would ask for them."""
    ways = times.gaps(None)
    if times.unit not in (DAY, MONTH) or len(ways) != 1 or not (ways[0] > 0).all():
        return None
    try:
        make_occasions(len(labels), labels, None, None, None)
    except BayesdemogError:
        gaps = ways[0]
    else:
        return None
    choices = [*_in_units(gaps, times.unit), _ONE_STEP]
    if counts := _bouts(gaps):
        between = _in_units(times.gaps(counts)[0], times.unit)[0]
        outcome = f"for a robust design of {len(counts)} primary occasions, and "
        outcome += between.outcome.removeprefix("for ")
        choices.insert(0, Choice({"secondaries": counts, **between.options}, outcome))
    text = (
        f"the occasions {listing(labels)} are not one unit of time apart: "
        f"{_spelt(gaps, times.unit)}."
    )
    return Question("intervals", text, tuple(choices))


def _bouts(gaps: Floats) -> list[int] | None:
    """Count the columns in each bout of fieldwork, if short gaps stand well apart from long."""
    ordered = np.unique(gaps)
    jumps = np.flatnonzero(ordered[1:] >= _APART * ordered[:-1])
    if not len(jumps):
        return None
    ends = np.flatnonzero(gaps > ordered[jumps[0]])
    counts = np.diff([-1, *ends, len(gaps)])
    is_robust = np.median(counts) > 1 and counts.max() <= MOST_PERIODS
    return counts.tolist() if is_robust else None


def _in_units(gaps: Floats, unit: TimeUnit) -> list[Choice]:
    """Offer the gaps in years and in their own unit, the handier first."""
    in_own_unit = Choice({"intervals": _rounded(gaps)}, f"for survival per {unit.name}")
    if not unit.is_known:
        return [Choice(in_own_unit.options, "for survival per unit of those numbers")]
    if unit == YEAR:
        return [in_own_unit]
    years = gaps * unit.days / YEAR.days
    yearly = Choice({"intervals": _rounded(years)}, "for survival per year")
    return [yearly, in_own_unit] if years.sum() >= 1 else [in_own_unit, yearly]


def _rounded(gaps: Floats) -> list[float]:
    rounded = [float(f"{gap:.4g}") for gap in gaps]
    return [int(gap) if gap.is_integer() else gap for gap in rounded]


def _spelt(gaps: Floats, unit: TimeUnit) -> str:
    ending = f" {unit.period}s" if unit.is_known else ""
    return f"the gaps are {listing(map(label_text, gaps.round(1)), 40)}{ending}"
