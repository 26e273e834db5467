"""Find the family that a name or a table stands for, with any extensions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import field_validator

from bayesdemog.base._errors import BayesdemogError, suggestion
from bayesdemog.base._settings import Settings, validate, within
from bayesdemog.data.histories._patterns import SECONDARIES
from bayesdemog.data.histories._records import Histories
from bayesdemog.families.builtin import _breeding, _classic, _colony, _robust
from bayesdemog.families.builtin._recipe import Data, Recipe
from bayesdemog.families.extensions._heterogeneity import (
    Mixture,
    with_mixture,
    with_trap_dependence,
)
from bayesdemog.families.extensions._tag_loss import TagLoss, two_tag_codes, with_tag_loss
from bayesdemog.families.grammar._declaration import Declaration
from bayesdemog.families.grammar._grammar import Family

_BUILTIN: dict[str, type[Recipe]] = {
    "cjs": _classic.Cjs,
    "multistate": _classic.Multistate,
    "multievent": _classic.Multievent,
    "colony": _colony.Colony,
    "offspring": _colony.Offspring,
    "recruitment": _breeding.Recruitment,
    "first_breeding": _breeding.FirstBreeding,
    "intermittent_breeding": _breeding.IntermittentBreeding,
    "robust": _robust.Robust,
    "multievent_robust": _robust.MultieventRobust,
}


class _Extensions(Settings):
    """The keys that any family's table may have."""

    tag_loss: TagLoss | None = None
    mixture: Mixture | None = None
    trap_dependence: bool = False

    @field_validator("mixture", mode="before")
    @classmethod
    def _count_of_classes(cls, value: Any) -> Any:
        return {"classes": value} if isinstance(value, int) else value


def describe_data(histories: Histories) -> Data:
    """Give what a family may take from the histories."""
    counts = histories._varying.get(SECONDARIES)
    most = None if counts is None else int(np.nanmax(counts.numbers, initial=1))
    return Data(histories.codes[1:], most)


def resolve_family(family: str | Mapping[str, Any] | Family, data: Data) -> Family:
    """Give the family that a name or a table stands for."""
    if isinstance(family, Family):
        return family
    if isinstance(family, str):
        family = {"name": family}
    if not isinstance(family, Mapping):
        raise BayesdemogError(f"family should be a name, a table or a Family, not {family!r:.60}.")
    options = dict(family)
    is_own = "name" not in options or bool({"events", "transition", "observation"} & set(options))
    name = "" if is_own else str(options.pop("name"))
    if not is_own and name not in _BUILTIN:
        raise BayesdemogError(f"There is no family '{name}'. {suggestion(name, _BUILTIN)}")
    known = [*(Declaration if is_own else _BUILTIN[name]).model_fields, *_Extensions.model_fields]
    for key in (key for key in options if key not in known):
        raise BayesdemogError(f"family: unknown key '{key}'. {suggestion(key, known)}")

    stated = {key: options.pop(key) for key in _Extensions.model_fields if key in options}
    stated["tag_loss"] = _tag_loss_table(stated.get("tag_loss"), name)
    extensions = validate(_Extensions, stated, "family")
    if extensions.tag_loss:
        data = data._replace(codes=two_tag_codes(list(data.codes), extensions.tag_loss))
    found = (
        Family(**validate(Declaration, options, "family").model_dump())
        if is_own
        else validate(_BUILTIN[name], options, "family").declare(data)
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
    usual = _colony.COLONY_TAGS if name == "colony" else {}
    if stated is False or (stated is None and not usual):
        return None
    if isinstance(stated, str):
        return usual | {"form": stated}
    if stated is None or stated is True:
        return usual
    return usual | dict(stated) if isinstance(stated, Mapping) else stated
