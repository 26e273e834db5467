"""What should be said before a number of animals is used."""

from collections.abc import Mapping
from itertools import compress

import numpy as np
import pandas as pd

from bayesdemog.base import Flags, label_text, listing
from bayesdemog.families.extensions import MARKED, MIXTURE
from bayesdemog.families.grammar import JOINING_PARAMETER
from bayesdemog.hmm.chain import GROWTH
from bayesdemog.model.abundance._counter import (
    EVER,
    MARKED_ONLY,
    PART_OF_CATCH,
    PART_SURVEYED,
    UNTIL_EXIT,
    Counter,
)
from bayesdemog.model.abundance._dependence import RATE_ON_BOUNDARY
from bayesdemog.model.abundance._detection import (
    variables_of_detection,
    variables_of_the_marked,
    visible_states,
)
from bayesdemog.model.abundance._horvitz_thompson import (
    OF_THE_MARKED,
    STEADY_SHARES,
    HorvitzThompson,
)
from bayesdemog.model.abundance._uncertainty import INFINITE, CountingInputs
from bayesdemog.model.definition import Definition
from bayesdemog.quantities import BOUNDARY, CONFOUNDED, FOLLOWS_PRIOR, Note, Quantity

# Below these shares of newcomers, growth is at its lower limit.
_NO_NEWCOMERS_AT_MAXIMUM = 1e-4
_NO_NEWCOMERS_IN_A_DRAW = 1e-2
_OFTEN = 0.025
_INHERITED = {
    RATE_ON_BOUNDARY: Note(
        RATE_ON_BOUNDARY,
        "Some of these rest on a rate that is estimated at 0 or 1. Their intervals take that rate "
        "as known, so they may be too narrow.",
        "Use NUTS for intervals that allow for it.",
    ),
    FOLLOWS_PRIOR: Note(
        FOLLOWS_PRIOR,
        "Some of these rest on a rate that follows its prior.",
        "See how another prior moves them.",
    ),
}


def _places(rows: pd.DataFrame) -> str:
    places = []
    if (rows["quantity"] == EVER).any():
        places.append("the number ever present")
    times = [label_text(time) for time in rows["time"].dropna().unique()]
    if times:
        noun = "occasions" if len(times) > 1 else "occasion"
        places.append(f"numbers on {noun} {listing(times, 8)}")
    return ", and ".join(places)


def _joins_by_time(definition: Definition) -> bool:
    name = JOINING_PARAMETER.get(str(definition.grammar.declaration.joining))
    return name is not None and "time" in definition.parameters[name].variables


def _confounded(fit: CountingInputs, what: str) -> Note:
    effect = "depend on the priors; do not report them" if fit.has_draws else "are left out"
    cause, remedy = _cause(fit.definition)
    text = f"The data cannot identify {what}. The estimates {effect}. {cause}"
    return Note(CONFOUNDED, text.strip(), remedy)


def _cause(definition: Definition) -> tuple[str, str]:
    """Explain the usual ridges, and give their remedies."""
    if not definition.grammar.declaration.joining:
        return "Their detection is confounded with other rates.", "Constrain the model."
    used = variables_of_detection(definition)
    is_by_time = _joins_by_time(definition)
    if MARKED in used and is_by_time:
        return (
            "With a marking effect, recaptures say nothing of the unmarked, and entry by time "
            "explains any first captures.",
            "Remove one of the two.",
        )
    if MARKED in used:
        return (
            "With a marking effect, only first captures tell of the unmarked, and detections that "
            "are free by time explain any of those.",
            "Make them constant, or add the effects.",
        )
    if is_by_time and "time" in used:
        return (
            "The first detection is confounded with entry, and the last with survival and entry; "
            "so are the first and last growth rates.",
            "Constrain detection on those occasions.",
        )
    return "", "Constrain the model; bayesdemog.identifiability shows the rates at fault."


def notes_on_numbers(
    fit: CountingInputs, labels: pd.DataFrame, flags: Mapping[str, Flags]
) -> list[Note]:
    """Put the flags of some numbers into words."""
    places = {code: _places(labels[rows]) for code, rows in flags.items() if rows.any()}
    notes = []
    if INFINITE in places:
        notes.append(_infinite(fit, places[INFINITE]))
    if CONFOUNDED in places:
        notes.append(_confounded(fit, places[CONFOUNDED]))
    if BOUNDARY in places:
        text = (
            f"There is no standard error for {places[BOUNDARY]}, on the boundary where no animal "
            "was missed."
        )
        notes.append(Note(BOUNDARY, text, "Use NUTS for an interval."))
    return notes


def _infinite(fit: CountingInputs, what: str) -> Note:
    if fit.has_draws:
        text = (
            "The likelihood is highest at an infinite population, or a far larger one, so only "
            f"the priors set an upper limit to {what}."
        )
        return Note(INFINITE, text, "Report a lower limit, and see how another prior moves it.")
    text = (
        "The likelihood is highest at an infinite population, so there is no estimate of "
        f"{what}: detection has run off to 0."
    )
    remedy = "Simplify detection." if variables_of_detection(fit.definition) else ""
    return Note(INFINITE, text, remedy)


def notes_on_rates(fit: CountingInputs, rates: Quantity) -> list[Note]:
    """Put the flags of the rates at which animals join into words."""
    notes = []
    if rates.has(CONFOUNDED).any():
        notes.append(_confounded(fit, "some of the rates at which animals join"))
    if rates.has(BOUNDARY).any():
        text = (
            "Some of the rates at which animals join are on the boundary, with no standard error."
        )
        notes.append(Note(BOUNDARY, text, "Use NUTS for intervals."))
    return notes + _growth_notes(fit)


def notes_inherited(flags: Mapping[str, Flags]) -> list[Note]:
    """Explain the flags that numbers take over from rates."""
    return [_INHERITED[code] for code, rows in flags.items() if rows.any()]


def notes_on_data(counter: Counter) -> list[Note]:
    """Say which animals the histories leave out."""
    notes = []
    if PART_SURVEYED in counter.remarks:
        notes.append(_part_surveyed(counter))
    if PART_OF_CATCH in counter.remarks:
        text = (
            "The selection of the data left out some of the animals that were caught, for what "
            "their histories hold. These numbers take them for animals that were not there, so "
            "they are not those of the population."
        )
        notes.append(Note(PART_OF_CATCH, text, "To count animals, keep every capture."))
    if UNTIL_EXIT in counter.remarks:
        text = (
            f"Histories end at the event {listing(counter.definition.records.exits)}, so an animal "
            "is not counted after it, although it may still be there."
        )
        notes.append(Note(UNTIL_EXIT, text, "To count all animals, leave out exit_events."))
    return notes


def _part_surveyed(counter: Counter) -> Note:
    if isinstance(counter, HorvitzThompson):
        text = (
            "On some occasions only part of the animals were looked for, and only that part is "
            "counted."
        )
        return Note(PART_SURVEYED, text, "The column note says where; compare only like occasions.")
    text = (
        "Some animals are censored, or have no survey, when others like them were looked for. "
        "The model takes it that all the unmarked were still looked for. If they were not, as "
        "when a site is given up, every number is biased."
    )
    remedy = "In that case, put a covariate that tells those animals apart in a formula."
    return Note(PART_SURVEYED, text, remedy)


def notes_without_entry(counter: HorvitzThompson) -> list[Note]:
    """Say what Horvitz-Thompson numbers leave out, or take for granted."""
    notes = []
    if MARKED_ONLY in counter.remarks:
        text = (
            "Only young animals, or only some states, seem to be marked. If so, these numbers "
            "count marked animals only, and not the whole population."
        )
        notes.append(Note(MARKED_ONLY, text, "Report them as such."))
    if OF_THE_MARKED in counter.remarks:
        names = listing(variables_of_the_marked(counter.definition))
        text = (
            f"Detection depends on {names}, which unmarked animals do not have. They were given "
            "the detection that the formula has for an animal just marked. The data cannot test "
            "that, and another spelling of the same model may give very different numbers."
        )
        notes.append(Note(OF_THE_MARKED, text, f"To count animals, fit detection without {names}."))
    return notes + _steady_share_notes(counter)


def _steady_share_notes(counter: HorvitzThompson) -> list[Note]:
    """Warn where new animals keep their shares among hidden states, and the numbers care."""
    notes = []
    if "initial" in counter.steady_shares and len(counter.states) > 1:
        text = (
            "The states of new animals have the same shares on every occasion, which can bias the "
            "split between states."
        )
        notes.append(Note(STEADY_SHARES, text, 'Compare with the formula initial = "time".'))
    if STEADY_SHARES in counter.remarks:
        text = (
            "Hidden classes that differ in detection have the same shares among new animals on "
            "every occasion. In truth the catchable are marked first, so those shares drift, "
            "which can bias the numbers and their trend."
        )
        free = [x for x in counter.steady_shares if len(counter.definition.rates_of(x).table)]
        formulas = listing(f'{name} = "time"' for name in free)
        remedy = f"Compare with the formula {formulas}." if free else ""
        notes.append(Note(STEADY_SHARES, text, remedy))
    return notes


def notes_with_entry(fit: CountingInputs, is_identified: bool) -> list[Note]:
    """Say what is fragile about the numbers of a model with entry."""
    definition = fit.definition
    used = variables_of_detection(definition)
    notes = []
    is_mixed = MIXTURE in used and MIXTURE in definition.grammar.traits
    if is_mixed:
        text = "Mixtures that fit alike can give very different numbers of animals (Link 2003)."
        notes.append(Note("mixture", text, "Compare the abundance under other numbers of classes."))
    is_timed = "time" in used or _joins_by_time(definition)
    if is_identified and MARKED in used and is_timed and "period" not in definition.grammar.traits:
        text = (
            "With a marking effect, free detections or entry by time would leave abundance "
            "unidentified. Here it rests on the form of the formulas, which the data cannot test."
        )
        notes.append(Note("marking effect", text, "Compare the abundance under other formulas."))
    if fit.has_draws and (is_mixed or MARKED in used):
        text = (
            "With a marking effect or a mixture, the posterior of abundance may have so long a "
            "tail that it has no mean or no variance."
        )
        remedy = (
            "Report its median and interval, and see how another prior on detection moves the "
            "upper limit."
        )
        notes.append(Note("long tail", text, remedy))
    return notes + _growth_notes(fit) + _joining_state_notes(definition)


def _growth_notes(fit: CountingInputs) -> list[Note]:
    if fit.definition.grammar.declaration.joining != GROWTH:
        return []
    lives = fit.definition.likelihood.lives
    draws = fit.draws[:: 1 + len(fit.draws) // 400]
    spare = np.array([lives.spare_growth(lives.at_coefficients(x)).min() for x in draws])
    limit = _NO_NEWCOMERS_IN_A_DRAW if fit.has_draws else _NO_NEWCOMERS_AT_MAXIMUM
    if (spare < limit).mean() < _OFTEN:
        return []
    effect = "That slows the sampler" if fit.has_draws else "The standard errors take that as known"
    text = f"In some interval growth is at its lower limit, survival, and nobody joins. {effect}."
    remedy = 'Prefer entry = "recruits"; fit.turnover() then gives growth.'
    return [Note("growth at its limit", text, remedy)]


def _joining_state_notes(definition: Definition) -> list[Note]:
    grammar = definition.grammar
    joining = dict.fromkeys(grammar.state_name(grammar.states[k]) for k in grammar.first_states)
    visible = compress(grammar.states, visible_states(grammar))
    visible_names = dict.fromkeys(map(grammar.state_name, visible))
    others = [name for name in visible_names if name not in joining]
    if not others:
        return []
    text = (
        f"In this family animals join only as {listing(joining)}, on the first occasion too, and "
        f"the model takes it that unmarked ones are later caught as {listing(others)}. Animals "
        "that began in those states are not described."
    )
    remedy = "If unmarked ones are not caught so, fix their detection at 0 where marked == 'no'."
    return [Note("states of joining", text, remedy)]
