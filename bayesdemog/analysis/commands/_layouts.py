"""Try every layout on a data file, and follow each reader's questions to their end."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bayesdemog.analysis.files import load_data
from bayesdemog.base import BayesdemogError, counted
from bayesdemog.data.fates import layout_by_headings, top_rows
from bayesdemog.data.formats import has_time_heading
from bayesdemog.data.histories import LIVE, NEST, Records
from bayesdemog.data.readers import LAYOUTS, holds_histories, layout_named
from bayesdemog.data.tables import Choice, Question, QuestionsError, matching, questions_of

HISTORIES = "histories"

# In the order in which they are preferred, when the headings fit several.
_ROWS = {
    "sightings": "each row is an animal and a time at which it was seen",
    "known-fates": "each row is a time at risk that ends in a known fate",
    "nests": "the rows give the days on which nests were visited, and their fates",
    "recoveries": "each row has the time of marking, and any time of being found dead",
    "m-array": "the rows count releases by the occasion on which they were next met",
    "daily": "each row is a day on which a mother was seen, with or without her pup",
    HISTORIES: "each row is a history, with an event for each occasion",
}
_COLUMN_OPTIONS = {"id", "date", "entered", "last_alive", "fate", "released", "found", "pup"}
_MOST_ROUNDS = 12
_LARGE_BYTES = 5_000_000  # a larger file is read only until one layout fits
_DAYS = Question(
    "days",
    "For how many days of its life is a pup followed?",
    (Choice({"days": 30}, "for its first 30 days; write your own number"),),
)


@dataclass(frozen=True)
class Attempt:
    """What one layout makes of a file, when each question gets its likeliest answer."""

    layout: str
    options: Mapping[str, Any]  # with those answers
    questions: tuple[Question, ...]
    records: Records | None  # None if the file must be corrected first

    @property
    def n_unnamed(self) -> int:
        """The number of its columns that were not found by their headings."""
        firsts = [question.choices[0] for question in self.questions if question.choices]
        return sum(not _COLUMN_OPTIONS.isdisjoint(choice.options) for choice in firsts)

    @property
    def drops_rows(self) -> bool:
        """Whether some rows are impossible in this layout."""
        return any("drop" in x.choices[0].options for x in self.questions if x.choices)

    @property
    def fits(self) -> bool:
        """Whether it gives data that say something of survival, with one column guessed at most."""
        if self.records is None or self.n_unnamed > 1:
            return False
        if self.layout == HISTORIES:
            return all(question.code != "repeated id" for question in self.questions)
        is_met_again = (self.records.events > 0).sum(axis=1) > 1
        return bool(is_met_again.any())

    @property
    def size(self) -> str:
        """The numbers of animals and occasions, in words."""
        if self.records is None:
            return "the file must be corrected first"
        noun = "nest" if self.records.kind == NEST else "animal"
        animals = counted(self.records.n_animals, noun)
        return f"{animals} on {counted(self.records.n_occasions, 'occasion')}"


@dataclass(frozen=True)
class LayoutChoice:
    """The layout that was chosen for a file and why, with the others that fit."""

    path: Path
    chosen: Attempt
    reason: str
    others: tuple[Attempt, ...] = ()

    def lines(self) -> list[str]:
        """Name the layout, the reason for it, and the other layouts that fit."""
        lines = [f'The layout is "{self.chosen.layout}": {self.reason}.']
        for other in self.others:
            lines.append(
                f"--set layout={other.layout} fits too ({other.size}), if {_ROWS[other.layout]}."
            )
        return lines

    def error(self, questions: list[Question]) -> BayesdemogError:
        """Give an error with all the questions, and the layout in which they arose."""
        return BayesdemogError(
            "\n".join([str(QuestionsError(questions, str(self.path))), *self.lines()])
        )


def attempt(path: Path, layout: str, options: Mapping[str, Any]) -> Attempt:
    """Read a file again with the likeliest answers, until it is read or no answer helps."""
    questions: list[Question] = []
    if layout == "daily" and "days" not in options:
        questions.append(_DAYS)
        options = _DAYS.choices[0].added_to(options)
    for _ in range(_MOST_ROUNDS):
        try:
            records, _ = load_data({**options, "layout": layout, "path": str(path)}, Path())
        except BayesdemogError as error:
            asked = [_without_place(question, path) for question in questions_of(error)]
        else:
            return Attempt(layout, options, tuple(questions), records)
        answerable = [x for x in asked if x.choices and x not in questions]
        answered = dict(options)
        for question in answerable:
            answered = question.choices[0].added_to(answered)
        if answered == options:
            questions += [question for question in asked if question not in questions]
            break
        # A bad row may only follow from a question that is still open, so it waits for the answer.
        questions += answerable
        options = answered
    return Attempt(layout, options, tuple(questions), None)


def _without_place(question: Question, path: Path) -> Question:
    return replace(question, text=question.text.removeprefix(f"{path}: "))


def choose_layout(path: Path, stated: Mapping[str, Any]) -> LayoutChoice:
    """Choose among the layouts that take the stated options, by headings and then by trial."""
    options = {key: value for key, value in stated.items() if key != "layout"}
    if "layout" in stated:
        layout = layout_named(str(stated["layout"]))
        return LayoutChoice(path, attempt(path, layout, options), "that was stated")
    order, favoured = _candidates(path, options)
    attempts: list[Attempt] = []
    for layout in order:
        attempts.append(attempt(path, layout, options))
        if attempts[-1].fits and path.stat().st_size > _LARGE_BYTES:
            break
    fitting = sorted((x for x in attempts if x.fits), key=lambda x: x.n_unnamed)
    chosen = attempts[0]
    keeps_first = (favoured and chosen.fits) or _headings_decide(chosen, favoured)
    if fitting and not keeps_first:
        chosen = fitting[0]
    reason = _reason(chosen)
    others = [x for x in fitting if x is not chosen and not x.n_unnamed and not x.drops_rows]
    if favoured and chosen is not attempts[0]:
        reason += f'. Its headings also suggest "{attempts[0].layout}", which its rows do not fit'
    return LayoutChoice(path, chosen, reason, tuple(others))


def _reason(chosen: Attempt) -> str:
    rows = _ROWS[chosen.layout]
    if chosen.n_unnamed:
        return (
            f"that is a guess, as some headings are unknown. It is right only if {rows}. Counts "
            "of animals and covariates by year have no layout, and belong in other tables of an "
            "analysis file"
        )
    if chosen.layout != HISTORIES:
        return rows
    if chosen.records is None:
        return "no other layout fits the file"
    return rows if chosen.records.kind == LIVE else "the file says what it holds"


def _headings_decide(first: Attempt, favoured: bool) -> bool:
    """Say whether the headings are too telling for a bad row to make this another layout."""
    return favoured and first.layout in ("known-fates", "nests", "m-array", "daily")


def _candidates(path: Path, options: Mapping[str, Any]) -> tuple[list[str], bool]:
    """Order the layouts to try, and say whether the headings point to the first."""
    keys = options.keys() - {"select"}
    order = [layout for layout in _ROWS if keys <= LAYOUTS[layout][1].model_fields.keys()]
    headers = top_rows(path, options.get("sheet"), True)
    if not order or not headers:
        return [HISTORIES], True
    headed = layout_by_headings(path, options.get("sheet"))
    has_times = any(map(has_time_heading, headers))
    if any(matching(names, ["mother"]) and matching(names, ["pup"]) for names in headers):
        headed = headed or "daily"
    if HISTORIES in order and holds_histories(path, options):
        first = HISTORIES
    else:
        # `read_histories` would only hand the table on to one of the others.
        order = [layout for layout in order if layout != HISTORIES or not headed]
        first = headed or ("sightings" if has_times else "")
    if first not in order:
        return sorted(order, key=lambda layout: layout != HISTORIES) or [HISTORIES], False
    return sorted(order, key=lambda layout: layout != first), True
