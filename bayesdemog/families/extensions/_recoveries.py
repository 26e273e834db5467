"""Reports of dead animals, and fidelity to the study area, for any family."""

from collections.abc import Sequence
from typing import Any

from bayesdemog.base import BayesdemogError, Label, Settings, listing
from bayesdemog.data.fates import DEATH_CODE
from bayesdemog.families.extensions._split import Split, gone_states, refuse_parameters
from bayesdemog.families.grammar import (
    REST,
    SURVEYED,
    WATCHED,
    Grammar,
    Rows,
    Step,
    check_known,
    ends,
    with_defaults,
)

FOUND = "found dead"
_RESIDENT = "resident"
_EMIGRANT = "emigrant"


class Recovery(Settings):
    """The state whose new members may be reported, and the event that reports them."""

    dead: Label | None = None
    event: Label = DEATH_CODE


def dead_state(grammar: Grammar, options: Recovery) -> str:
    """Give the state that is stated, or called "dead", or else the only one that could be."""
    gone = gone_states(grammar)
    if options.dead is not None:
        check_known(options.dead, grammar.states, "a state")
    name = options.dead or (gone[0] if len(gone) == 1 else "dead")
    if name not in gone or not _death_steps(grammar, name):
        raise BayesdemogError(
            "it needs a dead state that animals enter, never leave and are never seen in. "
            + (
                f'Name it, as in recovery = {{ dead = "{gone[0]}" }}.'
                if gone
                else f"None of {listing(grammar.states)} is like that; choose another family."
            )
        )
    return name


def with_fidelity(grammar: Grammar, dead: str) -> Grammar:
    """Add the trait `residence`: survivors stay, or leave for good and are not seen again."""
    refuse_parameters(grammar, ["fidelity"])
    levels = {level: level for level in (_RESIDENT, _EMIGRANT)}
    split = Split(grammar, "residence", levels, seen=[_RESIDENT])
    split.begin(lambda state: {split.label(state, _RESIDENT): 1.0})
    split.describe(
        {_RESIDENT: "has not emigrated", _EMIGRANT: "until it left for good"},
        parameters={"fidelity": "the chance that a survivor stays in the study area"},
    )
    after = _death_steps(grammar, dead)[-1] + 1
    choose: Rows = {}
    for label in _reached(grammar.transition[:after], split.living, gone_states(grammar)):
        here, away = (split.label(label, level) for level in levels)
        choose[here] = {here: "fidelity", away: REST}
    split.table["transition"].insert(after, choose)
    events = {event: event for event in grammar.events}
    return split.finish(events, lambda event, _: {event: 1.0}, lambda _, level: level)


def with_recovery(grammar: Grammar, dead: str, event: str, has_gaps: bool) -> Grammar:
    """Let each death be reported, with the chance `reporting`.

    With `has_gaps`, the data say on which occasions nobody looked for the living.
    """
    refuse_parameters(grammar, ["reporting"])
    if event in grammar.events or FOUND in grammar.labels:
        taken = event if event in grammar.events else FOUND
        raise BayesdemogError(f"the family has a label '{taken}' already. Rename that one.")
    table = with_defaults(
        grammar.declaration.model_dump(),
        states={FOUND: "newly dead, and reported"},
        events={event: "reported dead"},
        parameters={"reporting": "the chance that a death is reported"},
    )
    transition, dying = _transition_with_reports(grammar, dead, has_gaps)
    table |= {
        "states": [*grammar.states, FOUND],
        "events": [*grammar.events, event],
        "transition": transition,
        "observation": _observation_with_reports(grammar, event, has_gaps),
        "traits": _traits_with_dying(grammar, dying),
        "deaths": [event],
    }
    return Grammar(**table)


def _transition_with_reports(
    grammar: Grammar, dead: str, has_gaps: bool
) -> tuple[list[Rows], dict[str, str]]:
    """Follow each step in which animals die with one in which they may be reported.

    Also give each new label of the dying, with the old label whose state and traits it keeps.
    """
    gone = gone_states(grammar)
    living = [state for state in grammar.states if state not in gone]
    last_death_step = _death_steps(grammar, dead)[-1]
    dying: dict[str, str] = {}
    steps: list[Rows] = []
    waiting: Rows = {}
    for k, step in enumerate(grammar.transition):
        rows = step.rows()
        report: Rows = {}
        for label, row in rows.items():
            if label not in gone and dead in row:
                name = f"{label} (dying)"
                dying[name] = label
                rows[label] = {name if to == dead else to: cell for to, cell in row.items()}
                report[name] = {FOUND: "reporting", dead: REST}
        steps.append(rows)
        if report:
            steps.append(report)
        later = grammar.transition[k + 1 :]
        if has_gaps and k == last_death_step and later:
            # What survivors do next would show only in a survey, so before none it is no rate.
            watch: Rows = {}
            for label in _reached(grammar.transition[: k + 1], living, gone):
                unwatched = f"{label} (unwatched)"
                watch[label] = {label: WATCHED, unwatched: REST}
                state = label if label in living else ends(later, label)[0]
                waiting[unwatched] = {state: 1.0}
            steps.append(watch)
    steps[0][FOUND] = {dead: 1.0}
    if waiting:
        steps.append(waiting)
    return steps, dying


def _observation_with_reports(grammar: Grammar, event: str, has_gaps: bool) -> list[Rows]:
    """Let `event` show a reported death, and hide the living wherever nobody looked for them."""
    steps = [step.rows() for step in grammar.observation]
    steps[0][FOUND] = {event: 1.0}
    if not has_gaps:
        return steps
    gone = gone_states(grammar)
    living = [state for state in grammar.states if state not in gone]
    unseen = f"{grammar.events[0]} (no survey)"
    survey: Rows = {state: {state: SURVEYED, unseen: REST} for state in living}
    survey |= {state: {state: 1.0} for state in (*gone, FOUND)}
    steps[0][unseen] = {grammar.events[0]: 1.0}
    return [survey, *steps]


def _traits_with_dying(grammar: Grammar, dying: dict[str, str]) -> dict[str, dict[str, Any]]:
    """Give each label of the dying the state and traits that the animal had when alive."""
    traits: dict[str, dict[str, Any]] = {"state": {}}
    traits |= {name: dict(levels) for name, levels in grammar.traits.items()}
    for name, levels in traits.items():
        for new, old in dying.items():
            if name == "state" or old in levels:
                levels[new] = levels.get(old, old)
    return traits


def _death_steps(grammar: Grammar, dead: str) -> list[int]:
    gone = gone_states(grammar)
    return [
        k
        for k, step in enumerate(grammar.transition)
        if any(cell.to == dead and cell.state not in gone for cell in step.cells)
    ]


def _reached(steps: Sequence[Step], living: Sequence[str], gone: Sequence[str]) -> list[str]:
    """List the labels at which the steps leave the living."""
    reached = dict.fromkeys(label for state in living for label in ends(steps, state))
    return [label for label in reached if label not in gone]
