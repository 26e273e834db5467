"""Keep part of some histories: some animals, some occasions, or each from a later entry."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdemog.base._errors import BayesdemogError, listing, suggestion
from bayesdemog.base._expression import Expression
from bayesdemog.base._settings import label_text, within
from bayesdemog.data.histories._records import (
    NO_SURVEY,
    NO_SURVEY_CODE,
    NOT_SEEN_CODE,
    Histories,
    Varying,
)
from bayesdemog.data.tables._occasions import locate
from bayesdemog.data.tables._options import Selection
from bayesdemog.data.tables._table import column_name, natural_order


def select(histories: Histories, options: Selection) -> Histories:
    """See `Histories.select`."""
    if options.where is not None:
        with within(f"where '{options.where[:200]}'"):
            holds = _holds(histories, Expression.parse(options.where))
            histories = _keep(histories, holds, f"do not meet {options.where}")
    if options.recode or options.entry or options.entry_events or options.end:
        histories = _cut(histories, options)
    return _end_at(histories, options.exit_events) if options.exit_events else histories


def _among(
    events: NDArray[np.int16], codes: Sequence[str], chosen: Sequence[str], key: str
) -> NDArray[np.bool_]:
    for code in chosen:
        if code not in codes[1:]:
            raise BayesdemogError(
                f"{key}: no history has the event '{code}'. {suggestion(code, codes[1:])}"
            )
    return np.isin(events, [codes.index(code) for code in chosen])


def _end_at(histories: Histories, exits: Sequence[str]) -> Histories:
    is_exit = _among(histories._events, histories.codes, exits, "exit_events")
    is_past = is_exit.cumsum(axis=1) > is_exit
    leaves = is_exit.any(axis=1)
    note = f"{histories._frequency[leaves].sum():,} histories end at the event {listing(exits)}."
    events = np.where(is_past & (histories._events > 0), np.int16(0), histories._events)
    return replace(
        histories, _events=events, _lost=histories._lost | leaves, notes=(*histories.notes, note)
    )


def _keep(histories: Histories, kept: NDArray[np.bool_], reason: str) -> Histories:
    if not kept.any():
        raise BayesdemogError(f"all the animals {reason}, so none is left. Select more.")
    n = int(histories._frequency[~kept].sum())
    notes = (f"{n:,} animals that {reason} were left out.",) * bool(n)
    return replace(histories._take(np.flatnonzero(kept)), notes=histories.notes + notes)


def _holds(histories: Histories, condition: Expression) -> NDArray[np.bool_]:
    own: dict[str, Any] = {
        "cohort": pd.Categorical.from_codes(histories._first, histories.occasions),
        "age_at_marking": histories._age,
        "id": pd.Categorical(histories._names()),
    }
    own |= {str(name): column for name, column in histories.covariates.items()}
    frame = pd.DataFrame(index=histories.covariates.index)
    for name in condition.variables:
        if column_name(name) not in own:
            raise BayesdemogError(
                f"there is no variable '{name}'. {suggestion(name, own)} Put a label in quotes."
            )
        frame[name] = own[column_name(name)]
        if (missing := frame[name].isna().to_numpy()).any():
            raise BayesdemogError(
                f"{name} is missing for {histories._describe(int(missing.argmax()))}. Fill it in."
            )
    levels = {str(k): list(x.cat.categories) for k, x in frame.select_dtypes("category").items()}
    return condition.holds(frame, levels)


def _cut(histories: Histories, options: Selection) -> Histories:
    """Recode the events, and erase those before each animal's entry and after the end."""
    with within("end"):
        end = locate(histories.occasions, options.end or histories.occasions[-1])
    with within("entry"):
        entry = _entries(histories, options.entry)
    if entry.min() >= end:
        raise BayesdemogError("fewer than two occasions are left. Move entry or end.")
    events, codes = _recoded(histories, options.recode)
    may_begin = _among(events, codes, options.entry_events or codes[1:], "entry_events")
    t = np.arange(histories.n_occasions)
    begun = np.logical_or.accumulate(may_begin & (t >= entry[:, None]), axis=1)
    events[~begun & (events > 0)] = 0

    elapsed = np.append(0.0, np.cumsum(histories.intervals))
    waited = (elapsed[begun.argmax(axis=1)] - elapsed[histories._first]).round(9)
    kept = slice(int(entry.min()), end + 1)
    events = events[:, kept]
    # An animal stays lost on capture only if that capture is kept.
    is_lost = histories._lost & (histories._last_seen <= end)
    is_lost[is_lost] = events[is_lost, (histories._last_seen[is_lost] - kept.start).clip(0)] > 0
    cut = replace(
        histories,
        codes=codes,
        occasions=histories.occasions[kept],
        intervals=histories.intervals[kept.start : end],
        _events=events,
        _lost=is_lost,
        _censored=np.where(is_lost, histories._censored, histories._last).clip(max=end)
        - kept.start,
        _age=histories._age + waited,
        _varying={k: Varying(v.numbers[:, kept], v.levels) for k, v in histories._varying.items()},
    )
    if n_late := int(histories._frequency[begun[:, end] & (waited > 0)].sum()):
        note = f"{n_late:,} animals enter late; their earlier sightings were left out."
        cut = replace(cut, notes=(*cut.notes, note))
    what = f"event {listing(options.entry_events)}" if options.entry_events else "sighting"
    cut = _keep(cut, begun[:, end], f"have no {what} between their entry and the end")
    events, codes = _recoded(cut, {})
    return replace(cut, codes=codes, _events=events)


def _entries(histories: Histories, entry: str | None) -> NDArray[np.intp]:
    """Give the first occasion on which each record may enter."""
    n = len(histories._events)
    if entry is None or column_name(entry) not in histories.covariates:
        try:
            return np.full(n, locate(histories.occasions, entry) if entry else 0)
        except BayesdemogError as error:
            raise BayesdemogError(
                f"{error} Or name one of the columns: {listing(histories.covariates)}."
            ) from None
    codes, labels = pd.factorize(histories.covariates[column_name(entry)])
    places = []
    for k, label in enumerate(labels):
        with within(histories._describe(int((codes == k).argmax()))):
            places.append(locate(histories.occasions, label_text(label)))
    return np.array([*places, 0])[codes]


def _recoded(
    histories: Histories, recode: dict[str, str]
) -> tuple[NDArray[np.int16], tuple[str, ...]]:
    """Replace codes, and number those that remain in use."""
    for old, new in recode.items():
        if old not in histories.codes[1:] or new in ("", NO_SURVEY_CODE):
            raise BayesdemogError(
                f"recode: '{old}' cannot become '{new}'. It turns one of the sightings "
                f"{listing(histories.codes[1:], 20)} into another, or into 0."
            )
    texts = [recode.get(code, code) for code in histories.codes]
    used = {texts[k] for k in np.unique(histories._events) if k > 0} - {NOT_SEEN_CODE}
    codes = (NOT_SEEN_CODE, *sorted(used, key=natural_order))
    number = {code: k for k, code in enumerate(codes)}
    lookup = np.array([*(number.get(text, 0) for text in texts), NO_SURVEY], np.int16)
    return lookup[histories._events], codes
