"""One day in the life of a female seal, and one year of her population.

`seal` is a record of `SEAL`, `params` one of the parameters, and `year` one of `YEAR`. Lengths
are structural. Random numbers come from numba's generator, which each thread has for itself.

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
def own_days(seal: Any, days: float) -> int:
    """Scale a duration by her lifelong factor."""
    return int(days * seal.factor + 0.5)


@_inline
def food_level(params: Any, population: float, capacity: float) -> float:
    """Give F, which falls as the population grows."""
    if population >= 2 * capacity:
        return 0.0
    return params.food + (1 - params.food) * (1 - population / (2 * capacity - population))


@_inline
def breeding_threshold(seal: Any, params: Any) -> float:
    """Give C, the buffer that she needs to conceive and to implant."""
    pup = (
        (params.birth_length * params.shape) ** 3
        * (params.food + params.investment_ratio)
        / params.conductance
    )
    pup *= 1 + 0.75 * params.birth_length / params.ultimate_length / params.food
    return (
        params.breeding_cost
        * seal.length
        / (params.ultimate_length * params.shape)
        * pup
        * seal.caution
    )


@_inline
def haul_out(seal: Any, params: Any, day: int) -> None:
    """Count her days ashore and at sea, and start any rest, moult or winter stay."""
    if seal.ashore > 0:
        seal.ashore -= 1
    else:
        seal.at_sea += 1
        if seal.at_sea > own_days(seal, params.adult_trip if seal.adult else params.juvenile_trip):
            seal.ashore = own_days(seal, params.adult_rest if seal.adult else params.juvenile_rest)
            seal.at_sea = 0
    if day == params.moult_day and seal.age >= DAYS:
        moult = own_days(seal, params.adult_moult if seal.adult else params.juvenile_moult)
        seal.ashore = max(seal.ashore, moult)
        seal.at_sea = 0
    if day == params.winter_day and not seal.adult:
        seal.ashore = max(seal.ashore, own_days(seal, params.winter_rest))
        seal.at_sea = 0


@_inline
def breed(seal: Any, params: Any, day: int, forcing: Any, year: Any) -> bool:
    """Run the clock of a pregnancy, or start one; say whether she gives birth."""
    is_birth = False
    if seal.clock != STOPPED:
        seal.clock += 1
        if seal.clock == params.implantation:
            if seal.buffer > breeding_threshold(seal, params):
                _implant(seal, params, forcing, year)
            else:
                seal.clock = STOPPED
        elif seal.clock == params.gestation:
            seal.young = PUP
            seal.young_age = 0
            seal.clock = STOPPED
            is_birth = True
    if (
        0 <= day - params.mating_day < params.mating_attempts
        and seal.clock == STOPPED
        and seal.buffer > breeding_threshold(seal, params)
        and np.random.random() >= params.conception_failure[min(seal.age // DAYS, OLDEST)]
    ):
        seal.clock = 0
    return is_birth


@_inline
def _implant(seal: Any, params: Any, forcing: Any, year: Any) -> None:
    seal.young = FOETUS
    seal.young_factor = math.exp(params.variation * np.random.standard_normal())
    seal.young_length = seal.young_reserve = seal.young_maturity = 0.0
    seal.young_intake = 1 - forcing[STUNTING] * (np.random.random() < forcing[STUNTED_SHARE])
    seal.implantations += 1
    if seal.implantations == 1 and seal.cohort >= 0:
        year.first_implantations += 1
        year.implantation_age += seal.age
        if year.first_implantations == 1 or seal.age < year.earliest_implantation:
            year.earliest_implantation = seal.age


@_inline
def is_fasting(seal: Any, params: Any) -> bool:
    """Say whether she is ashore: resting, moulting, about to give birth, or nursing."""
    return (
        seal.ashore > 0
        or seal.clock >= params.gestation - params.fast_before_birth
        or seal.young == PUP
    )


@_inline
def assimilation(seal: Any, params: Any, food: float) -> float:
    """Give A, her day's intake at sea."""
    intake = food * (seal.length**2 + (seal.young_length**2 if seal.young == FOETUS else 0.0))
    if seal.age >= DAYS:
        return intake
    return (
        intake
        * seal.intake
        * (params.poor_day_intake if np.random.random() < params.poor_day_chance else 1.0)
    )


@_inline
def fluxes(seal: Any, params: Any, density: float, fasting: bool) -> tuple[float, float, float]:
    """Give S, the reserve mobilised; the growth; and J, what is spare for maturity or breeding."""
    g = params.investment_ratio * seal.factor
    length = seal.length
    kappa = params.somatic_share
    upkeep = params.somatic_maintenance * length / params.conductance
    relative = length / (params.ultimate_length * params.shape)
    if density < relative:  # she starves
        mobilised = kappa * g * upkeep * length**2
        shortfall = kappa * length**2 * (relative - density)
        return (
            mobilised,
            0.0,
            (1 - kappa) * mobilised
            - params.maturity_maintenance * params.puberty_maturity
            - shortfall,
        )
    per_area = kappa * upkeep if fasting else density / (g + density) * (1 + upkeep)
    mobilised = g * length**2 * per_area
    growth = params.conductance * (per_area - upkeep) / 3
    spare = (1 - kappa) * mobilised - params.maturity_maintenance * seal.maturity
    return mobilised, min(growth, 0.0) if relative >= 1 else growth, spare


@_inline
def age(seal: Any, params: Any, density: float, growth: float) -> None:
    """Accumulate damage, and the hazard that it causes."""
    dilution = 3 * growth / seal.length
    relative = seal.length / (params.ultimate_length * params.shape)
    stress = seal.damage * relative**3 * params.ageing_stress + params.ageing_acceleration
    seal.hazard += seal.damage - dilution * seal.hazard
    seal.damage += stress * density * params.conductance / seal.length - dilution * seal.damage


@_inline
def allocate(seal: Any, params: Any, spare: float, year: Any) -> None:
    """Put spare energy into the buffer and, until she is adult, into maturity."""
    if seal.adult:
        seal.buffer += spare
        return
    seal.buffer += (1 - params.maturity_share) * spare
    seal.maturity += params.maturity_share * spare
    if seal.maturity >= params.puberty_maturity:
        seal.buffer += seal.maturity - params.puberty_maturity
        seal.maturity = params.puberty_maturity
        seal.adult = 1
        year.puberties += 1
        year.puberty_age += seal.age


@_inline
def has_starved(seal: Any, params: Any) -> bool:
    """Say whether she has run out of energy."""
    floor = params.starvation_level * params.weaning_maturity if seal.age < DAYS else 0.0
    needs_buffer = seal.adult != 0 and (params.empty_buffer_kills != 0 or seal.young != NONE)
    return (
        seal.reserve <= 0
        or seal.maturity <= 0
        or seal.maturity < floor
        or (needs_buffer and seal.buffer < 0)
    )


@_inline
def grow_foetus(seal: Any, params: Any, density: float) -> None:
    """Grow her foetus out of her buffer."""
    seal.young_length += params.conductance / params.foetal_divisor * (1 + seal.young_intake) / 2
    cost = density * seal.young_length**2 * seal.young_intake
    seal.young_reserve += cost / params.foetal_factor
    seal.young_maturity += cost / params.foetal_factor
    seal.buffer -= cost * params.foetal_cost


@_inline
def nurse(seal: Any, params: Any) -> None:
    """Feed her pup out of her buffer."""
    g = params.investment_ratio * seal.young_factor
    length = seal.young_length
    density = params.conductance * seal.young_reserve / length**3
    cost = 2 * params.food * length**2 * seal.young_intake
    mobilised = (
        3
        * length**2
        * g
        * density
        / (g + density)
        * (1 + params.somatic_maintenance * length / params.conductance)
    )
    seal.young_reserve += cost / params.milk_factor - mobilised
    seal.young_maturity += (
        1 - params.somatic_share
    ) * mobilised - params.maturity_maintenance * seal.young_maturity
    seal.young_length += max(
        0.0, params.conductance * mobilised / (g * length**2) - params.somatic_maintenance * length
    )
    seal.buffer -= cost
    seal.young_age += 1


@_inline
def dies_by_chance(seal: Any, params: Any) -> bool:
    """Run the day's risks of accident and of old age."""
    if seal.age < DAYS:
        seal.luck *= 1 - params.accident_risk
    seal.luck *= 1 - max(seal.hazard, 0.0) / (params.hazard_divisor * seal.factor)
    return seal.luck < 1


@_inline
def _begin(seal: Any, herd: Any, factor: float, cohort: int) -> None:
    seal.id = herd.next_id
    seal.cohort = cohort
    seal.factor = factor
    seal.luck = 1 / (1 - np.random.random())
    herd.next_id += 1
    herd.size += 1
    seal.buffer = seal.damage = seal.hazard = 0.0
    seal.intake = seal.caution = 1.0
    seal.adult = seal.ashore = seal.at_sea = seal.young = seal.implantations = seal.births = 0
    seal.clock = STOPPED


@_inline
def wean(mother: Any, seal: Any, params: Any, forcing: Any, herd: Any, cohort: int) -> None:
    """Make her pup the independent `seal`."""
    _begin(seal, herd, mother.young_factor, cohort)
    seal.length = mother.young_length
    seal.reserve = mother.young_reserve
    seal.maturity = mother.young_maturity
    seal.age = mother.young_age
    seal.intake = mother.young_intake
    seal.ashore = own_days(seal, params.weaning_fast) + 1
    seal.caution += forcing[CAUTION] * (np.random.random() < forcing[CAUTIOUS_SHARE])
    mother.young = NONE


@_compile
def make_founders(seals: Any, parameters: Any, herds: Any, seed: int) -> None:
    """Seed this thread's generator, and make the first seals."""
    np.random.seed(seed)
    params = parameters[0]
    for k in range(int(params.founders)):
        seal = seals[k]
        _begin(seal, herds[0], math.exp(params.variation * np.random.standard_normal()), -1)
        body = np.random.uniform(params.founder_length, params.ultimate_length)
        seal.length = params.shape * body
        seal.reserve = seal.length**3 * body / params.ultimate_length / params.conductance
        seal.maturity = seal.buffer = min(
            max(seal.reserve / 2.87, params.weaning_maturity), params.puberty_maturity
        )
        seal.adult = seal.maturity == params.puberty_maturity
        seal.age = DAYS * np.random.randint(3, 15) + 143


@_inline
def _live(seal: Any, params: Any, food: float, year: Any) -> bool:
    """Spend and gain a day's energy, and care for any young; say whether she survives."""
    density = params.conductance * seal.reserve / seal.length**3
    fasting = is_fasting(seal, params)
    mobilised, growth, spare = fluxes(seal, params, density, fasting)
    seal.reserve += (0.0 if fasting else assimilation(seal, params, food)) - mobilised
    age(seal, params, density, growth)
    seal.length += growth
    allocate(seal, params, spare, year)
    if has_starved(seal, params):
        return False
    if seal.young == FOETUS:
        grow_foetus(seal, params, density)
    elif seal.young == PUP:
        nurse(seal, params)
        if np.random.random() < params.accident_risk:
            seal.young = NONE
            year.pup_deaths += 1
    return not dies_by_chance(seal, params)


@_inline
def _count_birth(seal: Any, year: Any) -> None:
    seal.births += 1
    year.births += 1
    year.mother_age += seal.age
    year.most_births = max(year.most_births, seal.births)
    year.birth_length += seal.young_length
    year.birth_maturity += seal.young_maturity


@_inline
def _count_weaning(seal: Any, params: Any, year: Any) -> None:
    year.weanings += 1
    year.weaning_length += seal.length
    year.weaning_maturity += seal.maturity
    year.weaning_reserve += params.conductance * seal.reserve / seal.length**3


@_inline
def _count_death(seal: Any, year: Any) -> None:
    if seal.age < DAYS:
        year.yearling_deaths += 1
    else:
        year.deaths += 1
        year.death_age += seal.age
        year.oldest_death = max(year.oldest_death, seal.age)


@_inline
def _count_alive(seal: Any, food: float, year: Any) -> None:
    if seal.age < DAYS:
        year.yearlings += 1
        return
    year.food += food
    if seal.adult:
        year.adults += 1
        year.adult_age += seal.age
        year.adult_length += seal.length
    else:
        year.juveniles += 1
        year.juvenile_age += seal.age
        year.juvenile_length += seal.length


@_compile
def run_year(
    seals: Any, parameters: Any, herds: Any, forcing: Any, y: int,
    years: Any, reached: Any, young: Any, trace: Any,
) -> None:  # fmt: skip
    """Run year `y`, or as much of it as the population stays within its limits.

    `reached` and `young` count, by cohort and age, the seals that live to it and their births.
    """
    params = parameters[0]
    herd = herds[0]
    year = years[y]
    for day in range(1, DAYS + 1):
        level = food_level(params, herd.size + herd.dependants, forcing[CAPACITY]) * forcing[FOOD]
        pups = 0
        foetuses = 0
        largest = 0.0
        youngest = DAYS * OLDEST
        # From the end, so that a seal who fills a dead one's place has had her day.
        for k in range(herd.size - 1, -1, -1):
            seal = seals[k]
            food = min(max(level * seals[k].factor, 0.0), 1.0)
            seal.age += 1
            if seal.age % DAYS == 0 and seal.cohort >= 0 and seal.age <= DAYS * OLDEST:
                reached[seal.cohort, seal.age // DAYS] += 1
                year.first_birthdays += seal.age == DAYS
                if (
                    herd.followed < 0
                    and seal.cohort >= herd.wanted_cohort
                    and seal.age == herd.wanted_age
                ):
                    herd.followed = seal.id
            haul_out(seal, params, day)
            if breed(seal, params, day, forcing, year):
                _count_birth(seal, year)
                reached[y, 0] += 1
                if seal.cohort >= 0:  # by her age at this pulse, which is her birthday
                    young[seal.cohort, min((seal.age + DAYS // 2) // DAYS, OLDEST)] += 1
            survives = _live(seal, params, food, year)
            if seal.id == herd.followed:
                row = trace[day - 1]
                row[0] = seal.age
                row[1] = seal.length
                row[2] = seal.reserve
                row[3] = seal.maturity
                row[4] = seal.buffer
                row[5] = breeding_threshold(seal, params)
                row[6] = is_fasting(seal, params)
                row[7] = seal.young
            if seal.young == PUP and (seal.young_age == params.lactation or not survives):
                new = seals[herd.size]
                wean(seal, new, params, forcing, herd, y - (seal.young_age > day))
                _count_weaning(new, params, year)
                _count_alive(new, food, year)
            if survives:
                _count_alive(seal, food, year)
                pups = pups + (seal.young == PUP)
                foetuses = foetuses + (seal.young == FOETUS)
                largest = max(largest, seal.length)
                youngest = min(youngest, seal.age) if seal.adult else youngest
            else:
                _count_death(seal, year)
                herd.size -= 1
                seals[k] = seals[herd.size]
        herd.dependants = pups + foetuses
        year.days += 1
        year.pups += pups
        year.foetuses += foetuses
        year.largest += largest
        year.youngest_adult += youngest if youngest < DAYS * OLDEST else np.nan
        if not params.fewest <= herd.size <= params.most:
            return
