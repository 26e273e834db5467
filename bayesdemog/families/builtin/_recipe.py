"""What the built-in families have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from bayesdemog.base import Settings
from bayesdemog.families.grammar import REST, Form, Grammar, Rows

DEAD = "dead"
UNKNOWN_STATE = "seen, state unknown"
ASSIGNMENT = "the chance that the state of an animal that is seen is recorded"


class Data(NamedTuple):
    """What a family may take from the histories."""

    codes: Sequence[str]  # of the sightings
    most_secondaries: int | None = None  # where the histories count them for each occasion
    fewer_secondaries: Sequence[tuple[str, int]] = ()  # the occasions with fewer than the most
    varying: Sequence[str] = ()  # the names of the covariates that vary in time


class Recipe(Settings, ABC):
    """The options of a built-in family."""

    # The settings of tag loss, in a family that has it unless told otherwise.
    usual_tags: ClassVar[Mapping[str, Any]] = {}
    # The form of entry, in a family that always has it.
    own_entry: ClassVar[Form | None] = None

    @property
    def needs_recovery(self) -> bool:
        """Whether the declaration is complete only with the extension for reports of the dead."""
        return False

    @abstractmethod
    def declare(self, data: Data) -> Grammar:
        """Write the family out in the grammar."""


def survive(living: Sequence[str]) -> Rows:
    """Give the step in which each state survives or dies."""
    return {state: {state: "survival", DEAD: REST} for state in living}


def detect(living: Sequence[str]) -> Rows:
    """Give the step in which each state is missed, or is seen and keeps its label."""
    return {state: {state: "detection", "0": REST} for state in living}


def described(
    states: Mapping[str, str], events: Mapping[str, str], **parameters: str
) -> dict[str, dict[str, str]]:
    """Give a family's descriptions, with those that all families share."""
    usual = {
        "survival": "the chance of surviving one unit of time",
        "detection": "the chance that a living animal is seen on an occasion",
    }
    return {
        "states": {DEAD: "dead, or gone for good", **states},
        "events": {**events},
        "parameters": usual | parameters,
    }
