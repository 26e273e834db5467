"""The equations of the two-sex model (Ferrari, Lewis and Campagna).

They take numbers, arrays or PyTensor variables; `xp` is NumPy or `pytensor.tensor`.
"""

from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, model_validator
from scipy.optimize import brentq

from bayesdemog.base import Number, Settings, Whole

_Share = Annotated[Number, Field(gt=0, le=1)]
_Survival = Annotated[Number, Field(ge=0, lt=1)]
_BISECTIONS = 80


class Sex(Settings):
    """The life of one sex; see `TwoSex`."""

    delay: Annotated[Whole, Field(ge=1, le=100)]
    recruitment: _Share
    survival: _Survival
    subadult_survival: _Share | None = None
    subadult_years: Annotated[Whole, Field(ge=1, le=100)] | None = None
    stasis: _Survival | None = None
    maturation: _Share | None = None

    @model_validator(mode="after")
    def _one_form(self) -> "Sex":
        by_duration = [self.subadult_survival, self.subadult_years]
        by_chances = [self.stasis, self.maturation]
        n_missing = (by_duration.count(None), by_chances.count(None))
        if 1 in n_missing or n_missing == (2, 2):
            raise ValueError(
                "give subadult_survival and subadult_years, or stasis and maturation, or all four"
            )
        if (self.stasis or 0) + (self.maturation or 0) > 1:
            raise ValueError("stasis and maturation sum to more than 1. Lower them")
        return self

    def subadults(self, growth: Any) -> tuple[Any, Any]:
        """Give the chances to stay subadult and to mature; a fixed duration ties them to growth."""
        if self.maturation is not None or self.subadult_years is None:
            return self.stasis, self.maturation
        survival = self.subadult_survival
        years = self.subadult_years
        ratio = survival / growth
        maturation = survival * ratio ** (years - 1) / sum(ratio**k for k in range(years))
        return survival - maturation, maturation

    def held(self, growth: Any) -> "Sex":
        """Give the same life with those chances fixed at their values for one growth rate."""
        return self.model_copy(
            update=dict(zip(("stasis", "maturation"), self.subadults(growth), strict=True))
        )

    def tied(self) -> "Sex":
        """Give the same life with those chances tied to growth, if its duration is known."""
        return self.model_copy(
            update={"stasis": None, "maturation": None} if self.subadult_years else {}
        )

    def per_pup(self, growth: Any, survival: Any) -> tuple[Any, Any]:
        """Give the subadults and adults at equilibrium, for each pup of this sex."""
        stasis, maturation = self.subadults(growth)
        subadults = self.recruitment * growth ** (1 - self.delay) / (growth - stasis)
        return subadults, maturation * subadults / (growth - survival)


class TwoSexParameters(Settings):
    """See `TwoSex`."""

    natality: Annotated[Number, Field(gt=0, le=1e6)]
    harem_size: Annotated[Number, Field(gt=0)]
    females: Sex
    males: Sex
    mating: Literal["female", "male", "minimum", "maximum", "mean"] = "mean"
    exponent: Number | None = None
    female_share: Annotated[Number, Field(gt=0, lt=1)] = 0.5

    @model_validator(mode="after")
    def _exponent_for_the_mean(self) -> "TwoSexParameters":
        if self.mating == "mean" and self.exponent is None:
            raise ValueError("the mean needs its exponent. Give one, or choose another mating")
        return self

    def tied(self) -> "TwoSexParameters":
        """Give the model that a fit takes, in which the subadults' chances follow from growth."""
        return self.model_copy(update={"females": self.females.tied(), "males": self.males.tied()})


class TwoSexValues(NamedTuple):
    """The parameters that a fit estimates."""

    natality: Any
    female_survival: Any
    male_survival: Any
    exponent: Any


def stated_values(parameters: TwoSexParameters) -> TwoSexValues:
    """Give the values that the parameters state."""
    return TwoSexValues(
        parameters.natality,
        parameters.females.survival,
        parameters.males.survival,
        parameters.exponent,
    )


def matings(kind: str, x: Any, y: Any, exponent: Any, xp: Any = np) -> Any:
    """Give B(x, y), for `x` females and males enough for `y`."""
    if kind in ("female", "male"):
        return x if kind == "female" else y
    low = xp.minimum(x, y)
    high = xp.maximum(x, y)
    if kind != "mean":
        return low if kind == "minimum" else high
    # From the term that dominates, nothing overflows and no digits are lost near exponent 0.
    with np.errstate(all="ignore"):
        gap = xp.where(high > low, xp.log(high) - xp.log(low), 0.0)
        shift = xp.log1p(xp.expm1(-xp.abs(exponent) * gap) / 2) / exponent
        general = xp.where(exponent < 0, low, high) * xp.exp(xp.where(gap > 0, shift, 0.0))
    return np.where(exponent == 0, np.sqrt(low * high), general) if xp is np else general


def adults_per_pup(
    parameters: TwoSexParameters, values: TwoSexValues, growth: Any
) -> tuple[Any, Any]:
    """Give the adult females and males at equilibrium."""
    females = parameters.females.per_pup(growth, values.female_survival)[1]
    males = parameters.males.per_pup(growth, values.male_survival)[1]
    return parameters.female_share * females, (1 - parameters.female_share) * males


def natality_for(
    parameters: TwoSexParameters, values: TwoSexValues, growth: Any, xp: Any = np
) -> Any:
    """Give the natality at which this growth rate is the equilibrium."""
    females, males = adults_per_pup(parameters, values, growth)
    return growth / matings(
        parameters.mating, females, parameters.harem_size * males, values.exponent, xp
    )


def _floor(sex: Sex, survival: Any) -> Any:
    """Give the rate at which a sex would dwindle with no recruits."""
    return np.maximum(survival, 0 if sex.stasis is None else sex.stasis)


def growth_rate(parameters: TwoSexParameters, values: TwoSexValues) -> Any:
    """Solve for the equilibrium. If one sex's adults die off more slowly than it, give NaN."""
    sexes = {
        "female": (parameters.females, values.female_survival),
        "male": (parameters.males, values.male_survival),
    }
    chosen = [sexes[parameters.mating]] if parameters.mating in sexes else sexes.values()
    floor = np.max([_floor(sex, survival) for sex, survival in chosen], axis=0)
    low = floor + 0.0
    high = floor + 2 + values.natality * (1 + parameters.harem_size)
    with np.errstate(all="ignore"):
        if np.ndim(floor) == 0:  # a fit solves this thousands of times
            low += 1e-12

            def excess(growth: float) -> float:
                return natality_for(parameters, values, growth) - values.natality

            return (
                brentq(excess, low, high, xtol=1e-14) if excess(low) < 0 < excess(high) else np.nan
            )
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_above = natality_for(parameters, values, middle) > values.natality
            low = np.where(is_above, low, middle)
            high = np.where(is_above, middle, high)
    return np.where(high > floor + 1e-12, high, np.nan)


def equilibrium(parameters: TwoSexParameters, values: TwoSexValues) -> dict[str, Any]:
    """Give the growth rate, the adult sex ratio and the critical harem size."""
    growth = growth_rate(parameters, values)
    parameters = parameters.model_copy(
        update={"females": parameters.females.held(growth), "males": parameters.males.held(growth)}
    )
    led_by_females = growth_rate(parameters.model_copy(update={"mating": "female"}), values)

    def sex_ratio(rate: Any) -> Any:
        females, males = adults_per_pup(parameters, values, rate)
        # A sex that outlives the decline comes to be the whole population.
        ratio = np.where(
            rate > _floor(parameters.females, values.female_survival), females / males, np.inf
        )
        return np.where(rate > _floor(parameters.males, values.male_survival), ratio, 0 * rate)

    return {
        "growth_rate": growth,
        "sex_ratio": sex_ratio(growth),
        "critical_harem_size": sex_ratio(led_by_females),
    }
