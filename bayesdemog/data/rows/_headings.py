"""What the rows of a table are about, and the headings under which they name it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from bayesdemog.data.formats import HISTORY_NAMES, ID_NAMES, MARK_NAMES
from bayesdemog.data.tables import Column, heading_key, matching

_SERIAL = "id|no|nr|num|number"
_DEVICES = "collar|tag|transmitter|pit|pittag|eartag|chip|transponder"
_ANIMALS = (
    "ind|indiv|indv|pit|pittag|eartag|chip|transponder|collar|bird|chick|hen|duck|goose|owl|seal|"
    "pup|female|whale|dolphin|fish|shark|turtle|tortoise|lizard|snake|frog|toad|newt|bat|mouse|"
    "vole|rat|hare|rabbit|squirrel|deer|elk|moose|sheep|bear|wolf|fox|cat|butterfly"
)


@dataclass(frozen=True)
class Subject:
    """What an id names."""

    noun: str
    headings: tuple[str, ...]
    is_sighted: bool = False  # a row is one sighting, so there must be ids, and they repeat
    stays: bool = False  # it has one place and one season


SIGHTED = Subject("animal", (*ID_NAMES, *MARK_NAMES, "mother"), is_sighted=True)
FOLLOWED = Subject("animal", (*ID_NAMES, "ring", "band", "tag", "collar"))
NESTS = Subject("nest", ("nest", *FOLLOWED.headings), stays=True)


def id_headings(names: Sequence[str], subject: Subject = SIGHTED) -> list[str]:
    """Give the headings that most surely are those of ids: "ring", or "Ring no.", or "BirdID"."""
    plain = matching(names, subject.headings)
    if plain and subject.is_sighted:
        return plain
    numbered = [name for name in names if _is_numbered(name, subject)]
    return numbered or [name for name in names if _names_a_species(name)]


def is_id_heading(name: str, subject: Subject) -> bool:
    """Say whether a heading could be that of the ids."""
    return _is_numbered(name, subject) or _names_a_species(name)


def _is_numbered(name: str, subject: Subject) -> bool:
    stems = "|".join(map(heading_key, subject.headings))
    endings = f"{_SERIAL}|code|name" if subject.is_sighted else _SERIAL
    return bool(re.fullmatch(f"({stems})({endings})*", heading_key(name)))


def _names_a_species(name: str) -> bool:
    marks = "|".join((*ID_NAMES, *MARK_NAMES))
    pattern = f"({_ANIMALS})({_SERIAL})|id({_ANIMALS}|{marks})|pittag|eartag"
    return bool(re.fullmatch(pattern, heading_key(name)))


def is_of_a_device(name: str) -> bool:
    """Say whether a heading is that of a mark which can go on to another animal."""
    return bool(re.fullmatch(f"({_DEVICES})({_SERIAL})*", heading_key(name)))


def is_of_an_animal(name: str) -> bool:
    """Say whether a heading is such as "deer" or "Deer no."."""
    names_one = re.fullmatch(f"({_ANIMALS})({_SERIAL}|name)*", heading_key(name))
    return bool(names_one) and not is_of_a_device(name)


def could_be_names(column: Column) -> bool:
    """Say whether a column is not of dates, histories or measurements."""
    is_time = re.search("date|year|month|day|occasion|session|season", column.name)
    if is_time or matching([column.name], HISTORY_NAMES):
        return False
    return not any(re.match(r"\d+[-/.,:]\d", text) for text in column.texts[:50])
