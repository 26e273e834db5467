"""The classic open-population families: one state, known states, and uncertain ones."""

from collections.abc import Sequence

from bayesdemog.base import BayesdemogError, Label, listing
from bayesdemog.families.builtin._recipe import (
    ASSIGNMENT,
    DEAD,
    UNKNOWN_STATE,
    Data,
    Recipe,
    described,
    detect,
    survive,
)
from bayesdemog.families.grammar import REST, Grammar, Rows

_MOVING = "the chance that a survivor moves to another state"


class Cjs(Recipe):
    """Cormack-Jolly-Seber: an animal survives, and is seen or not."""

    def declare(self, data: Data) -> Grammar:
        return Grammar(
            name="cjs",
            descriptions=described({"alive": "alive, in the study area"}, {"1": "seen"}),
            states=["alive", DEAD],
            events=["0", "1"],
            first_state={"1": "alive"},
            transition=[survive(["alive"])],
            observation=[{"alive": {"1": "detection", "0": REST}}],
            per_unit_time=["survival"],
        )


class Multistate(Recipe):
    """Arnason-Schwarz: an animal survives, then moves, and its state is known when seen."""

    states: dict[Label, Label] | list[Label] | None = None

    def state_by_event(self, codes: Sequence[str]) -> dict[str, str]:
        if isinstance(self.states, dict):
            return self.states
        return {code: code for code in self.states or codes}

    def declare(self, data: Data) -> Grammar:
        named = self.state_by_event(data.codes)
        living = list(named.values())
        return Grammar(
            name="multistate",
            descriptions=described(*_meanings(named), transition=_MOVING),
            states=[*living, DEAD],
            events=["0", *named],
            first_state=named,
            transition=[survive(living), _move(living)],
            observation=[
                {state: {event: "detection", "0": REST} for event, state in named.items()}
            ],
            per_unit_time=["survival"],
        )


class Multievent(Multistate):
    """An animal survives, then moves; when it is seen, its state is assigned or left unknown."""

    unknown: Label | None = None

    def declare(self, data: Data) -> Grammar:
        codes = data.codes
        if self.unknown is None:
            raise BayesdemogError(
                f"family: say which of the events {listing(codes)} means 'seen, state unknown', "
                f'as in family = {{ name = "multievent", unknown = "{codes[-1]}" }}.'
            )
        named = self.state_by_event([code for code in codes if code != self.unknown])
        living = list(named.values())
        if not living:
            raise BayesdemogError("family: every sighting is of unknown state; list the states.")
        states, events = _meanings(named)
        return Grammar(
            name="multievent",
            descriptions=described(
                states,
                events | {self.unknown: UNKNOWN_STATE},
                transition=_MOVING,
                initial="the share of a state among newly marked animals",
                assignment=ASSIGNMENT,
            ),
            states=[*living, DEAD],
            events=["0", *named, self.unknown],
            initial={**dict.fromkeys(living[:-1], "initial"), living[-1]: REST},
            transition=[survive(living), _move(living)],
            observation=[
                detect(living),
                {
                    state: {event: "assignment", self.unknown: REST}
                    for event, state in named.items()
                },
            ],
            per_unit_time=["survival"],
        )


def _meanings(named: dict[str, str]) -> tuple[dict[str, str], dict[str, str]]:
    """Only the user knows what the states are."""
    states = {
        state: f"alive, in the state that the data call {event}" for event, state in named.items()
    }
    return states, {event: f"seen in state {state}" for event, state in named.items()}


def _move(living: list[str]) -> Rows:
    return {state: {to: REST if to == state else "transition" for to in living} for state in living}
