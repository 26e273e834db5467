"""The package's error and warning, and the wording that their messages share."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice


class BayesdemogError(ValueError):
    """A mistake in data, a model or a setting. The message says where, and what to do."""


class BayesdemogWarning(UserWarning):
    """A result that should be looked at before it is used."""


def explained(error: BayesdemogError | OSError) -> str:
    """Give an error's message; the system's, as when numba cannot write its cache, get a remedy."""
    if isinstance(error, BayesdemogError):
        return str(error)
    return f"{error}. Check the disk and its free space, and run it again."


def listing(items: Iterable[object], limit: int = 12) -> str:
    """Join items for a message, cutting a long list short."""
    shown = [str(item) for item in islice(items, limit + 1)]
    if len(shown) > limit:
        shown[limit] = "..."
    return ", ".join(shown) or "none"


def counted(n: int, noun: str, plural: str | None = None) -> str:
    """Give a number with its noun, as in "1 animal" and "1,200 animals"."""
    if n == 1:
        return f"1 {noun}"
    return f"{n:,} {plural or noun + 's'}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """Give a sentence that names the nearest known name, if any, and the choices."""
    choices = [str(item) for item in known]
    folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(str(name).casefold(), folded, n=1)
    guess = f"Did you mean '{folded[nearest[0]]}'? " if nearest else ""
    return f"{guess}Choose from: {listing(choices, 20)}."
