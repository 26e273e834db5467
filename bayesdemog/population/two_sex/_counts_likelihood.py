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


def memory(parameters: TwoSexParameters) -> int:
    """Give the years of counts that one prediction needs."""
    if parameters.females.subadults(1.0)[0] > 1e-12:
        raise BayesdemogError(
            "Subadult females are not counted, so they must all mature in one year. Set their "
            "stasis to 0, and lengthen their delay."
        )
    return max(parameters.females.delay + 1, parameters.males.delay)


def checked_counts(parameters: TwoSexParameters, counts: pd.DataFrame) -> pd.DataFrame:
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
    n_earlier = memory(parameters)
    if len(counts) < n_earlier + _FEWEST_PREDICTED:
        raise BayesdemogError(
            f"A year is predicted from the {n_earlier} before it, so a fit needs counts of "
            f"{n_earlier + _FEWEST_PREDICTED} years or more; there are {len(counts)}."
        )
    values = counts[list(COUNTS)].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    is_valid = (values > 0) & np.isfinite(values)
    if not is_valid.all():
        t, k = np.argwhere(~is_valid)[0]
        raise BayesdemogError(
            f"counts: {COUNTS[k]} in {list(years)[t]} should be a number above 0. Correct it."
        )
    index = index_of_labels([label_text(year) for year in years]).rename("year")
    return pd.DataFrame(values, index, list(COUNTS))


def predict(
    parameters: TwoSexParameters,
    values: TwoSexValues,
    expansion: Any,
    growth: Any,
    counts: Floats,
    xp: Any = np,
) -> list[Any]:
    """Predict all subadult males, and the other COUNTS, in each year from `memory` on."""
    start = memory(parameters)

    def ago(column: int, years: int) -> Floats:
        return counts[start - years : len(counts) - years, column]

    females = ago(1, 1)
    subadults = expansion * ago(2, 1)
    males = ago(3, 1)
    stasis, maturation = parameters.males.subadults(growth)
    matured = (
        parameters.female_share
        * parameters.females.recruitment
        * parameters.females.subadults(1.0)[1]
    )
    return [
        values.natality
        * matings(parameters.mating, females, parameters.harem_size * males, values.exponent, xp),
        matured * ago(0, parameters.females.delay + 1) + values.female_survival * females,
        (1 - parameters.female_share)
        * parameters.males.recruitment
        * ago(0, parameters.males.delay)
        + stasis * subadults,
        maturation * subadults + values.male_survival * males,
    ]


def residuals(
    parameters: TwoSexParameters,
    values: TwoSexValues,
    expansion: Any,
    growth: Any,
    counts: Floats,
    xp: Any = np,
) -> list[Any]:
    """Give the errors in log pups, females per pup, log subadult males and log adult males."""
    pups, females, subadults, males = predict(parameters, values, expansion, growth, counts, xp)
    seen = counts[memory(parameters) :].T
    return [
        np.log(seen[0]) - xp.log(pups),
        seen[1] / seen[0] - females / pups,
        xp.log(expansion * seen[2]) - xp.log(subadults),
        np.log(seen[3]) - xp.log(males),
    ]


def draw_counts(
    parameters: TwoSexParameters,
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
            x[-1] for x in predict(parameters, values, expansion, growth, counts[: t + 1])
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
