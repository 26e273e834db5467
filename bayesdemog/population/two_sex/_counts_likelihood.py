"""The likelihood of yearly counts under the two-sex model, with error in the process."""

from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, Floats, label_text, listing
from bayesdemog.data.tables import index_of_labels, position
from bayesdemog.population.two_sex._mating import TwoSexParameters, TwoSexValues, matings

COUNTS = ("pups", "adult_females", "subadult_males", "adult_males")
VARIANCES = [f"variance of {name}" for name in COUNTS]
_FEWEST_PREDICTED = 4


def memory(p: TwoSexParameters) -> int:
    """Give the years of counts that one prediction needs."""
    if p.females.subadults(1.0)[0] > 1e-12:
        raise BayesdemogError(
            "Subadult females are not counted, so they must all mature in one year. Set their "
            "stasis to 0, and lengthen their delay."
        )
    return max(p.females.delay + 1, p.males.delay)


def checked_counts(p: TwoSexParameters, counts: pd.DataFrame) -> pd.DataFrame:
    """Give the COUNTS by year."""
    if not isinstance(counts, pd.DataFrame) or set(COUNTS) - set(counts):
        raise BayesdemogError(
            f"counts need a row for each year, and the columns {listing(COUNTS)}."
        )
    years = counts.get("year", counts.index)
    if (np.diff(np.array([position(x) for x in years], float)) != 1).any():
        raise BayesdemogError(
            f"counts need years in order with no gap, not {listing(years)}. Take such a run."
        )
    if len(counts) < memory(p) + _FEWEST_PREDICTED:
        raise BayesdemogError(
            f"A year is predicted from the {memory(p)} before it, so a fit needs counts of "
            f"{memory(p) + _FEWEST_PREDICTED} years or more; there are {len(counts)}."
        )
    values = counts[list(COUNTS)].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    for t, k in np.argwhere(~((values > 0) & np.isfinite(values))):
        raise BayesdemogError(
            f"counts: {COUNTS[k]} in {list(years)[t]} should be a number above 0. Correct it."
        )
    index = index_of_labels([label_text(year) for year in years]).rename("year")
    return pd.DataFrame(values, index, list(COUNTS))


def predict(
    p: TwoSexParameters,
    values: TwoSexValues,
    expansion: Any,
    growth: Any,
    counts: Floats,
    xp: Any = np,
) -> list[Any]:
    """Predict all subadult males, and the other COUNTS, in each year from `memory` on."""
    start = memory(p)

    def ago(column: int, years: int) -> Floats:
        return counts[start - years : len(counts) - years, column]

    females = ago(1, 1)
    subadults = expansion * ago(2, 1)
    males = ago(3, 1)
    stasis, maturation = p.males.subadults(growth)
    matured = p.female_share * p.females.recruitment * p.females.subadults(1.0)[1]
    return [
        values.natality * matings(p.mating, females, p.harem_size * males, values.exponent, xp),
        matured * ago(0, p.females.delay + 1) + values.female_survival * females,
        (1 - p.female_share) * p.males.recruitment * ago(0, p.males.delay) + stasis * subadults,
        maturation * subadults + values.male_survival * males,
    ]


def residuals(
    p: TwoSexParameters,
    values: TwoSexValues,
    expansion: Any,
    growth: Any,
    counts: Floats,
    xp: Any = np,
) -> list[Any]:
    """Give the errors in log pups, females per pup, log subadult males and log adult males."""
    pups, females, subadults, males = predict(p, values, expansion, growth, counts, xp)
    seen = counts[memory(p) :].T
    return [
        np.log(seen[0]) - xp.log(pups),
        seen[1] / seen[0] - females / pups,
        xp.log(expansion * seen[2]) - xp.log(subadults),
        np.log(seen[3]) - xp.log(males),
    ]


def draw_counts(
    p: TwoSexParameters,
    values: TwoSexValues,
    expansion: float,
    growth: float,
    start: Floats,
    errors: Floats,
) -> Floats:
    """Continue the counts in `start`, with one row of `errors` for each further year."""
    counts = np.vstack([start, np.ones_like(errors)])
    for t, error in enumerate(errors, len(start)):
        pups, females, subadults, males = (
            x[-1] for x in predict(p, values, expansion, growth, counts[: t + 1])
        )
        born = pups * np.exp(error[0])
        row = (
            born,
            born * (females / pups + error[1]),
            subadults * np.exp(error[2]) / expansion,
            males * np.exp(error[3]),
        )
        counts[t] = np.round(row).clip(min=1)
    return counts
