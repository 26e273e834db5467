"""The keys of a population file."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from bayesdemog.analysis.files import CountsTable
from bayesdemog.analysis.kinds._dependencies import Variant
from bayesdemog.base import Number, Settings, Whole
from bayesdemog.ecosystem.predation import PredationSettings
from bayesdemog.model import Fit
from bayesdemog.population.matrix import Options
from bayesdemog.quantities import CI_PROB, CiProb

# The keys that each way to give a life cycle takes; its first says that it is the one.
FORMS = {
    "matrix": ("matrix", "births", "newborn", "stasis", "step"),
    "fit": ("fit", "fecundity", "newborn", "at", "rates", "census", *Options.model_fields),
    "transitions": (
        "transitions",
        "fecundity",
        "newborn",
        "rates",
        "census",
        *Options.model_fields,
    ),
}


class LifeCycleTable(Options):
    """The `[population]` table."""

    matrix: str | None = None
    births: str | None = None
    fit: str | None = None
    transitions: dict[str, Any] | None = None
    fecundity: dict[str, Any] = Field(default_factory=dict)
    rates: dict[str, Any] = Field(default_factory=dict)
    at: dict[str, Any] = Field(default_factory=dict)
    newborn: Any = None
    stasis: bool | None = None
    census: Literal["pre", "post"] = "pre"

    @property
    def form(self) -> str:
        """The way in which it gives the life cycle."""
        return next(form for form in FORMS if form in self.model_fields_set)

    @model_validator(mode="after")
    def _one_form(self) -> "LifeCycleTable":
        if len(self.model_fields_set & set(FORMS)) != 1:
            raise ValueError("give exactly one of matrix, fit and transitions")
        if misplaced := sorted(self.model_fields_set - set(FORMS[self.form])):
            raise ValueError(f"{misplaced[0]} does not go with {self.form}; remove it")
        return self


class _PopulationCounts(CountsTable):
    of: Literal["births", "total"] = "births"
    cv: Annotated[Number, Field(ge=0, le=0.2)] = 0.05
    share: Annotated[Number, Field(gt=0)] = 1.0  # of those counted, that the model follows


class Projections(Settings):
    """One start, from which the population and each scenario are projected."""

    years: Whole | tuple[Whole, Whole]
    total: Number | None = None
    births: Number | None = None
    structure: str | dict[str, Number] | None = None
    scenarios: list[str] | None = None
    covariates: dict[str, Any] = Field(default_factory=dict)
    environment: bool = False
    demography: bool = False
    single_young: bool = False
    replicates: Whole = 1000
    threshold: Number | None = None
    period: tuple[Whole, Whole] | None = None

    @model_validator(mode="after")
    def _period_is_inside(self) -> "Projections":
        if self.period is None:
            return self
        first, last = self.period
        is_inside = (
            isinstance(self.years, tuple) and self.years[0] <= first <= last <= self.years[1]
        )
        if not is_inside or last - first < 2:
            raise ValueError("period takes the first and last of three years or more within years")
        return self


class Predation(PredationSettings):
    """The arguments of `predation`."""

    fit: str
    by_day: str | None = None

    def arguments(self, fits: Mapping[str, Fit]) -> dict[str, Any]:
        """Give the arguments of `predation`, with the fits in the places of their names."""
        arguments = self.model_dump(include=set(Predation.model_fields))
        arguments["fit"] = fits[self.fit]
        if self.by_day is not None:
            arguments["by_day"] = fits[self.by_day]
        return arguments


class CellSums(Settings):
    """Named groups of stages. The sensitivities to the cells that leave a group are summed."""

    survival: dict[str, list[str]] = Field(default_factory=dict)
    births: dict[str, list[str]] = Field(default_factory=dict)


class PopulationFile(Settings):
    """All that a population file may say."""

    kind: Literal["population"]
    title: str = ""
    ci_prob: CiProb = CI_PROB
    analyses: dict[str, str | Variant] = Field(default_factory=dict)
    population: LifeCycleTable
    scenarios: dict[str, dict[str, Any]] = Field(default_factory=dict)
    projection: Projections | None = None
    counts: _PopulationCounts | None = None
    predation: Predation | None = None
    sensitivities: CellSums | None = None
    derived: dict[str, str] = Field(default_factory=dict)
