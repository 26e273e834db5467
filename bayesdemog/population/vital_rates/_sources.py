"""What every source of a vital rate gives, and rates that are stated as numbers or tables."""

import re
import zlib
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from types import MappingProxyType
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from bayesdemog.base import (
    BayesdemogError,
    Flags,
    Floats,
    Label,
    Number,
    Settings,
    listing,
    validate,
)
from bayesdemog.population.vital_rates._series import Future
from bayesdemog.quantities import Note, TimeUnit

_CLASS = re.compile(r"\[([^,]+), [^,]+\)")


class Sampling(NamedTuple):
    """How many draws a population has, and from which seed."""

    n: int
    seed: int

    def stream(self, name: str) -> np.random.Generator:
        """Give a rate the same draws, whatever happens to the others."""
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])


class Mark(Enum):
    """What may be amiss with a rate in one class of age and one year."""

    CONFOUNDED = auto()
    UNEVEN = auto()  # it is for an interval that is not a year
    BOUNDARY = auto()
    ENTANGLED = auto()  # with detection: identified, but hardly
    FIXED = auto()
    FOLLOWS_PRIOR = auto()


@dataclass(frozen=True)
class Caveat(Note):
    """A note on a population. One that `warns` is of something that may make the results wrong."""

    warns: bool = True


class RateSource(ABC):
    """A vital rate by draw, class of age and year."""

    edges: tuple[int, ...] = (0,)  # the lowest age of each class
    years: tuple[str, ...] = ()  # none if it is the same in all
    covariates: tuple[str, ...] = ()  # those that a scenario can set
    n_draws: int | None = None  # if it has only so many
    is_uncertain = False
    is_pooled = False  # its years share a distribution, which sets their sampling error apart
    lengths: Mapping[str, float] = MappingProxyType({})  # of those `years` that are not one long
    refusal = ""  # why growth must not depend on it
    parameter = ""  # its name in a fit
    has_priors = True  # so that a rate which the data cannot identify still has a meaning
    unit: TimeUnit | None = None  # of time, if it has one
    is_converted = False  # it was estimated in another unit than the step of the matrix
    notes: tuple[Note, ...] = ()  # of what it was made from; every result repeats them

    def in_step(self, step: TimeUnit) -> "RateSource":
        """Give the rate for one step of a matrix. If it has none, that has a `refusal`."""
        return self

    def carried_on(
        self, sampling: Sampling, covariates: Mapping[str, Any], future: Future
    ) -> Floats | None:
        """Give `values` by run with any series at its value in the future; None if it has none."""
        return None

    @property
    def marks(self) -> Mapping[Mark, Flags]:
        """Where each mark applies, by (class, year)."""
        return {}

    def caveats(self, covariates: Mapping[str, Any]) -> list[Caveat]:
        """Give what else there is to know of it."""
        return []

    @abstractmethod
    def values(self, sampling: Sampling, covariates: Mapping[str, Any]) -> Floats:
        """Give (draws or 1, classes, years or 1), with NaN where it is not known."""

    def centre(self, sampling: Sampling, covariates: Mapping[str, Any]) -> Floats:
        """Give the rate (1, classes, years or 1) at its best estimate."""
        return self.values(sampling, covariates).mean(axis=0, keepdims=True)


_ByLabel = Annotated[dict[Label, Number], Field(min_length=1)]


class _StatedValues(Settings):
    value: Number | _ByLabel
    se: Annotated[Number, Field(ge=0)] | _ByLabel = 0.0
    by: Literal["age", "time"] | None = None
    distribution: Literal["beta", "gamma", "normal"] = "beta"


class StatedRate(RateSource):
    """Numbers, each with an independent error or none."""

    def __init__(self, name: str, table: Any) -> None:
        stated = validate(_StatedValues, table if isinstance(table, Mapping) else {"value": table})
        self._name = name
        self._distribution = stated.distribution
        if isinstance(stated.value, dict) != bool(stated.by):
            raise BayesdemogError(
                'by and a table go together, as in by = "age", value = { 0 = 0.5, 1 = 0.8 }.'
            )
        means = stated.value if isinstance(stated.value, dict) else {"": stated.value}
        errors = stated.se if isinstance(stated.se, dict) else dict.fromkeys(means, stated.se)
        if errors.keys() != means.keys() or min(errors.values()) < 0:
            raise BayesdemogError("se needs one number from 0 up, or one for each key of value.")
        moments = np.array([[means[key], errors[key]] for key in means]).T
        if stated.by == "age":
            self.edges, moments = sorted_by_age(list(means), moments[..., None])
        else:
            self.years = tuple(means) if stated.by else ()
            moments = moments[:, None]
        self._mean = moments[0]
        self._se = np.nan_to_num(moments[1])
        self.is_uncertain = bool(self._se.any())
        mean = self._mean[self._se > 0]
        se = self._se[self._se > 0]
        if stated.distribution == "beta" and (se**2 >= mean * (1 - mean)).any():
            raise BayesdemogError(
                "no probability has this value and se. For a fecundity, add distribution = "
                '"gamma"; for a slope, "normal".'
            )
        if stated.distribution == "gamma" and (mean <= 0).any():
            raise BayesdemogError("a gamma distribution needs a value above 0. Raise it.")

    def values(self, sampling: Sampling, covariates: Mapping[str, Any]) -> Floats:
        if not self.is_uncertain:
            return self._mean[None]
        rng = sampling.stream(self._name)
        varies = self._se > 0
        mean = self._mean[varies]
        variance = self._se[varies] ** 2
        shape = (sampling.n, varies.sum())
        out = np.repeat(self._mean[None], sampling.n, axis=0)
        if self._distribution == "beta":
            size = mean * (1 - mean) / variance - 1
            out[:, varies] = rng.beta(mean * size, (1 - mean) * size, shape)
        elif self._distribution == "gamma":
            out[:, varies] = rng.gamma(mean**2 / variance, variance / mean, shape)
        else:
            out[:, varies] = rng.normal(mean, np.sqrt(variance), shape)
        return out

    def centre(self, sampling: Sampling, covariates: Mapping[str, Any]) -> Floats:
        return self._mean[None]

    @property
    def moments(self) -> tuple[Floats, Floats, str]:
        """The means and errors by (class, year), and their distribution."""
        return self._mean, self._se, self._distribution


def sorted_by_age(labels: list[Any], values: Floats) -> tuple[tuple[int, ...], Floats]:
    """Sort classes (..., classes, years) by their lowest whole age; below them all is unknown."""
    try:
        matches = [_CLASS.fullmatch(str(label)) for label in labels]
        ages = np.ceil(
            [float(x[1] if x else label) for x, label in zip(matches, labels, strict=True)]
        )
    except ValueError:
        ages = np.array([np.nan])
    if not ((ages >= 0) & (ages <= 1000)).all() or len(set(ages)) < len(ages):
        raise BayesdemogError(
            f"the ages {listing(labels)} should be the lowest of each class: different whole "
            "numbers from 0 to 1000."
        )
    edges = tuple(map(int, np.sort(ages)))
    values = values[:, np.argsort(ages)]
    if edges[0] == 0:
        return edges, values
    return (0, *edges), np.concatenate([np.full_like(values[:, :1], np.nan), values], axis=1)
