"""Weigh what a column holds against the role that its heading gives or denies it."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesdemog.base import counted, distinct
from bayesdemog.data.formats._options import HistoryOptions
from bayesdemog.data.histories import Records
from bayesdemog.data.tables import (
    MISSING,
    NO,
    YES,
    Choice,
    Column,
    Question,
    Table,
    ask,
    doubt,
    heading_words,
    matching,
)

ID_NAMES = ("id", "animal", "animal_id", "individual")
MARK_NAMES = ("tag", "ring", "band", "brand")
AGE_NAMES = ("age_at_marking", "initial.age", "initial_age")
LOST_NAMES = ("lost",)
FREQUENCY_NAMES = ("freq", "frequency", "n", "count")
ROLE_NAMES = (*ID_NAMES, *AGE_NAMES, *LOST_NAMES, *FREQUENCY_NAMES, "censored")

# These words give no column a role. They only say which columns to ask about.
DEATH_WORDS = frozenset({"dead", "died", "death", "killed", "carcass", "mortality", "shot"})
_COUNT_WORDS = frozenset(
    {*FREQUENCY_NAMES, "number", "num", "no", "counts", "total", "of", "animals", "individuals"}
)
_SERIAL_WORDS = frozenset({"id", "no", "nr", "num", "number", "code", "name"})
# Repeats that single animals would show: seeing none has then a chance below 1 in 100.
_TELLING = 5
_NOT_RELEASED = "not released after their last capture"


def names_an_animal(heading: str, usual: tuple[str, ...] = ID_NAMES) -> bool:
    """Say whether a heading is such as "Individual ID" or "ring no."."""
    words = heading_words(heading)
    return bool(words) and words[0] in usual and _SERIAL_WORDS.issuperset(words[1:])


def is_yes_or_no(column: Column) -> bool:
    """Say whether a column holds flags, some of which say yes."""
    texts = {text.lower().removesuffix(".0") for text in column.texts}
    return texts <= YES | NO | MISSING and bool(texts & YES)


def check_frequencies(
    column: Column,
    counts: NDArray[np.float64],
    events: NDArray[np.int16],
    ids: Column | None,
    table: Table,
) -> None:
    """Weigh a column that only its heading has made the number of animals."""
    name = column.name
    n = len(counts)
    is_vague = not matching([name], ("freq", "frequency"))
    if ids and is_vague:
        text = (
            f"the rows have ids, so the column '{name}' could be a covariate or the number of "
            "animals."
        )
        ask(Question("frequency", text, _single_or_counted(name)))
    elif n >= _TELLING and np.ptp(counts) and np.array_equal(counts, (events > 0).sum(axis=1)):
        text = (
            f"the column '{name}' is the number of sightings in each history, so it may not be the "
            "number of animals."
        )
        ask(Question("frequency", text, _single_or_counted(name)))
    elif names := ids or next(filter(_holds_names, table.columns), None):
        _check_named_frequencies(column, counts, names, table.notes)
    elif is_vague and n >= _TELLING and np.array_equal(counts, np.arange(1, n + 1)):
        text = f"'{name}' was read as the number of animals, but it seems to number the rows."
        table.notes.append(doubt(text, "frequency", _single_or_counted(name)))
    else:
        _check_band(column, counts, table.notes)


def empty_records_note(n: int) -> str:
    """Say how many records have a frequency of zero."""
    return f"{counted(n, 'record has', 'records have')} a frequency of zero, and so no animal."


def _single_or_counted(name: str) -> tuple[Choice, Choice]:
    return (
        Choice({"frequency": False}, "if each row is one animal"),
        Choice({"frequency": name}, "if it is the number of animals"),
    )


def _holds_names(column: Column) -> bool:
    """Say whether a covariate differs on every row, and is headed or spelt as a name."""
    if not _TELLING <= len(column.texts) == len(column.codes):
        return False
    return names_an_animal(column.name, (*ID_NAMES, *MARK_NAMES)) or not column.is_mostly_numeric()


def _check_named_frequencies(
    column: Column, counts: NDArray[np.float64], ids: Column, notes: list[str]
) -> None:
    """Ask why a row with one animal's name should stand for many."""
    sizes = np.abs(counts)
    if sizes.max() <= 1:
        return
    row = int((sizes > 1).argmax())
    text = (
        f"'{ids.strings()[row]}' is one animal's name, but its '{column.name}' is "
        f"{column.strings()[row]}, which may be something else, such as a transmitter's."
    )
    choices = _single_or_counted(column.name)
    is_numbered = np.array_equal(ids.texts, np.arange(1, len(sizes) + 1).astype(str))
    if _is_a_band(sizes):
        place = f"{column.unit} {column.lines[row]}, column '{column.name}'"
        ask(Question("frequency", f"{place}: {text}", choices))
    elif not is_numbered or len(column.texts) == len(sizes):
        text = f"The rows were read as {sizes.sum():,.0f} animals: {text}"
        notes.append(doubt(text, "frequency", choices))


def _check_band(column: Column, counts: NDArray[np.float64], notes: list[str]) -> None:
    """Doubt frequencies that look like transmitters', though the rows have no ids."""
    if len(counts) >= 8 and _is_a_band(counts):
        text = (
            f"'{column.name}' was read as the number of animals, but it runs only from "
            f"{counts.min():.0f} to {counts.max():.0f}, as a transmitter's might."
        )
        notes.append(doubt(text, "frequency", _single_or_counted(column.name)))


def _is_a_band(sizes: NDArray[np.float64]) -> bool:
    """Histories differ widely in how common they are, and radio frequencies hardly at all."""
    return bool(sizes.min() >= max(30, 0.8 * sizes.max())) and len(set(sizes)) > 2


def check_uncounted(records: Records, notes: list[str]) -> None:
    """Ask about a covariate that may be the number of animals with each history."""
    table = records.covariates
    n = len(records.events)
    is_unique = records.ids is None and 10 <= n <= 2000
    is_unique = is_unique and len(distinct([records.events], n)[1]) == n
    for name, column in table.select_dtypes("number").items():
        if n < 3 or not (column % 1 == 0).all() or column.max() < 2:
            continue
        words = heading_words(str(name))
        is_named = _COUNT_WORDS.issuperset(words) and records.ids is None
        is_serial = column.is_unique and np.ptp(column) == n - 1
        # Among histories, the rare ones far outnumber the common; a measurement has no such tail.
        is_skewed = column.abs().min() <= column.max() / 5
        if is_serial or not (is_named or is_skewed):
            continue
        if np.array_equal(column, (records.events > 0).sum(axis=1)):
            continue
        is_pooled = _expected_repeats(records, table.drop(columns=name)) >= _TELLING
        choices = _single_or_counted(str(name))[::-1]
        text = f"no history occurs twice in a group, and '{name}' holds counts."
        if is_pooled and is_named:
            ask(Question("frequency", text, choices))
        elif is_pooled or (is_unique and column.abs().min() == 1 and column.max() > 5):
            text = f"Each row was read as one animal, but {text}"
            notes.append(doubt(text, "frequency", choices))
        elif is_named:
            text = f"The column '{name}' was read as a covariate."
            notes.append(doubt(text, "frequency", choices))


def _expected_repeats(records: Records, others: pd.DataFrame) -> float:
    """Give how many pairs of equal rows single animals would show; 0 if there is such a pair."""
    n = len(records.events)
    groups = [pd.factorize(column)[0] for _, column in others.items() if column.nunique() <= n / 3]
    groups += [pd.factorize(records.age)[0], records.lost.astype(int)]
    n_rows = min(n, 2000)
    events = records.events[:n_rows]
    groups = [group[:n_rows] for group in groups]
    _, first_rows = distinct([events, *groups], n_rows)
    if len(first_rows) < n_rows:
        return 0
    pairs = n_rows * (n_rows - 1) / 2
    for values in (*events.T, *groups):
        pairs *= ((np.unique(values, return_counts=True)[1] / len(values)) ** 2).sum()
    return pairs


def check_near_roles(table: Table, options: HistoryOptions) -> None:
    """Doubt a covariate whose heading and values suit a role that no column has."""
    for column in table.columns:
        words = set(heading_words(column.name))
        name = column.name
        lead = f"The column '{name}' was read as a covariate"
        if options.age is None and "age" not in table.roles and is_an_age(column):
            table.notes.append(age_doubt(name))
        elif words & {"lost", "loss", "removed", *DEATH_WORDS} and is_yes_or_no(column):
            if options.lost is None and "lost" not in table.roles:
                choices = [
                    Choice({"lost": name}, f"if it marks the animals that were {_NOT_RELEASED}"),
                    Choice({"lost": False}, "if it does not"),
                ]
                table.notes.append(doubt(f"{lead}.", "lost", choices))
        elif any(word.startswith("censor") for word in words):
            if options.censored is None and "censored" not in table.roles:
                table.notes.append(doubt(f"{lead}.", "censored", _as_censoring(column, options)))
        elif options.id is None and names_an_animal(name):
            named = column.strings()[[x.lower() not in MISSING for x in column.strings()]]
            if len(named) / 2 < len(set(named)) < len(named):
                table.notes.append(
                    doubt(
                        f"{lead}, and each row as another animal, though some rows share its "
                        "value. Merge those if they are one animal; if not, state id."
                    )
                )


def _as_censoring(column: Column, options: HistoryOptions) -> list[Choice]:
    neither = Choice({"censored": False}, "if it is a covariate")
    if is_yes_or_no(column) and options.lost is None:
        outcome = "if it marks the animals that were not followed after their last capture"
        return [Choice({"lost": column.name}, outcome), neither]
    outcome = "if it is the last occasion on which the animal was followed"
    return [Choice({"censored": column.name}, outcome), neither]


def is_an_age(column: Column) -> bool:
    """Say whether a column is headed as an age, and holds numbers that are not all 0."""
    if "age" not in heading_words(column.name) or column.levels or not column.is_numeric():
        return False
    return any(text.strip("0.,") for text in column.texts if text.lower() not in MISSING)


def age_doubt(name: str) -> str:
    """Say that a column of ages was not taken for the age at marking."""
    text = (
        f"The column '{name}' was read as a covariate, so the variable age counts from 0 at "
        "marking."
    )
    choices = (
        Choice({"age": name}, "if it is the age at marking"),
        Choice({"age": 0}, "if it is not"),
    )
    return doubt(text, "age", choices)
