"""What should be said before a number of animals is used."""

import numpy as np
import pandas as pd

from bayesdemog.base import label_text, listing
from bayesdemog.families.extensions import MARKED, MIXTURE
from bayesdemog.families.grammar import JOINING_PARAMETER
from bayesdemog.hmm.chain import GROWTH
from bayesdemog.model.abundance._counter import EVER
from bayesdemog.model.abundance._detection import visible_states
from bayesdemog.model.abundance._horvitz_thompson import MARKED_ONLY, PART_SURVEYED
from bayesdemog.model.abundance._uncertainty import BOUNDARY, CONFOUNDED, INFINITE, Fitted
from bayesdemog.model.definition import Definition

_AT_THE_WALL = {False: 1e-4, True: 1e-2}  # a share of newcomers: at the maximum, and in a draw
_OFTEN = 0.025


def _of_detection(model: Definition) -> set[str]:
    names = {cell.parameter for step in model.family.observation for cell in step.cells}
    return {x for name in names if name for x in model.parameters[name].variables}


def _places(rows: pd.DataFrame) -> str:
    times = [label_text(x) for x in rows["time"].dropna().unique()]
    places = ["the number ever present"] * bool((rows["quantity"] == EVER).any())
    places += [f"numbers on occasion{'s' * (len(times) > 1)} {listing(times, 8)}"] * bool(times)
    return ", and ".join(places)


def _joins_by_time(model: Definition) -> bool:
    name = JOINING_PARAMETER.get(str(model.family.declaration.joining))
    return name is not None and "time" in model.parameters[name].variables


def _cause(model: Definition) -> str:
    """Explain the usual ridges."""
    used, form = _of_detection(model), model.family.declaration.joining
    if not form:
        return "Their detection is confounded with other rates. Constrain the model."
    is_by_time = _joins_by_time(model)
    if MARKED in used and is_by_time:
        return (
            "With a marking effect, recaptures say nothing of the unmarked, and entry by time "
            "explains any first captures. Remove one of the two."
        )
    if MARKED in used:
        return (
            "With a marking effect, only first captures tell of the unmarked, and detections that "
            "are free by time explain any of those. Make them constant, or add the effects."
        )
    if is_by_time and "time" in used:
        return (
            "The first detection is confounded with entry, and the last with survival and entry; "
            "so are the first and last growth rates. Constrain detection on those occasions."
        )
    return "Constrain the model; bayesdemog.identifiability shows the rates at fault."


def doubts_of_table(fit: Fitted, table: pd.DataFrame) -> list[str]:
    """Put the notes of a table of numbers into words."""
    effect = "depend on the priors; do not report them" if fit.has_draws else "are left out"
    texts = {
        INFINITE: "The likelihood is highest at an infinite population, so there is no estimate of "
        "{}: detection has run off to 0. Simplify detection.",
        CONFOUNDED: f"The data cannot identify {{}}. The estimates {effect}. {_cause(fit.model)}",
        BOUNDARY: "There is no standard error for {}, on the boundary where no animal was missed. "
        "Use NUTS for an interval.",
    }
    notes = table["note"]
    return [x.format(_places(table[notes == k])) for k, x in texts.items() if (notes == k).any()]


def doubts_without_entry(fit: Fitted, remarks: set[str], n_states: int) -> list[str]:
    """Say what Horvitz-Thompson numbers leave out."""
    model, found = fit.model, []
    if MARKED_ONLY in remarks:
        found.append(
            "Only young animals, or only some states, seem to be marked. If so, these numbers "
            "count marked animals only, and not the whole population. Report them as such."
        )
    if PART_SURVEYED in remarks:
        found.append(
            "On some occasions only part of the animals were looked for, and only that part is "
            "counted. The column note says where; compare only like occasions."
        )
    initial = model.parameters.get("initial")
    if initial and n_states > 1 and "time" not in initial.variables:
        found.append(
            "The states of new animals have the same shares on every occasion, which can bias the "
            'split between states. Compare with the formula initial = "time".'
        )
    return found


def doubts_with_entry(fit: Fitted, is_identified: bool) -> list[str]:
    """Say what is fragile about this kind of model."""
    model, used, found = fit.model, _of_detection(fit.model), []
    is_mixed = MIXTURE in used and MIXTURE in model.family.traits
    if is_mixed:
        found.append(
            "Mixtures that fit alike can give very different numbers of animals (Link 2003). "
            "Compare the abundance under other numbers of classes."
        )
    is_timed = "time" in used or _joins_by_time(model)
    if is_identified and MARKED in used and is_timed and "period" not in model.family.traits:
        found.append(
            "With a marking effect, free detections or entry by time would leave abundance "
            "unidentified. Here it rests on the form of the formulas, which the data cannot test. "
            "Compare the abundance under other formulas."
        )
    if fit.has_draws and (is_mixed or MARKED in used):
        found.append(
            "With a marking effect or a mixture, the posterior of abundance may have so long a "
            "tail that it has no mean or no variance. Report its median and interval, and see how "
            "another prior on detection moves the upper limit."
        )
    return found + _of_growth(fit) + _of_joiners(model)


def _of_growth(fit: Fitted) -> list[str]:
    if fit.model.family.declaration.joining != GROWTH:
        return []
    lives, draws = fit.model.likelihood.lives, fit.draws[:: 1 + len(fit.draws) // 400]
    spare = np.array([lives.spare_growth(lives.at_coefficients(x)).min() for x in draws])
    if (spare < _AT_THE_WALL[fit.has_draws]).mean() < _OFTEN:
        return []
    effect = "That slows the sampler" if fit.has_draws else "The standard errors take that as known"
    return [
        f"In some interval growth is at its lower limit, survival, and nobody joins. {effect}. "
        'Prefer entry = "recruits"; fit.turnover() then gives growth.'
    ]


def _of_joiners(model: Definition) -> list[str]:
    family = model.family
    joining = dict.fromkeys(family.state_name(family.states[k]) for k in family.first_states)
    visible = (x for x, is_so in zip(family.states, visible_states(family), strict=True) if is_so)
    others = [x for x in dict.fromkeys(map(family.state_name, visible)) if x not in joining]
    if not others:
        return []
    return [
        f"In this family animals join only as {listing(joining)}, on the first occasion too, and "
        f"the model takes it that unmarked ones are later caught as {listing(others)}. If they "
        "are not, fix their detection at 0 where marked == 'no'. Animals that began in those "
        "states are not described."
    ]
