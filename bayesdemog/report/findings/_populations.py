"""The findings of matrix, integrated and two-sex models."""

from collections.abc import Mapping

import pandas as pd

from bayesdemog.base import label_text
from bayesdemog.population.matrix import Population
from bayesdemog.population.two_sex import TwoSex, TwoSexFit
from bayesdemog.report.findings._wording import INTERVALS, figure, some_of

_MOST_NAMED = 3


def _growth(row: pd.Series) -> str:
    """Give a growth rate, and what it means in percent."""
    estimate, lower, upper = row["estimate"], row["lower"], row["upper"]
    way = "rise" if estimate >= 1 else "fall"
    text = f"{figure(row)}, a {way} of {abs(estimate - 1):.1%} a year"
    return text + "; the interval allows both growth and decline" * bool(lower < 1 < upper)


def population_findings(
    scenarios: Mapping[str, Population], tables: Mapping[str, pd.DataFrame]
) -> list[str]:
    """Give the growth rate, what it responds to, and where the projections end."""
    (stated, population), *others = scenarios.items()
    summary, draws = population.summary(), population.growth_rate.values
    found = [f"The long-run growth rate is {_growth(summary.loc['growth_rate'])}."]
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


def integrated_findings(
    headline: pd.DataFrame, last_year: object, forecast: pd.DataFrame | None
) -> list[str]:
    """Give the growth that took place, the last number, and the forecast."""
    growth, total = headline.loc["realised_growth"], headline.loc["last_total"]
    found = [
        f"Over the study, the growth rate was {_growth(growth)}. {INTERVALS}",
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


def two_sex_findings(models: Mapping[str, TwoSex], fit: TwoSexFit | None) -> list[str]:
    """Give the equilibrium at the stated parameters, and as fitted."""
    (_, model), *others = models.items()
    growth = pd.Series(model.growth_rate, ["estimate", "lower", "upper"])
    found = [
        f"At the stated parameters the growth rate is {_growth(growth)}.",
        f"The adult sex ratio settles at {model.sex_ratio:.2f}, and the critical harem size is "
        f"{model.critical_harem_size:.2f}.",
    ]
    if others:
        each = (f"{x.growth_rate:.3f} under '{name}'" for name, x in others)
        found.append(f"In the scenarios the growth rate is {some_of(each, _MOST_NAMED)}.")
    if fit:
        row = fit.table.loc["growth_rate"]
        found.append(f"Fitted to the counts, the growth rate is {_growth(row)}.")
        found[-1] += f" {INTERVALS}" * bool(pd.notna(row["lower"]))
    return found
