"""One sentence for each parameter: its rates, averaged over the occasions."""

import numpy as np
import pandas as pd

from bayesdemog.base import Integers, counted, label_text
from bayesdemog.families.grammar import descriptions_of
from bayesdemog.model.fit import Results
from bayesdemog.model.prediction import Overview, overview
from bayesdemog.quantities import BOUNDARY
from bayesdemog.report.findings._wording import capital, figure, joined, places, some_of

_AVERAGED = {"time": "occasions", "cohort": "cohorts", "id": "animals"}
_FAMILIAR = ("survival", "detection")
_MOST_LISTED = 3


def rate_sentence(results: Results, parameter: str) -> str:
    """List a few rates, or the two ends of many. Rates that the data do not settle stay out."""
    rates = overview(results, parameter)
    if rates is None:
        return f"The data do not settle {parameter}, so do not report its estimates."
    sentences = [
        f"{capital(_subject(results, parameter))}{_averaged(rates)} {_sizes(results, rates)}."
    ]
    if rates.is_unlike:
        sentences.append(
            f"Each mean is over other {_over(rates)}, so they may differ for that reason alone."
        )
    if rates.difference is not None and np.isfinite(rates.difference["lower"]):
        sentences.append(f"The difference is {figure(rates.difference)}.")
    if rates.by_occasion is not None:
        sentences.append(_by_occasion(rates.by_occasion))
    if (rates.figures["note"] == BOUNDARY).any():
        sentences.append("A figure without an interval holds a rate on the boundary.")
    left_out = []
    if rates.n_left_out:
        left_out.append(f"{counted(rates.n_left_out, 'rate')} that the data do not settle")
    if any(rule.parameter == parameter for rule in results.definition.statement.fixed):
        left_out.append("the values that you fixed")
    if left_out:
        sentences.append(f"That leaves out {joined(left_out)}.")
    return " ".join(sentences)


def _subject(results: Results, parameter: str) -> str:
    """Name a parameter with its unit of time, and by its description unless all know the name."""
    unit = results.unit_of(parameter)
    per = ""
    if unit is not None and unit.is_known:
        per = f"per {unit.name}"
    elif unit is not None and (results.definition.records.intervals != 1).any():
        per = "per unit of time"
    description = descriptions_of(results.definition.grammar)["parameters"].get(parameter)
    if description and parameter not in _FAMILIAR:
        return f"{description} ({', '.join(filter(None, [parameter, per]))})"
    if unit is not None and unit.is_known:
        return unit.rate(parameter)
    return f"{parameter} {per}".strip()


def _over(rates: Overview) -> str:
    return joined(_AVERAGED[name] for name in rates.over)


def _averaged(rates: Overview) -> str:
    """Give the clause that says what the means are over, if they are means."""
    if not rates.over:
        return ""
    if rates.shared is None:
        return f", averaged over the {_over(rates)},"
    if len(rates.shared.columns) > 1 or "id" in rates.over:
        return f", averaged over the {_over(rates)} that all groups share,"
    noun = "occasion" if "time" in rates.shared else "cohort"
    if len(rates.shared) == 1:
        return f", for the one {noun} that all groups share ({label_text(rates.shared.iat[0, 0])}),"
    return f", averaged over the {counted(len(rates.shared), noun)} that all groups share,"


def _sizes(results: Results, rates: Overview) -> str:
    states = descriptions_of(results.definition.grammar)["states"]

    def where(rows: Integers) -> str:
        return places(rates.labels.iloc[rows].to_dict("records") or [{}], states)

    def size(rows: Integers) -> str:
        return figure(rates.figures.iloc[rows[0]])

    if len(rates.alike) <= _MOST_LISTED:
        return "was " + joined(f"{size(rows)} {where(rows)}".strip() for rows in rates.alike)
    estimates = rates.figures["estimate"].to_numpy()[[rows[0] for rows in rates.alike]]
    lowest = rates.alike[estimates.argmin()]
    highest = rates.alike[estimates.argmax()]
    return (
        f"was lowest {where(lowest)}, at {size(lowest)}, and highest {where(highest)}, at "
        f"{size(highest)}"
    )


def _by_occasion(estimates: pd.Series) -> str:
    """Give the range, with every occasion that is at either end to the digits shown."""
    digits = 2 if np.ptp(estimates) > 0.05 else 4
    rounded = estimates.round(digits)
    if rounded.nunique() == 1:
        return "It was the same on each."
    ends = []
    for value in (rounded.min(), rounded.max()):
        occasions = list(map(label_text, rounded.index[rounded == value]))
        noun = "occasion" if len(occasions) == 1 else "occasions"
        ends.append(f"{value:.{digits}f} ({noun} {some_of(occasions, _MOST_LISTED)})")
    return f"It ran from {ends[0]} to {ends[1]}."
