"""Event codes as they are written, and those among them that may be no event."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesdemog.base import listing
from bayesdemog.data.histories import (
    DEATH_CODE,
    NO_SURVEY_CODE,
    NOT_SEEN_CODE,
    SECONDARIES,
    Records,
)
from bayesdemog.data.tables import MISSING, SPREADSHEET_ERROR, Choice, Column, Question, ask, doubt


@dataclass
class Events:
    """Events as they are written, with the labels that the file gives the occasions."""

    cells: NDArray[np.int16]  # (rows, occasions), indices of `texts`
    texts: list[str]
    labels: list[str] | None
    column: Column  # gives the rows' places
    endings: list[str] | None = None  # of the columns' headings, where they are not the labels
    is_own: bool = False  # written by this package, so that its codes and roles are settled


def event_code(text: str) -> str:
    """Undo what a spreadsheet or a keyboard does to an event code."""
    if not text.isascii():
        text = re.sub("[\uff01-\uff5e]", lambda x: unicodedata.normalize("NFKC", x[0]), text)
    if re.fullmatch(r"[0-9]([.,][0-9]+)?[eE]\+0[0-3]", text):
        text = f"{float(text.replace(',', '.')):g}"
    whole = re.fullmatch(r"([0-9]+)[.,]0+", text)
    return whole[1] if whole else {"true": "1", "false": "0"}.get(text.lower(), text)


def is_mark(text: str) -> bool:
    """Say whether a code is only a dash, a question mark or the like."""
    return text.lower() not in MISSING and not re.search(r"[\w+]", text)


def check_events(written: Events, recode: Mapping[str, str], notes: list[str]) -> None:
    """Ask about codes that are more likely a gap, an error or a row of units than a sighting."""
    if written.is_own:
        return
    open_codes = [text for text in written.texts if text not in recode]

    def cells_with(code: str) -> NDArray[np.bool_]:
        return np.array([text == code for text in written.texts])[written.cells]

    def ask_at(cells: NDArray[np.bool_], problem: str, choices: tuple[Choice, ...] = ()) -> None:
        row, t = divmod(int(cells.argmax()), cells.shape[1])
        label = written.labels[t] if written.labels else t + 1
        place = f"{written.column.unit} {written.column.lines[row]}, occasion {label}"
        ask(Question("event", f"{place}: {problem}", choices))

    _check_first_row(written, recode)
    for code in filter(SPREADSHEET_ERROR.fullmatch, open_codes):
        problem = f"{code} is a spreadsheet's error, not an event. Correct the cell."
        ask_at(cells_with(code), problem)
    if _is_an_array(written):
        text = "The cells were read as events, but they look like the counts of an m-array."
        notes.append(
            doubt(f'{text} If so, add a column "released" or "never", and use read_m_array.')
        )
    has_zero = NOT_SEEN_CODE in (recode.get(text, text) for text in written.texts)
    for code in dict.fromkeys(filter(is_mark, open_codes)):
        if code == "-" and "+" in written.texts and has_zero:  # the results of a test
            continue
        cells = cells_with(code)
        unseen, unsurveyed, sighting = _meanings(code)
        filled = cells & cells.all(axis=0)
        if not has_zero:
            problem = f"'{code}' is used, and 0 is not, so it may be no sighting."
            ask_at(cells, problem, (unseen, unsurveyed, sighting))
        elif len(cells) > 2 and filled.any():
            problem = f"every row has '{code}' here, so it may be no sighting."
            ask_at(filled, problem, (unseen, unsurveyed, sighting))
        else:
            text = f"The code '{code}' was read as a kind of sighting."
            notes.append(doubt(text, "event", (unseen, unsurveyed, sighting)))
    if not has_zero:
        return
    for code in _fillers(written):
        if code not in recode and not is_mark(code):
            text = (
                f"The code '{code}' fills an occasion and is on no other, but it was read as a "
                "sighting of every animal."
            )
            notes.append(doubt(text, "event", _meanings(code)))


def _is_an_array(written: Events) -> bool:
    """Say whether there is about a row for each column, with many numbers above the diagonal."""
    n_rows, n = written.cells.shape
    numbers = [int(x) if x.isdecimal() and len(x) < 10 else 0 for x in written.texts]
    if not 3 <= n_rows <= n + 1 or max(numbers) < 10 or len(set(numbers)) < 5:
        return False
    return not np.tril(np.array(numbers)[written.cells], -1).any()


def _meanings(code: str) -> tuple[Choice, Choice, Choice]:
    return (
        Choice({"recode": {code: NOT_SEEN_CODE}}, 'if it means "not seen"'),
        Choice({"recode": {code: NO_SURVEY_CODE}}, "if nobody looked"),
        Choice({"recode": {code: code}}, "if it is a kind of sighting"),
    )


def _fillers(written: Events) -> list[str]:
    """Give the codes that fill whole occasions after the first, and stand nowhere else."""
    cells = written.cells
    texts = written.texts
    is_filled = (cells[:100] == cells[0]).all(axis=0) & (len(cells) >= 5)
    is_filled[0] = False
    candidates = [
        k for k in set(cells[0, is_filled]) if texts[k].lower() not in {"0", "1", *MISSING}
    ]
    return [texts[k] for k in candidates if ((cells == k) == (cells[0] == k)).all()]


def final_event_doubts(records: Records, recode: Mapping[str, str]) -> list[str]:
    """Doubt an event that begins no history and ends every one that has it, as a death would."""
    if len(records.codes) < 3 or len(records.codes) > 12 or SECONDARIES in records.varying:
        return []
    n = len(records.codes)
    totals = records.event_counts[:, 1:].sum(axis=0)
    final = records.events[np.arange(len(records.events)), records.last_seen]
    is_open = records.last_seen < records.last
    n_final = np.bincount(final, records.frequency, n)
    n_open = np.bincount(final, records.frequency * is_open, n)
    n_again = (totals - n_final)[1:].sum()
    rate = n_again / max(n_again + n_open.sum() - n_open[totals == n_final].sum(), 1)
    notes: list[str] = []
    for k, code in enumerate(records.codes):
        is_settled = code in ("0", "1", DEATH_CODE, *recode.values())
        if is_settled or totals[k] > n_final[k] or (records.first_events == k).any():
            continue
        if (1 - rate) ** n_open[k] < 0.01:
            text = (
                f"No animal is seen again after the event '{code}', which was read as a sighting "
                "of a live one."
            )
            choices = (
                Choice({"recode": {code: NOT_SEEN_CODE}}, "if it is a death, to leave it out"),
                Choice({"recode": {code: DEATH_CODE}}, "for a family with recovery = true"),
                Choice({"recode": {code: code}}, "if the animal was alive"),
            )
            notes.append(doubt(text, "final event", choices))
    return notes


def _check_first_row(written: Events, recode: Mapping[str, str]) -> None:
    """Refuse a second line of headings: units, dates or dashes where all others have 0 and 1."""
    first = set(written.cells[0].tolist())
    texts = [written.texts[k] for k in first]
    if len(written.cells) < 3 or any(x in recode or x.lower() in MISSING for x in texts):
        return
    others = [text for k, text in enumerate(written.texts) if k not in first]
    is_unlike = all(is_mark(x) or len(x) > 1 for x in texts) and (
        all(map(is_mark, texts)) or all(len(x) < 2 or x.lower() in MISSING for x in others)
    )
    if is_unlike and not np.isin(written.cells[1:], list(first)).any():
        written.column.fail(
            0,
            f"no other row has the codes of this one ({listing(texts, 4)}), so it looks like "
            "units or a second header. Remove it; or if it is an animal, list its codes in recode.",
        )
