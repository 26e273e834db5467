"""Join the secondary occasions of a robust design into one event for each primary occasion."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, limits, listing
from bayesdemog.data.formats._options import HistoryOptions
from bayesdemog.data.histories import (
    MOST_PERIODS,
    NO_SURVEY,
    NO_SURVEY_CODE,
    NOT_SEEN_CODE,
    numbered,
    pattern_name,
)


def count_secondaries(options: HistoryOptions, n: int) -> tuple[list[int] | None, HistoryOptions]:
    """Give the size of each primary occasion, if there are any, and the options for those."""
    stated = options.secondaries
    intervals = options.intervals
    if isinstance(intervals, list) and 0 in intervals:
        if stated is not None or len(intervals) != n - 1:
            raise BayesdemogError(
                f"with zeros, intervals needs {n - 1} values, one between any two columns, and no "
                "secondaries beside it. Or give secondaries, and intervals between primary "
                "occasions alone."
            )
        stated = np.diff([-1, *np.flatnonzero(intervals), n - 1]).tolist()
        limits.check(max(stated), MOST_PERIODS, "secondary occasions in a row", "Pool some.")
        options = options.model_copy(update={"intervals": [x for x in intervals if x]})
    if stated is None:
        return None, options
    counts = stated if isinstance(stated, list) else [stated] * -(-n // stated)
    if sum(counts) != n or len(counts) < 2:
        raise BayesdemogError(
            f"secondaries must divide the {n} columns of a history among two primary occasions "
            f"or more, but it gives {listing(counts)}. Correct it."
        )
    return counts, options


def join_secondaries(
    events: NDArray[np.int16], codes: tuple[str, ...], counts: list[int], name: Callable[[int], str]
) -> tuple[NDArray[np.int16], list[str], NDArray[np.intp]]:
    """Give cells by primary occasion, their texts, and each row's last secondary with a sighting.

    `name` gives the place of a row, for messages.
    """
    if len(codes) > 2:
        raise BayesdemogError(
            f"a secondary occasion is seen or not, but there are the events {listing(codes[1:])}. "
            "Merge them with recode."
        )
    patterns = np.empty((len(events), len(counts)), np.int64)
    last = np.zeros(len(events), np.intp)
    for t, block in enumerate(np.split(events, np.cumsum(counts)[:-1], axis=1)):
        unsurveyed = (block == NO_SURVEY).sum(axis=1)
        if (partly := (unsurveyed > 0) & (unsurveyed < counts[t])).any():
            raise BayesdemogError(
                f"{name(int(partly.argmax()))}: primary occasion {t + 1} has a dot for only some "
                "of its secondary ones. Write 0 for those, and fix their detection at 0."
            )
        seen = block > 0
        patterns[:, t] = np.where(unsurveyed, NO_SURVEY, seen @ 2 ** np.arange(counts[t]))
        last = np.where(seen.any(axis=1), counts[t] - seen[:, ::-1].argmax(axis=1), last)
    distinct_patterns, cells = np.unique(patterns, return_inverse=True)
    special = {NO_SURVEY: NO_SURVEY_CODE, 0: NOT_SEEN_CODE}
    names = numbered(max(counts))
    texts = [special.get(bits) or pattern_name(bits, names) for bits in distinct_patterns.tolist()]
    limits.check(len(texts), limits.EVENTS, "patterns of capture", "Pool secondary occasions.")
    return cells.reshape(patterns.shape).astype(np.int16), texts, last
