"""The families that can be asked for by name."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayesdemog._errors import BayesdemogError, listing, suggestion
from bayesdemog._schema import Label, Settings, validate
from bayesdemog.families._grammar import REST, Declaration, Family, Row

_DEAD = "dead"


class _Cjs(Settings):
    """Cormack-Jolly-Seber: an animal survives, and is seen or not."""

    def declare(self, codes: Sequence[str]) -> Family:
        return Family(
            name="cjs",
            states=["alive", _DEAD],
            events=["0", "1"],
            first_state={"1": "alive"},
            transition=[_survive(["alive"])],
            observation=[{"alive": {"1": "detection", "0": REST}}],
            per_unit_time=["survival"],
        )


class _Multistate(Settings):
    """Arnason-Schwarz: an animal survives, then moves, and its state is known when seen."""

    states: dict[Label, Label] | list[Label] | None = None

    def state_by_event(self, codes: Sequence[str]) -> dict[str, str]:
        if isinstance(self.states, dict):
            return self.states
        return {code: code for code in self.states or codes}

    def declare(self, codes: Sequence[str]) -> Family:
        named = self.state_by_event(codes)
        living = list(named.values())
        return Family(
            name="multistate",
            states=[*living, _DEAD],
            events=["0", *named],
            first_state=named,
            transition=[_survive(living), _move(living)],
            observation=[
                {state: {event: "detection", "0": REST} for event, state in named.items()}
            ],
            per_unit_time=["survival"],
        )


class _Multievent(_Multistate):
    """As multistate, but an animal that is seen has its state assigned or left unknown."""

    unknown: Label | None = None

    def declare(self, codes: Sequence[str]) -> Family:
        if self.unknown is None:
            raise BayesdemogError(
                f"family: say which of the events {listing(codes)} means 'seen, state unknown', "
                f'as in family = {{ name = "multievent", unknown = "{codes[-1]}" }}.'
            )
        named = self.state_by_event([code for code in codes if code != self.unknown])
        living = list(named.values())
        if not living:
            raise BayesdemogError("family: every sighting is of unknown state; list the states.")
        return Family(
            name="multievent",
            states=[*living, _DEAD],
            events=["0", *named, self.unknown],
            initial={**dict.fromkeys(living[:-1], "initial"), living[-1]: REST},
            transition=[_survive(living), _move(living)],
            observation=[
                {state: {state: "detection", "0": REST} for state in living},
                {
                    state: {event: "assignment", self.unknown: REST}
                    for event, state in named.items()
                },
            ],
            per_unit_time=["survival"],
        )


def _survive(living: list[str]) -> dict[str, Row]:
    return {state: {state: "survival", _DEAD: REST} for state in living}


def _move(living: list[str]) -> dict[str, Row]:
    return {state: {to: REST if to == state else "transition" for to in living} for state in living}


_BUILTIN: dict[str, type[_Cjs] | type[_Multistate]] = {
    "cjs": _Cjs,
    "multistate": _Multistate,
    "multievent": _Multievent,
}


def resolve_family(family: str | Mapping[str, Any] | Family, codes: Sequence[str]) -> Family:
    """Give the family that a name or a table stands for; `codes` are the data's sightings."""
    if isinstance(family, Family):
        return family
    if isinstance(family, str):
        family = {"name": family}
    if not isinstance(family, Mapping):
        raise BayesdemogError(f"family should be a name, a table or a Family, not {family!r:.60}.")
    if "name" not in family or {"events", "transition", "observation"} & set(family):
        return Family(**validate(Declaration, family, "family").model_dump())
    options = dict(family)
    name = str(options.pop("name"))
    if name not in _BUILTIN:
        raise BayesdemogError(f"There is no family '{name}'. {suggestion(name, _BUILTIN)}")
    return validate(_BUILTIN[name], options, "family").declare(codes)
