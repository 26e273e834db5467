"""What a family's states, events and parameters mean."""

from collections.abc import Collection, Mapping, Sequence
from copy import copy
from typing import Any

import pandas as pd

from bayesdemog.base import within
from bayesdemog.families.grammar._declaration import Descriptions, split_labels
from bayesdemog.families.grammar._grammar import Grammar
from bayesdemog.families.grammar._steps import check_known

_KINDS = {"states": "a state", "events": "an event", "parameters": "a parameter"}

Described = dict[str, dict[str, str]]


def merged(*tables: Mapping[str, Mapping[str, str]]) -> Described:
    """Join tables of descriptions, in which a key may list several labels. The last one wins."""
    return {
        kind: {
            label: text
            for table in tables
            for key, text in table.get(kind, {}).items()
            for label in split_labels(key)
        }
        for kind in _KINDS
    }


def with_defaults(table: dict[str, Any], **defaults: Mapping[str, str]) -> dict[str, Any]:
    """Describe the labels that an extension adds to a declaration, unless the user has."""
    return table | {"descriptions": merged(defaults, table["descriptions"])}


def check_descriptions(stated: Descriptions, families: Sequence[Grammar]) -> None:
    """Refuse a label that the family has neither before nor after its extensions."""
    for kind, texts in merged(stated.model_dump()).items():
        known = list(dict.fromkeys(x for grammar in families for x in _labels(grammar, kind)))
        with within(f"descriptions.{kind}"):
            for label in texts:
                check_known(label, known, _KINDS[kind])


def without_stray_descriptions(grammar: Grammar) -> Grammar:
    """Drop the descriptions of labels that the family lacks, which `Family` would refuse."""
    kept = {}
    for kind, texts in merged(grammar.declaration.descriptions.model_dump()).items():
        known = set(_labels(grammar, kind))
        kept[kind] = {label: text for label, text in texts.items() if label in known}
    tidy = copy(grammar)
    tidy.declaration = grammar.declaration.model_copy(update={"descriptions": Descriptions(**kept)})
    return tidy


def _labels(grammar: Grammar, kind: str) -> Collection[str]:
    labels = list(getattr(grammar, kind))
    if kind == "states":
        labels += map(grammar.state_name, grammar.states)
    return labels


def descriptions_of(grammar: Grammar) -> Described:
    """Give a family's descriptions by kind and label. The first event always means "not seen"."""
    unseen = {"events": {grammar.events[0]: "not seen"}}
    return merged(unseen, grammar.declaration.descriptions.model_dump())


def glossary(grammar: Grammar) -> dict[str, pd.DataFrame]:
    """Give a table for each kind of label, with each one's meaning or a blank."""
    return {
        kind: pd.DataFrame(
            [(x, texts.get(x, "")) for x in getattr(grammar, kind)], columns=[kind[:-1], "meaning"]
        )
        for kind, texts in descriptions_of(grammar).items()
    }
