"""Breeding states that are not always known: the three models of Desprez (2015)."""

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
from bayesdemog.families.grammar import REST, Grammar

_RECRUITMENT = "the chance that a prebreeder breeds on the next occasion"


class Recruitment(Recipe):
    """Juveniles become adults. Events: 1 juvenile, 2 state unknown, 3 adult."""

    def declare(self, data: Data) -> Grammar:
        living = ["juvenile", "adult"]
        return Grammar(
            name="recruitment",
            descriptions=described(
                {"juvenile": "yet to breed", "adult": "has bred"},
                {"1": "seen as a juvenile", "2": UNKNOWN_STATE, "3": "seen as an adult"},
                recruitment="the chance that a juvenile breeds on the next occasion",
                assignment=ASSIGNMENT,
            ),
            states=[*living, DEAD],
            events=["0", "1", "2", "3"],
            first_state={"1": "juvenile", "3": "adult"},
            transition=[survive(living), {"juvenile": {"adult": "recruitment", "juvenile": REST}}],
            observation=[
                detect(living),
                {
                    "juvenile": {"1": "assignment", "2": REST},
                    "adult": {"3": "assignment", "2": REST},
                },
            ],
            per_unit_time=["survival"],
        )


class FirstBreeding(Recipe):
    """Prebreeders become first-time breeders, a hidden state, and then experienced females."""

    def declare(self, data: Data) -> Grammar:
        living = ["PB", "B1", "E"]
        return Grammar(
            name="first_breeding",
            descriptions=described(
                {"PB": "prebreeder", "B1": "first-time breeder", "E": "experienced female"},
                {
                    "1": "seen as a prebreeder",
                    "2": UNKNOWN_STATE,
                    "3": "seen, and known to have bred",
                },
                recruitment=_RECRUITMENT,
                assignment=ASSIGNMENT,
            ),
            states=[*living, DEAD],
            events=["0", "1", "2", "3"],
            first_state={"1": "PB"},
            transition=[
                survive(living),
                {"PB": {"B1": "recruitment", "PB": REST}, "B1": {"E": 1.0}},
            ],
            observation=[
                detect(living),
                {"PB": {"1": "assignment", "2": REST}, "B1, E": {"3": "assignment", "2": REST}},
            ],
            per_unit_time=["survival"],
        )


class IntermittentBreeding(Recipe):
    """Experienced females breed or skip. Event 4 shows experience, but not which they did."""

    def declare(self, data: Data) -> Grammar:
        living = ["PB", "B1", "EB", "ENB"]
        return Grammar(
            name="intermittent_breeding",
            descriptions=described(
                {
                    "PB": "prebreeder",
                    "B1": "first-time breeder",
                    "EB": "experienced breeder",
                    "ENB": "experienced nonbreeder",
                },
                {
                    "1": "seen as a prebreeder",
                    "2": UNKNOWN_STATE,
                    "3": "seen breeding",
                    "4": "seen, and known to have bred at some time",
                },
                recruitment=_RECRUITMENT,
                breeding="the chance that a female who has bred breeds on the next occasion",
                assignment=ASSIGNMENT,
                partial_assignment="the chance that a seen breeder is known only to have bred",
            ),
            states=[*living, DEAD],
            events=["0", "1", "2", "3", "4"],
            first_state={"1": "PB"},
            transition=[
                survive(living),
                {
                    "PB": {"B1": "recruitment", "PB": REST},
                    "B1, EB, ENB": {"EB": "breeding", "ENB": REST},
                },
            ],
            observation=[
                detect(living),
                {
                    "PB": {"1": "assignment", "2": REST},
                    "B1, EB": {"3": "assignment", "4": "partial_assignment", "2": REST},
                    "ENB": {"4": "assignment", "2": REST},
                },
            ],
            per_unit_time=["survival"],
        )
