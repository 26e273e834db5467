"""Judge several checks together, so that at most 5% of true models fail any of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from bayesdemog.base import Floats, json_records
from bayesdemog.model.fit import Discrepancy
from bayesdemog.quantities import Note

FALSE_ALARMS = 0.05
VERDICT_DRAWS = 240  # the fewest whose ranks can fail each side of six checks
# Whether the data lie above the replicates, or below.
HIGH = "high"
LOW = "low"

Remedies = Mapping[tuple[str, str], str]  # by a check's name and side

_OTHERWISE = "The intervals may be too narrow, so see whether other models give the same answer."


@dataclass(frozen=True)
class Verdict:
    """What the checks of one model say. A failure's code is its check's name and side."""

    checked: tuple[str, ...] = ()
    failed: tuple[Note, ...] = ()
    unchecked: tuple[str, ...] = ()
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    scope: str = "the data"

    def for_summary(self) -> dict[str, Any]:
        """Give it as plain data."""
        return {
            "checked": list(self.checked),
            "not_checked": list(self.unchecked),
            "failed": [note.code for note in self.failed],
            "table": json_records(self.table.reset_index()) if len(self.table) else [],
        }


def judge(
    checks: Mapping[str, Discrepancy],
    remedies: Remedies | None = None,
    unchecked: Sequence[str] = (),
    topics: Mapping[str, str] | None = None,
    scope: str = "the data",
) -> Verdict:
    """Give the verdict on some checks.

    `unchecked` names what they do not look at, and `topics` what they do, if not their names.
    `scope` names the data that they were run on.
    """
    failed = []
    for name, side in _failures(checks).items():
        text = f"A predictive check fails: {_flag(checks[name], side)}."
        remedy = (remedies or {}).get((name, side), _OTHERWISE)
        failed.append(Note(f"{name} {side}", text, remedy))
    topic = {name: (topics or {}).get(name, name.replace("_", " ")) for name in checks}
    measured = _measured(checks)
    checked = tuple(topic[name] for name in measured)
    idle = [topic[name] for name in checks if name not in measured]
    return Verdict(checked, tuple(failed), (*idle, *unchecked), _table(checks), scope)


def check_rows(
    observed: pd.DataFrame, replicated: pd.DataFrame, meanings: Mapping[str, Sequence[str]]
) -> pd.DataFrame:
    """Summarise measures (draws, checks). `meanings` say what a high and a low one suggest."""
    checks = {
        name: Discrepancy(observed[name].to_numpy(), replicated[name].to_numpy(), high, low)
        for name, (high, low) in meanings.items()
    }
    return _table(checks)


def _table(checks: Mapping[str, Discrepancy]) -> pd.DataFrame:
    failures = _failures(checks)
    rows = []
    for name, check in checks.items():
        # A tie counts half, so that a check with nothing to measure has p = 0.5.
        p = np.mean(check.replicated > check.observed)
        p += np.mean(check.replicated == check.observed) / 2
        flag = _flag(check, failures[name]) if name in failures else ""
        rows.append((np.mean(check.observed), np.mean(check.replicated), p, flag))
    index = pd.Index(list(checks), name="check")
    return pd.DataFrame(rows, index, ["observed", "replicated", "p", "flag"])


def _flag(check: Discrepancy, side: str) -> str:
    return check.high if side == HIGH else check.low


def _measured(checks: Mapping[str, Discrepancy]) -> list[str]:
    """Name the checks that have anything to measure in these data."""
    return [name for name, x in checks.items() if not np.allclose(x.observed, x.replicated)]


def _failures(checks: Mapping[str, Discrepancy]) -> dict[str, str]:
    """Give the side of each check that fails. The checks share the false alarms equally."""
    measured = _measured(checks)
    failures = {}
    for name in measured:
        check = checks[name]
        sides = [side for side in (HIGH, LOW) if _flag(check, side)]
        excess = _excess(check)
        for side in sides:
            level = FALSE_ALARMS / len(measured) / len(sides)
            if _is_extreme(excess if side == HIGH else -excess, level):
                failures[name] = side
    return failures


def _excess(check: Discrepancy) -> Floats:
    """Give the data less the replicates. Cube roots make a sum of squares nearly normal."""
    if min(np.min(check.observed), np.min(check.replicated)) >= 0:
        return np.cbrt(check.observed) - np.cbrt(check.replicated)
    return check.observed - check.replicated


def _is_extreme(excess: Floats, level: float) -> bool:
    """Say whether the data lie above the replicates, by a Monte Carlo test at this level.

    Few replicates cannot show so small a chance by their ranks. The data must then lie above all
    of them, and far enough by Student's t.
    """
    n = len(excess)
    n_reached = int((~(excess > 0)).sum())
    if (n_reached + 1) / (n + 1) <= level:
        return True
    if n_reached or n < 3 or not excess.std():
        return False
    t = excess.mean() / excess.std(ddof=1) / np.sqrt(1 + 1 / n)
    return bool(stdtr(n - 1, -t) <= level)
