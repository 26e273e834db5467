"""Tell the rows that are sightings of a live animal from misses and carcasses."""

import re

import numpy as np
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, distinct
from bayesdemog.data.formats import DEATH_WORDS, event_code, is_yes_or_no
from bayesdemog.data.sightings._dated import Dated
from bayesdemog.data.sightings._options import SightingOptions
from bayesdemog.data.tables import (
    MISSING,
    NO,
    YES,
    Column,
    column_name,
    doubt,
    heading_key,
    heading_words,
)

_SEEN = {"seen", "alive", "live", "sighted", "resighted", "detected", "observed", "present"}
_SEEN |= {"caught", "captured", "recaptured"}
_MISSED = {"missed", "miss", "absent", *(no + word for no in ("not", "un") for word in _SEEN)}
_MISSED -= {"notalive", "notlive"}
_FATE_WORDS = {"status", "fate", "condition", "outcome", "disposition", "type"}


def _meaning(text: str) -> str | None:
    """Give what a word says of itself. A remark such as "not dead" says nothing."""
    key, words = heading_key(text), heading_words(text)
    if words and DEATH_WORDS.issuperset(set(words) - {"found", "recovered"} or {""}):
        return "dead"
    return "seen" if key in _SEEN else "missed" if key in _MISSED else None


def leave_out_others(rows: Dated, options: SightingOptions) -> NDArray[np.bool_]:
    """Unmark the rows that `status` calls a miss or a carcass, and say which are misses."""
    if not options.status:
        if options.statuses:
            raise BayesdemogError('statuses needs their column; name it with status="...".')
        if options.status is None:
            _doubt_unused(rows, options)
        return np.zeros(len(rows.dates), bool)
    is_event = bool(options.event) and column_name(str(options.event)) == column_name(
        options.status
    )
    column = (rows.table.get if is_event else rows.table.pop)(options.status, "status")
    status = _statuses(column, options, is_event)
    rows.leave_out(status == "missed", "not seen")
    death = rows.extreme("min", status == "dead")[rows.animal]
    rows.leave_out(status == "dead", "found dead, which is no live sighting")
    rows.exclude(
        rows.dates > death, "after_loss", lambda row: f"after it is dead on {rows.when(death[row])}"
    )
    n_unseen = rows.n_animals - len(np.unique(rows.animal[rows.kept]))
    if n_unseen == rows.n_animals:
        raise BayesdemogError(f"no row of '{column.name}' is a live sighting. Check statuses.")
    if n_unseen and not options.marked:
        text = f"{n_unseen} of {rows.n_animals} animals have no row that is a live sighting."
        rows.table.notes.append(
            doubt(f"{text} Check what statuses makes of '{column.name}'.")
            if 2 * n_unseen > rows.n_animals
            else text
        )
    return np.asarray(status == "missed")


def event_doubts(name: str, event: str) -> list[str]:
    """Doubt an event that says that there was no live sighting."""
    text = (
        f"The event '{event}' was read as a sighting of a live animal. Set event=\"{name}\" and "
        f'status="{name}" to leave out misses and carcasses, or status=False if the family has '
        "this event."
    )
    return [doubt(text)] * (_meaning(event) in ("missed", "dead"))


def _statuses(column: Column, options: SightingOptions, is_event: bool) -> NDArray[np.object_]:
    stated = {code.casefold(): meaning for code, meaning in options.statuses.items()}
    words = heading_words(column.name)
    # What yes and no mean depends on the question that the heading asks.
    if DEATH_WORDS.intersection(words):
        yes, no = "dead", "seen"
    elif _meaning(column.name) == "missed":
        yes, no = "missed", "seen"
    else:
        yes, no = "seen", "dead" if "alive" in words else "missed"
    are_flags = all(event_code(x).lower() in YES - {"-1"} | NO | MISSING for x in column.texts)
    found = []
    for text in (event_code(text).casefold() for text in column.texts):
        flag = yes if text in YES else no if text in NO else None
        if text in MISSING:
            text, flag = "", no if no == "seen" else None
        usual = _meaning(text) or (flag if are_flags or text == "0" else None)
        found.append(stated.get(text) or usual or ("seen" if is_event and text else None))
    column.refuse(
        [meaning is None for meaning in found],
        lambda text: (
            f"it is not known what '{text[:40]}' says of the animal. Give its meaning in "
            f'statuses={{"{"" if text.lower() in MISSING else text[:40]}": ...}}: "seen" for a '
            'live sighting, "missed" if it was not seen, or "dead" for a carcass.'
        ),
    )
    return np.array(found, object)[column.codes]


def _doubt_unused(rows: Dated, options: SightingOptions) -> None:
    """Doubt a column that speaks of deaths or misses, when every row counts as a sighting."""
    n = len(rows.dates)
    stated = (options.event, options.lost, options.marked, options.pup, options.periods)
    taken = {column_name(name) for name in stated if isinstance(name, str)}
    taken |= {"event", "state", "lost", "marked", "pup", "with_pup"}
    is_full = n == rows.n_animals * len(np.unique(rows.dates)) and rows.n_animals > 2
    for column in (x for x in rows.table.columns if x.name not in taken):
        words = set(heading_words(column.name))
        if is_yes_or_no(column):
            is_death = bool(words & DEATH_WORDS)
            is_asked = is_full or is_death or words & (_SEEN | _MISSED | {"status", "detection"})
            telling = [bool(is_asked) and (x.lower() in YES) == is_death for x in column.texts]
        else:
            telling = [_speaks_of_absence(text) for text in column.texts]
        if not any(telling) and words & _FATE_WORDS and len(column.texts) <= 12:
            telling = _always_last(rows, column)
        if not any(telling):
            continue
        marked = np.array(telling)[column.codes]
        changes = len(distinct([rows.animal, marked.astype(int)], n)[1]) > rows.n_animals
        # A fate that is on all the rows of an animal seen several times describes the animal.
        if changes or (np.bincount(rows.animal[marked]).max() == 1 and not is_yes_or_no(column)):
            row = int(marked.argmax())
            rows.table.notes.append(
                doubt(
                    f"Every row was read as a sighting of a live animal, but '{column.name}' is "
                    f"'{column.strings()[row][:40]}' on {column.unit} {column.lines[row]}. Set "
                    f'status="{column.name}" if it marks misses or carcasses, or status=False if '
                    "it does not."
                )
            )


def _always_last(rows: Dated, column: Column) -> list[bool]:
    """Mark the codes that only ever stand on an animal's last row, and never on its first."""
    first, last = rows.extreme("min", rows.kept), rows.extreme("max", rows.kept)
    n_other = np.bincount(
        column.codes, (rows.dates != last[rows.animal]) | (first == last)[rows.animal]
    )
    is_found = (n_other == 0) & (np.bincount(column.codes) > 1)
    return [
        bool(x) and y.lower() not in MISSING for x, y in zip(is_found, column.texts, strict=True)
    ]


def _speaks_of_absence(text: str) -> bool:
    if not re.search("(?i)d[ei][ae]|kill|shot|carc|mort|miss|abs|not|un", text):
        return False
    return _meaning(text) == "missed" or bool(DEATH_WORDS.intersection(heading_words(text)))
