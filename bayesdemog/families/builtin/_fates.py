"""Families in which deaths are recorded: ring recoveries, known fates and nests."""

from typing import ClassVar, Literal

from bayesdemog.data.fates import AT_RISK, DEATH_CODE
from bayesdemog.families.builtin._recipe import DEAD, Data, Recipe, described, survive
from bayesdemog.families.extensions import FOUND
from bayesdemog.families.grammar import CONTINUES, EXPOSED, REST, Grammar, Rows

_STATES = {"alive": "alive, wherever it is", DEAD: "dead", FOUND: "newly dead, and reported"}
_RINGED = {"0": "not reported", "1": "marked and released", DEATH_CODE: "reported dead"}


class RingRecovery(Recipe):
    """Animals are met again only when dead. Seber's form gets its reports from `with_recovery`."""

    form: Literal["seber", "brownie"] = "seber"

    @property
    def needs_recovery(self) -> bool:
        return self.form == "seber"

    def declare(self, data: Data) -> Grammar:
        if self.form == "brownie":
            return _brownie()
        return Grammar(
            name="recovery",
            descriptions=described(_STATES, _RINGED),
            states=["alive", DEAD],
            events=["0", "1"],
            first_state={"1": "alive"},
            transition=[survive(["alive"])],
            observation=[{"alive": {"0": 1.0}}],
            per_unit_time=["survival"],
        )


def _brownie() -> Grammar:
    """Survival over the last interval would show in no later recovery, so it is left out."""
    ending = "alive (last interval)"
    unknown = "alive or dead"
    fates: Rows = {
        "alive": {"alive": "survival", FOUND: "recovery", DEAD: REST},
        ending: {FOUND: "recovery", unknown: REST},
        FOUND: {DEAD: 1.0},
    }
    return Grammar(
        name="recovery",
        descriptions=described(
            _STATES | {unknown: "not reported in the last interval"},
            _RINGED,
            recovery="the chance that a living animal dies in an interval and is reported",
        ),
        states=["alive", DEAD, FOUND, unknown],
        events=["0", "1", DEATH_CODE],
        first_state={"1": "alive"},
        transition=[{"alive": {"alive": CONTINUES, ending: REST}}, fates],
        observation=[{FOUND: {DEATH_CODE: 1.0}}],
        traits={"state": {ending: "alive"}},
        per_unit_time=["survival"],
        own_logit=["recovery"],
        deaths=[DEATH_CODE],
    )


class KnownFate(Recipe):
    """Every check shows whether an animal is alive, as with radio tags."""

    _NAME: ClassVar[str] = "known_fate"
    _OF_NESTS: ClassVar[bool | None] = None

    def declare(self, data: Data) -> Grammar:
        steps: list[Rows] = [{"alive": {"alive": "survival", FOUND: REST}}]
        if AT_RISK in data.varying:
            # Only survivors return from a gap, so it says nothing of survival.
            away = "alive (not at risk)"
            steps = [{"alive": {"alive": EXPOSED, away: REST}}, *steps, {away: {"alive": 1.0}}]
        return Grammar(
            name=self._NAME,
            descriptions=described(
                _STATES | {FOUND: "died since the last check"},
                {"0": "not checked", "1": "alive at a check", DEATH_CODE: "found dead, or failed"},
            ),
            states=["alive", DEAD, FOUND],
            events=["0", "1", DEATH_CODE],
            first_state={"1": "alive"},
            transition=steps,
            observation=[{"alive": {"1": 1.0}, FOUND: {DEATH_CODE: 1.0}}],
            after_event={DEATH_CODE: {FOUND: DEAD}},
            per_unit_time=["survival"],
            deaths=[DEATH_CODE],
            nests=self._OF_NESTS,
        )


class Nest(KnownFate):
    """Nest survival: known fates with days between checks, so a failure shows at the next one."""

    _NAME: ClassVar[str] = "nest"
    _OF_NESTS: ClassVar[bool | None] = True
