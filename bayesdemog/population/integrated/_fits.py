"""The fits of integrated models, as users see them."""

import os
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesdemog.base import DrawSettings, notebook_html, table_text, validate
from bayesdemog.model import Fit
from bayesdemog.model.fit.sampled import save_tree
from bayesdemog.population.integrated.results import (
    CountsPosterior,
    Forecast,
    Horizon,
    JointPosterior,
    check_table,
    forecast,
    growth_of,
    transient_ltre,
    with_subjects,
)
from bayesdemog.population.matrix import Population
from bayesdemog.quantities import (
    CI_PROB,
    MEAN,
    YEAR,
    TimeUnit,
    attributes,
    described,
    inherited,
    notes_in,
    warn,
)

# A model makes its fits, so this module cannot name that class.
_Model = TypeVar("_Model")


class _WithNumbers:
    """What both kinds of fit say of the population."""

    _results: JointPosterior | CountsPosterior

    @property
    def numbers(self) -> xr.DataArray:
        """Posterior draws of the true numbers, just before the young are born.

        They are by ``chain``, ``draw``, ``year`` and ``stage``, and ``attrs["subject"]`` says
        which animals they are.
        """
        return self._described(self._results.numbers.copy())

    @property
    def growth(self) -> xr.DataArray:
        """Posterior draws of the realised growth, by ``chain``, ``draw`` and ``year``.

        The growth for 2005 is the total in 2006 over the total in 2005.
        """
        return self._described(growth_of(self._results.numbers), YEAR)

    def _described(self, result: xr.DataArray, unit: TimeUnit | None = None) -> xr.DataArray:
        """Give a result its subject, and repeat the fit's warnings."""
        notes = inherited(self._results.warning_notes)
        warn(notes, stacklevel=3)
        return described(result, unit, self._results.subject, notes)

    def _described_table(self, table: pd.DataFrame, ci_prob: float) -> pd.DataFrame:
        """Give a copy of one of the fit's own tables, which says what it rests on."""
        table = table.copy()
        notes = inherited(self._results.warning_notes)
        table.attrs = {"ci_prob": ci_prob, "estimate": MEAN, **attributes(YEAR, "", notes)}
        return table

    def _described_forecast(self, run: Forecast) -> Forecast:
        fit = self._results
        run = with_subjects(run, fit.subject, fit.counted_subject, inherited(fit.warning_notes))
        warn(notes_in(run.numbers), stacklevel=3)
        return run

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know of the results, short of a warning."""
        return tuple(map(str, self._results.remarks))

    def check(self, *, draws: int = 400, seed: int | None = 0) -> pd.DataFrame:
        """Run posterior predictive checks of the counts and of any broods.

        Parameters
        ----------
        draws : int
            The number of simulated data sets.
        seed : int, optional

        Returns
        -------
        pandas.DataFrame
            A row for each check, which compares the data with sets simulated from the fit.
            `check_predictions` gives these rows together with those of the capture histories.
        """
        settings = validate(DrawSettings, {"draws": draws, "seed": seed})
        rng = np.random.default_rng(settings.seed)
        warn(inherited(self._results.convergence_notes))
        return check_table(self._results.further_checks(settings.draws, rng))


class IntegratedFit(_WithNumbers, Fit[_Model]):
    """A `Fit` of histories, broods and counts together, as `Integrated.sample` returns it.

    Its `rates`, `summary` and `coefficients` also have the fecundities that were estimated, and
    immigration.
    """

    _results: JointPosterior

    def __init__(self, model: _Model, results: JointPosterior) -> None:
        super().__init__(model, results)

    def summary(self, *, ci_prob: float = CI_PROB) -> pd.DataFrame:
        """Summarise the estimated rates: those of the histories, fecundity and immigration.

        Parameters
        ----------
        ci_prob : float
            The probability of the intervals.

        Returns
        -------
        pandas.DataFrame
            A row for each rate. ``estimate`` is the posterior mean,
            and ``lower`` and ``upper`` bound the credible interval.
        """
        return self._described_table(self._results.with_ci_prob(ci_prob).whole_summary, ci_prob)

    @cached_property
    def population(self) -> Population:
        """The matrix model of the fitted rates, without immigrants or feedback of density."""
        return self._results.draws.population(inherited(self._results.warning_notes))

    def transient_ltre(self, years: Sequence[str | float] | None = None) -> xr.DataArray:
        """Divide the variance of the realised growth between years among its causes.

        This is the transient life table response experiment (LTRE) of Koons et al. (2016).

        Parameters
        ----------
        years : pair or list, optional
            The years in which the intervals start: the first and the last, or a list of all.
            By default every interval is used.

        Returns
        -------
        xarray.DataArray
            By ``chain``, ``draw`` and ``rate``: the part of each rate that varies, with its
            covariances; those of ``immigration``, as arrivals per head, and of ``structure``;
            and the ``unexplained`` rest, which is mostly demographic chance.

        References
        ----------
        Koons, Iles, Schaub and Caswell (2016). A life-history perspective on the demographic
        drivers of structured population dynamics in changing environments.
        """
        parts = transient_ltre(self._results.draws, years)
        numbers = self._results.numbers
        coords = {dim: numbers[dim].values for dim in ("chain", "draw")} | {"rate": list(parts)}
        values = np.transpose(list(parts.values())).reshape(*numbers.shape[:2], -1)
        return self._described(xr.DataArray(values, coords, name="transient_ltre"))

    def project(
        self, years: int = 10, *, immigration: bool = True, replicates: int = 4000,
        seed: int | None = 0,
    ) -> Forecast:  # fmt: skip
        """Forecast whole animals, from each draw's numbers in the last year.

        Random effects of years are drawn anew, and density acts on the forecast numbers.
        Covariates, a trend and fixed effects of time are those of a past year, at random.

        Parameters
        ----------
        years : int
            How many years to go on.
        immigration : bool
            Whether any immigrants keep arriving.
        replicates : int
            The fewest runs to make. The draws are used in turn.
        seed : int, optional

        Returns
        -------
        Projection
            It has ``numbers`` by stage, their ``total``, the ``births``, and ``counted``, the
            total of the counted stages. ``quasi_extinction(threshold)`` gives the probability
            that the total has fallen so low, and with ``of="counted"`` that the counted have.
        """
        arguments = {
            "years": years,
            "immigration": immigration,
            "replicates": replicates,
            "seed": seed,
        }
        horizon = validate(Horizon, arguments)
        return self._described_forecast(forecast(self._results.draws, horizon))

    def __repr__(self) -> str:
        table = self.coefficients().round({"ess_bulk": 0})
        return "\n".join([*self._results.overview(), table_text(table, 40)])

    def _repr_html_(self) -> str:
        return notebook_html(*self._results.overview(), self.coefficients().round({"ess_bulk": 0}))


class CountsFit(_WithNumbers, Generic[_Model]):
    """A fit of counts alone, as `Integrated.sample` returns it.

    It is a state-space model: log numbers take a random walk with drift, and are counted with
    lognormal error.

    Attributes
    ----------
    model : Integrated
        The model that was fitted.
    method : str
        Always "nuts".
    seed : int
        The seed that repeats this fit.
    statistics : dict
        The largest R-hat, the smallest ESS, the divergences and the times.
    warnings : tuple of str
        What should be looked at before the results are used.
    """

    _results: CountsPosterior

    def __init__(self, model: _Model, results: CountsPosterior) -> None:
        self.model = model
        self._results = results
        self.method = results.method
        self.seed = results.seed
        self.statistics = results.statistics
        self.warnings = results.warnings

    def coefficients(self, *, ci_prob: float = CI_PROB) -> pd.DataFrame:
        """Give r, the mean yearly change of log numbers, and the sds of change and of counting.

        Parameters
        ----------
        ci_prob : float
            The probability of the intervals.

        Returns
        -------
        pandas.DataFrame
            A row for each ``parameter`` and ``term``. ``estimate`` is the posterior mean,
            and ``lower`` and ``upper`` bound the credible interval.
        """
        return self._described_table(self._results.with_ci_prob(ci_prob).population_table, ci_prob)

    def summary(self, *, ci_prob: float = CI_PROB) -> pd.DataFrame:
        """Give r, the mean yearly change of log numbers, and the sds of change and of counting.

        Counts alone have no vital rates, so this is also the table of `coefficients`.

        Parameters
        ----------
        ci_prob : float
            The probability of the intervals.

        Returns
        -------
        pandas.DataFrame
            A row for each ``parameter`` and ``term``. ``estimate`` is the posterior mean,
            and ``lower`` and ``upper`` bound the credible interval.
        """
        return self.coefficients(ci_prob=ci_prob)

    def project(self, years: int = 10, *, replicates: int = 4000, seed: int | None = 0) -> Forecast:
        """Forecast the numbers, by carrying each draw's random walk on from the last year.

        The walk is on the log scale, so the numbers never reach 0.

        Parameters
        ----------
        years : int
            How many years to go on.
        replicates : int
            The fewest runs to make. The draws are used in turn.
        seed : int, optional

        Returns
        -------
        Projection
            Its ``total`` holds the runs, and ``quasi_extinction(threshold)`` gives the
            probability that they have fallen so low. Its ``births`` are unknown.
        """
        horizon = validate(Horizon, {"years": years, "replicates": replicates, "seed": seed})
        return self._described_forecast(self._results.forecast(horizon))

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ takes them."""
        return self._results.idata()

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a netCDF file that `load_fit` reopens with no other file.

        Parameters
        ----------
        path : str or path
        overwrite : bool
            Whether to replace a file that is already there.
        """
        save_tree(self._results.tree, path, overwrite)

    def __repr__(self) -> str:
        table = self.coefficients().round({"ess_bulk": 0})
        return "\n".join([*self._results.overview(), table_text(table, 40)])

    def _repr_html_(self) -> str:
        return notebook_html(*self._results.overview(), self.coefficients().round({"ess_bulk": 0}))


def posterior_of(fit: IntegratedFit | CountsFit) -> JointPosterior | CountsPosterior:
    """Give what lies behind the public object."""
    return fit._results  # noqa: SLF001
