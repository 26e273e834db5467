"""A matrix model of a population, with the uncertainty of its vital rates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from operator import attrgetter
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base import (
    BayesdemogError,
    Expression,
    counted,
    label_text,
    notebook_html,
    suggestion,
    table_text,
    validate,
)
from bayesdemog.model import Fit, results_of
from bayesdemog.population.matrix import _variation
from bayesdemog.population.matrix._arithmetic import evaluate
from bayesdemog.population.matrix._cycle import Declared
from bayesdemog.population.matrix._eigen import describe_shape
from bayesdemog.population.matrix._from_matrix import read_ready
from bayesdemog.population.matrix._life_table import cohort_table, first_breeding_table
from bayesdemog.population.matrix._long_run import LongRun
from bayesdemog.population.matrix._matrix_model import (
    MatrixModel,
    Options,
    PopulationStatement,
    sources_of,
)
from bayesdemog.population.matrix._projection import Projection, ProjectionSettings, project
from bayesdemog.population.vital_rates import Caveat, FittedRate, derive
from bayesdemog.quantities import CI_PROB, YEAR, TimeUnit, summarise, texts, warn

SCALARS = ("growth_rate", "generation_time", "net_reproductive_rate", "damping_ratio")


class Population:
    """A matrix population model, declared from named vital rates and their uncertainty.

    It follows one sex, which it calls the females. Its results are labelled arrays over
    ``draw``, for the mean year, and their ``attrs`` hold the ``time_unit``, the ``subject``
    and the ``notes``.

    Parameters
    ----------
    transitions : dict
        For each stage at one birth pulse, a table from the stages at the next to the
        chance of being there: a number, or arithmetic on rates such as ``"S * (1 - a)"``.
        A key such as ``"a, b"`` gives two stages the same row.
    fecundity : dict
        For each stage that breeds, the young per animal at the pulse.
    rates : dict, optional
        For each name, a number; a table with ``value`` and ``se``, perhaps ``by`` age or
        time; draws, such as from `Fit.rates`; or a table with a ``fit`` and its
        ``parameter``. If a rate depends on age, the stages are split by age.
    newborn : str or dict, optional
        The stage of the young, or a table of shares. By default the first stage.
    census : {"pre", "post"}
        Whether animals are counted just before the pulse or just after it.
    years : pair, optional
        The first and last of the years over which rates are averaged and resampled.
    draws : int
        The most draws to use.
    seed : int
        For the draws of estimates with errors.
    step : str, optional
        The time from one pulse to the next, such as "year", "month" or "3 days". A survival
        that was fitted in another unit is converted to it, and rates and ages that you state
        are in this unit. By default it is a year; if the fitted rates are all in another
        unit, it is that one, with a warning.

    Attributes
    ----------
    stages : tuple of str
        The stages that the census counts.
    step : str
        The unit of time of the growth rate, of ages and of a projection's ``years``.

    Examples
    --------
    >>> birds = Population(
    ...     transitions={"bird": {"bird": "S"}},
    ...     fecundity={"bird": "F"},
    ...     rates={
    ...         "S": {"by": "age", "value": {0: 0.5, 1: 0.8}},
    ...         "F": {"by": "age", "value": {0: 0, 2: 0.5}},
    ...     },
    ... )
    >>> birds.stages, round(birds.growth_rate.item(), 6)
    (('bird 1', 'bird 2+'), 1.0)
    """

    def __init__(
        self,
        transitions: Mapping[str, Mapping[str, str | float]],
        fecundity: Mapping[str, str | float],
        rates: Mapping[str, Any] | None = None,
        *,
        newborn: str | Mapping[str, str | float] | None = None,
        census: Literal["pre", "post"] = "pre",
        years: Sequence[str | float] | None = None,
        draws: int = 4000,
        seed: int = 0,
        step: str | None = None,
    ) -> None:
        options = validate(Options, {"years": years, "draws": draws, "seed": seed, "step": step})
        table = {"transitions": transitions, "fecundity": fecundity, "newborn": newborn}
        declared = validate(Declared, table | {"census": census})
        self._hold(MatrixModel(PopulationStatement(declared, sources_of(rates or {}), options)))
        _warn(self._model.caveats)

    def _hold(self, model: MatrixModel) -> None:
        self._model = model
        self.stages = model.stages
        self.step = model.step.name

    @classmethod
    def from_fit(
        cls,
        fit: Fit,
        fecundity: Mapping[str, Any],
        *,
        newborn: str | None = None,
        at: Mapping[str, Any] | None = None,
        rates: Mapping[str, Any] | None = None,
        step: str | None = None,
        **options: Any,
    ) -> "Population":
        """Build a matrix model from the states and vital rates of a capture-recapture fit.

        The life cycle is that of the fit's family, with no loss of tags.

        Parameters
        ----------
        fit : Fit
        fecundity : dict
            The young per animal in each state that breeds, as in ``{"B1, EB": 0.5}``.
            Each is a rate in any form.
        newborn : str, optional
            The state of the young, unless it is the only one that histories begin in
            and that does not breed.
        at : dict, optional
            The animals to describe, if transitions depend on columns such as ``sex``.
        rates : dict, optional
            Parameters to replace.
        step : str, optional
            The time from one birth pulse to the next, such as "year". Survival is converted
            to it. A fit in another unit than a year warns until this is given.
        **options
            ``census``, ``years``, ``draws`` and ``seed``, as for `Population`.

        Returns
        -------
        Population
        """
        if not isinstance(fit, Fit) or not isinstance(fecundity, Mapping):
            raise BayesdemogError(
                'from_fit takes a Fit, and a fecundity by state such as {"adult": 0.5}.'
            )
        results = results_of(fit)
        census = options.pop("census", "pre")
        settings = validate(Options, options | {"step": step})
        unit = results.definition.records.time_unit
        if settings.step is not None:
            unit = TimeUnit.named(settings.step)
        elif not unit.is_known:
            unit = YEAR
        at = at or {}
        rates = rates or {}
        source = partial(FittedRate, results)
        table, remarks = derive(results.definition, source, fecundity, newborn, at, rates, unit)
        sources = sources_of(table.pop("rates"))
        declared = validate(Declared, table | {"census": census})
        model = MatrixModel(
            PopulationStatement(declared, sources, settings, tuple(remarks), subject_at(at))
        )
        _warn(model.caveats)
        return _population(cls, model)

    @classmethod
    def from_matrix(
        cls,
        matrix: Any,
        *,
        births: Any = None,
        newborn: str | Sequence[str] | None = None,
        stasis: bool | None = None,
        step: str | None = None,
    ) -> "Population":
        """Take a ready projection matrix, whose cells lead from the column's stage to the row's.

        R0, the generation time and life tables need to know which cells are births. Without
        `births` that is a guess, with a warning if another reading would change R0.

        Parameters
        ----------
        matrix : path, pandas.DataFrame or array_like
            Survival plus births. Each cell that is not zero becomes a rate, named "a to b".
        births : path, pandas.DataFrame or array_like, optional
            The part of `matrix` that is births, with the same stages. A cell that holds
            survival too becomes two rates, "a to b" and "a to b (births)".
        newborn : str or list of str, optional
            Without `births`, the rows that hold them; by default the first.
        stasis : bool, optional
            Whether those rows' cells on the diagonal are survival. By default they are,
            unless more would then survive than there were.
        step : str, optional
            The time that the matrix spans, such as "week"; by default a year.

        Returns
        -------
        Population
        """
        options = validate(Options, {"step": step})
        rows = [newborn] if isinstance(newborn, str) else newborn
        cycle, rates, remarks = read_ready(matrix, births, rows, stasis)
        subject = "individuals of all stages"
        model = MatrixModel(
            PopulationStatement(cycle, sources_of(rates), options, remarks, subject)
        )
        _warn(model.caveats)
        return _population(cls, model)

    def given(self, changes: Mapping[str, Any]) -> "Population":
        """Give the population under other rates, or with covariates held at some values.

        Parameters
        ----------
        changes : dict
            New rates by their declared names or their fitted parameters, and numbers
            for covariates of the fits.

        Returns
        -------
        Population
            Its other rates keep their draws, so differences can be taken draw by draw.
        """
        model = self._model.given(changes)
        _warn([x for x in model.caveats if x not in self._model.caveats])
        return _population(type(self), model)

    @property
    def rates(self) -> xr.DataArray:
        """The vital rates in the mean year, by ``draw`` and ``rate``."""
        return self._model.described(self._model.long_run.rates)

    @property
    def matrix(self) -> xr.DataArray:
        """The projection matrices, by ``draw``, ``to`` and ``stage``."""
        return self._model.described(self._model.long_run.matrix)

    @property
    def growth_rate(self) -> xr.DataArray:
        """The long-run growth in one `step`, λ."""
        return self._model.described(self._model.long_run.growth_rate)

    @property
    def stable_structure(self) -> xr.DataArray:
        """The long-run share of each ``stage``."""
        return self._model.described(self._model.long_run.stable_structure)

    @property
    def reproductive_value(self) -> xr.DataArray:
        """Each ``stage``'s part in future numbers, relative to the first that has any."""
        return self._model.described(self._model.long_run.reproductive_value)

    @property
    def net_reproductive_rate(self) -> xr.DataArray:
        """R0, the young that one newborn leaves."""
        return self._model.described(self._model.long_run.net_reproductive_rate)

    @property
    def generation_time(self) -> xr.DataArray:
        """The mean age of mothers in steps, at the stable structure: 1 / elasticity to births."""
        return self._model.described(self._model.long_run.generation_time)

    @property
    def damping_ratio(self) -> xr.DataArray:
        """λ over the size of the next root: how fast the stable structure is reached."""
        return self._model.described(self._model.long_run.damping_ratio)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What to know: rates that were left out, converted or poorly known; an odd matrix."""
        model = self._model
        shape = describe_shape(model.centre.matrix.values[0], self.stages, model.step)
        return tuple(texts([*model.caveats, *model.caveats_of_variation, *shape]))

    def sensitivity(self, to: Literal["rates", "cells"] = "rates") -> xr.DataArray:
        """Give the sensitivities: the derivatives of the growth rate λ.

        Parameters
        ----------
        to : {"rates", "cells"}
            Whether with respect to the named vital rates or to the cells of the matrix.

        Returns
        -------
        xarray.DataArray
            By ``draw`` and ``rate``; or for cells by ``draw``, ``to`` and ``stage``.
        """
        return self._model.described(self._model.long_run.sensitivity(to))

    def elasticity(self, to: Literal["rates", "cells"] = "rates") -> xr.DataArray:
        """Give the elasticities: the proportional change in λ for a proportional change in a rate.

        Parameters
        ----------
        to : {"rates", "cells"}
            Whether with respect to the named vital rates or to the cells of the matrix.

        Returns
        -------
        xarray.DataArray
            By ``draw`` and ``rate``; or for cells by ``draw``, ``to`` and ``stage``.
        """
        return self._model.described(self._model.long_run.elasticity(to))

    def summary(
        self,
        of: Literal["population", "rates", "stages"] = "population",
        *,
        ci_prob: float = CI_PROB,
    ) -> pd.DataFrame:
        """Summarise the long-run growth, the vital rates or the stages, with intervals.

        Parameters
        ----------
        of : {"population", "rates", "stages"}
            The growth rate, generation time, R0 and damping ratio; each rate's value,
            sensitivity and elasticity; or each stage's stable share and reproductive value.
        ci_prob : float
            The probability of the intervals.

        Returns
        -------
        pandas.DataFrame
            The ``estimate`` is the value at the mean of each rate, and not the mean or median
            of the draws. ``sd``, ``lower`` and ``upper`` are those of the draws.
        """
        getters: dict[str, dict[str, Any]] = {
            "population": {name: attrgetter(name) for name in SCALARS},
            "rates": {
                "value": attrgetter("rates"),
                "sensitivity": LongRun.sensitivity,
                "elasticity": LongRun.elasticity,
            },
            "stages": {
                name: attrgetter(name) for name in ("stable_structure", "reproductive_value")
            },
        }
        if of not in getters:
            raise BayesdemogError(f"There is no summary of '{of}'. {suggestion(of, getters)}")
        model = self._model
        tables = {
            name: summarise(model.described(get(model.long_run)), get(model.centre), ci_prob)
            for name, get in getters[of].items()
        }
        if of == "population":
            return pd.concat(tables.values())
        return pd.concat(tables, names=["quantity"])

    def life_table(self, ages: int = 50) -> xr.Dataset:
        """Give the life table of a cohort of newborn that lives through mean years.

        Parameters
        ----------
        ages : int
            The greatest age to list. Life expectancy counts later ages too.

        Returns
        -------
        xarray.Dataset
            By ``draw`` and ``age``: ``survivorship``, ``mortality`` in the next year,
            ``fecundity``, and ``life_expectancy``, with deaths in mid-year.
        """
        table = cohort_table(self._model.cycle, self._model.long_run, ages)
        return self._model.described(table)

    def first_breeding(self, ages: int = 20) -> xr.Dataset:
        """Give the ages at which a cohort first reaches a stage that breeds, in mean years.

        Parameters
        ----------
        ages : int
            The greatest age to list.

        Returns
        -------
        xarray.Dataset
            By ``draw`` and ``age``: the share ``of_newborn`` that first breed then, and the
            ``cumulative`` share that have begun, among those that ever do.
        """
        table = first_breeding_table(self._model.cycle, self._model.long_run, ages)
        return self._model.described(table)

    def derived(self, arithmetic: str) -> xr.DataArray:
        """Work out a figure from the mean year's `rates`, draw by draw.

        Parameters
        ----------
        arithmetic : str
            As in a cell of the life cycle. A name with spaces goes between backticks.

        Returns
        -------
        xarray.DataArray
        """
        expression = Expression.parse(arithmetic)
        rates = self._model.long_run.values
        if unknown := [name for name in expression.variables if name not in rates]:
            raise BayesdemogError(
                f"There is no rate '{unknown[0]}'. {suggestion(unknown[0], rates)}"
            )
        values = np.zeros(self._model.sampling.n) + evaluate(expression, rates)
        return self._model.described(self._model.long_run.labelled("derived", values))

    def project(
        self,
        years: int | Sequence[str | float],
        *,
        total: float | None = None,
        births: float | None = None,
        structure: Mapping[str, float] | xr.DataArray | None = None,
        covariates: Mapping[str, Any] | None = None,
        environment: bool = False,
        demography: bool = False,
        single_young: bool = False,
        replicates: int = 1000,
        seed: int | None = None,
    ) -> Projection:
        """Project numbers through time, draw by draw.

        Parameters
        ----------
        years : int or list
            How many steps to go on, or the labels of all the censuses. With labels,
            a rate takes each year's own value where it has one.
        total, births : float, optional
            The animals at the start, or the young born then. Give one, unless
            `structure` holds the numbers.
        structure : dict or xarray.DataArray, optional
            Numbers or shares by stage; by default the stable structure.
        covariates : dict, optional
            For a fit's covariate, a number, or values by the year in which each step starts.
        environment : bool
            Environmental stochasticity: whether a year without rates of its own takes those
            of a known year at random, and not the means. If `given` has fixed all the rates
            that varied, this changes nothing.
        demography : bool
            Demographic stochasticity: whether each animal survives and breeds at random.
        single_young : bool
            With `demography`, whether a mother has one young at most, and not a Poisson number.
        replicates : int
            The fewest runs to make, if anything is random. The draws are used in turn.
        seed : int, optional

        Returns
        -------
        Projection
        """
        labels = years if isinstance(years, int | np.integer) else list(years)
        arguments = {
            "years": labels,
            "total": total,
            "births": births,
            "replicates": replicates,
            "seed": seed,
            "environment": environment,
            "demography": demography,
            "single_young": single_young,
        }
        model = self._model
        unknown = [name for name in covariates or () if name not in model.settable]
        if unknown:
            raise BayesdemogError(
                f"No rate depends on a covariate '{unknown[0]}'. "
                f"{suggestion(unknown[0], model.settable)}"
            )
        settings = validate(ProjectionSettings, arguments)
        further = _about_environment(model) if settings.environment else []
        _warn(further)
        start = self.stable_structure if structure is None else structure
        run = project(model.cycle, model.under, start, covariates or {}, settings)
        young = model.described(run.births, *further).assign_attrs(subject="the young born")
        return Projection(model.described(run.numbers, *further), young)

    def stochastic_growth_rate(self, *, years: int = 1000, seed: int | None = 0) -> xr.DataArray:
        """Give the stochastic growth rate in one step, by simulation.

        It is the long-run growth when the known years recur in random order.

        Parameters
        ----------
        years : int
            The length of the simulation for each draw.
        seed : int, optional

        Returns
        -------
        xarray.DataArray
        """
        model = self._model
        _warn(model.caveats_of_variation)
        growth = _variation.stochastic_growth(model.cycle, model.environment, years, seed)
        return model.described(growth, *model.caveats_of_variation)

    def ltre(self, other: "Population | None" = None) -> xr.DataArray:
        """Divide the variation in growth among the rates: a life table response experiment.

        Parameters
        ----------
        other : Population, optional
            A population with this life cycle and other rates, as from `given`.

        Returns
        -------
        xarray.DataArray
            By ``draw`` and ``rate``, its part in the variance of the growth rate between
            years, with its covariances. With `other`, its part in this growth rate minus
            that of `other`.
        """
        model = self._model
        if other is None:
            _warn(model.caveats_of_variation)
            parts = _variation.between_years(model.environment, model.long_run)
            return model.described(parts, *model.caveats_of_variation)
        if other.step != self.step:
            raise BayesdemogError(
                f"The growth rates are per {self.step} and per {other.step}. Give both populations "
                "the same step."
            )
        second = matrix_model_of(other)
        parts = _variation.between_populations(
            model.cycle, model.long_run, second.cycle, second.long_run
        )
        return model.described(parts, *second.caveats)

    def __repr__(self) -> str:
        return population_text(self, CI_PROB)

    def _repr_html_(self) -> str:
        heading, table, notes = _shown(self, CI_PROB)
        return notebook_html(heading, table, *notes)


def population_text(population: Population, ci_prob: float) -> str:
    """Give the heading, the summary and the notes, as `print` shows them."""
    heading, table, notes = _shown(population, ci_prob)
    return "\n".join([heading, table_text(table), *notes])


def _shown(population: Population, ci_prob: float) -> tuple[str, pd.DataFrame, list[str]]:
    model = matrix_model_of(population)
    heading = (
        f"Population of {counted(len(population.stages), 'stage')} and "
        f"{counted(len(model.cycle.reported), 'rate')}"
    )
    if model.step != YEAR:
        heading += f", in steps of {model.step.duration(1)}"
    table = population.summary(ci_prob=ci_prob).reset_index()
    if model.sampling.n > 1:
        heading += f", {model.sampling.n:,} draws"
    else:
        table = table.iloc[:, :2]
    return heading, table, [f"Note: {note}" for note in population.notes]


def subject_at(at: Mapping[str, Any], stages: str = "of all stages") -> str:
    """Say which animals a population from a fit describes."""
    chosen = [f"{name} is {label_text(x)}" for name, x in at.items() if name not in ("time", "age")]
    if not chosen:
        return f"females {stages}"
    has_sex = any(name.casefold() == "sex" for name in at)
    whom = "animals" if has_sex else "females"
    return f"{whom} {stages} where {' and '.join(chosen)}"


def _about_environment(model: MatrixModel) -> list[Caveat]:
    """Give what to know of a projection with random years, and refuse one that has none."""
    if not model.has_environment:
        raise BayesdemogError(
            "environment needs two years or more of some rate, but none varies by time. Give rates "
            "by time, fit them with time or (1|time), or leave environment out."
        )
    if model.environment.yearly:
        return model.caveats_of_variation
    text = "No rate varies by time in this scenario, so its projection has no good or bad years."
    return [Caveat("constant rates", text, warns=False)]


def _warn(caveats: Sequence[Caveat]) -> None:
    warn([x for x in caveats if x.warns], stacklevel=3)


def _population(kind: type[Population], model: MatrixModel) -> Population:
    population = kind.__new__(kind)
    population._hold(model)  # noqa: SLF001
    return population


def with_subject(population: Population, subject: str) -> Population:
    """Give the same population, whose results say that they are of these animals."""
    statement = matrix_model_of(population).statement
    return _population(Population, MatrixModel(replace(statement, subject=subject)))


def matrix_model_of(population: Population) -> MatrixModel:
    """Give what lies behind the public object."""
    return population._model  # noqa: SLF001
