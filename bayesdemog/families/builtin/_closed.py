"""A closed population: nobody is born, dies or moves."""

from bayesdemog.families.builtin._recipe import Data, Recipe, described
from bayesdemog.families.grammar import REST, Grammar


class Closed(Recipe):
    """An animal is there throughout, and is seen or not. The form of entry is always "closed"."""

    own_entry = "closed"

    def declare(self, data: Data) -> Grammar:
        return Grammar(
            name="closed",
            descriptions=described(
                {"alive": "present throughout"},
                {"1": "caught"},
                detection="the chance of being caught on an occasion",
            ),
            states=["alive"],
            events=["0", "1"],
            first_state={"1": "alive"},
            transition=[{"alive": {"alive": 1.0}}],
            observation=[{"alive": {"1": "detection", "0": REST}}],
            per_unit_time=[],
        )
