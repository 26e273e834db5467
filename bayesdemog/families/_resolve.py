"""Find the family that a name or a table stands for, with any extensions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import field_validator

from bayesdemog.base import BayesdemogError, Settings, label_text, suggestion, validate, within
from bayesdemog.data.fates import (
    DEATH_CODE,
    KINDS_WITH_DEATHS,
    KNOWN_FATE,
    LIVE_SURVEY,
    NEST,
    RECOVERIES,
)
from bayesdemog.data.histories import SECONDARIES, Records
from bayesdemog.families.builtin import BUILT_IN_FAMILIES, COLONY_TAGS, KNOWN_FATE_FAMILIES, Data
from bayesdemog.families.extensions import (
    Mixture,
    Recovery,
    TagLoss,
    dead_state,
    two_tag_codes,
    with_entry,
    with_fidelity,
    with_mixture,
    with_recovery,
    with_tag_loss,
    with_trap_dependence,
)
from bayesdemog.families.grammar import (
    Declaration,
    Descriptions,
    Family,
    Form,
    Grammar,
    check_descriptions,
    grammar_of,
    merged,
)

PLAIN_FAMILY = {RECOVERIES: "recovery", KNOWN_FATE: "known_fate", NEST: "nest"}


class _Extensions(Settings):
    """The keys that any family's table may have."""

    tag_loss: TagLoss | None = None
    mixture: Mixture | None = None
    trap_dependence: bool = False
    recovery: Recovery | None = None
    fidelity: bool = False
    entry: Form | None = None
    descriptions: Descriptions = Descriptions()

    @field_validator("recovery", mode="before")
    @classmethod
    def _plain_recovery(cls, value: Any) -> Any:
        return ({} if value else None) if isinstance(value, bool) else value

    @field_validator("mixture", mode="before")
    @classmethod
    def _count_of_classes(cls, value: Any) -> Any:
        return {"classes": value} if isinstance(value, int) else value


def describe_data(histories: Records) -> Data:
    """Give what a family may take from the histories."""
    has_deaths = histories.kind in KINDS_WITH_DEATHS
    codes = [code for code in histories.codes[1:] if not (has_deaths and code == DEATH_CODE)]
    data = Data(codes, varying=list(histories.varying))
    if SECONDARIES not in histories.varying:
        return data
    counts = np.nanmax(histories.varying[SECONDARIES].numbers, axis=0, initial=1).astype(int)
    labelled = zip(map(label_text, histories.occasions), counts.tolist(), strict=True)
    fewer = [(label, n) for label, n in labelled if n < counts.max()]
    return data._replace(most_secondaries=int(counts.max()), fewer_secondaries=fewer)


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
    _check_combination(name, options, extensions)
    is_seber = name == "recovery" and options.get("form") != "brownie"
    recovery = extensions.recovery or (Recovery() if is_seber else None)
    if recovery:
        data = data._replace(codes=[code for code in data.codes if code != recovery.event])
    if extensions.tag_loss:
        data = data._replace(codes=two_tag_codes(list(data.codes), extensions.tag_loss))
    found = (
        Grammar(**validate(Declaration, options, "family").model_dump())
        if is_own
        else validate(BUILT_IN_FAMILIES[name], options, "family").declare(data)
    )
    if extensions.descriptions != Descriptions():
        table, own = found.declaration.model_dump(), extensions.descriptions.model_dump()
        found = Grammar(**table | {"descriptions": merged(table["descriptions"], own)})
    plain = found
    with within("recovery"):
        dead = dead_state(found, recovery) if recovery else ""
    if extensions.mixture:
        with within("mixture"):
            found = with_mixture(found, extensions.mixture)
    if extensions.trap_dependence:
        with within("trap_dependence"):
            found = with_trap_dependence(found)
    if extensions.tag_loss:
        with within("tag_loss"):
            found = with_tag_loss(found, extensions.tag_loss)
    if extensions.fidelity:
        with within("fidelity"):
            found = with_fidelity(found, dead)
    if recovery:
        # It comes last, so that a report has every trait, and needs a tag.
        with within("recovery"):
            has_gaps = LIVE_SURVEY in data.varying and not is_seber
            found = with_recovery(found, dead, recovery.event, has_gaps)
    if form := extensions.entry or ("closed" if name == "closed" else None):
        with within("entry"):
            found = with_entry(found, form)
    with within("family"):
        check_descriptions(extensions.descriptions, [plain, found])
    return found


def _check_combination(name: str, options: Mapping[str, Any], extensions: _Extensions) -> None:
    """Refuse the extensions that have no meaning in a family of deaths, or without deaths."""
    is_known = name in KNOWN_FATE_FAMILIES
    if is_known or name == "recovery":
        unfit = ["trap_dependence", "fidelity"]
        unfit += ["tag_loss", "recovery"] * (is_known or options.get("form") == "brownie")
        reason = "misses no animal" if is_known else "has no live sightings"
        for key in (key for key in unfit if getattr(extensions, key)):
            raise BayesdemogError(
                f"family: the {name} family {reason}, and takes no {key}. Remove it, or write "
                'family = { name = "cjs", recovery = true } with it.'
            )
    if name == "closed" and extensions.entry not in (None, "closed"):
        raise BayesdemogError(
            'family: nobody enters a closed population. Remove entry, or write name = "cjs".'
        )
    if extensions.tag_loss and (extensions.entry or name == "closed"):
        raise BayesdemogError(
            "family: entry cannot be combined with tag loss, since an animal without tags would "
            "be counted again as new. Write tag_loss = false, or remove entry."
        )
    if extensions.fidelity and not extensions.recovery:
        raise BayesdemogError(
            "family: only reports of the dead can tell fidelity from survival. Add recovery = true."
        )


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
