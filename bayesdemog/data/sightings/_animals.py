"""Find the column that names the animal, and the names in it that are no animal's."""

import re
from collections import Counter

import numpy as np

from bayesdemog.base import BayesdemogError, listing
from bayesdemog.data.formats import HISTORY_NAMES, ID_NAMES, MARK_NAMES, names_an_animal
from bayesdemog.data.sightings._options import DatedOptions
from bayesdemog.data.tables import MISSING, SPREADSHEET_ERROR, Column, Table, doubt, matching

_NAMES = (*ID_NAMES, *MARK_NAMES, "mother")
_NOBODY = re.compile(
    r"[\W_]+|(un|not?)[\W_]*(k|kn|known|id|(identif|tag|mark|read|ring|band|brand)\w*)\W*|none",
    re.IGNORECASE,
)


def pop_ids(table: Table, options: DatedOptions) -> Column:
    """Remove and give the column of the animals; rows that name none leave the table."""
    usual: tuple[str, ...] = _NAMES
    if not matching(table.names, usual):
        usual = tuple(name for name in table.names if names_an_animal(name, _NAMES))
    ids = table.pop_role("id", options.id, usual)
    if ids is None:
        raise BayesdemogError(
            f"none of the columns {listing(table.names)} is called {listing(_NAMES, 3)}. Name the "
            'right one with id="...".'
        )
    if options.id is None and len(ids.texts) == len(ids.codes):
        _check_not_row_numbers(table, ids)
    elif options.id is None and len(ids.texts) > 0.9 * len(ids.codes):
        _doubt_row_numbers(table, ids)
    if options.unidentified is None:
        _check_all_named(ids, table.notes)
    else:
        ids = _without(table, ids, options.unidentified)
    ids.refuse(
        [text.lower() in MISSING for text in ids.texts],
        lambda _: 'the id is missing. Fill it in, or set unidentified=[""] to leave such rows out.',
    )
    return ids


def _check_not_row_numbers(table: Table, ids: Column) -> None:
    """Ask about an id that never repeats, beside a column that repeats as animals do."""
    n = len(ids.codes)
    repeating = [x for x in table.columns if 1 < len(x.texts) < n]
    rivals = [x for x in repeating if names_an_animal(x.name, _NAMES)] or [
        x for x in repeating if len(x.texts) >= max(4, n / 50) and _could_be_names(x)
    ]
    if rivals:
        raise BayesdemogError(
            f"no value of '{ids.name}' occurs twice, so no animal would be seen again, but those "
            f"of {listing((repr(x.name) for x in rivals), 4)} do. If '{ids.name}' only numbers the "
            f'rows, name the animals\' column, as in id="{rivals[0].name}". If it is the animal, '
            f'set id="{ids.name}".'
        )


def _doubt_row_numbers(table: Table, ids: Column) -> None:
    """Doubt an id that hardly repeats, beside one that is headed as an animal's and does."""
    for column in table.columns:
        n_named = sum(text.lower() not in MISSING for text in column.strings())
        if names_an_animal(column.name, _NAMES[:-1]) and 3 < len(column.texts) < 0.8 * n_named:
            table.notes.append(
                doubt(
                    f"'{ids.name}' was read as the animal, but it hardly repeats, and "
                    f"'{column.name}' does. Name the animals' column in id."
                )
            )


def _could_be_names(column: Column) -> bool:
    """Say whether a column is not of dates, histories or measurements."""
    is_time = re.search("date|year|month|day|occasion|session|season", column.name)
    if is_time or matching([column.name], HISTORY_NAMES):
        return False
    return not any(re.match(r"\d+[-/.,:]\d", text) for text in column.texts[:50])


def _check_all_named(ids: Column, notes: list[str]) -> None:
    """Ask about ids such as "unknown", which would pass for one long-lived animal."""
    n_rows = np.bincount(ids.codes)
    texts = [text for text in ids.texts if text.lower() not in MISSING]
    certain = [x for x in texts if _NOBODY.fullmatch(x) or SPREADSHEET_ERROR.fullmatch(x)]
    others = [x for x in texts if x not in certain] if certain else texts
    n_numbered = sum(any(map(str.isdigit, text)) for text in others)
    kinds = Counter((text.isdigit(), len(text)) for text in others)
    counts, present = dict(zip(ids.texts, n_rows.tolist(), strict=True)), set(others)

    def is_odd(text: str) -> bool:
        if not text.strip("0"):
            return (
                "1" not in {x.lstrip("0") for x in present if x.endswith("1")} and len(others) > 3
            )
        if re.fullmatch(r"-?9{2,}|-[19]", text):
            return text[0] == "-" or (
                kinds[True, len(text)] == 1 and str(int(text) - 1) not in present
            )
        return n_numbered >= 0.7 * len(others) and counts[text] > 1 and not re.search(r"\d", text)

    suspects = certain + [text for text in others if len(text) < 40 and is_odd(text)]
    if not suspects:
        return
    quoted = listing((f'"{text}"' for text in suspects), 20)
    remedy = (
        f'List those that mean "not identified" to leave their rows out, as in '
        f"unidentified=[{quoted}], or set unidentified=[] if each is one animal."
    )
    ids.refuse(
        [text in certain for text in ids.texts],
        lambda text: f"'{text}' may be no animal's name. {remedy}",
    )
    notes.append(
        doubt(f"The ids {quoted} are unlike the others, and were read as animals. {remedy}")
    )


def _without(table: Table, ids: Column, unidentified: list[str]) -> Column:
    listed = {text.casefold() for text in unidentified}
    listed |= MISSING if "" in listed else set()
    is_nobody = np.array([text.casefold() in listed for text in ids.texts])[ids.codes]
    if is_nobody.all():
        raise BayesdemogError("unidentified lists every id, so no animal is left. Correct it.")
    if not is_nobody.any():
        return ids
    where = f"{ids.unit}s {listing(ids.lines[is_nobody], 5)}"
    table.notes.append(f"{is_nobody.sum()} rows were left out (not identified): {where}.")
    rows = np.flatnonzero(~is_nobody)
    table.columns = [column.take(rows) for column in table.columns]
    return ids.take(rows)
