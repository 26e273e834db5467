"""The findings of matrix models."""

from collections.abc import Mapping

import pandas as pd

from bayesdemog.population.matrix import Population
from bayesdemog.report.findings._wording import INTERVALS, figure, growth_words, some_of

_MOST_NAMED = 3


def population_findings(
    scenarios: Mapping[str, Population], tables: Mapping[str, pd.DataFrame]
) -> list[str]:
    """Give the growth rate, what it responds to, and where the projections end."""
    (stated, population), *others = scenarios.items()
    summary, draws = population.summary(), population.growth_rate.values
    found = [f"The long-run growth rate is {growth_words(summary.loc['growth_rate'])}."]
    if len(draws) > 1:
        chance = (draws < 1).mean()
        size = "below 1%" if chance < 0.01 else "above 99%" if chance > 0.99 else f"{chance:.0%}"
        found[0] += f" The chance that these rates mean a decline is {size}. {INTERVALS}"
    if pd.notna(summary.loc["generation_time", "estimate"]):
        found.append(f"A generation lasts {figure(summary.loc['generation_time'])} years.")
    if len(rates := population.summary("rates")):
        elasticities = rates.loc["elasticity"]
        name = elasticities["estimate"].abs().idxmax()
        found.append(
            f"Growth responds most to {name}: a rise of 1% in that changes the growth rate by "
            f"{figure(elasticities.loc[name], unit='%')}."
        )
    if others:
        each = (f"{figure(x.summary().loc['growth_rate'])} under '{name}'" for name, x in others)
        found.append(f"In the scenarios the growth rate is {some_of(each, _MOST_NAMED)}.")
    if "Projections" in tables:
        first = tables["Projections"].index[0][0]
        ends = tables["Projections"].loc[first]
        whose = "The projection" + f" of '{first}'" * (first != stated)
        found.append(f"{whose} ends with {figure(ends.loc['final_total'])} animals.")
        if "quasi_extinction" in ends.index:
            risk = ends.loc["quasi_extinction", "estimate"]
            found[-1] += f" The chance of falling to the threshold by then is {risk:.1%}."
    if "Predation" in tables:
        taken = figure(tables["Predation"].loc["share_taken"], 100, "%")
        found.append(f"Predators took {taken} of the young.")
    return found
