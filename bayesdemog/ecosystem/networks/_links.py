"""Read the signed links of a qualitative network."""

import os
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from bayesdemog.base import BayesdemogError, label_text, suggestion, within
from bayesdemog.data.tables import FileOptions, as_table, open_source, source_name

_COLUMNS = ("from", "to", "effect", "uncertain", "strengthened_by", "weakened_by", "note")
_SIGNS = {
    "+": 1,
    "1": 1,
    "+1": 1,
    "positive": 1,
    "-": -1,
    "\u2212": -1,
    "\u2013": -1,
    "-1": -1,
    "negative": -1,
}
_FEEDS = "feeds"


class Link(NamedTuple):
    """A stated link: its effects as (cause, target, sign), and the nodes that modify them."""

    effects: tuple[tuple[str, str, int], ...]
    is_uncertain: bool
    modifiers: tuple[tuple[str, int], ...]
    place: str


def read_links(source: Any) -> list[Link]:
    """Read a file, a data frame, or a list of tables in which a node may be a list of nodes."""
    if isinstance(source, str | os.PathLike | pd.DataFrame):
        name, options = source_name(source), FileOptions()
        with within(name):
            table = as_table(open_source(source, options), options, lambda names: "from" in names)
            columns = {
                x.name: x.flags() if x.name == "uncertain" else x.strings() for x in table.columns
            }
            first = table.columns[0]
        rows = [
            (f"{name}, {first.unit} {line}", {k: x[i] for k, x in columns.items()})
            for i, line in enumerate(first.lines)
        ]
    elif isinstance(source, Sequence) and all(isinstance(x, Mapping) for x in source):
        rows = [(f"link {i}", dict(x)) for i, x in enumerate(source, 1)]
    else:
        raise BayesdemogError(
            "links should be a file, a data frame, or a list of tables with from, to and effect."
        )
    links: list[Link] = []
    for place, row in rows:
        with within(place):
            links += _links(row, place)
    return links


def _links(row: Mapping[str, Any], place: str) -> Iterator[Link]:
    for key in (key for key in row if key not in _COLUMNS):
        raise BayesdemogError(f"unknown key '{key}'. {suggestion(key, _COLUMNS)}")

    def nodes(key: str) -> list[str]:
        value = row.get(key, "")
        return [
            text
            for x in (value if isinstance(value, list | tuple) else [value])
            if (text := label_text(x).strip())
        ]

    effect = label_text(row.get("effect", "")).strip().lower()
    if not nodes("from") or not nodes("to"):
        raise BayesdemogError("from or to is missing. Name the two nodes.")
    if effect not in (*_SIGNS, _FEEDS):
        raise BayesdemogError(f"the effect is '{effect}'. Write +, - or {_FEEDS}.")
    if row.get("uncertain", False) not in (True, False):
        raise BayesdemogError("uncertain should be true or false.")
    modifiers = (
        *((x, 1) for x in nodes("strengthened_by")),
        *((x, -1) for x in nodes("weakened_by")),
    )
    for cause, target in product(nodes("from"), nodes("to")):
        if effect == _FEEDS and cause == target:
            raise BayesdemogError(f"'{cause}' cannot feed itself. Give it a + or - link to itself.")
        effects = (
            [(cause, target, 1), (target, cause, -1)]
            if effect == _FEEDS
            else [(cause, target, _SIGNS[effect])]
        )
        yield Link(tuple(effects), bool(row.get("uncertain", False)), modifiers, place)
