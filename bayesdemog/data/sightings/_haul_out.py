"""Tell juveniles from adults by their age and the dates on which they come ashore."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from bayesdemog.base import within
from bayesdemog.data.sightings._options import HaulOut
from bayesdemog.data.tables import Dates, Window

EVENTS = ("adult", "juvenile", "unknown")  # in order of priority
ADULT, JUVENILE, UNKNOWN = range(3)

# Female southern elephant seals: Desprez (2015), chapter 2, Tables A.1 and A.2. A juvenile
# window lies between the end of the breeding season and the earliest return of a breeder,
# 96 days after its start. The thesis gives no end at age 3; the latest of ages 4-7 is used.
MACQUARIE = HaulOut(
    mature_age=3,
    adult={
        4: "11 Sep-6 Nov",
        5: "8 Sep-15 Nov",
        6: "10 Sep-18 Nov",
        7: "10 Sep-17 Nov",
        8: "9 Sep-13 Nov",
        9: "11 Sep-7 Dec",
        10: "11 Sep-16 Nov",
        11: "13 Sep-14 Nov",
        12: "14 Sep-16 Nov",
    },
    juvenile={
        3: "19 Nov-12 Dec",
        4: "7 Nov-15 Dec",
        5: "16 Nov-12 Dec",
        6: "19 Nov-14 Dec",
        7: "18 Nov-14 Dec",
    },
)


def assign_states(
    rules: HaulOut,
    animal: NDArray[np.intp],
    age: NDArray[np.float64],
    dates: Dates,
    with_pup: NDArray[np.bool_],
) -> NDArray[np.intp]:
    """Give each sighting an index of `EVENTS`. Once an adult, an animal stays one."""
    age = np.floor(age)
    with within("haul_out"):
        is_adult = with_pup | _within(
            rules.adult, np.minimum(age, max(rules.adult, default=0)), dates
        )
        is_juvenile = _within(rules.juvenile, age, dates)
    is_young = age < rules.mature_age
    adult_from = np.full(animal.max() + 1, np.inf)
    np.minimum.at(adult_from, animal[is_adult & ~is_young], age[is_adult & ~is_young])
    return np.select(
        [age >= adult_from[animal], is_young | is_juvenile], [ADULT, JUVENILE], UNKNOWN
    )


def _within(
    windows: Mapping[int, str], age: NDArray[np.float64], dates: Dates
) -> NDArray[np.bool_]:
    is_inside = np.zeros(len(age), bool)
    for years, text in windows.items():
        is_inside[age == years] = Window.parse(text).holds(dates[age == years])
    return is_inside
