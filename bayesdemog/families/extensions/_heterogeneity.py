"""Hidden classes of animal, and trap dependence, for any family."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from bayesdemog.base import Settings, Whole
from bayesdemog.families.extensions._split import Split, refuse_parameters
from bayesdemog.families.grammar import AGREES, REST, Grammar

MIXTURE = "mixture"
PREVIOUS = "previous"


class Mixture(Settings):
    """Each animal belongs for life to one of some classes."""

    classes: Annotated[Whole, Field(ge=2, le=20)] = 2
    ordered_by: str | None = None  # detection, or survival in a family that has none


def with_mixture(grammar: Grammar, options: Mixture) -> Grammar:
    """Add the trait `mixture`, and the share of each class but the last among new animals."""
    levels = [str(k + 1) for k in range(options.classes)]
    split = Split(grammar, MIXTURE, {level: f"class {level}" for level in levels})
    shares = {level: f"share_{level}" for level in levels[:-1]} | {levels[-1]: REST}
    refuse_parameters(grammar, shares.values())
    split.begin(lambda state: {split.label(state, level): x for level, x in shares.items()})
    texts = {x: f"the share of new animals in hidden class {k}" for k, x in shares.items()}
    split.describe(parameters={name: text for name, text in texts.items() if name != REST})
    usual = "detection" if "detection" in grammar.parameters else "survival"
    split.table["ordered"] = (split.table["ordered"] or {}) | {options.ordered_by or usual: MIXTURE}
    events = {event: event for event in grammar.events}
    return split.finish(events, lambda event, _: {event: 1.0}, lambda _, level: level)


def with_partly_known(grammar: Grammar, trait: str, levels: Sequence[str]) -> Grammar:
    """Add a lifelong trait that is known for some animals, and the share of each level.

    A known animal's likelihood is its level's share times that of its history. Known animals thus
    inform the shares, which is right even if the others are unknown because they were seldom seen.
    """
    split = Split(grammar, trait, {level: level.replace(",", ";") for level in levels})
    names = [f"share_{level}" for level in levels[:-1]]
    if not all(x.isidentifier() and x not in grammar.parameters for x in names):
        names = [f"share_{trait}_{k + 1}" for k in range(len(names))]
    refuse_parameters(grammar, names)
    shares = dict(zip(levels, [*names, REST], strict=True))
    split.begin(lambda state: {split.label(state, level): x for level, x in shares.items()})
    texts = (f"the share of new animals whose {trait} is {level}" for level in levels)
    split.describe(parameters=dict(zip(names, texts, strict=False)))
    dealt = (label for row in split.table["start"][-1].values() for label in row)
    split.table["start"].append({label: {label: AGREES} for label in dealt})
    events = {event: event for event in grammar.events}
    return split.finish(events, lambda event, _: {event: 1.0}, lambda _, level: level)


def with_trap_dependence(grammar: Grammar) -> Grammar:
    """Add the trait `previous`: seen or missed on the occasion before."""
    split = Split(grammar, PREVIOUS, {"missed": "missed", "seen": "seen"})
    split.describe({level: f"{level} on the occasion before" for level in ("missed", "seen")})
    split.begin(lambda state: {split.label(state, "missed"): 1.0})
    return split.finish(
        {event: event for event in grammar.events},
        lambda event, _: {event: 1.0},
        lambda event, _: "missed" if event == grammar.events[0] else "seen",
    )
