"""A life cycle with a source for each of its vital rates: what lies behind a `Population`."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from bayesdemog.base import (
    BayesdemogError,
    Label,
    Seed,
    Settings,
    Whole,
    limits,
    suggestion,
    within,
)
from bayesdemog.model.definition import Predictor
from bayesdemog.population.matrix._cycle import Cycle, Declared, expand
from bayesdemog.population.matrix._doubts import Audit
from bayesdemog.population.matrix._environment import Environment
from bayesdemog.population.matrix._long_run import LongRun
from bayesdemog.population.vital_rates import (
    Doubt,
    Fitted,
    Sampling,
    Source,
    fitted_source,
    plain_source,
)


class Options(Settings):
    """The settings that all kinds of `Population` share."""

    years: tuple[Label, Label] | None = None
    draws: Annotated[Whole, Field(ge=2, le=10**6)] = 4000
    seed: Seed = 0


class MatrixModel:
    """`covariates` are held at one value, and `remarks` go before the notes."""

    def __init__(
        self, declared: Declared | Cycle, sources: dict[str, Source], options: Options,
        covariates: dict[str, Any], remarks: list[Doubt],
    ) -> None:  # fmt: skip
        self.declared, self.sources, self.options = declared, sources, options
        self.covariates, self.remarks = covariates, remarks
        self.settable = list(dict.fromkeys(name for x in sources.values() for name in x.covariates))
        counts = [x.n_draws or options.draws for x in sources.values() if x.is_uncertain]
        self.sampling = Sampling(min(options.draws, *counts) if counts else 1, options.seed)
        if isinstance(declared, Cycle):
            self.cycle = declared
        else:
            few = self.sampling._replace(n=2)
            probes = {name: source.values(few, covariates) for name, source in sources.items()}
            self.cycle = expand(declared, {name: x.edges for name, x in sources.items()}, probes)
        self.stages = tuple(self.cycle.nodes[k] for k in self.cycle.counted)
        size = self.sampling.n * len(self.cycle.nodes) ** 2
        limits.check(
            size, limits.MODEL_CELLS // 2, "cells in all the draws' matrices", "Lower draws."
        )
        self.audit = Audit(self.cycle, sources, self._central, self.centre)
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

    @cached_property
    def doubts(self) -> list[Doubt]:
        """What to know of the mean year."""
        return [*self.remarks, *self.audit.of_means(self.environment, self.covariates)]

    @cached_property
    def doubts_of_variation(self) -> list[Doubt]:
        """What to know of results that rest on the differences between years."""
        return self.audit.of_variation(self.environment)

    def given(self, changes: Mapping[str, Any]) -> "MatrixModel":
        """See `Population.given`."""
        sources, covariates = dict(self.sources), dict(self.covariates)
        groups: dict[str, list[str]] = {name: [name] for name in sources}
        for name, source in sources.items():
            if isinstance(source, Fitted) and source.parameter not in sources:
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
        return MatrixModel(self.declared, sources, self.options, covariates, self.remarks)


def sources_of(rates: Mapping[str, Any]) -> dict[str, Source]:
    """Give each rate the source that its value describes."""
    sources: dict[str, Source] = {}
    predictors: dict[int, Predictor] = {}
    for name, given in rates.items():
        with within(f"rates.{name}"):
            if isinstance(given, Source):
                sources[name] = given
            elif isinstance(given, Mapping) and "fit" in given:
                sources[name] = fitted_source(given, predictors)
            else:
                sources[name] = plain_source(name, given)
    return sources
