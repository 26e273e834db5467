"""The findings of matrix models."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from bayesdemog.quantities import YEAR, TimeUnit
from bayesdemog.report.findings._wording import figure, intervals


@dataclass
class PopulationTables:
    """What the findings of a population put into words."""

    step: TimeUnit
    subject: str
    ci_prob: float
    summary: pd.DataFrame  # as `Population.summary` gives it
    rates: pd.DataFrame
    growth: pd.DataFrame  # by scenario, the stated one first, with the `chance_of_decline`
    ends: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # of the projected scenarios
    years: int | tuple[int, int] = 0  # the steps that were projected, or the first and last
    threshold: float | None = None
    predation: pd.DataFrame | None = None


def population_findings(tables: PopulationTables) -> list[str]:
    """Give the growth rate, what it responds to, and where the projections end."""
    findings = [_growth(tables), *_generation(tables), *_elasticity(tables.rates)]
    for name, row in tables.growth.iloc[1:].iterrows():
        findings.append(f"Under '{name}' the growth rate is {figure(row)}.{_decline(row)}")
    findings += [_projection(tables, name) for name in tables.ends]
    if tables.predation is not None:
        taken = figure(tables.predation.loc["share_taken"], 100, "%")
        findings.append(f"Predators took {taken} of the young.")
    return findings


def _growth(tables: PopulationTables) -> str:
    row = tables.growth.iloc[0]
    step = tables.step
    way = "rise" if row["estimate"] >= 1 else "fall"
    each_step = f"a {step.period}" if step.count == 1 else f"in {step.name}"
    text = (
        f"The long-run growth rate is {figure(row)}, a {way} of {abs(row['estimate'] - 1):.1%} "
        f"{each_step}"
    )
    if row["lower"] < 1 < row["upper"]:
        text += "; the interval allows both growth and decline"
    text += f".{_decline(row)}"
    spreads = [tables.growth["sd"], *(table["sd"] for table in tables.ends.values())]
    if tables.predation is not None or any((sd > 0).any() for sd in spreads):
        text += f" {intervals(tables.ci_prob)}"
    return text


def _decline(row: pd.Series) -> str:
    chance = row["chance_of_decline"]
    if pd.isna(chance):
        return ""
    size = f"{chance:.0%}"
    if chance < 0.01:
        size = "below 1%"
    elif chance > 0.99:
        size = "above 99%"
    return f" The chance that these rates mean a decline is {size}."


def _generation(tables: PopulationTables) -> list[str]:
    row = tables.summary.loc["generation_time"]
    if pd.isna(row["estimate"]):
        return []
    return [f"A generation lasts {figure(row, tables.step.count)} {tables.step.period}s."]


def _elasticity(rates: pd.DataFrame) -> list[str]:
    if not len(rates):
        return []
    elasticities = rates.loc["elasticity"]
    name = elasticities["estimate"].abs().idxmax()
    change = figure(elasticities.loc[name], unit="%")
    return [
        f"Growth responds most to {name}: a rise of 1% in that changes the growth rate by {change}."
    ]


def _projection(tables: PopulationTables, name: str) -> str:
    """Say where one scenario's median run ends, and its chance of falling to the threshold."""
    ends = tables.ends[name]
    total = ends.loc["final_total"]
    if isinstance(tables.years, tuple):
        when = f"at time {tables.years[1]}" if tables.step != YEAR else f"in {tables.years[1]}"
    else:
        when = f"after {tables.step.duration(tables.years)}"
    lead = "The" if name == tables.growth.index[0] else f"Under '{name}' the"
    kind = "median projection" if total["lower"] < total["upper"] else "projection"
    number = figure({"estimate": total["median"], "lower": total["lower"], "upper": total["upper"]})
    text = f"{lead} {kind} ends {when} with {number} {tables.subject}."
    if tables.threshold is not None:
        risk = ends.loc["quasi_extinction", "estimate"]
        text += (
            f" The chance that these fall to {tables.threshold:,.10g} or fewer by then is "
            f"{risk:.1%}."
        )
    return text
