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

    _found: JointPosterior | CountsPosterior

    @property
    def numbers(self) -> xr.DataArray:
        """The true numbers just before the young are born, by ``chain``, ``draw``, ``year`` and
        ``stage``. Its ``attrs["subject"]`` says which animals they are."""
        return self._described(self._found.numbers.copy())

    @property
    def growth(self) -> xr.DataArray:
        """Next year's total over this year's, by ``chain``, ``draw`` and the ``year`` left."""
        return self._described(growth_of(self._found.numbers), YEAR)

    def _described(self, result: xr.DataArray, unit: TimeUnit | None = None) -> xr.DataArray:
        """Give a result its subject, and repeat the fit's warnings."""
        notes = inherited(self._found.warning_notes)
        warn(notes, stacklevel=3)
        return described(result, unit, self._found.subject, notes)

    def _described_table(self, table: pd.DataFrame, ci_prob: float) -> pd.DataFrame:
        """Give a copy of one of the fit's own tables, which says what it rests on."""
        table = table.copy()
        notes = inherited(self._found.warning_notes)
        table.attrs = {"ci_prob": ci_prob, **attributes(YEAR, "", notes)}
        return table

    def _described_forecast(self, run: Forecast) -> Forecast:
        fit = self._found
        run = with_subjects(run, fit.subject, fit.counted_subject, inherited(fit.warning_notes))
        warn(notes_in(run.numbers), stacklevel=3)
        return run

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know of the results, short of a warning."""
        return tuple(map(str, self._found.remarks))

    def check(self, *, draws: int = 400, seed: int | None = 0) -> pd.DataFrame:
        """Compare the counts and any broods with others that are simulated from the fit.

        Parameters
        ----------
        draws : int
            The number of simulated data sets.
        seed : int, optional

        Returns
        -------
        pandas.DataFrame
            As the table of `check_predictions`, which has the checks of the histories too.
        """
        settings = validate(DrawSettings, {"draws": draws, "seed": seed})
        rng = np.random.default_rng(settings.seed)
        warn(inherited(self._found.convergence_notes))
        return check_table(self._found.further_checks(settings.draws, rng))


class IntegratedFit(_WithNumbers, Fit[_Model]):
    """A `Fit` of histories, broods and counts together, as `Integrated.sample` returns it.

    Its `rates`, `summary` and `coefficients` also have the fecundities that were estimated, and
    immigration.
    """

    _found: JointPosterior

    def __init__(self, model: _Model, results: JointPosterior) -> None:
        super().__init__(model, results)
        self._found = results

    def summary(self, *, ci_prob: float = CI_PROB) -> pd.DataFrame:
        """Give a row for each estimated rate; see `Fit.summary`."""
        return self._described_table(self._found.with_ci_prob(ci_prob).whole_summary, ci_prob)

    @cached_property
    def population(self) -> Population:
        """The matrix model of these years' rates, without immigrants or feedback of density."""
        return self._found.draws.population(inherited(self._found.warning_notes))

    def transient_ltre(self, years: Sequence[str | float] | None = None) -> xr.DataArray:
        """Divide the variance of the realised growth between years among its causes.

        Parameters
        ----------
        years : pair or list, optional
            The first and the last year left, or all of them. By default every one.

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
        parts = transient_ltre(self._found.draws, years)
        numbers = self._found.numbers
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
            As from `Population.project`, and with ``counted``, the total of the counted
            stages. ``quasi_extinction(threshold)`` gives the chance that all stages together have
            fallen so low, and with ``of="counted"`` that the counted ones have.
        """
        given = {"years": years, "immigration": immigration, "replicates": replicates}
        horizon = validate(Horizon, given | {"seed": seed})
        return self._described_forecast(forecast(self._found.draws, horizon))

    def __repr__(self) -> str:
        table = self.coefficients().round({"ess_bulk": 0})
        return "\n".join([*self._found.overview(), table_text(table, 40)])

    def _repr_html_(self) -> str:
        return notebook_html(*self._found.overview(), self.coefficients().round({"ess_bulk": 0}))


class CountsFit(_WithNumbers, Generic[_Model]):
    """A fit of counts alone, as `Integrated.sample` returns it.

    Attributes
    ----------
    model : Integrated
    method : str
    seed : int
    statistics, warnings
        As of a `Fit`.
    """

    _found: CountsPosterior

    def __init__(self, model: _Model, results: CountsPosterior) -> None:
        self.model = model
        self._found = results
        self.method = results.method
        self.seed = results.seed
        self.statistics = results.statistics
        self.warnings = results.warnings

    def coefficients(self, *, ci_prob: float = CI_PROB) -> pd.DataFrame:
        """Give r, the mean yearly change of log numbers; its sd; and that of the counts' error.

        Parameters
        ----------
        ci_prob : float
            The probability of the intervals.
        """
        return self._described_table(self._found.with_ci_prob(ci_prob).population_table, ci_prob)

    def summary(self, *, ci_prob: float = CI_PROB) -> pd.DataFrame:
        """Give r and the two sds, as counts alone have no vital rates.

        Parameters
        ----------
        ci_prob : float
            The probability of the intervals.
        """
        return self.coefficients(ci_prob=ci_prob)

    def project(self, years: int = 10, *, replicates: int = 4000, seed: int | None = 0) -> Forecast:
        """Let the random walk go on; see `IntegratedFit.project`. It never reaches 0."""
        given = {"years": years, "replicates": replicates, "seed": seed}
        return self._described_forecast(self._found.forecast(validate(Horizon, given)))

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ takes them."""
        return self._found.idata()

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a netCDF file that `load_fit` reopens with no other file; see `Fit.save`."""
        save_tree(self._found.tree, path, overwrite)

    def __repr__(self) -> str:
        table = self.coefficients().round({"ess_bulk": 0})
        return "\n".join([*self._found.overview(), table_text(table, 40)])

    def _repr_html_(self) -> str:
        return notebook_html(*self._found.overview(), self.coefficients().round({"ess_bulk": 0}))


def posterior_of(fit: IntegratedFit | CountsFit) -> JointPosterior | CountsPosterior:
    """Give what lies behind the public object."""
    return fit._found  # noqa: SLF001
