"""Find the histories in a table: one column of them, or one column for each occasion."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdemog.base import BayesdemogError, limits, listing
from bayesdemog.data.formats._codes import Events, event_code
from bayesdemog.data.formats._occasion_columns import (
    WRITTEN_PREFIX,
    Members,
    check_none_missed,
    find_occasions,
    in_order,
    numbered_series,
    with_centuries,
)
from bayesdemog.data.formats._options import HistoryOptions
from bayesdemog.data.formats._roles import ID_NAMES, MARK_NAMES
from bayesdemog.data.histories import NO_SURVEY_CODE, NOT_SEEN_CODE
from bayesdemog.data.tables import (
    SPREADSHEET_ERROR,
    Choice,
    Column,
    Grid,
    Question,
    QuestionsError,
    Table,
    check_occasions,
    column_name,
    matching,
    position,
)

HISTORY_NAMES = (
    "ch",
    "history",
    *(f"{kind}{gap}history" for kind in ("capture", "encounter") for gap in "_. "),
)
_SCIENTIFIC = re.compile(r"\d([.,]\d*)?e\+\d+", re.IGNORECASE)
_INTEGER = re.compile(r"0|[1-9][0-9]*")
_SPREADSHEET_DIGITS = 15


def looks_like_header(names: list[str], options: HistoryOptions) -> bool:
    """Say whether a row of cells could name the histories' columns."""
    if isinstance(options.history, list):
        return all(matching(names, [column_name(name)]) for name in options.history)
    if matching(names, [column_name(options.history)] if options.history else HISTORY_NAMES):
        return True
    series = numbered_series(names)
    return any(_could_head_occasions(prefix, members, names) for prefix, members in series.items())


def _could_head_occasions(prefix: str, members: Members, names: list[str]) -> bool:
    """Say whether the numbered cells among a row's `names` are headings, and not events."""
    labels = [label for _, label in members]
    if len(labels) < 2 or len(set(labels)) < len(labels):
        return False
    if prefix:
        return NOT_SEEN_CODE not in names
    places = [position(label) or 0 for label in labels]
    if all(1800 < place < 2300 for place in places) or not any(places):
        return True
    if len(places) == 2:
        return False
    # Such as 20110503, or a spreadsheet's number for that day.
    are_days = min(places) > 30_000 and (np.diff(places) > 0).all()
    if are_days and matching(names, (*ID_NAMES, *MARK_NAMES)):
        return True
    is_count = places == list(range(1, len(places) + 1))
    return is_count and any(re.search(r"[^\W\d]{2}", name) for name in names)


def pop_events(table: Table, options: HistoryOptions) -> Events:
    """Remove the history columns from the table, and give their events."""
    if not table.has_header:
        return _without_header(table, options)
    stated = options.history
    if isinstance(stated, list) and len(stated) > 1:
        columns = [table.pop(name, "history") for name in stated]
        members = next(iter(numbered_series([c.name for c in columns]).values()), [])
        if len(members) != len(columns):
            members = [(column.name, column.name) for column in columns]
        return _labelled(columns, members, with_centuries(members, table.notes), options)

    stated = column_name(stated[0] if isinstance(stated, list) else stated) if stated else None
    prefixed = [
        members
        for prefix, members in numbered_series(table.names).items()
        if stated and prefix.rstrip("_. ") == stated.rstrip("_. ") and len(members) > 1
    ]
    if stated in table.names or not prefixed:
        if column := table.pop_role("history", stated, HISTORY_NAMES):
            return _from_strings(column, options)
        prefixed = [find_occasions(table, options)]
    if len(prefixed) > 1:
        raise BayesdemogError(
            f"several sets of columns begin with '{stated}'. List the occasions' ones in history."
        )
    members = in_order(with_centuries(prefixed[0], table.notes), table.notes)
    is_own = members[0][0].startswith(WRITTEN_PREFIX)
    if not is_own:
        check_none_missed(table, members, options)
    if stated is None:
        table.roles["history"] = f"'{members[0][0]}' to '{members[-1][0]}'"
    columns = [table.pop(name, "history") for name, _ in members]
    return replace(_labelled(columns, prefixed[0], members, options), is_own=is_own)


def _labelled(
    columns: list[Column], written: Members, members: Members, options: HistoryOptions
) -> Events:
    events = _from_columns(columns, [label for _, label in members], options)
    endings = dict(written)
    return replace(events, endings=[endings[name] for name, _ in members])


def _without_header(table: Table, options: HistoryOptions) -> Events:
    """Take the first columns as the histories, and the last as those named in `covariates`."""
    names = options.covariates or []
    n = len(table.columns) - len(names)
    if options.history or n < 1:
        raise BayesdemogError(
            "the table has no header to take these names from. Add one, or set header=True."
        )
    columns = table.columns[:n]
    table.columns = table.columns[n:]
    for column, name in zip(table.columns, names, strict=True):
        column.name = column_name(name)
    table.notes.append(f"The table has no header; {n} of its columns were read as the histories.")
    if n == 1:
        return _from_strings(columns[0], options)
    if options.header is None:
        _check_first_row_is_no_header(columns)
    if options.n_occasions != n:
        _check_all_are_occasions(columns, options)
    return _from_columns(columns, None, options)


def _check_first_row_is_no_header(columns: list[Column]) -> None:
    """Ask about a first row that counts from 0 or 1, as a header would."""
    n = len(columns)
    first_row = [event_code(column.texts[column.codes[0]]) for column in columns]
    if n > 2 and any(first_row == [str(start + t) for t in range(n)] for start in (0, 1)):
        text = f"{columns[0].unit} {columns[0].lines[0]} could be a header or a history."
        choices = (
            Choice({"header": True}, "for the first"),
            Choice({"header": False}, "for the second"),
        )
        raise QuestionsError([Question("header", text, choices)])


def _check_all_are_occasions(columns: list[Column], options: HistoryOptions) -> None:
    """Refuse a column without a heading whose codes are unlike those of the other columns."""
    n = len(columns)
    n_rows = len(columns[0].codes)
    codes = [{event_code(text) for text in column.texts} for column in columns]
    for j, column in enumerate(columns):
        only_here: set[str] = set()
        if n < 100 or j in (0, n - 1):
            only_here = codes[j].difference(*codes[:j], *codes[j + 1 :])
        has_absences = bool(codes[j] & {NOT_SEEN_CODE, NO_SURVEY_CODE, *options.recode})
        is_unlike = any(len(code) > 1 or code.isalpha() for code in only_here)
        if has_absences:
            is_foreign = is_unlike and len(only_here) > 2
        else:  # such as ids, sexes or frequencies
            is_foreign = is_unlike or len(only_here) > 1 or (j == n - 1 and n_rows >= 8)
        if is_foreign or max(map(len, codes[j])) > 4:
            raise BayesdemogError(
                f"there is no header, and column {column.name} ({listing(column.texts, 4)}) does "
                "not look like an occasion. Add a header, or name the columns after the "
                'histories, as in covariates=["freq", "sex"]. If every column is an occasion, set '
                f"n_occasions={n}."
            )


def check_size(n_rows: int, n: int, stated: int | None = None) -> None:
    """Refuse histories past the limits, or of another length than was stated."""
    check_occasions(n)
    limits.check(
        n_rows * n, limits.CELLS, "cells of history", "Pool equal histories with a frequency."
    )
    if stated not in (None, n):
        raise BayesdemogError(f"n_occasions is {stated}, but the histories have {n}. Correct one.")


def check_codes(n: int) -> None:
    """Refuse more event codes than any study has."""
    limits.check(
        n, limits.EVENTS, "distinct event codes", "Check which columns hold the histories."
    )


def _from_columns(
    columns: list[Column], labels: list[str] | None, options: HistoryOptions
) -> Events:
    check_size(len(columns[0].codes), len(columns), options.n_occasions)
    index: dict[str, int] = {}
    cells = np.empty((len(columns[0].codes), len(columns)), np.int16)
    for t, column in enumerate(columns):
        numbers = [index.setdefault(event_code(text), len(index)) for text in column.texts]
        check_codes(len(index))
        cells[:, t] = np.array(numbers)[column.codes]
    if _ends_in_totals(cells, list(index)):
        columns[0].fail(len(cells) - 1, "this row holds the totals of the others. Remove it.")
    return Events(cells, list(index), labels, columns[0])


def _ends_in_totals(cells: NDArray[np.int16], codes: list[str]) -> bool:
    """Say whether the last row holds the sums of the rows above it."""
    values = np.array([int(code) if re.fullmatch("[0-9]{1,9}", code) else -1 for code in codes])
    last_row = values[cells[-1]]
    if last_row.max() <= 1 or len(cells) <= 4 or values.min() < 0:
        return False
    sums = [np.bincount(column[:-1], minlength=len(values)) @ values for column in cells.T]
    return np.array_equal(sums, last_row)


def _from_strings(column: Column, options: HistoryOptions) -> Events:
    """Split each history into characters, or at commas or spaces if it has them."""
    texts = [text.strip("'") for text in column.texts]  # a leading quote keeps a spreadsheet off
    column.refuse(
        [not text.strip(", ") for text in texts],
        lambda _: "the history is empty. Fill it in, or remove the row.",
    )
    column.refuse(
        [bool(SPREADSHEET_ERROR.fullmatch(text)) for text in texts],
        lambda text: f"{text} is a spreadsheet's error, not a history. Correct the cell.",
    )
    texts = _undo_spreadsheet(column, texts, options)
    separator = next((mark for mark in ", " if any(mark in text for text in texts)), "")
    lengths = np.array([text.count(separator) + 1 if separator else len(text) for text in texts])
    n = int(np.bincount(lengths[column.codes]).argmax())
    column.refuse(
        lengths != n,
        lambda text: (
            f"the histories are ragged: '{text[:60]}' differs in length from the usual {n} "
            "occasions. Correct it."
        ),
    )
    check_size(len(column.codes), n, options.n_occasions)
    cells: NDArray[np.integer]
    if separator:
        grid = Grid.from_rows((0, text.split(separator)) for text in texts)
        cells = grid.cells
        codes = list(grid.texts)
    else:
        cells, codes = _characters("".join(texts))
    check_codes(len(codes))
    codes = [text if text in options.recode else event_code(text) for text in codes]
    return Events(cells.astype(np.int16).reshape(-1, n)[column.codes], codes, None, column)


def _characters(text: str) -> tuple[NDArray[np.integer], list[str]]:
    """Give each character's index among the distinct ones, and those."""
    encoding, kind = ("ascii", "u1") if text.isascii() else ("utf-32-le", "<u4")
    points = np.frombuffer(text.encode(encoding, "surrogatepass"), kind)
    present = pd.unique(points)
    check_codes(len(present))
    lookup = np.zeros(int(present.max()) + 1, np.int16)
    lookup[present] = np.arange(len(present))
    return lookup[points], [chr(point) for point in present]


def _undo_spreadsheet(column: Column, texts: list[str], options: HistoryOptions) -> list[str]:
    """Look for histories that were treated as numbers; restore their zeros if asked to."""
    advice = "Import the original again, with the column formatted as text."
    column.refuse(
        [bool(_SCIENTIFIC.fullmatch(text)) for text in texts],
        lambda text: (
            f"a spreadsheet turned this history into the number {text}, and its later digits "
            f"are lost. No option can restore them. {advice}"
        ),
    )
    if not all(_INTEGER.fullmatch(text) for text in texts):
        return texts
    lengths = np.array([len(text) for text in texts])
    longest = int(lengths.max())
    stated = options.n_occasions
    is_rounded = not any(text[_SPREADSHEET_DIGITS:].strip("0") for text in texts)
    if longest > _SPREADSHEET_DIGITS and is_rounded and lengths.min() != stated:
        row = int((lengths == longest)[column.codes].argmax())
        text = (
            f"{column.unit} {column.lines[row]}, column '{column.name}': every history has only "
            f"zeros after its first {_SPREADSHEET_DIGITS} digits, as when a spreadsheet has lost "
            f"the later digits. {advice}"
        )
        choices = []
        if lengths.min() == longest:
            choices.append(Choice({"n_occasions": longest}, "if they are right"))
        raise QuestionsError([Question("rounded histories", text, tuple(choices))])
    if stated and stated >= longest:
        check_size(len(column.codes), stated)
        return [text.zfill(stated) for text in texts]
    if (is_short := (lengths < longest)[column.codes]).any():
        row = int(is_short.argmax())
        text = (
            f"{column.unit} {column.lines[row]}, column '{column.name}': the histories are ragged: "
            f"{column.strings()[row]} is shorter than the longest, and none begins with 0, as "
            "when a spreadsheet has removed the leading zeros."
        )
        outcome = "(or the true number) to restore them"
        restore = Choice({"n_occasions": longest}, outcome)
        raise QuestionsError([Question("leading zeros", text, (restore,))])
    return texts
