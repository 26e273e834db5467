"""All that a user must settle about a data file, and what each answer would give."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesdemog.analysis.commands._layouts import HISTORIES, Attempt, LayoutChoice, attempt
from bayesdemog.base import listing
from bayesdemog.data.histories import LIVE, SECONDARIES, Records, open_questions
from bayesdemog.data.tables import Choice, Question

_FEWEST_PAIRS = 20  # of sightings in a row, to tell counts from states
_FEW_EVENTS = 3  # so few are counts only if each is rarer than the last
_LASTING = 0.25  # Cohen's kappa between an animal's sightings, above which events are states


@dataclass(frozen=True)
class OpenQuestion:
    """A question, with what comes of each of its choices."""

    question: Question
    results: tuple[Attempt, ...]
    must_be_answered: bool


def doubts_of(chosen: Attempt) -> list[Question]:
    """Give the questions that do not stop the reader."""
    if chosen.records is None:
        return []
    return [*open_questions(chosen.records), *counts_question(chosen)]


def counts_question(chosen: Attempt) -> list[Question]:
    """Offer to merge events that may count captures, as an animal keeps none for long."""
    records = chosen.records
    if records is None or chosen.layout != HISTORIES or "recode" in chosen.options:
        return []
    events = records.codes[1:]
    is_live = records.kind == LIVE and SECONDARIES not in records.varying
    if not is_live or len(events) < 2 or not all(map(str.isdecimal, events)):
        return []
    if not _may_be_counts(records):
        return []
    choices = (
        Choice({"recode": {code: "1" for code in events if code != "1"}}, "if they count captures"),
        Choice({"recode": {events[0]: events[0]}}, "if they are states"),
    )
    text = f"The events {listing(events)} could be states, or the number of captures."
    return [Question("counts", text, choices)]


def _may_be_counts(records: Records) -> bool:
    """Say whether an animal's successive events agree little more than by chance."""
    totals = records.event_counts[:, 2:].sum(axis=0)
    if len(totals) <= _FEW_EVENTS and (np.diff(totals) >= 0).any():
        return False
    record, t = (records.events > 0).nonzero()
    seen = records.events[record, t]
    follows = np.flatnonzero(np.diff(record) == 0)
    weights = records.frequency[record[follows]]
    if weights.sum() < _FEWEST_PAIRS:
        return len(records.codes) > 3
    before = seen[follows]
    after = seen[follows + 1]
    shares = [np.bincount(x, weights, len(records.codes)) for x in (before, after)]
    by_chance = shares[0] @ shares[1] / weights.sum() ** 2
    agreement = np.average(before == after, weights=weights)
    return bool(abs(agreement - by_chance) < _LASTING * (1 - by_chance))


def follow_choices(layout_choice: LayoutChoice, stated: Mapping[str, Any]) -> list[OpenQuestion]:
    """Try each choice of each question, beside the likeliest answers to the others."""
    chosen = layout_choice.chosen
    needed = _joined([question for question in chosen.questions if question.choices])
    doubts = doubts_of(chosen)
    known = [*chosen.questions, *doubts]
    listed = []
    for question in (*needed, *doubts):
        options = {key: value for key, value in stated.items() if key != "layout"}
        for other in needed:
            if other is not question:
                options = other.choices[0].added_to(options)
        results = [
            attempt(layout_choice.path, chosen.layout, choice.added_to(options))
            for choice in question.choices
        ]
        listed.append(OpenQuestion(question, tuple(results), question in needed))
        for choice, result in zip(question.choices, results, strict=True):
            listed += _follow_ups(choice, result, known)
    return listed


def _follow_ups(choice: Choice, result: Attempt, known: list[Question]) -> list[OpenQuestion]:
    """Give the questions that arise only after this choice, and add them to `known`."""
    follow_ups = []
    for question in result.questions:
        if question.choices and question not in known:
            known.append(question)
            text = f"Only with {Choice(choice.options, '')}: {question.text}"
            follow_ups.append(OpenQuestion(replace(question, text=text), (), False))
    return follow_ups


def _only_offers_to_drop(question: Question) -> bool:
    return len(question.choices) == 1 and set(question.choices[0].options) == {"drop"}


def _joined(questions: list[Question]) -> list[Question]:
    """Make one question of those that only offer to drop rows, as a file has `drop` once."""
    dropping = [question for question in questions if _only_offers_to_drop(question)]
    if len(dropping) < 2:
        return questions
    options: dict[str, Any] = {}
    for question in dropping:
        options = question.choices[0].added_to(options)
    text = " ".join(question.text for question in dropping)
    joined = Question(dropping[0].code, text, (Choice(options, "to leave all those rows out"),))
    return [*(question for question in questions if question not in dropping), joined]
