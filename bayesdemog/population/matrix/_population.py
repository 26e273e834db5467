"""A matrix model of a population, with the uncertainty of its vital rates."""

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from operator import attrgetter
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base import (
    BayesdemogError,
    BayesdemogWarning,
    Expression,
    notebook_html,
    suggestion,
    table_text,
    validate,
    within,
)
from bayesdemog.model import Fit, results_of
from bayesdemog.population.matrix import _variation
from bayesdemog.population.matrix._arithmetic import evaluate
from bayesdemog.population.matrix._cycle import Declared
from bayesdemog.population.matrix._eigen import describe_shape
from bayesdemog.population.matrix._life_table import cohort_table, first_breeding_table
from bayesdemog.population.matrix._long_run import LongRun
from bayesdemog.population.matrix._matrix_model import MatrixModel, Options, sources_of
from bayesdemog.population.matrix._projection import Projection, ProjectionSettings, project
from bayesdemog.population.matrix._ready import ready_cycle
from bayesdemog.population.vital_rates import Doubt, Fitted, derive
from bayesdemog.quantities import summarise

SCALARS = ("growth_rate", "generation_time", "net_reproductive_rate", "damping_ratio")


class Population:
    """A matrix model, declared from named vital rates.

    Results are labelled arrays over ``draw``, for the mean year.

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

    Attributes
    ----------
    stages : tuple of str
        Those that the census counts.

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
    ) -> None:
        table = {"transitions": transitions, "fecundity": fecundity, "newborn": newborn}
        options = {"census": census, "years": years, "draws": draws, "seed": seed}
        self._hold(_declare(table | {"rates": rates or {}}, options, []))
        _warn(self._model.doubts)

    def _hold(self, model: MatrixModel) -> None:
        self._model, self.stages = model, model.stages

    @classmethod
    def from_fit(
        cls,
        fit: Fit,
        fecundity: Mapping[str, Any],
        *,
        newborn: str | None = None,
        at: Mapping[str, Any] | None = None,
        rates: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> "Population":
        """Derive the life cycle from a fit's family, with no loss of tags.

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
        source = partial(Fitted, results)
        table, remarks = derive(results.model, source, fecundity, newborn, at or {}, rates or {})
        model = _declare(table, options, remarks)
        _warn(model.doubts)
        return _population(cls, model)

    @classmethod
    def from_matrix(
        cls, matrix: Any, *, newborn: str | Sequence[str] | None = None, stasis: bool | None = None
    ) -> "Population":
        """Take a ready matrix, from the stage in the column to that in the row.

        Parameters
        ----------
        matrix : path, pandas.DataFrame or array_like
            Each cell that is not zero becomes a rate, named "a to b".
        newborn : str or list of str, optional
            The rows that hold births; by default the first.
        stasis : bool, optional
            Whether their cells on the diagonal are survival. By default they are,
            unless more would then survive than there were.

        Returns
        -------
        Population
        """
        is_file = isinstance(matrix, str | os.PathLike)
        with within(os.fspath(matrix) if is_file else "matrix"):
            rows = [newborn] if isinstance(newborn, str) else newborn
            cycle, rates, notes = ready_cycle(
                os.fspath(matrix) if is_file else matrix, rows, stasis
            )
            remarks = [Doubt(text, warns=False) for text in notes]
            return _population(cls, MatrixModel(cycle, sources_of(rates), Options(), {}, remarks))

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
        _warn([x for x in model.doubts if x not in self._model.doubts])
        return _population(type(self), model)

    @property
    def rates(self) -> xr.DataArray:
        """The vital rates in the mean year, by ``draw`` and ``rate``."""
        return self._model.long_run.rates

    @property
    def matrix(self) -> xr.DataArray:
        """The projection matrices, by ``draw``, ``to`` and ``stage``."""
        return self._model.long_run.matrix

    @property
    def growth_rate(self) -> xr.DataArray:
        """The long-run growth a year, λ."""
        return self._model.long_run.growth_rate

    @property
    def stable_structure(self) -> xr.DataArray:
        """The long-run share of each ``stage``."""
        return self._model.long_run.stable_structure

    @property
    def reproductive_value(self) -> xr.DataArray:
        """Each ``stage``'s part in future numbers, relative to the first that has any."""
        return self._model.long_run.reproductive_value

    @property
    def net_reproductive_rate(self) -> xr.DataArray:
        """R0, the young that one newborn leaves."""
        return self._model.long_run.net_reproductive_rate

    @property
    def generation_time(self) -> xr.DataArray:
        """The mean age of mothers at the stable structure: 1 / the elasticity to fecundity."""
        return self._model.long_run.generation_time

    @property
    def damping_ratio(self) -> xr.DataArray:
        """λ over the size of the next root: how fast the stable structure is reached."""
        return self._model.long_run.damping_ratio

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What to know: rates that were left out, converted or poorly known; an odd matrix."""
        return (
            *(x.text for x in (*self._model.doubts, *self._model.doubts_of_variation)),
            *describe_shape(self._model.centre.matrix.values[0], self.stages),
        )

    def sensitivity(self, to: Literal["rates", "cells"] = "rates") -> xr.DataArray:
        """Give the derivatives of the growth rate.

        Parameters
        ----------
        to : {"rates", "cells"}

        Returns
        -------
        xarray.DataArray
            Labelled as `rates` or as `matrix`.
        """
        return self._model.long_run.sensitivity(to)

    def elasticity(self, to: Literal["rates", "cells"] = "rates") -> xr.DataArray:
        """Give the proportional derivatives of the growth rate; see `sensitivity`."""
        return self._model.long_run.elasticity(to)

    def summary(self, of: Literal["population", "rates", "stages"] = "population") -> pd.DataFrame:
        """Summarise the results.

        Parameters
        ----------
        of : {"population", "rates", "stages"}
            The growth rate and its kin; each rate's value, sensitivity and elasticity;
            or each stage's stable share and reproductive value.

        Returns
        -------
        pandas.DataFrame
            The ``estimate`` at the mean of each rate, and the ``sd`` and 95% ``lower``
            and ``upper`` of the draws.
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
        tables = {
            name: summarise(get(self._model.long_run), get(self._model.centre))
            for name, get in getters[of].items()
        }
        return (
            pd.concat(tables.values())
            if of == "population"
            else pd.concat(tables, names=["quantity"])
        )

    def life_table(self, ages: int = 50) -> xr.Dataset:
        """Follow a cohort of newborn through mean years.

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
        return cohort_table(self._model.cycle, self._model.long_run, ages)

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
        return first_breeding_table(self._model.cycle, self._model.long_run, ages)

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
        expression, rates = Expression.parse(arithmetic), self._model.long_run.values
        for name in (name for name in expression.variables if name not in rates):
            raise BayesdemogError(f"There is no rate '{name}'. {suggestion(name, rates)}")
        values = np.zeros(self._model.sampling.n) + evaluate(expression, rates)
        return self._model.long_run.labelled("derived", values)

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
            How many years to go on, or the labels of all the censuses. With labels,
            a rate takes each year's own value where it has one.
        total, births : float, optional
            The animals at the start, or the young born then. Give one, unless
            `structure` holds the numbers.
        structure : dict or xarray.DataArray, optional
            Numbers or shares by stage; by default the stable structure.
        covariates : dict, optional
            For a fit's covariate, a number, or values by the year that is left.
        environment : bool
            Whether a year without rates of its own takes those of a known year at
            random, and not the means.
        demography : bool
            Whether each animal survives and breeds at random.
        single_young : bool
            Whether a mother then has one young at most, and not a Poisson number.
        replicates : int
            The fewest runs to make, if anything is random. The draws are used in turn.
        seed : int, optional

        Returns
        -------
        Projection
        """
        labels = years if isinstance(years, int | np.integer) else list(years)
        given = {
            "years": labels,
            "total": total,
            "births": births,
            "replicates": replicates,
            "seed": seed,
        }
        given |= {
            "environment": environment,
            "demography": demography,
            "single_young": single_young,
        }
        for name in (name for name in covariates or () if name not in self._model.settable):
            raise BayesdemogError(
                f"No rate depends on a covariate '{name}'. {suggestion(name, self._model.settable)}"
            )
        if environment:
            _warn(self._model.doubts_of_variation)
        start = self.stable_structure if structure is None else structure
        return project(
            self._model.cycle,
            self._model.under,
            start,
            covariates or {},
            validate(ProjectionSettings, given),
        )

    def stochastic_growth_rate(self, *, years: int = 1000, seed: int | None = 0) -> xr.DataArray:
        """Give the long-run growth a year when the known years recur in random order.

        Parameters
        ----------
        years : int
            The length of the simulation for each draw.
        seed : int, optional

        Returns
        -------
        xarray.DataArray
        """
        _warn(self._model.doubts_of_variation)
        return _variation.stochastic_growth(self._model.cycle, self._model.environment, years, seed)

    def ltre(self, other: "Population | None" = None) -> xr.DataArray:
        """Divide the variation in growth among the rates: a life table response experiment.

        Parameters
        ----------
        other : Population, optional
            One with the same life cycle, as from `given`.

        Returns
        -------
        xarray.DataArray
            By ``draw`` and ``rate``, its part in the variance of the growth rate between
            years, with its covariances. With `other`, its part in this growth rate minus
            that one.
        """
        if other is None:
            _warn(self._model.doubts_of_variation)
            return _variation.between_years(self._model.environment, self._model.long_run)
        return _variation.between_populations(
            self._model.cycle,
            self._model.long_run,
            matrix_model_of(other).cycle,
            matrix_model_of(other).long_run,
        )

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        n = self._model.sampling.n
        head = (
            f"Population of {len(self.stages)} stages and {len(self._model.cycle.reported)} rates"
        )
        table = self.summary().reset_index()
        notes = [f"Note: {note}" for note in self.notes]
        return head + f", {n:,} draws" * (n > 1), table if n > 1 else table.iloc[:, :2], notes

    def __repr__(self) -> str:
        heading, table, notes = self._shown()
        return "\n".join([heading, table_text(table), *notes])

    def _repr_html_(self) -> str:
        heading, table, notes = self._shown()
        return notebook_html(heading, table, *notes)


def _declare(table: dict[str, Any], options: dict[str, Any], remarks: list[Doubt]) -> MatrixModel:
    rates, census = table.pop("rates"), options.pop("census", "pre")
    settings, declared = validate(Options, options), validate(Declared, table | {"census": census})
    return MatrixModel(declared, sources_of(rates), settings, {}, remarks)


def _warn(doubts: Sequence[Doubt]) -> None:
    for doubt in (x for x in doubts if x.warns):
        warnings.warn(doubt.text, BayesdemogWarning, stacklevel=3)


def _population(kind: type[Population], model: MatrixModel) -> Population:
    population = kind.__new__(kind)
    population._hold(model)  # noqa: SLF001
    return population


def matrix_model_of(population: Population) -> MatrixModel:
    """Give what lies behind the public object."""
    return population._model  # noqa: SLF001
