"""The baseline energy-budget model in vectorised NumPy, as a peer. It only counts seals."""

import numpy as np

from bayesdemog.ecosystem.energetics._parameters import BudgetParameters

_REAL = "i length reserve maturity buffer q h young_i young_length young_reserve young_maturity"
_WHOLE = "age ashore at_sea clock young young_age"


def _herd(n: int) -> dict[str, np.ndarray]:
    herd = {name: np.zeros(n) for name in _REAL.split()}
    herd |= {name: np.zeros(n, int) for name in _WHOLE.split()}
    return herd | {"clock": np.full(n, -1), "adult": np.zeros(n, bool)}


def simulate(p: BudgetParameters, years: int, seed: int) -> np.ndarray:
    """Give the independent seals on each day."""
    rng = np.random.default_rng(seed)
    v, kappa, k_m, k_j = (
        p.conductance,
        p.somatic_share,
        p.somatic_maintenance,
        p.maturity_maintenance,
    )
    longest, puberty = p.ultimate_length * p.shape, p.puberty_maturity
    cost = p.breeding_cost * (p.birth_length * p.shape) ** 3 * (p.food + p.investment_ratio) / v
    cost *= 1 + 0.75 * p.birth_length / p.ultimate_length / p.food
    failure = np.array([1, 1, 1, *p.conception_failure.values()])

    s = _herd(p.founders)
    s["i"] = np.exp(p.variation * rng.standard_normal(p.founders))
    s["length"] = p.shape * rng.uniform(p.founder_length, p.ultimate_length, p.founders)
    s["reserve"] = s["length"] ** 4 / longest / v
    s["maturity"] = (s["reserve"] / 2.87).clip(p.weaning_maturity, puberty)
    s["buffer"], s["adult"] = s["maturity"].copy(), s["maturity"] == puberty
    s["age"] = 360 * rng.integers(3, 15, p.founders) + 143
    counts = []
    for step in range(360 * years):
        day, n = step % 360 + 1, len(s["i"])
        i, length, age, adult, buffer = (s[x] for x in ("i", "length", "age", "adult", "buffer"))
        ashore, at_sea, clock, young = (s[x] for x in ("ashore", "at_sea", "clock", "young"))
        total, room = n + np.count_nonzero(young), 2 * p.capacity
        level = p.food + (1 - p.food) * (1 - total / (room - total)) if total < room else 0
        age += 1
        area = length * length
        e, relative = v * s["reserve"] / (area * length), length / longest

        at_sea += ashore == 0
        ashore -= ashore > 0
        k = np.flatnonzero(at_sea > np.rint(np.where(adult, p.adult_trip, p.juvenile_trip) * i))
        ashore[k], at_sea[k] = np.rint(np.where(adult[k], p.adult_rest, p.juvenile_rest) * i[k]), 0
        if day in (p.moult_day, p.winter_day):
            moults = day == p.moult_day
            k = np.flatnonzero(age >= 360 if moults else ~adult)
            days = np.where(adult[k], p.adult_moult, p.juvenile_moult) if moults else p.winter_rest
            ashore[k], at_sea[k] = np.maximum(ashore[k], np.rint(days * i[k])), 0

        clock += clock >= 0
        if day == (p.mating_day + p.implantation - 1) % 360 + 1:
            clock[buffer <= cost * relative] = -1
            k = np.flatnonzero(clock == p.implantation)
            young[k], s["young_i"][k] = 1, np.exp(p.variation * rng.standard_normal(len(k)))
            s["young_length"][k] = s["young_reserve"][k] = s["young_maturity"][k] = 0
        elif day == (p.mating_day + p.gestation - 1) % 360 + 1:
            k = np.flatnonzero(clock == p.gestation)
            young[k], s["young_age"][k], clock[k] = 2, 0, -1
        elif day == p.mating_day:
            conceives = rng.random(n) >= failure[np.minimum(age // 360, len(failure) - 1)]
            clock[(clock < 0) & (buffer > cost * relative) & conceives] = 0

        fasting = (ashore > 0) | (clock >= p.gestation - p.fast_before_birth) | (young == 2)
        starving, upkeep, g = e < relative, k_m / v * length, p.investment_ratio * i
        per_area = np.where(fasting | starving, kappa * upkeep, e / (g + e) * (1 + upkeep))
        mobilised = g * area * per_area
        growth = v / 3 * (per_area - upkeep)
        growth[starving | ((relative >= 1) & (growth > 0))] = 0
        spare = (1 - kappa) * mobilised - np.where(
            starving, k_j * puberty + kappa * area * (relative - e), k_j * s["maturity"]
        )
        carrying, yearlings = np.flatnonzero(young == 1), np.flatnonzero(age < 360)
        area[carrying] += s["young_length"][carrying] ** 2
        intake = np.minimum(max(level, 0) * i, 1) * area * ~fasting
        intake[yearlings[rng.random(len(yearlings)) < p.poor_day_chance]] *= p.poor_day_intake

        dilution = 3 * growth / length
        s["h"] += s["q"] - dilution * s["h"]
        stress = s["q"] * relative * relative * relative * p.ageing_stress + p.ageing_acceleration
        s["q"] += stress * e * v / length - dilution * s["q"]
        length += growth
        s["reserve"] += intake - mobilised
        matured = np.minimum(p.maturity_share * spare * ~adult, puberty - s["maturity"])
        s["maturity"] += matured
        buffer += spare - matured
        adult |= s["maturity"] >= puberty - 1e-9
        dead = (s["reserve"] <= 0) | (s["maturity"] <= 0) | (adult & (buffer < 0))
        dead[yearlings] |= s["maturity"][yearlings] < p.starvation_level * p.weaning_maturity

        s["young_length"][carrying] += v / p.foetal_divisor
        w = e[carrying] * s["young_length"][carrying] ** 2
        s["young_reserve"][carrying] += w / p.foetal_factor
        s["young_maturity"][carrying] += w / p.foetal_factor
        buffer[carrying] -= w
        if len(k := np.flatnonzero((young == 2) & ~dead)):
            size, ratio = s["young_length"][k], p.investment_ratio * s["young_i"][k]
            density, w = v * s["young_reserve"][k] / size**3, 2 * p.food * size**2
            used = 3 * size**2 * ratio * density / (ratio + density) * (1 + k_m * size / v)
            s["young_reserve"][k] += w / p.milk_factor - used
            s["young_maturity"][k] += (1 - kappa) * used - k_j * s["young_maturity"][k]
            s["young_length"][k] += np.maximum(v * used / (ratio * size**2) - k_m * size, 0)
            buffer[k] -= w
            s["young_age"][k] += 1
            young[k[rng.random(len(k)) < p.accident_risk]] = 0
        dead[yearlings] |= rng.random(len(yearlings)) < p.accident_risk
        dead |= rng.random(n) * p.hazard_divisor * i < s["h"]

        k = np.flatnonzero((young == 2) & (dead | (s["young_age"] == p.lactation)))
        if len(k):
            new, young[k] = _herd(len(k)), 0
            new |= {x: s[f"young_{x}"][k] for x in ("i", "length", "reserve", "maturity", "age")}
            new["ashore"] = np.rint(p.weaning_fast * new["i"]).astype(int) + 1
            s = {name: np.concatenate([x[~dead], new[name]]) for name, x in s.items()}
        elif dead.any():
            alive = np.flatnonzero(~dead)
            s = {name: x[alive] for name, x in s.items()}
        counts.append(len(s["i"]))
    return np.array(counts)
