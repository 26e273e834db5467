"""A life cycle with a source for each of its vital rates: what lies behind a `Population`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, TypeVar

import numpy as np
import xarray as xr
from pydantic import Field

from bayesdemog.base import (
    BayesdemogError,
    Label,
    Seed,
    Settings,
    Whole,
    limits,
    listing,
    suggestion,
    within,
)
from bayesdemog.model.definition import Predictor
from bayesdemog.population.matrix._cycle import Cycle, Declared, expand
from bayesdemog.population.matrix._environment import Environment
from bayesdemog.population.matrix._long_run import LongRun
from bayesdemog.population.matrix._warnings import Audit
from bayesdemog.population.vital_rates import (
    OTHER_UNIT,
    Caveat,
    RateSource,
    Sampling,
    StepName,
    fitted_source,
    plain_source,
    shared_unit,
)
from bayesdemog.quantities import YEAR, Note, TimeUnit, described

FEMALES = "females of all stages"
_Labelled = TypeVar("_Labelled", xr.DataArray, xr.Dataset)


class Options(Settings):
    """The settings that all kinds of `Population` share."""

    years: tuple[Label, Label] | None = None
    draws: Annotated[Whole, Field(ge=2, le=10**6)] = 4000
    seed: Seed = 0
    step: StepName | None = None


@dataclass(frozen=True)
class PopulationStatement:
    """All that a matrix model is made from. `covariates` are held at one value."""

    declared: Declared | Cycle
    sources: dict[str, RateSource]  # each in its own unit of time
    options: Options
    remarks: tuple[Caveat, ...] = ()  # they go before the other notes
    subject: str = FEMALES
    covariates: dict[str, Any] = field(default_factory=dict)


class MatrixModel:
    """A life cycle with its rates for one step. A scenario has the model that it `changes`."""

    def __init__(
        self, statement: PopulationStatement, changes: "MatrixModel | None" = None
    ) -> None:
        self.statement = statement
        options = statement.options
        self.options = options
        self.covariates = statement.covariates
        self._changes = changes
        if options.step is not None:
            self.step = TimeUnit.named(options.step)
        else:
            self.step = shared_unit(statement.sources, changes.step if changes else None)
        sources = {name: source.in_step(self.step) for name, source in statement.sources.items()}
        self.sources = sources
        declared = statement.declared
        self.settable = list(dict.fromkeys(name for x in sources.values() for name in x.covariates))
        counts = [x.n_draws or options.draws for x in sources.values() if x.is_uncertain]
        self.sampling = Sampling(min(options.draws, *counts) if counts else 1, options.seed)
        if isinstance(declared, Cycle):
            self.cycle = declared
        else:
            few = self.sampling._replace(n=2)
            probes = {name: source.values(few, self.covariates) for name, source in sources.items()}
            self.cycle = expand(declared, {name: x.edges for name, x in sources.items()}, probes)
        self.stages = tuple(self.cycle.nodes[k] for k in self.cycle.counted)
        size = self.sampling.n * len(self.cycle.nodes) ** 2
        limits.check(
            size, limits.MODEL_CELLS // 2, "cells in all the draws' matrices", "Lower draws."
        )
        self.audit = Audit(self.cycle, sources, self._central, self.centre, self.step)
        self.audit.refuse()

    def under(self, covariates: Mapping[str, Any], at_centre: bool = False) -> Environment:
        held = self.covariates | dict(covariates)
        return Environment(
            self.cycle, self.sources, self.sampling, held, self.options.years, at_centre
        )

    @cached_property
    def environment(self) -> Environment:
        return self.under({})

    @cached_property
    def long_run(self) -> LongRun:
        return LongRun(self.cycle, self.environment.mean, self.environment.n)

    @cached_property
    def _central(self) -> Environment:
        return self.under({}, at_centre=True)

    @cached_property
    def centre(self) -> LongRun:
        return LongRun(self.cycle, self._central.mean, 1)

    @property
    def has_environment(self) -> bool:
        """Whether its rates vary between years, or did so before a scenario fixed them."""
        if self.environment.yearly:
            return True
        return self._changes is not None and self._changes.has_environment

    @cached_property
    def caveats(self) -> list[Caveat]:
        """What to know of the mean year."""
        of_rates = self.audit.of_means(self.environment, self.covariates)
        return [*self._about_step(), *self.statement.remarks, *of_rates]

    @cached_property
    def caveats_of_variation(self) -> list[Caveat]:
        """What to know of results that rest on the differences between years."""
        return self.audit.of_variation(self.environment)

    def _about_step(self) -> list[Caveat]:
        """Say so if the step was taken from the rates, or their unit from the step."""
        step = self.step
        if self.options.step is None and step != YEAR:
            text = (
                f"The fitted rates are per {step.name}, so the matrix takes steps of "
                f"{step.duration(1)}: fecundity is taken as per {step.name}, and so is the growth "
                "rate."
            )
            remedy = (
                f'If the animals breed once a year, give step = "year", which converts survival; '
                f'to keep these steps, give step = "{step.name}".'
            )
            return [Caveat(OTHER_UNIT, text, remedy)]
        unknown = [k for k, x in self.sources.items() if x.unit and not x.unit.is_known]
        if self.options.step is None or not unknown:
            return []
        text = (
            f"The data do not say in which unit of time {listing(unknown, 6)} was estimated, so it "
            f"is taken as per {step.name}, and not converted."
        )
        return [Caveat(OTHER_UNIT, text, warns=False)]

    def described(self, result: _Labelled, *further: Note) -> _Labelled:
        """Give a result with the step, the subject and the notes among its attributes."""
        notes = [*self.caveats, *further]
        return described_all(result, self.step, self.statement.subject, notes)

    def given(self, changes: Mapping[str, Any]) -> "MatrixModel":
        """See `Population.given`."""
        sources = dict(self.statement.sources)
        covariates = dict(self.covariates)
        groups: dict[str, list[str]] = {name: [name] for name in sources}
        for name, source in sources.items():
            if source.parameter and source.parameter not in sources:
                groups.setdefault(source.parameter, []).append(name)
        for name, value in changes.items():
            if name in groups:
                sources |= dict.fromkeys(groups[name], sources_of({name: value})[name])
            elif name not in self.settable:
                raise BayesdemogError(
                    f"There is no rate or covariate '{name}'. "
                    f"{suggestion(name, [*groups, *self.settable])}"
                )
            elif not np.isscalar(value):
                raise BayesdemogError(
                    f"{name} takes one value here. Give a series to project() instead."
                )
            else:
                covariates[name] = value
        return MatrixModel(replace(self.statement, sources=sources, covariates=covariates), self)


def described_all(
    result: _Labelled, unit: TimeUnit | None, subject: str, notes: Sequence[Note]
) -> _Labelled:
    """Give an array, or a data set and each of its arrays, with these among the attributes."""
    if isinstance(result, xr.DataArray):
        return described(result, unit, subject, notes)
    arrays = {name: described(x, unit, subject, notes) for name, x in result.items()}
    return xr.Dataset(arrays, attrs=next(iter(arrays.values())).attrs)


def sources_of(rates: Mapping[str, Any]) -> dict[str, RateSource]:
    """Give each rate the source that its value describes."""
    sources: dict[str, RateSource] = {}
    predictors: dict[int, Predictor] = {}
    for name, value in rates.items():
        with within(f"rates.{name}"):
            if isinstance(value, RateSource):
                sources[name] = value
            elif isinstance(value, Mapping) and "fit" in value:
                sources[name] = fitted_source(value, predictors)
            else:
                sources[name] = plain_source(name, value)
    return sources
