"""A caveat as a value. Code asks for its code, and only people read its text."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace

from bayesdemog.base import BayesdemogWarning

# The codes that a table's `note` column shows.
NO_DATA = "a rate has no data"
CONFOUNDED = "confounded"
BOUNDARY = "on the boundary"
FOLLOWS_PRIOR = "follows its prior"
EXTRAPOLATED = "extrapolated"
# The chains disagree, hold too little or diverged; or the optimiser stopped short.
NOT_CONVERGED = "not converged"


@dataclass(frozen=True)
class Note:
    """Something to know about a result. Its remedy is one that the model at hand would accept."""

    code: str
    text: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.text} {self.remedy}".strip()


def each_once(notes: Iterable[Note]) -> tuple[Note, ...]:
    """Drop the repeats, and keep the order."""
    return tuple(dict.fromkeys(notes))


def texts(notes: Iterable[Note]) -> list[str]:
    """Spell notes for a public list."""
    return [str(note) for note in each_once(notes)]


def inherited(notes: Iterable[Note], name: str | None = None) -> tuple[Note, ...]:
    """Word a fit's notes for a result that is made of it. `name` tells several fits apart."""
    source = "a fit" if name is None else f"the fit '{name}'"
    lead = f"This rests on {source} with a warning."
    return tuple(replace(note, text=f"{lead} {note.text}") for note in notes)


def warn(notes: Iterable[Note], stacklevel: int = 2) -> None:
    """Raise each note as a warning. `stacklevel` counts from the caller, as in `warnings.warn`."""
    for text in texts(notes):
        warnings.warn(text, BayesdemogWarning, stacklevel=stacklevel + 1)
