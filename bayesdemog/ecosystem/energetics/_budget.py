"""One day in the life of a female seal, and one year of her population.

`s` is a record of `SEAL`, `p` one of the parameters, and `year` one of `YEAR`. Lengths are
structural. Random numbers come from numba's generator, which each thread has for itself.

numba's cache does not notice edits to other files, so all that these functions call
is in this one.
"""

import math
from typing import Any

import numpy as np
from numba import njit

DAYS = 360
OLDEST = 100  # in years; older seals count as this old
NONE = 0
FOETUS = 1
PUP = 2
STOPPED = -1
CAPACITY, FOOD, STUNTED_SHARE, STUNTING, CAUTIOUS_SHARE, CAUTION = range(6)


def _record(reals: str, integers: str = "") -> np.dtype[Any]:
    return np.dtype(
        [(x, "f8") for x in reals.split()] + [(x, "i4") for x in integers.split()], align=True
    )


# `luck` is what is left of a uniform draw's inverse after each day's risk; below 1, she dies.
# That is the same as a new draw every day, and far cheaper.
SEAL = _record(
    "factor length reserve maturity buffer damage hazard luck intake caution "
    "young_factor young_length young_reserve young_maturity young_intake",
    "id cohort age adult ashore at_sea clock young young_age implantations births",
)
# Sums over the seals and the days of one year.
YEAR = _record(
    "days yearlings juveniles adults pups foetuses juvenile_age adult_age juvenile_length "
    "adult_length largest youngest_adult food births mother_age most_births birth_length "
    "birth_maturity pup_deaths weanings weaning_length weaning_maturity weaning_reserve "
    "yearling_deaths first_birthdays puberties puberty_age first_implantations implantation_age "
    "earliest_implantation deaths death_age oldest_death"
)
# `dependants` are pups and foetuses. `followed` is the id whose days are recorded.
HERD = _record("", "size dependants next_id followed wanted_cohort wanted_age")
TRACE = ("age", "length", "reserve", "maturity", "buffer", "threshold", "fasting", "young")

_compile = njit(cache=True, error_model="numpy", nogil=True, fastmath=False)
_inline = njit(cache=True, error_model="numpy", fastmath=False, forceinline=True)


@_inline
def own_days(s: Any, days: float) -> int:
    """Scale a duration by her lifelong factor."""
    return int(days * s.factor + 0.5)


@_inline
def food_level(p: Any, population: float, capacity: float) -> float:
    """Give F, which falls as the population grows."""
    if population >= 2 * capacity:
        return 0.0
    return p.food + (1 - p.food) * (1 - population / (2 * capacity - population))


@_inline
def breeding_threshold(s: Any, p: Any) -> float:
    """Give C, the buffer that she needs to conceive and to implant."""
    pup = (p.birth_length * p.shape) ** 3 * (p.food + p.investment_ratio) / p.conductance
    pup *= 1 + 0.75 * p.birth_length / p.ultimate_length / p.food
    return p.breeding_cost * s.length / (p.ultimate_length * p.shape) * pup * s.caution


@_inline
def haul_out(s: Any, p: Any, day: int) -> None:
    """Count her days ashore and at sea, and start any rest, moult or winter stay."""
    if s.ashore > 0:
        s.ashore -= 1
    else:
        s.at_sea += 1
        if s.at_sea > own_days(s, p.adult_trip if s.adult else p.juvenile_trip):
            s.ashore = own_days(s, p.adult_rest if s.adult else p.juvenile_rest)
            s.at_sea = 0
    if day == p.moult_day and s.age >= DAYS:
        moult = own_days(s, p.adult_moult if s.adult else p.juvenile_moult)
        s.ashore = max(s.ashore, moult)
        s.at_sea = 0
    if day == p.winter_day and not s.adult:
        s.ashore = max(s.ashore, own_days(s, p.winter_rest))
        s.at_sea = 0


@_inline
def breed(s: Any, p: Any, day: int, forcing: Any, year: Any) -> bool:
    """Run the clock of a pregnancy, or start one; say whether she gives birth."""
    is_birth = False
    if s.clock != STOPPED:
        s.clock += 1
        if s.clock == p.implantation:
            if s.buffer > breeding_threshold(s, p):
                _implant(s, p, forcing, year)
            else:
                s.clock = STOPPED
        elif s.clock == p.gestation:
            s.young = PUP
            s.young_age = 0
            s.clock = STOPPED
            is_birth = True
    if (
        0 <= day - p.mating_day < p.mating_attempts
        and s.clock == STOPPED
        and s.buffer > breeding_threshold(s, p)
        and np.random.random() >= p.conception_failure[min(s.age // DAYS, OLDEST)]
    ):
        s.clock = 0
    return is_birth


@_inline
def _implant(s: Any, p: Any, forcing: Any, year: Any) -> None:
    s.young = FOETUS
    s.young_factor = math.exp(p.variation * np.random.standard_normal())
    s.young_length = s.young_reserve = s.young_maturity = 0.0
    s.young_intake = 1 - forcing[STUNTING] * (np.random.random() < forcing[STUNTED_SHARE])
    s.implantations += 1
    if s.implantations == 1 and s.cohort >= 0:
        year.first_implantations += 1
        year.implantation_age += s.age
        if year.first_implantations == 1 or s.age < year.earliest_implantation:
            year.earliest_implantation = s.age


@_inline
def is_fasting(s: Any, p: Any) -> bool:
    """Say whether she is ashore: resting, moulting, about to give birth, or nursing."""
    return s.ashore > 0 or s.clock >= p.gestation - p.fast_before_birth or s.young == PUP


@_inline
def assimilation(s: Any, p: Any, food: float) -> float:
    """Give A, her day's intake at sea."""
    intake = food * (s.length**2 + (s.young_length**2 if s.young == FOETUS else 0.0))
    if s.age >= DAYS:
        return intake
    return (
        intake * s.intake * (p.poor_day_intake if np.random.random() < p.poor_day_chance else 1.0)
    )


@_inline
def fluxes(s: Any, p: Any, density: float, fasting: bool) -> tuple[float, float, float]:
    """Give S, the reserve mobilised; the growth; and J, what is spare for maturity or breeding."""
    g = p.investment_ratio * s.factor
    length = s.length
    kappa = p.somatic_share
    upkeep = p.somatic_maintenance * length / p.conductance
    relative = length / (p.ultimate_length * p.shape)
    if density < relative:  # she starves
        mobilised = kappa * g * upkeep * length**2
        shortfall = kappa * length**2 * (relative - density)
        return (
            mobilised,
            0.0,
            (1 - kappa) * mobilised - p.maturity_maintenance * p.puberty_maturity - shortfall,
        )
    per_area = kappa * upkeep if fasting else density / (g + density) * (1 + upkeep)
    mobilised = g * length**2 * per_area
    growth = p.conductance * (per_area - upkeep) / 3
    spare = (1 - kappa) * mobilised - p.maturity_maintenance * s.maturity
    return mobilised, min(growth, 0.0) if relative >= 1 else growth, spare


@_inline
def age(s: Any, p: Any, density: float, growth: float) -> None:
    """Accumulate damage, and the hazard that it causes."""
    dilution = 3 * growth / s.length
    relative = s.length / (p.ultimate_length * p.shape)
    stress = s.damage * relative**3 * p.ageing_stress + p.ageing_acceleration
    s.hazard += s.damage - dilution * s.hazard
    s.damage += stress * density * p.conductance / s.length - dilution * s.damage


@_inline
def allocate(s: Any, p: Any, spare: float, year: Any) -> None:
    """Put spare energy into the buffer and, until she is adult, into maturity."""
    if s.adult:
        s.buffer += spare
        return
    s.buffer += (1 - p.maturity_share) * spare
    s.maturity += p.maturity_share * spare
    if s.maturity >= p.puberty_maturity:
        s.buffer += s.maturity - p.puberty_maturity
        s.maturity = p.puberty_maturity
        s.adult = 1
        year.puberties += 1
        year.puberty_age += s.age


@_inline
def has_starved(s: Any, p: Any) -> bool:
    """Say whether she has run out of energy."""
    floor = p.starvation_level * p.weaning_maturity if s.age < DAYS else 0.0
    needs_buffer = s.adult != 0 and (p.empty_buffer_kills != 0 or s.young != NONE)
    return (
        s.reserve <= 0 or s.maturity <= 0 or s.maturity < floor or (needs_buffer and s.buffer < 0)
    )


@_inline
def grow_foetus(s: Any, p: Any, density: float) -> None:
    """Grow her foetus out of her buffer."""
    s.young_length += p.conductance / p.foetal_divisor * (1 + s.young_intake) / 2
    cost = density * s.young_length**2 * s.young_intake
    s.young_reserve += cost / p.foetal_factor
    s.young_maturity += cost / p.foetal_factor
    s.buffer -= cost * p.foetal_cost


@_inline
def nurse(s: Any, p: Any) -> None:
    """Feed her pup out of her buffer."""
    g = p.investment_ratio * s.young_factor
    length = s.young_length
    density = p.conductance * s.young_reserve / length**3
    cost = 2 * p.food * length**2 * s.young_intake
    mobilised = (
        3
        * length**2
        * g
        * density
        / (g + density)
        * (1 + p.somatic_maintenance * length / p.conductance)
    )
    s.young_reserve += cost / p.milk_factor - mobilised
    s.young_maturity += (
        1 - p.somatic_share
    ) * mobilised - p.maturity_maintenance * s.young_maturity
    s.young_length += max(
        0.0, p.conductance * mobilised / (g * length**2) - p.somatic_maintenance * length
    )
    s.buffer -= cost
    s.young_age += 1


@_inline
def dies_by_chance(s: Any, p: Any) -> bool:
    """Run the day's risks of accident and of old age."""
    if s.age < DAYS:
        s.luck *= 1 - p.accident_risk
    s.luck *= 1 - max(s.hazard, 0.0) / (p.hazard_divisor * s.factor)
    return s.luck < 1


@_inline
def _begin(s: Any, herd: Any, factor: float, cohort: int) -> None:
    s.id = herd.next_id
    s.cohort = cohort
    s.factor = factor
    s.luck = 1 / (1 - np.random.random())
    herd.next_id += 1
    herd.size += 1
    s.buffer = s.damage = s.hazard = 0.0
    s.intake = s.caution = 1.0
    s.adult = s.ashore = s.at_sea = s.young = s.implantations = s.births = 0
    s.clock = STOPPED


@_inline
def wean(mother: Any, s: Any, p: Any, forcing: Any, herd: Any, cohort: int) -> None:
    """Make her pup the independent seal `s`."""
    _begin(s, herd, mother.young_factor, cohort)
    s.length = mother.young_length
    s.reserve = mother.young_reserve
    s.maturity = mother.young_maturity
    s.age = mother.young_age
    s.intake = mother.young_intake
    s.ashore = own_days(s, p.weaning_fast) + 1
    s.caution += forcing[CAUTION] * (np.random.random() < forcing[CAUTIOUS_SHARE])
    mother.young = NONE


@_compile
def found(seals: Any, parameters: Any, herds: Any, seed: int) -> None:
    """Seed this thread's generator, and make the first seals."""
    np.random.seed(seed)
    p = parameters[0]
    for k in range(int(p.founders)):
        s = seals[k]
        _begin(s, herds[0], math.exp(p.variation * np.random.standard_normal()), -1)
        body = np.random.uniform(p.founder_length, p.ultimate_length)
        s.length = p.shape * body
        s.reserve = s.length**3 * body / p.ultimate_length / p.conductance
        s.maturity = s.buffer = min(max(s.reserve / 2.87, p.weaning_maturity), p.puberty_maturity)
        s.adult = s.maturity == p.puberty_maturity
        s.age = DAYS * np.random.randint(3, 15) + 143


@_inline
def _live(s: Any, p: Any, food: float, year: Any) -> bool:
    """Spend and gain a day's energy, and care for any young; say whether she survives."""
    density = p.conductance * s.reserve / s.length**3
    fasting = is_fasting(s, p)
    mobilised, growth, spare = fluxes(s, p, density, fasting)
    s.reserve += (0.0 if fasting else assimilation(s, p, food)) - mobilised
    age(s, p, density, growth)
    s.length += growth
    allocate(s, p, spare, year)
    if has_starved(s, p):
        return False
    if s.young == FOETUS:
        grow_foetus(s, p, density)
    elif s.young == PUP:
        nurse(s, p)
        if np.random.random() < p.accident_risk:
            s.young = NONE
            year.pup_deaths += 1
    return not dies_by_chance(s, p)


@_inline
def _count_birth(s: Any, year: Any) -> None:
    s.births += 1
    year.births += 1
    year.mother_age += s.age
    year.most_births = max(year.most_births, s.births)
    year.birth_length += s.young_length
    year.birth_maturity += s.young_maturity


@_inline
def _count_weaning(s: Any, p: Any, year: Any) -> None:
    year.weanings += 1
    year.weaning_length += s.length
    year.weaning_maturity += s.maturity
    year.weaning_reserve += p.conductance * s.reserve / s.length**3


@_inline
def _count_death(s: Any, year: Any) -> None:
    if s.age < DAYS:
        year.yearling_deaths += 1
    else:
        year.deaths += 1
        year.death_age += s.age
        year.oldest_death = max(year.oldest_death, s.age)


@_inline
def _count_alive(s: Any, food: float, year: Any) -> None:
    if s.age < DAYS:
        year.yearlings += 1
        return
    year.food += food
    if s.adult:
        year.adults += 1
        year.adult_age += s.age
        year.adult_length += s.length
    else:
        year.juveniles += 1
        year.juvenile_age += s.age
        year.juvenile_length += s.length


@_compile
def run_year(
    seals: Any, parameters: Any, herds: Any, forcing: Any, y: int,
    years: Any, reached: Any, young: Any, trace: Any,
) -> None:  # fmt: skip
    """Run year `y`, or as much of it as the population stays within its limits.

    `reached` and `young` count, by cohort and age, the seals that live to it and their births.
    """
    p = parameters[0]
    herd = herds[0]
    year = years[y]
    for day in range(1, DAYS + 1):
        level = food_level(p, herd.size + herd.dependants, forcing[CAPACITY]) * forcing[FOOD]
        pups = 0
        foetuses = 0
        largest = 0.0
        youngest = DAYS * OLDEST
        # From the end, so that a seal who fills a dead one's place has had her day.
        for k in range(herd.size - 1, -1, -1):
            s = seals[k]
            food = min(max(level * seals[k].factor, 0.0), 1.0)
            s.age += 1
            if s.age % DAYS == 0 and s.cohort >= 0 and s.age <= DAYS * OLDEST:
                reached[s.cohort, s.age // DAYS] += 1
                year.first_birthdays += s.age == DAYS
                if (
                    herd.followed < 0
                    and s.cohort >= herd.wanted_cohort
                    and s.age == herd.wanted_age
                ):
                    herd.followed = s.id
            haul_out(s, p, day)
            if breed(s, p, day, forcing, year):
                _count_birth(s, year)
                reached[y, 0] += 1
                if s.cohort >= 0:  # by her age at this pulse, which is her birthday
                    young[s.cohort, min((s.age + DAYS // 2) // DAYS, OLDEST)] += 1
            survives = _live(s, p, food, year)
            if s.id == herd.followed:
                row = trace[day - 1]
                row[0] = s.age
                row[1] = s.length
                row[2] = s.reserve
                row[3] = s.maturity
                row[4] = s.buffer
                row[5] = breeding_threshold(s, p)
                row[6] = is_fasting(s, p)
                row[7] = s.young
            if s.young == PUP and (s.young_age == p.lactation or not survives):
                new = seals[herd.size]
                wean(s, new, p, forcing, herd, y - (s.young_age > day))
                _count_weaning(new, p, year)
                _count_alive(new, food, year)
            if survives:
                _count_alive(s, food, year)
                pups = pups + (s.young == PUP)
                foetuses = foetuses + (s.young == FOETUS)
                largest = max(largest, s.length)
                youngest = min(youngest, s.age) if s.adult else youngest
            else:
                _count_death(s, year)
                herd.size -= 1
                seals[k] = seals[herd.size]
        herd.dependants = pups + foetuses
        year.days += 1
        year.pups += pups
        year.foetuses += foetuses
        year.largest += largest
        year.youngest_adult += youngest if youngest < DAYS * OLDEST else np.nan
        if not p.fewest <= herd.size <= p.most:
            return
