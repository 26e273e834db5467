"""Notes on what could change the estimates, and the warnings that go with them."""

import inspect
import warnings
from collections.abc import Iterable

from bayesdemog.base import BayesdemogWarning

CHECK = "Check: "


def doubt(text: str) -> str:
    """Mark a note as one that the user must look at. It stays text, so a saved fit keeps it."""
    return CHECK + text


def warn_of(texts: Iterable[str]) -> None:
    """Warn of each, at the user's own line of code."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("bayesdemog."):
        frame, level = frame.f_back, level + 1
    for text in texts:
        warnings.warn(text, BayesdemogWarning, stacklevel=level)
