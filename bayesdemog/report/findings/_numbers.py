"""The findings on the numbers of animals."""

import numpy as np

from bayesdemog.base import label_text
from bayesdemog.model.abundance import ALL, EVER, Census
from bayesdemog.quantities import CONFOUNDED
from bayesdemog.report.findings._wording import figure


def number_findings(census: Census) -> list[str]:
    """Give the number ever present, and the first and last numbers present."""
    table = census.table
    groups = table.columns[list(table).index("state") : list(table).index("estimate")]
    is_total = np.logical_and.reduce(
        [(table[x] == ALL) | (table[x].nunique() == 1) for x in groups]
    )
    totals = table[is_total & np.isfinite(table["estimate"]) & (table["note"] != CONFOUNDED)]
    found = [
        f"In all, {figure(row)} animals were ever present, seen or not."
        for _, row in totals[totals["quantity"] == EVER].tail(1).iterrows()
    ]
    present = totals[(totals["quantity"] != EVER) & (totals["note"] == "")]
    if len(present) > 1 and present["estimate"].nunique() > 1:
        first, last = (
            f"{figure(row)} on occasion {label_text(row['time'])}"
            for row in (present.iloc[0], present.iloc[-1])
        )
        found.append(f"The number present went from {first} to {last}.")
    return found
