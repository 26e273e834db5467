"""Keep part of some histories: some animals, some occasions, or each from a later entry."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from bayesdemog.base import (
    BayesdemogError,
    Expression,
    Label,
    Settings,
    label_text,
    listing,
    suggestion,
    within,
)
from bayesdemog.data.histories._kinds import DEATH_CODE, KINDS_WITH_DEATHS, KNOWN_FATE, NEST
from bayesdemog.data.histories._records import (
    NO_SURVEY,
    NO_SURVEY_CODE,
    NOT_SEEN_CODE,
    Records,
    Varying,
)
from bayesdemog.data.histories._shares import shares_of
from bayesdemog.data.tables import column_name, locate, natural_order


class Selection(Settings):
    """The options of `Histories.select`."""

    where: str | None = None
    recode: dict[Label, Label] = Field(default_factory=dict)
    entry: Label | None = None
    entry_events: Annotated[list[Label], Field(min_length=1)] | None = None
    exit_events: Annotated[list[Label], Field(min_length=1)] | None = None
    end: Label | None = None


def select(records: Records, options: Selection) -> Records:
    """Keep the animals that meet a condition, and each history from its entry to its exit."""
    if options.where is not None:
        with within(f"where '{options.where[:200]}'"):
            condition = Expression.parse(options.where)
            holds = _holds(records, condition)
            records = _keep(records, holds, f"do not meet {options.where}")
        if not holds.all() and {"cohort", "age_at_marking"} & set(condition.variables):
            records = replace(records, has_partial_catch=True)
    if options.recode or options.entry or options.entry_events or options.end:
        records = _cut(records, options)
    return _end_at(records, options.exit_events) if options.exit_events else records


def _among(
    events: NDArray[np.int16], codes: Sequence[str], chosen: Sequence[str], key: str
) -> NDArray[np.bool_]:
    for code in chosen:
        if code not in codes[1:]:
            raise BayesdemogError(
                f"{key}: no history has the event '{code}'. {suggestion(code, codes[1:])}"
            )
    return np.isin(events, [codes.index(code) for code in chosen])


def _end_at(records: Records, exits: Sequence[str]) -> Records:
    is_exit = _among(records.events, records.codes, exits, "exit_events")
    is_past = is_exit.cumsum(axis=1) > is_exit
    leaves = is_exit.any(axis=1)
    note = f"{records.frequency[leaves].sum():,} histories end at the event {listing(exits)}."
    events = np.where(is_past & (records.events > 0), np.int16(0), records.events)
    return replace(
        records,
        events=events,
        lost=records.lost | leaves,
        exits=tuple(dict.fromkeys([*records.exits, *exits])),
        notes=(*records.notes, note),
    )


def _keep(records: Records, kept: NDArray[np.bool_], reason: str) -> Records:
    if not kept.any():
        raise BayesdemogError(f"all the animals {reason}, so none is left. Select more.")
    n = int(records.frequency[~kept].sum())
    notes = records.notes
    if n:
        notes = (*notes, f"{n:,} animals that {reason} were left out.")
    return replace(records.take(np.flatnonzero(kept)), notes=notes)


def _holds(records: Records, condition: Expression) -> NDArray[np.bool_]:
    variables: dict[str, Any] = {
        "cohort": pd.Categorical.from_codes(records.first, records.occasions),
        "age_at_marking": records.age,
        "id": pd.Categorical(records.names()),
    }
    variables |= {str(name): column for name, column in records.covariates.items()}
    frame = pd.DataFrame(index=records.covariates.index)
    for name in condition.variables:
        if column_name(name) not in variables:
            raise BayesdemogError(
                f"there is no variable '{name}'. {suggestion(name, variables)} Put a label in "
                "quotes."
            )
        frame[name] = variables[column_name(name)]
        if (missing := frame[name].isna().to_numpy()).any():
            raise BayesdemogError(
                f"{name} is missing for {records.describe(int(missing.argmax()))}. Fill it in."
            )
    factors = frame.select_dtypes("category")
    levels = {str(name): list(factor.cat.categories) for name, factor in factors.items()}
    return condition.holds(frame, levels)


def _cut(records: Records, options: Selection) -> Records:
    """Recode the events, and erase those before each animal's entry and after the end."""
    with within("end"):
        end = locate(records.occasions, options.end or records.occasions[-1])
    with within("entry"):
        entry = _entries(records, options.entry)
    if entry.min() >= end:
        raise BayesdemogError("fewer than two occasions are left. Move entry or end.")
    events, codes = _recoded(records, options.recode)
    _check_no_death_is_cut(records, entry, end)
    has_deaths = records.kind in KINDS_WITH_DEATHS
    alive = [code for code in codes[1:] if not (has_deaths and code == DEATH_CODE)]
    may_begin = _among(events, codes, options.entry_events or alive, "entry_events")
    t = np.arange(records.n_occasions)
    begun = np.logical_or.accumulate(may_begin & (t >= entry[:, None]), axis=1)
    is_erased = ~begun & (events > 0)
    events[is_erased] = 0
    if is_erased[:, entry.min() : end + 1].any():
        records = replace(records, has_partial_catch=True)

    elapsed = np.append(0.0, np.cumsum(records.intervals))
    waited = (elapsed[begun.argmax(axis=1)] - elapsed[records.first]).round(9)
    cut = _on_occasions(records, events, int(entry.min()), end)
    cut = replace(cut, codes=codes, age=records.age + waited)
    if n_late := int(records.frequency[begun[:, end] & (waited > 0)].sum()):
        note = f"{n_late:,} animals enter late; their earlier sightings were left out."
        cut = replace(cut, notes=(*cut.notes, note), has_late_entry=True)
    what = f"event {listing(options.entry_events)}" if options.entry_events else "sighting"
    cut = _keep(cut, begun[:, end], f"have no {what} between their entry and the end")
    if shares := shares_of(cut):
        # An animal has an event at each end of an interval in which it spends only some days.
        has_days = shares.at_risk[:, :-1].sum(axis=1) > 0
        cut = _keep(cut, has_days, "have no day at risk between their entry and the end")
    events, codes = _recoded(cut, {})
    return replace(cut, codes=codes, events=events)


def _on_occasions(records: Records, events: NDArray[np.int16], start: int, end: int) -> Records:
    """Keep the occasions from `start` to `end`, with `events` in place of the records' events."""
    kept = slice(start, end + 1)
    events = events[:, kept]
    # An animal stays lost on capture only if that capture is kept.
    is_lost = records.lost & (records.last_seen <= end)
    last_capture = (records.last_seen[is_lost] - start).clip(0)
    is_lost[is_lost] = events[is_lost, last_capture] > 0
    return replace(
        records,
        occasions=records.occasions[kept],
        intervals=records.intervals[start:end],
        events=events,
        lost=is_lost,
        censored=np.where(is_lost, records.censored, records.last).clip(max=end) - start,
        varying={
            name: Varying(covariate.numbers[:, kept], covariate.levels)
            for name, covariate in records.varying.items()
        },
    )


def _check_no_death_is_cut(records: Records, entry: NDArray[np.intp], end: int) -> None:
    """Refuse a cut between two checks that would lose a death, and keep those that lived."""
    if records.kind not in (KNOWN_FATE, NEST) or DEATH_CODE not in records.codes:
        return
    is_death = records.events == records.codes.index(DEATH_CODE)
    t = np.arange(records.n_occasions)
    last_alive = np.where((records.events > 0) & ~is_death, t, 0).max(axis=1)
    for key, cut in (("entry", entry), ("end", end)):
        is_cut = is_death.any(axis=1) & (last_alive < cut) & (cut < records.last_seen)
        if is_cut.any():
            raise BayesdemogError(
                f"{key}: it is not known whether {records.describe(int(is_cut.argmax()))} died "
                "before or after this occasion, and to leave out its death would raise survival. "
                "Choose an occasion on which all were checked, or keep whole histories with where."
            )


def _entries(records: Records, entry: str | None) -> NDArray[np.intp]:
    """Give the first occasion on which each record may enter."""
    n = len(records.events)
    if entry is None or column_name(entry) not in records.covariates:
        try:
            return np.full(n, locate(records.occasions, entry) if entry else 0)
        except BayesdemogError as error:
            raise BayesdemogError(
                f"{error} Or name one of the columns: {listing(records.covariates)}."
            ) from None
    codes, labels = pd.factorize(records.covariates[column_name(entry)])
    places = []
    for k, label in enumerate(labels):
        with within(records.describe(int((codes == k).argmax()))):
            places.append(locate(records.occasions, label_text(label)))
    return np.array([*places, 0])[codes]


def _recoded(records: Records, recode: dict[str, str]) -> tuple[NDArray[np.int16], tuple[str, ...]]:
    """Replace codes, and number those that remain in use."""
    for old, new in recode.items():
        if old not in records.codes[1:] or new in ("", NO_SURVEY_CODE):
            raise BayesdemogError(
                f"recode: '{old}' cannot become '{new}'. It turns one of the sightings "
                f"{listing(records.codes[1:], 20)} into another, or into 0."
            )
    texts = [recode.get(code, code) for code in records.codes]
    used = {texts[k] for k in np.unique(records.events) if k > 0} - {NOT_SEEN_CODE}
    codes = (NOT_SEEN_CODE, *sorted(used, key=natural_order))
    number = {code: k for k, code in enumerate(codes)}
    lookup = np.array([*(number.get(text, 0) for text in texts), NO_SURVEY], np.int16)
    return lookup[records.events], codes
