"""Write out the life cycle that a fitted family implies."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bayesdemog.base import BayesdemogError, label_text, listing, suggestion, within
from bayesdemog.data.histories import NEST
from bayesdemog.families.grammar import REST, Cell, Grammar, Step, split_labels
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
# The label that a path has reached, and the factors of its chance.
_Path = tuple[str, list[str]]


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
    births = _births(grammar, fecundity, writer)
    shares = _newborn_shares(grammar, newborn, births, writer)
    reached = _reached_rows(grammar, shares, writer)
    transitions = _among_living(grammar, reached, births)
    cycle = {
        "transitions": transitions,
        "fecundity": {state: cell for state, cell in births.items() if state in transitions},
        "newborn": shares,
        "rates": writer.rates,
    }
    passing = _passing_states(grammar, {state: reached[state] for state in transitions})
    caveats = [*_about_passing(definition, passing, step), *_about_young(definition)]
    if not is_local:
        caveats += _about_fidelity(definition, rates)
    return cycle, caveats


def _births(grammar: Grammar, fecundity: Mapping[str, Any], writer: "_Writer") -> dict[str, str]:
    """Give the cell of each state that breeds, and add the fecundities to the writer's rates."""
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
    return births


def _newborn_shares(
    grammar: Grammar, newborn: str | None, births: Mapping[str, str], writer: "_Writer"
) -> dict[str, str]:
    """Give the share of the young that is born in each state."""
    first_step, *later_steps = grammar.entry
    entries = list(dict.fromkeys(cell.to for cell in first_step.cells))
    kinds = list(dict.fromkeys(map(grammar.state_name, entries)))
    if newborn is None:
        barren = list(dict.fromkeys(grammar.state_name(x) for x in entries if x not in births))
        candidates = barren or kinds
        if len(candidates) > 1:
            raise BayesdemogError(
                f"Say which state the young are born in: set newborn to one of {listing(kinds)}."
            )
        newborn = candidates[0]
    chosen = [x for x in entries if newborn in (x, grammar.state_name(x))]
    if chosen:
        return writer.chances_from(chosen[0], later_steps)
    if newborn in grammar.states:
        return {newborn: "1"}
    hint = suggestion(newborn, [*kinds, *grammar.states])
    raise BayesdemogError(f"newborn: there is no state '{newborn}'. {hint}")


def _reached_rows(
    grammar: Grammar, newborn: Mapping[str, str], writer: "_Writer"
) -> dict[str, dict[str, str]]:
    """Give a row of transitions for each state that the newborn can reach."""
    rows: dict[str, dict[str, str]] = {}
    waiting = list(newborn)
    while waiting:
        state = waiting.pop(0)
        if state not in rows:
            rows[state] = writer.chances_from(state, grammar.transition)
            waiting += rows[state]
    return rows


def _among_living(
    grammar: Grammar, rows: Mapping[str, Mapping[str, str]], births: Mapping[str, str]
) -> dict[str, dict[str, str]]:
    """Leave out the dead, who stay put for certain and have no young."""
    dead = {state for state, row in rows.items() if row == {state: "1"} and state not in births}
    living = [state for state in grammar.states if state in rows and state not in dead]
    return {
        state: {to: cell for to, cell in rows[state].items() if to not in dead} for state in living
    }


def _passing_states(grammar: Grammar, transitions: Mapping[str, Mapping[str, str]]) -> list[str]:
    """Name the states that an animal is in for one interval, whatever the rates."""
    stages = {state: grammar.state_name(state) for state in grammar.states}
    passing = [
        stages[state]
        for state, row in transitions.items()
        if stages[state] not in map(stages.get, row)
    ]
    return list(dict.fromkeys(passing))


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
    records = definition.records
    per_step = units_in_step(records.time_unit, step)
    if not passing or is_one_step(records.intervals / per_step).all():
        return []
    unit = records.time_unit if records.time_unit.is_known else step
    text = (
        f"In the fit an animal is in {listing(passing)} for one interval, and in the matrix for "
        f"{step.duration(1)}, but the surveys are {spelled(records.intervals, unit)} apart."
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
        self,
        definition: Definition,
        source: _Maker,
        at: Mapping[str, Any],
        replaced: Mapping[str, Any],
        is_local: bool,
    ) -> None:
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
        for name in at:
            if self._predictor.variables.follows_cell(name) and name not in grammar.partly_known:
                raise BayesdemogError(
                    f"at: {name} follows from the state, so it cannot be chosen. Remove it."
                )
        for name in replaced:
            with within("rates"):
                definition.rates_of(name)

    def chances_from(self, start: str, steps: Sequence[Step]) -> dict[str, str]:
        """Give the chance of ending at each label, after these steps."""
        paths: list[_Path] = [(start, [])]
        for step in steps:
            paths = self._extended(paths, step)
        ends: dict[str, list[str]] = {}
        for label, factors in paths:
            ends.setdefault(label, []).append(" * ".join(factors) or "1")
        return {label: " + ".join(terms) for label, terms in ends.items()}

    def _extended(self, paths: list[_Path], step: Step) -> list[_Path]:
        """Take each path on through every cell of a step that is open to it."""
        longer = []
        for label, factors in paths:
            for cell in step.cells:
                if cell.state != label:
                    continue
                factor = self._factor(step, cell)
                if factor == "1":
                    longer.append((cell.to, factors))
                elif factor != "0":
                    longer.append((cell.to, [*factors, factor]))
        return longer

    def _factor(self, step: Step, cell: Cell) -> str:
        """Spell the chance in one cell."""
        grammar = self._definition.grammar
        for trait, assigning_step in grammar.partly_known.items():
            if assigning_step is step:
                is_chosen = grammar.traits[trait].get(cell.to) == label_text(self._at[trait])
                return "1" if is_chosen else "0"
        if cell.value == REST:
            return self._rest(step, cell)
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

    def _rest(self, step: Step, cell: Cell) -> str:
        """Spell what the other cells of a row leave over."""
        beside = [x for x in step.cells if x.row == cell.row and x != cell]
        if self._loses_emigrants and any(x.parameter == FIDELITY for x in beside):
            return "0"
        factors = [self._factor(step, x) for x in beside]
        taken = [factor for factor in factors if factor != "0"]
        if not taken:
            return "1"
        if taken == ["1"]:
            return "0"
        return f"(1 - {' - '.join(taken)})"
