"""Robust designs, in which an event is the set of capture periods with a sighting."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import Field

from bayesdemog.base import BayesdemogError, Label, Whole, within
from bayesdemog.data.histories import (
    MOST_PERIODS,
    SECONDARIES,
    numbered,
    pattern_bits,
    pattern_name,
)
from bayesdemog.families.builtin._recipe import DEAD, Data, Recipe, described, survive
from bayesdemog.families.grammar import REST, Grammar, Rows, check_known

# With more periods, the patterns that the data lack are pooled into one event.
_MOST_SPELT_OUT = 9
OTHER = "other"


class Robust(Recipe):
    """Pollock's robust design: closed secondary occasions, and temporary emigration between."""

    secondaries: Annotated[Whole, Field(ge=1, le=MOST_PERIODS)] | None = None
    emigration: Literal["random", "markovian", "none"] = "random"
    huggins: bool = True

    def declare(self, data: Data) -> Grammar:
        n = self.secondaries or data.most_secondaries
        if n is None or n < (data.most_secondaries or 0):
            raise BayesdemogError(
                "family: say how many secondary occasions each primary one has. Read the data "
                'with secondaries=[2, 2, 4], or write family = { name = "robust", secondaries = 4 '
                "}."
            )
        living = ["inside"] if self.emigration == "none" else ["inside", "outside"]
        away = "staying_away" if self.emigration == "markovian" else "emigration"
        move: Rows = {
            "inside": {"outside": "emigration", "inside": REST},
            "outside": {"outside": away, "inside": REST},
        }
        seen = _capture_periods({name: ["inside"] for name in numbered(n)}, data.codes)
        transition = [survive(living)]
        if self.emigration != "none":
            transition.append(move)
        emigration_text = "the chance of being away on the next primary occasion"
        if self.emigration == "markovian":
            emigration_text += ", for an animal inside"
        return Grammar(
            name="robust",
            descriptions=described(
                {"inside": "in the study area", "outside": "away for the time being"},
                _patterns(seen["events"], numbered(n)),
                detection="the chance that an animal inside is seen on a secondary occasion",
                emigration=emigration_text,
                staying_away="the chance that an animal that is away stays away",
            ),
            states=[*living, DEAD],
            first_state=None if self.huggins else dict.fromkeys(seen["events"][1:], "inside"),
            initial={"inside": 1.0} if self.huggins else None,
            transition=transition,
            fixed=_absent_secondaries(n, data) if data.most_secondaries else None,
            per_unit_time=["survival"],
            **seen,
        )


def _absent_secondaries(n: int, data: Data) -> list[dict[str, Any]]:
    """Fix detection at 0 on those of `n` secondary occasions that an animal did not have."""
    conditions = []
    if n > 1:
        # A lost animal has fewer chances only once it is seen. Its chance of being seen at all,
        # by which a first capture is divided, is that of the whole occasion.
        conditions.append(f"period > {SECONDARIES} and earlier == 'seen'")
    if n != data.most_secondaries:
        conditions.append(f"period > {data.most_secondaries}")
    for label, count in data.fewer_secondaries:
        conditions.append(f"period > {count} and time == {label!r}")
    return [{"parameter": "detection", "where": where, "value": 0} for where in conditions]


class MultieventRobust(Recipe):
    """Breeders and nonbreeders, available in different periods (Oosthuizen et al. 2019)."""

    periods: Annotated[dict[Label, list[str]], Field(min_length=1, max_length=MOST_PERIODS)]
    prebreeders: bool = False

    def declare(self, data: Data) -> Grammar:
        living = ["breeder", "nonbreeder"]
        if self.prebreeders:
            living.insert(0, "prebreeder")
        for name, available in self.periods.items():
            with within(f"family.periods.{name}"):
                if not name.replace("_", "a").isalnum() or name in ("0", OTHER, DEAD, *living):
                    raise BayesdemogError("rename this period, with letters and digits alone.")
                if not available:
                    raise BayesdemogError("list the states that can be seen in it.")
                for state in available:
                    check_known(state, living, "a living state")
        seen = _capture_periods(self.periods, data.codes)
        change: Rows = {"breeder, nonbreeder": {"breeder": "breeding", "nonbreeder": REST}}
        if self.prebreeders:
            change["prebreeder"] = {"breeder": "recruitment", "prebreeder": REST}
        return Grammar(
            name="multievent_robust",
            descriptions=described(
                {
                    "prebreeder": "yet to breed",
                    "breeder": "breeding this season",
                    "nonbreeder": "skipping this season",
                },
                _patterns(seen["events"], list(self.periods)),
                detection="the chance that an available animal is seen in a capture period",
                breeding="the chance that an animal that has bred breeds in the next season",
                recruitment="the chance that a prebreeder breeds on the next occasion",
            ),
            states=[*living, DEAD],
            first_state=self._first_states(seen["events"][1:]),
            transition=[survive(living), change],
            per_unit_time=["survival"],
            **seen,
        )

    def _first_states(self, events: Sequence[str]) -> dict[str, str]:
        """A history begins with a prebreeder, or with an event that shows a breeder."""
        is_ever_shown = any(
            "breeder" in states and "nonbreeder" not in states for states in self.periods.values()
        )
        first_states = {}
        for event in events:
            bits = pattern_bits(event, list(self.periods))
            if not bits:
                continue
            available = [
                set(states) for k, states in enumerate(self.periods.values()) if bits >> k & 1
            ]
            possible = set.intersection(*available)
            if "prebreeder" in possible:
                first_states[event] = "prebreeder"
            elif "breeder" in possible and not (is_ever_shown and "nonbreeder" in possible):
                first_states[event] = "breeder"
        return first_states


def _patterns(events: Sequence[str], periods: Sequence[str]) -> dict[str, str]:
    texts = {OTHER: "seen in a pattern of periods that the data lack"}
    for event in events:
        if bits := pattern_bits(event, periods):
            seen = [name for k, name in enumerate(periods) if bits >> k & 1]
            noun = "periods" if len(seen) > 1 else "period"
            texts[event] = f"seen in {noun} {', '.join(seen)}"
    return texts


def _capture_periods(
    available: Mapping[str, Sequence[str]], codes: Sequence[str]
) -> dict[str, Any]:
    """Give the events, observation and traits of independent detections in each period."""
    names = list(available)
    in_data = None  # the patterns to spell out, if not all
    if len(names) > _MOST_SPELT_OUT:
        in_data = {0, *(pattern_bits(code, names) or 0 for code in codes)}

    def label(state: str, k: int, bits: int) -> str:
        """Name an animal that comes to period `k`, having been seen in the periods `bits`."""
        if beginnings is not None and bits not in beginnings:
            return OTHER
        if k == len(names):
            return pattern_name(bits, names) or "0"
        return f"{state} at {names[k]} after {pattern_name(bits, names) or 'none'}"

    beginnings: set[int] | None = None
    states = list(dict.fromkeys(state for some in available.values() for state in some))
    steps: list[Rows] = [{state: {label(state, 0, 0): 1.0} for state in states}]
    traits: dict[str, dict[str, str]] = {"state": {}, "period": {}, "earlier": {}}
    front = {label(state, 0, 0): (state, 0) for state in states}
    for k, name in enumerate(names):
        if in_data is not None:
            beginnings = {bits % 2 ** (k + 1) for bits in in_data}
        rows: Rows = {}
        ahead = {}
        for source, (state, bits) in front.items():
            missed = label(state, k + 1, bits)
            seen = label(state, k + 1, bits | 1 << k)
            rows[source] = {missed: 1.0}
            ahead[missed] = state, bits
            if state in available[name]:
                rows[source] = {seen: "detection", missed: REST}
                ahead[seen] = state, bits | 1 << k
            traits["state"][source] = state
            traits["period"][source] = name
            traits["earlier"][source] = "seen" if bits else "missed"
        steps.append(rows)
        front = {key: value for key, value in ahead.items() if key != OTHER}
    events = sorted(front, key=lambda event: front[event][1])
    if in_data is not None:
        events.append(OTHER)
    return {"events": events, "observation": steps, "traits": traits}
