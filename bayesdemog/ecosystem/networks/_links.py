"""Read the signed links of a qualitative network."""

import os
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from bayesdemog.base import BayesdemogError, label_text, listing, suggestion, within
from bayesdemog.data.tables import (
    MISSING,
    NO,
    YES,
    FileOptions,
    Table,
    as_table,
    matching,
    open_source,
    source_name,
    warn_of,
)

_REQUIRED = ("from", "to", "effect")
_OPTIONAL = ("uncertain", "strengthened_by", "weakened_by")
_COLUMNS = (*_REQUIRED, *_OPTIONAL, "note")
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


class SignedLink(NamedTuple):
    """A stated link: its effects as (cause, target, sign), and the nodes that modify them."""

    effects: tuple[tuple[str, str, int], ...]
    is_uncertain: bool
    modifiers: tuple[tuple[str, int], ...]
    place: str
    notes: tuple[str, ...] = ()  # on the table that it is from


def read_links(source: Any) -> list[SignedLink]:
    """Read a file, a data frame, or a list of tables in which a node may be a list of nodes."""
    notes: list[str] = []
    if isinstance(source, str | os.PathLike | pd.DataFrame):
        rows, notes = _read_rows(source)
    elif isinstance(source, Sequence) and all(isinstance(x, Mapping) for x in source):
        rows = [(f"link {i}", dict(x)) for i, x in enumerate(source, 1)]
    else:
        raise BayesdemogError(
            "links should be a file, a data frame, or a list of tables with from, to and effect."
        )
    links: list[SignedLink] = []
    for place, row in rows:
        with within(place):
            links += _links(row, place)
    return [link._replace(notes=tuple(notes)) for link in links]


def _read_rows(source: Any) -> tuple[list[tuple[str, dict[str, Any]]], list[str]]:
    """Give each row of a file or a data frame with its place, and the reader's notes."""
    name = source_name(source)
    options = FileOptions()
    with within(name):
        table = as_table(open_source(source, options), options, _is_header)
        notes = [f"{name}: {note}" for note in _keep_known(table, name)]
        columns = {
            column.name: column.flags() if column.name == "uncertain" else column.strings()
            for column in table.columns
        }
        first = table.columns[0]
    rows = []
    for i, line in enumerate(first.lines):
        row = {key: cells[i] for key, cells in columns.items()}
        rows.append((f"{name}, {first.unit} {line}", row))
    return rows, notes


def _is_header(names: Sequence[str]) -> bool:
    return bool(matching(names, ["from"]))


def _keep_known(table: Table, source: str) -> list[str]:
    """Drop the columns that say nothing of a link, asking about any that might; give the notes."""
    for key in _COLUMNS:
        headings = matching(table.names, [key])
        if len(headings) == 1:
            table.get(headings[0], key).name = key
    others = [column for column in table.columns if column.name not in _COLUMNS]
    table.columns = [column for column in table.columns if column.name in _COLUMNS]
    for key in _REQUIRED:
        if key not in table.names:
            names = [column.name for column in others]
            raise BayesdemogError(f"no column is headed '{key}'. Rename one of: {listing(names)}.")
    nodes = {text for key in ("from", "to") for text in table.get(key, key).texts}
    unused = [key for key in _OPTIONAL if key not in table.names]
    for column in others:
        similar = get_close_matches(column.name, unused, 1, 0.75)
        if similar:
            raise BayesdemogError(
                f"unknown column '{column.name}'. Did you mean '{similar[0]}'? Rename it, or "
                "remove it."
            )
        texts = {text.lower() for text in column.texts} - MISSING
        if texts and (texts <= YES | NO or set(column.texts) - MISSING <= nodes):
            text = (
                f"{source}: the column '{column.name}' was skipped, though it holds nodes, or yes "
                f"and no. If it bears on the links, head it one of: {listing(_OPTIONAL)}."
            )
            warn_of([text])
    return table.notes + [f"The column '{column.name}' was skipped." for column in others]


def _nodes(row: Mapping[str, Any], key: str) -> list[str]:
    """Give the nodes that a row names under a key: none, one or several."""
    value = row.get(key, "")
    labels = value if isinstance(value, list | tuple) else [value]
    names = [label_text(label).strip() for label in labels]
    return [name for name in names if name]


def _links(row: Mapping[str, Any], place: str) -> Iterator[SignedLink]:
    for key in row:
        if key not in _COLUMNS:
            raise BayesdemogError(f"unknown key '{key}'. {suggestion(key, _COLUMNS)}")
    effect = label_text(row.get("effect", "")).strip().lower()
    causes = _nodes(row, "from")
    targets = _nodes(row, "to")
    if not causes or not targets:
        raise BayesdemogError("from or to is missing. Name the two nodes.")
    if effect not in (*_SIGNS, _FEEDS):
        raise BayesdemogError(f"the effect is '{effect}'. Write +, - or {_FEEDS}.")
    if row.get("uncertain", False) not in (True, False):
        raise BayesdemogError("uncertain should be true or false.")
    modifiers = (
        *((node, 1) for node in _nodes(row, "strengthened_by")),
        *((node, -1) for node in _nodes(row, "weakened_by")),
    )
    for cause, target in product(causes, targets):
        if effect == _FEEDS and cause == target:
            raise BayesdemogError(f"'{cause}' cannot feed itself. Give it a + or - link to itself.")
        effects = (
            [(cause, target, 1), (target, cause, -1)]
            if effect == _FEEDS
            else [(cause, target, _SIGNS[effect])]
        )
        yield SignedLink(tuple(effects), bool(row.get("uncertain", False)), modifiers, place)
