"""Notes on what could change the estimates, and the warnings that go with them."""

import inspect
import warnings
from collections.abc import Iterable

from bayesdemog.base import BayesdemogWarning
from bayesdemog.data.tables._questions import Choice, Question

CHECK = "Check: "


class Doubt(str):
    """A note that the user must look at. It is text, so a saved fit keeps it, with its question."""

    question: Question


class RoleNote(str):
    """The note on which column got which role. It `is_plain` if each was headed as its role."""

    is_plain: bool


def doubt(text: str, code: str = "doubt", choices: Iterable[Choice] = ()) -> Doubt:
    """Make a note of a question that does not stop the reader. The choices are spelt after it."""
    question = Question(code, text, tuple(choices))
    note = Doubt(f"{CHECK}{question}")
    note.question = question
    return note


def doubts_in(notes: Iterable[str]) -> list[Question]:
    """Give the questions behind a reader's notes."""
    return [note.question for note in notes if isinstance(note, Doubt)]


def warn_of(texts: Iterable[str]) -> None:
    """Warn of each, at the user's own line of code."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("bayesdemog."):
        frame = frame.f_back
        level += 1
    for text in texts:
        warnings.warn(text, BayesdemogWarning, stacklevel=level)
