"""Tell the rows that are sightings of a live animal from misses, carcasses and losses."""

import numpy as np
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, Flags, distinct
from bayesdemog.data.formats import event_code, is_yes_or_no
from bayesdemog.data.rows import (
    ALIVE,
    DEAD,
    MISSED,
    Status,
    describes_the_visit,
    flag_meanings,
    is_status_heading,
    meaning_of,
    status_of,
)
from bayesdemog.data.sightings._dated import Dated
from bayesdemog.data.sightings._options import SightingOptions
from bayesdemog.data.tables import (
    MISSING,
    NO,
    YES,
    Choice,
    Column,
    Question,
    ask,
    column_name,
    doubt,
    heading_words,
    matching,
    stop_if_asked,
)

# What `statuses` calls the meanings.
_SPELT: dict[str | None, str] = {ALIVE: "seen", MISSED: "missed", DEAD: "dead"}
_REMOVAL_WORDS = {"removed", "loss", "collected", "sacrificed"}
_MOST_ASKED = 30


def leave_out_others(rows: Dated, options: SightingOptions) -> Flags:
    """Unmark the rows that `status` calls a miss or a carcass, and say which are misses."""
    if not options.status:
        if options.statuses:
            raise BayesdemogError('statuses needs their column; name it with status="...".')
        if options.status is None:
            _check_unused(rows, options)
        return np.zeros(len(rows.dates), bool)
    column = rows.table.get(options.status, "status")
    is_event = isinstance(options.event, str) and bool(
        matching([column.name], [column_name(options.event)])
    )
    if not is_event:
        rows.table.columns.remove(column)
    status = _statuses(column, options, is_event)
    rows.leave_out(status == "missed", "not seen")
    death = rows.extreme("min", status == "dead")[rows.animal]
    rows.leave_out(status == "dead", "found dead, which is no live sighting")
    rows.exclude(
        rows.dates > death, "after_loss", lambda row: f"after it is dead on {rows.when(death[row])}"
    )
    n_unseen = rows.n_animals - len(np.unique(rows.animal[rows.kept]))
    if n_unseen == rows.n_animals:
        stop_if_asked()
        raise BayesdemogError(f"no row of '{column.name}' is a live sighting. Check statuses.")
    if n_unseen and not options.marked:
        _note_unseen(rows, column, status, n_unseen)
    return np.asarray(status == "missed")


def _note_unseen(rows: Dated, column: Column, status: NDArray[np.object_], n_unseen: int) -> None:
    text = f"No row is a live sighting for {n_unseen:,} of the {rows.n_animals:,} animals."
    is_unseen = np.bincount(rows.animal, rows.kept)[rows.animal] == 0
    if 2 * n_unseen > rows.n_animals:
        text = doubt(f"{text} Check what statuses makes of '{column.name}'.", "never alive")
    elif (is_unseen & (status == "dead")).any() and is_yes_or_no(column):
        # An animal that is dead at its first capture was probably caught alive.
        choice = Choice({"status": False, "lost": column.name}, "if they died on capture")
        text = doubt(f"{text} They were left out.", "never alive", [choice])
    rows.table.notes.append(text)


def event_doubts(name: str, event: str) -> list[str]:
    """Doubt an event that says that there was no live sighting."""
    if meaning_of(event) not in (MISSED, DEAD):
        return []
    choices = [
        Choice({"event": name, "status": name}, "to leave out misses and carcasses"),
        Choice({"status": False}, "if the family has this event"),
    ]
    text = f"The event '{event}' was read as a sighting of a live animal."
    return [doubt(text, "ignored status", choices)]


def losses_in(column: Column) -> Flags:
    """Mark the captures after which the animal was not released, by flags or by words."""
    status = status_of(column)
    if status is not None and DEAD in status.meanings:
        is_plain = [meaning_of(x) or x.lower() in MISSING for x in column.texts]
        if is_yes_or_no(column) or all(is_plain):
            return status.rows(DEAD)
    return column.flags()


def _statuses(column: Column, options: SightingOptions, is_event: bool) -> NDArray[np.object_]:
    stated = {code.casefold(): meaning for code, meaning in options.statuses.items()}
    flag_words = (YES - {"-1"}) | NO | MISSING
    are_flags = all(event_code(text).lower() in flag_words for text in column.texts)
    meanings: list[str] = []
    n_asked = 0
    for k, written in enumerate(column.texts):
        code = event_code(written)
        if code.casefold() in MISSING:
            code = ""
        usual = _usual_meaning(code.casefold(), column.name, are_flags)
        meaning = stated.get(code.casefold()) or _SPELT.get(usual)
        if meaning is None and is_event and code:
            meaning = "seen"
        if meaning is None and n_asked < _MOST_ASKED:
            ask(_what_code(column, k, code))
            n_asked += 1
        meanings.append(meaning or "seen")
    return np.array(meanings, object)[column.codes]


def _usual_meaning(text: str, heading: str, are_flags: bool) -> str | None:
    """Read a status as a word; or as yes or no, in a column of flags or where it is "0"."""
    if meaning := meaning_of(text):
        return meaning
    if not are_flags and text != "0":
        return None
    # What yes and no mean depends on the question that the heading asks.
    yes, no = flag_meanings(heading) or (ALIVE, MISSED)
    if not text:
        return ALIVE if no == ALIVE else None
    if text in YES:
        return yes
    return no if text in NO else None


def _what_code(column: Column, k: int, code: str) -> Question:
    choices = (
        Choice({"statuses": {code: "seen"}}, "for a live sighting"),
        Choice({"statuses": {code: "missed"}}, "if it was not seen"),
        Choice({"statuses": {code: "dead"}}, "for a carcass"),
    )
    place = column.place(column.codes == k)
    text = f"{place}: it is not known what '{column.texts[k][:40]}' says of the animal."
    return Question("unknown status", text, choices)


def _check_unused(rows: Dated, options: SightingOptions) -> None:
    """Ask about a column that speaks of deaths or misses, when every row counts as a sighting."""
    stated = (options.event, options.lost, options.marked, options.pup, options.periods)
    taken = [column_name(name) for name in stated if isinstance(name, str)]
    taken = matching(rows.table.names, taken) + taken
    taken += ["event", "state", "lost", "marked", "pup", "with_pup"]
    unused = [column for column in rows.table.columns if column.name not in taken]
    for column in unused:
        status = _status_in(rows, column)
        if status is None:
            continue
        marked = status.rows(DEAD, MISSED)
        if not marked.any():
            continue
        changes = len(distinct([rows.animal, marked.astype(int)], len(marked))[1]) > rows.n_animals
        is_once = np.bincount(rows.animal[marked]).max() == 1
        # A fate that is on all the rows of an animal seen several times describes the animal.
        if not changes and not is_once:
            continue
        choices = _status_choices(status, options)
        example = status.example(marked)
        is_covariate = options.covariates is None and not describes_the_visit(column.name)
        if changes and is_covariate and _is_conflicting(rows, column):
            text = f"every row would count as a sighting of a live animal, but {example}."
            ask(Question("ignored status", text, tuple(choices)))
            rows.table.columns.remove(column)
        else:
            text = f"Every row was read as a sighting of a live animal, but {example}."
            rows.table.notes.append(doubt(text, "ignored status", choices))


def _is_conflicting(rows: Dated, column: Column) -> bool:
    filled = np.flatnonzero(column.is_filled())
    n_pairs = len(distinct([rows.animal[filled], column.codes[filled]], len(filled))[1])
    return n_pairs > len(np.unique(rows.animal[filled]))


def _status_in(rows: Dated, column: Column) -> Status | None:
    """Read a column's words, or else see whether its codes behave as misses or deaths do."""
    status = status_of(column)
    if status is not None and status.rows(DEAD, MISSED).any():
        return status
    words = heading_words(column.name)
    if is_yes_or_no(column):
        says_yes = np.array([event_code(text).lower() in YES for text in column.texts])
        if _REMOVAL_WORDS.intersection(words):
            return Status(column, np.where(says_yes, DEAD, ALIVE).astype(object))
        is_full = len(rows.dates) == rows.n_animals * len(np.unique(rows.dates))
        changes = len(distinct([rows.animal, column.codes], len(rows.dates))[1]) > rows.n_animals
        if changes and ("status" in words or (is_full and rows.n_animals > 2)):
            return Status(column, np.where(says_yes, ALIVE, MISSED).astype(object))
    if is_status_heading(column.name) and len(column.texts) <= 12:
        return Status(column, np.where(_always_last(rows, column), DEAD, "").astype(object))
    return None


def _status_choices(status: Status, options: SightingOptions) -> list[Choice]:
    column = status.column
    are_flags = is_yes_or_no(column)
    as_lost = Choice(
        {"lost": column.name}, "if those animals were caught alive, and died or were removed then"
    )
    neither = Choice({"status": False}, "if it says nothing of that")
    if are_flags and _REMOVAL_WORDS.intersection(heading_words(column.name)):
        return [as_lost, neither] if options.lost is None else [neither]
    as_status = Choice({"status": column.name}, "to leave those rows out as misses or carcasses")
    are_plain = all(meaning_of(x) or x.lower() in MISSING for x in column.texts)
    choices = [as_status]
    if options.lost is None and MISSED not in status.meanings and (are_flags or are_plain):
        choices.insert(0 if are_flags else 1, as_lost)
    if options.event is None and not options.secondary and not are_flags:
        as_both = {"event": column.name, "status": column.name}
        choices.append(Choice(as_both, "to leave them out, and keep its other codes as events"))
    return [*choices, neither]


def _always_last(rows: Dated, column: Column) -> Flags:
    """Mark the codes that only ever stand on an animal's last row, and never on its first."""
    first = rows.extreme("min", rows.kept)
    last = rows.extreme("max", rows.kept)
    is_other = (rows.dates != last[rows.animal]) | (first == last)[rows.animal]
    is_filled = np.array([text.lower() not in MISSING for text in column.texts])
    return (np.bincount(column.codes, is_other) == 0) & (np.bincount(column.codes) > 1) & is_filled
