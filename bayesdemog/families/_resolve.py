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
    spelt_as_in,
)
from bayesdemog.data.histories import SECONDARIES, Records
from bayesdemog.families.builtin import BUILT_IN_FAMILIES, Data, Recipe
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
    without_stray_descriptions,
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
        if isinstance(value, bool):
            return {} if value else None
        return value

    @field_validator("mixture", mode="before")
    @classmethod
    def _count_of_classes(cls, value: Any) -> Any:
        return {"classes": value} if isinstance(value, int) else value


def describe_data(records: Records) -> Data:
    """Give what a family may take from the histories."""
    has_deaths = records.kind in KINDS_WITH_DEATHS
    codes = [code for code in records.codes[1:] if not (has_deaths and code == DEATH_CODE)]
    data = Data(codes, varying=list(records.varying))
    if SECONDARIES not in records.varying:
        return data
    counts = np.nanmax(records.varying[SECONDARIES].numbers, axis=0, initial=1).astype(int)
    labelled = zip(map(label_text, records.occasions), counts.tolist(), strict=True)
    fewer = [(label, n) for label, n in labelled if n < counts.max()]
    return data._replace(most_secondaries=int(counts.max()), fewer_secondaries=fewer)


def resolve_family(family: str | Mapping[str, Any] | Family | Grammar, data: Data) -> Grammar:
    """Give the family that a name or a table stands for."""
    if isinstance(family, Grammar):
        return family
    if isinstance(family, Family):
        return grammar_of(family)
    if isinstance(family, str):
        family = {"name": family}
    if not isinstance(family, Mapping):
        raise BayesdemogError(f"family should be a name, a table or a Family, not {family!r:.60}.")
    recipe, extensions = _read_table(family)
    recovery = extensions.recovery or (Recovery() if recipe.needs_recovery else None)
    if recovery:
        data = data._replace(codes=[code for code in data.codes if code != recovery.event])
    _check_entry(recipe, extensions)
    if extensions.tag_loss:
        data = data._replace(codes=two_tag_codes(list(data.codes), extensions.tag_loss))
    plain = recipe.declare(data)
    _check_deaths(plain, recipe, extensions)
    if extensions.descriptions != Descriptions():
        plain = _with_descriptions(plain, extensions.descriptions)
    has_gaps = LIVE_SURVEY in data.varying and not recipe.needs_recovery
    completed = {"recovery": recovery, "entry": extensions.entry or recipe.own_entry}
    extended = _extended(plain, extensions.model_copy(update=completed), has_gaps)
    with within("family"):
        check_descriptions(extensions.descriptions, [plain, extended])
    return without_stray_descriptions(extended)


def _with_descriptions(grammar: Grammar, descriptions: Descriptions) -> Grammar:
    """Put the user's descriptions over those that the family has."""
    table = grammar.declaration.model_dump()
    table["descriptions"] = merged(table["descriptions"], descriptions.model_dump())
    return Grammar(**table)


class _DeclaredInFull(Recipe):
    """A family that its table declares in full."""

    declaration: Declaration

    def declare(self, data: Data) -> Grammar:
        return Grammar(**self.declaration.model_dump())


def _read_table(table: Mapping[str, Any]) -> tuple[Recipe, _Extensions]:
    """Part a family's own keys from those of the extensions."""
    options = dict(table)
    has_grammar = not options.keys().isdisjoint({"events", "transition", "observation"})
    is_declared = has_grammar or "name" not in options
    recipe_type = _DeclaredInFull if is_declared else _built_in(str(options.pop("name")))
    schema = Declaration if is_declared else recipe_type
    known = [*schema.model_fields, *_Extensions.model_fields]
    unknown = [key for key in options if key not in known]
    if unknown:
        raise BayesdemogError(
            f"family: unknown key '{unknown[0]}'. {suggestion(unknown[0], known)}"
        )
    stated = {key: options.pop(key) for key in _Extensions.model_fields if key in options}
    stated["tag_loss"] = _tag_loss_table(stated.get("tag_loss"), dict(recipe_type.usual_tags))
    extensions = validate(_Extensions, stated, "family")
    if is_declared:
        return _DeclaredInFull(declaration=validate(Declaration, options, "family")), extensions
    return validate(recipe_type, options, "family"), extensions


def _built_in(name: str) -> type[Recipe]:
    name = spelt_as_in(name, BUILT_IN_FAMILIES)
    if name not in BUILT_IN_FAMILIES:
        raise BayesdemogError(f"There is no family '{name}'. {suggestion(name, BUILT_IN_FAMILIES)}")
    return BUILT_IN_FAMILIES[name]


def _extended(grammar: Grammar, extensions: _Extensions, has_gaps: bool) -> Grammar:
    """Apply the extensions. With `has_gaps`, nobody looked for the living on some occasions."""
    with within("recovery"):
        dead = dead_state(grammar, extensions.recovery) if extensions.recovery else ""
    if extensions.mixture:
        with within("mixture"):
            grammar = with_mixture(grammar, extensions.mixture)
    if extensions.trap_dependence:
        with within("trap_dependence"):
            grammar = with_trap_dependence(grammar)
    if extensions.tag_loss:
        with within("tag_loss"):
            grammar = with_tag_loss(grammar, extensions.tag_loss)
    if extensions.fidelity:
        with within("fidelity"):
            grammar = with_fidelity(grammar, dead)
    if extensions.recovery:
        # It comes last, so that a report has every trait, and needs a tag.
        with within("recovery"):
            grammar = with_recovery(grammar, dead, extensions.recovery.event, has_gaps)
    if extensions.entry:
        with within("entry"):
            grammar = with_entry(grammar, extensions.entry)
    return grammar


def _check_deaths(grammar: Grammar, recipe: Recipe, extensions: _Extensions) -> None:
    """Refuse the extensions that need live sightings, or a death that can go unreported."""
    if grammar.has_known_fates or grammar.has_only_recoveries:
        unfit = ["trap_dependence", "fidelity", "tag_loss", "recovery"]
    elif not grammar.sightings and (extensions.recovery or recipe.needs_recovery):
        unfit = ["trap_dependence", "fidelity"]
    else:
        unfit = []
    asked = [key for key in unfit if getattr(extensions, key)]
    if asked:
        reason = "misses no animal" if grammar.has_known_fates else "has no live sightings"
        raise BayesdemogError(
            f"family: the {grammar.name} family {reason}, and takes no {asked[0]}. Remove it, or "
            'write family = { name = "cjs", recovery = true } with it.'
        )
    if extensions.fidelity and not extensions.recovery:
        raise BayesdemogError(
            "family: only reports of the dead can tell fidelity from survival. Add recovery = true."
        )


def _check_entry(recipe: Recipe, extensions: _Extensions) -> None:
    """Refuse what cannot go with entry."""
    if recipe.own_entry and extensions.entry not in (None, recipe.own_entry):
        raise BayesdemogError(
            'family: nobody enters a closed population. Remove entry, or write name = "cjs".'
        )
    is_declared = isinstance(recipe, _DeclaredInFull) and recipe.declaration.joining
    if extensions.tag_loss and (extensions.entry or recipe.own_entry or is_declared):
        raise BayesdemogError(
            "family: entry cannot be combined with tag loss, since an animal without tags would "
            "be counted again as new. Write tag_loss = false, or remove entry."
        )


def _tag_loss_table(stated: Any, usual: dict[str, Any]) -> Any:
    """Spell out a form, or true, and fill in the family's own settings."""
    if stated is False or (stated is None and not usual):
        return None
    if isinstance(stated, str):
        return usual | {"form": stated}
    if stated is None or stated is True:
        return usual
    if isinstance(stated, Mapping):
        return usual | dict(stated)
    return stated
