"""The parameters and scenarios of the energy-budget model."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from bayesdemog.base import BayesdemogError, Floats, Number, Settings, Whole, listing

_Positive = Annotated[Number, Field(gt=0)]
_Amount = Annotated[Number, Field(ge=0)]
_Share = Annotated[Number, Field(gt=0, le=1)]
_Chance = Annotated[Number, Field(ge=0, le=1)]
_Days = Annotated[Whole, Field(ge=0, le=360)]
_Day = Annotated[Whole, Field(ge=1, le=360)]


def _with(value: Any, unit: str, meaning: str) -> Any:
    return Field(value, description=meaning, json_schema_extra={"unit": unit})


class BudgetParameters(Settings):
    """Female southern elephant seals at Macquarie Island, after Goedegebuure's thesis.

    Reserve, maturity and buffer are scaled by the greatest assimilation for an area.
    """

    conductance: _Positive = _with(0.065, "cm/day", "v: how fast reserve is mobilised")
    investment_ratio: _Positive = _with(
        0.7138, "", "g: the cost of growth against the reserve available"
    )
    somatic_share: _Share = _with(
        0.74, "", "kappa: the share of mobilised reserve that goes to the body"
    )
    somatic_maintenance: _Positive = _with(0.0014, "1/day", "k_M")
    maturity_maintenance: _Positive = _with(0.002, "1/day", "k_J")
    foetal_factor: _Positive = _with(
        0.725, "", "kappa_F: a foetus gains what its mother spends, divided by this"
    )
    foetal_cost: _Positive = _with(
        1, "", "The share of the foetus's cost that its mother pays; its gain is the same"
    )
    empty_buffer_kills: bool = _with(
        True, "", "Whether it kills any adult; if not, only one with a foetus or a pup"
    )
    milk_factor: _Positive = _with(0.02, "", "kappa_L: the same for a pup")
    shape: _Share = _with(0.235, "", "delta: structural length over body length")
    ultimate_length: _Positive = _with(280, "cm", "The body length at which growth stops")
    birth_length: _Positive = _with(
        110, "cm", "The length of pup that the breeding threshold provides for"
    )
    foetal_divisor: _Positive = _with(0.545, "", "A foetus grows by the conductance over this")
    weaning_maturity: _Positive = _with(6.5e7 / 968.2785, "cm2 day", "U_x")
    puberty_maturity: _Positive = _with(1.45e8 / 968.2785, "cm2 day", "U_p")
    maturity_share: _Share = _with(
        0.4, "", "The share of spare energy that a non-adult puts into maturity"
    )
    breeding_cost: _Positive = _with(0.2, "", "The factor in the breeding threshold")
    food: _Share = _with(0.935, "", "f_a: the food level at capacity")
    capacity: _Positive = _with(
        1000, "seals", "K: food runs out as the population nears twice this"
    )
    ageing_acceleration: _Amount = _with(6e-10, "1/day2", "h_a")
    ageing_stress: _Amount = _with(0.1, "", "s_G")
    hazard_divisor: _Positive = _with(0.02, "", "m: FITTED to the lifespan")
    accident_risk: _Chance = _with(
        (1 - 0.6596) / 360, "1/day", "mu: the chance of death by accident in the first year"
    )
    starvation_level: _Chance = _with(
        0.84, "", "theta: a yearling dies below this share of U_x; FITTED to its survival"
    )
    poor_day_chance: _Chance = _with(0.8, "", "The chance that a yearling forages badly on a day")
    poor_day_intake: _Chance = _with(0.2, "", "The share of its intake that it then gets")
    variation: _Amount = _with(0.05, "", "The sd of the logarithm of the lifelong factor i")
    adult_trip: _Days = _with(98, "days", "At sea between rests")
    juvenile_trip: _Days = _with(45, "days", "The same for a non-adult")
    adult_rest: _Days = _with(1, "days", "Ashore after a trip")
    juvenile_rest: _Days = _with(2, "days", "The same for a non-adult")
    moult_day: _Day = _with(331, "day of year", "When all but yearlings begin to moult")
    adult_moult: _Days = _with(30, "days", "Ashore for the moult")
    juvenile_moult: _Days = _with(26, "days", "The same for a non-adult")
    winter_day: _Day = _with(181, "day of year", "When non-adults come ashore in winter")
    winter_rest: _Days = _with(15, "days", "How long they stay")
    mating_day: _Day = _with(241, "day of year", "When seals try to conceive")
    mating_attempts: Annotated[Whole, Field(ge=1, le=60)] = _with(
        1, "days", "On how many days in a row they try; the thesis has 7"
    )
    implantation: _Day = _with(120, "days", "From conception to implantation")
    gestation: _Day = _with(337, "days", "From conception to birth")
    fast_before_birth: _Days = _with(8, "days", "Ashore before the birth")
    lactation: _Day = _with(23, "days", "From birth to weaning")
    weaning_fast: _Days = _with(50, "days", "Ashore after weaning")
    founders: Annotated[Whole, Field(ge=1, le=10**6)] = _with(250, "seals", "At the start")
    founder_length: _Positive = _with(125, "cm", "The shortest founder")
    fewest: Annotated[Whole, Field(ge=1)] = _with(20, "seals", "Below this, a run stops as extinct")
    most: Annotated[Whole, Field(ge=1, le=5 * 10**6)] = _with(
        12500, "seals", "Above this, it stops as exploded"
    )
    conception_failure: Annotated[
        dict[Annotated[int, Field(ge=1, lt=100)], _Chance], Field(min_length=1)
    ] = _with(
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


class _Cycle(Settings):
    amplitude: _Amount
    period: _Positive


class _Marked(Settings):
    share: _Chance
    change: _Chance


class _Capacity(Settings):
    before: _Positive = 1600
    after: _Positive = 500
    fall: _Amount = 2200 / 70
    every: Annotated[Whole, Field(ge=1)] = 2


class _Series(Settings):
    values: Annotated[dict[int, Number], Field(min_length=1)]
    effect: Number


class Scenario(Settings):
    """What changes, and when; see `Energetics`."""

    first_year: Whole = 1870
    start: Annotated[Whole, Field(ge=0)] = 70
    climate: _Cycle | None = None
    yearling_intake: _Marked | None = None
    fecundity: _Marked | None = None
    capacity: _Capacity | None = None
    food: _Series | None = None

    def forcing(self, capacity: float, years: int) -> Floats:
        """Give, by year, the capacity, the factor on food, and each mark's share and change."""
        y = np.arange(years)
        is_on = y >= self.start
        table = np.zeros((6, years))
        table[0] = capacity
        table[1] = 1
        if c := self.capacity:
            table[0] = np.maximum(
                c.after, c.before - c.fall * is_on * ((y - self.start) // c.every)
            )
        if self.climate:
            table[1] += is_on * self.climate.amplitude * np.sin(2 * np.pi * y / self.climate.period)
        if self.food:
            series = pd.Series(self.food.values).sort_index()
            if gaps := sorted(set(range(series.index[0], series.index[-1])) - set(series.index)):
                raise BayesdemogError(f"food: there is no value for {listing(gaps)}. Add it.")
            found = series.reindex(self.first_year + y)
            if found.isna().all():
                raise BayesdemogError(
                    f"food: its years lie outside the run, {self.first_year} to "
                    f"{self.first_year + years - 1}. Set first_year."
                )
            table[1] = table[1].clip(min=0) * (1 + self.food.effect * found.fillna(0).to_numpy())
        for row, marked in ((2, self.yearling_intake), (4, self.fecundity)):
            if marked:
                table[row] = is_on * marked.share
                table[row + 1] = marked.change
        return np.ascontiguousarray(table.T)
