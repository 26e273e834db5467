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
    """See `Histories.select`."""

    where: str | None = None
    recode: dict[Label, Label] = Field(default_factory=dict)
    entry: Label | None = None
    entry_events: Annotated[list[Label], Field(min_length=1)] | None = None
    exit_events: Annotated[list[Label], Field(min_length=1)] | None = None
    end: Label | None = None


def select(histories: Records, options: Selection) -> Records:
    """See `Histories.select`."""
    if options.where is not None:
        with within(f"where '{options.where[:200]}'"):
            condition = Expression.parse(options.where)
            holds = _holds(histories, condition)
            histories = _keep(histories, holds, f"do not meet {options.where}")
        if not holds.all() and {"cohort", "age_at_marking"} & set(condition.variables):
            histories = replace(histories, has_partial_catch=True)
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


def _end_at(histories: Records, exits: Sequence[str]) -> Records:
    is_exit = _among(histories.events, histories.codes, exits, "exit_events")
    is_past = is_exit.cumsum(axis=1) > is_exit
    leaves = is_exit.any(axis=1)
    note = f"{histories.frequency[leaves].sum():,} histories end at the event {listing(exits)}."
    events = np.where(is_past & (histories.events > 0), np.int16(0), histories.events)
    return replace(
        histories,
        events=events,
        lost=histories.lost | leaves,
        exits=tuple(dict.fromkeys([*histories.exits, *exits])),
        notes=(*histories.notes, note),
    )


def _keep(histories: Records, kept: NDArray[np.bool_], reason: str) -> Records:
    if not kept.any():
        raise BayesdemogError(f"all the animals {reason}, so none is left. Select more.")
    n = int(histories.frequency[~kept].sum())
    notes = (f"{n:,} animals that {reason} were left out.",) * bool(n)
    return replace(histories.take(np.flatnonzero(kept)), notes=histories.notes + notes)


def _holds(histories: Records, condition: Expression) -> NDArray[np.bool_]:
    own: dict[str, Any] = {
        "cohort": pd.Categorical.from_codes(histories.first, histories.occasions),
        "age_at_marking": histories.age,
        "id": pd.Categorical(histories.names()),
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
                f"{name} is missing for {histories.describe(int(missing.argmax()))}. Fill it in."
            )
    levels = {str(k): list(x.cat.categories) for k, x in frame.select_dtypes("category").items()}
    return condition.holds(frame, levels)


def _cut(histories: Records, options: Selection) -> Records:
    """Recode the events, and erase those before each animal's entry and after the end."""
    with within("end"):
        end = locate(histories.occasions, options.end or histories.occasions[-1])
    with within("entry"):
        entry = _entries(histories, options.entry)
    if entry.min() >= end:
        raise BayesdemogError("fewer than two occasions are left. Move entry or end.")
    events, codes = _recoded(histories, options.recode)
    _check_no_death_is_cut(histories, entry, end)
    has_deaths = histories.kind in KINDS_WITH_DEATHS
    alive = [code for code in codes[1:] if not (has_deaths and code == DEATH_CODE)]
    may_begin = _among(events, codes, options.entry_events or alive, "entry_events")
    t = np.arange(histories.n_occasions)
    begun = np.logical_or.accumulate(may_begin & (t >= entry[:, None]), axis=1)
    is_erased = ~begun & (events > 0)
    events[is_erased] = 0
    if is_erased[:, entry.min() : end + 1].any():
        histories = replace(histories, has_partial_catch=True)

    elapsed = np.append(0.0, np.cumsum(histories.intervals))
    waited = (elapsed[begun.argmax(axis=1)] - elapsed[histories.first]).round(9)
    kept = slice(int(entry.min()), end + 1)
    events = events[:, kept]
    # An animal stays lost on capture only if that capture is kept.
    is_lost = histories.lost & (histories.last_seen <= end)
    is_lost[is_lost] = events[is_lost, (histories.last_seen[is_lost] - kept.start).clip(0)] > 0
    cut = replace(
        histories,
        codes=codes,
        occasions=histories.occasions[kept],
        intervals=histories.intervals[kept.start : end],
        events=events,
        lost=is_lost,
        censored=np.where(is_lost, histories.censored, histories.last).clip(max=end) - kept.start,
        age=histories.age + waited,
        varying={k: Varying(v.numbers[:, kept], v.levels) for k, v in histories.varying.items()},
    )
    if n_late := int(histories.frequency[begun[:, end] & (waited > 0)].sum()):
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


def _check_no_death_is_cut(histories: Records, entry: NDArray[np.intp], end: int) -> None:
    """Refuse a cut between two checks that would lose a death, and keep those that lived."""
    if histories.kind not in (KNOWN_FATE, NEST) or DEATH_CODE not in histories.codes:
        return
    is_death = histories.events == histories.codes.index(DEATH_CODE)
    t = np.arange(histories.n_occasions)
    last_alive = np.where((histories.events > 0) & ~is_death, t, 0).max(axis=1)
    for key, cut in (("entry", entry), ("end", end)):
        is_cut = is_death.any(axis=1) & (last_alive < cut) & (cut < histories.last_seen)
        if is_cut.any():
            raise BayesdemogError(
                f"{key}: it is not known whether {histories.describe(int(is_cut.argmax()))} died "
                "before or after this occasion, and to leave out its death would raise survival. "
                "Choose an occasion on which all were checked, or keep whole histories with where."
            )


def _entries(histories: Records, entry: str | None) -> NDArray[np.intp]:
    """Give the first occasion on which each record may enter."""
    n = len(histories.events)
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
        with within(histories.describe(int((codes == k).argmax()))):
            places.append(locate(histories.occasions, label_text(label)))
    return np.array([*places, 0])[codes]


def _recoded(
    histories: Records, recode: dict[str, str]
) -> tuple[NDArray[np.int16], tuple[str, ...]]:
    """Replace codes, and number those that remain in use."""
    for old, new in recode.items():
        if old not in histories.codes[1:] or new in ("", NO_SURVEY_CODE):
            raise BayesdemogError(
                f"recode: '{old}' cannot become '{new}'. It turns one of the sightings "
                f"{listing(histories.codes[1:], 20)} into another, or into 0."
            )
    texts = [recode.get(code, code) for code in histories.codes]
    used = {texts[k] for k in np.unique(histories.events) if k > 0} - {NOT_SEEN_CODE}
    codes = (NOT_SEEN_CODE, *sorted(used, key=natural_order))
    number = {code: k for k, code in enumerate(codes)}
    lookup = np.array([*(number.get(text, 0) for text in texts), NO_SURVEY], np.int16)
    return lookup[histories.events], codes
