"""All that an integrated model is: its rates, its stages, and the flows between them."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesdemog.base import BayesdemogError, counted, label_text, listing, suggestion, validate
from bayesdemog.families.grammar import split_labels
from bayesdemog.model.definition import DENSITY, Definition
from bayesdemog.model.priors import Prior
from bayesdemog.population.integrated.inputs import (
    Breeding,
    IntegratedStatement,
    Known,
    YearlyCounts,
    take_census,
)
from bayesdemog.population.integrated.joint._flows import StageFlows
from bayesdemog.population.integrated.joint._sampled_numbers import SampledNumbers
from bayesdemog.population.integrated.joint._stages import Stages
from bayesdemog.population.integrated.rates import (
    IMMIGRATION,
    RESIDENTS,
    Coefficient,
    Given,
    LogLinear,
    Modelled,
    Unknowns,
    Yearly,
    compact,
    density_terms,
    fecundity_rate,
    fed_back,
    feedback_values,
    immigration_rate,
)
from bayesdemog.population.matrix import Declared, expand, subject_at
from bayesdemog.population.vital_rates import derive

# The variables that it adds to the graph, and to a fit.
NUMBERS = "numbers"
COORDINATES = "coordinates of numbers"
VITAL_RATES = "vital_rates"
COEFFICIENTS = "population_coefficient"
EFFECTS = "population_effect"
COUNT_SD = "counts: sd"
FIDELITY = "fidelity"


class Joint:
    """What lies behind an `Integrated` with histories.

    Attributes
    ----------
    definition : Definition
        Where its formulas use the true size of the population, the counts stand in for that.
    sources, rows : dict
        Each rate by its name; and by theirs, the classes of age that the life cycle uses.
    formulas : dict
        The fecundities that are estimated, and any immigration.
    broods : dict
        By the name of a fecundity, its table.
    fed_back : dict
        The model's rates on the true size, for each parameter that it acts on.
    is_local : bool
        Whether animals that leave for good are lost. Fits saved in format 2 kept them.
    """

    def __init__(
        self, definition: Definition, statement: IntegratedStatement, is_local: bool = True
    ) -> None:
        self.is_local = is_local
        self.statement = statement
        census = take_census(statement.counts, definition.records)
        if definition.awaits_density:
            definition = _with_density(definition, census)
        self.census = census
        self.definition = definition
        self.unknowns = Unknowns(definition.likelihood.n_coefficients)
        terms = density_terms(definition) if statement.awaits_density else []
        self.fed_back = fed_back(definition, terms, census)

        self.broods: dict[str, pd.DataFrame] = {}
        self.sources, self.declared = self._derive(partial(Modelled, census, self.unknowns, terms))
        self.formulas = {k: x for k, x in self.sources.items() if isinstance(x, LogLinear)}
        self.immigration = None
        if statement.immigration:
            self.immigration = immigration_rate(definition, statement, census, self.unknowns)
            self.formulas[IMMIGRATION] = self.immigration
        self._check_priors()
        if isinstance(census.sd, Prior):
            self.unknowns.add_scale(Coefficient("counts", "sd", census.sd))

        edges = {name: x.edges for name, x in self.sources.items()}
        self.cycle = expand(
            self.declared, edges, {k: x.probe[None] for k, x in self.sources.items()}
        )
        self._check_used()
        self.stages = Stages(
            self.cycle, list(self.declared.transitions), definition.grammar, statement
        )
        self.flows = StageFlows(self.cycle, statement.single_young)
        used = [(self.sources[x.source], x.age_class) for x in self.cycle.rates.values()]
        self.rows = {name: x.row(k) for name, (x, k) in zip(self.cycle.rates, used, strict=True)}
        probes = np.array([x.probe[k, : len(census.years) - 1] for x, k in used]).T
        self.cycle.matrices(dict(zip(self.rows, probes.T, strict=True)), len(probes))  # it checks
        self.cells = SampledNumbers(self.stages, self.flows, self.flows.chances(probes), census)

    def _derive(self, modelled: Any) -> tuple[dict[str, Yearly], Declared]:
        statement = self.statement
        definition = self.definition
        of_broods = self._variables_of_broods_alone()
        at = {name: value for name, value in statement.at.items() if name not in of_broods}
        table, self.remarks = derive(
            definition,
            modelled,
            statement.fecundity,
            statement.newborn,
            at,
            statement.rates,
            is_local=self.is_local,
        )
        sources: dict[str, Yearly] = {}
        for name, rate in table.pop("rates").items():
            if isinstance(rate, Breeding):
                sources[name] = fecundity_rate(
                    name, rate, definition, statement, self.census, self.unknowns
                )
                if rate.broods:
                    self.broods[name] = pd.DataFrame(rate.broods)
                for state, cell in table["fecundity"].items():
                    if cell == f"`{name}`" and rate.share != 1:
                        table["fecundity"][state] = f"{rate.share!r} * {cell}"
            elif isinstance(rate, Known):
                sources[name] = Given(name, rate, self.census, self.unknowns)
            else:
                sources[name] = rate
        return sources, validate(Declared, table)

    def _variables_of_broods_alone(self) -> set[str]:
        """Name the covariates of the broods that the model of the histories does not use."""
        names: set[str] = set()
        for rate in self.statement.fecundity.values():
            if isinstance(rate, Breeding) and rate.broods:
                names.update(list(rate.broods)[3:])  # after time, broods and young
        for parameter in self.definition.parameters.values():
            names.difference_update(parameter.variables)
        return names - {"age"}

    def _check_used(self) -> None:
        labels = [label for key in self.statement.fecundity for label in split_labels(key)]
        for label in labels:
            if labels.count(label) > 1:
                raise BayesdemogError(f"fecundity: '{label}' is listed twice. Keep one.")
        used = {rate.source for rate in self.cycle.rates.values()}
        for name in self.formulas:
            if name not in used and name != IMMIGRATION:
                raise BayesdemogError(
                    f"No newborn ever reaches a stage with this {name}. Check newborn, or remove "
                    "it."
                )

    def _check_priors(self) -> None:
        known = {name: x.prior_keys for name, x in self.formulas.items()}
        shared = [key for name, keys in known.items() if name != IMMIGRATION for key in keys]
        if shared:
            known["fecundity"] = shared
        for name, priors in self.statement.priors.items():
            if name not in known:
                raise BayesdemogError(
                    f"priors: there is no formula for '{name}' here, and the model of the "
                    f"histories keeps its own priors. {suggestion(name, [*known, 'counts'])}"
                )
            for key in priors:
                if compact(key) not in map(compact, known[name]):
                    hint = suggestion(key, dict.fromkeys(known[name]))
                    raise BayesdemogError(f"priors: {name} has no term '{key}'. {hint}")

    def feedback(self, numbers: Any, xp: Any = np) -> dict[str, Any]:
        """Give the terms in `density` by year, for numbers (..., years, stages)."""
        return feedback_values({DENSITY: self.counted(numbers)}, xp)

    def arrival_feedback(self, numbers: Any, xp: Any = np) -> dict[str, Any]:
        """Give the terms in `density` and `residents`, for each year of immigration's formula."""
        first_year = 1 if self.statement.arrive_as == "rate" else 0
        arrival = np.arange(first_year, len(self.census.years))
        residents = (numbers * (self.stages.is_counted & self.stages.is_resident)).sum(axis=-1)
        density = self.counted(numbers)[..., (arrival - 1).clip(min=0)]
        return feedback_values({DENSITY: density, RESIDENTS: residents[..., arrival]}, xp)

    def counted(self, numbers: Any) -> Any:
        """Give the true total of the counted stages."""
        return (numbers * self.stages.is_counted).sum(axis=-1)

    @property
    def subject(self) -> str:
        """Which animals the model follows, in words."""
        return subject_at(self.statement.at)

    @property
    def counted_subject(self) -> str:
        """Which animals the counts are of, in words."""
        if self.stages.is_counted.all():
            return self.subject
        names = np.array(self.stages.names)[self.stages.is_counted]
        noun = "stage" if len(names) == 1 else "stages"
        return subject_at(self.statement.at, f"in the counted {noun} ({listing(names, 6)})")

    @property
    def has_fidelity(self) -> bool:
        """Whether the histories estimate how many survivors stay, and no rate replaces that."""
        is_estimated = (
            FIDELITY in self.definition.parameters and FIDELITY not in self.statement.rates
        )
        return is_estimated and FIDELITY in self.definition.grammar.beside_life_cycle

    def start(self) -> tuple[Any, Any]:
        """Give the mean and variance of each stage's gamma in the first year, if none is stated.

        It is exponential, with the first count as its mean. A stage that pools yearlings and older
        animals is the sum of two such, so that the prior of the total is the same whether or not
        some formula tells them apart.
        """
        flows = self.flows
        stages = np.arange(len(self.stages.names))
        has_young, has_old = (np.isin(stages, flows.to[flows.is_birth == x]) for x in (True, False))
        shape = 1.0 + (has_young & has_old)
        count = self.census.typical[0]
        return shape * count, shape * count**2

    @property
    def heading(self) -> str:
        """The line that introduces it."""
        first, last = map(label_text, self.census.years[[0, -1]])
        return (
            f"Integrated model of {counted(len(self.stages.names), 'stage')} from {first} to "
            f"{last}, with {self.census.is_counted.sum()} counts and the histories of "
            f"{counted(self.definition.records.n_animals, 'animal')}"
        )

    def described(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Give a row for each part that it adds to the model of the histories, and each prior."""
        stages = self.stages
        census = self.census
        of = ", ".join(np.array(stages.names)[stages.is_counted])
        sd = f", sd {census.sd:g}" if isinstance(census.sd, float) else ""
        parts = [("stages", ", ".join(stages.names))]
        parts.append(("counts", f"of {of}; {census.error} error{sd}"))
        for name, source in (self.sources | self.formulas).items():
            if isinstance(source, LogLinear):
                text = "; ".join(
                    f"{condition}: {formula}" if condition else str(formula)
                    for condition, formula in source.formulas.items()
                )
                parts.append((name, f"log ~ {text}{self._data_of(name)}"))
            elif isinstance(source, Given):
                low = np.nanmin(source.probe)
                high = np.nanmax(source.probe)
                text = f"{low:g} to {high:g}" if high > low else f"{low:g}"
                parts.append((name, f"given, {text}"))
        priors = [(x.parameter, x.term, str(x.prior)) for x in self.unknowns.coefficients]
        priors += [("start", name, self._start_text(k)) for k, name in enumerate(stages.names)]
        return (
            pd.DataFrame(parts, columns=["part", "model"]),
            pd.DataFrame(priors, columns=["parameter", "term", "prior"]),
        )

    def _data_of(self, name: str) -> str:
        if name == IMMIGRATION:
            return (
                f"; a {self.statement.arrive_as}, into {self.stages.names[self.stages.into or 0]}"
            )
        n = self.broods[name]["broods"].sum() if name in self.broods else 0
        return f"; {counted(round(n), 'brood')}"

    def _start_text(self, stage: int) -> str:
        if first := self.stages.start.get(stage):
            return f"Normal({first.value:g}, {first.se:g}), above 0" if first.value else "0"
        if not self.stages.is_resident[stage] and self.statement.arrive_as == "number":
            return "as in any year"
        mean, variance = (x[stage] for x in self.start())
        return f"Gamma with mean {mean:g} and sd {variance**0.5:.3g}"


def _with_density(definition: Definition, census: YearlyCounts) -> Definition:
    """Lay the model out around the counts, so that its slopes are centred and scaled on them."""
    occasions = definition.records.occasions
    sizes = np.pad(census.typical.clip(min=2), (census.first, 0), mode="edge")
    covariates = definition.covariates.assign(**{DENSITY: sizes}).set_axis(occasions)
    stated: Mapping[str, Any] = definition.statement.model_dump()
    return Definition(definition.grammar, definition.records, covariates, stated)
