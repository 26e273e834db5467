"""The findings of integrated and two-sex models."""

from collections.abc import Mapping

import pandas as pd

from bayesdemog.base import label_text
from bayesdemog.population.two_sex import TwoSex
from bayesdemog.quantities import CI_PROB, percent
from bayesdemog.report.findings._wording import INTERVALS, figure, growth_words, some_of

_MOST_NAMED = 3


def integrated_findings(
    headline: pd.DataFrame, last_year: object, forecast: pd.DataFrame | None
) -> list[str]:
    """Give the growth that took place, the last number, and the forecast."""
    growth, total = headline.loc["realised_growth"], headline.loc["last_total"]
    found = [
        f"Over the study, the growth rate was {growth_words(growth)}. {INTERVALS}",
        f"In {label_text(last_year)} there were {figure(total)} animals in all.",
    ]
    texts = {
        "immigrants_a_year": "On average {} immigrants arrived each year.",
        "growth_rate": "At the mean rates, the long-run growth rate is {}.",
        "growth_rate_without_immigrants": "Without them, the long-run growth rate would be {}.",
    }
    found += [x.format(figure(headline.loc[k])) for k, x in texts.items() if k in headline.index]
    if forecast is not None:
        ahead = forecast.loc["counted"]
        median = figure(ahead.iloc[-1].drop("estimate").rename({"median": "estimate"}))
        found.append(
            f"For {label_text(ahead.index[-1])}, the median forecast is {median} animals in the "
            "counted stages."
        )
    return found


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
            sentence += f" {_intervals(ci_prob)}"
        findings.append(sentence)
    return findings


def _intervals(ci_prob: float) -> str:
    return f"Ranges in brackets are {percent(ci_prob)} intervals."
