"""The usual names of the columns and fates in plain tables, and the kind of table they show."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from bayesdemog.base import BayesdemogError, Flags, listing
from bayesdemog.data.tables import Column, Table, doubt, heading_words

# Names are compared without their punctuation, and without a word such as "date" or "number".
ID = ("id", "animal", "animalid", "individual", "ring", "band", "tag", "collar")
NEST = ("nest", "nestid")
RELEASED = ("released", "release", "ringed", "ringing", "banded", "banding", "marked", "tagged")
FOUND_DEAD = ("founddead", "found", "recovered", "recovery", "died", "death", "dead")
ENTERED = ("entered", "entry", "start", "collared", "firstfound", *RELEASED)
NEST_FOUND = ("found", "firstfound", "entered")
LAST_ALIVE = ("lastalive", "lastpresent", "lastactive", "lastseenalive", "lastknownalive")
LAST_CHECKED = ("lastchecked", "lastcheck", "founddead", "died", "death")
FATE = ("fate", "status", "outcome")
DATE = ("date", "day", "visit", "visited")
AGE_FOUND = ("age_at_marking", "agefound", "age_found")

_DEAD = (
    "1", "dead", "died", "death", "mortality", "killed", "shot", "harvested", "failed", "failure",
    "fail", "predated", "depredated", "abandoned", "destroyed", "flooded",
)  # fmt: skip
_ALIVE = (
    "0", "alive", "survived", "censored", "active", "hatched", "fledged", "success", "successful",
    "laying", "incubating", "eggs", "chicks", "nestlings",
)  # fmt: skip


def _plain(name: str) -> str:
    words = [word for word in heading_words(name) if word not in ("of", "on")]
    compact = "".join(words)
    return re.sub(r"^(date|year)|(date|year|no|number)$", "", compact) or compact


def holds(names: Iterable[str], usual: Sequence[str]) -> bool:
    """Say whether a column has one of the usual names."""
    return any(_plain(name) in usual for name in names)


def layout_of(names: Sequence[str]) -> str | None:
    """Say which of the tables with dates has such a header, if any."""
    if any(name == "ch" or "history" in name for name in names):
        return None
    if holds(names, FATE) and holds(names, LAST_ALIVE):
        is_nest = holds(names, (*NEST, "found", "firstfound"))
        return "nests" if is_nest else "known-fates"
    if holds(names, NEST) and holds(names, DATE) and holds(names, FATE):
        return "nests"
    return "recoveries" if holds(names, RELEASED) and holds(names, FOUND_DEAD) else None


def pop_column(
    table: Table, option: str, stated: str | bool | None, usual: Sequence[str]
) -> Column | None:
    """Remove and give the column that is stated, or else has one of the usual names."""
    return table.pop_role(option, stated, [x for x in table.names if _plain(x) in usual])


def pop_needed(table: Table, option: str, stated: str | None, usual: Sequence[str]) -> Column:
    """Do the same for a column that the table must have."""
    column = pop_column(table, option, stated, usual)
    if column is None:
        raise BayesdemogError(
            f"none of the columns {listing(table.names)} is clearly '{option}'. Name it, as in "
            f'{option}="...".'
        )
    return column


def deaths_in(column: Column, stated: Mapping[str, str], notes: list[str]) -> Flags:
    """Say which rows of a column of fates are deaths, and note what its words were taken for."""
    meanings = dict.fromkeys(_DEAD, "dead") | dict.fromkeys(_ALIVE, "alive")
    if {"0", "1"} & set(stated):  # the other number must not keep a meaning that is now opposed
        del meanings["0"], meanings["1"]
    meanings |= {word.lower(): meaning for word, meaning in stated.items()}
    found = [meanings.get(text.lower().removesuffix(".0")) for text in column.texts]
    column.refuse(
        [meaning is None for meaning in found],
        lambda text: (
            f"'{text[:40]}' could be a death or not. Say which, as in fates={{\"{text[:40]}\": "
            '"dead"}, or "alive" for one that is censored.'
        ),
    )
    is_death = np.array(found) == "dead"
    if {"0", "1"} & {x.removesuffix(".0") for x in column.texts} and not {"0", "1"} & set(stated):
        _check_numbers(column, notes)
    notes.append(f"In '{column.name}', these are deaths: {listing(column.texts[is_death], 20)}.")
    return is_death[column.codes]


def _check_numbers(column: Column, notes: list[str]) -> None:
    """Hold MARK's rule, that a fate of 1 is a death, against the heading."""
    words = set(heading_words(column.name))
    remedy = 'Set fates={"1": "dead", "0": "alive"}, or the reverse.'
    if words & {*_ALIVE, "survival"}:
        raise BayesdemogError(f"in '{column.name}', 1 could be a death or not. {remedy}")
    if not words & {*_DEAD, "fate"}:
        notes.append(doubt(f"In '{column.name}', 1 was read as a death, as in MARK. {remedy}"))
