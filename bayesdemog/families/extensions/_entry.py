"""The entry of unmarked animals, for any family, so that they can be counted."""

from typing import Any

from bayesdemog.base import BayesdemogError
from bayesdemog.families.extensions._split import Split, gone_states, refuse_parameters
from bayesdemog.families.grammar import JOINING_PARAMETER, REST, Grammar

MARKED = "marked"
_LEVELS = {"no": "unmarked", "yes": "marked"}
_PARAMETERS = {
    "entry": "the share of all animals ever present that join in an interval",
    "recruits": "the number of newcomers in one unit of time, for each animal present before it",
    "seniority": "the chance that an animal present was there one unit of time before",
    "growth": "the factor by which the population grows in one unit of time",
    "initial": "the share of a state among the animals that join",
}


def with_entry(grammar: Grammar, form: str) -> Grammar:
    """Let animals join in the states of first capture, and add the trait `marked`."""
    if grammar.declaration.deaths:
        raise BayesdemogError(
            "a family with reports of the dead cannot follow the unmarked, whose deaths nobody "
            "reports. Remove entry, or fit the live sightings alone."
        )
    gone = gone_states(grammar)
    if any(grammar.state_name(state) == "dead" for state in grammar.states if state not in gone):
        raise BayesdemogError(
            "in this family the dead have events too, so being seen does not make an animal one "
            "of the population. Remove entry."
        )
    if form in JOINING_PARAMETER:
        refuse_parameters(grammar, [JOINING_PARAMETER[form]])
    table: dict[str, Any] = grammar.declaration.model_dump()
    if table["first_state"]:
        *others, last = dict.fromkeys(table["first_state"].values())
        if others:
            refuse_parameters(grammar, ["initial"])
        shares = {**dict.fromkeys(others, "initial"), last: REST if others else 1.0}
        table |= {"first_state": None, "initial": shares}
    if form not in JOINING_PARAMETER and "survival" in grammar.parameters:
        table["fixed"] = [*(table["fixed"] or ()), {"parameter": "survival", "value": 1.0}]

    split = Split(Grammar(**table), MARKED, _LEVELS)
    split.describe(parameters=_PARAMETERS)
    split.begin(lambda state: {split.label(state, "no"): 1.0})
    table = split.finish(
        {event: event for event in grammar.events},
        lambda event, _: {event: 1.0},
        lambda event, level: level if event == grammar.events[0] else "yes",
    ).declaration.model_dump()
    # In a robust design a mark also acts within the occasion on which it is given.
    earlier = table["traits"].get("earlier", {})
    table["traits"][MARKED] |= {label: "yes" for label, x in earlier.items() if x == "seen"}
    return Grammar(**table | {"joining": form})
