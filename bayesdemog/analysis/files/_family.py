"""The family that suits some data, which `new` writes and `family = "auto"` stands for."""

from typing import Any, NamedTuple

from bayesdemog.analysis.files._keys import AnalysisFile
from bayesdemog.base import listing
from bayesdemog.data.fates import deaths
from bayesdemog.data.histories import (
    BY_AGE,
    DEATH_CODE,
    KNOWN_FATE,
    LIVE,
    LIVE_DEAD,
    NEST,
    RECOVERIES,
    SECONDARIES,
    Records,
)
from bayesdemog.families import PLAIN_FAMILY

AUTO = "auto"

_REASONS = {
    RECOVERIES: 'Animals are met again only when dead. { name = "recovery", form = "brownie" } is '
    "the other form.",
    KNOWN_FATE: "Each animal's fate is known while it is at risk.",
    NEST: "An occasion is a day, so survival is daily.",
}
_BY_STATE = {"survival": "state", "transition": "state:to", "detection": "state"}


class FamilyChoice(NamedTuple):
    """A likely family, and what the user must check about it."""

    family: str | dict[str, Any]
    reason: str
    has_states: bool = False

    @property
    def formulas(self) -> dict[str, str]:
        """The formulas to start from, where they are not constant."""
        return dict(_BY_STATE) if self.has_states else {}


def suited_family(records: Records) -> FamilyChoice:
    """Choose the plainest family that takes these histories."""
    if records.kind in PLAIN_FAMILY:
        return FamilyChoice(PLAIN_FAMILY[records.kind], _REASONS[records.kind])
    events = list(records.codes[1:])
    if records.kind == LIVE_DEAD or DEATH_CODE in events:
        return _with_deaths(records)
    if SECONDARIES in records.varying:
        reason = "Each primary occasion has secondary ones, so this is a robust design."
        return FamilyChoice("robust", reason)
    if events == ["1"] and records.kind == LIVE and records.lost.all():
        return FamilyChoice(
            "closed", "Every animal is removed when caught, so this is removal sampling."
        )
    if events == ["1"]:
        reason = "Each animal is seen or not, so this is the Cormack-Jolly-Seber model."
        return FamilyChoice("cjs", reason)
    if BY_AGE in records.notes:
        return FamilyChoice("offspring", "Young are seen through their mothers.")
    reason = (
        f"CHECK: each of the events {listing(events)} is taken as a state that is known when seen."
    )
    return FamilyChoice("multistate", reason, has_states=True)


def _with_deaths(records: Records) -> FamilyChoice:
    is_robust = SECONDARIES in records.varying
    has_states = not is_robust and not set(records.codes[1:]) <= {"1", DEATH_CODE}
    is_seen_again = ((records.events > 0) & ~deaths(records)).sum(axis=1) > 1
    if not is_robust and not has_states and not is_seen_again.any():
        return FamilyChoice("recovery", _REASONS[RECOVERIES])
    if is_robust:
        name = "robust"
    elif has_states:
        name = "multistate"
    else:
        name = "cjs"
    reason = "Animals are seen alive and found dead. Remove fidelity if none leaves the study area."
    return FamilyChoice({"name": name, "recovery": True, "fidelity": True}, reason, has_states)


def with_family(file: AnalysisFile, records: Records) -> AnalysisFile:
    """Put the family that suits the histories in place of "auto", with its usual formulas."""
    if file.model.family != AUTO:
        return file
    suited = suited_family(records)
    usual = {name: x for name, x in suited.formulas.items() if name not in file.model.fixed}
    changes = {"family": suited.family, "formulas": usual | file.model.formulas}
    return file.model_copy(update={"model": file.model.model_copy(update=changes)})
