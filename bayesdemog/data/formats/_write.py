"""Write histories as MARK's .inp or as CSV, and any table as CSV."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from bayesdemog.base import (
    BayesdemogError,
    Number,
    Settings,
    csv_text,
    distinct,
    label_text,
    whole_file,
    within,
)
from bayesdemog.data.formats._roles import AGE_NAMES, ID_NAMES, LOST_NAMES
from bayesdemog.data.histories import (
    ALL_SURVEYED,
    KIND_TITLES,
    KINDS_WITH_DEATHS,
    LIVE,
    M_ARRAY,
    NO_SURVEY,
    NO_SURVEY_CODE,
    Histories,
    Records,
    records_of,
)
from bayesdemog.data.tables import Table, Text, cell_text, matching, position
from bayesdemog.quantities import INTERVAL, TimeUnit

_SAVED = "bayesdemog options:"
_USE_CSV = "Write CSV instead."


def write_histories(
    histories: Histories, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write histories to a file that `read_histories` reads back with no options.

    What the format has no place for, such as the intervals or the kind of data, goes in
    a comment on the first line. Data with deaths need CSV. An ``.inp`` has a frequency
    column for each combination of factors, and dots for the occasions after an animal
    is censored.

    Parameters
    ----------
    histories : Histories
        The histories to write, as any reader returns them.
    path : str or path
        Ending in ``.csv`` or ``.inp``.
    overwrite : bool
        Whether to replace a file that is already there.
    """
    ending = Path(path).suffix.lower()
    records = records_of(histories)
    with within(path):
        if ending not in (".csv", ".inp"):
            raise BayesdemogError(
                "histories are written as .csv or .inp. Use one of those endings."
            )
        text = histories_csv(records) if ending == ".csv" else "".join(_inp(records))
    with whole_file(path, overwrite) as temporary:
        temporary.write_text(text, "utf-8", newline="")


class _Facts(Settings):
    oldest: Number | None = None
    pooled: bool | None = None
    counts: bool | None = None


class _Nature(Settings):
    """The fields of the records that no option of a reader sets."""

    kind: str = LIVE
    facts: _Facts = _Facts()
    exits: list[str] = Field(default_factory=list)
    time_unit: str = INTERVAL.name
    has_late_entry: bool = False
    has_partial_catch: bool = False


def saved_options(text: Text) -> tuple[dict[str, Any], dict[str, Any]]:
    """Give the options, and the records' own fields, that `write_histories` left on line 1."""
    _, marker, rest = next(iter(text))[1].partition(_SAVED)
    if not marker:
        return {}, {}
    with suppress(ValueError, RecursionError):
        options = json.loads(rest.strip().removesuffix("*/"))
        if isinstance(options, dict):
            fields = {key: options.pop(key) for key in _Nature.model_fields if key in options}
            nature = _Nature.model_validate(fields)
            facts = nature.facts.model_dump(exclude_none=True)
            if nature.kind in KIND_TITLES and (nature.kind == M_ARRAY) == ("oldest" in facts):
                return options, {
                    "kind": nature.kind,
                    "facts": facts,
                    "exits": tuple(nature.exits),
                    "time_unit": TimeUnit.named(nature.time_unit),
                    "has_late_entry": nature.has_late_entry,
                    "has_partial_catch": nature.has_partial_catch,
                }
    raise BayesdemogError(
        "line 1: the options in this comment are damaged. Remove the line, and give them to the "
        "reader."
    )


def _comment(options: dict[str, Any]) -> str:
    # With its slashes escaped, no label can end the comment.
    return f"{_SAVED} {json.dumps(options)}".replace("/", "\\/")


def _factors(table: pd.DataFrame) -> dict[str, list[Any]]:
    return {
        str(name): column.cat.categories.tolist()
        for name, column in table.items()
        if isinstance(column.dtype, pd.CategoricalDtype)
    }


def _shared_options(records: Records, has_fates: bool = True) -> dict[str, Any]:
    """Say which columns are not what their names suggest, and what the labels do not imply."""
    nature = {
        "facts": dict(records.facts),
        "exits": list(records.exits),
        "time_unit": records.time_unit.name if records.time_unit.is_known else None,
        "has_late_entry": records.has_late_entry,
        "has_partial_catch": records.has_partial_catch,
    }
    options: dict[str, Any] = {} if records.kind == LIVE else {"kind": records.kind}
    options |= {key: value for key, value in nature.items() if value}
    labels = [label_text(label) for label in records.occasions]
    gaps = np.diff(np.array([position(label) for label in labels], float))
    if (records.intervals != 1).any() or (gaps != 1).any():
        options |= {"occasions": labels, "intervals": records.intervals.tolist()}
    if ALL_SURVEYED in records.notes:
        options["no_survey"] = []
    is_censored = (records.censored < records.n_occasions - 1).any()
    for role, names, has_column in (
        ("id", ID_NAMES, records.ids is not None),
        ("lost", LOST_NAMES, has_fates and records.lost.any()),
        ("censored", ("censored",), has_fates and is_censored),
    ):
        if matching(list(records.covariates), names):
            options[role] = (
                role if has_column and (role == "id" or role not in records.covariates) else False
            )
    if matching(list(records.covariates), AGE_NAMES) and not records.age.any():
        options["age"] = 0
    return options


def histories_csv(records: Records) -> str:
    """Spell histories as CSV."""
    table = records.to_frame()
    options = _shared_options(records)
    for name, levels in _factors(table).items():
        spelt = (
            Table.from_frame(pd.DataFrame({"n": 0, name: [*levels, None]}, dtype=object))
            .columns[1]
            .values()
        )
        if (
            not isinstance(spelt, pd.Categorical)
            or list(spelt.categories) != levels
            or table[name].nunique() < len(levels)
        ):
            options.setdefault("factors", {})[name] = levels
    return (f"# {_comment(options)}\n" if options else "") + csv_text(table)


def _inp_covariates(records: Records) -> pd.DataFrame:
    """Give the columns that follow the histories, and refuse what an .inp cannot hold."""
    if records.kind in KINDS_WITH_DEATHS:
        raise BayesdemogError(f"{KIND_TITLES[records.kind]} are not written as .inp. {_USE_CSV}")
    for code in records.codes:
        if not re.fullmatch("[0-9A-Za-z]", code):
            raise BayesdemogError(
                f"an .inp cannot hold the event '{code}', which is not one letter or digit. "
                f"{_USE_CSV}"
            )
    table = records.to_frame().iloc[:, records.n_occasions + 1 + (records.ids is not None) :]
    table = table.drop(
        columns=[name for name in ("lost", "censored") if name not in records.covariates],
        errors="ignore",
    )
    for name in _factors(table):
        if name not in records.covariates or table[name].isna().any():
            raise BayesdemogError(
                f"an .inp cannot hold '{name}': a group must be known, and must not change. "
                f"{_USE_CSV}"
            )
    if records.ids is not None and any("*/" in str(name) for name in records.ids):
        raise BayesdemogError(f"an .inp cannot hold an id with '*/' in it. {_USE_CSV}")
    return table


def _inp(records: Records) -> Iterator[str]:
    """Give the lines of an .inp file, with a frequency column for each group."""
    table = _inp_covariates(records)
    factors = _factors(table)
    codes = [table[name].cat.codes.to_numpy() for name in factors]
    group, firsts = distinct(codes, len(table))
    order = np.lexsort([np.zeros(len(firsts)), *(x[firsts] for x in reversed(codes))])
    numbers = table.drop(columns=list(factors))
    options = _shared_options(records, has_fates=False) | {
        "occasions": [label_text(x) for x in records.occasions],
        "covariates": list(numbers),
    }
    if factors:
        options |= {
            "groups": {
                name: [cell_text(x) for x in table[name].iloc[firsts[order]]] for name in factors
            },
            "factors": factors,
        }
    yield f"/* {_comment(options)} */\n"

    after = np.arange(records.n_occasions) > records.censored[:, None]
    letters = np.array([*records.codes, NO_SURVEY_CODE], "S1")[
        np.where(after, NO_SURVEY, records.events)
    ]
    signed = np.where(records.lost, -records.frequency, records.frequency)
    for record, (column, values) in enumerate(
        zip(np.argsort(order)[group], numbers.to_numpy(float), strict=True)
    ):
        name = "" if records.ids is None else f"/* {records.ids[record]} */ "
        counts = "0 " * column + str(signed[record]) + " 0" * (len(firsts) - 1 - column)
        covariates = "".join(f" {cell_text(value) or '.'}" for value in values)
        yield f"{name}{letters[record].tobytes().decode()} {counts}{covariates};\n"
