"""Gather columns such as mass_1981 and mass_1982 into covariates that vary in time."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, label_text, listing
from bayesdemog.data.formats._options import HistoryOptions
from bayesdemog.data.histories import Varying, numbered
from bayesdemog.data.tables import MISSING, Column, Table, column_name, natural_order

_HeadingsByStem = dict[str, dict[int, str]]  # by stem, the heading of each occasion's column
_BEFORE_A_LABEL = re.compile(r"[_. ]|(?<=\D)(?=\d)")


def pop_varying(
    table: Table, options: HistoryOptions, occasions: pd.Index, endings: Sequence[str] | None
) -> dict[str, Varying]:
    """Remove and give those that are stated, and those whose headings end in the occasions.

    `endings` are the occasions as the headings of the histories spell them.
    """
    n = len(occasions)
    sets: dict[str, dict[int, Column]] = {}
    for name, members in options.varying.items():
        if len(members) not in (n - 1, n):
            raise BayesdemogError(
                f"varying: '{name}' needs a column for each of the {n} occasions, or for all but "
                "the last."
            )
        sets[column_name(name)] = {
            t: table.pop(member, "varying") for t, member in enumerate(members)
        }

    labels = [label_text(occasion).lower() for occasion in occasions]
    labelled = _longest(_series(table, labels), _series(table, endings or labels))
    counted = _series(table, numbered(n))
    is_relabelled = labels[0] != "1"
    if is_relabelled:
        counted = {stem: x for stem, x in counted.items() if _counts_occasions(stem, x, table)}
    for stem, names in _longest(labelled, counted).items():
        if len(names) < max(n - 1, 2) or stem in sets or stem in table.names:
            continue
        # Beside occasions such as 1981, mass_1 may be a covariate in its own right too.
        take = table.get if is_relabelled and names is counted.get(stem) else table.pop
        sets[stem] = {t: take(name, "varying") for t, name in names.items()}
        table.notes.append(
            f"The columns {listing(names.values(), 2)} were read as '{stem}', a covariate "
            "that varies in time."
        )
    if taken := sorted(sets.keys() & table.names):
        raise BayesdemogError(f"varying: '{taken[0]}' is the name of a column too. Rename one.")
    return {name: _varying(columns, n) for name, columns in sets.items()}


def _series(table: Table, labels: Sequence[str]) -> _HeadingsByStem:
    """Group the headings that end in one of these labels by what comes before it."""
    index = {label: t for t, label in enumerate(labels)}
    series: _HeadingsByStem = {}
    for name in table.names:
        for cut in _BEFORE_A_LABEL.finditer(name):
            stem = name[: cut.start()]
            ending = name[cut.end() :]
            if stem and ending in index:
                series.setdefault(stem, {})[index[ending]] = name
                break
    return series


def _longest(first: _HeadingsByStem, second: _HeadingsByStem) -> _HeadingsByStem:
    """Give each stem the reading that explains more columns, or else the first."""
    longer = {stem: x for stem, x in second.items() if len(x) > len(first.get(stem, ()))}
    return first | longer


def _counts_occasions(stem: str, names: Mapping[int, str], table: Table) -> bool:
    """Say whether headings run from such as mass_1, and end with the occasions."""
    members = [name for name in table.names if re.fullmatch(rf"{re.escape(stem)}[_. ]\d+", name)]
    return 0 in names and set(members) == set(names.values())


def _varying(columns: Mapping[int, Column], n: int) -> Varying:
    first = next(iter(columns.values()))
    numbers = np.full((len(first.codes), n), np.nan)
    if all(column.levels is None and column.is_numeric() for column in columns.values()):
        for t, column in columns.items():
            numbers[:, t] = column.numbers()
        return Varying(numbers)
    texts = {
        text for column in columns.values() for text in column.texts if text.lower() not in MISSING
    }
    levels = pd.Index(sorted(texts, key=natural_order))
    for t, column in columns.items():
        numbers[:, t] = levels.get_indexer(pd.Index(column.texts))[column.codes]
    return Varying(np.where(numbers < 0, np.nan, numbers), levels)
