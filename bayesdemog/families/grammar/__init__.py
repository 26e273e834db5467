"""States, events, and the steps between them.

Read in this order: `_declaration`, `_steps`, `_grammar`, `_descriptions`, `_family`.
"""

from bayesdemog.families.grammar._declaration import (
    AGREES,
    CONTINUES,
    EXPOSED,
    JOINING_PARAMETER,
    REST,
    SURVEYED,
    SWITCHES,
    WATCHED,
    Declaration,
    Descriptions,
    FixedValue,
    Form,
    Row,
    Rows,
    split_labels,
)
from bayesdemog.families.grammar._descriptions import (
    check_descriptions,
    descriptions_of,
    glossary,
    merged,
    with_defaults,
    without_stray_descriptions,
)
from bayesdemog.families.grammar._family import Family, family_of, grammar_of
from bayesdemog.families.grammar._grammar import Grammar
from bayesdemog.families.grammar._steps import RESERVED, Cell, Step, check_known, ends

__all__ = [
    "AGREES",
    "CONTINUES",
    "EXPOSED",
    "JOINING_PARAMETER",
    "RESERVED",
    "REST",
    "SURVEYED",
    "SWITCHES",
    "WATCHED",
    "Cell",
    "Declaration",
    "Descriptions",
    "Family",
    "FixedValue",
    "Form",
    "Grammar",
    "Row",
    "Rows",
    "Step",
    "check_descriptions",
    "check_known",
    "descriptions_of",
    "ends",
    "family_of",
    "glossary",
    "grammar_of",
    "merged",
    "split_labels",
    "with_defaults",
    "without_stray_descriptions",
]
