"""The finding on survival over a span of time."""

import pandas as pd

from bayesdemog.base import label_text
from bayesdemog.quantities import (
    CONFOUNDED,
    EXTRAPOLATED,
    FOLLOWS_PRIOR,
    INTERVAL,
    NO_DATA,
    unit_in,
)
from bayesdemog.report.findings._wording import figure, place

_UNSETTLED = {
    CONFOUNDED: "holds a confounded rate",
    FOLLOWS_PRIOR: "holds a rate that only follows its prior",
    NO_DATA: "holds a rate that has no data",
}


def span_findings(table: pd.DataFrame) -> list[str]:
    """Word the longest span of a `span_table`, with all that it holds fixed."""
    longest = table[table["span"] == table["span"].max()]
    duration = (unit_in(table) or INTERVAL).duration(longest["span"].iloc[0])
    chance = f"chance of surviving {duration} from occasion {label_text(table['start'].iloc[0])}"
    settled = longest[~longest["note"].isin(list(_UNSETTLED))].sort_values("estimate")
    if settled.empty:
        return [f"The data do not settle the {chance}: it {_UNSETTLED[longest['note'].iloc[0]]}."]

    labels = list(table.columns[: list(table).index("start")])
    varied = [name for name in labels if longest[name].nunique() > 1]
    lowest = _size(settled.iloc[0], varied)
    if len(settled) == 1:
        sentences = [f"The {chance} was {lowest}."]
    elif settled["estimate"].nunique() == 1:
        sentences = [f"The {chance} was {figure(settled.iloc[0])}."]
    else:
        sentences = [f"The {chance} ran from {lowest} to {_size(settled.iloc[-1], varied)}."]
    if subject := table.attrs.get("subject"):
        sentences.append(f"That is for {subject}.")
    if (settled["note"] == EXTRAPOLATED).any():
        sentences.append("It rests on values beyond those in the data.")
    if len(settled) < len(longest):
        sentences.append("Groups for which the data do not settle it are left out.")
    return [" ".join(sentences)]


def _size(row: pd.Series, varied: list[str]) -> str:
    return f"{figure(row)} {place(row[varied].to_dict(), {})}".strip()
