"""Ids that are no single animal's: empty, "unknown", or rounded by a spreadsheet."""

import re
from collections import Counter

import numpy as np

from bayesdemog.base import BayesdemogError, Flags, listing
from bayesdemog.data.rows._headings import Subject
from bayesdemog.data.rows._options import RowOptions
from bayesdemog.data.tables import (
    MISSING,
    SPREADSHEET_ERROR,
    Choice,
    Column,
    Question,
    ask,
    doubt,
)

_UNMARKED = (
    r"(un|not?)[\W_]*"
    r"(k|kn|known|kown|know|id|(identif|tag|mark|read|ring|band|brand|collar|record|name)[a-z]*)"
)
_NO_NAME = r"none|missing|illegible|(tag|ring|band|collar)[\W_]*lost|lost[\W_]*(tag|ring|band)"
# Beside other words it may be part of a name or of a colour code, as in "Missing Tip".
_BESIDE = (
    r"id|tag|ring|band|collar|number|name|animal|individual|bird|seal|whale|fish|nest|adult|"
    r"juvenile|juv|chick|pup|calf|female|male|mother"
)
_NOBODY = re.compile(
    rf"[\W_]+|\W*(({_BESIDE})[\W_]*)*({_UNMARKED}|{_NO_NAME})([\W_]*({_BESIDE}))*[\W_]*",
    re.IGNORECASE,
)
_DIGIT = re.compile(r"\d")
_FILLER = re.compile(r"0+|-?9{2,}|-[19]")
_SCIENTIFIC = re.compile(r"^[1-9](?:[.,]([0-9]+))?([eE])\+([0-9]{2})$", re.MULTILINE)
_LONG_NUMBER = re.compile(r"^[0-9]{12,}$", re.MULTILINE)
_SPREADSHEET_DIGITS = 15


def unidentified_rows(
    parts: list[Column],
    names: list[Column],
    options: RowOptions,
    subject: Subject,
    notes: list[str],
) -> Flags:
    """Mark the rows to leave out. Of the `parts` of an id, `names` are the animal's own."""
    listed = {text.casefold() for text in options.unidentified or ()}
    if "" in listed:
        listed |= MISSING
    is_listed = np.zeros(len(parts[0].codes), bool)
    if listed:
        for part in parts:
            is_listed |= np.array([text.casefold() in listed for text in part.texts])[part.codes]
    if is_listed.all():
        raise BayesdemogError("unidentified lists every id, so no animal is left. Correct it.")
    if is_listed.any():
        notes.append(parts[0].left_out(is_listed, "not identified"))

    is_nobody = is_listed.copy()
    for part in parts:
        suspects = _suspects(part, listed, options, subject, notes) if part in names else []
        is_nobody |= _ask_about(part, suspects, ~is_listed, options, subject)
    return is_listed if is_nobody.all() else is_nobody


def _suspects(
    ids: Column, listed: set[str], options: RowOptions, subject: Subject, notes: list[str]
) -> list[str]:
    """Give the ids to ask about, as they may be nobody's. Note those that are only in doubt."""
    if options.unidentified == []:
        return []
    suspects = [text for text in _placeholders(ids, subject) if text.casefold() not in listed]
    if options.unidentified:
        if suspects:
            text = f"The ids {listing(suspects)} may be no {subject.noun}'s, but were read as such."
            choice = _leaving_out([*options.unidentified, *suspects])
            notes.append(doubt(text, "unidentified", [choice]))
        return []
    if not subject.is_sighted:
        return suspects
    odd = _odd_ids(ids, suspects)
    if suspects or not ids.is_filled().all():
        return suspects + odd
    if odd:
        notes.append(_doubt_of(odd))
    return []


def _placeholders(ids: Column, subject: Subject) -> list[str]:
    """Give the ids such as "unknown", which would pass for one long-lived animal."""
    n_rows = np.bincount(ids.codes)
    # Outside sightings, a single such row is one animal whatever its name.
    texts = ids.texts if subject.is_sighted else ids.texts[n_rows > 1]
    return [
        text
        for text in texts
        if not text.isdigit()
        and len(text) < 60
        and text.lower() not in MISSING
        and (_NOBODY.fullmatch(text) or SPREADSHEET_ERROR.fullmatch(text))
    ]


def _ask_about(
    ids: Column, suspects: list[str], is_open: Flags, options: RowOptions, subject: Subject
) -> Flags:
    """Ask about the suspects and the empty ids together, and mark their rows."""
    is_empty = ~ids.is_filled() & is_open
    is_bad = is_empty | np.isin(ids.codes, np.flatnonzero(np.isin(ids.texts, suspects)))
    if not is_bad.any():
        return is_bad
    problems = []
    listed = [*(options.unidentified or ()), *suspects]
    if suspects:
        problems.append(f"{listing(map(repr, suspects), 20)} may be no {subject.noun}'s name")
    if is_empty.any():
        problems.append("the id is missing")
        listed.append("")
    choices = [_leaving_out(listed)]
    if not subject.is_sighted:
        choices.append(Choice({"id": False}, f"if each row is another {subject.noun}"))
    if not is_empty.any():
        choices.append(Choice({"unidentified": []}, f"if each such name is one {subject.noun}"))
    text = f"{ids.place(is_bad)}: {', and '.join(problems)}. Fill it in if it is known."
    ask(Question("unidentified", text, tuple(choices)))
    return is_bad


def _leaving_out(texts: list[str]) -> Choice:
    return Choice({"unidentified": texts}, "to leave those rows out")


def _odd_ids(ids: Column, suspects: list[str]) -> list[str]:
    """Give a filler such as 0 or 999, and a repeated word among ids that have numbers."""
    known = {*suspects}
    counts = zip(ids.texts, np.bincount(ids.codes).tolist(), strict=True)
    n_rows = {text: n for text, n in counts if text not in known and text.lower() not in MISSING}
    words = [text for text in n_rows if not text.isdigit() and not _DIGIT.search(text)]
    odd = [text for text in n_rows if text[0] in "09-" and _is_filler(text, n_rows)]
    if len(words) <= 0.3 * len(n_rows):
        odd += [text for text in words if n_rows[text] > 1 and len(text) < 40]
    return odd


def _doubt_of(odd: list[str]) -> str:
    quoted = listing((f'"{text}"' for text in odd), 20)
    choices = [_leaving_out(odd), Choice({"unidentified": []}, "if each is one animal")]
    text = f"The ids {quoted} are unlike the others, and were read as animals."
    return doubt(text, "unidentified", choices)


def _is_filler(text: str, ids: dict[str, int]) -> bool:
    """Say whether an id is such as 0, -1 or 999, and no part of a series."""
    if len(text) >= 40 or not _FILLER.fullmatch(text):
        return False
    if text[0] == "-":
        return True
    if text[0] == "0":
        return len(ids) > 3 and not any(x.lstrip("0") == "1" for x in ids)
    lengths = Counter(len(x) for x in ids if x.isdigit())
    return lengths[len(text)] == 1 and str(int(text) - 1) not in ids


def check_not_rounded(ids: Column) -> None:
    """Refuse long numbers, such as those of PIT tags, that have lost their last digits."""
    # One long string is many times faster than millions of short ones.
    joined = "\n".join(ids.texts)
    scientific = list(_SCIENTIFIC.finditer(joined))
    rounded = [match[0] for match in scientific if _lacks_digits(match)]
    if 2 * len(rounded) <= len(scientific):  # a tenth of all whole tags end in a zero
        rounded = []
    long_numbers = _LONG_NUMBER.findall(joined)
    padded = [text for text in long_numbers if text.endswith("000000")]
    if 2 * len(padded) > len(long_numbers):
        rounded += padded
    too_long = [text for text in long_numbers if len(text) > _SPREADSHEET_DIGITS]
    if len(too_long) > 3 and not any(text[_SPREADSHEET_DIGITS:].strip("0") for text in too_long):
        rounded += too_long
    if rounded:
        lost = set(rounded)
        is_bad = np.array([text in lost for text in ids.texts])[ids.codes]
        text = (
            f"{ids.place(is_bad)}: a spreadsheet has rounded ids such as '{rounded[0]}', so "
            "different animals now share one. Take the ids from the original records again, and "
            "keep that column as text."
        )
        ask(Question("rounded ids", text))


def _lacks_digits(number: re.Match[str]) -> bool:
    decimals, letter, exponent = number.groups(default="")
    is_from_r = letter == "e" and int(exponent) < 11  # R writes 100000 as 1e+05
    return len(decimals) < int(exponent) and not is_from_r
