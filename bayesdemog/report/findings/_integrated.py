"""The findings of integrated and two-sex models."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from bayesdemog.base import label_text
from bayesdemog.population.two_sex import TwoSex
from bayesdemog.quantities import CI_PROB
from bayesdemog.report.findings._wording import figure, growth_words, intervals, joined, some_of

_MOST_NAMED = 3
_HEADLINES = {
    "immigrants_a_year": "On average {} immigrants arrived each year.",
    "growth_rate": "At the mean rates, the long-run growth rate is {}.",
    "growth_rate_without_immigrants": "Without them, the long-run growth rate would be {}.",
}


class Outlook(NamedTuple):
    """The last year of the forecast of some animals, with the risk to the same animals."""

    subject: str
    year: object
    figures: pd.Series  # median, lower and upper
    threshold: float | None = None
    risk: float | None = None


def integrated_findings(
    headline: pd.DataFrame, subject: str, last_year: object, ci_prob: float = CI_PROB
) -> list[str]:
    """Give the growth that took place, the last number, and what the rates would give."""
    growth = growth_words(headline.loc["realised_growth"])
    total = figure(headline.loc["last_total"])
    findings = [
        f"Over the study, the growth rate was {growth}. {intervals(ci_prob)}",
        f"In {label_text(last_year)} there were {total} {subject}.",
    ]
    for name, text in _HEADLINES.items():
        if name in headline.index:
            findings.append(text.format(figure(headline.loc[name])))
    return findings


def outlook_finding(outlook: Outlook) -> str:
    """Give the median forecast of some animals, and then their risk."""
    median = figure(outlook.figures[["median", "lower", "upper"]].rename({"median": "estimate"}))
    text = f"For {label_text(outlook.year)}, the median forecast is {median} {outlook.subject}."
    if outlook.risk is None:
        return text
    event = f"falling to {outlook.threshold:,g} or fewer" if outlook.threshold else "falling to 0"
    return f"{text} Chance of {event} by then, for {outlook.subject}: {outlook.risk:.1%}."


def driver_findings(largest: pd.Series, unexplained: float) -> list[str]:
    """Name the largest shares of the variance of growth, and the share that has no cause."""
    rest = f"{unexplained:.0%} is unexplained, which is mostly the chance fates of animals."
    if largest.empty:
        return [f"No rate explains the variance of growth between years: {rest}"]
    named = joined(f"{share:.0%} for {name}" for name, share in largest.items())
    lead = "share of the variance of growth between years is"
    if len(largest) > 1:
        lead = "shares of the variance of growth between years are"
    return [f"The largest {lead} {named}. Another {rest}"]


def two_sex_findings(
    models: Mapping[str, TwoSex], estimates: pd.DataFrame | None, ci_prob: float = CI_PROB
) -> list[str]:
    """Give the equilibrium at the stated parameters, and as fitted."""
    (_, model), *others = models.items()
    growth = pd.Series(model.growth_rate, ["estimate", "lower", "upper"])
    findings = [
        f"At the stated parameters the growth rate is {growth_words(growth)}.",
        f"The adult sex ratio settles at {model.sex_ratio:.2f}, and the critical harem size is "
        f"{model.critical_harem_size:.2f}.",
    ]
    if others:
        each = (f"{x.growth_rate:.3f} under '{name}'" for name, x in others)
        findings.append(f"In the scenarios the growth rate is {some_of(each, _MOST_NAMED)}.")
    if estimates is not None:
        row = estimates.loc["growth_rate"]
        sentence = f"Fitted to the counts, the growth rate is {growth_words(row)}."
        if pd.notna(row["lower"]):
            sentence += f" {intervals(ci_prob)}"
        findings.append(sentence)
    return findings
