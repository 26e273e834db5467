"""The findings on the numbers of animals."""

import numpy as np
import pandas as pd

from bayesdemog.base import label_text
from bayesdemog.model.abundance import EVER, MARKED_ONLY, RATE_ON_BOUNDARY, UNTIL_EXIT, Abundance
from bayesdemog.quantities import BOUNDARY, CONFOUNDED, FOLLOWS_PRIOR
from bayesdemog.report.findings._wording import figure

# The notes of numbers that can still be compared between occasions.
_COMPARABLE = ("", BOUNDARY, RATE_ON_BOUNDARY, FOLLOWS_PRIOR, MARKED_ONLY, UNTIL_EXIT)
_CAVEATS = {
    BOUNDARY: "The best estimate is that no animal was missed, which gives no interval.",
    RATE_ON_BOUNDARY: "A rate is on the boundary, so the interval may be too narrow.",
    FOLLOWS_PRIOR: "The data say little here, so this rests on the priors.",
}


def number_findings(abundance: Abundance) -> list[str]:
    """Give the number ever present, and the first and last numbers present."""
    subject = abundance.table.attrs["subject"]
    totals = abundance.totals
    totals = totals[np.isfinite(totals["estimate"]) & (totals["note"] != CONFOUNDED)]
    sentences = []
    ever = totals[totals["quantity"] == EVER]
    if len(ever):
        lead = f"In all, {figure(ever.iloc[0])} animals were ever present, seen or not."
        sentences.append(_qualified(lead, subject, ever))
    present = totals[(totals["quantity"] != EVER) & totals["note"].isin(_COMPARABLE)]
    if present["estimate"].round(6).nunique() > 1:
        ends = present.iloc[[0, -1]]
        first, last = (
            f"{figure(row)} on occasion {label_text(row['time'])}" for _, row in ends.iterrows()
        )
        lead = f"The number present went from {first} to {last}."
        sentences.append(_qualified(lead, subject, ends))
    return sentences


def _qualified(lead: str, subject: str, rows: pd.DataFrame) -> str:
    """Add which animals are counted, and the notes of the rows that were quoted."""
    parts = [lead, f"This counts {subject}."]
    for note in rows["note"].unique():
        if note in _CAVEATS:
            parts.append(_CAVEATS[note])
        elif note not in _COMPARABLE:
            parts.append(f"It may be biased: {note}.")
    return " ".join(parts)
