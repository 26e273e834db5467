"""What `bayesdemog run` shows: one screen for each analysis, or everything."""

import shutil
import sys
import textwrap
from collections.abc import Sequence
from typing import NamedTuple, TextIO

from bayesdemog.analysis.runner import SKIPPED, Outcome

_WIDEST = 100
_USUAL_SCREEN = (100, 24)
_FEWEST_FINDINGS = 3
_AROUND = 4  # lines for the heading, the gaps and the next prompt


class Announcement(NamedTuple):
    """An analysis that is about to run: its name and its reader's notes, and all of it."""

    opening: list[str]
    description: str


def show_announcement(announcement: Announcement, verbose: bool) -> None:
    """Name an analysis before it runs, with what its reader inferred; or describe all of it."""
    if verbose:
        print(announcement.description, end="\n\n", flush=True)
    else:
        _show(announcement.opening, sys.stdout)


def show_outcome(outcome: Outcome, is_one_of_several: bool, verbose: bool) -> None:
    """Print its findings, warnings and errors, and where its report is."""
    owner = f"{outcome.name}: " if is_one_of_several else ""
    doubts = list(outcome.warnings)
    if not verbose:
        doubts += outcome.failed_checks
    warnings = [f"Warning: {owner}{text}" for text in doubts]
    errors = [f"Error: {failure.message}" for failure in outcome.failures]
    if verbose or not outcome.text:
        print(outcome.text, end="\n\n" if outcome.text else "", flush=True)
        for text in (*warnings, *errors):
            print(text, file=sys.stderr)
        return
    place = (
        f"The report is {outcome.report}"
        if outcome.report
        else f"The results are in {outcome.folder}"
    )
    if outcome.status == SKIPPED:
        print(f"{outcome.name} is up to date.", flush=True)
    elif outcome.findings:
        *findings, verdict = outcome.findings
        heading = f"\nFindings of {outcome.name}:" if is_one_of_several else "\nFindings:"
        shown = _findings_that_fit(findings, [verdict, *warnings, *errors, place])
        _show([heading, *shown, verdict], sys.stdout)
    _show(warnings, sys.stderr)
    for text in errors:
        print(text, file=sys.stderr)
    print(place, flush=True)


def _findings_that_fit(findings: Sequence[str], others: Sequence[str]) -> list[str]:
    """Keep the first findings that fit on the screen. No warning makes way for one."""
    room = shutil.get_terminal_size(_USUAL_SCREEN).lines - _AROUND - sum(map(_height, others))
    shown = [f"- {text}" for text in findings]
    while len(shown) > _FEWEST_FINDINGS and sum(map(_height, shown)) + 1 > room:
        shown.pop()
    n_left_out = len(findings) - len(shown)
    if n_left_out:
        shown.append(f"- The report has {n_left_out} more.")
    return shown


def _wrapped(text: str) -> list[str]:
    width = min(shutil.get_terminal_size(_USUAL_SCREEN).columns, _WIDEST)
    wrapper = textwrap.TextWrapper(
        width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    lines = []
    for paragraph in text.split("\n"):
        lines += wrapper.wrap(paragraph) or [""]
    return lines


def _height(text: str) -> int:
    return len(_wrapped(text))


def _show(texts: Sequence[str], stream: TextIO) -> None:
    """In a log, each text stays on one line, where a search can find it."""
    for text in texts:
        print("\n".join(_wrapped(text)) if stream.isatty() else text, file=stream, flush=True)
