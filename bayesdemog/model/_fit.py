"""A fitted model, as users see it."""

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Generic, TypeVar

import pandas as pd
import xarray as xr

from bayesdemog.base import BayesdemogWarning, DrawSettings, notebook_html, validate
from bayesdemog.model.abundance import Abundance, Counting
from bayesdemog.model.fit import Aic, Dic, Export, Loo, Results, Waic, arviz_tree
from bayesdemog.model.fit.sampled import save_tree
from bayesdemog.model.inference import for_arviz
from bayesdemog.model.prediction import predict, rates_at, variation
from bayesdemog.quantities import CI_PROB, Quantity, attributes, check_ci_prob, inherited, warn

# A model makes its fits, so this module cannot name that class.
_Model = TypeVar("_Model")
_Criterion = TypeVar("_Criterion", Loo, Waic, Dic)


def _warned(criterion: _Criterion, results: Results) -> _Criterion:
    warn(results.passed_on(), stacklevel=3)
    for text in criterion.warnings:
        warnings.warn(text, BayesdemogWarning, stacklevel=3)
    return criterion


def _warned_table(quantity: Quantity, ci_prob: float) -> pd.DataFrame:
    """Give a public method's table, and warn its caller of the quantity's notes."""
    table = quantity.table(check_ci_prob(ci_prob))
    warn(quantity.notes, stacklevel=3)
    return table


def _with_attributes(table: pd.DataFrame, results: Results, ci_prob: float) -> pd.DataFrame:
    """Give a copy of one of the fit's own tables, which says what it rests on."""
    table = table.copy()
    unit = results.definition.records.time_unit
    table.attrs = {
        "ci_prob": ci_prob,
        "estimate": results.estimate_kind,
        **attributes(unit, "", results.passed_on()),
    }
    return table


class Fit(Generic[_Model]):
    """A fitted model, as `Model.sample`, `Model.maximize` and `load_fit` return it.

    Attributes
    ----------
    model : Model
    method : str
        "nuts" or "ml".
    seed : int
        The seed that repeats this fit.
    """

    def __init__(self, model: _Model, results: Results) -> None:
        self.model = model
        self._results = results
        self.method = results.method
        self.seed = results.seed

    def rates(
        self, parameter: str, at: Mapping[str, Any] | None = None, *, rest: bool = False
    ) -> xr.DataArray:
        """Give a parameter's rates on the probability scale.

        Parameters
        ----------
        parameter : str
            One of the family's parameters, such as "survival".
        at : dict, optional
            One value or a list for some variables, as in ``{"flow": [400, 800]}``. The
            others keep the values that they have in the data, and an animal's own
            random effect is zero.
        rest : bool
            Whether to add the cell ``*`` that takes the rest of each row, such as
            staying in a state. The rates are then labelled by ``state`` and ``to``.

        Returns
        -------
        xarray.DataArray
            Dimensions ``chain`` and ``draw`` (after NUTS), then one for each variable
            that the rate depends on. Fixed values stand in their places, and
            combinations that no animal can reach are NaN. If ``id`` or a continuous
            individual covariate is among several variables, they label one
            dimension, ``row``, instead.

        Warns
        -----
        BayesdemogWarning
            If a value in `at` lies outside the data's range.
        """
        return rates_at(self._results, parameter, at, rest)

    def predict(
        self,
        parameter: str,
        at: Mapping[str, Any] | None = None,
        *,
        mean: str | Sequence[str] = (),
        difference: str | None = None,
        rest: bool = False,
        ci_prob: float = CI_PROB,
    ) -> pd.DataFrame:
        """Give rates, their means or their differences, with intervals.

        Parameters
        ----------
        parameter : str
            One of the family's parameters, such as "survival".
        at : dict, optional
            One value or a list for some variables, as in ``{"flow": [400, 800]}``. The
            others keep the values that they have in the data.
        mean : str or list of str
            The variables to average over, on the probability scale and with equal weights.
        difference : str, optional
            A variable whose first level is subtracted from each other one, after any
            mean. Choose the levels and their order in `at`.
        rest : bool
            Whether to add the cell ``*`` that takes the rest of each row, such as
            staying in a state.
        ci_prob : float
            The probability of the intervals.

        Returns
        -------
        pandas.DataFrame
            The labels, ``estimate``, ``sd``, ``lower``, ``upper`` and ``note``. A row has
            the note of any rate that went into it. After maximum likelihood, one that
            holds a rate that is confounded or on the boundary has no interval.
            ``estimate`` is the posterior mean after NUTS, and otherwise the maximum
            likelihood estimate.

        Warns
        -----
        BayesdemogWarning
            Of rows that are confounded or on the boundary, of an extrapolation, of means over
            different occasions that are compared, and of a fit that has not converged.

        Examples
        --------
        ``fit.predict("survival", mean="time", difference="sex")``
        """
        return _warned_table(predict(self._results, parameter, at, mean, difference, rest), ci_prob)

    def variation(
        self, parameter: str, over: str = "time", *, ci_prob: float = CI_PROB
    ) -> pd.DataFrame:
        """Give the mean, variance and sd of a rate that has a random effect, as probabilities.

        They describe all the years or animals that the effect could bring, free of
        sampling error.

        Parameters
        ----------
        parameter : str
            One of the family's parameters, such as "survival".
        over : str
            The variable that groups the random effect, such as "time" or "id".
        ci_prob : float
            The probability of the intervals.

        Returns
        -------
        pandas.DataFrame
            The rate's other labels, and ``quantity``, which is "mean", "variance" or "sd";
            then ``estimate``, ``sd``, ``lower``, ``upper`` and ``note``.
            ``estimate`` is the posterior mean after NUTS, and otherwise the maximum
            likelihood estimate.
        """
        return _warned_table(variation(self._results, parameter, over), ci_prob)

    def summary(self, *, ci_prob: float = CI_PROB) -> pd.DataFrame:
        """Give a row for each estimated rate.

        Parameters
        ----------
        ci_prob : float
            The probability of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``parameter``, the variables that label the rates, ``estimate``, ``sd``, and
            the interval ``lower`` and ``upper``. After NUTS the estimate is the
            posterior mean, the interval is equal-tailed, and ``r_hat`` and ``ess_bulk``
            follow. After maximum likelihood the interval is Wald's on the logit, and
            a rate on a boundary or without an estimate of its own has none. Last,
            ``note`` flags a rate that is on a boundary, is confounded, or only follows its prior.
        """
        return _with_attributes(self._results.with_ci_prob(ci_prob).summary, self._results, ci_prob)

    def abundance(
        self,
        by: str | Sequence[str] | None = None,
        *,
        expected: bool = False,
        ci_prob: float = CI_PROB,
    ) -> pd.DataFrame:
        """Give the number of animals by occasion, state and group.

        A closed family, or one with ``entry``, follows the unmarked too. Any other fit
        gives Horvitz-Thompson numbers: each animal seen, over its chance of being seen.

        Parameters
        ----------
        by : str or list of str, optional
            The animals' covariates that make the groups; by default, the factors that
            the model uses. With ``[]`` there are only totals.
        expected : bool
            By maximum likelihood with entry, whether to give the number that the rates lead
            one to expect, as MARK derives it, in place of the number that was there. It can
            lie below the catch.
        ci_prob : float
            The probability of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``quantity`` is "ever present", which needs entry, or "present" at a ``time``.
            In ``state`` and in each group's column, "all" is a total. After maximum
            likelihood come ``estimate``, ``sd`` and a log-normal interval from
            ``lower`` to ``upper``; after NUTS, ``estimate`` is the posterior median, and
            the interval is equal-tailed.
            ``note`` says why a number is missing, infinite or not to be trusted.

        Warns
        -----
        BayesdemogWarning
            Of what the numbers leave out or cannot identify, and of a fit that has not
            converged.

        Examples
        --------
        >>> import bayesdemog as bd, pandas as pd
        >>> mice = bd.read_histories(pd.DataFrame({"ch": ["11", "10", "01"], "freq": [20, 30, 30]}))
        >>> float(bd.Model("closed", mice).maximize().abundance()["estimate"][0].round(1))
        125.0
        """
        abundance = self._abundance(by, ci_prob)
        return (abundance.expected if expected else abundance.table).copy()

    def abundance_draws(self, by: str | Sequence[str] | None = None) -> xr.DataArray:
        """Give posterior draws of the rows of `abundance`, as for a difference or a threshold.

        Parameters
        ----------
        by : str or list of str, optional
            The animals' covariates that make the groups; by default, the factors that
            the model uses. With ``[]`` there are only totals.

        Returns
        -------
        xarray.DataArray
            By ``draw`` and ``row``, with the table's labels as coordinates. The chains
            follow each other; of large data, evenly spaced draws are kept.
        """
        return self._abundance(by).draws()

    def turnover(
        self, by: str | Sequence[str] | None = None, *, ci_prob: float = CI_PROB
    ) -> pd.DataFrame:
        """Give entry, recruits, seniority and growth, whichever of them has the formula.

        Parameters
        ----------
        by : str or list of str, optional
            The animals' covariates that make the groups; by default, the factors that
            the model uses. With ``[]`` there are only totals.
        ci_prob : float
            The probability of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``parameter``, the ``time`` at which the interval begins, the group, ``estimate``,
            ``lower``, ``upper`` and ``note``. After NUTS, ``estimate`` is the posterior
            median; after maximum likelihood it has an ``sd``. If animals were lost on
            capture, ``removals`` is "none" for the population that formulas describe, and
            "subtracted" for the one that was left.
        """
        results = self._results.with_ci_prob(ci_prob)
        table = results.census(validate(Counting, {"by": by}).by).turnover.copy()
        warn(results.passed_on())
        return table

    def _abundance(self, by: str | Sequence[str] | None, ci_prob: float = CI_PROB) -> Abundance:
        results = self._results.with_ci_prob(ci_prob)
        abundance = results.census(validate(Counting, {"by": by}).by)
        # With entry, the notes on abundance were among the fit's own warnings.
        notes = inherited(abundance.notes) if results.has_entry else abundance.notes
        warn([*results.passed_on(), *notes], stacklevel=3)
        return abundance

    def coefficients(self, *, ci_prob: float = CI_PROB) -> pd.DataFrame:
        """Give the coefficients on the logit or other link, and the sd of each random effect.

        Parameters
        ----------
        ci_prob : float
            The probability of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``parameter`` and ``term``, then ``estimate``, ``sd``, ``lower`` and ``upper``,
            and after NUTS ``r_hat`` and ``ess_bulk``. Slopes are per unit of the covariate
            as it was given.
            ``estimate`` is the posterior mean after NUTS, and otherwise the maximum
            likelihood estimate.
        """
        table = self._results.with_ci_prob(ci_prob).coefficient_table()
        return _with_attributes(table, self._results, ci_prob)

    def imputed(self, *, ci_prob: float = CI_PROB, seed: int | None = 0) -> pd.DataFrame:
        """Give the estimates of the missing values of covariates under ``mi``.

        Parameters
        ----------
        ci_prob : float
            The probability of the intervals.
        seed : int, optional
            After maximum likelihood, the seed of the draws behind the intervals of a factor.

        Returns
        -------
        pandas.DataFrame
            The ``variable``, the ``id`` or ``time`` or both of each value that a rate
            needs, then ``estimate``, ``sd``, ``lower`` and ``upper``. A factor has a row for
            each ``level``, which gives the probability that the animal is of it.
            ``estimate`` is the posterior mean after NUTS, and otherwise the maximum
            likelihood estimate.
        """
        settings = validate(DrawSettings, {"draws": 1, "seed": seed})
        table = self._results.with_ci_prob(ci_prob).imputed(settings.seed)
        warn(self._results.passed_on())
        return _with_attributes(table, self._results, ci_prob)

    def variance_explained(self, *, ci_prob: float = CI_PROB) -> pd.DataFrame:
        """Give the share of the variation between occasions that covariates explain.

        For a formula such as ``sam + (1|time)`` it is v / (v + sd²) in each draw, where
        v is the variance of the covariates' effect over the occasions, on the logit.

        Parameters
        ----------
        ci_prob : float
            The probability of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``parameter``, ``term``, ``estimate``, ``sd``, ``lower`` and ``upper``, for
            each formula that has covariates of the occasions and a random effect of time.
            ``estimate`` is the posterior mean after NUTS, and otherwise the maximum
            likelihood estimate.
        """
        table = self._results.with_ci_prob(ci_prob).variance_explained()
        warn(self._results.passed_on())
        return _with_attributes(table, self._results, ci_prob)

    def loo(self) -> Loo:
        """Estimate how well the model predicts an animal that was left out.

        This is leave-one-out cross-validation by Pareto-smoothed importance sampling
        (PSIS-LOO). It needs a fit by NUTS.

        Returns
        -------
        Loo
            ``elpd``, its standard error ``se``, the effective parameters ``p``, the
            random effects that it is ``conditional_on``, and ``warnings``. For one
            animal of each record there are ``pointwise`` and ``pareto_k``, which is NaN
            where the likelihood is constant.

        Warns
        -----
        BayesdemogWarning
            If a Pareto k is too high.

        References
        ----------
        Vehtari, Gelman and Gabry (2017). Practical Bayesian model evaluation using
        leave-one-out cross-validation and WAIC.
        """
        return _warned(self._results.criteria[0], self._results)

    def waic(self) -> Waic:
        """Give the widely applicable information criterion (WAIC) of a fit by NUTS.

        It is an expected log predictive density with the animal as the unit, so more is
        better. Multiply it by -2 for the scale of the deviance.

        Returns
        -------
        Waic
            ``elpd``, its standard error ``se``, the effective parameters ``p``, the
            random effects that it is ``conditional_on``, and ``warnings``. ``pointwise``
            gives one animal's part of ``elpd``, by record.

        References
        ----------
        Vehtari, Gelman and Gabry (2017). Practical Bayesian model evaluation using
        leave-one-out cross-validation and WAIC.
        """
        return _warned(self._results.criteria[1], self._results)

    def dic(self) -> Dic:
        """Give the deviance information criterion, with the hidden states summed out.

        Returns
        -------
        Dic
            ``dic`` is ``mean_deviance`` plus ``p_d``, which is taken at the posterior
            mean on the logit. ``dic_v`` has ``p_v``, half the deviance's variance,
            instead. ``pointwise`` gives one animal's part of ``dic``, by record.

        References
        ----------
        Spiegelhalter, Best, Carlin and van der Linde (2002). Bayesian measures of model
        complexity and fit.
        """
        return _warned(self._results.criteria[2], self._results)

    def aic(self, c_hat: float = 1.0) -> Aic:
        """Give Akaike's criteria for a fit by maximum likelihood.

        Parameters
        ----------
        c_hat : float
            The variance inflation factor, as from `gof`.

        Returns
        -------
        Aic
            ``aic``, ``aicc``, ``qaic`` and ``qaicc``. ``n_parameters`` counts what can
            be estimated, and ``n_releases`` is the sample size of the corrections.
        """
        criteria = self._results.aic(c_hat)
        warn(self._results.passed_on())
        return criteria

    @property
    def statistics(self) -> dict[str, Any]:
        """The figures that describe the whole fit, as ``summary.json`` holds them."""
        return self._results.statistics

    @property
    def warnings(self) -> list[str]:
        """What should be looked at before the results are used."""
        return self._results.warnings

    @cached_property
    def idata(self) -> Any:
        """The fit as the installed ArviZ takes it; see `to_arviz`."""
        return for_arviz(arviz_tree(self._results, Export()))

    def to_arviz(
        self,
        *,
        predictions: bool = False,
        prior: bool = False,
        draws: int | None = None,
        seed: int | None = 0,
    ) -> Any:
        """Give the fit as the installed ArviZ takes it, with further groups.

        After NUTS, ``log_likelihood`` has an entry for each animal, except those that
        contribute nothing, such as any marked on the last occasion.

        Parameters
        ----------
        predictions : bool
            Whether to add ``posterior_predictive``. It and ``observed_data`` then hold
            ``recaptures``, each animal's sightings after its first.
        prior : bool
            Whether to add ``prior`` and ``log_prior``.
        draws : int, optional
            How many evenly spaced draws of each chain to keep; all by default.
        seed : int, optional
            The seed of the predictions and of the draws from the prior.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            An ``InferenceData`` under ArviZ 0.x, and a ``DataTree`` under ArviZ 1.

        Warns
        -----
        BayesdemogWarning
            If the log-likelihood would pass 1 GB. It is then left out.
        """
        options = {"predictions": predictions, "prior": prior, "draws": draws, "seed": seed}
        return for_arviz(arviz_tree(self._results, validate(Export, options)))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a netCDF file that `load_fit` reopens with no other file.

        Parameters
        ----------
        path : str or path
            Where to write the fit, such as "fit.nc".
        overwrite : bool
            Whether to replace a file that is already there.
        """
        save_tree(self._results.tree, path, overwrite)

    def __repr__(self) -> str:
        heading, *lines = self._results.overview()
        return "\n".join([heading, *lines, self._results.table_text(30)])

    def _repr_html_(self) -> str:
        return notebook_html(
            *self._results.overview(), self._results.summary.round({"ess_bulk": 0})
        )


def results_of(fit: Fit) -> Results:
    """Give the results that lie behind a `Fit`."""
    return fit._results  # noqa: SLF001
