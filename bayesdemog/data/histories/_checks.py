"""What looks suspicious in histories, and which of it could change the estimates."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesdemog.base import Flags, Floats, Integers, counted, label_text, listing
from bayesdemog.data.histories._kinds import (
    AT_RISK,
    DEATH_CODE,
    LIVE,
    LIVE_DEAD,
    LIVE_SURVEY,
    M_ARRAY,
    SHARE_AT_RISK,
    SHARE_SURVIVED,
)
from bayesdemog.data.histories._records import Records
from bayesdemog.data.tables import (
    CHECK,
    SPREADSHEET_ERROR,
    Choice,
    Doubt,
    Question,
    RoleNote,
    far_values,
    spelt_alike,
)

# What a reader adds for a family to read, and no formula should.
OWN_COVARIATES = (LIVE_SURVEY, AT_RISK, SHARE_AT_RISK, SHARE_SURVIVED)
# With fewer animals seen on the other occasions, an empty one is no surprise.
_USUALLY_SEEN = 3
# The notes that answer any doubt about an empty occasion, and are saved with the histories.
ALL_SURVEYED = "Every occasion was surveyed, as no_survey is stated and empty."
BY_AGE = "An occasion is a day of the pup's life, not a date."


class DataCheck(NamedTuple):
    """Something to look at. One that `matters` could change the estimates, and is a warning."""

    text: str
    matters: bool = True
    question: Question | None = None  # where options settle it

    @classmethod
    def asking(cls, question: Question, matters: bool = True) -> "DataCheck":
        """Make the check of a question, whose text ends with the choices."""
        return cls(str(question), matters, question)


def checks(records: Records) -> list[DataCheck]:
    """Give the reader's doubts, and all that looks suspicious in the histories as they now are."""
    listed = [
        DataCheck.asking(note.question)
        if isinstance(note, Doubt)
        else DataCheck(note.removeprefix(CHECK))
        for note in records.notes
        if note.startswith(CHECK)
    ]
    if records.ids is not None and (alike := spelt_alike(list(map(str, records.ids)))):
        text = f"The ids {listing(alike)} are spelt almost alike, and were taken as different "
        listed.append(DataCheck(text + "animals. If they are one, spell them in one way."))
    if records.kind == LIVE:
        listed += [*_of_occasions(records), *_of_events(records)]
    elif records.kind in (LIVE_DEAD, M_ARRAY) and not records.facts.get("pooled"):
        listed += _of_live_surveys(records)
    return [*listed, *_of_covariates(records)]


def doubts(records: Records) -> list[str]:
    """Give the warnings that these histories call for."""
    return [f"{records.source}: {x.text}" for x in checks(records) if x.matters]


def remarks(records: Records) -> list[str]:
    """Give the reader's notes and all that looks suspicious, a line for each."""
    notes = [f"Note: {note}" for note in records.notes if not note.startswith(CHECK)]
    return notes + [CHECK + check.text for check in checks(records)]


def headline_notes(records: Records) -> list[str]:
    """Give the notes for a terminal, which need not say that plainly headed columns were found."""
    return [
        f"Note: {note}"
        for note in records.notes
        if not note.startswith(CHECK) and not (isinstance(note, RoleNote) and note.is_plain)
    ]


def open_questions(records: Records) -> list[Question]:
    """Give the warnings that an option of the reader would settle."""
    questions = [check.question for check in checks(records) if check.matters]
    return [question for question in questions if question and question.choices]


def mixed_levels(levels: Any) -> list[str]:
    """Give the few levels that are text, of a factor whose other levels are all numbers."""
    texts = pd.Series([level for level in levels if isinstance(level, str)], dtype=object)
    is_number = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").notna()
    return texts[~is_number].tolist() if is_number.sum() > max(2, len(texts) / 2) else []


def _of_occasions(records: Records) -> Iterator[DataCheck]:
    if _are_pairs(records):
        n = records.n_occasions
        text = (
            "No animal is first seen in an even position of its history, or seen again after "
            f"one. So these look like MARK's live-dead pairs for {n // 2} occasions, but they "
            f"were read as {n} occasions of live sightings."
        )
        choices = [Choice({"format": "live-dead"}, "if they are pairs of live and dead encounters")]
        seen = records.events > 0
        if (seen[:, ::2] >= seen[:, 1::2]).all():  # a known fate is at risk when it dies
            known = Choice({"format": "known-fate"}, "if they are pairs and every fate is known")
            choices.insert(0, known)
        yield DataCheck.asking(Question("pairs", text, tuple(choices)))
        return
    seen = records.event_counts[:, 2:].sum(axis=1)
    yield from _of_empty(records, seen, records.event_counts[:, 1] > 0)
    is_removal = records.lost.all()  # nothing was released, so nothing could be seen again
    if seen.sum() == records.n_animals and not is_removal:
        text = "No animal is ever seen again, so survival cannot be estimated."
        yield DataCheck(text, records.n_animals >= 10)


def _of_live_surveys(records: Records) -> Iterator[DataCheck]:
    """Look for empty occasions, unless the dead alone were ever met again."""
    is_alive = [code != DEATH_CODE for code in records.codes[1:]]
    seen = records.event_counts[:, 2:][:, is_alive].sum(axis=1)
    is_surveyed = records.event_counts[:, 1] > 0
    if LIVE_SURVEY in records.varying:
        is_surveyed &= records.varying[LIVE_SURVEY].numbers.any(axis=0)
    if seen.sum() > records.n_animals:
        yield from _of_empty(records, seen, is_surveyed)


def _of_empty(records: Records, seen: Integers, is_surveyed: Flags) -> Iterator[DataCheck]:
    empty = (seen == 0) & is_surveyed
    # A reader of dated rows knows more about its empty occasions, and has said it.
    is_said = any(x.startswith(CHECK) and "no_survey" in x for x in records.notes)
    if empty.any() and not is_said and {ALL_SURVEYED, BY_AGE}.isdisjoint(records.notes):
        text = (
            f"No animal is seen on {listing(records.occasions[empty])}, which counts as a "
            "survey that missed them all."
        )
        unsurveyed = records.occasions[empty | ~is_surveyed]
        if records.kind == LIVE_DEAD:  # the last occasion only ends the last interval
            unsurveyed = unsurveyed.drop(records.occasions[-1], errors="ignore")
        choices = (
            Choice({"no_survey": unsurveyed.tolist()}, "if nobody looked"),
            Choice({"no_survey": []}, "if somebody did"),
        )
        matters = seen.sum() >= _USUALLY_SEEN * (seen > 0).sum() and len(records.events) > 1
        yield DataCheck.asking(Question("no survey", text, choices), matters)


def _are_pairs(records: Records) -> bool:
    """Say whether every second position acts as a death, more surely than chance would have it."""
    if records.n_occasions % 2 or records.n_occasions < 4 or len(records.codes) > 8:
        return False
    if (records.first % 2).any() or not (records.last_seen % 2).any():
        return False
    deaths = records.events[:, 1::2] > 0
    if (deaths.sum(axis=1) > records.last_seen % 2).any():
        return False
    seen = records.event_counts[:, 2:].sum(axis=1)
    n_again = seen.sum() - records.n_animals
    # If the even positions were sightings too, as many of them would be followed by another.
    n_expected = seen[1:-1:2].sum() * n_again / seen[:-1].sum()
    return bool(n_expected >= 2) and len(np.unique(records.events[:5000], axis=0)) >= 4


def _of_events(records: Records) -> Iterator[DataCheck]:
    n_unseen, *counts = records.event_counts.sum(axis=0)[1:].tolist()
    for number, (code, n) in enumerate(zip(records.codes[1:], counts, strict=True), 1):
        if 0 < n <= 2 and sum(counts) >= 100:
            record = int((records.events == number).any(axis=1).argmax())
            yield DataCheck(
                f"The event '{code}' is rare ({n} of {sum(counts):,} sightings); see "
                f"{records.describe(record)}.",
                matters=False,
            )
        if n > 0.4 * records.n_animals * records.n_occasions and len(counts) > 3:
            unseen = Choice({"recode": {code: "0"}}, 'if it means "not seen"')
            question = Question("event", f"The event '{code}' is very common.", (unseen,))
            # If every 0 comes before a first sighting, it may only mean "not yet marked".
            yield DataCheck.asking(question, n_unseen <= records.first @ records.frequency)
    if not n_unseen and len(counts) > 1 and len(records.events) >= 8:
        yield DataCheck(
            f"No history has a 0, so every animal counts as seen on every occasion. If one of "
            f'{listing(records.codes[1:])} means "not seen", make it "0" with recode.'
        )
    # The signs in such codes as S+ and 1+3 have a meaning.
    if alike := spelt_alike([code for code in records.codes[1:] if code.rstrip(".").isalnum()]):
        yield DataCheck(
            f"The events {listing(alike)} differ only in spelling; recode can merge them."
        )


def _of_covariates(records: Records) -> Iterator[DataCheck]:
    # Young animals and a few of 25 years are no slip, so only a code stands out among ages.
    if records.age.max(initial=0) >= 99:
        yield from _of_numbers(records, "age_at_marking", records.age)
    for name, values in records.varying.items():
        if name in OWN_COVARIATES:
            continue
        if values.levels is None:
            yield from _of_numbers(records, name, values.numbers)
        else:
            yield from _of_levels(name, values.levels)
    for label, column in records.covariates.items():
        if column.isna().any():
            first = records.describe(int(column.isna().to_numpy().argmax()))
            yield DataCheck(
                f"'{label}' is missing in {counted(int(column.isna().sum()), 'record')}, first for "
                f"{first}. A formula can use it only under mi().",
                matters=False,
            )
        if isinstance(column.dtype, pd.CategoricalDtype):
            yield from _of_levels(str(label), column.cat.categories)
        else:
            yield from _of_numbers(records, str(label), column.to_numpy(float))


def _of_numbers(records: Records, name: str, values: Floats) -> Iterator[DataCheck]:
    if far := far_values(values.ravel()):
        record = int(np.isin(values, far).reshape(len(values), -1).any(axis=1).argmax())
        yield DataCheck(
            f"'{name}' holds {listing((f'{x:.12g}' for x in far), 4)}, far from its other values, "
            f"first for {records.describe(record)}. If that stands for a missing value, empty "
            "those cells; if it is a slip, correct it."
        )


def _of_levels(name: str, levels: pd.Index) -> Iterator[DataCheck]:
    texts = [label_text(level) for level in levels]
    if alike := spelt_alike(texts):
        yield DataCheck(
            f"The levels {listing(alike)} of '{name}' differ only in spelling, and were taken as "
            "different groups. If they are one, spell them in one way."
        )
    if failed := [text for text in texts if SPREADSHEET_ERROR.fullmatch(text)]:
        yield DataCheck(
            f"'{name}' holds {listing(failed)}, a spreadsheet's error, so it was read as labels. "
            "Correct or empty those cells."
        )
    elif words := mixed_levels(levels):
        text = f"'{name}' holds numbers, but also {listing(words)}, so it was read as labels."
        yield DataCheck(text, matters=False)  # a formula that uses it is refused
