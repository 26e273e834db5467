"""Event codes as they are written, and those among them that may be no event."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, listing
from bayesdemog.data.histories import NOT_SEEN_CODE
from bayesdemog.data.tables import MISSING, SPREADSHEET_ERROR, Column, doubt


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
    if re.fullmatch(r"[0-9]([.,][0-9]+)?[eE]\+0[0-2]", text):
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

    def fail(cells: NDArray[np.bool_], problem: str) -> None:
        row, t = divmod(int(cells.argmax()), cells.shape[1])
        place, label = written.column, written.labels[t] if written.labels else t + 1
        raise BayesdemogError(f"{place.unit} {place.lines[row]}, occasion {label}: {problem}")

    _check_first_row(written, recode)
    for code in filter(SPREADSHEET_ERROR.fullmatch, open_codes):
        fail(cells_with(code), f"{code} is a spreadsheet's error, not an event. Correct the cell.")
    has_zero = NOT_SEEN_CODE in (recode.get(text, text) for text in written.texts)
    for code in dict.fromkeys(filter(is_mark, open_codes)):
        if code == "-" and "+" in written.texts and has_zero:  # the results of a test
            continue
        meanings = (
            f'Set recode={{"{code}": "0"}} if it means "not seen", recode={{"{code}": "."}} if '
            f'nobody looked, or recode={{"{code}": "{code}"}} if it is a kind of sighting.'
        )
        cells = cells_with(code)
        if not has_zero:
            fail(cells, f"'{code}' is used, and 0 is not, so it may be no sighting. {meanings}")
        if len(cells) > 2 and (filled := cells & cells.all(axis=0)).any():
            fail(filled, f"every row has '{code}' here, so it may be no sighting. {meanings}")
        notes.append(doubt(f"The code '{code}' was read as a kind of sighting. {meanings}"))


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
