"""What a reader cannot settle, as values: questions, their choices, and the error of one pass."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from bayesdemog.base import BayesdemogError

REFUSED = "refused"  # the code of an error that offers no choice


@dataclass(frozen=True)
class Choice:
    """Options that answer a question.

    `outcome` ends the sentence "Set these options ...", as "to leave those rows out" or "if each
    is one animal" does.
    """

    options: Mapping[str, Any]
    outcome: str

    def __str__(self) -> str:
        settings = " and ".join(f"{key}={_spelt(value)}" for key, value in self.options.items())
        return f"{settings} {self.outcome}".strip()

    def added_to(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Give a reader's options with this choice made. Tables and `drop` keep what they had."""
        merged = dict(options)
        for key, value in self.options.items():
            earlier = merged.get(key)
            if isinstance(value, Mapping) and isinstance(earlier, Mapping):
                merged[key] = {**earlier, **value}
            elif key == "drop" and earlier:
                merged[key] = list(dict.fromkeys([*earlier, *value]))
            else:
                merged[key] = value
        return merged


@dataclass(frozen=True)
class Question:
    """Something that only the user can settle.

    `text` gives the place, the cause and any remedy by hand. The likeliest choice comes first. A
    bad row that must be corrected is a question without choices.
    """

    code: str
    text: str
    choices: tuple[Choice, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "choices", tuple(self.choices))

    def __str__(self) -> str:
        if not self.choices:
            return self.text
        return f"{self.text} Set {', or '.join(map(str, self.choices))}."


class QuestionsError(BayesdemogError):
    """All the questions and bad rows that one pass over a table met."""

    def __init__(self, questions: Iterable[Question], place: str = "") -> None:
        self.questions = tuple(questions)
        self.place = place
        if len(self.questions) == 1:
            text = str(self.questions[0])
        else:
            numbered = [f"{k}. {question}" for k, question in enumerate(self.questions, 1)]
            text = "\n".join([f"there are {len(numbered)} things to settle.", *numbered])
        super().__init__(f"{place}: {text}" if place else text)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.questions, self.place), {"args": self.args}


class BadCellsError(QuestionsError):
    """Cells that must be corrected. A reader may go on without the rows on these `lines`."""

    lines: Sequence[int] = ()


_asked: ContextVar[list[Question] | None] = ContextVar("asked", default=None)


def ask(question: Question) -> None:
    """Put a question to the user.

    Within `one_pass` this returns, and the caller goes on with the likeliest answer, so as to
    find the other questions. Anywhere else it raises at once.
    """
    asked = _asked.get()
    if asked is None:
        raise QuestionsError([question])
    if question not in asked:
        asked.append(question)


def stop_if_asked() -> None:
    """End the pass here if it has questions, as what follows would only rest on guesses."""
    if asked := _asked.get():
        raise QuestionsError(asked)


@contextmanager
def one_pass(place: str) -> Iterator[None]:
    """Gather what the block asks, and any error that ends it, into one error with this place."""
    asked: list[Question] = []
    token = _asked.set(asked)
    try:
        yield
    except BayesdemogError as error:
        asked += [question for question in questions_of(error) if question not in asked]
    finally:
        _asked.reset(token)
    if asked:
        raise QuestionsError(asked, place) from None


def questions_of(error: BayesdemogError) -> tuple[Question, ...]:
    """Give the questions of any of the package's errors; a plain one has one, without choices."""
    if isinstance(error, QuestionsError):
        return error.questions
    return (Question(REFUSED, str(error)),)


def _spelt(value: Any) -> str:
    """Spell an option's value as in Python, with double quotes."""
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_spelt(k)}: {_spelt(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_spelt, value)) + "]"
    return str(value)
