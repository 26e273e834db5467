"""A family, as users see it."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayesdemog.base import listing, notebook_html, within
from bayesdemog.families.grammar._descriptions import check_descriptions, glossary
from bayesdemog.families.grammar._grammar import Grammar

_Steps = Sequence[Mapping[Any, Mapping[Any, str | float]]]


class Family:
    """A kind of capture-recapture model, declared as a hidden Markov model.

    A step is a table of rows, and a row is a table from labels to cells. A cell is
    a parameter's name, a number, or ``"*"`` for the rest of its row. Several
    parameters in a row share a multinomial logit, with ``"*"`` as the reference.
    A key such as ``"a, b"`` gives two labels the same row.

    Parameters
    ----------
    states : sequence of str
        The hidden states, including the dead one.
    events : sequence of str
        The codes in the histories. The first means "not seen".
    transition : sequence of dict
        Steps from one occasion's state to the next one's. They apply in order, and
        may pass through labels that are not states. A row left out stays put.
    observation : sequence of dict
        Steps from the state to the event. A state left out of the first step is not
        seen; a row left out of a later step stays put.
    first_state : dict, optional
        The state that each first event stands for. The likelihood is then
        conditional on the first capture and its state.
    initial : dict, optional
        In place of `first_state`, one row of the states' shares among new animals.
        The first capture then contributes initial(state) x P(event | state, seen).
    start : sequence of dict, optional
        Steps that apply once, after `first_state` or `initial`, and end at the states.
    after_event : dict, optional
        For an event, a table from states to those in which it leaves the animal.
    traits : dict, optional
        Further variables for formulas, each a table from labels to levels. A trait
        called ``state`` says what the variables ``state`` and ``to`` call a label.
    ordered : dict, optional
        For a parameter, a trait along whose levels it must increase.
    fixed : sequence of dict, optional
        Fixed values that belong to the family. Each has a ``parameter``, a ``value`` and
        optionally a condition, ``where``.
    per_unit_time : sequence of str, optional
        Parameters to raise to the length of the interval, as in
        ``["survival", "1 - tag_loss"]``. It must be given, if only as ``[]``, when
        intervals are not all 1.
    own_logit : sequence of str, optional
        Parameters of a transition whose row is no multinomial: each parameter in that row
        has a logit of its own, as survival and recovery have in Brownie's form.
    deaths : sequence of str, optional
        The events that report a death. If no animal and no death can be missed, the family
        is one of known fates; if the living are never seen again, one of recoveries.
    nests : bool, optional
        Whether the known fates are those of nests, whose survival runs from age 0.
    joining : {"closed", "popan", "recruits", "seniority", "growth"}, optional
        How unmarked animals enter, in the states of `initial`. The extension ``entry``
        sets this, and adds the trait ``marked`` too.
    name : str, optional
        What the family is called in printed models. Nothing else depends on it.
    descriptions : dict, optional
        Under ``states``, ``events`` and ``parameters``, a few words for each label. The
        report uses them, as in ``{"states": {"PB": "prebreeder"}}``.

    Attributes
    ----------
    name : str
    states, events, parameters : tuple of str

    Examples
    --------
    >>> Family(
    ...     states=["alive", "dead"],
    ...     events=["0", "1"],
    ...     first_state={"1": "alive"},
    ...     transition=[{"alive": {"alive": "survival", "dead": "*"}}],
    ...     observation=[{"alive": {"1": "detection", "0": "*"}}],
    ... ).parameters
    ('survival', 'detection')
    """

    def __init__(
        self,
        *,
        states: Sequence[str | int],
        events: Sequence[str | int],
        transition: _Steps,
        observation: _Steps,
        first_state: Mapping[Any, str | int] | None = None,
        initial: Mapping[Any, str | float] | None = None,
        start: _Steps | None = None,
        after_event: Mapping[Any, Mapping[Any, str | int]] | None = None,
        traits: Mapping[str, Mapping[Any, str | int]] | None = None,
        ordered: Mapping[str, str] | None = None,
        fixed: Sequence[Mapping[str, Any]] | None = None,
        per_unit_time: Sequence[str] | None = None,
        own_logit: Sequence[str] | None = None,
        deaths: Sequence[str | int] | None = None,
        nests: bool | None = None,
        joining: str | None = None,
        name: str = "custom",
        descriptions: Mapping[str, Mapping[Any, str]] | None = None,
    ) -> None:
        table = {
            "name": name,
            "states": states,
            "events": events,
            "first_state": first_state,
            "initial": initial,
            "transition": transition,
            "observation": observation,
            "start": start,
            "after_event": after_event,
            "traits": traits,
            "ordered": ordered,
            "fixed": fixed,
            "per_unit_time": per_unit_time,
            "own_logit": own_logit,
            "deaths": deaths,
            "nests": nests,
            "joining": joining,
            "descriptions": descriptions or {},
        }
        grammar = Grammar(**table)
        self._hold(grammar)
        with within("family"):
            check_descriptions(grammar.declaration.descriptions, [grammar])

    def _hold(self, grammar: Grammar) -> None:
        self._grammar = grammar
        self.name = grammar.name
        self.parameters = grammar.parameters
        self.states = grammar.states
        self.events = grammar.events

    def __repr__(self) -> str:
        lines = [
            f"Family '{self.name}'",
            f"states: {listing(self.states, 30)}",
            f"events: {listing(self.events, 30)}",
            f"parameters: {listing(self.parameters, 30)}",
        ]
        for trait, levels in self._grammar.traits.items():
            if trait != "state":
                lines.append(f"{trait}: {listing(dict.fromkeys(levels.values()), 30)}")
        return "\n  ".join(lines)

    def _repr_html_(self) -> str:
        return notebook_html(f"Family '{self.name}'", *glossary(self._grammar).values())


def family_of(grammar: Grammar) -> Family:
    """Give the public `Family` for a grammar."""
    family = Family.__new__(Family)
    family._hold(grammar)  # noqa: SLF001
    return family


def grammar_of(family: Family) -> Grammar:
    """Give the `Grammar` behind a `Family`."""
    return family._grammar  # noqa: SLF001
