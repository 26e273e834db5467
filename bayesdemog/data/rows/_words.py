"""The words in which people write that an animal is dead, alive, missed or censored."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesdemog.base import Flags, listing
from bayesdemog.data.formats import DEATH_WORDS, event_code, is_yes_or_no
from bayesdemog.data.tables import (
    MISSING,
    NO,
    YES,
    Choice,
    Column,
    Question,
    Table,
    ask,
    doubt,
    heading_key,
    heading_words,
)

DEAD = "dead"
ALIVE = "alive"
MISSED = "missed"
CENSORED = "censored"

_DEAD = DEATH_WORDS | {"harvested", "predated", "depredated", "deceased", "drowned", "roadkill"}
_DEAD |= {"euthanized", "euthanised", "mort", "deaths"}
_FAILED = {"failed", "failure", "fail", "abandoned", "destroyed", "flooded"}
_MET = {"seen", "sighted", "resighted", "detected", "observed", "present"}
_MET |= {"caught", "captured", "recaptured"}
_ALIVE = {"alive", "live", "survived"}
_THRIVING = {"active", "hatched", "fledged", "success", "successful", "laying", "incubating"}
_THRIVING |= {"eggs", "chicks", "nestlings"}
_MISSED = {"missed", "miss", "absent", *(no + word for no in ("not", "un") for word in _MET)}
_LET_GO = {"released", "controlled", "retrap"}
_FILLERS = {"found", "recovered", "freshly", "and", "released", "well", "still"}
_STATUS_HEADINGS = {"status", "fate", "condition", "outcome", "disposition", "type"}
# In a remark, a word for death beside one of these is about something else.
_OTHERS = re.compile(
    r"not|no|never|nearly|almost|beside|near|with|(chick|pup|egg|calf|cub|mate|mother|sibling|"
    r"nestling|tree|branch|prey|collar|transmitter|tag)s?|young|battery|partner|feeding|eating"
)
# A quick first test, as a column of remarks may have a million different cells.
_MAY_SPEAK = re.compile(
    "|".join([*_DEAD, *_ALIVE, *_MET, "miss", "absent", "censor", *_LET_GO]), re.IGNORECASE
)
_MOST_ASKED = 30


def meaning_of(text: str) -> str | None:
    """Give what a cell says beyond doubt: DEAD, ALIVE, MISSED or CENSORED."""
    words = set(heading_words(text)) - _FILLERS
    if heading_key(text) in _MISSED:
        return MISSED
    if words and words <= _DEAD:
        return DEAD
    if words and words <= _ALIVE | _MET:
        return ALIVE
    return CENSORED if words in ({"censored"}, {"censor"}) else None


def _hint_of(text: str, is_status: bool) -> str | None:
    """Give what a remark seems to say of the animal itself, as "died in the trap" does."""
    if meaning := meaning_of(text):
        return meaning
    words = heading_words(text)
    if not is_status and any(map(_OTHERS.fullmatch, words)):
        return None
    if _DEAD.intersection(words) and "not" not in words:
        return DEAD
    is_alive = (_ALIVE | _LET_GO).intersection(words)
    return ALIVE if is_alive and "not" not in words else None


def flag_meanings(heading: str) -> tuple[str, str] | None:
    """Give what yes and no mean under a heading that asks a question, such as "Dead?"."""
    words = set(heading_words(heading))
    if words & _DEAD:
        return DEAD, ALIVE
    if any(word.startswith("censor") for word in words):
        return CENSORED, ""
    if meaning_of(heading) == MISSED:
        return MISSED, ALIVE
    if words & _ALIVE:
        return ALIVE, DEAD
    return (ALIVE, MISSED) if words & (_MET | {"detection"}) else None


def is_status_heading(heading: str) -> bool:
    """Say whether a heading is such as "fate" or "condition"."""
    return not _STATUS_HEADINGS.isdisjoint(heading_words(heading))


@dataclass(frozen=True)
class Status:
    """A column that speaks of the animals' fates."""

    column: Column
    meanings: NDArray[np.object_]  # of each distinct text; "" where it says nothing

    def rows(self, *meanings: str) -> Flags:
        """Mark the rows that have one of these meanings."""
        return np.isin(self.meanings, meanings)[self.column.codes]

    def example(self, rows: Flags) -> str:
        """Quote the first of some rows, as in "'fate' is 'dead' on line 4"."""
        row = int(rows.argmax())
        column = self.column
        text = column.texts[column.codes[row]][:40]
        return f"'{column.name}' is '{text}' on {column.unit} {column.lines[row]}"


def status_of(column: Column) -> Status | None:
    """Read what a column seems to say of fates, by its words or by the question in its heading."""
    flags = flag_meanings(column.name)
    if is_yes_or_no(column):
        if flags is None:
            return None
        texts = [event_code(text).lower() for text in column.texts]
        meanings = [flags[0] if x in YES else flags[1] if x in NO else "" for x in texts]
    else:
        is_status = is_status_heading(column.name)
        meanings = [
            (_hint_of(text, is_status) or "") if _MAY_SPEAK.search(text) else ""
            for text in column.texts
        ]
    return Status(column, np.array(meanings, object)) if any(meanings) else None


def unused_statuses(table: Table) -> list[Status]:
    """Give the columns left in a table that speak of fates, which a reader must not ignore."""
    statuses = [status_of(column) for column in table.columns]
    return [status for status in statuses if status is not None]


def deaths_in(column: Column, stated: Mapping[str, str], notes: list[str]) -> Flags:
    """Say which rows of a column of fates are deaths. `stated` is the option `fates`.

    Each word that could be either is asked about, and meanwhile counts as no death.
    """
    known = {word.lower(): meaning for word, meaning in stated.items()}
    texts = [text.lower().removesuffix(".0") for text in column.texts]
    # If one number is stated, the other must not keep a meaning that is now opposed.
    if known.keys().isdisjoint({"0", "1"}) and {"0", "1"} & set(texts):
        _check_numbers(column, notes)
        known |= {"0": ALIVE, "1": DEAD}
    meanings = [known.get(text) or _fate_of(text) for text in texts]
    unknown = [k for k, meaning in enumerate(meanings) if meaning is None]
    for k in unknown[:_MOST_ASKED]:
        word = texts[k] if texts[k].isdigit() else column.texts[k]
        choices = (
            Choice({"fates": {word: DEAD}}, "if it is"),
            Choice({"fates": {word: ALIVE}}, "if it is alive or censored"),
        )
        text = f"{column.place(column.codes == k)}: '{word[:40]}' could be a death or not."
        ask(Question("unknown fate", text, choices))
    is_death = np.array(meanings, object) == DEAD
    notes.append(f"In '{column.name}', these are deaths: {listing(column.texts[is_death], 20)}.")
    return np.asarray(is_death[column.codes])


def _fate_of(text: str) -> str | None:
    if text in MISSING:
        return None
    if text in _FAILED or meaning_of(text) == DEAD:
        return DEAD
    return ALIVE if text in _THRIVING or meaning_of(text) in (ALIVE, CENSORED) else None


def _check_numbers(column: Column, notes: list[str]) -> None:
    """Hold MARK's rule, that a fate of 1 is a death, against the heading."""
    words = set(heading_words(column.name))
    as_in_mark = Choice({"fates": {"1": DEAD, "0": ALIVE}}, "if 1 is a death")
    reverse = Choice({"fates": {"1": ALIVE, "0": DEAD}}, "if 0 is")
    if words & {*_ALIVE, *_THRIVING, "censored", "survival"}:
        text = f"in '{column.name}', 1 could be a death or not."
        reverse = Choice(reverse.options, "if 0 is a death")
        ask(Question("fate numbers", text, (reverse, Choice(as_in_mark.options, "if 1 is"))))
    elif not words & {*_DEAD, *_FAILED, "fate"}:
        text = f"In '{column.name}', 1 was read as a death, as in MARK."
        notes.append(doubt(text, "fate numbers", [as_in_mark, reverse]))
