"""Write out the life cycle that a fitted family implies."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bayesdemog.base import BayesdemogError, label_text, listing, suggestion, within
from bayesdemog.data.histories import NEST
from bayesdemog.families.grammar import REST, Cell, Step, split_labels
from bayesdemog.model.definition import Definition, Predictor
from bayesdemog.population.vital_rates._fitted import cell_labels, check_at
from bayesdemog.population.vital_rates._intervals import is_one_step, spelled, step_noun
from bayesdemog.population.vital_rates._sources import Caveat, RateSource
from bayesdemog.population.vital_rates._steps import units_in_step
from bayesdemog.quantities import YEAR, TimeUnit

FIDELITY = "fidelity"
# A seal that loses its tags is still in the population.
_NOT_DEMOGRAPHIC = ("tag_loss", "last_tag_loss", "single_tagged")
# Gives the rate in one cell of the family, for the animals that `at` describes.
_Maker = Callable[[Predictor, Step, Cell, Mapping[str, Any]], RateSource]


def derive(
    definition: Definition,
    source: _Maker,
    fecundity: Mapping[str, Any],
    newborn: str | None,
    at: Mapping[str, Any],
    rates: Mapping[str, Any],
    step: TimeUnit = YEAR,
    is_local: bool = False,
) -> tuple[dict[str, Any], list[Caveat]]:
    """Give the transitions, fecundity, newborn and rates of a `Population`, and what to know.

    A population that `is_local` loses the animals that leave the study area for good.
    """
    _check_life_cycle(definition)
    grammar = definition.grammar
    writer = _Writer(definition, source, at, rates, is_local)
    stages = {state: grammar.state_name(state) for state in grammar.states}
    births: dict[str, str] = {}
    for key, value in fecundity.items():
        name = "fecundity" if len(fecundity) == 1 else f"fecundity of {key}"
        writer.rates[name] = value
        for label in split_labels(key):
            if label not in (*stages, *stages.values()):
                raise BayesdemogError(
                    f"fecundity: there is no state '{label}'. "
                    f"{suggestion(label, dict.fromkeys(stages.values()))}"
                )
            births |= {state: f"`{name}`" for state in stages if label in (state, stages[state])}

    head, *later = grammar.entry
    entries = list(dict.fromkeys(cell.to for cell in head.cells))
    kinds = list(dict.fromkeys(map(grammar.state_name, entries)))
    if newborn is None:
        barren = list(dict.fromkeys(grammar.state_name(x) for x in entries if x not in births))
        if len(barren or kinds) > 1:
            raise BayesdemogError(
                f"Say which state the young are born in: set newborn to one of {listing(kinds)}."
            )
        newborn = (barren or kinds)[0]
    chosen = [x for x in entries if newborn in (x, grammar.state_name(x))]
    if chosen:
        shares = writer.walk(later, chosen[0])
    elif newborn in stages:
        shares = {newborn: "1"}
    else:
        raise BayesdemogError(
            f"newborn: there is no state '{newborn}'. {suggestion(newborn, [*kinds, *stages])}"
        )

    transitions: dict[str, dict[str, str]] = {}
    waiting = list(shares)
    while waiting:
        if (state := waiting.pop(0)) not in transitions:
            transitions[state] = writer.walk(grammar.transition, state)
            waiting += transitions[state]
    # The dead stay put for certain, and have no young.
    gone = {x for x, row in transitions.items() if row == {x: "1"} and x not in births}
    living = [state for state in grammar.states if state in transitions and state not in gone]
    # Whatever the rates, an animal is in these for one interval.
    passing = [stages[x] for x in living if stages[x] not in map(stages.get, transitions[x])]
    cycle = {
        "transitions": {
            x: {to: cell for to, cell in transitions[x].items() if to not in gone} for x in living
        },
        "fecundity": {state: cell for state, cell in births.items() if state in living},
        "newborn": shares,
        "rates": writer.rates,
    }
    passing = list(dict.fromkeys(passing))
    caveats = [*_about_passing(definition, passing, step), *_about_young(definition)]
    if not is_local:
        caveats += _about_fidelity(definition, rates)
    return cycle, caveats


def _check_life_cycle(definition: Definition) -> None:
    """Refuse a model that says nothing of how long animals live."""
    grammar = definition.grammar
    has_survival = bool(grammar.scaled) or "survival" in definition.parameters
    if grammar.declaration.joining == "closed" and not has_survival:
        raise BayesdemogError(
            "A closed model assumes that no animal dies, so it gives no life cycle. Fit an open "
            "model, such as cjs or the robust design."
        )
    if NEST in (grammar.data_kind, definition.records.kind):
        raise BayesdemogError(
            "A nest model's survival is that of nests, not of animals, so it gives no life cycle. "
            "Declare one with transitions, and use nest success in its fecundity, as the rate "
            '{ fit = ..., parameter = "survival", over = [0, 28] } for a nest of 28 days.'
        )


def _about_passing(definition: Definition, passing: list[str], step: TimeUnit) -> list[Caveat]:
    """Say so if some states last one interval in the fit, and that is not one step."""
    data = definition.records
    per_step = units_in_step(data.time_unit, step)
    if not passing or is_one_step(data.intervals / per_step).all():
        return []
    unit = data.time_unit if data.time_unit.is_known else step
    text = (
        f"In the fit an animal is in {listing(passing)} for one interval, and in the matrix for "
        f"{step.duration(1)}, but the surveys are {spelled(data.intervals, unit)} apart."
    )
    remedy = f"Fit {step.rate('occasions')}, with skipped {step_noun(step)}s in no_survey."
    if per_step != 1:
        raise BayesdemogError(f"{text} That cannot be converted. {remedy}")
    return [Caveat("states of one interval", text, remedy)]


def _about_young(definition: Definition) -> list[Caveat]:
    ages = definition.records.age
    if not (ages >= 1).all():
        return []
    text = (
        f"No animal was marked before the age of {ages.min():g}, so the young take the rates of "
        "older animals unless rates gives them their own."
    )
    return [Caveat("no young marked", text, warns=False)]


def _about_fidelity(definition: Definition, replaced: Mapping[str, Any]) -> list[Caveat]:
    """Say so if the animals that leave for good stay in the population."""
    is_set_aside = (
        FIDELITY in definition.grammar.beside_life_cycle and FIDELITY in definition.parameters
    )
    if not is_set_aside or FIDELITY in replaced:
        return []
    text = (
        "The fit's fidelity is not used: the population includes the animals that left the study "
        "area for good, so it grows faster than local numbers would without immigrants."
    )
    remedy = 'For those that stay, declare the life cycle with "survival * fidelity" in its cells.'
    return [Caveat(FIDELITY, text, remedy, warns=False)]


class _Writer:
    """Spells paths through a family's steps as arithmetic, and collects the rates in them."""

    def __init__(
        self, definition: Definition, source: _Maker, at: Mapping[str, Any], replaced: Mapping[str, Any],
        is_local: bool,
    ) -> None:  # fmt: skip
        self._definition = definition
        self._source = source
        self._at = at
        self._replaced = replaced
        self._set_aside = dict(definition.grammar.beside_life_cycle)
        self._loses_emigrants = is_local and FIDELITY in self._set_aside
        if self._loses_emigrants:
            del self._set_aside[FIDELITY]
        self._predictor = Predictor(definition)
        self.rates: dict[str, Any] = {}
        check_at(self._predictor, at)
        grammar = definition.grammar
        for name in grammar.partly_known:
            levels = list(dict.fromkeys(grammar.traits[name].values()))
            if name not in at or label_text(at[name]) not in levels:
                raise BayesdemogError(
                    f"The rates depend on {name}. Choose one of {listing(levels, 6)} with "
                    f"at = {{ {name} = ... }}."
                )
        for name in (name for name in at if self._predictor.variables.follows_cell(name)):
            if name in grammar.partly_known:
                continue
            raise BayesdemogError(
                f"at: {name} follows from the state, so it cannot be chosen. Remove it."
            )
        for name in replaced:
            with within("rates"):
                definition.rates_of(name)

    def walk(self, steps: Sequence[Step], start: str) -> dict[str, str]:
        """Give the chance of ending at each label."""
        paths: list[tuple[str, list[str]]] = [(start, [])]
        for step in steps:
            paths = [
                (cell.to, factors + [factor] * (factor != "1"))
                for label, factors in paths
                for cell in step.cells
                if cell.state == label and (factor := self._factor(step, cell)) != "0"
            ]
        ends: dict[str, list[str]] = {}
        for label, factors in paths:
            ends.setdefault(label, []).append(" * ".join(factors) or "1")
        return {label: " + ".join(terms) for label, terms in ends.items()}

    def _factor(self, step: Step, cell: Cell) -> str:
        grammar = self._definition.grammar
        for trait in (x for x, deals in grammar.partly_known.items() if deals is step):
            return str(int(grammar.traits[trait].get(cell.to) == label_text(self._at[trait])))
        if cell.value == REST:
            beside = [x for x in step.cells if x.row == cell.row and x != cell]
            if self._loses_emigrants and any(x.parameter == FIDELITY for x in beside):
                return "0"
            others = [self._factor(step, x) for x in beside]
            taken = [x for x in others if x != "0"]
            return "0" if taken == ["1"] else f"(1 - {' - '.join(taken)})" if taken else "1"
        if not cell.parameter:
            return f"{cell.value:.17g}"
        if cell.parameter in self._replaced:
            self.rates[cell.parameter] = self._replaced[cell.parameter]
            return f"`{cell.parameter}`"
        if cell.parameter in _NOT_DEMOGRAPHIC:
            return "0"
        if cell.parameter in self._set_aside:
            return f"{self._set_aside[cell.parameter]:g}"
        labels = cell_labels(self._predictor, cell, self._predictor.needs(step, cell))
        parts = [
            {"state": "of ", "to": "to "}.get(key, f"in {key} ") + x for key, x in labels.items()
        ]
        name = " ".join([cell.parameter, *parts]).replace("`", "'")
        if name not in self.rates:
            self.rates[name] = self._source(self._predictor, step, cell, self._at)
        return f"`{name}`"
