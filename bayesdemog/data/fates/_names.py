"""The usual names of the columns in plain tables, and of the kinds of table that they show."""

import re
from collections.abc import Iterable, Sequence

from bayesdemog.data.tables import Column, Table, heading_words

# Names are compared without their punctuation, and without a word such as "date" or "number".
NEST = ("nest", "nestid")
RELEASED = ("released", "release", "ringed", "ringing", "banded", "banding", "marked", "tagged")
FOUND_DEAD = ("founddead", "found", "recovered", "recovery", "died", "death", "dead")
ENTERED = ("entered", "entry", "start", "collared", "firstfound", *RELEASED)
NEST_FOUND = ("found", "firstfound", "entered")
LAST_ALIVE = ("lastalive", "lastpresent", "lastactive", "lastseenalive", "lastknownalive")
DAY_OF_DEATH = ("founddead", "died", "death")
LAST_CHECKED = ("lastchecked", "lastcheck", *DAY_OF_DEATH)
FATE = ("fate", "status", "outcome")
DATE = ("date", "day", "visit", "visited")
AGE_FOUND = ("age_at_marking", "agefound", "age_found")

# Families, formats and layouts each have one spelling of these, and accept all the others.
_TWIN_SPELLINGS = (
    {"known_fate", "known-fate", "known_fates", "known-fates"},
    {"nest", "nests"},
    {"recovery", "recoveries"},
    {"m_array", "m-array"},
    {"live_dead", "live-dead"},
)


def spelt_as_in(name: str, known: Iterable[str]) -> str:
    """Give the spelling of a kind of data that `known` has, or else the name as it is."""
    twins = next((spellings for spellings in _TWIN_SPELLINGS if name in spellings), set())
    return next((spelling for spelling in known if spelling in twins), name)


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
    return table.pop_role(option, stated, [name for name in table.names if _plain(name) in usual])
