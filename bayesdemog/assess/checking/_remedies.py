"""What a failed check suggests, and the changes that the model at hand lacks and would accept."""

from typing import NamedTuple

from bayesdemog.assess.checking._verdict import HIGH, LOW, Remedies
from bayesdemog.base import label_text
from bayesdemog.data.histories import M_ARRAY
from bayesdemog.families.extensions import MARKED, MIXTURE, PREVIOUS
from bayesdemog.families.grammar import JOINING_PARAMETER, Grammar
from bayesdemog.hmm.chain import CLOSED
from bayesdemog.model.definition import Definition

FIRST_CAPTURES = "first_captures"

# What it suggests if the data lie above nearly all replicates, and if they lie below.
_OF_SIGHTINGS = {
    "m_array": ("the times of recapture do not fit", ""),
    "events": ("the events by occasion do not fit", ""),
    "transience": (
        "new animals return too seldom: transients, or low survival when young",
        "new animals return too often: tag loss, or senescence",
    ),
    "trap_dependence": (
        "too many are seen again at once: trap-happiness, or unequal detection",
        "too few are seen again at once: trap-shyness, or breeding in alternate years",
    ),
    "time_since_marking": (
        "returns rise with time since marking: unequal survival, or transients",
        "returns fall with time since marking: tag loss, or senescence",
    ),
}
_OF_A_CLOSED_POPULATION = _OF_SIGHTINGS | {
    "transience": (
        "new animals return too seldom: unequal detection, or some animals leave",
        "new animals return too often: tag loss, or growing shyness",
    ),
    "trap_dependence": (
        "too many are seen again at once: trap-happiness, or unequal detection",
        "too few are seen again at once: trap-shyness",
    ),
    "time_since_marking": (
        "returns rise with time since marking: unequal detection",
        "returns fall with time since marking: tag loss, or some animals leave",
    ),
}
# Where no animal is recaptured alive, those causes cannot be the reason.
_OF_DEATHS = {
    "m_array": ("the times of death do not fit", ""),
    "events": ("the deaths by occasion do not fit", ""),
    "transience": ("too many die just after marking", "too few die just after marking"),
    "trap_dependence": (
        "too many are found dead soon after marking: a rate may change with age",
        "too few are found dead soon after marking: a rate may change with age",
    ),
    "time_since_marking": (
        "survival rises with time since marking",
        "survival falls with time since marking",
    ),
}
_OF_FIRST_CAPTURES = ("the first captures by occasion do not fit", "")


class Change(NamedTuple):
    """A term to add to a parameter's formula, with any key that the family needs for it."""

    parameter: str
    term: str
    family_key: str = ""
    family_value: bool | int = True

    def __str__(self) -> str:
        addition = f"{self.term} in the formula for {self.parameter}"
        if not self.family_key:
            return addition
        return f"{self.family_key} = {str(self.family_value).lower()} in the family with {addition}"


def meanings_for(grammar: Grammar) -> dict[str, tuple[str, str]]:
    """Say, for each check of this family, what a high and a low measure suggest."""
    if grammar.has_known_fates or grammar.has_only_recoveries:
        return dict(_OF_DEATHS)
    form = grammar.declaration.joining
    if not form:
        return dict(_OF_SIGHTINGS)
    usual = _OF_A_CLOSED_POPULATION if form == CLOSED else _OF_SIGHTINGS
    return usual | {FIRST_CAPTURES: _OF_FIRST_CAPTURES}


def topics_for(grammar: Grammar) -> dict[str, str]:
    """Name what each check of `MEASURES` looks at. One that means nothing here is left out."""
    if grammar.has_known_fates:
        return {
            "m_array": "times of death",
            "events": "events by occasion",
            "transience": "survival just after marking",
            "time_since_marking": "time since marking",
        }
    if grammar.has_only_recoveries:
        return {
            "m_array": "times of death",
            "events": "deaths by occasion",
            "trap_dependence": "deaths soon after marking",
        }
    return {
        "m_array": "times of recapture",
        "events": "events by occasion",
        "transience": "transience",
        "trap_dependence": "trap dependence",
        "time_since_marking": "time since marking",
    }


def remedies_for(definition: Definition) -> Remedies:
    """Word the changes that may mend each failure. One with no such change is left out."""
    remedies = {}
    for failure, changes in changes_for(definition).items():
        if changes:
            remedies[failure] = f"Try {', or '.join(map(str, changes))}."
    return remedies


def changes_for(definition: Definition) -> dict[tuple[str, str], list[Change]]:
    """Give the changes that may mend each failure, by the check's name and side."""
    by_time = _by_time(definition, "survival", "detection", "reporting", "recovery")
    first_class = _by_time_since_marking(definition, is_trend=False)
    trend = _by_time_since_marking(definition, is_trend=True)
    trap_response = _trap_response(definition)
    mixture = _mixture(definition)
    entry = JOINING_PARAMETER.get(definition.grammar.declaration.joining or CLOSED, "")
    if definition.grammar.has_known_fates or definition.grammar.has_only_recoveries:
        trap_response = first_class
    return {
        ("m_array", HIGH): by_time,
        ("events", HIGH): by_time,
        ("transience", HIGH): first_class or mixture,
        ("transience", LOW): trend,
        ("trap_dependence", HIGH): [*trap_response, *mixture],
        ("trap_dependence", LOW): trap_response,
        ("time_since_marking", HIGH): [*first_class, *mixture],
        ("time_since_marking", LOW): trend,
        (FIRST_CAPTURES, HIGH): [
            *_by_time(definition, entry, "detection"),
            *_first_response(definition),
        ],
    }


def _lacks(definition: Definition, parameter: str, *variables: str) -> bool:
    """Say whether a parameter is estimated from formulas that use none of these variables."""
    if parameter not in definition.parameters or parameter in definition.replaced:
        return False
    if not len(definition.rates_of(parameter).table):
        return False
    parts = definition.parameters[parameter].parts
    used = {name for part in parts for name in part.formula.variables}
    return used.isdisjoint(variables)


def _is_free(definition: Definition, name: str) -> bool:
    """Say whether no variable of the user's, and no trait, has a name that a change needs."""
    data = definition.records
    return name not in (
        *data.covariates,
        *data.varying,
        *definition.covariates,
        *definition.grammar.traits,
    )


def _by_time(definition: Definition, *parameters: str) -> list[Change]:
    if definition.records.facts.get("pooled") or definition.records.n_occasions < 3:
        return []
    return [Change(name, "time") for name in parameters if _lacks(definition, name, "time")]


def _by_time_since_marking(definition: Definition, is_trend: bool) -> list[Change]:
    data = definition.records
    if definition.grammar.declaration.joining or data.kind == M_ARRAY or data.facts.get("counts"):
        return []
    if not _lacks(definition, "survival", "age", "since_marking"):
        return []
    if not _is_free(definition, "since_marking"):
        return []
    if is_trend:
        return [Change("survival", "since_marking")]
    return [Change("survival", f"bins(since_marking, [0, {label_text(data.intervals.min())}])")]


def _can_split_detection(definition: Definition, trait: str) -> bool:
    has_whole_histories = definition.records.kind != M_ARRAY
    return (
        has_whole_histories
        and _lacks(definition, "detection", trait)
        and _is_free(definition, trait)
    )


def _trap_response(definition: Definition) -> list[Change]:
    if not _can_split_detection(definition, PREVIOUS):
        return []
    return [Change("detection", PREVIOUS, "trap_dependence")]


def _mixture(definition: Definition) -> list[Change]:
    if not _can_split_detection(definition, MIXTURE):
        return []
    return [Change("detection", MIXTURE, MIXTURE, 2)]


def _first_response(definition: Definition) -> list[Change]:
    """In a closed population, first captures tell the unmarked's detection from the marked's."""
    if definition.grammar.declaration.joining == CLOSED and _lacks(definition, "detection", MARKED):
        return [Change("detection", MARKED)]
    return []
