"""Females at a colony, and their young: the two models of Schwarz et al. (2013)."""

from bayesdemog.families.builtin._recipe import DEAD, Data, Recipe, described, survive
from bayesdemog.families.grammar import REST, Grammar, Rows

# For each state, what formulas call it, and whether she has been seen with young.
_STATES = {
    "breeder": ("breeder", "yes"),
    "nonbreeder": ("nonbreeder", "yes"),
    "outside": ("outside", "yes"),
    "new nonbreeder": ("nonbreeder", "no"),
    "new outside": ("outside", "no"),
}

# The paper's tag loss, and its numbers for the events with one tag.
_TAGS = {"form": "independent", "one_tag": {"1": "5", "2": "6", "3": "7"}, "retagging": True}


class Colony(Recipe):
    """Always seen inside the study area, with young (1) or not (2); at times outside (3)."""

    usual_tags = _TAGS

    def declare(self, data: Data) -> Grammar:
        move: Rows = {}
        breed: Rows = {}
        for label, (state, bred) in _STATES.items():
            new = "new " if bred == "no" else ""
            arrived = f"{label} (inside next)"
            move[label] = (
                {arrived: "returning", label: REST}
                if state == "outside"
                else {f"{new}outside": "emigration", arrived: REST}
            )
            breed[arrived] = {"breeder": "reproduction", f"{new}nonbreeder": REST}
        return Grammar(
            name="colony",
            descriptions=described(
                {
                    "breeder": "inside, with young",
                    "nonbreeder": "inside, without young",
                    "outside": "outside the study area",
                    "new nonbreeder": "inside, and never yet seen with young",
                    "new outside": "outside, and never yet seen with young",
                },
                {
                    "1": "seen inside, with young",
                    "2": "seen inside, without young",
                    "3": "seen outside",
                },
                emigration="the chance that a female inside the study area is outside next time",
                returning="the chance that a female outside the study area is inside next time",
                reproduction="the chance that a female inside the study area has young",
                detection="the chance that a female outside the study area is seen",
            ),
            states=[*_STATES, DEAD],
            events=["0", "1", "2", "3"],
            first_state={"1": "breeder", "2": "new nonbreeder", "3": "new outside"},
            transition=[survive(list(_STATES)), move, breed],
            observation=[
                {
                    "breeder": {"1": 1.0},
                    "nonbreeder, new nonbreeder": {"2": 1.0},
                    "outside, new outside": {"3": "detection", "0": REST},
                }
            ],
            traits={
                name: {f"{label}, {label} (inside next)": x[k] for label, x in _STATES.items()}
                for k, name in enumerate(("state", "bred"))
            },
            per_unit_time=["survival"],
        )


class Offspring(Recipe):
    """Young that are known only by their mother: she is seen with it (1) or alone (2)."""

    def declare(self, data: Data) -> Grammar:
        return Grammar(
            name="offspring",
            descriptions=described(
                {"alive": "the young is alive", DEAD: "the young is dead"},
                {
                    "0": "the mother is not seen",
                    "1": "the mother is seen with her young",
                    "2": "the mother is seen alone",
                },
                mother_detection="the chance that the mother of a living young is seen",
                bereaved_detection="the chance that the mother of a dead young is seen",
                detection="the chance that a living young is seen when its mother is",
            ),
            states=["alive", DEAD],
            events=["0", "1", "2"],
            first_state={"1": "alive"},
            transition=[survive(["alive"])],
            observation=[
                {
                    "alive": {"alive": "mother_detection", "0": REST},
                    DEAD: {"2": "bereaved_detection", "0": REST},
                },
                {"alive": {"1": "detection", "2": REST}},
            ],
            per_unit_time=["survival"],
        )
