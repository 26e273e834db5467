"""The parameters and scenarios of the energy-budget model."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from bayesdemog.base import BayesdemogError, Floats, Number, Settings, Whole, listing
from bayesdemog.ecosystem.energetics._budget import (
    CAPACITY,
    CAUTION,
    CAUTIOUS_SHARE,
    FOOD,
    STUNTED_SHARE,
    STUNTING,
)

_Positive = Annotated[Number, Field(gt=0)]
_Amount = Annotated[Number, Field(ge=0)]
_Share = Annotated[Number, Field(gt=0, le=1)]
_Chance = Annotated[Number, Field(ge=0, le=1)]
_Days = Annotated[Whole, Field(ge=0, le=360)]
_Day = Annotated[Whole, Field(ge=1, le=360)]


def _parameter(value: Any, unit: str, meaning: str) -> Any:
    return Field(value, description=meaning, json_schema_extra={"unit": unit})


class BudgetParameters(Settings):
    """Female southern elephant seals at Macquarie Island, after Goedegebuure's thesis.

    Reserve, maturity and buffer are scaled by the greatest assimilation for an area.
    """

    conductance: _Positive = _parameter(0.065, "cm/day", "v: how fast reserve is mobilised")
    investment_ratio: _Positive = _parameter(
        0.7138, "", "g: the cost of growth against the reserve available"
    )
    somatic_share: _Share = _parameter(
        0.74, "", "kappa: the share of mobilised reserve that goes to the body"
    )
    somatic_maintenance: _Positive = _parameter(
        0.0014, "1/day", "k_M: the rate of somatic maintenance"
    )
    maturity_maintenance: _Positive = _parameter(
        0.002, "1/day", "k_J: the rate of maturity maintenance"
    )
    foetal_factor: _Positive = _parameter(
        0.725, "", "kappa_F: a foetus gains what its mother spends, divided by this"
    )
    foetal_cost: _Positive = _parameter(
        1, "", "The share of the foetus's cost that its mother pays; its gain is the same"
    )
    empty_buffer_kills: bool = _parameter(
        True, "", "Whether an empty buffer kills any adult, or only one with a foetus or a pup"
    )
    milk_factor: _Positive = _parameter(
        0.02, "", "kappa_L: a pup gains what its mother spends, divided by this"
    )
    shape: _Share = _parameter(0.235, "", "delta: structural length over body length")
    ultimate_length: _Positive = _parameter(280, "cm", "The body length at which growth stops")
    birth_length: _Positive = _parameter(
        110, "cm", "The length of pup that the breeding threshold provides for"
    )
    foetal_divisor: _Positive = _parameter(0.545, "", "A foetus grows by the conductance over this")
    weaning_maturity: _Positive = _parameter(
        6.5e7 / 968.2785, "cm2 day", "U_x: maturity at weaning"
    )
    puberty_maturity: _Positive = _parameter(
        1.45e8 / 968.2785, "cm2 day", "U_p: maturity at puberty"
    )
    maturity_share: _Share = _parameter(
        0.4, "", "The share of spare energy that a non-adult puts into maturity"
    )
    breeding_cost: _Positive = _parameter(0.2, "", "The factor in the breeding threshold")
    food: _Share = _parameter(0.935, "", "f_a: the food level at capacity")
    capacity: _Positive = _parameter(
        1000, "seals", "K: food runs out as the population nears twice this"
    )
    ageing_acceleration: _Amount = _parameter(6e-10, "1/day2", "h_a: the acceleration of ageing")
    ageing_stress: _Amount = _parameter(0.1, "", "s_G: the stress coefficient of ageing")
    hazard_divisor: _Positive = _parameter(0.02, "", "m: FITTED to the lifespan")
    accident_risk: _Chance = _parameter(
        (1 - 0.6596) / 360, "1/day", "mu: the chance of death by accident in the first year"
    )
    starvation_level: _Chance = _parameter(
        0.84, "", "theta: a yearling dies below this share of U_x; FITTED to its survival"
    )
    poor_day_chance: _Chance = _parameter(
        0.8, "", "The chance that a yearling forages badly on a day"
    )
    poor_day_intake: _Chance = _parameter(0.2, "", "The share of its intake that it then gets")
    variation: _Amount = _parameter(0.05, "", "The sd of the logarithm of the lifelong factor i")
    adult_trip: _Days = _parameter(98, "days", "At sea between rests")
    juvenile_trip: _Days = _parameter(45, "days", "At sea between rests, for a non-adult")
    adult_rest: _Days = _parameter(1, "days", "Ashore after a trip")
    juvenile_rest: _Days = _parameter(2, "days", "Ashore after a trip, for a non-adult")
    moult_day: _Day = _parameter(331, "day of year", "When all but yearlings begin to moult")
    adult_moult: _Days = _parameter(30, "days", "Ashore for the moult")
    juvenile_moult: _Days = _parameter(26, "days", "Ashore for the moult, for a non-adult")
    winter_day: _Day = _parameter(181, "day of year", "When non-adults come ashore in winter")
    winter_rest: _Days = _parameter(15, "days", "Ashore in winter, for a non-adult")
    mating_day: _Day = _parameter(241, "day of year", "When seals try to conceive")
    mating_attempts: Annotated[Whole, Field(ge=1, le=60)] = _parameter(
        1, "days", "On how many days in a row they try; the thesis has 7"
    )
    implantation: _Day = _parameter(120, "days", "From conception to implantation")
    gestation: _Day = _parameter(337, "days", "From conception to birth")
    fast_before_birth: _Days = _parameter(8, "days", "Ashore before the birth")
    lactation: _Day = _parameter(23, "days", "From birth to weaning")
    weaning_fast: _Days = _parameter(50, "days", "Ashore after weaning")
    founders: Annotated[Whole, Field(ge=1, le=10**6)] = _parameter(250, "seals", "At the start")
    founder_length: _Positive = _parameter(125, "cm", "The shortest founder")
    fewest: Annotated[Whole, Field(ge=1)] = _parameter(
        20, "seals", "Below this, a run stops as extinct"
    )
    most: Annotated[Whole, Field(ge=1, le=5 * 10**6)] = _parameter(
        12500, "seals", "Above this, a run stops as exploded"
    )
    conception_failure: Annotated[
        dict[Annotated[int, Field(ge=1, lt=100)], _Chance], Field(min_length=1)
    ] = _parameter(
        {3: 0.98, 4: 0.21, 5: 0.15, 6: 0.75},
        "",
        "The chance that a try fails, from each age on; none tries earlier",
    )

    @model_validator(mode="after")
    def _in_order(self) -> "BudgetParameters":
        for low, high in (
            ("weaning_maturity", "puberty_maturity"),
            ("birth_length", "ultimate_length"),
            ("founder_length", "ultimate_length"),
            ("lactation", "implantation"),  # or a mother could have two dependants
            ("implantation", "gestation"),
            ("fewest", "founders"),
            ("founders", "most"),
        ):
            if getattr(self, low) >= getattr(self, high):
                raise ValueError(f"{low} must be below {high}. Change one")
        if self.mating_day + self.mating_attempts > 361:
            raise ValueError("mating must end within the year. Lower mating_day or mating_attempts")
        return self

    def table(self) -> pd.DataFrame:
        """Give each parameter's ``value``, ``unit`` and ``meaning``."""
        rows = {
            name: (getattr(self, name), dict(x.json_schema_extra)["unit"], x.description)  # type: ignore[arg-type]
            for name, x in BudgetParameters.model_fields.items()
        }
        return pd.DataFrame(
            rows.values(), pd.Index(rows, name="parameter"), ["value", "unit", "meaning"]
        )


class _ClimateCycle(Settings):
    amplitude: _Amount
    period: _Positive


class _AffectedShare(Settings):
    share: _Chance
    change: _Chance


class _FallingCapacity(Settings):
    before: _Positive = 1600
    after: _Positive = 500
    fall: _Amount = 2200 / 70
    every: Annotated[Whole, Field(ge=1)] = 2


class _FoodSeries(Settings):
    values: Annotated[dict[int, Number], Field(min_length=1)]
    effect: Number

    def factors(self, first_year: int, years: int) -> Floats:
        """Give the factor on food in each year of a run. It is 1 outside the series."""
        series = pd.Series(self.values).sort_index()
        gaps = sorted(set(range(series.index[0], series.index[-1])) - set(series.index))
        if gaps:
            raise BayesdemogError(f"food: there is no value for {listing(gaps)}. Add it.")
        in_run = series.reindex(first_year + np.arange(years))
        if in_run.isna().all():
            raise BayesdemogError(
                f"food: its years lie outside the run, {first_year} to "
                f"{first_year + years - 1}. Set first_year."
            )
        return 1 + self.effect * in_run.fillna(0).to_numpy()


class Scenario(Settings):
    """How food, capacity, yearlings' intake and fecundity change during a run, and from when."""

    first_year: Whole = 1870
    start: Annotated[Whole, Field(ge=0)] = 70
    climate: _ClimateCycle | None = None
    yearling_intake: _AffectedShare | None = None
    fecundity: _AffectedShare | None = None
    capacity: _FallingCapacity | None = None
    food: _FoodSeries | None = None

    def forcing(self, capacity: float, years: int) -> Floats:
        """Give, by year, the capacity, the factor on food, and each mark's share and change."""
        year = np.arange(years)
        has_begun = year >= self.start
        table = np.zeros((6, years))
        table[CAPACITY] = capacity
        table[FOOD] = 1
        if self.capacity:
            n_falls = (year - self.start) // self.capacity.every
            lowered = self.capacity.before - self.capacity.fall * has_begun * n_falls
            table[CAPACITY] = np.maximum(self.capacity.after, lowered)
        if self.climate:
            wave = np.sin(2 * np.pi * year / self.climate.period)
            table[FOOD] += has_begun * self.climate.amplitude * wave
        if self.food:
            table[FOOD] = table[FOOD].clip(min=0) * self.food.factors(self.first_year, years)
        if self.yearling_intake:
            table[STUNTED_SHARE] = has_begun * self.yearling_intake.share
            table[STUNTING] = self.yearling_intake.change
        if self.fecundity:
            table[CAUTIOUS_SHARE] = has_begun * self.fecundity.share
            table[CAUTION] = self.fecundity.change
        return np.ascontiguousarray(table.T)
