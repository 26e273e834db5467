"""A family as plain data: what an analysis file says, and what a saved fit keeps."""

from typing import Annotated, Literal

from pydantic import Field

from bayesdemog.base import Label, Number, Settings
from bayesdemog.data.fates import AT_RISK, LIVE_SURVEY

REST = "*"

# Cells that the data set to 0 or 1, and the covariate that each reads. Beyond the data, as in a
# population, they are 1.
SURVEYED = "@surveyed"  # the living were looked for on this occasion
WATCHED = "@watched"  # they are on the next, or the animal is followed beyond it
EXPOSED = "@at_risk"  # a death in this interval would be recorded
CONTINUES = "@continues"  # the animal is followed beyond the next occasion
AGREES = "@agrees"  # the animal's known traits are this label's; its row has no other cell
SWITCHES = {
    SURVEYED: LIVE_SURVEY,
    WATCHED: LIVE_SURVEY,
    EXPOSED: AT_RISK,
    CONTINUES: None,
    AGREES: None,
}

Form = Literal["closed", "popan", "recruits", "seniority", "growth"]
JOINING_PARAMETER = {"popan": "entry"} | {x: x for x in ("recruits", "seniority", "growth")}

Row = dict[str, str | float]
Rows = dict[str, Row]

_Steps = list[dict[Label, dict[Label, str | Number]]]


class FixedValue(Settings):
    """A parameter's value wherever a condition holds."""

    parameter: str
    where: str | None = None
    value: Annotated[Number, Field(ge=0, le=1)]


class Descriptions(Settings):
    """What the labels mean, in a few words each. Only reports and displays use them."""

    states: dict[Label, str] = Field(default_factory=dict)
    events: dict[Label, str] = Field(default_factory=dict)
    parameters: dict[str, str] = Field(default_factory=dict)


class Declaration(Settings):
    """A family's states, events and steps as plain data. `Family` describes each key."""

    name: str = "custom"
    states: list[Label]
    events: list[Label]
    first_state: dict[Label, Label] | None = None
    initial: dict[Label, str | Number] | None = None
    start: _Steps | None = None
    transition: _Steps
    observation: _Steps
    after_event: dict[Label, dict[Label, Label]] | None = None
    traits: dict[str, dict[Label, Label]] | None = None
    ordered: dict[str, str] | None = None
    fixed: list[FixedValue] | None = None
    per_unit_time: list[str] | None = None
    own_logit: list[str] | None = None
    deaths: list[Label] | None = None
    nests: bool | None = None
    joining: Form | None = None  # the form of entry; see `with_entry`
    descriptions: Descriptions = Descriptions()


def split_labels(key: str) -> list[str]:
    """Give the labels in a key such as "breeder, nonbreeder"."""
    return [label.strip() for label in key.split(",")]
