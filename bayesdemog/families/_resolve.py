"""Find the family that a name or a table stands for, with any extensions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import field_validator

from bayesdemog.base import BayesdemogError, Settings, suggestion, validate, within
from bayesdemog.data.histories import SECONDARIES, Records
from bayesdemog.families.builtin import BUILT_IN_FAMILIES, COLONY_TAGS, Data
from bayesdemog.families.extensions import (
    Mixture,
    TagLoss,
    two_tag_codes,
    with_mixture,
    with_tag_loss,
    with_trap_dependence,
)
from bayesdemog.families.grammar import Declaration, Family, Grammar, grammar_of


class _Extensions(Settings):
    """The keys that any family's table may have."""

    tag_loss: TagLoss | None = None
    mixture: Mixture | None = None
    trap_dependence: bool = False

    @field_validator("mixture", mode="before")
    @classmethod
    def _count_of_classes(cls, value: Any) -> Any:
        return {"classes": value} if isinstance(value, int) else value


def describe_data(histories: Records) -> Data:
    """Give what a family may take from the histories."""
    counts = histories.varying.get(SECONDARIES)
    most = None if counts is None else int(np.nanmax(counts.numbers, initial=1))
    return Data(histories.codes[1:], most)


def resolve_family(family: str | Mapping[str, Any] | Family | Grammar, data: Data) -> Grammar:
    """Give the family that a name or a table stands for."""
    if isinstance(family, Family | Grammar):
        return grammar_of(family) if isinstance(family, Family) else family
    if isinstance(family, str):
        family = {"name": family}
    if not isinstance(family, Mapping):
        raise BayesdemogError(f"family should be a name, a table or a Family, not {family!r:.60}.")
    options = dict(family)
    is_own = "name" not in options or bool({"events", "transition", "observation"} & set(options))
    name = "" if is_own else str(options.pop("name"))
    if not is_own and name not in BUILT_IN_FAMILIES:
        raise BayesdemogError(f"There is no family '{name}'. {suggestion(name, BUILT_IN_FAMILIES)}")
    known = [
        *(Declaration if is_own else BUILT_IN_FAMILIES[name]).model_fields,
        *_Extensions.model_fields,
    ]
    for key in (key for key in options if key not in known):
        raise BayesdemogError(f"family: unknown key '{key}'. {suggestion(key, known)}")

    stated = {key: options.pop(key) for key in _Extensions.model_fields if key in options}
    stated["tag_loss"] = _tag_loss_table(stated.get("tag_loss"), name)
    extensions = validate(_Extensions, stated, "family")
    if extensions.tag_loss:
        data = data._replace(codes=two_tag_codes(list(data.codes), extensions.tag_loss))
    found = (
        Grammar(**validate(Declaration, options, "family").model_dump())
        if is_own
        else validate(BUILT_IN_FAMILIES[name], options, "family").declare(data)
    )
    if extensions.mixture:
        with within("mixture"):
            found = with_mixture(found, extensions.mixture)
    if extensions.trap_dependence:
        with within("trap_dependence"):
            found = with_trap_dependence(found)
    if extensions.tag_loss:
        with within("tag_loss"):
            found = with_tag_loss(found, extensions.tag_loss)
    return found


def _tag_loss_table(stated: Any, name: str) -> Any:
    """Spell out a form, or true, and fill in the family's own settings."""
    usual = COLONY_TAGS if name == "colony" else {}
    if stated is False or (stated is None and not usual):
        return None
    if isinstance(stated, str):
        return usual | {"form": stated}
    if stated is None or stated is True:
        return usual
    return usual | dict(stated) if isinstance(stated, Mapping) else stated
