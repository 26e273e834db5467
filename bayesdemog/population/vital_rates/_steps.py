"""The step of a matrix, and rates that were estimated in another unit of time."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import AfterValidator

from bayesdemog.base import BayesdemogError, Flags, Floats, listing
from bayesdemog.population.vital_rates._series import Future
from bayesdemog.population.vital_rates._sources import Caveat, Mark, RateSource, Sampling
from bayesdemog.quantities import YEAR, TimeUnit

OTHER_UNIT = "another unit of time"
_HARDLY_ANY = 0.01  # a survival over one step


def _check_step(name: str) -> str:
    try:
        unit = TimeUnit.named(name)
    except BayesdemogError as error:
        raise ValueError(str(error).rstrip(".")) from None
    if not unit.is_known:
        raise ValueError('write day, week, month or year, or a number of them, as in "3 days"')
    return unit.name


StepName = Annotated[str, AfterValidator(_check_step)]


def shared_unit(sources: Mapping[str, RateSource], step: TimeUnit | None = None) -> TimeUnit:
    """Give the one known unit of some rates, or else a year. They must agree with any `step`."""
    names: dict[TimeUnit, list[str]] = {}
    if step is not None:
        names[step] = ["the population's step"]
    for name, source in sources.items():
        if source.unit is not None and source.unit.is_known:
            names.setdefault(source.unit, []).append(name)
    if len(names) > 1:
        each = "; ".join(f"{listing(some, 4)} per {unit.name}" for unit, some in names.items())
        raise BayesdemogError(
            f"The rates are in different units of time: {each}. Give the population a step, as "
            'in step = "year", to which survival is then converted.'
        )
    return next(iter(names), YEAR)


def units_in_step(unit: TimeUnit | None, step: TimeUnit) -> float:
    """Give the number of a rate's units in one step. A unit that is not known is the step."""
    if unit is None or not unit.is_known:
        return 1.0
    return step.days / unit.days


class Conversion(NamedTuple):
    """From a rate's unit of time to the step of a matrix."""

    unit: TimeUnit
    step: TimeUnit
    is_loss: bool = False  # the rate is 1 minus a survival


class ConvertedRate(RateSource):
    """A survival over one step: the product of its values in the units that the step spans.

    Ages are counted in steps too, so a step that spans several classes of age takes each for as
    long as it lasts.
    """

    is_converted = True

    def __init__(self, source: RateSource, conversion: Conversion) -> None:
        self._source = source
        self._conversion = conversion
        self._per_step = units_in_step(conversion.unit, conversion.step)
        self.edges, self._exposure = _exposure(source.edges, self._per_step)
        self.unit = conversion.step
        self.parameter = source.parameter
        self.years = source.years
        self.lengths = source.lengths
        self.covariates = source.covariates
        self.n_draws = source.n_draws
        self.is_uncertain = source.is_uncertain
        self.is_pooled = source.is_pooled
        self.has_priors = source.has_priors
        self.refusal = source.refusal
        self.notes = source.notes

    @property
    def marks(self) -> Mapping[Mark, Flags]:
        return {mark: self._exposure @ flags > 0 for mark, flags in self._source.marks.items()}

    def caveats(self, covariates: Mapping[str, Any]) -> list[Caveat]:
        unit, step, is_loss = self._conversion
        name = self.parameter or "survival"
        survival = f"1 - {name}" if is_loss else name
        text = (
            f"The {unit.rate(name)} was converted to one per {step.name}, by raising {survival} "
            f"to the power {self._per_step:.4g}."
        )
        if len(self._source.edges) > 1:
            text += f" Its ages were converted too, and are counted in steps of {step.duration(1)}."
        caveats = [*self._source.caveats(covariates), Caveat(OTHER_UNIT, text, warns=False)]
        best = self.centre(Sampling(100, 0), covariates)
        surviving = 1 - best if is_loss else best
        if self._per_step > 1 and not (surviving >= _HARDLY_ANY).any():
            text = (
                f"By the {unit.rate(name)}, fewer than {_HARDLY_ANY:.0%} survive "
                f"{step.duration(1)}."
            )
            remedy = (
                "Choose a shorter step. If you converted an array of rates yourself, say so with "
                f'.assign_attrs(time_unit="{step.name}").'
            )
            caveats.append(Caveat(OTHER_UNIT, text, remedy))
        return caveats

    def values(self, sampling: Sampling, covariates: Mapping[str, Any]) -> Floats:
        return self._over_step(self._source.values(sampling, covariates))

    def centre(self, sampling: Sampling, covariates: Mapping[str, Any]) -> Floats:
        if self.n_draws:
            return super().centre(sampling, covariates)
        return self._over_step(self._source.centre(sampling, covariates))

    def carried_on(
        self, sampling: Sampling, covariates: Mapping[str, Any], future: Future
    ) -> Floats | None:
        values = self._source.carried_on(sampling, covariates, future)
        return None if values is None else self._over_step(values)

    def _over_step(self, values: Floats) -> Floats:
        is_loss = self._conversion.is_loss
        survival = 1 - values if is_loss else values
        # A class that a step does not touch has the power 0, which gives 1 even for NaN.
        by_class = [(survival ** powers[:, None]).prod(axis=1) for powers in self._exposure]
        converted = np.stack(by_class, axis=1)
        return 1 - converted if is_loss else converted


def _exposure(edges: tuple[int, ...], per_step: float) -> tuple[tuple[int, ...], Floats]:
    """Give the classes of age in steps, and the units (new classes, old) spent in the old ones."""
    lowest = np.array(edges, float)
    highest = np.append(lowest[1:], np.inf)
    in_steps = np.round(lowest / per_step, 9)
    ages = np.unique([np.floor(in_steps), np.ceil(in_steps)])
    start = ages[:, None] * per_step
    spent = np.minimum(highest, start + per_step) - np.maximum(lowest, start)
    return tuple(map(int, ages)), np.where(spent > 1e-9, spent, 0)
